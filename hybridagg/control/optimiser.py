"""The best schedule, by a sequence of linear programs that HiGHS solves.

A broadcast multiplies the density by its probability, so the problem is bilinear. Each program is
its linearisation around the best schedule so far, within a trust region. Each answer is then
rolled out on the true matrices, and kept only if it is better there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from hybridagg.arrays import Flags, Floats
from hybridagg.control.stages import MEAN, POWERS, Stage
from hybridagg.control.trajectory import Trajectory, roll_out, sensitivities, strengths
from hybridagg.errors import warn
from hybridagg.progress import progress

TOLERANCE = 2e-3
"""A limit counts as kept within this share of its scale."""
LEAST_GAIN = 1e-3
"""In the objective's scale: less than this does not count as better."""
_PENALTY, _EFFORT = 3.0, 0.01
"""In the objective's scale: the price of breaking one limit, and of pulling every lever in full."""
_MOST_PROGRAMS, _BISECTIONS = 30, 10
_FIRST_RADIUS, _LEAST_RADIUS = 0.25, 0.005
_BEYOND_REACH = 1e6
_NEAR = 0.08
"""A limit that is further away than this, in its scale, is left out of the program."""


@dataclass(frozen=True)
class Problem:
    """Arrays have a row for each stage; those of readings have a column for each reading."""

    stages: list[Stage]
    start: Floats
    acting: int
    """In how many of the stages, from the first, the levers can be moved."""
    baseline: Floats
    least: Floats
    most: Floats
    scales: Floats
    """The usual size of each reading."""
    held: Floats
    """1 where power is to be held below the baseline, -1 where above, and elsewhere 0."""
    prices: Floats
    """Of each period's mean power."""

    def depth(self, trajectory: Trajectory) -> float:
        """The departure from the baseline that is held throughout."""
        departure = self.held * (self.baseline - trajectory.readings[:, MEAN])
        return float(departure[self.held != 0].min()) if self.held.any() else 0.0

    def excess(self, trajectory: Trajectory) -> Floats:
        """How far each reading is past its limits, in its scale; negative within them."""
        readings = trajectory.readings
        excess: Floats = np.maximum(readings - self.most, self.least - readings) / self.scales
        return excess

    @cached_property
    def costs(self) -> Floats:
        """The prices, scaled so that the usual power costs 1."""
        costs: Floats = self.prices / (
            (np.abs(self.prices).sum() or 1) * self.scales[:, MEAN].mean()
        )
        return costs

    def merit(self, trajectory: Trajectory) -> float:
        """What is minimised."""
        broken = np.maximum(self.excess(trajectory) - TOLERANCE / 2, 0).sum()
        aim = (
            self.costs @ trajectory.readings[:, MEAN]
            - self.depth(trajectory) / self.scales[0, MEAN]
        )
        return float(aim + _PENALTY * broken + _EFFORT * trajectory.schedule.sum() / self.acting)

    def follow(self, schedule: Floats, depth: float, powers: Floats | float = np.nan) -> Trajectory:
        """The schedule, bent to hold this depth, and any of these powers, within the limits."""
        band = np.stack([self.least, self.most], axis=-1)
        target = np.where(self.held, self.baseline - self.held * depth, powers)
        given = ~np.isnan(target)
        band[given, MEAN] = target[given, None]
        return roll_out(self.stages, self.start, schedule, band)


class _Step(NamedTuple):
    """A schedule, and what the linear program expects of it."""

    schedule: Floats
    depth: float
    powers: Floats | float
    merit: float


def optimise(problem: Problem, earlier: Trajectory | None = None) -> Trajectory:
    """`earlier` is the answer to a problem whose limits differ a little."""
    guess = problem.follow(earlier.schedule, problem.depth(earlier)) if earlier else None
    return _descend(problem, guess or _first_guess(problem))


def optimise_from(problem: Problem, start: Trajectory) -> Trajectory:
    """On the model, the answer is no worse than `start`."""
    guesses = start, _deepest(problem, start.schedule), _first_guess(problem)
    return _descend(problem, min(guesses, key=problem.merit))


def _descend(problem: Problem, best: Trajectory) -> Trajectory:
    # Limits on states are kept by holding each period to the power that the program expects of it.
    watched = np.zeros(problem.most.shape, bool)
    watched[:, MEAN] = watched[:, len(POWERS) :] = len(watched[0]) > len(POWERS)
    program, radius = None, _FIRST_RADIUS
    with progress(_MOST_PROGRAMS, "Planning") as update:
        for done in range(_MOST_PROGRAMS):
            near = watched | (problem.excess(best) > -_NEAR)
            program = program or _linearised(problem, best, near)
            schedule, depth, powers, merit = program(radius)
            if problem.merit(best) - merit < LEAST_GAIN:
                break
            trial = problem.follow(schedule, depth, powers)
            watched |= (surprises := (problem.excess(trial) > 0) & ~near)
            gain = (problem.merit(best) - problem.merit(trial)) / (problem.merit(best) - merit)
            if gain > 0 or surprises.any():
                best, program = trial if gain > 0 else best, None
            radius = min(2 * radius, 1) if gain > 0.6 else radius if gain > 0.2 else radius / 2.5
            if radius < _LEAST_RADIUS:
                break
            update(done + 1)
    return best


