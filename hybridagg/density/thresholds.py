"""Differences between units that slopes do not show.

Units that each answer at a price of their own behave alike at nearly every price, and yet a cluster
of them would switch all at once. So each such part of the equations is averaged over many occasions
of the run, and that mean is a coordinate of behaviour.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from hybridagg.arrays import Floats, Values
from hybridagg.density.field import stack
from hybridagg.density.functions import names_in
from hybridagg.density.phases import System
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression

_STEPS = (sympy.core.relational.Relational, sympy.sign, sympy.Heaviside, sympy.floor, sympy.ceiling)
_CURVES = (sympy.Function, sympy.Min, sympy.Max)
_MOST_PARTS = 32
"""Each costs a pass over all units on every occasion, and clusters could not tell more apart."""

# How much the whole range of each counts, where a relative difference in the period counts 1.
_STEP_IN_AN_INPUT, _STEP_IN_A_STATE, _CURVE_IN_AN_INPUT = 2.0, 0.5, 0.5


@dataclass(frozen=True, eq=False)
class Thresholds:
    kernel: Kernel
    occasions: list[dict[str, float]]
    """Values of the inputs and the states."""
    weight: Floats

    def __call__(self, coefficients: Mapping[str, Values], units: int) -> Floats:
        """A row for each part, and a column for each unit."""
        total = np.zeros((len(self.weight), units))
        for values in self.on_occasions(coefficients, units):
            total += values
        return total * self.weight[:, None] / len(self.occasions)

    def on_occasions(self, coefficients: Mapping[str, Values], units: int) -> Iterator[Floats]:
        for occasion in self.occasions:
            values = stack(self.kernel({**coefficients, **occasion}), units)
            yield np.where(np.isfinite(values), values, 0)


def find_thresholds(
    system: System,
    commands: Collection[str],
    occasions: list[dict[str, float]],
    coefficients: Mapping[str, Values],
    units: int,
) -> Thresholds | None:
    """`coefficients` are those of some units, with a scalar for each that they share."""
    varying = {name for name, values in coefficients.items() if np.ndim(values)}
    inputs = {
        item.name for item in system.load.inputs if len({o[item.name] for o in occasions}) > 1
    }
    counters = {system.axes[i].name for i in system.counters}  # No cell blurs these either.
    inputs, states, weights = inputs | counters, {a.name for a in system.axes} - counters, {}
    known = {*coefficients, *occasions[0]}
    for expression, is_guard in _expressions(system, commands):
        for part in sympy.preorder_traversal(expression):
            names, is_step = names_in([part]), isinstance(part, _STEPS)
            if names.isdisjoint(varying) or not names <= known:
                continue
            if names & states:
                if is_step and not is_guard:  # The timing of the probes shows where a guard stands.
                    weights[part] = _STEP_IN_A_STATE
            elif names & inputs and is_step:
                weights[part] = _STEP_IN_AN_INPUT
            elif names & inputs and (part.is_Pow or isinstance(part, _CURVES)):
                weights[part] = _CURVE_IN_AN_INPUT
    if not weights:
        return None
    weights = dict(sorted(weights.items(), key=lambda item: -item[1])[:_MOST_PARTS])
    plain = Thresholds(Kernel(weights), occasions, np.ones(len(weights)))
    ranges = np.ptp(np.hstack([*plain.on_occasions(coefficients, units)]), axis=1)
    weight = np.array([*weights.values()]) / np.where(ranges > 0, ranges, np.inf)
    return Thresholds(plain.kernel, occasions, weight)


def _expressions(system: System, commands: Collection[str]) -> Iterator[tuple[Expression, bool]]:
    for mode in system.load.modes:
        yield from ((e, False) for e in (*mode.flow, *mode.noise, *mode.outputs))
    for way in system.load.transitions:
        if way.when is not None:
            yield way.when, True
        if way.command is None or way.command in commands:
            parts = way.rate, way.only_if, *way.reset.values()
            yield from ((e, False) for e in parts if e is not None)
