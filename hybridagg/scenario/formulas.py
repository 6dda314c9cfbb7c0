"""An expression of time as a signal: its jumps are located, and straight lines join the rest.

Interval arithmetic bounds the expression over each stretch of time, so no pulse or bump is missed,
as it could be between samples.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy

from hybridagg.arrays import Flags, Floats
from hybridagg.errors import InputError
from hybridagg.files.quantities import is_quantity
from hybridagg.files.wording import time_text
from hybridagg.load.calculus import STEPS, derivative
from hybridagg.load.expressions import parse_expression
from hybridagg.load.intervals import enclose
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression, symbol
from hybridagg.scenario.keys import SHORTEST_TIME
from hybridagg.scenario.signals import INSTANT, Signal

TIME = "time_h"
TOLERANCE = 1e-3
MOST_KNOTS = 1_000_000
_NEGLIGIBLE = 1e-5
"""Below this share of its mean, a value is followed no closer: a zero would never be met."""
_PARTS = 4
"""A line's error is bounded on so many parts of it, which makes the bound nearly exact."""
_BATCH = 4096
_CALCULATION = re.compile(r"[*(<>]")
_MAY_BE_LEVEL = (sympy.Min, sympy.Max, sympy.Abs, sympy.Piecewise)
_TIME = symbol(TIME)


def is_formula(value: object) -> bool:
    """Whether a value is meant as an expression, and not as a number or a quantity."""
    if isinstance(value, str):
        return TIME in value or (not is_quantity(value) and bool(_CALCULATION.search(value)))
    return isinstance(value, sympy.Basic) and bool(value.free_symbols)


def tabulate(value: object, hours: float) -> Signal:
    """From 0 to so many hours."""
    expression = parse_expression(value, {TIME: _TIME})
    switches = list(expression.atoms(sympy.core.relational.Relational, *STEPS))
    jumps = _jumps(expression, switches, hours)
    times = np.union1d(jumps, [0, hours] if hours - jumps.max(initial=0) > 2 * INSTANT else [0])
    measure = partial(_errors, expression, derivative(expression, _TIME), switches)
    errors = earlier = np.full(len(times) - 1, np.nan)
    while True:
        # Each time has two knots: the value just before it, and just after.
        is_jump = np.isin(times, jumps)
        before, after = np.abs(times - INSTANT * is_jump), times + INSTANT * is_jump
        values = _values(expression, np.column_stack([before, after]))
        new = np.isnan(errors)
        errors[new] = _in_batches(measure, after[:-1][new], before[1:][new])
        if not errors.any() and (values[:-1, 1] == values[1:, 0]).all():
            return Signal(times, values[:, 1])
        if not np.isfinite(values).all():
            raise InputError("a straight line cannot reach an infinite value", "Keep it finite")
        widths = np.diff(times)
        is_slack = (3 * errors < earlier) & (earlier < 5 * errors)
        coarse = errors > _allowed(times, values[:-1, 1], values[1:, 0], is_jump[:-1], is_slack)
        if not coarse.any():
            return _without_idle_knots(times, values)
        if len(stuck := np.flatnonzero(coarse & (widths < SHORTEST_TIME / 16))):
            cause = f"it changes too fast to follow near {time_text(times[stuck[0]])}"
            raise InputError(cause, "Look for a division by zero, or write a jump with if-else")
        _check_count(len(times) + coarse.sum())
        earlier = np.where(coarse, errors, earlier).repeat(1 + coarse)
        errors = np.where(coarse, np.nan, errors).repeat(1 + coarse)
        times = np.union1d(times, (times[:-1] + widths / 2)[coarse])


def _without_idle_knots(times: Floats, values: Floats) -> Signal:
    kept = np.column_stack([values[:, 0] != values[:, 1], np.ones(len(times), bool)])
    times, values = times.repeat(2)[kept.ravel()], values[kept]
    moves = np.concatenate([[True], np.diff(values) != 0, [True]])
    return Signal(times[moves[:-1] | moves[1:]], values[moves[:-1] | moves[1:]], True)


def _values(expression: Expression, times: Floats) -> Floats:
    kernel = Kernel([expression])
    values: Floats = _in_batches(lambda t: np.broadcast_to(kernel({TIME: t})[0], t.shape), times)
    if (undefined := np.isnan(values)).any():
        fix = "Look for a division by zero, or the root or logarithm of a negative number"
        raise InputError(f"the value is undefined at {time_text(times[undefined].min())}", fix)
    return values


def _in_batches(function: Callable[..., Any], *arrays: Floats) -> Any:
    """Every node of an expression takes an array, so long ones would fill the memory."""
    starts = range(0, max(len(arrays[0]), 1), _BATCH)
    return np.concatenate([function(*(a[i : i + _BATCH] for a in arrays)) for i in starts])


