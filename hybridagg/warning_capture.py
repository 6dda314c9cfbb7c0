"""Warnings held back, for studies that make many runs and keep or name only some."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from hybridagg.errors import ResultWarning


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Gives a list that takes the text of each `ResultWarning` within. Other warnings pass."""
    held: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", ResultWarning)
        show = warnings.showwarning

        def hold(message: Warning | str, *details: object) -> None:
            if not isinstance(message, ResultWarning):
                show(message, *details)  # type: ignore[arg-type]
            elif str(message) not in held:
                held.append(str(message))

        warnings.showwarning = hold  # type: ignore[assignment]
        yield held
