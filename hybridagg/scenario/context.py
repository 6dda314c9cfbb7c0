"""What the parts of one scenario share while they are read: its calendar and its tables."""

import math
import re
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timezone, tzinfo
from functools import partial
from pathlib import Path

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, warn
from hybridagg.files.dates import (
    Timestamps,
    clock_hours,
    hours_since,
    on_day,
    parse_start_time,
    with_offsets,
)
from hybridagg.files.documents import Section
from hybridagg.files.header_words import ends_interval, header_words
from hybridagg.files.quantities import convert, is_known_unit, to_hours
from hybridagg.files.table_options import TABLE_KEYS, table_options
from hybridagg.files.tables import Table, read_table
from hybridagg.files.time_columns import role, time_unit_of
from hybridagg.files.zones import ONE_HOUR, utc_offset
from hybridagg.scenario.caching import once
from hybridagg.scenario.signals import INSTANT

MOST_KNOTS = 10_000_000
"""Of one input or command, with its repeats."""
MOST_REPEATS = 1_000_000
FILE_KEYS = ("file", *TABLE_KEYS)
_TIME_UNITS = {1: "s", 60: "min", 3600: "h", 86400: "d", 604800: "week"}
_YEAR = 8784.0
_MOST_SERIAL_DAYS = 3660
_DATE = re.compile(r"\s*\d{1,4}([-/.])\d{1,2}\1\d")


