"""The units of a scenario as weighted rows, whatever their number."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.grid.constants import SAMPLE_ROWS
from hybridagg.particles.rows import RowSampler
from hybridagg.particles.sampling import is_sampled
from hybridagg.scenario.population import (
    Population,
    Units,
    join_units,
    parameters_from,
    take_rows,
    typical_states,
)
from hybridagg.scenario.sampling import even_shares, turns
from hybridagg.scenario.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Cohort:
    """The population, or the arrivals. The two never share a cluster."""

    arrives: bool
    steady: bool
    """Whether it begins in its steady state."""
    units: Units
    place: Callable[[Units], tuple[Integers, Floats]]
    """The modes in which some rows begin, and their states, spread evenly over any distribution."""
    is_drawn: bool
    """Whether the first modes or states are random."""


def cohorts(scenario: Scenario) -> Iterator[Cohort]:
    population, start, arrivals = scenario.population, scenario.start, scenario.arrivals
    place = partial(_place, scenario)
    if population is not None and population.count > 0:
        is_drawn = start is not None and start.dimension > 0
        yield Cohort(False, start is None, _rows(population), place, is_drawn)
    if arrivals is not None and len(units := arrivals.sample(SAMPLE_ROWS)):
        yield Cohort(True, False, units, place, False)


def _place(scenario: Scenario, units: Units) -> tuple[Integers, Floats]:
    start, inputs = scenario.start, scenario.inputs_at(0)
    if scenario.arrivals and units.states is not None:
        return np.full(len(units), scenario.arrivals.mode), units.states
    if start is None:
        return np.zeros(len(units), np.int64), typical_states(scenario.load, units, inputs)
    return start.place(units.parameters, inputs, even_shares(start.dimension, len(units)))


def _rows(population: Population) -> Units:
    """The units themselves, or a sample where particles take one too."""
    drawn = len(population.recipe.drawn)
    if is_sampled(population):
        columns, weight = {}, np.full(SAMPLE_ROWS, population.count / SAMPLE_ROWS)
    elif population.weight is not None and population.rows > 2 * SAMPLE_ROWS:
        sampler = RowSampler(population.columns, population.weight)
        rows, weight = sampler.sample(SAMPLE_ROWS, np.random.default_rng(0))
        columns = take_rows(population.columns, rows)
    else:
        units = join_units(list(population.batches(None if drawn else 1)))
        return units.take(units.weight > 0)
    values = population.recipe.evaluate(columns, even_shares(drawn, len(weight)))
    return Units(weight, parameters_from(population.load, values))


def by_weight(weight: Floats, count: int) -> Integers:
    """Indices in proportion to the weights. Any leading part of them is such a sample too."""
    ends = np.cumsum(weight)
    return np.asarray(ends[:-1].searchsorted(turns(np.arange(count) + 0.5) * ends[-1]))
