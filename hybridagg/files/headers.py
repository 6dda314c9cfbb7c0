"""Finding a table's column names and units among the rows at the top of a file."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, TypeAlias

from hybridagg.errors import InputError
from hybridagg.files.header_words import side, time_part
from hybridagg.files.numerals import is_bare_number, is_missing, read_numeral
from hybridagg.files.quantities import is_known_unit
from hybridagg.files.stamp_forms import lacks_year, read_stamp

HEAD_ROWS = 100
"""The header is looked for among this many rows."""

UNNAMED_TIME = "time"
"""The name for a first column of times that the header leaves out."""
_PRICE = re.compile(r"(?:[$€£¥¢]|ct|USD|EUR|GBP)(?:/\w+)?")

Row: TypeAlias = Sequence[Any]
"""Text, or a workbook's numbers and dates. An empty cell is "", and a blank line has no cells."""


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
    filled = [index for index, row in enumerate(head) if is_filled(row)]
    if not filled:
        raise InputError("the table is empty", "Check that the file was saved whole")
    if header is None or header is True:
        found = _header_row(head, filled)
        while later := _after_metadata(head, filled, found or 0):
            filled, found = later, _header_row(head, later)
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
    is_short = _omits_time(names, [head[index] for index in filled if index > found])
    names = [UNNAMED_TIME, *names[: extent(names)]] if is_short else names
    if _is_units(head, found + 1):
        units = [cell.strip(" ()[]") for cell in head[found + 1]]
        units = [""] * (is_short and extent(units) < len(names)) + units
        pairs = zip_longest(names, units, fillvalue="")
        return [_with_unit(name, unit) for name, unit in pairs], found + 2
    return names, found + 1


def is_filled(row: Row) -> bool:
    return any(cell != "" and not (isinstance(cell, str) and cell.isspace()) for cell in row)


def used_columns(row: Row) -> set[int]:
    return {column for column, cell in enumerate(row) if str(cell).strip()}


def extent(row: Row) -> int:
    return max(used_columns(row), default=-1) + 1


def is_name(cell: object) -> bool:
    return not is_missing(cell) and not is_value(cell)


def is_stamp(cell: object) -> bool:
    return not is_bare_number(cell) and read_stamp(cell) is not None


def begins_table(above: Row, row: Row, below: Row) -> bool:
    """Whether a row of names, over values, follows the data of another table."""
    used = used_columns(row)
    return (
        len(used) > 1
        and all(is_name(row[column]) for column in used)
        and any(map(is_value, above))
        and any(is_value(below[column]) for column in used if column < len(below))
        and abs(extent(below) - extent(row)) <= len(used) // 2
    )


def read_facts(above: Sequence[Row]) -> dict[str, str]:
    """What the rows above a header state: as "key: value", side by side, or one under the other."""
    rows = [
        [str(cell).strip() for cell in row[: extent(row)]]
        for row in above
        if not all(map(is_missing, row))
    ]
    facts: dict[str, str] = {}
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        if len(row) == len(below) > 2 and all(map(is_name, row)):
            facts |= dict(zip(row, below, strict=True))
        elif pair := re.fullmatch(r"\W*(.+?) ?[:=\t]\s*(.+)", "\t".join(row)[:300]):
            facts.setdefault(pair[1], pair[2].replace("\t", ","))
    return {key.lower().replace("_", " "): value for key, value in facts.items()}


def _after_metadata(head: Sequence[Row], filled: list[int], header: int) -> list[int]:
    """The rows from the next table on, if the one under this header only describes that."""

    def count_dated(indices: list[int]) -> int:
        rows = (head[index] for index in indices)
        return sum(any(map(is_stamp, r)) and not (extent(r) == 2 and is_name(r[0])) for r in rows)

    own = [index for index in filled if index >= header]
    for at, (above, row, below) in enumerate(zip(own, own[1:], own[2:], strict=False), 1):
        is_apart = row > above + 1 or extent(head[row]) != extent(head[above])
        if (
            is_apart
            and head[row] != head[header]
            and begins_table(head[above], head[row], head[below])
        ):
            is_short = sum(any(map(is_value, head[index])) for index in own[:at]) < 2
            is_metadata = is_short or count_dated(own[:at]) < 2 <= count_dated(own[at:])
            return own[at:] if is_metadata else []
    return []


