"""From a goal to the optimiser's problem, and from its answer to a plan that particles confirm."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.control.ceilings import ALLOWANCE, foreseen, room_under
from hybridagg.control.constant_settings import constant_settings
from hybridagg.control.goals import Goal
from hybridagg.control.optimiser import LEAST_GAIN, TOLERANCE, Problem, optimise, optimise_from
from hybridagg.control.outcome import Trace
from hybridagg.control.rehearsal import Answer, Casts, Rehearsal, Score, rehearsals_for
from hybridagg.control.scheduling import moved, scheduled
from hybridagg.control.stages import AT_START, MEAN, POWERS, Stages
from hybridagg.control.trajectory import Trajectory, roll_out
from hybridagg.control.variants import in_steps_of
from hybridagg.errors import InputError, warn
from hybridagg.files.wording import time_text
from hybridagg.grid.resolution.resolution import Resolution
from hybridagg.linear.model import build_model
from hybridagg.runs import begin_density
from hybridagg.scenario import timeline
from hybridagg.scenario.metering import Meter
from hybridagg.scenario.scenario import Scenario, SolverOptions

MOST_ENTRIES = 100_000_000
"""Of cells times periods."""
_MOST_CORRECTIONS, _SAFE = 6, 0.01
"""They end when no row lacks more room than this share of the mean baseline, or of a limit."""

Grid = tuple[Any, SolverOptions, Resolution]
"""The scheme and all that makes its cells."""


class Planner:
    """One model, for this goal and for others that are like it but end no later."""

    def __init__(self, goal: Goal, scheme: Any) -> None:
        settings, (begin, *_, release, end) = goal.settings, goal.marks
        window = np.array([begin, release])
        usual = moved(settings.believed, goal.held, window, 1)
        levered = moved(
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
        self._casts = Casts(settings)

    def solve(self, goal: Goal) -> Answer:
        """The optimised plan, unless a constant setting leads to a better one."""
        rehearsals, problem = rehearsals_for(goal, self._casts), self._problem(goal)
        trajectory, lacking = self._corrected(goal, problem, optimise(problem), rehearsals.fine)
        promised = _as_modelled(goal, problem, trajectory)
        aim = rehearsals.fine.aim(promised)
        to_beat = aim if lacking <= ALLOWANCE else np.inf
        constants = constant_settings(goal, rehearsals, self.model.cells, to_beat)
        if not (constant := next(constants, None)):
            return promised
        best = rehearsals.fine(goal, trajectory.schedule, _allowance(lacking))
        if best.broken or constant.rank < (0, best.aim - LEAST_GAIN):
            others = {_inputs(own.answer.goal): own for own in constants}
            for known in (goal, constant.answer.goal):
                others.pop(_inputs(known), None)
            further = [self._from(own, rehearsals.fine) for own in (constant, *others.values())]
            best = min(best, *further, constant, key=lambda score: score.rank)
        elif constant.rank >= (0, aim - LEAST_GAIN):
            return promised
        if best.broken:
            _warn_of_limit(best)
        # The particles chose this plan, or the model understates it, so the figures are theirs.
        return rehearsals.finest(best.answer.goal, best.answer.schedule).answer

    def _from(self, constant: Score, rehearsal: Rehearsal) -> Score:
        """The optimiser's plan from a constant setting, with the inputs that this holds."""
        goal, schedule, *_ = constant.answer
        problem, rival = self._problem(goal), None if constant.broken else schedule
        start = roll_out(problem.stages, problem.start, schedule)
        if not constant.broken:  # Where the model says otherwise, the particles are right.
            least, most = problem.least, problem.most
            least, most = np.minimum(least, start.readings), np.maximum(most, start.readings)
            problem = replace(problem, least=least, most=most)
        best = optimise_from(problem, start)
        best, lacking = self._corrected(goal, problem, best, rehearsal, rival)
        return rehearsal(goal, best.schedule, _allowance(lacking))

    def _corrected(
        self,
        goal: Goal,
        problem: Problem,
        best: Trajectory,
        rehearsal: Rehearsal,
        rival: Floats | None = None,
    ) -> tuple[Trajectory, float]:
        """The plan after defect correction, and the greatest share of room that it still lacks.

        Each period's limits shrink to what particles show to be safe. A plan that breaks them on
        the model is not corrected, and lacks inf.
        """
        if problem.excess(best).max() > TOLERANCE:
            return best, np.inf
        tried, states = [], slice(len(POWERS), None)
        room_for_power = _room_for_power(goal, self.grid, rival) if goal.settings.ceiling else None
        for _ in range(_MOST_CORRECTIONS):
            above, below = room = np.full((2, *problem.most.shape), np.inf)
            if room_for_power:
                above[:, MEAN] = room_for_power(best.schedule)
            if goal.comfort:
                gone = rehearsal(goal, best.schedule).departures
                room[..., states] = np.array([1 - gone, 1 + gone]) * problem.scales[:, states]
            tried.append((max(-(room / problem.scales).min(), _SAFE), best))
            if tried[-1][0] == _SAFE or len(tried) == _MOST_CORRECTIONS:
                break
            least = np.maximum(problem.least, best.readings - below)
            most = np.minimum(problem.most, best.readings + above)
            best = optimise(problem := replace(problem, least=least, most=most), best)
        lacking, best = min(tried, key=lambda own: own[0])
        return best, float(lacking)

    def _problem(self, goal: Goal) -> Problem:
        settings, edges, begin, idle = goal.settings, goal.edges, goal.marks[0], np.zeros((0, 1))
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
        plant = moved(settings.plant, goal.held, np.array(goal.holding), 1, earliest=0)
        return Problem(
            self._stages.between(edges, plant, goal.dimmed),
            self._q(plant, begin),
            goal.acting,
            baseline,
            least,
            most,
            scales,
            np.where(goal.event, goal.sign, 0.0),
            goal.prices(edges),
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


def _room_for_power(goal: Goal, grid: Grid, rival: Floats | None) -> Callable[[Floats], Floats]:
    """Gives a function from a schedule to how far each period's power may rise.

    The margin for chance never asks for less power than a `rival` schedule draws under the ceiling.
    """
    settings, edges = goal.settings, goal.edges
    step = min(settings.baseline.output_step, goal.period)
    usual = in_steps_of(settings.baseline, step)
    baseline = modelled(usual, goal, grid).means
    ceiling = settings.ceiling_for(usual.times, baseline)
    period = edges.searchsorted(usual.times[:-1] + usual.output_step / 2) - 1
    within = (period >= 0) & (period < len(edges) - 1)

    def forecast(schedule: Floats) -> tuple[Floats, Floats]:
        played = replace(scheduled(goal, schedule), load=settings.believed.load)
        return foreseen(in_steps_of(played, step), settings.tuning.output)

    allowed = np.minimum(forecast(rival)[0], ceiling) if rival is not None else -np.inf

    def room(schedule: Floats) -> Floats:
        expected, scatter = forecast(schedule)
        rows = np.maximum(room_under(ceiling, baseline, expected, scatter), allowed - expected)
        np.minimum.at(least := np.full(len(edges) - 1, np.inf), period[within], rows[within])
        return least

    return room


def _allowance(lacking: float) -> float:
    """A corrected plan runs along its limits, so noise must not rule it out."""
    return ALLOWANCE if lacking < np.inf else 0.0


def _as_modelled(goal: Goal, problem: Problem, best: Trajectory) -> Answer:
    power, baseline = best.readings[:, MEAN], problem.baseline
    cost, usual = float(problem.prices @ power), float(problem.prices @ baseline)
    return Answer(goal, best.schedule, power, baseline, problem.depth(best), cost, usual - cost)


def _inputs(goal: Goal) -> Hashable:
    """What sets apart the problems of goals that are otherwise alike."""
    return tuple(goal.held.items()), goal.holding if goal.held else None, tuple(goal.dimmed.items())


def _warn_of_limit(score: Score) -> None:
    limit, time, size = score.worst
    when = time_text(time, score.answer.goal.settings.baseline.start_time)
    warn(
        f"No plan was found that keeps the {limit}: at {when} it is "
        f"passed by {size}. Loosen it, or give more levers."
    )


def _ranges(*scenarios: Scenario) -> dict[str, tuple[float, float]]:
    """The least and the greatest value of each input in which the scenarios differ."""
    ranges = {}
    for name in scenarios[0].inputs:
        if len(signals := {scenario.inputs[name] for scenario in scenarios}) > 1:
            values = np.concatenate([signal.values for signal in signals])
            ranges[name] = float(values.min()), float(values.max())
    return ranges
