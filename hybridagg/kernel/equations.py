"""A load's equations, each as one expression that serves particles in any mode."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from hybridagg.load import nodes
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Distribution, Expression, Load, Transition, symbol

# No declared name has a space, so these are free.
MODE, DWELL, HAZARD = map(symbol, ("the mode", "the dwell", "the hazard"))
ZERO = sympy.S.Zero
LOWEST_RATE = -1e-9
"""Per hour. A rate between this and zero is a rounding error."""
RELATIVE_SLACK, ABSOLUTE_SLACK = 1e-4, 1e-6
"""By so much a state may pass an assumption's limit, since it overshoots a guard there."""


class Wall(NamedTuple):
    state: int
    bound: Expression
    side: float
    """-1 for a lower bound, 1 for an upper one."""
    reached: Expression
    """The condition that a state without noise is on it. Noise reflects instead."""
    pressing: Expression
    """The condition that the wall holds it back."""


@dataclass(frozen=True)
class Equations:
    """Equal equations share one compiled kernel. Parameters and inputs are read at run time."""

    states: tuple[Expression, ...]
    parameters: tuple[Expression, ...]
    """Those that the equations read."""
    inputs: tuple[Expression, ...]
    ramping: tuple[Expression, ...]
    """The inputs that may change within a step."""
    modes: int
    flow: tuple[Expression, ...]
    """Per state. It is zero where it presses on a wall."""
    noise: tuple[Expression, ...]
    outputs: tuple[Expression, ...]
    walls: tuple[Wall, ...]
    guards: tuple[tuple[int, Expression], ...]
    """Pairs of a transition's index and the condition in which it fires."""
    rates: tuple[tuple[int, Expression], ...]
    """Likewise with its rate, which is zero where it is not eligible."""
    commands: tuple[tuple[int, Expression, int], ...]
    """Likewise with the condition in which it obeys, and the index of its command."""
    jumps: tuple["Jump", ...]
    """Per transition."""
    assumptions: tuple[Expression, ...]
    """Those that read a state."""
    order: int
    """Of the Taylor series."""
    means: bool = False
    """Whether a row is the mean until the next one, and not the value at its instant."""
    rough: bool = False
    """Whether `sliding.py` has rewritten the equations."""
    slides: tuple["Slide", ...] = ()
    """The other fields read the symbols that these set."""

    @property
    def noisy(self) -> bool:
        return any(sigma is not ZERO for sigma in self.noise)

    @property
    def total_rate(self) -> Expression:
        return nodes.add(*(rate for _, rate in self.rates))

    @property
    def invalid_rate(self) -> Expression:
        lowest = nodes.number(LOWEST_RATE)
        return nodes.any_of(*(nodes.apply(sympy.Lt, rate, lowest) for _, rate in self.rates))


class Jump(NamedTuple):
    """What a transition does to a particle."""

    target: int
    reset: tuple[tuple[int, Expression], ...]
    draws: tuple[tuple[Expression, "Draw"], ...]


class Slide(NamedTuple):
    """Surfaces at which the flow jumps. A particle slides along at most one of them at a time."""

    surface: Expression
    """A symbol for the number of that surface, from 1, or for 0."""
    nearby: Expression
    """The number of the surface that the particle is on."""
    level: Expression
    width: Expression
    """Of the band in which the level counts as zero."""
    across: tuple[tuple[int, Expression, Expression], ...]
    """Per state that the surfaces read: its index, the symbol for its offset to either side, and
    its change that raises the level by 1."""
    attracts: Expression
    """The condition that the flow points at it from both sides."""


class Draw(NamedTuple):
    """Where a distribution's pieces are in the table of draws, and which kinds they include."""

    first: int
    pieces: int
    normal: bool
    logarithmic: bool


