"""The `[arrivals]` table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.errors import InputError, warn
from hybridagg.files.documents import Section
from hybridagg.files.quantities import to_hours
from hybridagg.files.tables import Table
from hybridagg.files.time_columns import role
from hybridagg.files.wording import counted, time_text
from hybridagg.load.distributions import Uniform, is_distribution, parse_distribution
from hybridagg.load.system import Distribution, Load
from hybridagg.scenario.arrivals import (
    QUANTILES,
    Arrivals,
    CountedArrivals,
    LoggedArrivals,
    RateArrivals,
)
from hybridagg.scenario.checks import CHECKED_DRAWS, UnitCheck
from hybridagg.scenario.columns import UNIT_TABLE_KEYS, named_column
from hybridagg.scenario.context import Context
from hybridagg.scenario.keys import (
    LONGEST_TIME,
    MOST_UNITS,
    choice,
    flag,
    one_of,
    where,
    whole_number,
)
from hybridagg.scenario.sampling import even_shares
from hybridagg.scenario.schedules import read_period, read_signal
from hybridagg.scenario.signals import INSTANT, Signal
from hybridagg.scenario.timing import check_unused_times, named_times
from hybridagg.scenario.values import Rows, read_rows, require_values

MOST_INCOMPLETE = 0.01
"""The share of a log's rows that may lack a value, unless `skip_incomplete` allows more."""
_COMMON_KEYS = ("mode", "repeat", "values")
_KEYS = {
    "rate": ("rate",),
    "count": ("count", "time"),
    "file": ("time", "time_unit", "fold", "look_back", "skip_incomplete", *UNIT_TABLE_KEYS),
}


@dataclass(frozen=True)
class _InHours:
    time: Distribution
    hours_per_unit: float

    def quantile(self, share: Floats) -> Floats:
        return self.time.quantile(share) * self.hours_per_unit


