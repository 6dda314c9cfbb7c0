"""When the rows of a scenario's table are: the columns that say so, and which end they mark."""

import re
from dataclasses import replace

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, warn
from hybridagg.files.dates import Timestamps, has_time_of_day
from hybridagg.files.documents import Section
from hybridagg.files.header_words import ends_interval, header_words, side
from hybridagg.files.stamps import EPOCH, HOUR, as_timedelta
from hybridagg.files.tables import Table
from hybridagg.files.time_columns import joined, only_time, role, time_unit_of
from hybridagg.scenario.columns import ignored_columns, listing, named_column
from hybridagg.scenario.context import Context
from hybridagg.scenario.keys import choice, where

_CALENDAR_HEADER = re.compile(r"(date|time|date\W?_?time|time\W?_?stamp)", re.IGNORECASE)
_REGULAR_SHARE = 0.6
"""A series is regular, and so can have gaps, if this share of its intervals are alike."""
_MARKS = ("start", "end")


def named_times(section: Section, table: Table) -> tuple[str, ...]:
    """The columns that `time` lists, or the one that it names with those that complete it."""
    given = section.require("time")
    if isinstance(given, list | tuple) and given:
        each = (replace(section, data={"time": name}) for name in given)
        return tuple(named_column(one, "time", table) for one in each)
    return _completed(section, table, named_column(section, "time", table))


def find_times(spec: Section, table: Table, context: Context) -> tuple[str, ...]:
    """As `named_times`. Without the key, columns are taken only if they leave no doubt."""
    if "time" in spec.data:
        return named_times(spec, table)
    if (column := table.find("time_h")) is not None:
        return (column,)
    found = [c for c in table.columns if _CALENDAR_HEADER.match(c)]
    if len(found) == 1:
        columns = _completed(spec, table, found[0])
        has_unit = "time_unit" in spec.data or time_unit_of(table, found[0])
        if has_unit or context.timestamps(table, columns) is not None:
            return columns
    if columns := only_time(table) or ():
        return columns
    raise spec.error(
        "time",
        f"it is not clear which column of {table.file} holds the time, or in what unit",
        f'Add time = "..." with one of {listing(table.columns)} (and time_unit, if it holds plain '
        'numbers), or step = "1 h" for evenly spaced rows',
    )


def _completed(section: Section, table: Table, column: str) -> tuple[str, ...]:
    return joined(table, column, ignored_columns(section, table))


def series_times(
    spec: Section,
    table: Table,
    columns: tuple[str, ...],
    context: Context,
    repeating: bool,
    events: bool,
) -> Floats:
    """The hours from the start at which the rows begin. `events` are instants by default."""
    with spec.at("time"):
        unit = spec.text("time_unit", "") or None
        stamps = context.timestamps(table, columns, unit)
        hours = _written(stamps) if stamps else context.plain_times(table, columns[0], unit)
    if _marks_end(spec, table, columns, stamps, hours, events):
        lengths = _lengths(hours)
        is_hourly = any("hour" in (role(table, c), *header_words(c)) for c in columns)
        if is_hourly and not (lengths > 1).all():
            lengths = np.fmin(lengths, 1.0)
        if np.isnan(lengths[np.isfinite(hours)]).any():
            cause = "one time that ends an interval does not show how long the interval is"
            raise spec.error("time", cause, 'Give more rows, or set time_marks = "start"')
        hours = hours - lengths
        # The wall clock is moved before the zone is applied, as markets number their hours so.
        stamps = stamps and replace(stamps, clock=stamps.clock - as_timedelta(lengths))
    with spec.at("time"):
        return context.instants(stamps, repeating) if stamps else hours


def _written(stamps: Timestamps) -> Floats:
    hours: Floats = (stamps.clock - EPOCH) / HOUR
    return hours if stamps.offset is None else hours - stamps.offset


