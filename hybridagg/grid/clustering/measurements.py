"""All that is measured of a scenario before a resolution is chosen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError
from hybridagg.grid.clustering.behaviour import Behaviour, measure_behaviour
from hybridagg.grid.clustering.cohorts import Cohort, cohorts
from hybridagg.grid.clustering.input_samples import Bounds, InputSamples, sample_inputs
from hybridagg.grid.clustering.interpolation import Smoothness, measure_smoothness
from hybridagg.grid.clustering.pilot import Switches, run_pilot
from hybridagg.grid.clustering.points import Points, sample_points
from hybridagg.grid.constants import RARE_SHARE, SLOW_CROSSING, SOME_POINTS
from hybridagg.grid.equations.coefficients import Coefficients, separate
from hybridagg.grid.equations.counters import find_counters
from hybridagg.grid.equations.phases import System, build_system, require_few_states
from hybridagg.grid.transport.stochastic import jump_rate
from hybridagg.grid.transport.switching import fire
from hybridagg.load.accumulators import accumulators
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression
from hybridagg.scenario.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Measurements:
    scenario: Scenario
    system: System
    coefficients: Coefficients
    inputs: InputSamples
    cohorts: list[Cohort]
    tables: list[Floats]
    """Per cohort, the coefficients of its rows."""
    piloted: list[Integers]
    """Per cohort, the row of each of the pilot's particles."""
    switches: list[Switches]
    points: Points
    ends: Floats
    """The least and the greatest value of each state in the pilot run, of shape (2, states)."""
    spread: Floats
    """The largest standard deviation of each state at any one time."""

    @cached_property
    def behaviours(self) -> list[Behaviour]:
        return [self.behaviour(index, table) for index, table in enumerate(self.tables)]

    def behaviour(self, cohort: int, table: Floats) -> Behaviour:
        """Of the units in a table of coefficients that begins with a cohort's own."""
        rows = [r if i == cohort else np.full(len(r), -1) for i, r in enumerate(self.piloted)]
        seen = self.switches, np.concatenate(rows), self.points, self.inputs
        return measure_behaviour(
            self.coefficients, table, *seen, steady=self.cohorts[cohort].steady
        )

    @cached_property
    def smoothness(self) -> dict[str, Smoothness]:
        return measure_smoothness(self.points, self.inputs)

    @cached_property
    def cycle(self) -> float | None:
        """The median time until a unit makes the same switch again; None if few ever do."""
        if not self.switches:
            return None
        # Jumps within a mode make no cycle. The last entry stands for no transition.
        counted = [t.rate is None or t.source != t.target for t in self.system.load.transitions]
        time = np.hstack([own.time[1:] for own in self.switches])
        transition = np.hstack([own.transition[1:] for own in self.switches])
        time = np.where(np.array([*counted, False])[transition], time, np.nan)
        cycles = np.full(time.shape, np.nan)
        for k in range(len(time) - 1, 0, -1):
            again = (transition[k:] == transition[:-k]) & (time[k:] > time[:-k])
            cycles[:-k] = np.where(again, time[k:] - time[:-k], cycles[:-k])
        if (cycling := np.isfinite(cycles).any(axis=0)).mean() <= RARE_SHARE:
            return None
        return float(np.median(np.nanmean(cycles[:, cycling], axis=0)))

    @property
    def period(self) -> float:
        """The load's scale of time: its cycle, or else the run's length."""
        return self.cycle or self.scenario.duration

    @cached_property
    def speed_ratios(self) -> Floats:
        """How fast units head for a guard, relative to the other modes, by phase and state.

        Cells that are as much wider take equally long to cross, which diffuses the times of the
        switches least for their number. The ratio is 1 for a state whose cells are given.
        """
        field, load, options = self.points.field, self.system.load, self.scenario.solver
        given = [state.name in {*options.cell_size, *options.grid} for state in load.states]
        speeds = np.zeros((len(load.modes), len(self.system.axes)))
        for batch in self.points.batches:
            read = [axis for guard in field.phase(batch).guards for axis in guard.region.axes]
            speeds[batch.phase, read] = np.median(np.abs(field.velocity(batch)[read]), axis=1)
        speeds = np.where((speeds[:, : len(given)] > 0) > given, speeds[:, : len(given)], np.nan)
        ratios = np.nan_to_num(speeds / np.fmin.reduce(speeds), nan=1).clip(max=SLOW_CROSSING)
        return np.asarray(ratios[[phase.mode for phase in self.system.phases]])

    @cached_property
    def jump_dominated(self) -> dict[int, list[int]]:
        """By phase, the axes along which jumps move units at least half as fast as the flow."""
        field, axes = self.points.field, {}
        for batch in self.points.batches:
            jumping = np.zeros_like(batch.x)
            for jump in field.phase(batch).jumps:
                which = np.flatnonzero(rate := jump_rate(field, jump, batch, on_paths=True))
                moved = fire(field, jump, batch.take(which)).x - batch.x[:, which]
                jumping[:, which] += rate[which] * np.abs(moved)
            faster = 2 * jumping.mean(axis=1) > np.abs(field.velocity(batch)).mean(axis=1)
            axes[batch.phase] = np.flatnonzero(faster[: len(self.spread)]).tolist()
        return {index: axes.get(phase.mode, []) for index, phase in enumerate(self.system.phases)}


