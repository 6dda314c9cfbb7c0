"""Packages that only some files need."""

import importlib
from typing import Any

from hybridagg.errors import InputError


def require(module: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        cause = f"{purpose} needs the package {package}"
        raise InputError(cause, f"Install it with `pip install {package}`") from None
