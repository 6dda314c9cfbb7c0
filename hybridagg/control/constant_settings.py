"""The best constant setting of a plan's levers, against which the plan is held.

A setting gives each input and each command a share, from 0 (unused) to 1 (in full), for a window of
time. It sends at most one command, in every period. Rough runs search all settings, and fine runs
are made only if the best of them may match the plan.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.control.goals import Goal, conditions_on
from hybridagg.control.rehearsal import Answer, Rank, Rehearsals, Score
from hybridagg.linear.labels import Labels
from hybridagg.load.system import symbol
from hybridagg.scenario.signals import JUST

_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_ROUGH_STEPS, _FINE_STEPS = (1 / 8, 1 / 16), (1 / 16, 1 / 32, 1 / 64, 1 / 128)
_MOST_MOVES = 2
"""Of each size."""
_HOPELESS = 0.5
"""A setting that passes a limit by this share in a rough run cannot keep it."""
_MOST_COMBINED = 4
"""Of so many inputs or fewer, every combination is tried in full."""


class _Setting(NamedTuple):
    window: tuple[float, float]
    shares: tuple[float, ...]
    """Of the inputs, and then of the commands."""


def constant_settings(
    goal: Goal, rehearsals: Rehearsals, cells: Labels, aim: float
) -> Iterator[Score]:
    """The best setting, and then others from which the optimiser may get further.

    There are none if all are clearly worse than a plan that reaches this `aim`.
    """
    inputs, tried = len(goal.held | goal.dimmed), dict[_Setting, Score]()

    def rough(setting: _Setting) -> Rank:
        if setting not in tried:
            tried[setting] = rehearsals.rough(*_schedule(goal, setting, cells))
        return tried[setting].rank

    @cache
    def fine(setting: _Setting) -> Score:
        return rehearsals.fine(*_schedule(goal, setting, cells))

    best = _refined(min(_scans(goal, rough), key=rough), _ROUGH_STEPS, inputs, rough)
    # Noise hides which settings keep the limits, so the best under each reading of it goes on.
    finalists = [best]
    for deviations in (0, 1, 4):
        kept = (s for s in tried if tried[s].excess <= deviations * rehearsals.rough.noise)
        finalists.append(min(kept, key=lambda setting: tried[setting].aim, default=best))
    if aim < np.inf:
        # A rough run understates a depth, which is the least of many noisy rows.
        reach = aim + (3 if goal.sign else 1) * rehearsals.rough.noise * max(abs(aim), 1)
        finalists = [s for s in finalists if tried[s].aim < reach and tried[s].excess < _HOPELESS]
    if not finalists:
        return
    best = min(finalists, key=lambda setting: fine(setting).rank)
    if any(fine(s).broken for s in finalists) or any(0 < share < 1 for share in best.shares):
        best = _refined(best, _FINE_STEPS, inputs, lambda setting: fine(setting).rank)
    yield fine(best)
    # Commands can level out a setting that moves much energy unevenly, or do better by themselves.
    if goal.sign:
        yield fine(min(tried, key=lambda s: (tried[s].broken, -_mean_depth(tried[s].answer))))
    yield fine(next(iter(tried)))


def _mean_depth(answer: Answer) -> float:
    goal = answer.goal
    return goal.sign * float((answer.baseline - answer.power)[goal.event].mean())


def _scans(goal: Goal, rank: Callable[[_Setting], Rank]) -> Iterator[_Setting]:
    """For each window, the best setting on a coarse scan. The first that is tried uses no lever."""
    inputs, commands = len(goal.held | goal.dimmed), len(goal.settings.plant.load.commands)
    begin, start, stop, release, _ = goal.marks
    for window in dict.fromkeys([(start, stop), (start, release), (begin, release)]):
        best = min(
            (_Setting(window, own + (0.0,) * commands) for own in _corners(inputs)), key=rank
        )
        for axis in [*range(inputs + commands), *range(inputs)]:
            best = min(best, *(_changed(best, axis, share, inputs) for share in _SHARES), key=rank)
        yield best


def _corners(inputs: int) -> Iterator[tuple[float, ...]]:
    """Settings of the inputs that use each in full or not at all, the first of them none."""
    if inputs <= _MOST_COMBINED:
        return product((0.0, 1.0), repeat=inputs)
    return map(tuple, np.vstack([np.zeros(inputs), np.eye(inputs), np.ones(inputs)]).tolist())


def _changed(setting: _Setting, axis: int, share: float, inputs: int) -> _Setting:
    """With another share on one axis. A command takes the place of any other."""
    shares = list(setting.shares)
    if axis >= inputs:
        shares[inputs:] = [0.0] * (len(shares) - inputs)
    shares[axis] = min(max(share, 0.0), 1.0)
    return setting._replace(shares=tuple(shares))


def _refined(
    best: _Setting, steps: Iterable[float], inputs: int, rank: Callable[[_Setting], Rank]
) -> _Setting:
    """A compass search: it moves along one axis at a time, while that helps, by ever less.

    It leaves alone the commands that the scan found no use for.
    """
    for step in steps:
        for _ in range(_MOST_MOVES):
            axes = [(a, share) for a, share in enumerate(best.shares) if share or a < inputs]
            moves = product(axes, (-step, step))
            near = [_changed(best, axis, share + move, inputs) for (axis, share), move in moves]
            best = min([best, *near], key=rank)
    return best


def _schedule(goal: Goal, setting: _Setting, cells: Labels) -> tuple[Goal, Floats]:
    """The setting as a plan, from which the optimiser can go on."""
    levers = goal.held | goal.dimmed
    shares = dict(zip(levers, setting.shares, strict=False))
    held = {name: _value(goal, name, shares[name], cells) for name in goal.held if shares[name]}
    # Dimmed inputs move together, so each ends where it keeps its proportion to the furthest.
    dimming, dimmed = max((shares[name] for name in goal.dimmed), default=0.0), goal.dimmed
    if dimming:
        dimmed = {n: _value(goal, n, shares[n] / dimming, cells) for n in dimmed if shares[n]}
    # A broadcast is repeated, so small probabilities matter most.
    row = [*np.power(setting.shares[len(levers) :], 3), dimming]
    schedule = np.outer(goal.between(*setting.window)[: goal.acting], row)
    return replace(goal, held=held, holding=setting.window, dimmed=dimmed), schedule


def _value(goal: Goal, name: str, share: float, cells: Labels) -> float:
    """A share of the way to the lever's value, from the nearest that the input has by itself."""
    furthest, plant = (goal.held | goal.dimmed)[name], goal.settings.plant
    if share == 1:
        return furthest
    own, (begin, *_, release, _) = plant.inputs[name], goal.marks
    values = own.at(np.clip(np.r_[begin, own.times, release], begin, release - JUST))
    ends = np.array([np.clip(furthest, values.min(), values.max()), furthest])
    # An infinite threshold acts as one just past the states that it is compared with.
    conditions, states = conditions_on(plant.load, name), plant.load.states
    read = cells.centre[[any(c.has(symbol(state.name)) for c in conditions) for state in states]]
    ends = np.nan_to_num(ends, posinf=read.max(initial=1), neginf=read.min(initial=-1))
    return float(ends[0] + share * (ends[1] - ends[0]))
