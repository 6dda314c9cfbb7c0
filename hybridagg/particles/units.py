"""The unit simulator: one particle for each unit, with all its chances drawn at random."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np

from hybridagg.arrays import Floats, Values
from hybridagg.errors import InputError
from hybridagg.kernel.particles import FIRST_ARRIVING
from hybridagg.particles import columns
from hybridagg.particles.carrying import carry_in
from hybridagg.particles.ensemble import Ensemble, join, make_ensemble
from hybridagg.particles.schedule import play
from hybridagg.particles.steady import steady_start
from hybridagg.particles.stepper import ParticleStepper
from hybridagg.progress import progress
from hybridagg.scenario.assumptions import warn_broken
from hybridagg.scenario.census import with_units
from hybridagg.scenario.population import Population, join_units, typical_states
from hybridagg.scenario.sampling import random_shares
from hybridagg.scenario.scenario import Scenario

MOST_UNITS = 2_000_000
"""Counting copies and arrivals. A unit takes 200 to 800 bytes."""
STEP_TOLERANCE = 1e-8


class Simulator(ParticleStepper):
    """Every unit of a scenario, one by one, as a `Stepper`.

    With `copies`, each unit and each arrival is simulated that many times with independent
    randomness, and totals are divided by it. The same `seed` gives the same run.
    """

    def __init__(self, scenario: Scenario, seed: int = 0, copies: int = 1) -> None:
        super().__init__(scenario, draw_units(scenario, seed, copies))


class Sample(ParticleStepper):
    """`size` units with these parameters, in this order, whose totals are those of `count`."""

    def __init__(
        self, scenario: Scenario, parameters: Mapping[str, Values], size: int, count: float
    ) -> None:
        scenario = with_units(scenario, parameters, size)
        ensemble = draw_units(scenario, scenario.solver.seed or 0, 1)
        ensemble.particles.weight *= count / size
        super().__init__(scenario, ensemble)


def run_units(
    scenario: Scenario, seed: int, copies: int
) -> tuple[dict[str, Floats], dict[str, float]]:
    """The table and the integrals that a `Simulator` would give, in far fewer calls."""
    ensemble = draw_units(scenario, seed, copies)
    with progress(1, "Running") as update:
        run = play(scenario, ensemble, update)
    warn_broken(scenario.load, run.broken)
    integrals = dict(zip(scenario.load.outputs, run.integrals.tolist(), strict=True))
    return columns.totals(scenario.load, run.sums), integrals


def draw_units(scenario: Scenario, seed: int, copies: int) -> Ensemble:
    """The population at time 0, and after it the arrivals in order of time."""
    for name, value, least in (("seed", seed, 0), ("copies", copies, 1)):
        if not isinstance(value, Integral) or value < least:
            fix = f"Give a whole number, {least} or more"
            raise InputError(f"{value!r} cannot be used", fix, place=name)
    population, arrivals, rng = scenario.population, scenario.arrivals, np.random.default_rng(seed)
    expected = arrivals.expected(-1, scenario.duration) if arrivals else 0
    _check_size(scenario, copies * (expected + (population.count if population else 0)))
    parts = [_population(scenario, population, copies, rng)] if population else []
    if arrivals:
        units = join_units([arrivals.draw(rng) for _ in range(copies)])
        assert units.time is not None
        units = units.take(np.argsort(units.time, kind="stable"))
        parts.append(make_ensemble(scenario, units, arrivals.mode, STEP_TOLERANCE))
        parts[-1].seed(rng)
        parts[-1].particles.group[:] = FIRST_ARRIVING
    ensemble = carry_in(scenario, join(scenario, parts))
    ensemble.particles.weight /= copies
    return ensemble


def _population(
    scenario: Scenario, population: Population, copies: int, rng: np.random.Generator
) -> Ensemble:
    """A row of weight 3 becomes three units; one of weight 2.4, three that weigh 0.8 each."""
    start, inputs, batches, total = scenario.start, scenario.inputs_at(0.0), [], 0
    for batch in population.batches():
        batches.append(batch.take(batch.weight > 0))
        _check_size(scenario, total := total + copies * np.ceil(batch.weight * (1 - 1e-12)).sum())
    units = join_units(batches)
    counts = np.ceil(units.weight * (1 - 1e-12)).astype(np.int64)
    units = replace(units, weight=units.weight / counts)
    rows = np.repeat(np.arange(len(units)), counts * copies)
    if start is None:
        units = replace(units, states=typical_states(scenario.load, units, inputs))
        typical = make_ensemble(scenario, units, 0, STEP_TOLERANCE)
        return steady_start(typical, inputs, lambda _: (rows, rng.random(len(rows))), rng)
    units, shares = units.take(rows), random_shares(rng, start.dimension, len(rows))
    modes, states = start.place(units.parameters, inputs, shares)
    ensemble = make_ensemble(scenario, replace(units, states=states), modes, STEP_TOLERANCE)
    ensemble.seed(rng)
    return ensemble


def _check_size(scenario: Scenario, units: float) -> None:
    if units > MOST_UNITS:
        raise InputError(
            f"{units:,.0f} units are too many to simulate one by one; the limit is {MOST_UNITS:,}",
            "Use 'particles' or a density scheme, whose cost does not grow with the number of "
            "units, or simulate fewer units or copies",
            scenario.file,
            "population" if scenario.population else "arrivals",
        )