@np.errstate(invalid="ignore", over="ignore")
def _errors(
    expression: Expression, slope: Expression, switches: list[Expression], low: Floats, high: Floats
) -> Floats:
    """An upper bound on how far the expression is from its chord, on stretches without a jump."""
    shares = np.linspace(0, 1, _PARTS + 1)
    times = low[:, None] + (high - low)[:, None] * shares
    values = _values(expression, times)
    chords = values[:, :1] + (values[:, -1:] - values[:, :1]) * shares
    gaps = np.fmax(abs(values - chords), 0)  # A level inf has no gap.
    fixed = Kernel(switches)({TIME: (low + high)[:, None] / 2})
    given = {switch: (1.0 * value,) * 2 for switch, value in zip(switches, fixed, strict=True)}
    given[_TIME] = times[:, :-1], times[:, 1:]
    (least, most), (falling, rising) = enclose([expression, slope], given)
    within = np.fmin(np.fmax(most - least, 0), (rising - falling) * np.diff(times) / 4)
    return np.asarray(np.fmin((np.maximum(gaps[:, :-1], gaps[:, 1:]) + within).max(axis=1), np.inf))


def _allowed(times: Floats, first: Floats, last: Floats, is_jump: Flags, is_slack: Flags) -> Floats:
    """The error that each line may have, given its values at both ends.

    It is a share of the rise or fall that the line is part of, or of the value if that is less. So
    a large value, beyond a jump or on top of a smooth peak, does not blur the detail beside it.
    """
    widths, rises = np.diff(times), last - first
    sizes = np.minimum(abs(first), abs(last))
    turns = np.append(False, np.diff(np.sign(rises)) != 0) | is_jump
    swings = _per_group(np.add, abs(rises), turns)
    means = _per_group(np.add, sizes * widths, turns) / _per_group(np.add, widths, turns)
    scales = np.minimum(swings, np.maximum(sizes, _NEGLIGIBLE * means))
    # Lines at a kink or at the foot of a root would never be short enough for that.
    scales = np.where(widths < SHORTEST_TIME, _per_group(np.maximum, swings, is_jump), scales)
    rounding = 1e-12 * sizes + 8 * np.spacing(times[-1]) * abs(rises) / widths
    rounding = _per_group(np.maximum, rounding, is_jump)
    # No bound shows that sin(t) + abs(sin(t)) is level. Its slack falls to a quarter with each
    # halving of the line, which the height of a hidden bump does not.
    slack = 1e-6 * _per_group(np.maximum, sizes, is_jump) * (is_slack & (abs(rises) <= rounding))
    return TOLERANCE * scales + rounding + slack


def _per_group(operation: np.ufunc, values: Floats, begins: Flags) -> Floats:
    """For each value, the sum or the maximum over its group of neighbours."""
    begins = np.append(True, begins[1:])
    return np.asarray(operation.reduceat(values, np.flatnonzero(begins))[np.cumsum(begins) - 1])


def _jumps(expression: Expression, switches: list[Expression], hours: float) -> Floats:
    """Where any comparison or rounding changes."""
    jumps = np.sort(np.concatenate([np.zeros(0), *(_changes(part, hours) for part in switches)]))
    gaps = np.diff(jumps)
    brief = np.flatnonzero((gaps > 16 * np.spacing(hours)) & (gaps <= 2 * INSTANT))
    around = _values(expression, jumps[brief, None] + np.outer(gaps[brief], [-0.5, 0.5, 1.5]))
    is_pulse = ~np.isclose(around[:, 1:2], around[:, ::2], rtol=TOLERANCE).any(axis=1)
    if is_pulse.any():
        cause = f"the pulse at {time_text(jumps[brief][is_pulse][0])} is shorter than 7.2 µs"
        raise InputError(cause, "Make it longer and lower")
    whole = np.round(jumps / SHORTEST_TIME) / round(1 / SHORTEST_TIME)
    jumps = np.where(np.abs(whole - jumps) < 16 * np.spacing(hours), whole, jumps)
    return jumps[np.diff(jumps, prepend=-np.inf) > 2 * INSTANT]


def _changes(switch: Expression, hours: float) -> Floats:
    """Bisects each stretch in which the switch may change, and at last those in which it does."""
    if isinstance(switch, sympy.Eq | sympy.Ne) and not switch.has(*_MAY_BE_LEVEL):
        slopes = (derivative(side, _TIME) for side in switch.args)
        if any(slope is not sympy.S.Zero for slope in slopes):
            fix = "Give a span, as in 3 <= time_h < 4"
            raise InputError("a time that is tested with == or != lasts for no time", fix)
    kernel = Kernel([switch])

    def may_change(low: Floats, high: Floats) -> Flags:
        ((least, most),) = enclose([switch], {_TIME: (low, high)})
        return np.asarray(np.broadcast_to(least != most, low.shape))

    def does_change(low: Floats, high: Floats) -> Flags:
        before, after = (np.nan_to_num(kernel({TIME: ends})[0]) for ends in (low, high))
        return np.asarray(before != after)

    low, high = np.zeros(1), np.array([hours + INSTANT])
    for test, narrowest in ((may_change, INSTANT / 2), (does_change, 2 * np.spacing(hours))):
        while True:
            kept = _in_batches(test, low, high)
            low, high = low[kept], high[kept]
            _check_count(len(low) // 2)
            if (high - low <= narrowest).all():
                break
            middle = (low + high) / 2
            low, high = np.append(low, middle), np.append(middle, high)
        if test is may_change:  # The two tests round differently.
            low, high = np.maximum(low - 8 * np.spacing(high), 0), high + 8 * np.spacing(high)
    return high


def _check_count(knots: int) -> None:
    if knots > MOST_KNOTS:
        cause = f"following it would take more than the limit of {MOST_KNOTS:,} straight lines"
        raise InputError(cause, "Give a slower expression, or one period of it with `repeat`")
