"""Interval arithmetic: limits that an expression cannot pass while its names stay within theirs.

The limits may be too wide where a name occurs twice, and are never too narrow but for rounding.
A condition counts as 1 or 0, so one that may go either way has the limits (0, 1).
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import sympy

from hybridagg.load.kernels import Expression, operation_of

Limits: TypeAlias = tuple[Any, Any]
"""The least and the greatest value, as numbers or as arrays of many intervals."""

_RISING = (
    *("Add", "Min", "Max", "And", "Or", "exp", "sinh", "tanh", "atan"),
    *("floor", "ceiling", "sign", "Heaviside"),
)
_DOMAINS = {"log": (0, np.inf), "asin": (-1, 1), "acos": (-1, 1)}


@np.errstate(all="ignore")
def enclose(expressions: list[Expression], given: Mapping[Expression, Limits]) -> list[Limits]:
    """`given` has the limits of every symbol, and of any other node that is known already."""
    known = {node: (np.asarray(low), np.asarray(high)) for node, (low, high) in given.items()}

    def limits(node: Expression) -> Limits:
        if node not in known:
            low, high = (np.asarray(end, dtype=float) for end in _enclose(node, limits))
            known[node] = np.fmax(low, -np.inf), np.fmin(high, np.inf)  # What is nan is unknown.
        return known[node]

    return [limits(expression) for expression in expressions]


def _enclose(node: Expression, limits: Callable[[Expression], Limits]) -> Limits:
    name = type(node).__name__
    if not node.args:
        return (float(node if node.is_number else bool(node)),) * 2
    if node.is_Piecewise:
        return _choice([(limits(value), limits(when)) for value, when in node.args])
    if name == "Equality" and node.rhs.func in (sympy.Min, sympy.Max) and node.lhs in node.rhs.args:
        # In this form `derivative` asks whether an operand is the least or the greatest.
        own, rivals = limits(node.lhs), [limits(a) for a in node.rhs.args if a != node.lhs]
        order = 1 if node.rhs.func is sympy.Max else -1
        wins = [_comparison(np.greater_equal, *(own, rival)[::order]) for rival in rivals]
        return reduce(lambda a, b: (a[0] & b[0], a[1] & b[1]), wins, (True, True))
    parts, function = [limits(part) for part in node.args], operation_of(node)
    low, high = parts[0]
    if name in _RISING:
        return function(*(p[0] for p in parts)), function(*(p[1] for p in parts))
    if node.is_Mul:
        return reduce(_product, parts)
    if node.is_Pow:
        return _power(*parts)
    if node.is_Relational:
        return _comparison(function, *parts)
    if name in ("Abs", "cosh"):
        return _hull(function(low), function(high), function(np.clip(0, low, high)))
    if name in ("sin", "cos"):
        peak = np.pi / 2 if name == "sin" else 0
        least, most = _hull(function(low), function(high))
        has_peak, has_trough = (_holds(low, high, at, 2 * np.pi) for at in (peak, peak + np.pi))
        return np.where(has_trough, -1, least), np.where(has_peak, 1, most)
    if name == "tan":
        return _unless(_holds(low, high, np.pi / 2, np.pi), (function(low), function(high)))
    if name == "atan2":
        is_cut = (low <= 0) & (high >= 0) & (parts[1][0] <= 0)
        return _unless(is_cut, _corners(function, *parts), np.pi)
    ends = _DOMAINS.get(name, (-np.inf, np.inf))
    return _hull(function(np.clip(low, *ends)), function(np.clip(high, *ends)))


def _hull(*values: Any) -> Limits:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _corners(function: Callable[[Any, Any], Any], one: Limits, other: Limits) -> Limits:
    return _hull(*(function(a, b) for a in one for b in other))


def _unless(condition: Any, limits: Limits, widest: float = np.inf) -> Limits:
    return np.where(condition, -widest, limits[0]), np.where(condition, widest, limits[1])


def _holds(low: Any, high: Any, point: float, period: float) -> Any:
    """Whether an interval holds the point, give or take whole periods."""
    return np.ceil((low - point) / period) <= np.floor((high - point) / period)


def _product(one: Limits, other: Limits) -> Limits:
    return _corners(lambda a, b: np.where((a == 0) | (b == 0), 0, a * b), one, other)


def _power(base: Limits, exponent: Limits) -> Limits:
    (low, high), power = base, exponent[0]
    is_whole = (power == exponent[1]) & (power == np.floor(power))
    is_erratic = (low < 0) & (power != exponent[1])  # As (-1)**x is.
    low, high = np.maximum(low, floor := np.where(is_whole, -np.inf, 0)), np.maximum(high, floor)
    least, most = _corners(np.power, (low + 0.0, high), exponent)  # The sum turns -0.0 into 0.0.
    least = np.where((low < 0) & (high > 0), np.minimum(least, 0), least)
    return _unless(is_erratic | ((low < 0) & (high >= 0) & (power < 0)), (least, most))


def _comparison(function: Callable[[Any, Any], Any], one: Limits, other: Limits) -> Limits:
    overlap = (one[0] <= other[1]) & (other[0] <= one[1])
    return _hull(
        function(one[0], other[1]),
        function(one[1], other[0]),
        np.where(overlap, function(0, 0), function(one[0], other[1])),
    )


def _choice(branches: list[tuple[Limits, Limits]]) -> Limits:
    least, most, is_open = np.array(np.inf), np.array(-np.inf), np.array(True)
    for (low, high), (surely, perhaps) in branches:
        taken = np.logical_and(is_open, perhaps)
        least = np.minimum(least, np.where(taken, low, np.inf))
        most = np.maximum(most, np.where(taken, high, -np.inf))
        is_open = is_open & (surely == 0)
    return least, most