def _first_guess(problem: Problem) -> Trajectory:
    """The best of doing nothing, or one command throughout, each bent to the greatest depth."""
    guesses = np.zeros((count := len(problem.stages[0].commands) + 1, problem.acting, count))
    for command, guess in enumerate(guesses[1:]):
        guess[problem.held[: problem.acting] == 0, command] = 1
    distinct = guesses if guesses.any() else guesses[:1]
    return min((_deepest(problem, guess) for guess in distinct), key=problem.merit)


def _deepest(problem: Problem, schedule: Floats) -> Trajectory:
    """A bisection on the depth. Past the greatest, the levers give out or a limit breaks."""
    best = problem.follow(schedule, 0)
    if not problem.held.any():
        return best
    most = problem.follow(schedule, _BEYOND_REACH * problem.scales[0, MEAN]).readings[:, MEAN]
    low, high = 0.0, float((problem.held * (problem.baseline - most))[problem.held != 0].max())
    for _ in range(_BISECTIONS):
        trial = problem.follow(schedule, depth := (low + high) / 2)
        reached = problem.depth(trial) > depth - 1e-6 * problem.scales[0, MEAN]
        better = problem.merit(trial) <= problem.merit(best) + _EFFORT
        low, high = (depth, high) if reached and better else (low, depth)
        best = min(best, trial, key=problem.merit)
    return best


def _linearised(problem: Problem, around: Trajectory, near: Flags) -> Callable[[float], _Step]:
    """Gives a function from a radius to the best step within it.

    The variables are the levers' changes, the depth, and a slack for each limit.
    """
    now, held, scale = around.schedule, problem.held, problem.scales[0, MEAN]
    needed = near.copy()
    needed[held != 0, MEAN] = True
    period, reading = np.nonzero(needed)
    weights = np.zeros((*needed.shape, len(period) + 1))
    weights[period, reading, np.arange(len(period))] = 1 / problem.scales[needed]
    weights[:, MEAN, -1] = problem.costs
    slopes = sensitivities(problem.stages, around, weights).reshape(len(period) + 1, -1)
    slopes[np.abs(slopes) < 1e-8] = 0
    slopes, cost_slope = slopes[:-1], slopes[-1]

    room = np.array([problem.most - around.readings, around.readings - problem.least])
    room = (room / problem.scales)[:, needed].ravel()
    limits, room = np.vstack([slopes, -slopes])[np.isfinite(room)], room[np.isfinite(room)]
    holding = held[held != 0, None] * slopes[(reading == MEAN) & (held[period] != 0)]
    departure = (held * (problem.baseline - around.readings[:, MEAN]))[held != 0] / scale
    matrix = sparse.block_array(
        [[limits, None, -sparse.eye_array(len(room))], [holding, np.ones((len(holding), 1)), None]]
    )
    objective = np.r_[cost_slope + _EFFORT / problem.acting, -1, np.full(len(room), _PENALTY)]
    constant = problem.costs @ around.readings[:, MEAN] + _EFFORT * now.sum() / problem.acting
    # A lever that could move the power many times over is trusted less far.
    reach = 1 / np.maximum(strengths(problem.stages, around) / scale, 1)
    depths = (-np.inf, np.inf) if held.any() else (0, 0)

    def solve(radius: float) -> _Step:
        box = np.clip(now[..., None] + reach[..., None] * [-radius, radius], 0, 1)
        while True:
            changes = (box - now[..., None]).reshape(-1, 2)
            bounds = np.vstack([changes, depths, np.tile([0, np.inf], (len(room), 1))])
            answer = linprog(objective, matrix, np.r_[room, departure], bounds=bounds)
            if not answer.success:
                warn(
                    f"The linear program of the plan failed ({answer.message.rstrip('.')}), so "
                    "this plan is only the best found before that. Try another `period`."
                )
                return _Step(now, problem.depth(around), np.nan, np.inf)
            schedule = np.clip(now + answer.x[: now.size].reshape(now.shape), 0, 1).round(9)
            chances = schedule[:, :-1]
            if np.count_nonzero(chances, axis=1).max() <= 1:
                powers = np.full(needed.shape, np.nan)
                change = slopes @ answer.x[: now.size] * problem.scales[needed]
                powers[needed] = around.readings[needed] + change
                powers[np.flatnonzero(~schedule.any(axis=1))] = np.nan  # Silence is not bent.
                depth = answer.x[now.size] * scale
                return _Step(schedule, depth, powers[:, MEAN], answer.fun + constant)
            # A broadcast is one command: the present one if it is still wanted, else the likeliest.
            kept = (chances + (chances * now[:, :-1] > 0)).argmax(axis=1)
            struck = np.arange(chances.shape[1]) != kept[:, None]
            box[:, :-1][struck & (now[:, :-1] == 0)] = 0
            box[:, :-1][struck & (chances[np.arange(len(kept)), kept] > 0)[:, None]] = 0

    return solve
