"""The one table reader: named columns of numbers and times, from whatever a user brings."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, SupportsInt

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, suggest, warn
from hybridagg.files.dates import Timestamps
from hybridagg.files.delimited import HEAD_BYTES, read_delimited
from hybridagg.files.frames import read_frame, read_parquet
from hybridagg.files.layout import Grid
from hybridagg.files.numerals import (
    AmbiguousCellError,
    CellError,
    first_present,
    is_bare_number,
    read_numbers,
    shown_marks,
    unit_in_cells,
)
from hybridagg.files.stamps import EPOCH, read_serials, read_stamp, read_stamps
from hybridagg.files.table_options import TableOptions
from hybridagg.files.text import read_opening
from hybridagg.files.workbooks import read_workbook

__all__ = ["Table", "TableOptions", "read_table"]

_HEADER = re.compile(r"(.+?) ?(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_MAX_HEADER_LENGTH = 200
_DATE_PATTERN = re.compile(r"([dmy])\1*\W([dmy])\2*\W([dmy])", re.IGNORECASE)
_SAMPLE_CELLS = 5000
_DETECT = TableOptions()


def read_table(source: Any, options: TableOptions = _DETECT) -> "Table":
    """A CSV, TSV, xlsx or Parquet file, a pandas DataFrame, or a mapping of names to arrays."""
    if not isinstance(source, str | PathLike):
        return Table(read_frame(source), "the table", options)
    path = Path(source)
    opening = read_opening(path, HEAD_BYTES)
    try:
        if opening.startswith(b"PK\x03\x04"):
            grid = read_workbook(path, options)
        elif opening.startswith(b"PAR1\x15"):
            grid = read_parquet(path)
        elif opening.startswith(b"\xd0\xcf\x11\xe0"):
            cause = "this is an old .xls workbook, or one with a password"
            raise InputError(cause, "Save it as .xlsx or CSV, with no password")
        else:
            grid = read_delimited(path, opening, options)
    except InputError as error:
        raise error.at(str(path)) from error.__cause__
    return Table(grid, str(path), options)


class Table:
    """Columns that convert when they are asked for, so that unused text does no harm."""

    def __init__(self, grid: Grid, file: str, options: TableOptions) -> None:
        self.file = file
        self.rows = len(grid.columns[0]) if grid.columns else 0
        if not self.rows:
            raise InputError("the table has no rows of data", "Check that it was saved whole", file)
        self._grid, self._options = grid, options
        self._parts = [_split_header(header) for header in grid.headers]
        uses = Counter(_key(name) for name, _ in self._parts)
        self.columns = tuple(
            name if uses[_key(name)] == 1 else header
            for (name, _), header in zip(self._parts, grid.headers, strict=True)
        )
        """Names without their unit, unless only the unit tells two apart."""
        self._numbers: dict[int, Floats] = {}

    def find(self, name: str) -> str | None:
        """The column of this name, whatever its case, spaces, underscores, hyphens and unit."""
        index = self._find(name)
        return None if index is None else self.columns[index]

    def column(self, name: str) -> str:
        """As `find`, for a column that must be there."""
        return self.columns[self._index(name)]

    def unit(self, column: str) -> str | None:
        """The unit in the header, or else the one typed beside the numbers."""
        index = self._index(column)
        cells = self._grid.columns[index]
        typed = not self._parts[index][1] and not isinstance(cells, np.ndarray)
        return unit_in_cells(cells) if typed else self._parts[index][1]

    def place(self, row: SupportsInt) -> str:
        """Where a row, counted from 0, stands in the file."""
        return self._grid.place(int(row))

    def numbers(self, column: str) -> Floats:
        """A read-only array in the column's own unit, with nan for what is missing."""
        index = self._index(column)
        with self._located(index):
            return self._read_numbers(index)

    def is_numeric(self, column: str) -> bool:
        """Whether every cell is a number or missing."""
        try:
            self._read_numbers(self._index(column))
        except CellError as error:
            return isinstance(error, AmbiguousCellError)
        return True

    def times(self, column: str) -> Timestamps:
        """Calendar times. Columns named Date and Time are joined, whichever is asked for."""
        index = self._index(column)
        stamps = self._read_times(index)
        is_days = stamps.dated and _key(self._parts[index][0]) == "date"
        other = self._find("time" if is_days else "date") if is_days or not stamps.dated else None
        if other is None or other == index or (is_days and not self._holds_times_of_day(other)):
            return stamps
        days, hours = (stamps, self._read_times(other))[:: 1 if is_days else -1]
        if not days.dated:
            return stamps
        clock = days.clock.astype("datetime64[D]") + (hours.clock - EPOCH)
        return replace(hours, clock=clock, dated=True)

    def _find(self, name: str) -> int | None:
        matches = [index for index, column in enumerate(self.columns) if column == name]
        if not matches:
            matches = self._spellings.get(_key(name), [])
        if len(matches) > 1:
            both = " and ".join(f"'{self._grid.headers[index]}'" for index in matches[:2])
            fix = "Rename one of them, or give the whole header if they differ"
            raise InputError(f"'{name}' matches the columns {both}", fix, self.file)
        return matches[0] if matches else None

    def _index(self, name: str) -> int:
        if (index := self._find(name)) is None:
            fix = suggest(name, self.columns[:100])
            if self.columns[0] == "1" and self.columns[-1].isdigit():
                fix = "No header was found, so give the column's number, or set `header`"
            raise InputError(f"there is no column '{name}'", fix, self.file)
        return index

    @cached_property
    def _spellings(self) -> dict[str, list[int]]:
        spellings: dict[str, list[int]] = {}
        for index, header in enumerate(self._grid.headers):
            for key in {_key(header), _key(self._parts[index][0])}:
                spellings.setdefault(key, []).append(index)
        return spellings

    @contextmanager
    def _located(self, index: int) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            place = f"{self.place(error.row)}, column '{self.columns[index]}'"
            raise InputError(error.cause, error.fix, self.file, place) from None

    def _read_numbers(self, index: int) -> Floats:
        if index not in self._numbers:
            cells = self._grid.columns[index]
            if not isinstance(cells, np.ndarray):
                mark, unit = self._options.decimal_mark, self._parts[index][1]
                cells = read_numbers(cells, mark, self._usual_mark, unit)
            elif cells.dtype.kind == "M":
                raise CellError(0, "the column holds dates, not numbers", "Name another column")
            cells.flags.writeable = False
            self._numbers[index] = cells
            if _ends_in_total(cells):
                warn(
                    f"{self.file}: {self.place(self.rows - 1)}: '{self.columns[index]}' is the sum "
                    "of the rows above. It was read as data; remove the row if it is a total."
                )
        return self._numbers[index]

    def _usual_mark(self, doubtful: str) -> str | None:
        """The decimal mark of a cell such as 1,234, by what the other columns show."""
        if self._options.thousands is not None:  # It is neither a point nor a comma.
            return "," if "," in doubtful else "."
        if len(self._shown_marks) == 1:
            return next(iter(self._shown_marks))
        return "." if self._grid.point_is_usual and "." in doubtful else None

    @cached_property
    def _shown_marks(self) -> set[str]:
        rows = 1 + _SAMPLE_CELLS // len(self.columns)
        texts = (cells for cells in self._grid.columns if not isinstance(cells, np.ndarray))
        return shown_marks(cell for cells in texts for cell in cells[:rows])

    def _holds_times_of_day(self, index: int) -> bool:
        stamp = read_stamp(first_present(self._grid.columns[index]))
        return stamp is not None and stamp.day is None

    def _read_times(self, index: int) -> Timestamps:
        cells, header = self._grid.columns[index], self._grid.headers[index]
        with self._located(index):
            if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
                clock, offset, dated = cells, None, True
            elif isinstance(cells, np.ndarray) or is_bare_number(first_present(cells)):
                clock, offset, dated = read_serials(self._read_numbers(index))
            else:
                order = self._options.date_order or _order_in(header)
                clock, offset, dated = read_stamps(cells, order)
        if offset is None and re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+])", header.lower()):
            offset = np.zeros(self.rows)
        return Timestamps(clock, offset, dated, self.file, self.place)


def _split_header(header: str) -> tuple[str, str | None]:
    """The name and the unit in "Dry-bulb (C)" or "floor_area [m2]"."""
    plain = header.translate(str.maketrans("（）［］", "()[]"))
    if len(plain) > _MAX_HEADER_LENGTH or not (match := _HEADER.fullmatch(plain)):
        return header, None
    unit = (match[2] or match[3] or "").strip()
    return match[1], None if unit in ("", "-") else unit


def _key(name: str) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name).casefold())


def _order_in(header: str) -> str | None:
    """The order in a header such as "Date (MM/DD/YYYY)"."""
    match = _DATE_PATTERN.search(header[:_MAX_HEADER_LENGTH])
    order = "".join(match.groups()).lower() if match else None
    return order if order in ("dmy", "mdy", "ymd") else None


def _ends_in_total(values: Floats) -> bool:
    if len(values) < 5 or not 2 * abs(values[-2]) < values[-1] < np.inf:
        return False
    with np.errstate(all="ignore"):
        is_sum = abs(np.nansum(values[:-1]) / values[-1] - 1) < 1e-6
    return bool(is_sum and values[-1] > 2 * np.nanmax(values[:-1]))