def measure(scenario: Scenario, bounds: Bounds) -> Measurements:
    """Run the pilot. `bounds` has the least and the greatest value of inputs that need room."""
    require_few_states(scenario.load)
    inputs, coefficients = sample_inputs(scenario, bounds), separate(scenario.load)
    if not (everyone := list(cohorts(scenario, coefficients))):
        raise InputError("There are no units", "Give a population, or arrivals within the run")
    tables = [coefficients(cohort.units) for cohort in everyone]
    system = _system(scenario, coefficients, everyone, np.hstack(tables), inputs)
    pilot = run_pilot(scenario, everyone, inputs)
    piloted = np.hstack([table[:, rows] for table, rows in zip(tables, pilot.rows, strict=True)])
    points = sample_points(system, pilot, dict(zip(coefficients.names, piloted, strict=True)))
    frames = [np.array(own.ensemble.particles.states) for own in pilot.frames if len(own.particle)]
    states = np.hstack(frames)
    ends = np.array([states.min(axis=1), states.max(axis=1)])
    _check_ranges(scenario, frames, ends)
    spread = np.max([frame.std(axis=1) for frame in frames], axis=0)
    return Measurements(
        scenario, system, coefficients, inputs, everyone, tables,
        pilot.rows, pilot.switches, points, ends, spread,
    )  # fmt: skip


def _system(
    scenario: Scenario,
    coefficients: Coefficients,
    everyone: list[Cohort],
    table: Floats,
    inputs: InputSamples,
) -> System:
    load, values = coefficients.load, coefficients.by_name(table)

    def ever_positive(dwell: Expression) -> bool:
        return bool(np.any(Kernel([dwell])(values)[0] > 0))

    # A single row would be placed at its start's median, which may happen to be a whole number.
    copies = (np.arange(max(len(own.units), SOME_POINTS)) % len(own.units) for own in everyone)
    placed = (own.place(own.units.take(rows)) for own, rows in zip(everyone, copies, strict=True))
    first_states = np.hstack([states for _, states in placed])
    levels = dict(zip(inputs.names, inputs.table, strict=True))
    given = [i for i, state in enumerate(load.states) if state.name in scenario.solver.grid]
    counters = [i for i in find_counters(load, first_states, values | levels) if i not in given]
    tallies = accumulators(scenario.load) if everyone[0].steady else []
    return build_system(load, ever_positive, counters, tallies, given)


def _check_ranges(scenario: Scenario, frames: list[Floats], ends: Floats) -> None:
    """Refuse a range in `[solver.grid]` that more than one of the pilot's particles leaves."""
    for axis, state in enumerate(scenario.load.states):
        if given := scenario.solver.grid.get(state.name):
            margin = RARE_SHARE * (given.high - given.low) / given.bins
            outside = (np.abs(x[axis].clip(*given[:2]) - x[axis]) > margin for x in frames)
            if max(map(np.count_nonzero, outside)) > 1:
                (low, high), digits = ends[:, axis], max(-int(np.log10(margin)), 0)
                raise InputError(
                    f"Units leave the range from {given.low:g} to {given.high:g}: their "
                    f"{state.name} goes from {low:.{digits}f} to {high:.{digits}f}",
                    "Widen the range to cover that, or give a cell_size in its place",
                    place=f"solver.grid.{state.name}.range",
                )
