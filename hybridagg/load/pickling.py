"""Pickles in which expressions stay as they were written.

Sympy unpickles a node by calling its class, which simplifies it. That undoes the work of `nodes`:
it is slow, and what comes back rounds differently or is another function where inputs are infinite.
"""

import io
import pickle
from typing import Any

import sympy

from hybridagg.load.nodes import as_written


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, sympy.Basic) and value.args:
            return as_written, (type(value), *value.args)
        return NotImplemented


def dumps(value: Any) -> bytes:
    """As `pickle.dumps`, for `pickle.loads` to read."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()
