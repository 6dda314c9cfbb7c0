"""A column of dates or times, read in one way throughout."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.files.numerals import AmbiguousCellError, CellError, is_missing
from hybridagg.files.stamp_forms import Stamp, read_interval, read_stamp
from hybridagg.files.zones import abbreviated_offset

Clock = NDArray[np.datetime64]
HOUR = np.timedelta64(3_600_000_000, "us")
EPOCH = np.datetime64("1970-01-01", "us")
TYPICAL_YEAR = 2001
"""For dates with no year in a run with none. Neither it nor the next two are leap years."""

_PLAIN_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?")
_RELATIVE = re.compile(r"\+([0-9]{1,7}(?:\.[0-9]+)?) ?(s|m|min|h|d)")
_HOURS = {"s": 1 / 3600, "m": 1 / 60, "min": 1 / 60, "h": 1.0, "d": 24.0}
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2), "md": (0, 1, 2)}
_FIX = "Write it like 2024-07-31 18:30"


class Times(NamedTuple):
    """The fields of `Timestamps` that a column's cells give."""

    clock: Clock
    offset: Floats | None = None
    dated: bool = True
    day_hours: Floats | None = None
    later: Floats | None = None


def read_stamps(
    cells: Sequence[Any], order: str | None, zone: tzinfo | None = None, year: int = TYPICAL_YEAR
) -> Times:
    """`zone` settles abbreviations, and `year` completes dates that have none."""
    with suppress(TypeError, ValueError):
        if all(map(_PLAIN_ISO.fullmatch, cells)):
            return Times(np.array(cells, dtype="datetime64[us]"))
    rows = [row for row, cell in enumerate(cells) if not is_missing(cell)]
    try:
        stamps, later = _each_stamp([cells[row] for row in rows])
        offsets = _offsets(stamps, zone)
        dated = not stamps or stamps[0].day is not None
        hours = np.array([stamp.seconds for stamp in stamps]) / 3600
        within_day = as_timedelta(hours)
        found = _in_order(stamps, within_day, order, year) if dated else EPOCH + within_day
    except CellError as error:
        row = rows[error.row]
        raise type(error)(row, f"'{cells[row]!s:.60}' {error.cause}", error.fix) from None

    def spread(values: Any) -> Floats:
        column = np.full(len(cells), np.nan)
        column[rows] = values
        return column

    clock = np.full(len(cells), "NaT", dtype="datetime64[us]")
    clock[rows] = found
    return Times(
        clock,
        spread(offsets) if offsets else None,
        dated,
        spread(hours),
        spread(later) if any(later) else None,
    )


def _each_stamp(cells: list[Any]) -> tuple[list[Stamp], list[float]]:
    """A cell such as +1h repeats the last stamp, and has the hours since that beside it."""
    stamps: list[Stamp] = []
    later: list[float] = []
    for row, cell in enumerate(cells):
        if stamp := read_stamp(cell):
            later.append(0.0)
        elif stamps and (step := _RELATIVE.fullmatch(str(cell).strip().lower())):
            stamp = stamps[-1]
            later.append(later[-1] + float(step[1]) * _HOURS[step[2]])
        else:
            raise CellError(row, "is not a date or a time of day", _FIX)
        stamps.append(stamp)
        if (stamp.day is None) != (stamps[0].day is None):
            raise _unlike(row, "a date")
    if _has_ends_for_offsets(stamps):
        stamps = [read_interval(cell) or stamp for cell, stamp in zip(cells, stamps, strict=True)]
    if len({stamp.zone is None for stamp in stamps}) > 1 and all(map(read_interval, cells)):
        # Some markets name the zone only round a change of the clocks, which row order settles.
        stamps = [stamp._replace(zone=None) for stamp in stamps]
    return stamps, later


def _has_ends_for_offsets(stamps: list[Stamp]) -> bool:
    """Whether 01:00-02:00 is an interval in this column, and not a time west of Greenwich."""
    ends = {(s.seconds / 3600, -s.offset) for s in stamps if s.offset is not None}
    if not ends or any(end <= start and (end or not start) for start, end in ends):
        return False
    count, is_short = len({end for _, end in ends}), all(end - start <= 1 for start, end in ends)
    return stamps[0].day is None or count > 2 or (count == 2 and is_short)


