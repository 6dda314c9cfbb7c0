"""Cells that match a user's values: the rows that `where` picks, and the codes under `missing`."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from hybridagg.arrays import Flags, Integers
from hybridagg.errors import InputError, suggest
from hybridagg.files.layout import Cells, Grid
from hybridagg.files.numerals import read_numeral

_LABELS_SHOWN = 20


def as_text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.15g}"
    return "" if cell is None else str(cell).strip()


def pick_rows(grid: Grid, index: int, wanted: Sequence[Any]) -> Grid:
    """The rows that have one of these values in that column."""
    cells, chosen = grid.column(index), np.zeros(grid.rows, dtype=bool)
    for value in wanted or [""]:
        if not (found := _matches(cells, value)).any():
            labels = list(dict.fromkeys(map(as_text, cells)))
            fix = suggest(str(value), labels[:1000])
            if fix.startswith("Use"):
                fix = suggest("", labels[:_LABELS_SHOWN])
            cause = f"no row has '{value!s:.60}' in the column '{grid.headers[index]}'"
            raise InputError(cause, fix, place="where")
        chosen |= found
    return with_rows(grid, np.flatnonzero(chosen))


def with_rows(grid: Grid, rows: Integers) -> Grid:
    def column(index: int) -> Cells:
        cells = grid.column(index)
        return (
            cells[rows] if isinstance(cells, np.ndarray) else [cells[row] for row in rows.tolist()]
        )

    return replace(
        grid, rows=len(rows), column=column, place=lambda row: grid.place(int(rows[row]))
    )


def blanked(cells: Cells, codes: Sequence[Any]) -> Cells:
    """The cells with these codes made missing."""
    found = np.zeros(len(cells), dtype=bool)
    for code in codes:
        found |= _matches(cells, code)
    if not found.any():
        return cells
    if isinstance(cells, np.ndarray):
        return np.where(found, np.nan, cells)
    return ["" if is_code else cell for cell, is_code in zip(cells, found.tolist(), strict=True)]


def _matches(cells: Cells, value: Any) -> Flags:
    """Text matches as it is written, and a number however it is written."""
    text = as_text(value)
    if isinstance(cells, np.ndarray):
        is_number = cells.dtype.kind == "f"
        return np.isin(cells, list(_readings(text))) if is_number else np.zeros(len(cells), bool)
    numbers = _readings(text) if isinstance(value, Real) else set()
    texts = list(map(as_text, cells))
    alike = {each for each in set(texts) if each == text or (numbers and numbers & _readings(each))}
    return np.array([each in alike for each in texts])


def _readings(text: str) -> set[float]:
    """With a decimal point, if the text allows one."""
    numeral = read_numeral(text)
    return {next(iter(numeral.readings.values()))} if numeral and not numeral.unit else set()
