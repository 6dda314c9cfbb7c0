"""The calendar times of a table's rows: their columns put together, and their zone."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, time, timezone, tzinfo
from typing import TYPE_CHECKING

import numpy as np

from hybridagg.arrays import Flags, Floats
from hybridagg.errors import InputError, warn
from hybridagg.files.dates import Timestamps, with_offsets
from hybridagg.files.header_words import header_words, side
from hybridagg.files.stamps import EPOCH, HOUR, Clock, as_timedelta
from hybridagg.files.time_columns import role, start_beside
from hybridagg.files.zones import (
    is_zone_key,
    seasons,
    utc_offset,
    zone_in,
    zone_in_notes,
)

if TYPE_CHECKING:
    from hybridagg.files.tables import Table

_IN_ORDER = ("year", "month", "day", "hour", "minute", "second")
_UTC_WORD = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+]|/bst)", re.IGNORECASE)
_FIX = 'List a date and a time, or the year, month, day and hour, as in time = ["Date", "Hour"]'


def read_times(table: Table, columns: Sequence[str]) -> Timestamps:
    """The times in one column, or in several that each give a part."""
    is_whole = len(columns) == 1 and role(table, columns[0]) not in ("clock", "hour")
    stamps = table.cell_times(columns[0]) if is_whole else _from_parts(table, columns)
    if stamps.offset is None:
        stamps = _in_zone(table, columns, stamps)
    if (later := stamps.later) is not None:
        stamps = with_offsets(replace(stamps, zone=stamps.zone or table.scenario_zone))
        stamps = replace(stamps, clock=stamps.clock + as_timedelta(later), later=None)
    return stamps


def _from_parts(table: Table, columns: Sequence[str]) -> Timestamps:
    parts = _by_part(table, columns)
    stamps = Timestamps(np.full(table.rows, EPOCH), None, False, table.file, table.place)
    if "clock" in parts and not table.is_numeric(parts["clock"]):
        stamps = table.cell_times(parts["clock"])
        if len(parts) == 1:
            return stamps
    hours = _hours(table, parts)
    _refuse(table, hours > 24, "the hour is past 24, as on a day on which the clocks go back")
    if not parts.keys() & {"date", "year"}:
        return replace(stamps, clock=EPOCH + as_timedelta(hours), day_hours=hours)
    days = _days(table, parts)
    if {"date", "clock"} == parts.keys() and (begun := start_beside(table, *columns)):
        days = days + 24 * HOUR * (hours < _hours(table, {"clock": begun}))
    return replace(stamps, clock=days + as_timedelta(hours), dated=True, day_hours=hours)


def _by_part(table: Table, columns: Sequence[str]) -> dict[str, str]:
    """The column for each part. Numbers with no telling name stand in the usual order."""
    parts: dict[str, str] = {}
    for column in columns:
        part = role(table, column)
        if part is None and table.is_numeric(column):
            if not parts and np.nanmax([0, *table.numbers(column)[:100]]) > 20_000:
                part = "date"
            elif not {"period", "interval", "quarter"} & set(header_words(column)):
                free = _IN_ORDER[3 * ("date" in parts) : 6 - 3 * ("clock" in parts)]
                part = next((each for each in free if each not in parts), None)
        if part is None or part in parts:
            cause = f"'{column}' is not a date, a time of day or a further part of one"
            raise InputError(cause, _FIX, table.file)
        parts[part] = column
    day = parts.keys() - {"clock", *_IN_ORDER[3:]}
    is_day = day in (set(), {"date"}, {"year", "month", "day"}, {"year", "yearday"})
    if not is_day or {"clock", "hour"} <= parts.keys():
        raise InputError(f"the {', '.join(parts)} do not make one time", _FIX, table.file)
    return parts


def _hours(table: Table, parts: dict[str, str]) -> Floats:
    """Since midnight."""
    hours = np.zeros(table.rows)
    if clock := parts.get("clock"):
        if table.is_numeric(clock):
            hours += table.numbers(clock) // 100 + table.numbers(clock) % 100 / 60
        else:
            hours += (table.cell_times(clock).clock - EPOCH) / HOUR
    for part, size, most in (("hour", 1, 25), ("minute", 60, 60), ("second", 3600, 60)):
        if part in parts:
            numbers = table.numbers(parts[part])
            _refuse(table, (numbers < 0) | (numbers > most), f"the {part} is impossible")
            hours += numbers / size
    return hours


def _days(table: Table, parts: dict[str, str]) -> Clock:
    if "date" in parts:
        return table.cell_times(parts["date"]).clock.astype("datetime64[D]")
    year, day = table.numbers(parts["year"]), table.numbers(parts.get("day") or parts["yearday"])
    month = table.numbers(parts["month"]) if "month" in parts else np.ones(table.rows)
    fields = np.array([year, month, day])
    wrong = ((fields % 1 > 0) | (fields < 0) | (fields > 9999)).any(axis=0)
    _refuse(table, wrong | (month < 1) | (month > 12), "this is not a date")
    year = year + np.where(year < 69, 2000, np.where(year < 100, 1900, 0))
    months = np.datetime64("1970-01") + (12 * (year - 1970) + month - 1).astype("timedelta64[M]")
    days: Clock = months + as_timedelta(24 * (day - 1))
    span = "datetime64[M]" if "month" in parts else "datetime64[Y]"
    _refuse(table, ~np.isnat(days) & (days.astype(span) != months), "this is not a date")
    return days


def _refuse(table: Table, wrong: Flags, cause: str) -> None:
    if wrong.any():
        fix = "Correct the row, or name other columns with `time`"
        raise InputError(cause, fix, table.file, table.place(wrong.argmax()))


def _in_zone(table: Table, columns: Sequence[str], stamps: Timestamps) -> Timestamps:
    """With the zone in the key, else a header, else a column of zones, else the notes."""
    if table.options.zone:
        return replace(stamps, zone=table.options.zone)
    headers, own = [table.header(column) for column in columns], table.scenario_zone
    if any(map(_UTC_WORD.search, headers)):
        return replace(stamps, offset=np.zeros(table.rows))
    try:
        zone = next(filter(None, (zone_in(header, own) for header in headers)), None)
        if zone is None and (column := _zone_column(table, headers[-1])):
            return _in_zones(stamps, table.texts(column), own)
        if zone is None and "local" not in header_words(" ".join(headers)):
            zone = zone_in_notes(table.facts, table.notes, own)
            stated = [value for key, value in table.facts.items() if is_zone_key(key)]
            if own and not zone and stated and "local" not in stated[0].lower():
                fix = f'Set `time_zone` beside the file, as in time_zone = "{own}"'
                raise InputError(f"its zone '{stated[0]:.60}' is not known", fix)
    except InputError as error:
        raise error.at(table.file) from None
    if zone and own and stamps.dated:
        _warn_of_season(stamps, zone, own)
    return replace(stamps, zone=zone)


def _zone_column(table: Table, header: str) -> str | None:
    for column in table.columns:
        words = [word for word in header_words(column) if not side(word)]
        is_zones = is_zone_key(" ".join(words)) and side(column) in (None, side(header))
        if is_zones and not table.is_numeric(column):
            return column
    return None


def _in_zones(stamps: Timestamps, names: list[str], own: tzinfo | None) -> Timestamps:
    """With a zone for each row, as in EDT and then EST."""
    zones = {name: zone_in(name, own) for name in set(names)}
    if len(set(zones.values())) == 1:
        return replace(stamps, zone=zones[names[0]])
    if own is None:
        return stamps
    offsets, labels = np.full(len(names), np.nan), np.array(names)
    for name, zone in zones.items():
        rows = labels == name
        clock = np.where(rows, stamps.clock, np.datetime64("NaT", "us"))
        found = with_offsets(replace(stamps, clock=clock, zone=zone or own)).offset
        offsets = np.where(rows, np.nan if found is None else found, offsets)
    return replace(stamps, offset=offsets)


def _warn_of_season(stamps: Timestamps, zone: tzinfo, own: tzinfo) -> None:
    """People also write EST over times that follow daylight saving."""
    if not isinstance(zone, timezone) or zone is UTC:
        return
    name = zone.tzname(None)
    if (offset := seasons(own).get(name.lower())) is None:
        return
    days = np.unique(stamps.clock[~np.isnat(stamps.clock)].astype("datetime64[D]")).tolist()
    if any(utc_offset(datetime.combine(day, time(12), own)) != offset for day in days):
        warn(
            f"{stamps.file}: the times are read as {name}, UTC{offset:+g}, on all dates. If they "
            f'follow daylight saving, set time_zone = "{own}" beside the file.'
        )
