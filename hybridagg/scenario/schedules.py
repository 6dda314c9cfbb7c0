"""Signals and commands as users write them: a number, steps, a ramp, a formula or a file."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, warn
from hybridagg.files.documents import Section
from hybridagg.files.quantities import convert, to_number
from hybridagg.files.spelling import as_difference, format_unit, parse_unit
from hybridagg.files.wording import counted, time_text
from hybridagg.load.expressions import parse_expression
from hybridagg.load.system import symbol
from hybridagg.scenario.caching import once
from hybridagg.scenario.context import MOST_KNOTS, Context
from hybridagg.scenario.formulas import TIME, is_formula, tabulate
from hybridagg.scenario.keys import choice, finite_number, length_of_time, one_of, where
from hybridagg.scenario.series import SERIES_KEYS, read_series, tidy_series
from hybridagg.scenario.signals import INSTANT, Impulses, Signal

_COMMON_KEYS = ("repeat", "unit", "scale", "offset")


def read_signal(
    section: Section, key: str, unit: str | None, context: Context, period: float | None = None
) -> Signal:
    """The signal at `key`, in `unit`. It repeats with `period`, unless it has its own `repeat`."""
    value = section.require(key)
    if isinstance(value, Mapping):
        spec = section.section(key)
    elif is_formula(value):
        spec = Section({"expression": value}, section.file, section.place_of(key))
    else:
        with section.at(key):
            return Signal.constant(to_number(value, unit))
    spec.only(
        "steps", "ramp", "expression", "between", "extend", "max_gap", *SERIES_KEYS, *_COMMON_KEYS
    )
    kind = one_of(spec, "steps", "ramp", "file", "expression")
    period = read_period(spec, context) or period
    if kind == "file":
        linear = choice(spec, "between", ("linear", "hold")) == 0
        series = read_series(spec, key, unit, context, period is not None)
        times, values = tidy_series(series, spec, context, linear, period)
    elif kind == "expression":
        spec.only(kind, *_COMMON_KEYS)
        with section.at(key):
            signal = _formula(spec.data[kind], period, context)
        with spec.at("unit"):
            values = convert(signal.values, spec.text("unit", "") or unit, unit)
        times, linear = signal.times, signal.linear
    else:
        spec.only(kind, *_COMMON_KEYS)
        linear = kind == "ramp"
        times, values = _read_pairs(spec, kind, unit, context, period is not None)
        _check_order(spec, kind, times, period, context)
    values = _rescale(spec, values, unit)
    if linear and not np.isfinite(values).all():
        fix = 'Use finite values, or steps (for a file, between = "hold")'
        raise spec.error(kind, "a straight line cannot reach an infinite value", fix)
    if period is not None:
        with spec.at("repeat"):
            times, values = _unroll(times, values, period, context, jumps=linear)
    return within_run(Signal(times, values, linear), context.duration, context.begin)


def _formula(value: object, period: float | None, context: Context) -> Signal:
    """One round, the run, or the history. A formula with no value before 0 is level there."""
    if context.begin and period is None:
        time = symbol(TIME)
        with suppress(InputError):
            shifted = parse_expression(value, {TIME: time}).subs(time, time + context.begin)
            signal = once(tabulate, shifted, -context.begin)
            return replace(signal, times=signal.times + context.begin)
    return once(tabulate, value, period or context.duration)


def read_impulses(section: Section, key: str, context: Context) -> Impulses:
    """The broadcasts of the command at `key` that fall within the run."""
    spec = section.section(key)
    spec.only("at", *SERIES_KEYS, *_COMMON_KEYS)
    kind = one_of(spec, "at", "file")
    period = read_period(spec, context)
    if kind == "file":
        series = read_series(spec, key, None, context, period is not None, events=True)
        given = ~np.isnan(series.values)  # An empty cell is no broadcast.
        times, values = series.times[given], series.values[given]
    else:
        spec.only(kind, *_COMMON_KEYS)
        times, values = _read_pairs(spec, kind, None, context, period is not None)
    values = _rescale(spec, values, None)
    if len(wrong := np.flatnonzero(~((values >= 0) & (values <= 1)))):
        when = time_text(times[wrong[0]], None if period else context.start)
        cause = f"the probability at {when} is {values[wrong[0]]:g}"
        raise spec.error(kind, cause, "Give a number from 0 to 1")
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    if period is not None and len(times):
        with spec.at("repeat"):
            _check_span(times, period - 2 * INSTANT)
            times, values = _unroll(times, values, period, context, jumps=False)
    if len(twice := np.flatnonzero(np.diff(times) <= INSTANT)):
        cause = f"there are two broadcasts at {time_text(times[twice[0]], context.start)}"
        raise spec.error(kind, cause, "Keep one of them")
    early = times < context.begin - INSTANT
    kept = ~early & (times <= context.duration + INSTANT)
    if not kept.any():
        warn(f"{where(spec)}no broadcast falls within the run, so the command does nothing.")
    elif early.any() and period is None:
        lost = counted(early.sum(), "broadcast precedes", "broadcasts precede")
        warn(f"{where(spec)}{lost} the start, and can reach only units that arrived before it.")
    return Impulses(np.clip(times[kept], context.begin, context.duration), values[kept])


def read_period(section: Section, context: Context, key: str = "repeat") -> float | None:
    return length_of_time(section, key, context.hours_per_unit) if key in section.data else None


def _read_pairs(
    spec: Section, key: str, unit: str | None, context: Context, repeating: bool
) -> tuple[Floats, Floats]:
    pairs = spec.data[key]
    if isinstance(pairs, np.ndarray):
        pairs = pairs.tolist()
    fix = f'Write a list of pairs, such as {key} = [["0 h", 1], ["90 min", 0.5]]'
    if not isinstance(pairs, list | tuple) or not pairs:
        raise spec.error(key, "it is not a list of [time, value] pairs", fix)
    if len(pairs) > MOST_KNOTS:
        raise spec.error(key, f"it is past the limit of {MOST_KNOTS:,} pairs", "Give fewer")
    written_in = spec.text("unit", "") or unit
    times, values = np.empty((2, len(pairs)))
    for index, pair in enumerate(pairs):
        with spec.at(f"{key}[{index + 1}]"):
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError("it is not a pair of a time and a value", fix)
            times[index] = context.instant(pair[0], repeating)
            values[index] = to_number(pair[1], written_in)
    with spec.at("unit"):
        return times, convert(values, written_in, unit)


def _check_order(
    spec: Section, kind: str, times: Floats, period: float | None, context: Context
) -> None:
    """A ramp may jump, by two pairs at one time; steps may not."""
    if len(wrong := np.flatnonzero(np.diff(times) <= (-INSTANT if kind == "ramp" else INSTANT))):
        raise spec.error(
            f"{kind}[{wrong[0] + 2}]",
            "its time is not later than that of the pair before it",
            'List the pairs in order of time; 2 o\'clock on the next day is "26:00"',
        )
    if kind == "steps" and period is None and times[0] > INSTANT:
        when = time_text(times[0], context.start)
        cause = f"the first step is at {when}, so there is no value before then"
        raise spec.error(kind, cause, 'Begin the list with ["0 h", value]')


def _rescale(spec: Section, values: Floats, unit: str | None) -> Floats:
    scale = finite_number(spec, "scale", 1)
    offset = finite_number(spec, "offset", 0, difference_unit(unit))
    with np.errstate(over="ignore"):
        return (scale * values if scale else np.zeros_like(values)) + offset


def difference_unit(unit: str | None) -> str | None:
    """The unit of a difference between two values in `unit`."""
    return unit and format_unit(tuple((as_difference(n), p) for n, p in parse_unit(unit)))


def _check_span(times: Floats, period: float) -> None:
    if (span := times[-1] - times[0]) > period + INSTANT:
        length, one = time_text(span), time_text(period)
        cause = f"the times span {length}, so one round of {one} runs into the next"
        raise InputError(cause, "Give the times of one round only, or a longer period")


def _unroll(
    times: Floats, values: Floats, period: float, context: Context, jumps: bool
) -> tuple[Floats, Floats]:
    """Every round from the one before the start to the one after the end."""
    _check_span(times, period)
    times = times - period * np.floor(times[0] / period)
    first = int(context.begin // period) - (2 if times[-1] > period else 1)
    rounds = range(first, context.rounds(period, times[0]) + 1)
    # A time that the clock skips in spring must not overtake the next one.
    unrolled = np.minimum.accumulate(context.repeated(times, period, rounds).ravel()[::-1])[::-1]
    last_at_its_time = np.append(np.diff(unrolled) > INSTANT, True) | jumps
    return unrolled[last_at_its_time], np.tile(values, len(rounds))[last_at_its_time]


def within_run(signal: Signal, duration: float, begin: float = 0.0) -> Signal:
    """The same signal over the run, with a knot at `begin` and none outside."""
    inside = (signal.times > begin + INSTANT) & (signal.times <= duration + INSTANT)
    times = np.append(begin, signal.times[inside])
    values = np.append(signal.at(begin), signal.values[inside])
    if signal.linear and signal.times[-1] > duration + INSTANT and times[-1] < duration - INSTANT:
        times, values = np.append(times, duration), np.append(values, signal.at(duration))
    return Signal(times, values, signal.linear)
