"""The unit simulator as a plant: taken through a scenario, with a record of each row."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.particles.units import Simulator
from hybridagg.progress import progress
from hybridagg.scenario.metering import Meter
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import Signal
from hybridagg.scenario.timeline import Interval, intervals


@dataclass(frozen=True)
class Record:
    output: str
    table: dict[str, Floats]
    energy: Floats
    """The output's integral up to each row."""
    metered: Floats
    """Its mean from each row to the next."""
    locked_share: Floats
    switches: float
    """Per unit, over the run."""
    integrals: dict[str, float]
    trace: Signal | None
    """Of the output that the plants trace, with each jump and with the course between the rows."""


class Plants:
    """The same units afresh, for scenarios that differ in their inputs and commands alone."""

    def __init__(self, copies: int, traced: str | None = None) -> None:
        self.copies, self.traced = copies, traced
        self._settled: dict[tuple[float, ...], Simulator] = {}

    def __call__(self, scenario: Scenario) -> Simulator:
        if (first := tuple(scenario.inputs_at(0).values())) not in self._settled:
            self._settled[first] = Simulator(scenario, scenario.solver.seed or 0, self.copies)
        return self._settled[first].copy()


def drive(
    scenario: Scenario,
    plants: Plants,
    output: str,
    ticks: Floats | None = None,
    decide: Callable[[int, float, float], Mapping[str, float]] | None = None,
) -> Record:
    """At each of `ticks`, `decide` gets its index, the output and its integral, and commands."""
    plant, load, rows = plants(scenario), scenario.load, len(scenario.times)
    table = {column: np.empty(rows) for column in load.columns}
    energy, locked = np.empty((2, rows))
    traced, points, meter = plants.traced, [], Meter(scenario)
    finish = meter.finish if scenario.has_means else Interval.finish
    longest = plant.longest_step if traced else math.inf  # A trace needs points along a ramp.
    with progress(scenario.duration, "Controlling" if decide else "Running") as update:
        for interval in intervals(scenario, longest, () if ticks is None else ticks):
            if traced:
                points.append((interval.time, plant.read()[traced]))
            interval.begin(plant)
            if decide and interval.extra is not None:
                reading = plant.read()[output], plant.integrals()[output]
                plant.apply(None, decide(interval.extra, *reading))
            if traced and (interval.inputs or interval.commands or interval.extra is not None):
                points.append((interval.time, plant.read()[traced]))
            if (row := interval.row) is not None:
                for column, value in plant.read().items():
                    table[column][row] = value
                energy[row], locked[row] = plant.integrals()[output], plant.locked()
            finish(interval, plant)
            update(interval.time)
    units = np.sum([table[f"units_{mode.name}"] for mode in load.modes], axis=0)
    share = np.divide(locked, units, out=np.zeros(rows), where=units > 0)
    knots = np.reshape(points, (-1, 2))
    trace = Signal(knots[:, 0], knots[:, 1], linear=True) if traced else None
    switches = plant.switches / (units[-1] or 1)
    table = meter.table if scenario.has_means else table
    metered = np.diff(energy) / scenario.output_step
    return Record(output, table, energy, metered, share, switches, plant.integrals(), trace)
