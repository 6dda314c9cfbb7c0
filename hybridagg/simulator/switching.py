"""Transitions: which fire at an instant, and what they do to a unit."""

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.errors import InputError
from hybridagg.simulator.drift import Drift
from hybridagg.simulator.fleet import Fleet, Frame
from hybridagg.simulator.formulas import LOWEST_RATE

MOST_IN_A_BURST = 500
BURST_SECONDS = 10
"""A unit that makes more than `MOST_IN_A_BURST` transitions in this time will never be done."""
NONE = -1
_NUDGE = 1e-10


def first_of(holding: Flags, transitions: list[int]) -> Integers:
    """Per unit, the first of the transitions whose row holds, or NONE."""
    choice = np.full(holding.shape[1], NONE)
    for holds, transition in zip(holding[::-1], transitions[::-1], strict=True):
        choice[holds] = transition
    return choice


def rates(frame: Frame) -> Floats:
    """Of shape (random transitions, units); zero where a unit is not eligible."""
    values: Floats = frame.stack(frame.formulas.rates)
    wrong = ~np.isfinite(values) | (values < LOWEST_RATE)
    if wrong.any():
        row, index = np.argwhere(wrong)[0]
        kind = "negative" if values[row, index] < 0 else "not finite"
        raise frame.fleet.error(
            f"The rate is {kind} {frame.describe(index)}",
            "Keep it finite and at zero or more, for example with max(0, ...) or with only_if",
            f"{frame.formulas.load.transitions[frame.formulas.random[row]].place}.rate",
        )
    return np.maximum(values, 0)


def settle(fleet: Fleet, units: Integers) -> Integers:
    """Make every switch that is due where the units' stretches end, and park them there.

    Returns the last transition that each made, or NONE.
    """
    formulas = fleet.formulas
    fleet.parked[units] = True
    made, pending, hops = np.full(len(units), NONE), np.arange(len(units)), 0
    while len(pending):
        frame = fleet.frame(units[pending])
        if hops == len(formulas.load.modes) + 1:
            _nudge(frame)
        if formulas.walls:
            fleet.last[:, frame.units] = frame.confine(frame.rows)
        choice = first_of(frame.stack(formulas.guards, bool), formulas.guarded)
        if formulas.random:
            _draw_transitions(frame, choice)
        switching = np.flatnonzero(choice != NONE)
        pending, hops = pending[switching], hops + 1
        if len(pending):
            made[pending] = choice[switching]
            fire(fleet, units[pending], choice[switching])
    return made


def _nudge(frame: Frame) -> None:
    """Units that go round in circles may lie exactly on two guards that face each other.

    An instant of flow takes them through, if both modes flow the same way.
    """
    slope = Drift(frame)(frame.rows)
    frame.move(frame.rows + _NUDGE * np.where(np.isfinite(slope), slope, 0))
    frame.fleet.last[:, frame.units] = frame.rows
    frame.freeze()


def _draw_transitions(frame: Frame, choice: Integers) -> None:
    """Where no guard holds and the hazard has run out, choose in proportion to the rates."""
    formulas, staying = frame.formulas, np.flatnonzero(choice == NONE)
    cumulative = rates(frame.take(staying)).cumsum(axis=0)
    due = frame.rows[len(formulas.states), staying] >= 0
    if due.any():
        units, cumulative = frame.units[staying[due]], cumulative[:, due]
        below = cumulative > frame.fleet.shares(units) * cumulative[-1]
        choice[staying[due]] = first_of(below, formulas.random)
        frame.fleet.renew_hazard(units)


def fire(fleet: Fleet, units: Integers, choice: Integers) -> None:
    """Make each unit take its chosen transition, at the end of its stretch."""
    _count_burst(fleet, units, choice)
    fleet.stalls[units] = 0
    fired = np.bincount(choice, fleet.weight[units], len(fleet.fired))
    fleet.fired += fired
    for index in np.flatnonzero(np.bincount(choice)):
        transition, own = fleet.formulas.load.transitions[index], units[choice == index]
        if transition.reset:
            frame = fleet.frame(own)
            for name, distribution in transition.draws.items():
                frame[name] = distribution.quantile(fleet.shares(own)[0])
            values = frame.stack(fleet.formulas.resets[index])
            for row, value in zip(transition.reset, values, strict=True):
                if not np.isfinite(value).all():
                    raise fleet.error(
                        f"This is not finite {frame.describe(int(np.isfinite(value).argmin()))}",
                        "Look for a division by zero, or an infinite input",
                        f"{transition.place}.reset.{fleet.formulas.states[row]}",
                    )
                fleet.last[row, own] = value
        if transition.target != transition.source:
            fleet.mode[own], fleet.entered[own] = transition.target, fleet.end[own]


def _count_burst(fleet: Fleet, units: Integers, choice: Integers) -> None:
    fresh = units[fleet.end[units] > fleet.burst_began[units] + BURST_SECONDS / 3600]
    fleet.burst[fresh], fleet.burst_began[fresh] = 0, fleet.end[fresh]
    burst = fleet.burst[units] = fleet.burst[units] + 1
    if (longest := burst.max()) > MOST_IN_A_BURST // 2:
        fleet.suspects[choice[burst > MOST_IN_A_BURST // 2]] = True
        if longest > MOST_IN_A_BURST:
            raise _endless(fleet.frame(units[[burst.argmax()]]))


def _endless(frame: Frame) -> InputError:
    load = frame.formulas.load
    culprits = [load.transitions[index] for index in np.flatnonzero(frame.fleet.suspects)]
    names = ", ".join(
        f"{t.place} ({load.modes[t.source].name} to {load.modes[t.target].name})" for t in culprits
    )
    return frame.fleet.error(
        f"Switching is endless {frame.describe(0)}: {names} fired over {MOST_IN_A_BURST} times "
        f"within {BURST_SECONDS} s",
        "Leave a gap between the guards, reset a state out of the guard's region, or give a "
        "min_dwell",
        "transitions",
    )
