"""A progress bar that is silent unless the caller asks for it, and a terminal is watching."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

__all__ = ["show_progress"]

QUIET_SECONDS = 0.5
REDRAW_SECONDS = 0.1
BAR_WIDTH = 30

_wanted = ContextVar("wanted", default=False)


@contextmanager
def _wanting(wanted: bool) -> Iterator[None]:
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def show_progress() -> Iterator[None]:
    """Within this block, long work draws a bar on standard error if that is a terminal."""
    with _wanting(True):
        yield


@contextmanager
def progress(total: float, label: str) -> Iterator[Callable[[float], None]]:
    """Gives `update(done)`, to call with how much of `total` is done so far."""
    if not (_wanted.get() and sys.stderr and sys.stderr.isatty()):
        yield lambda done: None
        return
    due, line = time.monotonic() + QUIET_SECONDS, ""

    def update(done: float) -> None:
        nonlocal due, line
        if (now := time.monotonic()) >= due:
            due = now + REDRAW_SECONDS
            share = min(done / total, 1.0) if total > 0 else 1.0
            line = f"{label} [{'#' * round(share * BAR_WIDTH):<{BAR_WIDTH}}] {share:4.0%}"
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    try:
        with _wanting(False):  # Work nested in this draws no bar of its own.
            yield update
    finally:
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)
