"""The one table reader: named columns of numbers and times, from whatever a user brings."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import tzinfo
from functools import cached_property
from itertools import filterfalse, islice
from os import PathLike
from pathlib import Path
from typing import Any, SupportsInt

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError, suggest, warn
from hybridagg.files.dates import Timestamps
from hybridagg.files.delimited import HEAD_BYTES, read_delimited
from hybridagg.files.frames import read_frame, read_parquet
from hybridagg.files.header_words import name_key, order_in, split_header
from hybridagg.files.headers import is_name, is_stamp, is_value, read_facts
from hybridagg.files.layout import Cells, Grid
from hybridagg.files.numerals import (
    AmbiguousCellError,
    CellError,
    first_present,
    is_bare_number,
    lacks_number,
    read_numbers,
    shown_marks,
    unit_in_cells,
)
from hybridagg.files.records import is_json, read_json
from hybridagg.files.row_times import read_times
from hybridagg.files.selection import as_text, blanked, pick_rows, with_rows
from hybridagg.files.stamp_forms import read_stamp
from hybridagg.files.stamps import EPOCH, HOUR, TYPICAL_YEAR, Times, read_serials, read_stamps
from hybridagg.files.summaries import (
    LABEL_COLUMNS,
    are_summaries,
    marked_rows,
    may_summarise,
    unmarked_summaries,
)
from hybridagg.files.table_options import TableOptions, listed
from hybridagg.files.text import read_opening
from hybridagg.files.time_columns import joined
from hybridagg.files.workbooks import read_workbook

__all__ = ["Table", "TableOptions", "read_table"]

_SAMPLE_CELLS = 5000
_DETECT = TableOptions()


def read_table(
    source: Any,
    options: TableOptions = _DETECT,
    *,
    zone: tzinfo | None = None,
    year: int | None = None,
) -> "Table":
    """A CSV, TSV, JSON, xlsx or Parquet file, a DataFrame, or a mapping of names to arrays.

    `zone` and `year` are the scenario's. They settle abbreviations, and dates with no year.
    """
    if not isinstance(source, str | PathLike):
        return Table(read_frame(source), "the table", options, zone, year)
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
        elif is_json(opening):
            grid = read_json(path, options)
        else:
            grid = read_delimited(path, opening, options)
    except InputError as error:
        raise error.at(str(path)) from error.__cause__
    return Table(grid, str(path), options, zone, year)


class Table:
    """Columns that convert when they are asked for, so that unused text does no harm."""

    def __init__(
        self, grid: Grid, file: str, options: TableOptions, zone: tzinfo | None, year: int | None
    ) -> None:
        self.file, self.options, self.scenario_zone = file, options, zone
        if not (grid.rows and grid.headers):
            raise InputError("the table has no rows of data", "Check that it was saved whole", file)
        self._grid, self._year = grid, year or TYPICAL_YEAR
        self.blank_row = grid.blank_row
        self._parts = [split_header(header) for header in grid.headers]
        uses = Counter(name_key(name) for name, _ in self._parts)
        self.columns = tuple(
            name if uses[name_key(name)] == 1 else header
            for (name, _), header in zip(self._parts, grid.headers, strict=True)
        )
        """Names without their unit, unless only the unit tells two apart."""
        for name, wanted in (options.where or {}).items():
            index = self._index(str(name))
            with self._located(index):
                self._grid = pick_rows(self._grid, index, listed(wanted))
        self._use(self._grid)
        if options.totals is not False:
            self._leave_out_summaries()

    def _use(self, grid: Grid) -> None:
        self._grid, self.rows = grid, grid.rows
        self._read: dict[int, Cells] = {}
        self._numbers: dict[int, Floats] = {}
        self._times: dict[int, Timestamps] = {}

    def _leave_out_summaries(self) -> None:
        """Those that a label or an empty cell marks, and with `totals` those at either end too."""
        # The columns of a Parquet file are not read unless they are needed.
        for index in range(0 if self._grid.top else min(len(self.columns), LABEL_COLUMNS)):
            for rows, has_label in marked_rows(self._grid.column(index)):
                if self._are_summaries(rows, has_label):
                    more = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
                    warn(
                        f"{self.file}: {self.place(rows[0])}{more}: left out as a total or a "
                        "mean. If it is data, set totals = false."
                    )
                    self._leave_out(rows)
                    break
        if self.options.totals:
            found = (unmarked_summaries([column]) for column in self._numeric_columns([]))
            self._leave_out(max(found, key=len, default=[]))

    def _leave_out(self, rows: Integers | list[int]) -> None:
        self._use(with_rows(self._grid, np.delete(np.arange(self.rows), rows)))

    def _are_summaries(self, rows: Integers, has_label: bool) -> bool:
        cells = list(map(self._cells, range(len(self.columns))))
        if not all(may_summarise([column[row] for column in cells], has_label) for row in rows):
            return False
        columns = list(self._numeric_columns(rows))
        return bool(columns) and are_summaries(columns, rows, has_label)

    def _numeric_columns(self, labelled: Integers | list[int]) -> Iterator[Floats]:
        """Each column of numbers. In the `labelled` rows, other text is taken as missing."""
        for index in range(len(self.columns)):
            if not isinstance(cells := self._cells(index), np.ndarray):
                cells = list(cells)
                for row in labelled:
                    cells[row] = "" if is_name(cells[row]) else cells[row]
            with suppress(CellError):
                yield self._as_numbers(index, cells)

    def refuse_summaries(self, columns: Collection[str], times: Collection[str] = ()) -> None:
        """Refuse a first or last row that may be the total or the mean of the used `columns`."""
        if self.options.totals is not None:
            return
        numbers = [self.numbers(column) for column in columns if self.is_numeric(column)]
        dated = np.full(self.rows, np.nan)  # A row with a date of its own is not a mean.
        plain = [self.numbers(column) if self.is_numeric(column) else dated for column in times]
        if len(rows := unmarked_summaries(numbers, plain)):
            raise InputError(
                "the numbers here are the sum or the mean of the other rows",
                "Delete them, or add totals = true beside `file` to leave them out, or "
                "totals = false if they are data",
                self.file,
                " to ".join(dict.fromkeys(map(self.place, rows[[0, -1]]))),
            )

    def find(self, name: str) -> str | None:
        """The column of this name, whatever its case, spaces, underscores, hyphens and unit."""
        index = self._find(name)
        return None if index is None else self.columns[index]

    def column(self, name: str) -> str:
        """As `find`, for a column that must be there."""
        return self.columns[self._index(name)]

    def header(self, column: str) -> str:
        """The name as the file has it, with its unit."""
        return self._grid.headers[self._index(column)]

    @cached_property
    def notes(self) -> list[str]:
        """The lines above the header."""
        return [" ".join(map(str, row)).strip()[:300] for row in self._grid.above]

    @cached_property
    def facts(self) -> dict[str, str]:
        """What those lines state, under keys in lower case and with no underscores."""
        return read_facts(self._grid.above)

    def first(self, column: str) -> object:
        """The first cell that is not missing, or None."""
        cells = self._top(self._index(column))
        if isinstance(cells, np.ndarray):
            return next(iter(cells[cells == cells] if cells[0] != cells[0] else cells), None)
        return first_present(cells)

    def texts(self, column: str) -> list[str]:
        """The cells as labels."""
        return list(map(as_text, self._cells(self._index(column))))

    def unit(self, column: str) -> str | None:
        """The unit in the header, or else the one typed beside the numbers."""
        index = self._index(column)
        cells = self._top(index)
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

    def has_numbers(self, column: str) -> bool:
        """Whether over a quarter of the first filled cells are numbers, with or without a unit."""
        cells = self._top(self._index(column))
        if isinstance(cells, np.ndarray):
            return cells.dtype.kind == "f" and not np.isnan(cells).all()
        some = list(islice(filterfalse(lacks_number, cells), 100))
        return 4 * sum(is_value(cell) and not is_stamp(cell) for cell in some) > len(some)

    def times(self, column: str | Sequence[str]) -> Timestamps:
        """Calendar times: from this column and those that complete it, or from a list of them."""
        is_one = isinstance(column, str)
        return read_times(self, joined(self, self.column(str(column))) if is_one else column)

    def cell_times(self, column: str) -> Timestamps:
        """The times as this column's own cells give them."""
        index = self._index(column)
        if index not in self._times:
            cells = self._cells(index)
            with self._located(index):
                if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
                    found = Times(cells)
                elif isinstance(cells, np.ndarray) or is_bare_number(first_present(cells)):
                    found = read_serials(self._read_numbers(index))
                else:
                    order = self.options.date_order or order_in(self._grid.headers[index])
                    zone = self.options.zone or self.scenario_zone
                    found = read_stamps(cells, order, zone, self._year)
            self._times[index] = Timestamps(file=self.file, place=self.place, **found._asdict())
        return self._times[index]

    def durations(self, column: str) -> Floats | None:
        """In hours, if the cells are written as h:mm:ss, or as mm:ss under such a header."""
        stamp = read_stamp(first := self.first(column))
        if stamp is None or stamp.day is not None or is_bare_number(first):
            return None
        hours: Floats = (self.cell_times(column).clock - EPOCH) / HOUR
        if re.search(r"(?<!h[:_])(?<!m)mm?[:_]ss", self.header(column).lower()):
            return hours / np.where([text.count(":") == 1 for text in self.texts(column)], 60, 1)
        return hours

    def _find(self, name: str) -> int | None:
        matches = [index for index, column in enumerate(self.columns) if column == name]
        if not matches:
            matches = self._spellings.get(name_key(name), [])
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
            for key in {name_key(header), name_key(self._parts[index][0])}:
                spellings.setdefault(key, []).append(index)
        return spellings

    @contextmanager
    def _located(self, index: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise error.at(self.file) from error.__cause__
        except CellError as error:
            place = f"{self.place(error.row)}, column '{self.columns[index]}'"
            raise InputError(error.cause, error.fix, self.file, place) from None

    def _cells(self, index: int) -> Cells:
        if index not in self._read:
            with self._located(index):
                cells = self._grid.column(index)
            codes = self.options.missing
            self._read[index] = cells if codes is None else blanked(cells, listed(codes))
        return self._read[index]

    def _top(self, index: int) -> Cells:
        is_unread = index not in self._read
        return self._grid.top(index) if self._grid.top and is_unread else self._cells(index)

    def _read_numbers(self, index: int) -> Floats:
        if index not in self._numbers:
            self._numbers[index] = self._as_numbers(index, self._cells(index))
            self._numbers[index].flags.writeable = False
        return self._numbers[index]

    def _as_numbers(self, index: int, cells: Cells) -> Floats:
        if not isinstance(cells, np.ndarray):
            mark, unit = self.options.decimal_mark, self._parts[index][1]
            return read_numbers(cells, mark, self._usual_mark, unit)
        if cells.dtype.kind == "M":
            raise CellError(0, "the column holds dates, not numbers", "Name another column")
        return cells

    def _usual_mark(self, doubtful: str) -> str | None:
        """The decimal mark of a cell such as 1,234, by what the other columns show."""
        if self.options.thousands is not None:  # It is neither a point nor a comma.
            return "," if "," in doubtful else "."
        if len(self._shown_marks) == 1:
            return next(iter(self._shown_marks))
        return "." if self._grid.point_is_usual and "." in doubtful else None

    @cached_property
    def _shown_marks(self) -> set[str]:
        rows = 1 + _SAMPLE_CELLS // len(self.columns)
        tops = map(self._top, range(len(self.columns)))
        texts = (cells for cells in tops if not isinstance(cells, np.ndarray))
        return shown_marks(cell for cells in texts for cell in cells[:rows])
