"""From rows of cells to columns of data, without the totals, notes and empty rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, TypeAlias

from numpy.typing import NDArray

from hybridagg.errors import InputError, warn
from hybridagg.files.headers import (
    HEAD_ROWS,
    UNNAMED_TIME,
    Row,
    begins_table,
    extent,
    find_header,
    is_filled,
    is_name,
    is_value,
    used_columns,
)
from hybridagg.files.stamp_forms import lacks_year
from hybridagg.files.table_options import TableOptions, listed
from hybridagg.files.wording import counted

MAX_COLUMNS = 20_000
MAX_CELLS = 30_000_000
"""For tables that are held cell by cell. Plain numbers have a higher limit."""

_TOTAL = re.compile(
    r"(?:grand |sub-?)?(?:totals?|totale?|totalt|totaal|sum|summe|gesamt)\b.{0,20}", re.I
)
_STATISTIC = re.compile(r"(?:mean|average|avg|median|min|max|minimum|maximum|count|std)\W?", re.I)

Cells: TypeAlias = Sequence[Any] | NDArray[Any]


@dataclass(frozen=True)
class Grid:
    """The columns of a table as its source holds them."""

    headers: list[str]
    rows: int
    column: Callable[[int], Cells]
    place: Callable[[int], str]
    point_is_usual: bool = True
    """Whether 1.234 is taken as a fraction when nothing in the table says otherwise."""
    above: Sequence[Row] = ()
    """The rows before the data, which may state a zone or a site."""
    top: Callable[[int], Cells] | None = None
    """A column's first cells, where it takes time to read them all."""
    blank_row: str = ""
    """The place of the first empty row that was left out, though it may be a missing value."""


def lay_out(
    rows: list[Row], lines: Sequence[int], options: TableOptions, file: str, word: str
) -> Grid:
    """The table in these rows. `lines` numbers them, and `word` is "line" or "row"."""
    check_size(1, max(map(len, rows[:HEAD_ROWS]), default=0))
    names, first = find_header(rows[:HEAD_ROWS], options.header)
    kept = [index for index in range(first, len(rows)) if is_filled(rows[index])]
    width = extent(names) or max((extent(rows[index]) for index in kept[:HEAD_ROWS]), default=0)
    check_size(len(rows), max(width, len(names)))

    def report(indices: list[int], what: str) -> None:
        if indices:
            others = f" and {len(indices) - 1:,} more" if len(indices) > 1 else ""
            warn(f"{file}: {word} {lines[indices[0]]}{others}: {what}.")

    if kept and _is_renamed(names, rows[:first]) and not lacks_year(rows[kept[0]][0]):
        doubt = "one name too few, so the first column is taken to have none; name every column"
        warn(f"{file}: the header has {doubt}.")
    if (end := _next_table(rows, kept, names)) is not None:
        report(kept[end:], "left out as another table, which `header` can choose")
        rows, kept = rows[: kept[end]], kept[:end]
    comments = {index for index in kept if width > 1 and _is_comment(rows[index])}
    remarks = comments | _remarks(rows, [i for i in kept if i not in comments], width)
    report(sorted(remarks), "left out as a total or a note, not data")
    kept = [index for index in kept if index not in remarks]
    for index in kept if word == "line" else ():
        if len(rows[index]) > width and extent(rows[index]) > max(width, len(names)):
            found, room = counted(extent(rows[index]), "cell"), counted(width, "column")
            cause = f"the row has {found}, and the table has {room}"
            fix = "Put quotes round cells that hold the delimiter, or set `delimiter` or `header`"
            raise InputError(cause, fix, file, f"line {lines[index]}")
    if word == "line":
        short = [index for index in kept if len(rows[index]) < width]
        report(short, f"fewer than {width} cells; the last columns were taken as empty")
    empty = _empty_rows(rows, kept, first, width, remarks)
    between = [index for index in empty if kept[0] < index < kept[-1]]
    blank_row = ""
    if between and not (width > 1 and _has_full_column(rows, kept, len(between), width)):
        if len(between) > len(kept):
            kept = sorted(kept + empty)
        elif "" in listed(options.missing):
            kept = sorted(kept + between)
        elif options.missing != []:
            blank_row = f"{word} {lines[between[0]]}"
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
        len(body),
        [column for _, column in named].__getitem__,
        lambda row: f"{word} {lines[kept[row]]}",
        above=rows[: first - bool(names)],
        blank_row=blank_row,
    )


def check_size(rows: int, columns: int, max_cells: int = MAX_CELLS) -> None:
    fix = "Remove the rows and columns that the run does not use"
    if columns > MAX_COLUMNS:
        raise InputError(f"the table has more than {MAX_COLUMNS:,} columns", fix)
    if rows * columns > max_cells:
        raise InputError(f"the table has more than {max_cells:,} cells", fix)


def _is_renamed(names: list[str], above: list[Row]) -> bool:
    """Whether the first name is not the file's own."""
    firsts = (str(row[0]) for row in above[-2:] if row)
    return names[:1] == [UNNAMED_TIME] and not any(UNNAMED_TIME in first for first in firsts)


def _next_table(rows: list[Row], kept: list[int], names: list[str]) -> int | None:
    """Where among the kept rows a table with other names begins, after a blank line."""
    if not names or not kept or kept[-1] - kept[0] < len(kept):
        return None
    for at, (above, row, below) in enumerate(zip(kept, kept[1:], kept[2:], strict=False), 1):
        is_new = row > above + 1 and list(rows[row][: len(names)]) != names
        if is_new and begins_table(rows[above], rows[row], rows[below]):
            return at
    return None


def _is_comment(row: Row) -> bool:
    return str(row[0]).startswith("#") and extent(row) == 1 and is_name(row[0])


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
        # A sentence under a column of values may have been split at a comma.
        is_note |= lead in valued and len(texts) == len(used) and " " in texts.get(lead, "")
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
