"""From rows of cells to columns of data, without the totals, notes and empty rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from numpy.typing import NDArray

from hybridagg.errors import InputError, warn
from hybridagg.files.headers import (
    HEAD_ROWS,
    Row,
    extent,
    find_header,
    is_filled,
    is_name,
    is_value,
    used_columns,
)

MAX_COLUMNS = 20_000
MAX_CELLS = 30_000_000
"""For tables that are held cell by cell. Plain numbers have a higher limit."""

_TOTAL = re.compile(
    r"(?:grand |sub-?)?(?:totals?|totale?|totalt|totaal|sum|summe|gesamt)\b.{0,20}", re.I
)
_STATISTIC = re.compile(r"(?:mean|average|avg|median|min|max|minimum|maximum|count|std)\W?", re.I)


@dataclass(frozen=True)
class Grid:
    """The columns of a table as its source holds them."""

    headers: list[str]
    columns: Sequence[Sequence[Any] | NDArray[Any]]
    place: Callable[[int], str]
    point_is_usual: bool = True
    """Whether 1.234 is taken as a fraction when nothing in the table says otherwise."""


def lay_out(
    rows: list[Row], lines: Sequence[int], header: bool | int | None, file: str, word: str
) -> Grid:
    """The table in these rows. `lines` numbers them, and `word` is "line" or "row"."""
    check_size(1, max(map(len, rows[:HEAD_ROWS]), default=0))
    names, first = find_header(rows[:HEAD_ROWS], header)
    kept = [index for index in range(first, len(rows)) if is_filled(rows[index])]
    width = extent(names) or max((extent(rows[index]) for index in kept[:HEAD_ROWS]), default=0)
    check_size(len(rows), max(width, len(names)))

    def report(indices: list[int], what: str) -> None:
        if indices:
            others = f" and {len(indices) - 1:,} more" if len(indices) > 1 else ""
            warn(f"{file}: {word} {lines[indices[0]]}{others}: {what}.")

    remarks = _remarks(rows, kept, width)
    report(sorted(remarks), "left out as a total or a note, not data")
    kept = [index for index in kept if index not in remarks]
    for index in kept if word == "line" else ():
        if len(rows[index]) > width and extent(rows[index]) > max(width, len(names)):
            cause = f"the row has {extent(rows[index])} cells, and the table has {width} columns"
            fix = "Put quotes round cells that hold the delimiter, or set `delimiter` or `header`"
            raise InputError(cause, fix, file, f"line {lines[index]}")
    if word == "line":
        short = [index for index in kept if len(rows[index]) < width]
        report(short, f"fewer than {width} cells; the last columns were taken as empty")
    empty = _empty_rows(rows, kept, first, width, remarks)
    between = [index for index in empty if kept[0] < index < kept[-1]]
    if between and not (width > 1 and _has_full_column(rows, kept, len(between), width)):
        if len(between) > len(kept):
            kept = sorted(kept + empty)
        else:
            report(between, "empty, and left out; write NA for a missing value")
    body = [rows[index] for index in kept]
    count = max(width, max(map(len, body), default=0))
    check_size(len(body), count)
    cells = list(zip_longest(*body, fillvalue=""))
    cells += [("",) * len(body)] * (count - len(cells))
    named = [
        (name or str(number), column)
        for number, (name, column) in enumerate(zip(names + [""] * count, cells, strict=False), 1)
        if name or is_filled(column)
    ]
    return Grid(
        [name for name, _ in named],
        [column for _, column in named],
        lambda row: f"{word} {lines[kept[row]]}",
    )


def check_size(rows: int, columns: int, max_cells: int = MAX_CELLS) -> None:
    fix = "Remove the rows and columns that the run does not use"
    if columns > MAX_COLUMNS:
        raise InputError(f"the table has more than {MAX_COLUMNS:,} columns", fix)
    if rows * columns > max_cells:
        raise InputError(f"the table has more than {max_cells:,} cells", fix)


def _remarks(rows: list[Row], kept: list[int], width: int) -> set[int]:
    """Rows of totals anywhere, and statistics and notes below the data."""
    if len(kept) < 2:
        return set()
    top = rows[kept[0]]
    valued = {column for column in used_columns(top) if is_value(top[column])}
    lead = min(used_columns(top))
    found = set()
    for index in reversed(kept[1:]):
        row = rows[index]
        used = used_columns(row)
        texts = {column: row[column].strip() for column in used if is_name(row[column])}
        is_summary = any(
            (_TOTAL.fullmatch(text) and (column in valued or not _repeats(rows, kept, column)))
            or (_STATISTIC.fullmatch(text) and column in valued)
            for column, text in texts.items()
        )
        is_apart = not is_filled(rows[index - 1])
        is_note = width > 1 and len(used) == 1 and min(used) <= lead and bool(texts)
        if not (is_summary or (is_note and (lead in valued or len(row) == 1 or is_apart))):
            break
        found.add(index)
    for index in kept[1:]:
        cell = rows[index][lead] if lead < len(rows[index]) else ""
        if isinstance(cell, str) and _TOTAL.fullmatch(cell.strip()):
            is_bare = cell.strip(" :").lower().endswith(("total", "totals"))
            if lead in valued or is_bare:
                found.add(index)
    return found


def _repeats(rows: list[Row], kept: list[int], column: int) -> bool:
    """Whether the first row has such a label too, so that it is a category."""
    top = rows[kept[0]]
    return column < len(top) and bool(_TOTAL.fullmatch(str(top[column]).strip()))


def _empty_rows(
    rows: list[Row], kept: list[int], first: int, width: int, remarks: set[int]
) -> list[int]:
    """Rows that may stand for missing values. A blank line can only if there is one column."""
    if not kept or len(kept) == len(rows) - first:
        return []
    taken = remarks.union(kept)
    return [i for i in range(first, len(rows)) if i not in taken and (rows[i] or width == 1)]


def _has_full_column(rows: list[Row], kept: list[int], empty: int, width: int) -> bool:
    """Whether rows identify themselves, so that their position means nothing."""
    full = set(range(width))
    for index in kept:
        if not (full := full & used_columns(rows[index])):
            return False
    return empty <= len(kept) or 2 * len(full) > width
