"""A stepper's columns as means over each output step, which is how a meter reads."""

import math
from collections.abc import Callable

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT
from hybridagg.scenario.stepping import Stepper
from hybridagg.scenario.timeline import Interval, run


class Meter:
    """Outputs come from the stepper's own integrals; other columns from the trapezoidal rule."""

    def __init__(self, scenario: Scenario) -> None:
        self._load, self._step, self._row = scenario.load, scenario.output_step, 0
        self._areas: dict[str, Floats] = {}
        self._rows = len(scenario.times) - 1

    def finish(self, interval: Interval, stepper: Stepper) -> None:
        """In place of `interval.finish`. A grid takes the same steps as it would there."""
        self._row = self._row if interval.row is None else interval.row
        interval.hold(stepper)
        if not interval.dt:
            return
        count = max(math.ceil((interval.dt - INSTANT) / stepper.longest_step), 1)
        dt, first, before = interval.dt / count, stepper.integrals(), self._sums(stepper)
        self._areas = self._areas or {name: np.zeros(self._rows) for name in before}
        for _ in range(count):
            stepper.advance(dt)
            after = self._sums(stepper)
            for name in before.keys() - first.keys():
                self._areas[name][self._row] += (before[name] + after[name]) / 2 * dt
            before = after
        for name, total in stepper.integrals().items():
            self._areas[name][self._row] += total - first[name]

    def _sums(self, stepper: Stepper) -> dict[str, float]:
        """The columns, with each mean state as its sum over the units."""
        row = stepper.read()
        row = {name: row[name] for name in self._load.columns if name in row}
        units = sum(row.get(f"units_{mode.name}", 0) for mode in self._load.modes)
        return row | {name: row[name] * units if units else 0 for name in self._states(row)}

    def _states(self, columns: dict[str, float] | dict[str, Floats]) -> list[str]:
        return [name for state in self._load.states if (name := f"mean_{state.name}") in columns]

    @property
    def table(self) -> dict[str, Floats]:
        table = {name: areas / self._step for name, areas in self._areas.items()}
        counts = (table.get(f"units_{mode.name}", 0) for mode in self._load.modes)
        units = sum(counts, np.zeros(self._rows))
        units = np.where(units > 0, units, np.nan)
        return table | {name: table[name] / units for name in self._states(table)}


def tabulate(
    scenario: Scenario, stepper: Stepper, at_row: Callable[[int, Stepper], None] | None = None
) -> dict[str, Floats]:
    """The table of a stepper's run, of instants or of means as the scenario asks."""
    if not scenario.has_means:
        return run(scenario, stepper, at_row=at_row)
    run(scenario, stepper, at_row=at_row, finish=(meter := Meter(scenario)).finish)
    return meter.table
