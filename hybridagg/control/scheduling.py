"""From a schedule of levers to the scenario that plays it."""

from collections.abc import Mapping

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.control.goals import Goal
from hybridagg.control.variants import with_commands, with_signals
from hybridagg.scenario.keys import SHORTEST_TIME
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT, Signal


def distinct(times: Floats) -> Floats:
    """In order, and each instant once."""
    times = np.sort(times)
    return np.asarray(times[np.diff(times, prepend=-np.inf) > INSTANT])


def scheduled(goal: Goal, schedule: Floats) -> Scenario:
    """The plant under the schedule, in open loop."""
    edges, plant = goal.edges[: len(schedule) + 1], goal.settings.plant
    plant = moved(plant, goal.held, np.array(goal.holding), 1)
    plant = moved(plant, goal.dimmed, edges, schedule[:, -1])
    ticks = np.maximum(edges[:-1], SHORTEST_TIME if goal.held else 0)
    return with_commands(plant, ticks, dict(zip(plant.load.commands, schedule.T, strict=False)))


def moved(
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
        times = distinct(np.r_[own.times, share.times])
        asked = times
        if own.linear:  # A ramp jumps by two knots at one time.
            asked = np.column_stack([times - 2 * INSTANT, times]).ravel()[1:]
            times = times.repeat(2)[1:]
        values, part = own.at(asked), share.at(asked)
        partly = (part > 0) & (part < 1)
        values[partly] += part[partly] * (goal - values[partly])
        signals[name] = Signal(times, np.where(part == 1, goal, values), own.linear)
    return with_signals(scenario, signals) if signals else scenario