def read_arrivals(
    section: Section, load: Load, context: Context, inputs: Mapping[str, Signal]
) -> Arrivals:
    section.only(*_COMMON_KEYS, *(key for keys in _KEYS.values() for key in keys))
    kind = one_of(section, *_KEYS)
    section.only(*_COMMON_KEYS, *_KEYS[kind])
    mode = choice(section, "mode", [mode.name for mode in load.modes])
    period = read_period(section, context)
    units = {s.name: s.unit for s in load.states} | {p.name: p.unit for p in load.parameters}
    origin = np.zeros(0, dtype=np.int64)
    arrivals: Arrivals
    if kind == "file":
        table = context.table(section)
        timed_by, times = _log_times(section, table, context, period is not None)
        rows = _complete(read_rows(section, "values", load, units, context, timed_by), load)
        table.refuse_summaries(rows.cells(), timed_by)
        origin, times = _place_log(section, rows, timed_by[-1], times, context, period)
        columns = {name: values[origin] for name, values in rows.columns.items()}
        arrivals = LoggedArrivals(
            load, mode, context.duration, rows.recipe, times, rows.counts[origin], columns
        )
    else:
        rows = _complete(read_rows(section, "values", load, units, context), load)
        common = (load, mode, context.duration, rows.recipe)
        if kind == "rate":
            arrivals = RateArrivals(*common, _read_rate(section, context, period))
        else:
            count = whole_number(section, "count", 1, MOST_UNITS)
            arrivals = CountedArrivals(*common, count, *_read_rounds(section, context, period))
    total = arrivals.expected(-1, context.duration)
    if not total <= MOST_UNITS:
        cause = f"{total:.3g} arrivals are past the limit of {MOST_UNITS:,}"
        raise section.error(kind, cause, "Let fewer units arrive")
    if arrivals.earliest < -LONGEST_TIME:
        cause = f"the first unit arrives more than {LONGEST_TIME:,.0f} h before the start"
        key = "look_back" if kind == "file" else "within"
        raise section.error("time", cause, f"Correct its time, or leave it out with `{key}`")
    if total <= arrivals.carried * (1 + 1e-12):
        warn(f"{where(section)}no unit arrives within the run.")
    if len(sample := arrivals.sample(CHECKED_DRAWS // 10)):
        locate = rows.locator(lambda row: origin[row * len(origin) // len(sample)])
        UnitCheck(load, inputs, rows.given, rows.recipe.random, locate, context.start).run([sample])
    return arrivals


def _complete(rows: Rows, load: Load) -> Rows:
    for state in load.states:
        if state.name not in rows.given:
            cause = f"arriving units lack the state '{state.name}'"
            raise rows.keys.error("", cause, f"Add {state.name} = ... to [{rows.keys.place}]")
    require_values(rows.keys, load, rows.given)
    return rows


def _read_rate(section: Section, context: Context, period: float | None) -> Signal:
    unit = context.time_unit
    rate = read_signal(section, "rate", unit and f"1/{unit}", context, period)
    if len(wrong := np.flatnonzero(~((rate.values >= 0) & (rate.values < 1e100)))):
        when = time_text(rate.times[wrong[0]], context.start)
        cause = f"the rate is {rate.values[wrong[0]]:g} at {when}"
        raise section.error("rate", cause, "Give a finite rate that is not negative")
    return Signal(rate.times, rate.values / context.hours_per_unit, rate.linear)


def _read_rounds(
    section: Section, context: Context, period: float | None
) -> tuple[Distribution, Floats]:
    """The time of arrival within a round, and when each round begins."""
    value = section.require("time")
    with section.at("time"):
        time, on_clock = _arrival_time(value, context, period is not None)
        with np.errstate(over="ignore"):
            due = time.quantile(even_shares(1, QUANTILES)[0])
        if not np.all(np.abs(due) < 1e100):
            raise InputError("some of the times are infinite", "Truncate them with `within`")
    shift = context.start_clock if on_clock else 0.0
    rounds = np.array([context.from_wall(due.mean() - shift) - due.mean() if on_clock else 0.0])
    if period is not None:
        with section.at("repeat"):
            # The clocks are read at the middle of a round, when its units arrive.
            count = context.rounds(period, due.min() - shift)
            middle = np.array([due.mean() - shift])
            rounds = context.repeated(middle, period, range(count)).ravel() - due.mean()
    return time, rounds


def _arrival_time(value: object, context: Context, repeating: bool) -> tuple[Distribution, bool]:
    """The distribution in hours, and whether they count from midnight and not from the start."""
    if not is_distribution(value):
        hours = context.instant(value, repeating)
        return Uniform(hours, hours), False
    time = parse_distribution(value, context.time_unit)
    return _InHours(time, context.hours_per_unit), _has_clock_time(value)


def _has_clock_time(value: object) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return any(map(_has_clock_time, value))
    return isinstance(value, str) and ":" in value


def _log_times(
    section: Section, table: Table, context: Context, repeating: bool
) -> tuple[tuple[str, ...], Floats]:
    """The columns that give the times of arrival, and those times."""
    unit = section.text("time_unit", "") or None
    fold = read_period(section, context, "fold")
    with section.at("time"):
        try:
            columns = named_times(section, table)
            stamps = context.timestamps(table, columns, unit)
        except InputError:
            # Laid on one day, a time of day needs no date, so a doubtful one does no harm.
            is_daily = fold and 24 % fold == 0 and isinstance(section.require("time"), str | int)
            if (
                not is_daily
                or role(table, column := named_column(section, "time", table)) != "clock"
            ):
                raise
            stamps = context.timestamps(table, columns := (column,), unit)
        if stamps is None:
            hours = context.plain_times(table, columns[0], unit)
        elif fold is None:
            hours = context.instants(stamps, repeating, from_midnight=True)
        else:
            hours = context.on_the_clock(stamps)
    if fold is None or fold > 24 or (stamps and stamps.dated):
        check_unused_times(section, table, columns, hours, context, is_log=True)
    if fold is None:
        return columns, hours
    with np.errstate(invalid="ignore", over="ignore"):
        # Whole milliseconds are exact, so that a row at midnight cannot fold to 24 h.
        folded = np.round(hours * 3.6e6) % round(fold * 3.6e6) / 3.6e6
    return columns, context.elapsed(folded) if stamps and not repeating else folded


def _place_log(
    section: Section,
    rows: Rows,
    time_column: str,
    times: Floats,
    context: Context,
    period: float | None,
) -> tuple[Integers, Floats]:
    """For each arrival up to the end of the run, in order: its row of the log, and its time."""
    first, last = -_look_back(section, context) - INSTANT, context.duration + INSTANT
    needed = ~((times > last) | (times < first)) | (period is not None)
    needed = _complete_rows(section, rows, {time_column: times, **rows.cells()}, needed)
    origin = np.flatnonzero(needed & (rows.counts > 0))
    times = times[origin]
    if period is not None and len(times):
        with section.at("repeat"):
            rounds = range(context.rounds(period, times.min()))
            times = context.repeated(times, period, rounds).ravel()
        origin = np.tile(origin, len(rounds))
    inside = (times >= first) & (times <= last)
    origin, times = origin[inside], np.minimum(times[inside], context.duration)
    times[np.abs(times) <= INSTANT] = 0
    ties = [rows.columns[name][origin] for name in sorted(rows.columns)]
    order = np.lexsort([*ties, rows.counts[origin], times])
    return origin[order], times[order]


def _look_back(section: Section, context: Context) -> float:
    """How many hours before the start a unit may have arrived and still be counted."""
    if "look_back" not in section.data:
        return np.inf
    with section.at("look_back"):
        if not (hours := to_hours(section.data["look_back"], context.hours_per_unit)) >= 0:
            raise InputError("the time is negative", 'Give a length of time, such as "2 d"')
    return hours


def _complete_rows(
    section: Section, rows: Rows, cells: Mapping[str, Floats], needed: Flags
) -> Flags:
    """Those of the needed rows that have a value in each of these columns."""
    table = rows.table
    assert table is not None
    may_skip = flag(section, "skip_incomplete", False)
    lacking = {name: np.isnan(values) & needed for name, values in cells.items()}
    incomplete: Flags = np.logical_or.reduce(list(lacking.values()))
    if not incomplete.any():
        return needed
    names = " or ".join(f"'{name}'" for name, empty in lacking.items() if empty.any())
    if incomplete.all():
        cause = f"every row lacks a value in {names}"
        raise InputError(cause, "Fill the cells, or use other columns", table.file)
    cause = f"{incomplete.sum():,} of {counted(needed.sum(), 'row')} have no value in {names}"
    place = table.place(incomplete.argmax())
    if not may_skip and incomplete.sum() > MOST_INCOMPLETE * needed.sum():
        fix = "Fill the cells, or add skip_incomplete = true to [arrivals] to leave those units out"
        raise InputError(f"{cause}, and this is the first", fix, table.file, place)
    if not may_skip:
        warn(f"{table.file}: {cause}, and will be left out; the first is {place}.")
    return needed & ~incomplete
