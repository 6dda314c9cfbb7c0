"""The units of a scenario as weighted rows, whatever their number."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridagg.arrays import Floats, Integers, Values
from hybridagg.grid.constants import SAMPLE_ROWS
from hybridagg.grid.equations.coefficients import Coefficients
from hybridagg.grid.equations.quadrature import weighted_shares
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
from hybridagg.scenario.recipes import Recipe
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


def cohorts(scenario: Scenario, coefficients: Coefficients) -> Iterator[Cohort]:
    population, start, arrivals = scenario.population, scenario.start, scenario.arrivals
    place = partial(_place, scenario)
    if population is not None and population.count > 0:
        is_drawn = start is not None and start.dimension > 0
        yield Cohort(False, start is None, _rows(population, coefficients), place, is_drawn)
    if arrivals is not None and len(units := arrivals.sample(SAMPLE_ROWS)):
        if arrivals.recipe.drawn and not arrivals.timed:
            units = _drawn(arrivals.recipe, arrivals.units, coefficients)
        yield Cohort(True, False, units, place, False)


def _place(scenario: Scenario, units: Units) -> tuple[Integers, Floats]:
    start, inputs = scenario.start, scenario.inputs_at(0)
    if scenario.arrivals and units.states is not None:
        return np.full(len(units), scenario.arrivals.mode), units.states
    if start is None:
        return np.zeros(len(units), np.int64), typical_states(scenario.load, units, inputs)
    return start.place(units.parameters, inputs, even_shares(start.dimension, len(units)))


def _drawn(
    recipe: Recipe, make: Callable[[Floats, Floats], Units], coefficients: Coefficients
) -> Units:
    """A sample that keeps the means of the coefficients. `make` takes its weights and shares."""

    def probe(shares: Floats) -> list[Values]:
        units = make(np.ones(shares.shape[1]), shares)
        states = () if units.states is None else units.states
        return [*units.parameters.values(), *coefficients(units), *states]

    shares, weights = weighted_shares(recipe.laws, probe)
    return make(weights, shares)


def _rows(population: Population, coefficients: Coefficients) -> Units:
    """The units themselves, or a sample where particles take one too."""
    drawn = len(population.recipe.drawn)

    def make(weight: Floats, shares: Floats, columns: dict[str, Values] | None = None) -> Units:
        values = population.recipe.evaluate(columns or {}, shares)
        return Units(weight, parameters_from(population.load, values))

    if is_sampled(population):
        units = _drawn(population.recipe, make, coefficients)
        return replace(units, weight=population.count * units.weight)
    if population.weight is not None and population.rows > 2 * SAMPLE_ROWS:
        sampler = RowSampler(population.columns, population.weight)
        rows, weight = sampler.sample(SAMPLE_ROWS, np.random.default_rng(0))
        return make(weight, even_shares(drawn, len(weight)), take_rows(population.columns, rows))
    units = join_units(list(population.batches(None if drawn else 1)))
    return units.take(units.weight > 0)


def by_weight(weight: Floats, count: int) -> Integers:
    """Indices in proportion to the weights. Any leading part of them is such a sample too."""
    ends = np.cumsum(weight)
    return np.asarray(ends[:-1].searchsorted(turns(np.arange(count) + 0.5) * ends[-1]))