def _offsets(stamps: list[Stamp], zone: tzinfo | None) -> list[float]:
    if all(stamp.offset is None and stamp.zone is None for stamp in stamps):
        return []
    offsets, named = [], dict[str, float]()
    for row, stamp in enumerate(stamps):
        if stamp.zone and stamp.zone not in named:
            try:
                named[stamp.zone] = abbreviated_offset(stamp.zone, zone)
            except InputError as error:
                raise CellError(row, f"cannot be placed: {error.cause}", error.fix) from None
        offsets.append(named[stamp.zone] if stamp.zone else stamp.offset)
        if (offsets[-1] is None) != (offsets[0] is None):
            raise _unlike(row, "a UTC offset")
    return [offset for offset in offsets if offset is not None]


def _unlike(row: int, what: str) -> CellError:
    cause = f"differs from the first row in having {what} or not"
    return CellError(row, cause, "Write all the times in one way")


def read_serials(values: Floats) -> Times:
    """Dates as numbers: digits from YYYYMMDD on, a spreadsheet's days, or Unix time."""
    known = ~np.isnan(values)
    first = values[known][0] if known.any() else 0
    if re.fullmatch(r"(19|20)\d\d(\d\d){2,5}", f"{first:.15g}"):
        return read_stamps([None if v != v else f"{v:.15g}" for v in values.tolist()], None)
    is_unix = first > 1e8
    # Unix time comes in seconds, and in their thousandths down to nanoseconds.
    scale = next((10.0**power for power in (9, 6, 3) if first > 10.0 ** (8 + power)), 1.0)
    low, high = (3e8 * scale, 1.9e9 * scale) if is_unix else (20_000, 80_000)
    if (outside := known & ~((low < values) & (values < high))).any():
        row = int(outside.argmax())
        raise CellError(row, f"{values[row]:.12g} is not a date", _FIX)
    if is_unix:
        return Times(EPOCH + as_timedelta(values / scale / 3600), np.zeros_like(values))
    seconds = np.round(values * 86400)  # The days were rounded when they were saved.
    return Times(np.datetime64("1899-12-30", "us") + as_timedelta(seconds / 3600))


def as_timedelta(hours: Floats | float) -> NDArray[np.timedelta64]:
    return np.asarray(np.round(hours * 3.6e9)).astype("timedelta64[us]")


def _in_order(
    stamps: list[Stamp], within_day: NDArray[np.timedelta64], order: str | None, year: int
) -> Clock:
    """The times under the one order of day and month that makes sense of the whole column."""
    readings = [
        _days(stamps, each, year) + within_day for each in ([order] if order else ["dmy", "mdy"])
    ]
    valid = [clock for clock in readings if not np.isnat(clock).any()]
    if not valid:
        row = max(int(np.isnat(clock).argmax()) for clock in readings)
        fix = 'Correct it, or set `date_order` to "dmy", "mdy" or "ymd"'
        raise CellError(row, "is not a date, with day and month in the column's order", fix)
    if len(valid) == 1 or (valid[0] == valid[1]).all():
        return valid[0]
    if all(stamp.order for stamp in stamps):  # Dates with dots have the day first.
        return valid[0]
    unbroken = [clock for clock in valid if _is_unbroken(clock)]
    if len(unbroken) == 1:
        return unbroken[0]
    fix = 'Set date_order = "dmy" if the day comes first, or "mdy" if the month does'
    raise AmbiguousCellError(int((valid[0] != valid[1]).argmax()), "can be read as two dates", fix)


def _days(stamps: list[Stamp], order: str, lacking_year: int) -> Clock:
    days: dict[object, np.datetime64] = {}
    for fields, shown in {stamp[:2] for stamp in stamps}:
        assert fields is not None
        year, month, day = (fields[index] for index in _ORDERS.get(shown or "", _ORDERS[order]))
        if shown == "md":
            year = lacking_year
        elif year < 100:
            year += 2000 if year < 69 else 1900
        try:
            days[fields, shown] = np.datetime64(datetime(year, month, day), "us")
        except ValueError:
            days[fields, shown] = np.datetime64("NaT", "us")
    return np.array([days[stamp[:2]] for stamp in stamps], dtype="datetime64[us]")


def _is_unbroken(clock: Clock) -> bool:
    """Whether it runs through midnight in even steps, where the other order jumps by a month."""
    steps = np.diff(np.unique(clock)) / HOUR
    return bool(steps.size > 2 and steps.max() <= min(max(4 * np.median(steps), 2), 12))
