"""Moves units on: plans each one's next stretch of path, and makes the switches at its end."""

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers, Values
from hybridagg.scenario.signals import INSTANT
from hybridagg.simulator.crossings import first_crossing
from hybridagg.simulator.diffusion import Diffusion
from hybridagg.simulator.drift import Drift
from hybridagg.simulator.fleet import DWELL_SLACK, Fleet, Frame, blocks
from hybridagg.simulator.integrator import along, step_factor, take_step
from hybridagg.simulator.switching import settle

SHORTEST_STEP, LONGEST_STEP = 1e-10, 100.0
SLIDING_STEP = 2 / 3600
"""A flow that points at its own discontinuity from both sides is sampled this often."""
MOST_STEPS_A_SECOND = 200
_OVERRUN = INSTANT / 10
"""Units are taken this far past a goal, so that rounding cannot hide an event right on it."""
_STALL = 1e-8
_SMOOTH_ENOUGH = 1e-6
_ROUNDS_BETWEEN_CHECKS = 1000


def run(fleet: Fleet, units: Integers, until: Values) -> int:
    """Bring the units to a time, with the switches that are due then. Returns the rounds taken."""
    goal, rounds, checked = np.broadcast_to(until, len(fleet)), 0, None
    while len(units := units[fleet.end[units] <= goal[units] + INSTANT]):
        for block in blocks(units[~fleet.parked[units]]):
            settle(fleet, block)
        units = units[fleet.end[units] < goal[units] + _OVERRUN / 2]
        for block in blocks(units):
            plan(fleet, block, goal[block] + _OVERRUN)
        rounds += 1
        if rounds % _ROUNDS_BETWEEN_CHECKS == 0:
            if checked is not None:
                _check_headway(fleet, units, fleet.end[units] - checked[units])
            checked = fleet.end.copy()
    return rounds


def _check_headway(fleet: Fleet, units: Integers, headway: Floats) -> None:
    if (headway * 3600 < _ROUNDS_BETWEEN_CHECKS / MOST_STEPS_A_SECOND).any():
        frame = fleet.frame(units[[headway.argmin()]])
        raise fleet.error(
            f"The flow needs over {MOST_STEPS_A_SECOND} steps a second {frame.describe(0)}",
            "Replace a state that settles within milliseconds by its settled value, and look for "
            "a division by nearly zero",
            f"modes.{fleet.formulas.load.modes[frame.mode[0]].name}.flow",
        )


def plan(fleet: Fleet, units: Integers, until: Values = np.inf) -> None:
    """Give parked units a path up to their next event, or as far as one step can be trusted.

    A step that fails its error test gives a stretch of no length, and a shorter step next time.
    Only noise keeps a stretch from running past `until`: it cannot be cut short afterwards.
    """
    formulas, frame = fleet.formulas, fleet.frame(units)
    drift = Drift(frame)
    slope = drift(frame.rows)
    frame.check_finite(slope[: len(formulas.states)], "flow", formulas.states)
    frame.check_finite(slope[len(formulas.moving) :], "outputs", formulas.load.outputs)

    step = fleet.step[units]
    span = np.minimum(step, frame.stack(formulas.waits).min(axis=0, initial=np.inf) + DWELL_SLACK)
    watched = formulas.matters[:, frame.mode]
    if (sliding := fleet.stalls[units] > 1).any():
        span = np.where(sliding, np.minimum(span, SLIDING_STEP), span)
        watched &= formulas.decisive[:, None] | ~sliding
    if noise := Diffusion(frame) if formulas.noisy else None:
        span = np.minimum(np.minimum(span, noise.longest_step()), until - frame.time)
        watched &= ~noise.shaken

    path, error = take_step(drift, frame.rows, slope, span)
    failed = error > 1
    if failed.any():
        # Euler's step is always finite. At the shortest length it takes a unit over a singularity.
        path[2:, :, failed] = 0
        failed &= span > SHORTEST_STEP
    if noise:
        noise.shake(path, span, drift)
    share, rough = _first_event(frame, path, watched & ~failed)
    rough &= span > _SMOOTH_ENOUGH
    share[failed | rough] = 0
    share, last = noise.finish(path, span, share) if noise else (share, along(path, share))

    factor = np.where(rough, 0.4, step_factor(error))
    if formulas.curved.any():
        factor = np.minimum(factor, 2)  # So that no wave in a level can slip between the samples.
    step = np.where((span < step) & (factor >= 1), np.maximum(step, span * factor), span * factor)
    fleet.step[units] = np.minimum(np.maximum(step, SHORTEST_STEP), LONGEST_STEP)
    stalled = (share * span < _STALL) & (share < 1)
    fleet.stalls[units] = (fleet.stalls[units] + (share > 0)) * stalled
    fleet.launch(units, path, span, share, last)


def _first_event(frame: Frame, path: Floats, watched: Flags) -> tuple[Floats, Flags]:
    if watched.any():
        return first_crossing(frame, path, watched)
    return np.ones(len(frame.units)), np.zeros(len(frame.units), dtype=bool)
