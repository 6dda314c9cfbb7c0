"""A series in a table: finding its times and values, and the rules for untidy ones."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError, warn
from hybridagg.files.documents import Section
from hybridagg.files.tables import Table
from hybridagg.files.weather import is_weather_file
from hybridagg.files.wording import counted, time_text
from hybridagg.scenario.columns import column_values, ignored_columns, listing, named_column
from hybridagg.scenario.context import FILE_KEYS, Context
from hybridagg.scenario.keys import flag, length_of_time, where
from hybridagg.scenario.mixed_series import check_one_series
from hybridagg.scenario.signals import INSTANT
from hybridagg.scenario.timing import find_times, series_times, usual_step, warn_of_unused

SERIES_KEYS = (*FILE_KEYS, "column", "time", "time_unit", "time_marks", "step", "ignore")
_MISSING_CODES = (-99999, -9999.9, -9999, -9900, -999.9, -999, 999.9, 9999.9)
_DOUBTFUL_CODES = (-99.9, -99, 999, 9999, 99999)
"""People also write these for no limit."""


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
    else:
        times = np.arange(table.rows, dtype=np.float64)
        times *= length_of_time(spec, "step", context.hours_per_unit)
    column = _value_column(spec, table, name, time_columns)
    if as_written:
        unit = spec.text("unit", "") or table.unit(column)
    values = _without_codes(spec, table, column, column_values(spec, table, column, unit))
    timed = np.isfinite(times)
    if len(untimed := np.flatnonzero(~timed & ~np.isnan(values))):
        cause = f"the row has a value in '{column}' but no time"
        raise InputError(cause, "Give it one, or delete it", table.file, table.place(untimed[0]))
    picked = (table.column(str(name)) for name in table.options.where or ())
    check_one_series(
        table, times, values, {column, *time_columns, *picked, *ignored_columns(spec, table)}
    )
    warn_of_unused(spec, table, time_columns, times, context)
    return Series(table, times, values, column, unit)


def _value_column(spec: Section, table: Table, name: str, time_columns: tuple[str, ...]) -> str:
    if "column" in spec.data:
        return named_column(spec, "column", table)
    others = [column for column in table.columns if column not in time_columns]
    if (column := others[0] if len(others) == 1 else table.find(name)) is None:
        cause = f"it is not clear which column of {table.file} holds the values"
        raise spec.error("column", cause, f'Add column = "..." with one of {listing(table)}')
    return column


def _without_codes(spec: Section, table: Table, column: str, values: Floats) -> Floats:
    """A code such as -999 stands for no value, if it lies far from all the other numbers."""
    if "missing" in spec.data or not table.is_numeric(column):
        return values
    numbers = table.numbers(column)
    is_code = np.isin(numbers, _MISSING_CODES + _DOUBTFUL_CODES)
    if not is_code.any() or not len(others := np.abs(numbers[~is_code & np.isfinite(numbers)])):
        return values
    is_code &= np.abs(numbers) > 2 * others.max()
    is_missing = is_code & np.isin(numbers, _MISSING_CODES)
    for found, meaning in ((is_missing, "a missing value"), (is_code & ~is_missing, "a number")):
        if found.any():
            code = f"{numbers[found][0]:g}"
            warn(
                f"{table.file}: {table.place(found.argmax())}: {code} in '{column}' is taken for "
                f"{meaning}. Set missing = [{code}] if it is a code, or missing = [] if it is not."
            )
    return np.where(is_missing, np.nan, values)


def tidy_series(
    series: Series, spec: Section, context: Context, linear: bool, period: float | None
) -> tuple[Floats, Floats]:
    """The knots that the run needs: in order, each time once, and none without a value."""
    rows = filled_rows(series, spec)
    times = series.times[rows]
    step, regular = usual_step(series.times)
    if period is None:
        _check_cover(spec, times[0], times[-1], step, context, linear)
        first = times[max(int(times.searchsorted(context.begin + INSTANT, side="right")) - 1, 0)]
        last = times[min(int(times.searchsorted(context.duration - INSTANT)), len(times) - 1)]
        rows = rows[(times >= first) & (times <= last)]
    times, values = each_time_once(series, rows)
    dated = context.start if period is None else None
    _warn_of_gaps(series, spec, times, step if regular else np.inf, period, linear, dated)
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
    spec: Section, first: float, last: float, step: float, context: Context, linear: bool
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
    # A held value is a setting that stays until it is changed, so such a series may end early.
    if max(late, early if linear or last < 0 else 0) > step + 1e-4:
        fix = (
            "Check start_time, duration and the file's `time_zone`. If they are right, give a "
            "longer series, `repeat`, or extend = true to keep the first and last values"
        )
        raise spec.error("file", span, fix)
    warn(f"{where(spec)}{span}; its nearest value fills the rest. Add extend = true to accept it.")


def _warn_of_gaps(
    series: Series,
    spec: Section,
    times: Floats,
    step: float,
    period: float | None,
    linear: bool,
    start: datetime | None,
) -> None:
    edges = times if period is None else np.append(times, times[0] + period)
    widths = np.diff(edges)
    gaps = widths > 1.5 * step
    empty = series.times[np.isnan(series.values)]
    empty = empty[(empty > edges[0]) & (empty < edges[-1]) & ~np.isin(empty, edges)]
    gaps[edges.searchsorted(empty) - 1] = True
    if gaps.any():
        longest = np.argmax(widths * gaps)
        first, last = (time_text(time, start) for time in edges[longest : longest + 2])
        bridge = "a straight line" if linear else "the value before it"
        warn(
            f"{where(spec)}{series.table.file} has {counted(gaps.sum(), 'gap')}; "
            f"the longest is from {first} to {last}. "
            f"A gap is bridged by {bridge}."
        )
