"""Finding the table in a grid of cells: below its titles, above its totals and notes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, TypeAlias

from numpy.typing import NDArray

from hybridagg.errors import InputError, warn
from hybridagg.files.numerals import is_missing, read_numeral
from hybridagg.files.quantities import is_known_unit
from hybridagg.files.stamps import read_stamp

HEAD_ROWS = 100
"""The header is looked for among this many rows."""
MAX_COLUMNS = 20_000
MAX_CELLS = 30_000_000
"""For tables that are held cell by cell. Plain numbers have a higher limit."""

Row: TypeAlias = Sequence[Any]
"""Text, or a workbook's numbers and dates. An empty cell is "", and a blank line has no cells."""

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


def is_value(cell: object) -> bool:
    """Whether a cell holds a number or a date, as opposed to a name or nothing."""
    if not isinstance(cell, str):
        return True
    if numeral := read_numeral(cell):
        unit = numeral.unit
        # "2m temperature" is a name, and "20 °C" is not.
        if not unit or (" " not in unit and "_" not in unit and is_known_unit(unit)):
            return True
    return read_stamp(cell) is not None


def find_header(head: Sequence[Row], header: bool | int | None) -> tuple[list[str], int]:
    """The column headers, if there are any, and the index of the first row of data."""
    filled = [index for index, row in enumerate(head) if _filled(row)]
    if not filled:
        raise InputError("the table is empty", "Check that the file was saved whole")
    if header is None or header is True:
        found = _header_row(head, filled)
        if found is None and header:
            found = _first_data_row(head, filled)
    elif header and header - 1 not in filled:
        fix = f"Set `header` to the line that holds the column names, at most {HEAD_ROWS}"
        raise InputError(f"line {header} holds no column names", fix)
    else:
        found = header - 1 if header else None
    if found is None:
        return [], _first_data_row(head, filled)
    names = [" ".join(str(cell).split()) for cell in head[found]]
    names[0] = names[0].removeprefix("# ")
    if found + 1 < len(head) and _is_units(head[found + 1]):
        units = (cell.strip(" ()[]") for cell in head[found + 1])
        pairs = zip_longest(names, units, fillvalue="")
        return [_with_unit(name, unit) for name, unit in pairs], found + 2
    return names, found + 1


def lay_out(
    rows: list[Row], lines: Sequence[int], header: bool | int | None, file: str, word: str
) -> Grid:
    """The table in these rows. `lines` numbers them, and `word` is "line" or "row"."""
    names, first = find_header(rows[:HEAD_ROWS], header)
    kept = [index for index in range(first, len(rows)) if _filled(rows[index])]
    width = _extent(names) or max((_extent(rows[index]) for index in kept[:HEAD_ROWS]), default=0)
    check_size(len(rows), max(width, len(names)))

    def report(indices: list[int], what: str) -> None:
        if indices:
            others = f" and {len(indices) - 1:,} more" if len(indices) > 1 else ""
            warn(f"{file}: {word} {lines[indices[0]]}{others}: {what}.")

    remarks = _remarks(rows, kept, width)
    report(sorted(remarks), "left out as a total or a note, not data")
    kept = [index for index in kept if index not in remarks]
    for index in kept if word == "line" else ():
        if len(rows[index]) > width and _extent(rows[index]) > max(width, len(names)):
            cause = f"the row has {_extent(rows[index])} cells, and the table has {width} columns"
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
        if name or _filled(column)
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


def _filled(row: Row) -> bool:
    return any(cell != "" and not (isinstance(cell, str) and cell.isspace()) for cell in row)


def _used(row: Row) -> set[int]:
    return {column for column, cell in enumerate(row) if str(cell).strip()}


def _extent(row: Row) -> int:
    return max(_used(row), default=-1) + 1


def _is_name(cell: object) -> bool:
    return not is_missing(cell) and not is_value(cell)


def _with_unit(name: str, unit: str) -> str:
    is_new = name and unit not in ("", "-") and not name.endswith((")", "]"))
    return f"{name} [{unit}]" if is_new else name


def _is_units(row: Row) -> bool:
    if not _filled(row) or any(is_value(cell) for cell in row):
        return False
    texts = [cell.strip() for cell in row if not is_missing(cell)]
    units = [text for text in texts if text[0] in "([" or is_known_unit(text)]
    return 2 * len(units) >= len(texts) > 0


def _body_columns(head: Sequence[Row], filled: list[int]) -> set[int]:
    """The columns that the data use, judged by rows that are well clear of any title."""
    return set().union(*(_used(head[index]) for index in filled[len(filled) // 2 :][-10:]))


def _header_row(head: Sequence[Row], filled: list[int]) -> int | None:
    """The fullest row of names above the data. Of equals, a blank line hands on to the later."""
    used = _body_columns(head, filled)
    best, most, above = None, 0, None
    for index in filled:
        row = head[index]
        present = _used(row)
        # An index column has no name.
        is_wide = 2 * len(present & used) > len(used - ({0} - present))
        after_gap = above is not None and above < index - 1
        above = index
        if not is_wide:
            continue
        if not any(is_value(row[column]) for column in present):
            count = len({cell for cell in row if _is_name(cell)})
            if count > most or (count == most > 0 and after_gap and not _is_units(row)):
                best, most = index, count
        elif not _resumes(head, filled, index, used):
            return index if best is None and _names_columns(head, filled, index) else best
    return best


def _resumes(head: Sequence[Row], filled: list[int], index: int, used: set[int]) -> bool:
    """Whether this row is among details such as "Rows, 96", which a full header follows."""
    for later in (each for each in filled[:20] if each >= index):
        row = head[later]
        if used <= _used(row) and all(_is_name(row[column]) for column in used):
            return len(used) > 1 and later != filled[-1] and not _is_units(row)
        if not _is_name(row[min(_used(row))]) or (len(_used(row)) == len(used) > 2):
            return False
    return False


def _names_columns(head: Sequence[Row], filled: list[int], index: int) -> bool:
    """Whether a row with numbers in it is a header, such as "hour, 2023, 2024"."""
    below = [head[later] for later in filled if later > index][:10]
    return bool(below) and any(
        _is_name(cell) and all(column < len(row) and is_value(row[column]) for row in below)
        for column, cell in enumerate(head[index])
    )


def _first_data_row(head: Sequence[Row], filled: list[int]) -> int:
    """With no header, only lone pieces of text above a wider table are titles."""
    is_narrow = len(_body_columns(head, filled)) < 2
    for index in filled:
        used = _used(head[index])
        if is_narrow or len(used) > 1 or is_value(head[index][min(used)]):
            return index
    return filled[0]


def _remarks(rows: list[Row], kept: list[int], width: int) -> set[int]:
    """Rows of totals anywhere, and statistics and notes below the data."""
    if len(kept) < 2:
        return set()
    top = rows[kept[0]]
    valued = {column for column in _used(top) if is_value(top[column])}
    lead = min(_used(top))
    found = set()
    for index in reversed(kept[1:]):
        row = rows[index]
        used = _used(row)
        texts = {column: row[column].strip() for column in used if _is_name(row[column])}
        is_summary = any(
            (_TOTAL.fullmatch(text) and (column in valued or not _repeats(rows, kept, column)))
            or (_STATISTIC.fullmatch(text) and column in valued)
            for column, text in texts.items()
        )
        is_apart = not _filled(rows[index - 1])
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
        if not (full := full & _used(rows[index])):
            return False
    return empty <= len(kept) or 2 * len(full) > width
