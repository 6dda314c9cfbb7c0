"""How a command ends: with its result, or with one message and a status."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from hybridagg.errors import InputError, ResultWarning

FAILED, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141
_ENDING_SIGNALS = [s for s in signal.Signals if s.name in ("SIGTERM", "SIGHUP")]


class _Terminated(KeyboardInterrupt):
    """A signal to end, with its number. It unwinds the work as Ctrl-C does."""


def report(work: Callable[[], None]) -> int:
    """Do the work, with its warnings and errors on standard error. Gives the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _signals_as_exceptions():
            return _attempt(work)
    except BrokenPipeError:
        return PIPE_CLOSED


@contextmanager
def standard_output() -> Iterator[TextIO]:
    """To write to. It is flushed at the end, and a failure is reported like that of a file."""
    if sys.stdout is None:
        raise InputError("it is closed", "Redirect it to a file", "standard output")
    try:
        yield sys.stdout
        sys.stdout.flush()
    except OSError as error:
        from hybridagg.files.output import write_errors  # It imports numpy.

        _discard(sys.stdout)
        with write_errors("standard output"):
            raise error


def _discard(stream: TextIO) -> None:
    """Python flushes the stream once more as it exits, and would fail on it again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def _signals_as_exceptions() -> Iterator[None]:
    """So that temporary files and child processes are removed. An ignored signal stays ignored."""

    def stop(number: int, _: object) -> None:
        for each in taken:  # A second signal must not cut the cleanup short.
            signal.signal(each, signal.SIG_IGN)
        raise _Terminated(number)

    is_main = threading.current_thread() is threading.main_thread()
    taken = [s for s in _ENDING_SIGNALS if is_main and signal.getsignal(s) == signal.SIG_DFL]
    for each in taken:
        signal.signal(each, stop)
    try:
        yield
    finally:
        for each in taken:
            signal.signal(each, signal.SIG_DFL)


def say(text: str, aside: bool = False) -> None:
    """Print text, in which a user's control characters cannot steer the terminal."""
    plain = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    if not aside:
        with standard_output() as stream:
            print(plain, file=stream)
    elif sys.stderr:
        try:
            print(plain, file=sys.stderr, flush=True)
        except OSError:  # There is nowhere to report this, and the results can still be written.
            _discard(sys.stderr)


def _attempt(work: Callable[[], None]) -> int:
    said: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (line := " ".join(str(message).split())) not in said:
            said.add(line)
            say(f"warning: {line}", aside=True)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ResultWarning)
            warnings.showwarning = show
            work()
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        say(f"error: {error}", aside=True)
        return BAD_INPUT
    except MemoryError:
        fix = "Use fewer clusters, units or rows, or larger cells"
        say(f"error: There is not enough memory. {fix}.", aside=True)
        return FAILED
    except _Terminated as stop:
        say("Terminated.", aside=True)
        return 128 + int(stop.args[0])
    except KeyboardInterrupt:
        say("Interrupted.", aside=True)
        return INTERRUPTED
    return 0
