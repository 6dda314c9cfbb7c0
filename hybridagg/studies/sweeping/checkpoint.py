"""Finished runs on disk: a folder with one file for each, named by the digest of its input."""

import json
import re
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from hybridagg.errors import InputError
from hybridagg.files.output import check_writable, write_whole
from hybridagg.studies.sweeping.jobs import Outcome

FORMAT = 1
_OURS = re.compile(r"([0-9a-f]{64}|\.partial-[0-9a-f]+)\.npz")
_DAMAGE = (OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError, zipfile.BadZipFile)


def create(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except (OSError, ValueError) as error:
        cause = f"The checkpoint's folder cannot be made ({getattr(error, 'strerror', error)})"
        fix = "Name a folder, or a new one inside a folder that exists"
        raise InputError(cause, fix, str(folder)) from None
    check_writable(folder / "record.npz")


def save(folder: Path, key: str, outcome: Outcome) -> None:
    about = {
        "format": FORMAT,
        "key": key,
        "units": outcome.units,
        "integrals": outcome.integrals,
        "warnings": outcome.warnings,
        "seconds": outcome.seconds,
    }
    values = np.array([outcome.table[column] for column in outcome.units], dtype=np.float64)
    with write_whole(folder / f"{key}.npz") as path:
        np.savez(path, about=np.array(json.dumps(about).encode()), values=values)


def restore(folder: Path, key: str) -> Outcome | None:
    """The saved outcome; None if it is absent, in another format, or fails its checksums."""
    with suppress(*_DAMAGE), zipfile.ZipFile(folder / f"{key}.npz") as record:
        text, values = (
            np.lib.format.read_array(record.open(name), allow_pickle=False)
            for name in ("about.npy", "values.npy")
            if record.testzip() is None
        )
        about = json.loads(text.item())
        if (about["format"], about["key"]) == (FORMAT, key):
            table = dict(zip(about["units"], values, strict=True))
            notes = tuple(about["warnings"])
            return Outcome(table, about["units"], about["integrals"], notes, about["seconds"])
    return None


def remove(folder: Path) -> None:
    """Delete the records, and the folder unless it holds anything else."""
    with suppress(OSError):
        for path in folder.iterdir():
            if _OURS.fullmatch(path.name):
                path.unlink()
        folder.rmdir()
