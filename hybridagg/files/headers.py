"""Finding a table's column names and units among the rows at the top of a file."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, TypeAlias

from hybridagg.errors import InputError
from hybridagg.files.numerals import is_missing, read_numeral
from hybridagg.files.quantities import is_known_unit
from hybridagg.files.stamps import read_stamp

HEAD_ROWS = 100
"""The header is looked for among this many rows."""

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
    if _is_units(head, found + 1):
        units = (cell.strip(" ()[]") for cell in head[found + 1])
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
    units = {column for column, text in texts.items() if text[0] in "([" or is_known_unit(text)}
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
    if head[index] == head[earlier] or not any(values) or _is_units(head, index):
        return False
    return not is_filled(head[index - 1]) or (len(values) > 1 and all(values))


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