def _omits_time(names: list[str], below: list[Row]) -> bool:
    """Whether the rows have a time and then a number for every name, as GridLAB-D writes them."""
    rows = [row for row in below if row and is_stamp(row[0])][:20]
    if not rows or not names[0] or UNNAMED_TIME in names or time_part(names[0]) or side(names[0]):
        return False
    if lacks_year(rows[0][0]):
        return True
    count = extent(names)
    rows = [row for row in rows if extent(row) > count]
    if 2 * len(rows) < min(len(below), 20) or not any(is_value(row[count]) for row in rows):
        return False
    # A decimal comma with no quotes round it also gives a cell too many.
    is_split = all(re.fullmatch(r"-?\d+,\d+", f"{r[count - 1]},{r[count]}") for r in rows)
    return len(names) > count or not is_split


def _with_unit(name: str, unit: str) -> str:
    is_new = name and unit not in ("", "-") and not name.endswith((")", "]"))
    return f"{name} [{unit}]" if is_new else name


def _is_units(head: Sequence[Row], index: int) -> bool:
    """Whether a row gives the units of the numbers below it, with a dash for none."""
    row = head[index] if index < len(head) else ()
    if not is_filled(row) or any(is_value(cell) for cell in row):
        return False
    texts = {column: row[column].strip() for column in used_columns(row)}
    if set(texts.values()) == {"-"}:
        return len(row) > 1
    texts = {column: text for column, text in texts.items() if not is_missing(text)}
    units = {
        column
        for column, text in texts.items()
        if text[0] in "([" or _PRICE.fullmatch(text) or is_known_unit(text)
    }
    below = _next_row(head, index)
    is_over_values = any(is_value(below[column]) for column in units if column < len(below))
    return is_over_values and 2 * len(units) >= len(texts)


def _next_row(head: Sequence[Row], index: int) -> Row:
    return next(filter(is_filled, head[index + 1 :]), ())


def _body_columns(head: Sequence[Row], filled: list[int]) -> set[int]:
    """The columns that the data use, judged by rows that are well clear of any title."""
    return set().union(*(used_columns(head[index]) for index in filled[len(filled) // 2 :][-10:]))


def _header_row(head: Sequence[Row], filled: list[int]) -> int | None:
    """The fullest row of names above the first row of data."""
    used = _body_columns(head, filled)
    best, most = None, 0
    for index in filled:
        row = head[index]
        present = used_columns(row)
        # The row must span the table, though an index column has no name.
        if 2 * len(present & used) <= len(used - ({0} - present)):
            continue
        if not any(is_value(row[column]) for column in present):
            count = len({cell for cell in row if is_name(cell)})
            if count > most or (
                best is not None and count == most and _takes_over(head, best, index)
            ):
                best, most = index, count
        elif not _is_detail(head, filled, index, used):
            return index if best is None and _names_columns(head, filled, index) else best
    return best


def _takes_over(head: Sequence[Row], earlier: int, index: int) -> bool:
    """Whether a row of names makes an equally full one above it a title or a row of groups."""
    below = _next_row(head, index)
    values = [is_value(below[column]) for column in used_columns(below)]
    if head[index] == head[earlier] or not any(values):
        return False
    if not is_filled(head[index - 1]):
        return True
    return len(values) > 1 and all(values) and not _is_units(head, index)


def _is_detail(head: Sequence[Row], filled: list[int], index: int, used: set[int]) -> bool:
    """Whether this row is among details such as "Rows, 96", which a full header follows."""
    is_narrower = True
    for later in (each for each in filled[:20] if each >= index):
        row = head[later]
        present = used_columns(row)
        if used <= present and all(is_name(row[column]) for column in used):
            is_set_apart = is_narrower or not is_filled(head[later - 1])
            return is_set_apart and any(map(is_value, _next_row(head, later)))
        if not is_name(row[min(present)]) or len(present) == len(used) > 2:
            return False
        is_narrower &= len(row) < len(used)
    return False


def _names_columns(head: Sequence[Row], filled: list[int], index: int) -> bool:
    """Whether a row with numbers in it is a header, such as "hour, 2023, 2024"."""
    below = [head[later] for later in filled if later > index][:10]
    return bool(below) and any(
        is_name(cell) and all(column < len(row) and is_value(row[column]) for row in below)
        for column, cell in enumerate(head[index])
    )


def _first_data_row(head: Sequence[Row], filled: list[int]) -> int:
    """With no header, only lone pieces of text above a wider table are titles."""
    is_narrow = len(_body_columns(head, filled)) < 2
    for index in filled:
        used = used_columns(head[index])
        if is_narrow or len(used) > 1 or is_value(head[index][min(used)]):
            return index
    return filled[0]
