"""A digest of a value's content, which is the same in every process."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import cloudpickle
import numpy as np
import sympy


def fingerprint(value: Any) -> str:
    """Values that differ get different digests. Equal data gets equal ones, however it was made."""
    expressions: dict[Any, bytes] = {}  # They share their parts, so a plain walk is exponential.

    def digest(item: Any) -> bytes:
        if isinstance(item, sympy.Basic):
            if item not in expressions:
                parts = [digest(part) for part in item.args] or [sympy.srepr(item).encode()]
                expressions[item] = _hash(item, parts)
            return expressions[item]
        if item is None or isinstance(item, str | int | float):
            return _hash(item, [ascii(item).encode()])
        if isinstance(item, np.ndarray) and type(item) is np.ndarray and not item.dtype.hasobject:
            return _hash(item, [digest((str(item.dtype), item.shape)), item.tobytes()])
        if isinstance(item, Mapping):  # In order, as a key may be an expression of earlier ones.
            return _hash(item, [digest(pair) for pair in item.items()])
        if isinstance(item, list | tuple):
            return _hash(item, [digest(part) for part in item])
        if dataclasses.is_dataclass(item) and type(item).__module__.startswith("hybridagg."):
            return _hash(item, [digest(getattr(item, f.name)) for f in dataclasses.fields(item)])
        # This holds the code of what a script defines. At worst, equal objects pickle differently.
        return _hash(item, [cloudpickle.dumps(item)])

    return digest(value).hex()


def _hash(item: Any, parts: list[bytes]) -> bytes:
    digest = hashlib.sha256(type(item).__qualname__.encode() + b"\0")
    for part in parts:
        digest.update(part)
    return digest.digest()
