"""Transitions: which one fires at an instant, and what it does to a particle."""

from collections.abc import Sequence
from dataclasses import dataclass

from hybridagg.kernel import draws
from hybridagg.kernel.equations import Equations, Jump
from hybridagg.kernel.lanes import NO, Lane, Lanes, any_of, is_finite
from hybridagg.kernel.particles import NONE, Particles
from hybridagg.kernel.point import Point


@dataclass
class Switch:
    transition: Lane
    target: Lane
    """The mode after it."""
    unheard: Lane
    """Whether the segment's broadcast is still to reach the particle."""
    failed: Lane = NO
    """Whether a reset gave a value that is not finite."""


def choose(
    eq: Equations, here: Point, p: Particles, active: Lane, unheard: Lane, chances: Sequence[Lane]
) -> Switch:
    """The first guard that holds; or else a rate whose time has come; or else a command."""
    xp, switch = here.xp, Switch(NONE, p.mode, unheard)

    def take(index: int, lanes: Lane) -> None:
        switch.transition = xp.where(lanes, float(index), switch.transition)
        switch.target = xp.where(lanes, float(eq.jumps[index].target), switch.target)

    for index, guard in reversed(eq.guards):
        take(index, active & here.value(guard))
    if eq.rates:
        due = active & (switch.transition == NONE) & (p.hazard >= 0)
        for _ in xp.if_any(due, p, switch):
            there = here.but({})
            rates = [(index, there.value(rate)) for index, rate in eq.rates]
            left = draws.uniform(xp, p, due) * sum((rate for _, rate in rates), 0.0)
            for index, rate in rates:
                take(index, due & (left >= 0) & (left < rate))
                left = left - rate
            p.hazard = xp.where(due, -draws.exponential(xp, p, due), p.hazard)
    if eq.commands:
        listening = active & (switch.transition == NONE) & unheard
        for _ in xp.if_any(listening, p, switch):
            heard = [listening & (draws.uniform(xp, p, listening) < chance) for chance in chances]
            there = here.but({})
            for index, region, command in reversed(eq.commands):
                take(index, heard[command] & there.value(region))
            switch.unheard = unheard & ~listening
    return switch


def fire(eq: Equations, here: Point, p: Particles, switch: Switch) -> None:
    xp = here.xp
    p.last = xp.where(switch.transition == NONE, p.last, switch.transition)
    p.mode, p.dwell = switch.target, xp.where(switch.target == p.mode, p.dwell, 0.0)
    resets: dict[Jump, Lane] = {}
    for index, jump in enumerate(eq.jumps):
        if jump.reset:  # A reset that several transitions share is written once.
            shared = jump._replace(target=0)
            resets[shared] = resets.get(shared, NO) | (switch.transition == float(index))
    for jump, fires in resets.items():
        for _ in xp.if_any(fires, p, switch):
            _reset(xp, jump, here, p, switch, fires)
            p.states = confined(eq, here.but({}), p.states)


def _reset(xp: Lanes, jump: Jump, here: Point, p: Particles, switch: Switch, fires: Lane) -> None:
    drawn = {name: draws.quantile(xp, law, draws.uniform(xp, p, fires)) for name, law in jump.draws}
    there = here.but(drawn)
    values = {row: there.value(value) for row, value in jump.reset}
    failed = fires & any_of(~is_finite(value) for value in values.values())
    p.states = [xp.where(fires & ~failed, values.get(i, x), x) for i, x in enumerate(p.states)]
    switch.failed = switch.failed | failed


def confined(eq: Equations, here: Point, states: Sequence[Lane]) -> list[Lane]:
    """The states, with those that are past a wall brought back to it."""
    states = list(states)
    for wall in eq.walls:
        nearer = here.xp.minimum if wall.side > 0 else here.xp.maximum
        states[wall.state] = nearer(here.value(wall.bound), states[wall.state])
    return states
