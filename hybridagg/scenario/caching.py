"""Files and formulas are slow to read, so a study that reads a scenario again may keep them."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_Result = TypeVar("_Result")
_known: ContextVar[dict[Hashable, Any]] = ContextVar("known")


@contextmanager
def reading_once() -> Iterator[None]:
    """Within this block, `once` remembers its results. Only the first reading gives warnings."""
    token = _known.set({})
    try:
        yield
    finally:
        _known.reset(token)


def once(read: Callable[..., _Result], *arguments: Any, **keywords: Any) -> _Result:
    """`read` of these arguments, which their `repr` must describe in full."""
    if (known := _known.get(None)) is None:
        return read(*arguments, **keywords)
    if (key := (read, repr((arguments, keywords)))) not in known:
        known[key] = read(*arguments, **keywords)
    result: _Result = known[key]
    return result
