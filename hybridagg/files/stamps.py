"""Dates and times of day as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridagg.arrays import Floats
from hybridagg.files.numerals import AmbiguousCellError, CellError, is_missing

Clock = NDArray[np.datetime64]
HOUR = np.timedelta64(3_600_000_000, "us")
EPOCH = np.datetime64("1970-01-01", "us")

_MAX_LENGTH = 80
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4}
_ZONES |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_PLAIN_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?")
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?:(\d{4})(\d\d)(\d\d)"
    r"|(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?([-/. ]) ?(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/., ]{1,2}(\d{1,4})\.?)(?:$|t|,? (?:at |- )?|_)",
    re.ASCII,
)
_TIME = re.compile(
    r"(\d\d?)(?:([:.h]?)(\d\d)(?:\2(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.? ?m\.?)?"
    rf" ?({'|'.join(_ZONES)})? ?(?:([-+])(\d\d?)(?::?([0-5]\d))?)?",
    re.ASCII,
)
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}


class Stamp(NamedTuple):
    day: tuple[int, int, int] | None
    """The date's three numbers, in the order written."""
    order: str | None
    """That order, where the spelling shows it."""
    seconds: float
    offset: float | None
    """Hours ahead of UTC."""


def read_stamp(cell: object) -> Stamp | None:
    if isinstance(cell, timedelta):
        return Stamp(None, None, cell.total_seconds(), None)
    text = cell.isoformat() if isinstance(cell, date | time) else cell
    if not isinstance(text, str) or len(text) > _MAX_LENGTH:
        return None
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    day, order = None, None
    if match := _DATE.match(text):
        if not (found := _date_fields(match)):
            return None
        (day, order), text = found, text[match.end() :]
        if not text:
            return Stamp(day, order, 0.0, None)
    elif ":" not in text and not text.endswith("m"):
        return None
    clock = _time_fields(text)
    return Stamp(day, order, *clock) if clock else None


def read_stamps(cells: Sequence[Any], order: str | None) -> tuple[Clock, Floats | None, bool]:
    """A column's wall-clock times, their UTC offsets if it has any, and whether it has dates."""
    with suppress(TypeError, ValueError):
        if all(map(_PLAIN_ISO.fullmatch, cells)):
            return np.array(cells, dtype="datetime64[us]"), None, True
    rows = [row for row, cell in enumerate(cells) if not is_missing(cell)]
    stamps: list[Stamp] = []
    for row in rows:
        if (stamp := read_stamp(cells[row])) is None:
            cause = f"'{cells[row]!s:.40}' is not a date or a time of day"
            raise CellError(row, cause, "Write it like 2024-07-31 18:30")
        stamps.append(stamp)
        for what, field in (("a date", "day"), ("a UTC offset", "offset")):
            if (getattr(stamp, field) is None) != (getattr(stamps[0], field) is None):
                cause = f"'{cells[row]}' differs from the first row in having {what} or not"
                raise CellError(row, cause, "Write all the times in one way")
    clock = np.full(len(cells), "NaT", dtype="datetime64[us]")
    dated = not stamps or stamps[0].day is not None
    within_day = as_timedelta(np.array([stamp.seconds for stamp in stamps]) / 3600)
    try:
        clock[rows] = _in_order(stamps, within_day, order) if dated else EPOCH + within_day
    except CellError as error:
        row = rows[error.row]
        raise type(error)(row, f"'{cells[row]}' {error.cause}", error.fix) from None
    if not stamps or stamps[0].offset is None:
        return clock, None, dated
    offsets = np.full(len(cells), np.nan)
    offsets[rows] = [stamp.offset for stamp in stamps]
    return clock, offsets, dated


def read_serials(values: Floats) -> tuple[Clock, Floats | None, bool]:
    """Dates stored as numbers: a spreadsheet's days since 1900, or Unix seconds."""
    known = ~np.isnan(values)
    is_unix = known.any() and values[known][0] > 1e8
    low, high = (3e8, 1.9e9) if is_unix else (20_000, 80_000)  # Above 1.9e9 lies YYYYMMDDHH.
    if (outside := known & ~((low < values) & (values < high))).any():
        row = int(outside.argmax())
        raise CellError(row, f"{values[row]:.12g} is not a date", "Write it like 2024-07-31 18:30")
    if is_unix:
        return EPOCH + as_timedelta(values / 3600), np.zeros_like(values), True
    seconds = np.round(values * 86400)  # The days were rounded when they were saved.
    return np.datetime64("1899-12-30", "us") + as_timedelta(seconds / 3600), None, True


def as_timedelta(hours: Floats | float) -> NDArray[np.timedelta64]:
    return np.asarray(np.round(hours * 3.6e9)).astype("timedelta64[us]")


def _date_fields(match: re.Match[str]) -> tuple[tuple[int, int, int], str | None] | None:
    if match[1]:
        return (int(match[1]), int(match[2]), int(match[3])), "ymd"
    first, separator, second, third = match.group(4, 5, 6, 7)
    order: str | None
    if first.isalpha():
        order = "mdy" if second.isdigit() else ""
    elif len(first) == 4:
        order = "ymd"
    elif second.isalpha():
        order = "dmy"
    elif separator == " ":
        order = ""
    else:
        order = "dotted" if separator == "." else None
    a, b, c = (
        int(part) if part.isdigit() else _MONTHS.get(part, 0) for part in (first, second, third)
    )
    is_date = order != "" and b and (order == "ymd" or len(third) in (2, 4))
    return ((a, b, c), order) if is_date else None


def _time_fields(text: str) -> tuple[float, float | None] | None:
    if not (match := _TIME.fullmatch(text)):
        return None
    hour, minute = int(match[1]), int(match[3] or 0)
    second = float((match[4] or "0").replace(",", "."))
    if match[5]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match[5] == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    offset: float | None = _ZONES.get(match[6])
    if match[7]:
        offset = int(match[7] + "1") * (int(match[8]) + int(match[9] or 0) / 60)
    is_time = minute < 60 and second <= 60 and seconds <= 86400 and abs(offset or 0) <= 14
    return (seconds, offset) if is_time else None


def _in_order(stamps: list[Stamp], within_day: NDArray[np.timedelta64], order: str | None) -> Clock:
    """The times under the one order of day and month that makes sense of the whole column."""
    readings = [_days(stamps, each) + within_day for each in ([order] if order else ["dmy", "mdy"])]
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


def _days(stamps: list[Stamp], order: str) -> Clock:
    days: dict[object, np.datetime64] = {}
    for fields, shown in {stamp[:2] for stamp in stamps}:
        assert fields is not None
        year, month, day = (fields[index] for index in _ORDERS.get(shown or "", _ORDERS[order]))
        if year < 100:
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
