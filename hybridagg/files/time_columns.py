"""Which columns of a table together say when a row is, judged by their names and their cells."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hybridagg.errors import InputError
from hybridagg.files.dates import has_time_of_day
from hybridagg.files.header_words import PARTS, header_words, is_duration, side, time_part
from hybridagg.files.numerals import is_bare_number
from hybridagg.files.stamp_forms import read_stamp
from hybridagg.files.zones import ZONE_WORDS

if TYPE_CHECKING:
    from hybridagg.files.tables import Table

_UNIT_ENDINGS = ("s", "sec", "seconds", "min", "minutes", "h", "hr", "hours", "days")
_FILLERS = ZONE_WORDS | {"of", "interval", "period", "hours", "d", "m", "y"}
_RANGES = {"year": (0, 2500), "month": (1, 12), "day": (1, 31), "yearday": (1, 366)}
_RANGES |= {"hour": (0, 25), "minute": (0, 60), "second": (0, 60)}


class _Name(NamedTuple):
    words: frozenset[str]
    side: str | None
    subject: frozenset[str]
    """What is left without the words for time, such as "delivery"."""


def time_unit_of(table: Table, column: str) -> str | None:
    """The unit in a time column's header: "time [s]", "time_h" or "minutes"."""
    ending = str(column).lower().replace(" ", "_").rpartition("_")[2]
    return table.unit(column) or (ending if ending in _UNIT_ENDINGS else None)


def role(table: Table, column: str) -> str | None:
    """One of "date", "clock" and the numbered parts from "year" to "second"; or None."""
    first = table.first(column)
    if isinstance(first, np.datetime64):
        return "date"
    if not is_bare_number(first):
        stamp = read_stamp(first)
        if stamp and stamp.day is None:
            return None if is_duration(table.header(column)) else "clock"
        return "date" if stamp else None
    part = time_part(table.header(column))
    if part is None:
        return None
    try:
        numbers = table.numbers(column)
    except InputError:
        return None
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    if part in ("date", "day", "time") and low > 20_000:
        with suppress(InputError):
            return "date" if table.cell_times(column) else None
    is_hhmm = low >= 0 and 100 <= high <= 2400 and not (numbers % 100 >= 60).any()
    has_unit = time_unit_of(table, column) in (*_UNIT_ENDINGS, "ms")
    if is_hhmm and (part == "hour" or (part == "time" and not has_unit)):
        return "clock"
    if part == "month" and header_words(column)[0] == "mm" and _follows_hour(table, column):
        part = "minute"
    if part not in _RANGES or low < _RANGES[part][0] or high > _RANGES[part][1]:
        return None
    # No day has both the hours 0 and 24, so those count from the start of a run.
    return None if part == "hour" and low == 0 and high >= 24 else part


def joined(table: Table, column: str, apart: Collection[str] = ()) -> tuple[str, ...]:
    """The column with those that complete it: a date, a time of day, or their numbered parts."""
    own = role(table, column)
    if own is None or (own == "date" and not _is_day(table, column, "clock")):
        return (column,)
    name = _name(table, column)
    roles = {c: role(table, c) for c in table.columns if c != column and c not in apart}
    roles = {c: found for c, found in roles.items() if found and _may_join(table, name, own, c)}

    def best(*wanted: str, beside: str = "") -> str | None:
        if own in wanted:
            return column
        found = [c for c in roles if roles[c] in wanted]
        return _nearest(table, name, [c for c in found if not beside or _is_day(table, c, beside)])

    clock = best("clock") if own != "hour" else None
    times = [clock] if clock else [best("hour"), best("minute"), best("second")]
    day = best("date", beside="clock" if clock else "hour") if own not in PARTS[:4] else None
    days = [day] if day else [best("year"), best("month"), best("day")]
    if not day and not all(days):
        days = [days[0], best("yearday")]
    if not all(days) or (day and not clock and not _is_day(table, day, "hour")):
        return (column,)
    found = tuple(c for c in [*days, *(times if times[0] else [])] if c)
    return found if column in found else (column,)


def only_time(table: Table) -> tuple[str, ...] | None:
    """The table's one set of dated columns, or its one that does not end an interval."""
    dated = (c for c in table.columns if role(table, c) in ("date", "year"))
    found = {joined(table, column) for column in dated}
    found = {each for each in found if len(each) > 1 or role(table, each[0]) == "date"}
    starts = {each for each in found if side(table.header(each[-1])) != "end"}
    return next(iter(starts or found)) if len(starts or found) == 1 else None


def start_beside(table: Table, day: str, clock: str) -> str | None:
    """The time of day at which a row starts, if `clock` is its end and has no date of its own."""
    if side(table.header(clock)) != "end" or side(table.header(day)) == "end":
        return None
    starts = (c for c in table.columns if side(table.header(c)) == "start")
    return next((c for c in starts if role(table, c) == "clock"), None)


def _name(table: Table, column: str) -> _Name:
    header = table.header(column)
    words = frozenset(header_words(header))
    plain = header_words(re.sub(r"[(\[].*", "", header))
    subject = {word for word in plain if not (time_part(word) or side(word) or word in _FILLERS)}
    return _Name(words, side(header), frozenset(subject))


def _may_join(table: Table, name: _Name, own: str, column: str) -> bool:
    """A Start Time goes with a Start Date or a Date, but a Date does not go with a Sunrise."""
    other = _name(table, column)
    if own == "date":
        return other.subject <= name.subject and name.side in (None, other.side or name.side)
    is_alike = other.subject <= name.subject or name.subject <= other.subject
    return is_alike and (other.side != "end" or name.side == "end")


def _nearest(table: Table, name: _Name, columns: Sequence[str]) -> str | None:
    def likeness(column: str) -> tuple[bool, bool, int]:
        other = _name(table, column)
        shared = len(other.words & name.words) - len(other.subject - name.subject)
        return other.side == name.side, other.side != "end", shared

    ranked = sorted(columns, key=likeness, reverse=True)
    if len(ranked) > 1 and likeness(ranked[0]) == likeness(ranked[1]):
        cause = f"'{ranked[0]}' and '{ranked[1]}' could both belong to the time of a row"
        fix = 'List the columns that do, as in time = ["Date", "Time"]'
        raise InputError(cause, fix, table.file)
    return ranked[0] if ranked else None


def _is_day(table: Table, column: str, beside: str) -> bool:
    """Whether a dated column gives only the day: by its cells, or by its name beside a clock."""
    if beside == "clock" and header_words(column) == ["date"]:
        return True
    first = table.first(column)
    if (stamp := read_stamp(first)) and stamp.seconds:
        return False
    return not has_time_of_day(table.cell_times(column))


def _follows_hour(table: Table, column: str) -> bool:
    before = table.columns[: table.columns.index(column)]
    return bool(before) and time_part(before[-1]) == "hour"