def _marks_end(
    spec: Section,
    table: Table,
    columns: tuple[str, ...],
    stamps: Timestamps | None,
    hours: Floats,
    events: bool,
) -> bool:
    if "time_marks" in spec.data:
        return _MARKS[choice(spec, "time_marks", _MARKS)] == "end"
    header, is_held = table.header(columns[-1]), spec.data.get("between") == "hold"
    if ends_interval(header, surely=events):
        return True
    of_day = stamps.day_hours if stamps else None
    has_hour = role(table, columns[-1]) == "hour"
    if of_day is None and (stamps or has_hour):
        of_day = (stamps.clock - EPOCH) / HOUR % 24 if stamps else hours
    if side(header) or of_day is None or not np.isfinite(hours).any():
        return False
    numbered, reaches_24 = has_hour and len(columns) > 1, 24 in of_day and 0 not in of_day
    step, regular = usual_step(hours)
    begins_late = 0 < step < 24 and abs(of_day[np.nanargmin(hours)] - step) < 1e-6
    is_end = reaches_24 and (numbered or (is_held and begins_late))
    fix = 'Set time_marks = "end" if 1:00 stands for 0:00 to 1:00, or "start" if for 1:00 and after'
    if is_end:
        if not is_held:
            warn(f"{where(spec)}the hours 1 to 24 in {table.file} are taken as ends. {fix}.")
        return True
    ends_at_midnight = is_held and regular and begins_late and of_day[np.nanargmax(hours)] == 0
    if np.nanmin(of_day) == 1 if numbered else ends_at_midnight:
        cause = f"the times in {table.file} may start or end their intervals"
        raise spec.error("time_marks", cause, fix)
    return False


def _lengths(ends: Floats) -> Floats:
    """Of the interval that each time ends: back to the time before it, unless rows are missing."""
    known, lengths = np.isfinite(ends), np.full(len(ends), np.nan)
    distinct, which = np.unique(ends[known], return_inverse=True)
    if len(steps := np.diff(distinct)):
        if usual_step(distinct)[1]:
            steps = np.minimum(steps, np.maximum(np.append(0, steps[:-1]), np.append(steps[1:], 0)))
        lengths[known] = np.round(np.append(steps[0], steps) * 3.6e6)[which] / 3.6e6
    return lengths


def usual_step(times: Floats) -> tuple[float, bool]:
    """The median interval between rows, and whether the series keeps to it."""
    intervals = np.diff(np.unique(times[np.isfinite(times)]))
    if not len(intervals):
        return 0.0, False
    step = float(np.sort(intervals)[(len(intervals) - 1) // 2])
    alike = int(np.count_nonzero(np.abs(intervals - step) <= 0.1 * step))
    return step, alike >= max(_REGULAR_SHARE * len(intervals), 3)


def check_unused_times(
    section: Section,
    table: Table,
    columns: tuple[str, ...],
    times: Floats,
    context: Context,
    *,
    is_log: bool,
) -> None:
    """Look for dates, or times of day, that did not go into `times` and differ from them."""
    stamps = context.timestamps(table, columns, section.data.get("time_unit")) if columns else None
    is_dated = stamps is not None and stamps.dated
    if stamps and is_dated and (len(columns) > 1 or has_time_of_day(stamps)):
        return
    skipped, kind = {*columns, *ignored_columns(section, table)}, "clock" if is_dated else "date"
    others = [c for c in table.columns if c not in skipped and role(table, c) == kind]
    if others and (is_dated or not any(_agrees(table, c, times, context) for c in others)):
        cause = f"the {'times of day' if is_dated else 'dates'} in '{others[0]}' are not used"
        fix = f'List the column under `time`, or add ignore = ["{others[0]}"]'
        # Half of a timestamp would put every event at midnight, or every row on the first day.
        if stamps and (is_log or not is_dated):
            raise section.error("time", cause, fix)
        warn(f"{where(section)}{cause}. {fix}.")


def _agrees(table: Table, column: str, times: Floats, context: Context) -> bool:
    """Whether the column gives the same times, or the days that they fall on."""
    try:
        stamps = table.times(column)
        gaps = times - context.hours_between(stamps)
    except InputError:
        return False
    gaps = gaps[np.isfinite(gaps)]
    slack = 1 / 60 if has_time_of_day(stamps) else 25
    if context.start is None and len(gaps):
        gaps -= gaps.min()
    return bool(((gaps > -1 / 60) & (gaps < slack)).all())