@dataclass
class Context:
    duration: float
    hours_per_unit: float
    """What a bare number means as a time."""
    folder: Path
    start: datetime | None = None
    zone: tzinfo | None = None
    may_set_start: bool = False
    """Whether the first dated table may still set `start`: nothing has relied on it yet."""
    begin: float = 0.0
    """The time from which signals are read. It is negative for the history before the start."""
    _tables: dict[str, Table] = field(default_factory=dict)
    _stamps: dict[object, Timestamps | None] = field(default_factory=dict)
    _file_offsets: set[float] = field(default_factory=set)
    _serial: dict[Table, Timestamps] = field(default_factory=dict)

    def table(self, section: Section) -> Table:
        """The section's `file`: a path, or a table that was given in Python."""
        source = section.require("file")
        if isinstance(source, str | Path):
            source = self.folder / source
        with section.at("file"):
            options = table_options(section.data)
            key = f"{source if isinstance(source, Path) else id(source)} {vars(options)}"
            if key not in self._tables:
                zone, year = (
                    (self.start.tzinfo, self.start.year) if self.start else (self.zone, None)
                )
                read = partial(once, read_table) if isinstance(source, Path) else read_table
                self._tables[key] = read(source, options, zone=zone, year=year)
        return self._tables[key]

    @property
    def time_unit(self) -> str | None:
        return _TIME_UNITS.get(round(3600 * self.hours_per_unit))

    @property
    def start_clock(self) -> float:
        """The time of day at the start, in hours; midnight for a run with no calendar."""
        self.may_set_start = False
        return _time_of_day(self.start.time()) if self.start else 0.0

    def instant(self, value: object, repeating: bool = False) -> float:
        """Hours from the start to a timestamp, a clock time on the first day, or a plain time.

        With `repeating`, a clock time is left in hours on the wall clock, as `repeated` needs.
        """
        if isinstance(value, date) or (isinstance(value, str) and _DATE.match(value)):
            if self.start is None:
                raise _needs_start(str(value))
            stamp = parse_start_time(value, None)
            if stamp.tzinfo is None:
                return self.from_wall(
                    (stamp - self.start.replace(tzinfo=None)) / ONE_HOUR, repeating
                )
            if self.start.tzinfo is None:
                fix = "Give the scenario a `time_zone`, or leave the offset out"
                raise InputError(f"'{value}' has an offset from UTC, but start_time has none", fix)
            return (stamp.timestamp() - self.start.timestamp()) / 3600
        hours = (
            _time_of_day(value) if isinstance(value, time) else to_hours(value, self.hours_per_unit)
        )
        if not abs(hours) < 1e7:
            raise InputError(f"the time {hours:g} h is out of range", "Give a time near the run")
        if isinstance(value, time) or (isinstance(value, str) and ":" in value):
            return self.from_wall(hours - self.start_clock, repeating)
        return hours

    def instants(
        self, stamps: Timestamps, repeating: bool = False, from_midnight: bool = False
    ) -> Floats:
        """In hours from the start; nan where a stamp is missing.

        A scenario with no start takes the earliest date here, or the midnight before it.
        """
        if stamps.dated and self.start is None:
            if not self.may_set_start:
                raise _needs_start(stamps.file)
            self.start = self._earliest(stamps, from_midnight)
        if repeating or self.start is None:
            return self.on_the_clock(stamps)
        return hours_since(stamps, self.start)

    def timestamps(
        self, table: Table, columns: tuple[str, ...], unit: str | None = None
    ) -> Timestamps | None:
        """The calendar times in these columns, or None for plain numbers since the start."""
        if (key := (table, columns, unit)) not in self._stamps:
            stamps = self._stamps[key] = self._read_stamps(table, columns, unit)
            if stamps and stamps.zone and self.start and not self.start.tzinfo:
                self._take_as_written(table, stamps.zone)
        return self._stamps[key]

    def _read_stamps(
        self, table: Table, columns: tuple[str, ...], unit: str | None
    ) -> Timestamps | None:
        column, words = columns[0], header_words(table.header(columns[0]))
        is_numbered = "beginning" in words or ends_interval(column, surely=True)
        if len(columns) > 1 or (is_numbered and role(table, column) in ("hour", "clock")):
            return table.times(columns)
        if not table.is_numeric(column):
            return None if {"elapsed", "duration"} & set(words) else table.times(columns)
        if (stamps := _serial_dates(table, column)) is None:
            return None
        # Dates in digits and Unix times are told by their size, whatever unit they are given.
        is_large = np.nanmin(numbers := table.numbers(column)) > 1e7
        if unit or is_known_unit(time_unit_of(table, column) or "none"):
            if not is_large or np.nanmin(self.plain_times(table, column, unit)) <= self.duration:
                return None
        elif not is_large:
            fix = "If they are times since the start, give their `time_unit`"
            # Seconds of the day look like dates, but would span many years.
            if np.ptp(numbers[~np.isnan(numbers)]) > _MOST_SERIAL_DAYS and "date" not in words:
                cause = f"the numbers in '{column}' may be a spreadsheet's dates, over many years"
                raise InputError(cause, f'{fix}; if not, put "date" in the header', table.file)
            warn(
                f"{table.file}: the numbers in '{column}' are read as a spreadsheet's dates. {fix}."
            )
        self._serial[table] = stamps
        return stamps

    def _take_as_written(self, table: Table, zone: tzinfo) -> None:
        """A start with no zone is on the file's clock, which is safe for one local clock only."""
        fix = "Set `time_zone` at the top of the scenario"
        if table.options.time_zone:
            raise InputError("the file has a time zone, but `start_time` has none", fix, table.file)
        assert self.start is not None
        self._file_offsets.add(utc_offset(self.start.replace(tzinfo=zone)))
        if len(self._file_offsets) > 1:
            cause = f"its times are in {zone}, another file's are not, and `start_time` has no zone"
            raise InputError(cause, fix, table.file)
        if zone == UTC:
            warn(f"{table.file}: the start is taken to be in {zone}, as its times are. {fix}.")

    def stamps(self, table: Table, columns: tuple[str, ...]) -> Timestamps | None:
        """The timestamps in any columns. Numbers count only near those of the table's own time."""
        if len(columns) > 1 or (role(table, columns[0]) and not table.is_numeric(columns[0])):
            return table.times(columns)
        own = self._serial.get(table)
        if own is None or (stamps := _serial_dates(table, columns[0])) is None:
            return None
        apart = np.abs(stamps.clock - own.clock) / np.timedelta64(1, "h")
        return None if np.any(apart > _YEAR) else stamps

    def on_the_clock(self, stamps: Timestamps) -> Floats:
        """Hours on the wall clock from the start, or with no start from the first midnight."""
        zone = self.start.tzinfo if self.start else self.zone
        if zone and (stamps.zone or stamps.offset is not None):
            stamps = on_day(stamps, self.start) if self.start else stamps
            stamps = with_offsets(stamps) if stamps.dated else stamps
        hours = clock_hours(stamps, zone) - self.start_clock
        if self.start is None or not stamps.dated:
            return hours
        # `clock_hours` counts from the earliest day, which may be another in the file's own zone.
        row = int(np.nanargmin(hours))
        first = _moment(stamps, row)
        first = first.astimezone(zone) if first.tzinfo and zone else first
        return hours + 24.0 * (first.date() - self.start.date()).days

    def hours_between(self, stamps: Timestamps) -> Floats:
        """Elapsed hours from an origin that all columns share: the start, if there is one."""
        zone = self.zone or (None if stamps.offset is None else UTC)
        return hours_since(stamps, self.start or datetime(2000, 1, 1, tzinfo=zone))

    def _earliest(self, stamps: Timestamps, from_midnight: bool) -> datetime:
        first = _moment(stamps, int(np.nanargmin(self.hours_between(stamps))))
        if self.zone:
            first = first.astimezone(self.zone) if first.tzinfo else first.replace(tzinfo=self.zone)
        return _midnight(first) if from_midnight else first

    def plain_times(self, table: Table, column: str, unit: str | None) -> Floats:
        """A column of times since the start, in hours."""
        if (durations := table.durations(column)) is not None:
            return durations
        unit = unit or time_unit_of(table, column)
        numbers = table.numbers(column)
        hours = convert(numbers, unit, "h") if unit else numbers * self.hours_per_unit
        # Hours are often saved to a few decimals: 0.166667 means ten minutes.
        with np.errstate(invalid="ignore", over="ignore"):
            rounded = np.round(hours * 3600) / 3600
            return hours if np.any(np.abs(rounded - hours) > 1e-5) else rounded

    def repeated(self, times: Floats, period: float, rounds: range) -> Floats:
        """`times` in each of the rounds, as (rounds, times). Whole days follow the wall clock."""
        if len(rounds) > MOST_REPEATS or len(rounds) * len(times) > MOST_KNOTS:
            raise InputError(
                f"this passes the limit of {MOST_REPEATS:,} repeats or {MOST_KNOTS:,} times",
                "Give a longer period, or a shorter duration",
            )
        unrolled: Floats = np.add.outer(np.arange(rounds.start, rounds.stop) * period, times)
        return self.elapsed(unrolled) if period % 24 == 0 else unrolled

    def rounds(self, period: float, earliest: float = 0.0) -> int:
        """How many rounds reach into the run, if round 0 begins at `earliest`."""
        summer_time = 2 if period % 24 == 0 and self.start and self.start.tzinfo else 0
        reach = (self.duration + summer_time + INSTANT - float(earliest)) / period
        return math.floor(min(max(reach, -1), MOST_REPEATS)) + 1  # `repeated` refuses any more.

    def from_wall(self, hours: float, repeating: bool = False) -> float:
        return hours if repeating else float(self.elapsed(np.array([hours]))[0])

    def elapsed(self, wall: Floats) -> Floats:
        """The hours that pass while the wall clock moves on by `wall` from the start."""
        start = self.start
        if start is None or start.tzinfo is None:
            return wall
        # Clocks change on a quarter of an hour, so one look-up serves all the times within one.
        near = np.clip(np.nan_to_num(wall), -_YEAR, self.duration + _YEAR)
        near += self.start_clock + INSTANT
        quarters, which = np.unique(np.floor(4 * near), return_inverse=True)
        midnight = _midnight(start)
        offsets = np.array([utc_offset(midnight + q * ONE_HOUR / 4) for q in quarters.tolist()])
        gained: Floats = offsets[which].reshape(wall.shape) - utc_offset(start)
        return wall - gained


def _serial_dates(table: Table, column: str) -> Timestamps | None:
    """The dates in a column of numbers that could all be spreadsheet days, or all Unix seconds."""
    try:
        if np.isnan(table.numbers(column)).all():
            return None
        table.cell_times(column)
    except InputError:
        return None
    return table.times([column])


def _time_of_day(clock: time) -> float:
    return clock.hour + clock.minute / 60 + (clock.second + clock.microsecond / 1e6) / 3600


def _midnight(moment: datetime) -> datetime:
    return moment.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)


def _moment(stamps: Timestamps, row: int) -> datetime:
    moment: datetime = stamps.clock[row].item()
    if stamps.offset is None:
        return moment.replace(tzinfo=stamps.zone)
    return moment.replace(tzinfo=timezone(float(stamps.offset[row]) * ONE_HOUR))


def _needs_start(what: str) -> InputError:
    return InputError(
        f"{what} gives a date, but the scenario does not say when it starts",
        'Add a start at the top of the scenario, such as start_time = "2024-07-01 00:00"',
    )
