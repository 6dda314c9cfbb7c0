"""A batch of particles: a cohort for each stratum of the population and of the arrivals."""

from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from hybridagg.arrays import Floats, Values
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Distribution
from hybridagg.particles.carrying import carry_in
from hybridagg.particles.ensemble import Ensemble, Pace, join
from hybridagg.particles.rare import split_by_hazard
from hybridagg.particles.sampling import Chance, Source, draw_cohort, is_sampled
from hybridagg.particles.strata import ACROSS, Stratum, stratify
from hybridagg.scenario.arrivals import LoggedArrivals
from hybridagg.scenario.population import (
    Population,
    Units,
    parameters_from,
    require_typical,
)
from hybridagg.scenario.scenario import Scenario

_SMALLEST_STRATUM = 32
_stratified = WeakKeyDictionary[Scenario, dict[Source, list[Stratum]]]()


def draw_batch(scenario: Scenario, size: int, rng: np.random.Generator, pace: Pace) -> Ensemble:
    """About `size` particles for the population, and as many for the arrivals, at time 0.

    What is rare gets up to as many again.
    """
    cohorts = []
    for source, strata in _strata(scenario).items():
        parts = list[Ensemble]()
        for stratum in strata:
            count = max(size // max(len(strata), 4), _SMALLEST_STRATUM) if parts else size
            part = draw_cohort(scenario, source, count, Chance(rng, stratum, pace))
            part.particles.weight *= stratum.probability
            if parts:  # Its units differ from the others, which a pair within it does not show.
                part.particles.paired[:] = 0
            parts.append(replace(part, pace=pace))
        cohort = carry_in(scenario, join(scenario, parts))
        # In a steady state the rare firing may have come before time 0.
        is_steady = source is scenario.population and scenario.start is None
        cohorts.append(cohort if is_steady else split_by_hazard(scenario, cohort, rng))
    return join(scenario, cohorts)


def _strata(scenario: Scenario) -> dict[Source, list[Stratum]]:
    """Of the population and of the arrivals. They are found once for all batches."""
    if scenario not in _stratified:
        sources = (source for source in (scenario.population, scenario.arrivals) if source)
        _stratified[scenario] = {
            source: stratify(_laws(scenario, source), partial(_probe, scenario, source))
            for source in sources
        }
    return _stratified[scenario]


def _laws(scenario: Scenario, source: Source) -> list[Distribution]:
    """Those that particles sample, in the order of their shares."""
    if not isinstance(source, Population):
        return source.recipe.laws if source.expected(-1, scenario.duration) else []
    start = scenario.start.recipe.laws if scenario.start else []
    return start + (source.recipe.laws if is_sampled(source) else [])


def _probe(scenario: Scenario, source: Source, shares: Floats) -> list[Values]:
    """The parameters and states of the units that the shares give, and each mode's outputs."""
    load, start, inputs = scenario.load, scenario.start, scenario.inputs_at(0.0)
    first, ones = start.dimension if start else 0, np.ones(shares.shape[1])
    rows = np.arange(len(ones)) % ACROSS  # Each point of the probe keeps its own row of a table.
    if isinstance(source, LoggedArrivals):
        rows = rows * len(source.time) // ACROSS
        units = source.units(ones, shares, {n: c[rows] for n, c in source.columns.items()})
    elif not isinstance(source, Population):
        units = source.units(ones, shares)
    elif is_sampled(source):
        units = Units(ones, parameters_from(load, source.recipe.evaluate({}, shares[first:])))
    else:
        units = (listed := next(source.batches(ACROSS))).take(rows * len(listed) // ACROSS)
    known, states = {**units.parameters, **inputs}, units.states
    if states is None and start:
        states = start.place(units.parameters, inputs, shares[:first])[1]
    elif states is None:
        require_typical(load)
    values = Kernel(state.typical for state in load.states)(known) if states is None else states
    known |= {state.name: x for state, x in zip(load.states, values, strict=True)}
    return [*known.values(), *Kernel(y for mode in load.modes for y in mode.outputs)(known)]
