"""A series in a table: finding its times and values, and the rules for untidy ones."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, warn
from hybridagg.files.documents import Section
from hybridagg.files.tables import Table
from hybridagg.files.weather import is_weather_file
from hybridagg.scenario.columns import column_values, named_column
from hybridagg.scenario.context import FILE_KEYS, Context, time_unit_of
from hybridagg.scenario.keys import length_of_time, where
from hybridagg.scenario.signals import INSTANT

SERIES_KEYS = (*FILE_KEYS, "column", "time", "time_unit", "step")
_CALENDAR_HEADER = re.compile(r"(date|time|date\W?_?time|time\W?_?stamp)", re.IGNORECASE)
_REGULAR_SHARE = 0.6
"""A series is regular, and so can have gaps, if this share of its intervals are alike."""


@dataclass(frozen=True)
class Series:
    """A time and a value for each row of a table. A missing value is nan."""

    table: Table
    times: Floats
    values: Floats


def read_series(
    spec: Section, name: str, unit: str | None, context: Context, repeating: bool
) -> Series:
    file = spec.data["file"]
    is_path = isinstance(file, str | Path)
    if is_path and "header" not in spec.data and is_weather_file(context.folder / file):
        fix = f'Give it in a table of its own, [weather], with file = "{file}"'
        raise spec.error("file", "this is a weather file, with its own hours and codes", fix)
    table = context.table(spec)
    time_column = None
    if "step" not in spec.data:
        time_column = _time_column(spec, table, context)
        with spec.at("time"):
            given_unit = spec.text("time_unit", "") or None
            times = context.instants(table, time_column, given_unit, repeating)
    elif "time" in spec.data or "time_unit" in spec.data:
        raise spec.error("step", "the rows have both a `step` and a `time`", "Keep one of them")
    else:
        times = np.arange(table.rows, dtype=np.float64)
        times *= length_of_time(spec, "step", context.hours_per_unit)
    column = _value_column(spec, table, name, time_column)
    values = column_values(spec, table, column, unit)
    timed = np.isfinite(times)
    if len(untimed := np.flatnonzero(~timed & ~np.isnan(values))):
        cause = f"the row has a value in '{column}' but no time"
        raise InputError(cause, "Give it one, or delete it", table.file, table.place(untimed[0]))
    return Series(table, times, values)


def _time_column(spec: Section, table: Table, context: Context) -> str:
    if "time" in spec.data:
        return named_column(spec, "time", table)
    if (column := table.find("time_h")) is not None:
        return column
    # A column is taken unasked only if both its name and its contents leave no doubt.
    found = [c for c in table.columns if _CALENDAR_HEADER.match(c)]
    if len(found) == 1 and (
        "time_unit" in spec.data
        or time_unit_of(table, found[0])
        or context.holds_dates(table, found[0], None)
    ):
        return found[0]
    raise spec.error(
        "time",
        f"it is not clear which column of {table.file} holds the time, or in what unit",
        f'Add time = "..." with one of {_listing(table)} (and time_unit, if it holds plain '
        'numbers), or step = "1 h" for evenly spaced rows',
    )


def _value_column(spec: Section, table: Table, name: str, time_column: str | None) -> str:
    if "column" in spec.data:
        return named_column(spec, "column", table)
    others = [column for column in table.columns if column != time_column]
    if (column := others[0] if len(others) == 1 else table.find(name)) is None:
        cause = f"it is not clear which column of {table.file} holds the values"
        raise spec.error("column", cause, f'Add column = "..." with one of {_listing(table)}')
    return column


def _listing(table: Table) -> str:
    return ", ".join(f"'{column}'" for column in table.columns[:20])


def tidy_series(
    series: Series, spec: Section, duration: float, linear: bool, period: float | None
) -> tuple[Floats, Floats]:
    """The knots that the run needs: in order, each time once, and none without a value."""
    rows = np.flatnonzero(~np.isnan(series.values))
    if not len(rows):
        raise spec.error("column", f"{series.table.file} has no values", "Name a filled column")
    rows = rows[np.argsort(series.times[rows], kind="stable")]
    times = series.times[rows]
    step, regular = _usual_step(series.times)
    if period is None:
        _check_cover(spec, times[0], times[-1], step, duration, linear)
        first = times[max(int(times.searchsorted(INSTANT, side="right")) - 1, 0)]
        last = times[min(int(times.searchsorted(duration - INSTANT)), len(times) - 1)]
        rows = rows[(times >= first) & (times <= last)]
    times, values = series.times[rows], series.values[rows]
    again = np.diff(times) <= INSTANT
    if len(clash := np.flatnonzero(again & (values[1:] != values[:-1]))):
        earlier, later = (series.table.place(row) for row in rows[clash[0] : clash[0] + 2])
        raise InputError(
            f"the row has the same time as {earlier}, but another value",
            "Keep one of them; if the clocks went back here, give the scenario a `time_zone`",
            series.table.file,
            later,
        )
    distinct = np.append(True, ~again)
    times, values = times[distinct], values[distinct]
    _warn_of_gaps(series, spec, times, step if regular else np.inf, period, linear)
    return times, values


def _usual_step(times: Floats) -> tuple[float, bool]:
    """The median interval between rows, and whether the series keeps to it."""
    intervals = np.diff(np.unique(times[np.isfinite(times)]))
    if not len(intervals):
        return 0.0, False
    step = float(np.sort(intervals)[(len(intervals) - 1) // 2])
    alike = int(np.count_nonzero(np.abs(intervals - step) <= 0.1 * step))
    return step, alike >= max(_REGULAR_SHARE * len(intervals), 3)


def _check_cover(
    spec: Section, first: float, last: float, step: float, duration: float, linear: bool
) -> None:
    extend = spec.data.get("extend", False)
    if not isinstance(extend, bool):
        raise spec.error("extend", "it is neither true nor false", "Write extend = true")
    late, early = first, duration - last
    if extend or max(late, early - (0 if linear else step)) <= 1e-4:
        return
    span = f"the series runs from {first:g} h to {last:g} h, but the run from 0 h to {duration:g} h"
    # A held value is a setting that stays until it is changed, so such a series may end early.
    if max(late, early if linear or last < 0 else 0) > step + 1e-4:
        fix = (
            "Give a longer series, or another start_time or duration; or add `repeat`, or "
            "extend = true to keep the first and last values"
        )
        raise spec.error("file", span, fix)
    warn(f"{where(spec)}{span}; its nearest value fills the rest. Add extend = true to accept it.")


def _warn_of_gaps(
    series: Series, spec: Section, times: Floats, step: float, period: float | None, linear: bool
) -> None:
    edges = times if period is None else np.append(times, times[0] + period)
    widths = np.diff(edges)
    gaps = widths > 1.5 * step
    empty = series.times[np.isnan(series.values)]
    empty = empty[(empty > edges[0]) & (empty < edges[-1]) & ~np.isin(empty, edges)]
    gaps[edges.searchsorted(empty) - 1] = True
    if gaps.any():
        longest = np.argmax(widths * gaps)
        bridge = "a straight line" if linear else "the value before it"
        warn(
            f"{where(spec)}{series.table.file} has {gaps.sum():,} gap{'s' * int(gaps.sum() > 1)}; "
            f"the longest is from {edges[longest]:g} h to {edges[longest + 1]:g} h of the run. "
            f"A gap is bridged by {bridge}."
        )
