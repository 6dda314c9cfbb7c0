"""Turns a scenario's population and arrivals into a fleet of single units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hybridagg.arrays import Floats, Values
from hybridagg.errors import InputError
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Load
from hybridagg.scenario.population import Units, typical_states
from hybridagg.scenario.sampling import random_shares
from hybridagg.scenario.scenario import Scenario
from hybridagg.simulator.fleet import Fleet
from hybridagg.simulator.formulas import Formulas
from hybridagg.simulator.rewriting import ZERO

MOST_UNITS = 2_000_000
"""Counting copies and arrivals. A unit takes 200 to 800 bytes."""


def muster(scenario: Scenario, copies: int, rng: np.random.Generator) -> tuple[Fleet, Floats]:
    """The fleet, and the times of arrival of its last units, which are in that order."""
    population, arrivals = scenario.population, scenario.arrivals
    expected = arrivals.expected(-1, scenario.duration) if arrivals else 0
    _check_size(scenario, copies * (expected + (population.count if population else 0)))
    inputs = scenario.inputs_at(0.0)
    groups = []
    for batch in population.batches() if population else ():
        groups.append(_start(scenario, _single(batch, copies), inputs, rng))
        _check_size(scenario, sum(map(len, groups)))
    present = sum(map(len, groups))
    times = np.zeros(0)
    if arrivals:
        drawn = [arrivals.draw(rng) for _ in range(copies)]
        times = np.concatenate([units.time for units in drawn if units.time is not None])
        order = np.argsort(times, kind="stable")
        times = times[order]
        groups.append(_join(drawn).take(order))

    units = _join(groups)
    formulas = Formulas(_with_real_locks(scenario.load, units.parameters))
    fleet = Fleet(formulas, units.parameters, inputs, units.weight / copies, rng)
    fleet.last[: len(formulas.states)] = units.states
    fleet.mode[:present] = scenario.start.mode if scenario.start else 0
    fleet.mode[present:], fleet.end[present:] = arrivals.mode if arrivals else 0, times
    return fleet, times


def _check_size(scenario: Scenario, units: float) -> None:
    if units > MOST_UNITS:
        raise InputError(
            f"{units:,.0f} units are too many to simulate one by one; the limit is {MOST_UNITS:,}",
            "Use a density scheme, whose cost does not grow with the number of units, or "
            "simulate fewer units or copies",
            scenario.file,
            "population" if scenario.population else "arrivals",
        )


def _single(batch: Units, copies: int) -> Units:
    """A row of weight 3 becomes three units; one of weight 2.4, three that weigh 0.8 each."""
    counts = np.ceil(batch.weight * (1 - 1e-12)).astype(np.int64)
    rows = np.repeat(np.arange(len(batch)), counts * copies)
    return replace(batch.take(rows), weight=batch.weight[rows] / counts[rows])


def _start(
    scenario: Scenario, units: Units, inputs: Mapping[str, float], rng: np.random.Generator
) -> Units:
    if start := scenario.start:
        shares = random_shares(rng, start.dimension, len(units))
        return replace(units, states=start.states(units.parameters, inputs, shares))
    return replace(units, states=typical_states(scenario.load, units, inputs))


def _join(groups: Sequence[Units]) -> Units:
    parameters: dict[str, Values] = {}
    for name, first in groups[0].parameters.items():
        values = [group.parameters[name] for group in groups]
        if all(np.ndim(value) == 0 and value == first for value in values):
            parameters[name] = first
        else:
            sized = map(np.broadcast_to, values, map(len, groups))
            parameters[name] = np.concatenate(list(sized), dtype=float)
    weight = np.concatenate([group.weight for group in groups])
    return Units(weight, parameters, np.hstack([g.states for g in groups if g.states is not None]))


def _with_real_locks(load: Load, parameters: Mapping[str, Values]) -> Load:
    """The load without those of its dwell times that are zero for every unit."""
    transitions = []
    dwells = Kernel(t.min_dwell for t in load.transitions)(parameters)
    for transition, dwell in zip(load.transitions, dwells, strict=True):
        if not (np.isfinite(dwell) & (dwell >= 0)).all():
            raise InputError(
                "The time is negative or not finite for some units",
                "Give parameters that make it a finite time, zero or more",
                load.file,
                f"{transition.place}.min_dwell",
            )
        transitions.append(transition if dwell.any() else replace(transition, min_dwell=ZERO))
    return replace(load, transitions=tuple(transitions))