def write_equations(
    load: Load, ramping: Iterable[str], draws: Mapping[Distribution, Draw], order: int
) -> Equations:
    states = tuple(symbol(state.name) for state in load.states)
    flow, noise, outputs = (
        [_by_mode(row) for row in zip(*(getattr(m, part) for m in load.modes), strict=True)]
        for part in ("flow", "noise", "outputs")
    )
    walls = []
    for row, state in enumerate(load.states):
        free = flow[row]
        for bound, side in zip(state.bounds, (-1, 1), strict=True):
            if bound != side * sympy.oo:
                at, outward = (sympy.Ge, sympy.Gt) if side > 0 else (sympy.Le, sympy.Lt)
                calm = nodes.apply(sympy.Eq, noise[row], ZERO)
                reached = nodes.all_of(calm, nodes.apply(at, states[row], bound))
                pressing = nodes.all_of(reached, nodes.apply(outward, free, ZERO))
                flow[row] = nodes.choose((ZERO, pressing), (flow[row], sympy.true))
                walls.append(Wall(row, bound, float(side), reached, pressing))
    transitions = list(enumerate(load.transitions))
    guards = tuple((i, _eligible(t)) for i, t in transitions if t.when is not None)
    rates = tuple(
        (i, nodes.choose((t.rate, _eligible(t)), (ZERO, sympy.true)))
        for i, t in transitions
        if t.rate is not None
    )
    commands = tuple(
        (i, _eligible(t), load.commands.index(t.command)) for i, t in transitions if t.command
    )
    jumps = tuple(
        Jump(
            t.target,
            tuple(t.reset.items()),
            tuple((symbol(name), draws[law]) for name, law in t.draws.items()),
        )
        for t in load.transitions
    )
    parts = [part[1] for group in (walls, guards, rates, commands) for part in group]
    parts += [value for jump in jumps for _, value in jump.reset]
    assumptions = tuple(_loosened(own, states) for own in load.state_assumptions.values())
    read = Kernel([*flow, *noise, *outputs, *parts, *assumptions]).names
    return Equations(
        states=states,
        parameters=tuple(symbol(p.name) for p in load.parameters if p.name in read),
        inputs=tuple(symbol(given.name) for given in load.inputs),
        ramping=tuple(map(symbol, ramping)),
        modes=len(load.modes),
        flow=tuple(flow),
        noise=tuple(noise),
        outputs=tuple(outputs),
        walls=tuple(walls),
        guards=guards,
        rates=rates,
        commands=commands,
        jumps=jumps,
        assumptions=assumptions,
        order=order,
    )


def _loosened(condition: Expression, states: Sequence[Expression], way: int = 1) -> Expression:
    """A condition that holds in a slightly wider region, or a narrower one if `way` is -1."""
    if isinstance(condition, sympy.Not):
        return nodes.opposite(_loosened(condition.args[0], states, -way))
    if isinstance(condition, sympy.And | sympy.Or):
        join = nodes.all_of if isinstance(condition, sympy.And) else nodes.any_of
        return join(*(_loosened(part, states, way) for part in condition.args))
    if not hasattr(condition, "gts") or condition.free_symbols.isdisjoint(states):
        return condition
    slack = nodes.number(way * ABSOLUTE_SLACK)
    for limit in (side for side in condition.args if side.free_symbols.isdisjoint(states)):
        size = nodes.extreme(sympy.Min, nodes.apply(sympy.Abs, limit), nodes.number(1e300))
        slack = nodes.add(slack, nodes.multiply(nodes.number(way * RELATIVE_SLACK), size))
    return nodes.apply(sympy.Ge, condition.gts, nodes.subtract(condition.lts, slack))


def _in_mode(mode: int) -> Expression:
    return nodes.apply(sympy.Eq, MODE, sympy.Integer(mode))


def _by_mode(per_mode: Sequence[Expression]) -> Expression:
    *others, last = per_mode
    branches = [(value, _in_mode(mode)) for mode, value in enumerate(others) if value != last]
    return nodes.choose(*branches, (last, sympy.true))


def _eligible(t: Transition) -> Expression:
    # The lock comes last, so that its end stops a step only within the region.
    unlocked = sympy.true if t.min_dwell is ZERO else nodes.apply(sympy.Ge, DWELL, t.min_dwell)
    return nodes.all_of(_in_mode(t.source), t.only_if if t.when is None else t.when, unlocked)
