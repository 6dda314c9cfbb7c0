"""The files that a command reads, and those that it is asked to write."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hybridagg.cli.console import standard_output
from hybridagg.errors import InputError
from hybridagg.files.output import check_writable, write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hybridagg.scenario.scenario import Scenario

STANDARD_OUTPUT = "-"
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
TABLES = (".csv", ".txt", "")

Outputs = Mapping[str, tuple[str | None, Sequence[str]]]
"""By flag: the path, if one was given, and the endings that it may have."""


def references(tables: Any) -> Iterator[tuple[str, str]]:
    """Each `file` and `load` in a scenario's tables, with its key."""
    if isinstance(tables, list):
        for item in tables:
            yield from references(item)
    elif isinstance(tables, Mapping):
        for key, value in tables.items():
            if key in ("file", "load") and isinstance(value, str):
                yield key, value
            yield from references(value)


def input_files(scenario: Scenario) -> list[Path]:
    named = (scenario.folder / name for _, name in references(scenario.document.data))
    return [Path(scenario.file), *map(Path, filter(None, [scenario.load.file])), *named]


def check_outputs(outputs: Outputs, inputs: Sequence[Path]) -> None:
    """Refuse, before any long work, what could not or must not be written."""
    taken = dict.fromkeys(inputs, "is an input of this run, and would be lost")
    for flag, (name, endings) in outputs.items():
        if name is None or (name == STANDARD_OUTPUT and endings == TABLES):
            continue
        check_writable(name)
        path = Path(name)
        for other, reason in taken.items():
            if _same_file(path, other):
                raise InputError(f"The file {reason}", "Write to another file", name, flag)
        if path.suffix.lower() not in endings:
            fix = f"Give a name that ends in {' or '.join(filter(None, endings))}"
            raise InputError("This kind of file cannot be written", fix, name, flag)
        taken[path] = f"is also given to {flag}"


def write_outputs(writers: Mapping[str | None, Callable[[Any], object]]) -> None:
    """Write what the flags ask for: first all the files, then the table on standard output."""
    files = {name: write for name, write in writers.items() if name and name != STANDARD_OUTPUT}
    write_together({Path(name): write for name, write in files.items()})
    if STANDARD_OUTPUT in writers:
        with standard_output() as stream:
            if reconfigure := getattr(stream, "reconfigure", None):
                reconfigure(encoding="utf-8")  # That of the files, whatever the console's own is.
            writers[STANDARD_OUTPUT](stream)


def picture(draw: Callable[[], Figure]) -> Callable[[Path], None]:
    """A writer that renders in memory: on a full disk, Pillow cuts a JPEG short with no error."""

    def write(path: Path) -> None:
        draw().savefig(image := io.BytesIO(), format=path.suffix[1:])
        path.write_bytes(image.getvalue())

    return write


def takes_standard_output(*names: str | None) -> bool:
    """Whether a table goes there, so that all else must be said aside."""
    return not {STANDARD_OUTPUT, "/dev/stdout"}.isdisjoint(names)


def write_together(writers: Mapping[Path, Callable[[Path], object]]) -> None:
    """Let each writer make its file. None of them appears unless all were made."""
    with ExitStack() as stack:
        for path, write in writers.items():
            try:
                write(stack.enter_context(write_whole(path)))
            except Exception as error:  # matplotlib's cleanup can fail when it is interrupted.
                if isinstance(error.__context__, KeyboardInterrupt):
                    raise error.__context__ from None
                raise


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return os.path.realpath(one) == os.path.realpath(other)
