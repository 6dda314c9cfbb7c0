"""How a command ends: with its result, or with one message and a status."""

import io
import os
import sys
import warnings
from collections.abc import Callable

from hybridagg.errors import InputError, ResultWarning

FAILED, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


def report(work: Callable[[], None]) -> int:
    """Do the work, with its warnings and errors on standard error. Gives the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _attempt(work)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain of the pipe again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    return status


def say(text: str, aside: bool = False) -> None:
    """Print text, in which a user's control characters cannot steer the terminal."""
    plain = (c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    print("".join(plain), file=sys.stderr if aside else sys.stdout)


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
    except KeyboardInterrupt:
        say("Interrupted.", aside=True)
        return INTERRUPTED
    return 0
