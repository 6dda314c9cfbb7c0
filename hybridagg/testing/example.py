"""One scenario under test, with all that the schemes share: its particles, pilot and grids."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.grid.clustering.measurements import Measurements, measure
from hybridagg.particles.ensemble import Ensemble
from hybridagg.particles.replicates import WeightedStepper
from hybridagg.scenario import timeline
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT
from hybridagg.testing.declared import Declared

PARTICLES = 2048
ROUNDING = 1e-9
"""As a share of the units."""
FACTOR = 4
"""A power of two, so that no rounding tips a choice the other way."""

Table = dict[str, Floats]


@dataclass(frozen=True)
class Frame:
    """The particles at one row."""

    time: float
    ensemble: Ensemble
    """With those that are yet to arrive."""
    declared: Declared
    firings: Floats

    @cached_property
    def x(self) -> Floats:
        return np.array(self.ensemble.particles.states)

    @cached_property
    def mode(self) -> Integers:
        return np.asarray(self.ensemble.particles.mode, np.int64)

    @cached_property
    def weight(self) -> Floats:
        """0 for a particle that is yet to arrive."""
        particles = self.ensemble.particles
        return np.asarray(particles.weight * (particles.time <= self.time + INSTANT))


def events(scenario: Scenario) -> Floats:
    """In order, the start and each time at which an input changes course or a command is sent."""
    inputs, commands = scenario.inputs.values(), scenario.commands.values()
    times = [*(own.times for own in inputs), *(own.times for own in commands)]
    return np.unique(np.concatenate([[0.0], *times]).clip(0))


@dataclass(eq=False)
class Example:
    given: Scenario
    shared: dict[Any, Any] = field(default_factory=dict)
    """What one scheme has worked out for the next."""

    @cached_property
    def scenario(self) -> Scenario:
        """With both sides of each balance among the outputs, so that every scheme sums them."""
        load = self.given.load
        for balance in load.balances:
            sides = zip(load.modes, balance.stored, balance.rate, strict=True)
            modes = tuple(replace(mode, outputs=(*mode.outputs, *own)) for mode, *own in sides)
            names = f"{balance.name}: stored", f"{balance.name}: rate"
            load = replace(load, modes=modes, outputs=(*load.outputs, *names))
        return replace(self.given, load=load)

    @cached_property
    def run(self) -> tuple[Table, list[Frame], WeightedStepper]:
        """Of particles."""
        scenario, frames = self.scenario, list[Frame]()
        stepper = WeightedStepper(scenario, [PARTICLES])

        def record(row: int, _: object) -> None:
            time, ensemble = float(scenario.times[row]), stepper.ensemble()
            declared = Declared(scenario.load, {**ensemble.parameters, **scenario.inputs_at(time)})
            frames.append(Frame(time, ensemble, declared, np.array(stepper.firings)))

        return timeline.run(scenario, stepper, at_row=record), frames, stepper

    @property
    def frames(self) -> list[Frame]:
        return self.run[1]

    @cached_property
    def span(self) -> Floats:
        """The range of each state, of shape (states, 1); its size or 1 where it has none."""
        x = np.hstack([frame.x for frame in self.frames])
        span, size = np.ptp(x, axis=1), np.abs(x).max(axis=1)
        return np.asarray(np.where(span > 1e-6 * size, span, size + (size == 0)))[:, None]

    @cached_property
    def expected_units(self) -> Floats:
        """At each row: those of the start, and those that have arrived."""
        population, arrivals = self.scenario.population, self.scenario.arrivals
        arrived = [arrivals.expected(-1, time) if arrivals else 0 for time in self.scenario.times]
        return np.add(arrived, population.count if population else 0.0)

    @cached_property
    def measured(self) -> Measurements:
        return measure(self.scenario, {})

    def units(self, table: Table) -> Floats:
        """Of shape (modes, rows)."""
        return np.array([table[f"units_{mode.name}"] for mode in self.scenario.load.modes])

    def differences(self, one: Table, other: Table) -> Floats:
        """Per row: the share of units in other modes, or the mean states' distance if greater."""
        total, states = self.expected_units.max(), self.scenario.load.states
        modes = np.abs(self.units(one) - self.units(other)).sum(axis=0) / (2 * total)
        means = np.abs([one[f"mean_{s.name}"] - other[f"mean_{s.name}"] for s in states])
        present = self.units(other).sum(axis=0) / total
        return np.asarray(np.fmax(modes, present * (means / self.span).max(axis=0)))

    @cached_property
    def rearranged(self) -> "Example | None":
        """With the rows of its table in the opposite order, if the scenario itself lists them."""
        table = self.given.document.section("population").data.get("file")
        if not isinstance(table, dict):
            return None
        reverse = {name: list(column)[::-1] for name, column in table.items()}
        return Example(self.given.replace({"population.file": reverse}))

    @cached_property
    def scaled(self) -> "Example | None":
        """With `FACTOR` units for each one, if it has a population alone."""
        population = self.given.population
        if population is None or self.given.arrivals:
            return None
        weight = None if population.weight is None else FACTOR * population.weight
        population = replace(population, count=FACTOR * population.count, weight=weight)
        return Example(replace(self.given, population=population))
