"""Weighted, evenly spread particles for a population or for arrivals, in two replicates.

Units that are listed, in a table or a log, each get pairs of particles. Units that are drawn from
distributions are represented by points that are spread evenly over those distributions.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.kernel.particles import FIRST_ARRIVING, GROUPS
from hybridagg.particles.ensemble import Ensemble, Pace, join, make_ensemble
from hybridagg.particles.rows import RowSampler
from hybridagg.particles.steady import has_cycles, steady_start
from hybridagg.particles.strata import Stratum
from hybridagg.scenario.arrivals import Arrivals, CountedArrivals, LoggedArrivals, RateArrivals
from hybridagg.scenario.population import (
    FEWEST_SAMPLED,
    Population,
    Units,
    join_units,
    parameters_from,
    take_rows,
    typical_states,
)
from hybridagg.scenario.sampling import stratified_shares
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT

STEP_TOLERANCE = 1e-4
MOST_LOGGED = 250_000
"""A longer log of arrivals is sampled."""
_TURNS = ((5**0.5 - 1) / 2, 2**0.5 - 1)
"""The two particles of a pair are shifted by multiples of different numbers. With the same, their
errors would differ by a random phase alone, and might cancel in the estimate."""
_BISECTIONS = 52

Source = Population | Arrivals
_samplers = WeakKeyDictionary[object, RowSampler]()


def is_sampled(population: Population) -> bool:
    """Whether particles stand for its distributions, and not for the very units of its seed."""
    drawn = population.weight is None and population.recipe.drawn
    return bool(drawn) and population.rows >= FEWEST_SAMPLED


def table_rows(scenario: Scenario) -> int:
    """Those of the population's table, if it has one. A smaller batch takes a sample of them."""
    population = scenario.population
    return population.rows if population and population.weight is not None else 0


class Chance(NamedTuple):
    """Where a cohort's random numbers come from, and how its noise is stepped."""

    rng: np.random.Generator
    stratum: Stratum
    pace: Pace


