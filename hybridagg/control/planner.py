"""From a goal to the optimiser's problem, and from its answer to a scenario."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.control.ceilings import foreseen, room_under
from hybridagg.control.goals import Goal
from hybridagg.control.optimiser import TOLERANCE, Problem, optimise
from hybridagg.control.outcome import Trace
from hybridagg.control.stages import AT_START, MEAN, POWERS, Stages
from hybridagg.control.trajectory import Trajectory, roll_out
from hybridagg.control.variants import in_steps_of, with_commands, with_signals
from hybridagg.errors import InputError, warn
from hybridagg.files.wording import time_text
from hybridagg.grid.resolution.resolution import Resolution
from hybridagg.linear.model import build_model
from hybridagg.runs import begin_density
from hybridagg.scenario import timeline
from hybridagg.scenario.keys import SHORTEST_TIME
from hybridagg.scenario.metering import Meter
from hybridagg.scenario.scenario import Scenario, SolverOptions
from hybridagg.scenario.signals import INSTANT, Signal

MOST_ENTRIES = 100_000_000
"""Of cells times periods."""
_MOST_CORRECTIONS, _SAFE = 6, 0.01
"""They end when no row lacks more room than this share of the mean baseline."""
_SIGNS = {"reduce": 1.0, "increase": -1.0, "cheapest": 0.0}

Grid = tuple[Any, SolverOptions, Resolution]
"""The scheme and all that makes its cells."""


class Planner:
    """One model, for this goal and for others that are like it but end no later."""

    def __init__(self, goal: Goal, scheme: Any) -> None:
        settings, (begin, *_, release, end) = goal.settings, goal.marks
        window = np.array([begin, release])
        usual = _moved(settings.believed, goal.held, window, 1)
        levered = _moved(
            in_steps_of(replace(usual, duration=end), goal.period), goal.dimmed, window, 1
        )
        ranges = _ranges(levered, settings.plant, settings.baseline)
        self.model = build_model(levered, scheme, ranges, quick=True)
        if (entries := len(self.model.start) * len(goal.edges)) > MOST_ENTRIES:
            cause = f"Cells times periods come to {entries:,}, past the limit of {MOST_ENTRIES:,}"
            fix = "Give a longer period, fewer clusters or a larger cell_size"
            raise InputError(cause, fix, levered.file, "control.period")
        self.grid = scheme, levered.solver, self.model.stepper().assembly.grid.resolution
        counts = [f"units_{mode.name}" for mode in levered.load.modes]
        sums = [f"sum_{state}" for state in goal.comfort]
        self._stages = Stages(self.model, settings.tuning.output, sums)
        self._counts = Stages(self.model, settings.tuning.output, counts)

    def solve(self, goal: Goal) -> tuple[Problem, Trajectory]:
        problem = self._problem(goal)
        best = optimise(problem)
        if (excess := problem.excess(best)).max() > TOLERANCE:
            period, reading = np.unravel_index(excess.argmax(), excess.shape)
            limit, size = "ceiling", f"{excess.max() * problem.scales[period, reading]:.4g}"
            if reading not in POWERS:
                limit = f"comfort limit on {list(goal.comfort)[reading - len(POWERS)]}"
                size = f"{excess.max():.1%}"
            when = time_text(goal.edges[period], self.model.scenario.start_time)
            warn(
                f"No plan was found that keeps the {limit}: at {when} it is "
                f"passed by {size}. Loosen it, or give more levers."
            )
        elif goal.settings.ceiling:
            return _corrected(goal, problem, best, self.grid)
        return problem, best

    def _problem(self, goal: Goal) -> Problem:
        settings, edges, (begin, start, stop, release, _) = goal.settings, goal.edges, goal.marks
        middles, idle = (edges[:-1] + edges[1:]) / 2, np.zeros((0, 1))
        alone, q = self._stages.between(edges, settings.baseline), self._q(settings.baseline, begin)
        readings = roll_out(alone, q, idle).readings
        baseline = readings[:, MEAN]
        scales = np.full(readings.shape, np.abs(baseline).mean() or 1.0)
        if goal.comfort:
            counts = roll_out(self._counts.between(edges, settings.baseline), q, idle).readings
            units = counts[:, len(POWERS) :].sum(axis=1)
            scales[:, len(POWERS) :] = np.outer(
                np.maximum(units, 1e-6), list(goal.comfort.values())
            )
        least, most = readings - scales, readings + scales
        least[:, POWERS], most[:, MEAN] = -np.inf, settings.ceiling_for(edges, baseline)
        most[:, AT_START] = settings.ceiling_for(edges[:-1], readings[:, AT_START])
        plant = _moved(settings.plant, goal.held, np.array([begin, release]), 1, earliest=0)
        price = goal.price if goal.name == "cheapest" else None
        return Problem(
            self._stages.between(edges, plant, goal.dimmed),
            self._q(plant, begin),
            int(np.count_nonzero(middles < release)),
            baseline,
            least,
            most,
            scales,
            np.where((middles > start) & (middles < stop), _SIGNS[goal.name], 0.0),
            period_prices(price or Signal.constant(0), edges),
        )

    def _q(self, scenario: Scenario, time: float) -> Floats:
        stepper = self.model.stepper()
        timeline.run(replace(self.model.scenario, inputs=scenario.inputs), stepper, until=time)
        return stepper.q


def modelled(scenario: Scenario, goal: Goal, grid: Grid) -> Trace:
    """The power in each row, as the planner's model has it."""
    scheme, solver, resolution = grid
    scenario = replace(scenario, load=goal.settings.believed.load, solver=solver)
    meter, output = Meter(scenario), goal.settings.tuning.output
    table = timeline.run(scenario, begin_density(scenario, scheme, resolution), finish=meter.finish)
    return Trace(table[output], meter.table[output])


