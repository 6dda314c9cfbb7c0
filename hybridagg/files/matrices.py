"""Named arrays and sparse matrices as a NumPy or a MATLAB file, with no pickles in either."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hybridagg.errors import InputError
from hybridagg.files.output import check_writable, write_whole

ENDINGS = (".npz", ".mat")


def check_matrix_file(path: str | os.PathLike[str]) -> None:
    check_writable(path)
    if Path(path).suffix.lower() not in ENDINGS:
        fix = f"Give a name that ends in {' or '.join(ENDINGS)}"
        raise InputError("This kind of file cannot be written", fix, str(path))


def write_matrices(path: str | os.PathLike[str], contents: Mapping[str, Any]) -> None:
    """A value is an array, a sparse matrix, a list of sparse matrices, or a tuple of names."""
    from scipy.io import savemat

    with write_whole(path) as temporary, temporary.open("wb") as file:
        if Path(path).suffix.lower() == ".mat":
            variables = {name: _for_matlab(value) for name, value in contents.items()}
            savemat(file, variables, oned_as="column")
        else:
            np.savez(file, **dict(pair for item in contents.items() for pair in _for_numpy(*item)))


def _for_numpy(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list):
        for index, matrix in enumerate(value):
            yield from _for_numpy(f"{name}_{index}", matrix)
    elif hasattr(value, "tocsr"):
        rows = value.tocsr()
        for part in ("data", "indices", "indptr", "shape"):
            yield f"{name}_{part}", getattr(rows, part)
    else:
        yield name, np.asarray(value, dtype=str if isinstance(value, tuple) else None)


def _for_matlab(value: Any) -> Any:
    if isinstance(value, list | tuple):
        cells = np.empty(len(value), object)
        for index, item in enumerate(value):
            cells[index] = item
        return cells
    # MATLAB would round the result of any arithmetic with an integer.
    return np.asarray(value, float) if np.asarray(value).dtype.kind in "iu" else value
