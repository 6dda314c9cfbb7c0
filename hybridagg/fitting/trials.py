"""Runs of a scenario at trial values, on particles whose random numbers are always the same."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.fitting.meter import Readings
from hybridagg.fitting.unknowns import Unknown
from hybridagg.particles.estimate import work
from hybridagg.particles.replicates import batch
from hybridagg.particles.schedule import play
from hybridagg.scenario.assumptions import warn_broken
from hybridagg.scenario.portfolio import members, table_of
from hybridagg.scenario.scenario import POWER, Scenario

FIRST_PARTICLES = 128


class Trace(NamedTuple):
    """A run's power at the readings."""

    power: Floats
    noise: Floats
    """Half the difference between two replicates. It varies as the particles' error does."""
    work: float
    """In instructions."""


@dataclass(eq=False)
class Trials:
    """A position has a number from 0 to 1 for each unknown."""

    scenario: Scenario
    unknowns: Sequence[Unknown]
    readings: Readings
    pool: Executor
    particles: int = FIRST_PARTICLES
    """For each population."""
    failure: InputError | None = None
    """The last from a trial that could not be run."""
    _recent: dict[tuple[int, bytes], Trace] = field(default_factory=dict)

    def changes(self, position: Floats) -> dict[str, Any]:
        """What makes the scenario of a trial.

        Distributions are taken as such, since the units of one seed would change with the count.
        """
        changes: dict[str, Any] = {}
        for name, own in members(self.scenario).items():
            if own.population and own.population.weight is None and own.population.recipe.drawn:
                changes[table_of(self.scenario, name).place_of("population.expected")] = True
        pairs = zip(self.unknowns, position, strict=True)
        return changes | {unknown.key: unknown.written(x) for unknown, x in pairs} | {"fit": None}

    def scenario_at(self, position: Floats) -> Scenario:
        """With rows that resolve the readings."""
        return self.scenario.replace(self.changes(position) | {"output_step": self._output_step})

    @cached_property
    def _output_step(self) -> str:
        return f"{self.scenario.output_step / self.readings.rows_per_step(self.scenario)!r} h"

    def trace(self, position: Floats) -> Trace:
        key = (self.particles, position.tobytes())
        if key not in self._recent:
            trace = self._task(position)()
            self._recent = dict([*self._recent.items()][-3:]) | {key: trace}
        return self._recent[key]

    def traces(self, positions: Iterable[Floats]) -> list[Trace | None]:
        """On every core. None where values are within their limits, yet cannot be run together."""
        # Only this thread reads scenarios, since that changes the filters of warnings.
        tasks = (self.attempt(partial(self._task, position)) for position in positions)
        return list(self.pool.map(lambda task: task and self.attempt(task), tasks))

    def warn_at(self, position: Floats) -> None:
        """Give the warnings of an ordinary run."""
        for own in members(self.scenario_at(position)).values():
            if own.load.state_assumptions:
                warn_broken(own.load, play(own, batch(own, self.particles)).broken)

    def attempt(self, task: Callable[[], Any]) -> Any:
        try:
            return task()
        except InputError as error:
            self.failure = error
            return None

    def _task(self, position: Floats) -> Callable[[], Trace]:
        scenario = self.scenario_at(position)
        # A count is whole in a scenario, but the search needs the fractions between.
        pairs = zip(self.unknowns, position, strict=True)
        scales = {u.key: u.value(x) / u.number(x) for u, x in pairs if u.is_count}
        return partial(_total, scenario, scales, self.readings, self.particles)


def _total(scenario: Scenario, scales: dict[str, float], readings: Readings, size: int) -> Trace:
    power = scenario.at_rows(scenario.background) if scenario.background else 0
    noise, spent = np.zeros(len(scenario.row_times)), 0.0
    for index, (name, own) in enumerate(members(scenario).items()):
        keys = map(table_of(scenario, name).place_of, ("population.count", "arrivals.count"))
        weights = np.repeat([scales.get(key, 1.0) for key in keys], 2)
        groups, cost = run_groups(own, size, index)
        power, noise = power + weights @ groups, noise + (weights * [1, -1, 1, -1]) @ groups
        spent += cost
    return Trace(readings.of(scenario, np.asarray(power)), readings.of(scenario, noise), spent)


def run_groups(scenario: Scenario, size: int, *numbers: int) -> tuple[Floats, float]:
    """The power of each of the kernel's groups in each row, and the work that it took."""
    ensemble = batch(scenario, size, *numbers)
    # A warm-up uses up more or fewer random numbers, so the run gets its own.
    ensemble.seed(np.random.default_rng([scenario.solver.seed or 0, *numbers, size]))
    run = play(scenario, ensemble)
    return run.sums[:, scenario.load.columns.index(POWER)], work(scenario, ensemble, run.steps)