def _corrected(
    goal: Goal, problem: Problem, best: Trajectory, grid: Grid
) -> tuple[Problem, Trajectory]:
    """Defect correction: each period's cap falls to what particles show to be safe in its rows."""
    settings, edges, tried = goal.settings, goal.edges, []
    step = min(settings.baseline.output_step, goal.period)
    usual = in_steps_of(settings.baseline, step)
    baseline = modelled(usual, goal, grid).means
    ceiling = settings.ceiling_for(usual.times, baseline)
    period = edges.searchsorted(usual.times[:-1] + usual.output_step / 2) - 1
    within = (period >= 0) & (period < len(edges) - 1)
    for _ in range(_MOST_CORRECTIONS):
        played = replace(scheduled(goal, best.schedule), load=settings.believed.load)
        played = in_steps_of(played, step)
        rows = room_under(ceiling, baseline, *foreseen(played, settings.tuning.output))
        np.minimum.at(room := np.full(len(edges) - 1, np.inf), period[within], rows[within])
        tried.append((max(-room.min() / problem.scales[0, MEAN], _SAFE), problem, best))
        if tried[-1][0] == _SAFE or len(tried) == _MOST_CORRECTIONS:
            break
        most = problem.most.copy()
        most[:, MEAN] = np.minimum(most[:, MEAN], best.readings[:, MEAN] + room)
        best = optimise(problem := replace(problem, most=most), best)
    return min(tried, key=lambda own: own[0])[1:]


def _ranges(*scenarios: Scenario) -> dict[str, tuple[float, float]]:
    """The least and the greatest value of each input in which the scenarios differ."""
    ranges = {}
    for name in scenarios[0].inputs:
        if len(signals := {scenario.inputs[name] for scenario in scenarios}) > 1:
            values = np.concatenate([signal.values for signal in signals])
            ranges[name] = float(values.min()), float(values.max())
    return ranges


def period_prices(price: Signal, edges: Floats) -> Floats:
    """What a unit of power costs from each edge to the next."""
    return np.array([price.integral(a, b) for a, b in pairwise(edges)])


def scheduled(goal: Goal, schedule: Floats) -> Scenario:
    """The plant under the schedule, in open loop."""
    edges, plant = goal.edges[: len(schedule) + 1], goal.settings.plant
    plant = _moved(plant, goal.held, edges[[0, -1]], 1)
    plant = _moved(plant, goal.dimmed, edges, schedule[:, -1])
    ticks = np.maximum(edges[:-1], SHORTEST_TIME if goal.held else 0)
    return with_commands(plant, ticks, dict(zip(plant.load.commands, schedule.T, strict=False)))


def _moved(
    scenario: Scenario,
    levers: Mapping[str, float],
    edges: Floats,
    shares: Floats | float,
    earliest: float = SHORTEST_TIME,
) -> Scenario:
    """From each edge to the next, the inputs go their share of the way to the levers' values.

    A steady start is that of the inputs at time 0, so they change a moment later at the earliest.
    """
    edges = np.maximum(edges, earliest)
    share = Signal(np.r_[0, edges], np.r_[0, np.broadcast_to(shares, len(edges) - 1), 0])
    signals = {}
    for name, goal in levers.items():
        own = scenario.inputs[name]
        times = np.unique(np.r_[own.times, share.times])
        times = times[np.diff(times, prepend=-1) > INSTANT]
        asked = times
        if own.linear:  # A ramp jumps by two knots at one time.
            asked = np.column_stack([times - 2 * INSTANT, times]).ravel()[1:]
            times = times.repeat(2)[1:]
        values, part = own.at(asked), share.at(asked)
        partly = (part > 0) & (part < 1)
        values[partly] += part[partly] * (goal - values[partly])
        signals[name] = Signal(times, np.where(part == 1, goal, values), own.linear)
    return with_signals(scenario, signals) if signals else scenario
