"""What a schedule of levers does to a model, and how that changes with each lever.

A schedule has a row for each period in which the plan acts. Its columns are the probability of each
command, of which at most one is sent, and last the share by which inputs are dimmed.
"""

from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.control.stages import MEAN, POWERS, Passage, Stage

_DENORMAL = 1e-200
_NO_EFFECT = 1e-9


@dataclass(frozen=True)
class Trajectory:
    schedule: Floats
    readings: Floats
    """A row for each period. The first columns are the powers."""
    densities: list[Floats]
    """Just before each broadcast."""


def roll_out(
    stages: list[Stage], q: Floats, schedule: Floats, band: Floats | None = None
) -> Trajectory:
    """With a band (per period and reading, the least and the most), levers give way to it.

    Only the powers are steered.
    """
    schedule, readings, densities = schedule.copy(), [], []
    for index, stage in enumerate(stages):
        densities.append(q := stage.switching @ np.where(np.abs(q) < _DENORMAL, 0, q))
        levers = _levers(schedule, index)
        if band is not None and index < len(schedule):
            for reading in POWERS:
                _steer(stage, q, levers, reading, *band[index, reading])
        q, shares = _commanded(stage, q, levers), _shares(stage, levers)
        readings.append(sum(share * (way.C @ q + way.e) for share, way in shares))
        q = np.sum([share * (way.G @ q + way.d) for share, way in shares], axis=0)
    return Trajectory(schedule, np.array(readings), densities)


def strengths(stages: list[Stage], trajectory: Trajectory) -> Floats:
    """How far each lever, pulled in full, would move the power in its own period."""
    rows = []
    for stage, q, _ in zip(stages, trajectory.densities, trajectory.schedule, strict=False):
        plain, dim = stage.passages[0].C[MEAN], stage.passages[-1].C[MEAN]
        rows.append([*(plain @ (B @ q - q) for B in stage.commands), (dim - plain) @ q])
    return np.asarray(np.abs(rows))


def sensitivities(stages: list[Stage], trajectory: Trajectory, weights: Floats) -> Floats:
    """The derivatives of weighted sums of the readings by each lever, from one adjoint sweep.

    `weights` is of shape (periods, readings, sums), and the result (sums, *schedule.shape).
    """
    schedule, used = trajectory.schedule, weights.any(axis=1)
    # A sum takes part only from its last period backwards, so the latest come first.
    last = np.where(used, np.arange(len(stages))[:, None], -1).max(axis=0)
    order = np.argsort(-last, kind="stable")
    slopes = np.zeros((len(order), *schedule.shape))
    adjoint = np.zeros((len(trajectory.densities[0]), 0))
    for index in range(last.max(), -1, -1):
        stage, q, levers = stages[index], trajectory.densities[index], _levers(schedule, index)
        sums = order[: np.count_nonzero(last >= index)]
        own, planned = weights[index][:, sums], index < len(schedule)
        later, shares = adjoint, _shares(stage, levers)
        if planned and len(stage.passages) > 1:
            sent, (below, _) = _commanded(stage, q, levers), _level(stage, levers)
            plain, dim = stage.passages[below : below + 2]
            slope = ((dim.C - plain.C) @ sent + dim.e - plain.e) @ own
            slope[: later.shape[1]] += (dim.G @ sent + dim.d - plain.G @ sent - plain.d) @ later
            slopes[sums, index, -1] = slope * (len(stage.passages) - 1)
        adjoint = np.sum([share * way.C for share, way in shares], axis=0).T @ own
        for share, way in shares if later.size else ():
            adjoint[:, : later.shape[1]] += way.G.T @ (later if share == 1 else share * later)
        for lever, B in enumerate(stage.commands if planned else ()):
            slopes[sums, index, lever] = (B @ q - q) @ adjoint
        for chance, B in zip(levers, stage.commands, strict=False):
            if chance:
                adjoint += chance * (B.T @ adjoint - adjoint)
        if index and stage.switching is not stages[index - 1].switching:
            adjoint = stage.switching.T @ adjoint
    return slopes


def _levers(schedule: Floats, index: int) -> Floats:
    levers: Floats = schedule[index] if index < len(schedule) else np.zeros(schedule.shape[1])
    return levers


def _commanded(stage: Stage, q: Floats, levers: Floats) -> Floats:
    for chance, B in zip(levers, stage.commands, strict=False):
        if chance:
            q = (1 - chance) * q + chance * (B @ q)
    return q


def _shares(stage: Stage, levers: Floats) -> list[tuple[float, Passage]]:
    below, beyond = _level(stage, levers)
    pairs = zip((1 - beyond, beyond), stage.passages[below:], strict=False)
    return [(share, passage) for share, passage in pairs if share]


def _level(stage: Stage, levers: Floats) -> tuple[int, float]:
    """The passage below the dimming, and the share of the way to the next."""
    place = float(levers[-1]) * (steps := len(stage.passages) - 1)
    below = max(min(int(place), steps - 1), 0)
    return below, place - below


def _steer(
    stage: Stage, q: Floats, levers: Floats, reading: int, least: float, most: float
) -> None:
    """Change the levers so that the power is in the band, or near it: first dim, then command."""
    if least == -np.inf and most == np.inf:
        return
    sent = _commanded(stage, q, levers)
    powers = np.array([(way.C @ sent + way.e)[reading] for way in stage.passages])
    levels = np.linspace(0, 1, len(powers))
    power = float(np.interp(levers[-1], levels, powers))
    wanted, tiny = min(max(power, least), most), _NO_EFFECT * np.abs(powers).max()
    if abs(wanted - power) > tiny and np.ptp(powers) > tiny:
        rising = np.argsort(powers)
        levers[-1] = np.interp(wanted, powers[rising], levels[rising])
        power = float(np.interp(levers[-1], levels, powers))
    if abs(wanted - power) <= tiny or not stage.commands:
        return
    row = sum(share * way.C[reading] for share, way in _shares(stage, levers))
    needed = wanted - power + row @ (sent - q)
    effects = np.array([row @ (B @ q - q) for B in stage.commands])
    chances = np.clip(needed / np.where(np.abs(effects) > tiny, effects, np.inf), 0, 1)
    best = int(np.argmin(np.abs(needed - chances * effects) + tiny * (levers[:-1] == 0)))
    levers[:-1] = 0
    levers[best] = chances[best]
