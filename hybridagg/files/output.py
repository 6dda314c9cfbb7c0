"""Writing results: a file appears whole or not at all."""

import csv
import errno
import numbers
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from hybridagg.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_ROWS_AT_ONCE = 10_000
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that could not be written, and leave nothing behind."""
    with write_errors(path):
        if target := _replaceable(Path(path)):
            with _temporary_beside(target, ""):
                pass


@contextmanager
def write_whole(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path to write to, which takes the place of `path` if all goes well."""
    with write_errors(path):
        target = _replaceable(Path(path))
        if target is None:
            yield Path(path)
            return
        with _temporary_beside(target, Path(path).suffix) as temporary:
            try:
                yield temporary
            except InputError as error:  # The writer knows the file only by its temporary name.
                if error.file != str(temporary):
                    raise
                raise InputError(error.cause, error.fix, str(path), error.place) from error
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)


def write_csv(
    destination: str | os.PathLike[str] | TextIO,
    columns: Mapping[str, Sequence[Any] | NDArray[Any]],
) -> None:
    """Columns of equal length as CSV: 12 significant digits, and an empty cell for nan."""
    if isinstance(destination, str | os.PathLike):
        with write_whole(destination) as path, path.open("w", encoding="utf-8", newline="") as file:
            write_csv(file, columns)
        return
    lengths = {len(values) for values in columns.values()}
    if len(lengths) > 1:
        raise ValueError(f"the columns differ in length: {sorted(lengths)}")
    # The writer quotes a carriage return only if its own line ending has one.
    lines = SimpleNamespace(write=lambda line: destination.write(line[:-2] + "\n"))
    writer = csv.writer(lines, lineterminator="\r\n")
    writer.writerow(map(_cell, columns))
    for first in range(0, max(lengths, default=0), _ROWS_AT_ONCE):
        parts = (values[first : first + _ROWS_AT_ONCE] for values in columns.values())
        lists = (part.tolist() if isinstance(part, np.ndarray) else part for part in parts)
        writer.writerows(zip(*(map(_cell, part) for part in lists), strict=True))


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if value != value else f"{value + 0.0:.12g}"  # Adding 0.0 turns -0 into 0.
    text = "" if value is None else str(value)
    if not isinstance(value, numbers.Real) and text.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{text}"
    return text


def _replaceable(path: Path) -> Path | None:
    """The file that `path` stands for, or None for a device or a pipe, which is written to."""
    if path.is_dir():
        raise InputError("this is a folder", "Give the name of a file to write", str(path))
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError("the file is read-only", "Write to another file", str(path))
    is_stream = path.absolute().parts[1:3] in (("dev", "stdout"), ("dev", "stderr"), ("dev", "fd"))
    if is_stream or (path.exists() and not path.is_file()):
        return None
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        cause = f"the folder '{path.parent}' does not exist"
        raise InputError(cause, "Create it, or write somewhere else", str(path))
    return target


@contextmanager
def _temporary_beside(target: Path, suffix: str) -> Iterator[Path]:
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{suffix}")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def write_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    """A failure to write becomes an `InputError` that names this path."""
    if "\0" in str(path):
        raise InputError("the path holds a null character", "Give an ordinary file name")
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = f"the file cannot be written ({error.strerror or error})"
        fix = (
            "Make room for it" if error.errno in _NO_ROOM else "Close any program that has it open"
        )
        raise InputError(cause, f"{fix}, or write somewhere else", str(path)) from error
