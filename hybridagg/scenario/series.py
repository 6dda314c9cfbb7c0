"""A series in a table: finding its times and values, and the rules for untidy ones."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError, warn
from hybridagg.files.documents import Section
from hybridagg.files.header_words import header_words
from hybridagg.files.headers import is_stamp
from hybridagg.files.tables import Table
from hybridagg.files.time_columns import role
from hybridagg.files.weather import MAX_GAP_H, is_weather_file
from hybridagg.files.wording import time_text
from hybridagg.scenario.columns import column_values, ignored_columns, listing, named_column
from hybridagg.scenario.context import FILE_KEYS, Context
from hybridagg.scenario.gaps import check_gaps, spacing_of
from hybridagg.scenario.keys import flag, length_of_time, where
from hybridagg.scenario.mixed_series import check_one_series
from hybridagg.scenario.signals import INSTANT
from hybridagg.scenario.timing import check_unused_times, find_times, series_times, usual_step

SERIES_KEYS = (*FILE_KEYS, "column", "time", "time_unit", "time_marks", "step", "ignore")
_IDENTIFIERS = {"id", "no", "nr", "index", "code", "flag", "quality"}
_REMARKS = {
    "note",
    "notes",
    "comment",
    "comments",
    "remark",
    "remarks",
    "flag",
    "quality",
    "status",
}


@dataclass(frozen=True)
class Series:
    """A time and a value for each row of a table. A missing value is nan."""

    table: Table
    times: Floats
    values: Floats
    column: str
    unit: str | None


def read_series(
    spec: Section,
    name: str,
    unit: str | None,
    context: Context,
    repeating: bool,
    events: bool = False,
    as_written: bool = False,
) -> Series:
    """In `unit`, or with `as_written` in whichever the `unit` key or the header gives."""
    file = spec.data["file"]
    is_laid_out = "header" in spec.data or isinstance(spec.data.get("time"), list)
    if isinstance(file, str | Path) and not is_laid_out and is_weather_file(context.folder / file):
        fix = f'Give it in a table of its own, [weather], with file = "{file}"'
        raise spec.error("file", "this is a weather file, with its own hours and codes", fix)
    table = context.table(spec)
    time_columns: tuple[str, ...] = ()
    if "step" not in spec.data:
        time_columns = find_times(spec, table, context)
        times = series_times(spec, table, time_columns, context, repeating, events)
    elif spec.data.keys() & {"time", "time_unit", "time_marks"}:
        raise spec.error("step", "the rows have both a `step` and a `time`", "Keep one of them")
    elif table.blank_row:
        cause = "the row is empty, and with `step` each row's place gives its time"
        fix = 'Set missing = [""] if empty rows are missing values, or missing = [] if they are not'
        raise InputError(cause, fix, table.file, table.blank_row)
    else:
        times = np.arange(table.rows, dtype=np.float64)
        times *= length_of_time(spec, "step", context.hours_per_unit)
    column = _value_column(spec, table, name, time_columns)
    if as_written:
        unit = spec.text("unit", "") or table.unit(column)
    values = column_values(spec, table, column, unit)
    table.refuse_summaries([column], time_columns)
    timed = np.isfinite(times)
    if len(untimed := np.flatnonzero(~timed & ~np.isnan(values))):
        cause = f"the row has a value in '{column}' but no time"
        raise InputError(cause, "Give it one, or delete it", table.file, table.place(untimed[0]))
    check_one_series(table, times, values, {column, *time_columns, *_set_aside(spec, table)})
    check_unused_times(spec, table, time_columns, times, context, is_log=events)
    return Series(table, times, values, column, unit)


def _value_column(spec: Section, table: Table, name: str, time_columns: tuple[str, ...]) -> str:
    if "column" in spec.data:
        return named_column(spec, "column", table)
    others = [column for column in table.columns if column not in time_columns]
    if column := others[0] if len(others) == 1 else table.find(name):
        return column
    aside = _set_aside(spec, table)
    others = [c for c in others if c not in aside and _may_hold_values(table, c)]
    if len(others) != 1 or _IDENTIFIERS & set(header_words(others[0])):
        cause = f"it is not clear which column of {table.file} holds the values"
        fix = f'Add column = "..." with one of {listing(others if others[1:] else table.columns)}'
        raise spec.error("column", cause, fix)
    return others[0]


def _may_hold_values(table: Table, column: str) -> bool:
    """An empty column may be the one that is meant, unless it is for remarks."""
    if table.first(column) is None:
        return not _REMARKS & set(header_words(column))
    return table.has_numbers(column) or (
        role(table, column) is None and is_stamp(table.first(column))
    )


def _set_aside(spec: Section, table: Table) -> set[str]:
    """The columns that `where` and `ignore` name."""
    picked = {table.column(str(name)) for name in table.options.where or ()}
    return picked | ignored_columns(spec, table)


def tidy_series(
    series: Series, spec: Section, context: Context, linear: bool, period: float | None
) -> tuple[Floats, Floats]:
    """The knots that the run needs: in order, each time once, and none without a value."""
    rows = filled_rows(series, spec)
    times = series.times[rows]
    spacing = spacing_of(times, linear)
    if period is None:
        step = max(spacing.step * spacing.is_regular, usual_step(series.times)[0])
        _check_cover(spec, times[0], times[-1], step, context, linear, spacing.is_logged)
        first = times[max(int(times.searchsorted(context.begin + INSTANT, side="right")) - 1, 0)]
        last = times[min(int(times.searchsorted(context.duration - INSTANT)), len(times) - 1)]
        rows = rows[(times >= first) & (times <= last)]
    times, values = each_time_once(series, rows)
    empty = series.times[np.isnan(series.values)]
    check_gaps(spec, series.table.file, times, empty, spacing, period, context)
    return times, values


def filled_rows(series: Series, spec: Section) -> Integers:
    """Those that have a value, in order of time."""
    rows = np.flatnonzero(~np.isnan(series.values))
    if not len(rows):
        raise spec.error("column", f"{series.table.file} has no values", "Name a filled column")
    return rows[np.argsort(series.times[rows], kind="stable")]


def each_time_once(series: Series, rows: Integers) -> tuple[Floats, Floats]:
    """The times and the values of these rows, which are in order, without exact repeats."""
    times, values = series.times[rows], series.values[rows]
    again = np.diff(times) <= INSTANT
    if len(clash := np.flatnonzero(again & (values[1:] != values[:-1]))):
        earlier, later = (series.table.place(row) for row in rows[clash[0] : clash[0] + 2])
        raise InputError(
            f"the row has the same time as {earlier}, but another value",
            "Keep one of them. If the clocks went back here, give the scenario a `time_zone`; if "
            'more columns make up the time, list them, as in time = ["Date", "Hour"]',
            series.table.file,
            later,
        )
    distinct = np.append(True, ~again)
    return times[distinct], values[distinct]


def _check_cover(
    spec: Section,
    first: float,
    last: float,
    step: float,
    context: Context,
    linear: bool,
    is_logged: bool,
) -> None:
    extend, duration = flag(spec, "extend", False), context.duration
    late, early = first, duration - last
    if max(late, early - (0 if linear else step)) <= 1e-4:
        return
    ends = [time_text(time, context.start) for time in (first, last, 0, duration)]
    span = "the series runs from {} to {}, but the run from {} to {}".format(*ends)
    # A series that lies wholly apart from the run has more likely been misread than cut short.
    if max(first - duration, -last) > step + 1e-4:
        fix = "Check start_time, and the keys `time`, `time_unit`, `date_order` and `time_zone`"
        if not extend:
            raise spec.error("file", span, fix)
        warn(f"{where(spec)}{span}, so one value fills all of it. {fix}.")
    if extend:
        return
    # A list of settings may end early, as each holds until it is changed. A logged series may not.
    may_end_early = not linear and last >= 0 and (not is_logged or early <= step + MAX_GAP_H)
    if max(late, 0 if may_end_early else early) > step + 1e-4:
        fix = (
            "Check start_time, duration and the file's `time_zone`. If they are right, give a "
            "longer series, `repeat`, or extend = true to keep the first and last values"
        )
        raise spec.error("file", span, fix)
    warn(f"{where(spec)}{span}; its nearest value fills the rest. Add extend = true to accept it.")
