"""A scenario as the text of a scenario file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from hybridagg.errors import InputError
from hybridagg.files.documents import read_toml
from hybridagg.files.toml_text import toml_text
from hybridagg.load.printing import expression_text
from hybridagg.load.system import Load
from hybridagg.plugins import bundled_loads
from hybridagg.scenario.scenario import Scenario


def scenario_text(scenario: Scenario, folder: Path | None = None) -> str:
    """Its paths are relative to `folder`, or else absolute. A load with no file is written out."""

    def path(given: str | Path) -> str:
        whole = (scenario.folder / given).resolve()
        is_near = folder is not None and whole.anchor == folder.resolve().anchor
        return Path(
            os.path.relpath(whole, folder and folder.resolve()) if is_near else whole
        ).as_posix()

    def plain(value: Any, key: str = "") -> Any:
        if isinstance(value, Load):
            if not Path(value.file).is_file() or read_toml(value.file).data != value.declaration:
                return plain(value.declaration)
            names = [name for name, file in bundled_loads().items() if str(file) == value.file]
            return names[0] if names else path(Path(value.file).absolute())
        if isinstance(value, str | Path) and key in ("file", "load"):
            return path(value) if (scenario.folder / value).is_file() else str(value)
        if isinstance(value, Mapping) or hasattr(value, "columns"):
            return {str(name): plain(value[name], name) for name in value}
        if isinstance(value, sympy.Basic):
            return expression_text(value)
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return plain(np.asarray(value).tolist()) if hasattr(value, "dtype") else value

    try:
        return toml_text(plain(scenario.document.data))
    except TypeError as error:
        cause = f"The scenario cannot be written as a file: {error}"
        raise InputError(cause, "Give that value as a number, text or a path") from None
