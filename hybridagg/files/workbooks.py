"""Excel workbooks, through openpyxl."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from hybridagg.errors import InputError, suggest
from hybridagg.files.extras import require
from hybridagg.files.headers import HEAD_ROWS, Row, find_header, is_filled, is_value
from hybridagg.files.layout import Grid, check_size, lay_out
from hybridagg.files.table_options import TableOptions

MAX_UNPACKED_BYTES = 500_000_000
MAX_SHEET_ROWS = 1_048_576

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)["']""")
# In a number format: quoted text, colours and locales, and escaped, padding or filling characters.
_LITERAL = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')


def read_workbook(path: Path, options: TableOptions) -> Grid:
    openpyxl = require("openpyxl", "reading an Excel workbook")
    try:
        # openpyxl warns of styles and extensions, which hold no data.
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            if (
                sum(part.file_size for part in zipfile.ZipFile(stream).infolist())
                > MAX_UNPACKED_BYTES
            ):
                cause = f"the workbook unpacks to more than {MAX_UNPACKED_BYTES // 10**6} MB"
                raise InputError(cause, "Save the sheet as CSV")
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheet = _choose_sheet(book.worksheets, options.sheet)
            rows, merged = list(_rows(sheet)), _merged_ranges(sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in the zip and XML readers.
        cause = "the file is not a readable .xlsx workbook"
        raise InputError(
            cause, "Save it again as .xlsx or CSV, or unpack it if it is a zip"
        ) from error
    if merged:
        _spread(rows, merged, find_header(rows[:HEAD_ROWS], options.header)[1])
    return lay_out(rows, range(1, len(rows) + 1), options, str(path), "row")


def _choose_sheet(sheets: list[Any], wanted: str | int | None) -> Any:
    """The sheet asked for, or else the only visible one that holds data."""
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        for number, sheet in enumerate(sheets, 1):
            if wanted == number or str(wanted).strip().lower() == sheet.title.strip().lower():
                return sheet
        raise InputError(f"there is no sheet '{wanted}'", suggest(str(wanted), titles))
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    counts = [sum(any(map(is_value, row)) for row in islice(_rows(s), HEAD_ROWS)) for s in visible]
    holding = [s for s, count in zip(visible, counts, strict=True) if count >= min(max(counts), 2)]
    if len(holding) > 1 and max(counts):
        names = ", ".join(f"'{sheet.title}'" for sheet in holding)
        raise InputError(f"several sheets hold data: {names}", "Name one with the key `sheet`")
    return holding[0]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size.
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        check_size(cells, 1)
        if number > MAX_SHEET_ROWS:
            raise InputError(f"the sheet has more than {MAX_SHEET_ROWS:,} rows", "Save it as CSV")
        yield tuple(map(_content, row)) or ("",)


def _content(cell: Any) -> Any:
    value = cell.value
    if value is None:
        return ""
    # A cell that shows 45% holds 0.45, which a header's "(%)" would divide again.
    if cell.data_type == "n" and "%" in _codes(cell.number_format):
        return f"{100 * value:.14e}%"
    # A time from 24:00 on comes as one of the first days of the workbook's calendar.
    if isinstance(value, datetime) and not re.search("[dy]", _codes(cell.number_format)):
        from openpyxl.utils.datetime import to_excel

        days = to_excel(value, cell.parent.parent.epoch)
        return timedelta(seconds=round(86400 * days, 3)) if days < 366 else value
    return value


@lru_cache(maxsize=256)
def _codes(number_format: str) -> str:
    return _LITERAL.sub("", number_format).lower()


def _merged_ranges(sheet: Any) -> list[tuple[int, int, int, int]]:
    """Left, top, right and bottom, from 1. openpyxl keeps them only if it loads the whole book."""
    from openpyxl.utils import range_boundaries

    found, text = set[bytes](), b""
    with sheet._get_source() as source:
        while block := source.read(1 << 20):
            text = text[-100:] + block
            found.update(_MERGED.findall(text) if b"mergeCell" in text else ())
    return [range_boundaries(each.decode()) for each in sorted(found)]


def _spread(rows: list[Row], merged: list[tuple[int, int, int, int]], first: int) -> None:
    """Gives each row of data the value of a merged cell that reaches into it."""
    cells = 0
    for left, top, right, bottom in merged:
        if not (first < top <= len(rows) and left <= len(rows[top - 1])):
            continue
        value = rows[top - 1][left - 1]
        right = right if is_value(value) else left  # Text across the columns is a note.
        for index in range(top - 1, min(bottom, len(rows))):
            check_size(cells := cells + max(right, len(rows[index])), 1)
            if is_filled(rows[index]):
                row = [*rows[index], *[""] * (right - len(rows[index]))]
                row[left - 1 : right] = [value] * (right - left + 1)
                rows[index] = tuple(row)