def draw_cohort(scenario: Scenario, source: Source, size: int, chance: Chance) -> Ensemble:
    """About `size` particles from one stratum, which together weigh as all the units do."""
    if isinstance(source, Population):
        return _population(scenario, source, size, chance)
    if isinstance(source, LoggedArrivals):
        return _logged(scenario, source, size, chance)
    assert isinstance(source, RateArrivals | CountedArrivals)
    groups = range(FIRST_ARRIVING, GROUPS)
    return join(scenario, [_arriving(scenario, source, size // 2, g, chance) for g in groups])


@dataclass(frozen=True)
class _Layout:
    """How many particles each of some units gets, and in which replicate they are."""

    copies: Integers
    """Per unit, its number of pairs if `paired`, or else of particles."""
    paired: bool
    replicate: Integers | None
    """Per unit. None where every unit is in both, with one particle of each pair."""

    def expand(self, order: Integers) -> tuple[Integers, Integers, Integers]:
        """Per particle, with the units in this order: its unit, its copy, its side of a pair."""
        sides = 1 + self.paired
        counts = self.copies[order] * sides
        place = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        return np.repeat(order, counts), place // sides, place % sides

    def label(self, ensemble: Ensemble, order: Integers, first_group: int) -> Ensemble:
        p, (unit, _, side) = ensemble.particles, self.expand(order)
        p.weight /= self.copies[unit] * (1 + self.paired)
        p.group[:] = first_group + (side if self.replicate is None else self.replicate[unit])
        p.paired[:] = self.paired
        return ensemble

    def shares(self, rng: np.random.Generator, dimension: int) -> Floats:
        """Uniform numbers for the particles: spread evenly, but independent within a pair."""
        unit, _, side = self.expand(np.arange(len(self.copies)))
        strand = side if self.replicate is None else side + 2 * self.replicate[unit]
        shares = np.empty((dimension, len(unit)))
        for index in range(4):
            own = np.flatnonzero(strand == index)
            if index % 2:  # Points in the same place of two scrambled sequences are related.
                own = own[_shuffled(rng.permutation(len(self.copies))[unit[own]], rng)]
            shares[:, own] = stratified_shares(rng, dimension, len(own))
        return shares


def _shuffled(keys: Integers, rng: np.random.Generator) -> Integers:
    """The order of the keys, which is random among equal ones."""
    return np.argsort(keys + rng.random(len(keys)))


def _sampler(table: Population | LoggedArrivals) -> RowSampler:
    """Made once for all batches, and kept only as long as the table."""
    if table not in _samplers:
        assert table.weight is not None
        _samplers[table] = RowSampler(table.columns, table.weight)
    return _samplers[table]


def _listed(weight: Floats, size: int) -> _Layout:
    """Every row, with pairs in proportion to its weight."""
    pairs = np.maximum(np.round(weight / (weight.sum() or 1) * size / 2), 1)
    return _Layout(pairs.astype(np.int64), True, None)


def _two_samples(units: int, copies: int, paired: bool) -> _Layout:
    return _Layout(np.full(2 * units, copies), paired, np.repeat([0, 1], units))


def _population(scenario: Scenario, population: Population, size: int, chance: Chance) -> Ensemble:
    rng, stratum, pace = chance
    load, start, inputs = scenario.load, scenario.start, scenario.inputs_at(0.0)
    recipe, drawn = population.recipe, len(population.recipe.drawn)
    shares = None
    if is_sampled(population):
        phases = 2 if start is None and has_cycles(load) else 1  # A cycle is costly to find.
        count, first = -(-size // (2 * phases)), start.dimension if start else 0
        both = np.hstack([stratified_shares(rng, first + drawn, count) for _ in range(2)])
        both = stratum.squeeze(both)
        weight, shares = np.full(2 * count, population.count / (2 * count)), both[:first]
        units = Units(weight, parameters_from(load, recipe.evaluate({}, both[first:])))
        layout = _two_samples(count, phases, False)
    elif table_rows(scenario) > size:
        count = -(-size // 4)
        rows, weight = _sampler(population).sample(count, rng)
        both = np.hstack([stratified_shares(rng, drawn, count) for _ in range(2)])
        values = recipe.evaluate(take_rows(population.columns, rows), both)
        units, layout = (
            Units(weight, parameters_from(load, values)),
            _two_samples(count, 1, True),
        )
    else:
        units = join_units(list(population.batches(None if drawn else 1)))
        units = units.take(units.weight > 0)
        layout = _listed(units.weight, size if leaves_to_chance(scenario) else 0)
    order = np.arange(len(units))
    if start is None:
        units = replace(units, states=typical_states(load, units, inputs))
        typical = replace(make_ensemble(scenario, units, 0, STEP_TOLERANCE), pace=pace)
        return _steady(typical, inputs, layout, rng)
    units = units.take(layout.expand(order)[0])
    shares = stratum.squeeze(layout.shares(rng, start.dimension)) if shares is None else shares
    modes, states = start.place(units.parameters, inputs, shares)
    ensemble = make_ensemble(scenario, replace(units, states=states), modes, STEP_TOLERANCE)
    ensemble.seed(rng)
    return layout.label(ensemble, order, 0)


def _steady(
    units: Ensemble, inputs: Mapping[str, float], layout: _Layout, rng: np.random.Generator
) -> Ensemble:
    """Copy k of c, of the unit that is i-th by period, has the phase (k + {i α + u}) / c.

    Units of like periods then fill each other's gaps, and go on doing so as they run.
    """
    order = np.arange(len(units))

    def copy(periods: Floats) -> tuple[Integers, Floats]:
        replicate = np.zeros(len(units), np.int64) if layout.replicate is None else layout.replicate
        order[:] = np.lexsort([periods, replicate])
        unit, k, side = layout.expand(order)
        rank, second = np.argsort(order), side == 1
        k[second] = k[second][_shuffled(rank[unit[second]], rng)]  # A pair has unrelated phases.
        shifts = np.array([(rank * turn + rng.random(2)[replicate]) % 1 for turn in _TURNS])
        return unit, (k + shifts[side, unit]) / layout.copies[unit]

    return layout.label(steady_start(units, inputs, copy, rng), order, 0)


def leaves_to_chance(scenario: Scenario) -> bool:
    """Whether two copies of a listed unit can differ."""
    load, start, arrivals = scenario.load, scenario.start, scenario.arrivals
    chances = (given.probabilities for given in scenario.commands.values())
    return bool(
        not has_cycles(load)
        or any(t.draws for t in load.transitions)
        or any(((chance > 0) & (chance < 1)).any() for chance in chances)
        or (scenario.population and (start is None or start.dimension))
        or (arrivals and arrivals.recipe.drawn)
    )


def _logged(scenario: Scenario, log: LoggedArrivals, size: int, chance: Chance) -> Ensemble:
    rng, stratum, _ = chance
    rows, weight = np.arange(len(log.time)), log.weight
    layout = _listed(weight, size if leaves_to_chance(scenario) else 0)
    if len(rows) > MOST_LOGGED:
        rows, weight = _sampler(log).sample(-(-size // 4), rng)
        layout = _two_samples(len(rows) // 2, 1, True)
    order = np.arange(len(rows))
    unit = layout.expand(order)[0]
    shares = stratum.squeeze(layout.shares(rng, len(log.recipe.drawn)))
    units = log.units(weight[unit], shares, {n: c[rows[unit]] for n, c in log.columns.items()})
    units = replace(units, time=log.time[rows[unit]])
    ensemble = make_ensemble(scenario, units, log.mode, STEP_TOLERANCE)
    ensemble.seed(rng)
    return layout.label(ensemble, order, FIRST_ARRIVING)


def _arriving(
    scenario: Scenario,
    arrivals: RateArrivals | CountedArrivals,
    size: int,
    group: int,
    chance: Chance,
) -> Ensemble:
    """One replicate. Each particle stands for a stratum of the arrivals in order of time.

    Strata also end at the rows, so that each row has exactly the expected number of units.
    """
    rng, stratum, _ = chance
    times = scenario.times[:: len(scenario.times) // (16 * size) + 1]
    times = np.union1d(times, [arrivals.earliest, scenario.duration])
    at_rows = np.maximum.accumulate(arrivals.arrived(times))
    edges = np.union1d(np.linspace(0, at_rows[-1], size + 1), at_rows)
    weight = np.diff(edges)
    wanted = edges[1:] - weight * rng.random(len(weight))
    row = at_rows.searchsorted(edges[1:])
    low, high = times[np.maximum(row - 1, 0)], times[row]
    for _ in range(_BISECTIONS):
        late = arrivals.arrived(middle := (low + high) / 2) >= wanted
        low, high = np.where(late, low, middle), np.where(late, middle, high)
    shares = stratum.squeeze(stratified_shares(rng, len(arrivals.recipe.drawn), len(row)))
    units = arrivals.units(weight / 2, shares)
    # A jump counts from an instant before its time.
    units = replace(units, time=np.minimum(high + INSTANT, times[row]))
    ensemble = make_ensemble(scenario, units, arrivals.mode, STEP_TOLERANCE)
    ensemble.seed(rng)
    ensemble.particles.group[:] = group
    return ensemble
