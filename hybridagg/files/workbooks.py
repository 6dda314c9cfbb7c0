"""Excel workbooks, through openpyxl."""

import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from hybridagg.errors import InputError, suggest
from hybridagg.files.extras import require
from hybridagg.files.headers import HEAD_ROWS, Row, is_value
from hybridagg.files.layout import Grid, check_size, lay_out
from hybridagg.files.table_options import TableOptions

MAX_UNPACKED_BYTES = 500_000_000
MAX_SHEET_ROWS = 1_048_576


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
            rows = list(_rows(_choose_sheet(book.worksheets, options.sheet)))
    except InputError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in the zip and XML readers.
        cause = "the file is not a readable .xlsx workbook"
        raise InputError(
            cause, "Save it again as .xlsx or CSV, or unpack it if it is a zip"
        ) from error
    return lay_out(rows, range(1, len(rows) + 1), options.header, str(path), "row")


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
    if cell.value is None:
        return ""
    # A cell that shows 45% holds 0.45, which a header's "(%)" would divide again.
    if (
        cell.data_type == "n"
        and cell.number_format.endswith("%")
        and "\\" not in cell.number_format
    ):
        return f"{100 * cell.value:.14e}%"
    return cell.value
