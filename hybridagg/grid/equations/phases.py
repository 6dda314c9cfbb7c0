"""A load with its dwell times turned into phases and a clock.

A mode with a `min_dwell` becomes a locked phase and a free one. A clock, which is one more axis
of the grid, runs in the locked phase, and a guard on it leads to the free phase. So no scheme
needs to know about lockouts.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import sympy

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.grid.constants import MOST_DWELL_TIMES, MOST_STATES, SOME_POINTS
from hybridagg.grid.equations.domains import breaks, continued
from hybridagg.grid.equations.functions import Dependence, Function, Region, names_in
from hybridagg.grid.equations.quadrature import quadrature
from hybridagg.load import nodes
from hybridagg.load.calculus import derivative, jacobian
from hybridagg.load.system import Expression, Load, Transition, symbol

_CLOCK = symbol("#clock")
TALLYING = "#tallying"
"""1, or 0 while the steady state is sought. The states that count something up then stand still."""


@dataclass(frozen=True, eq=False)
class Switch:
    """A way out of a phase."""

    place: str
    target: int
    region: Region
    """The guard, or else where a rate or a command may act."""
    rate: Function | None
    command: str | None
    reset_axes: list[int]
    reset: Function
    """Of the axes and then the draws."""
    draws: tuple[Floats, Floats] | None
    """Values of shape (draws, nodes), and the probability of each node."""
    changes_mode: bool

    @property
    def functions(self) -> list[Function]:
        rate = [self.rate] if self.rate else []
        return [self.region.holds, self.region.level, self.reset, *rate]

    @cached_property
    def restarted_axes(self) -> list[int]:
        """Those that the reset gives a value which does not depend on the old one."""
        pairs = zip(self.reset_axes, self.reset.expressions, strict=True)
        return [i for i, value in pairs if self.reset.variables[i] not in names_in([value])]

    @property
    def changes_course(self) -> bool:
        """Whether it matters to a unit's path when in a step the switch comes."""
        return self.changes_mode or bool(self.restarted_axes)


@dataclass(frozen=True, eq=False)
class Phase:
    mode: int
    locked: bool
    waits: Function
    """The dwell times that have yet to pass."""
    flow: Function
    jacobian: Function
    """Of the flow with respect to the axes, row by row."""
    breaks: Function
    """Step functions that change where the flow is not smooth."""
    partial: Function
    """The expressions that some states leave undefined, as they were declared."""
    noise: Function
    outputs: Function
    guards: list[Switch]
    jumps: list[Switch]
    commands: list[Switch]
    lumped: list[int]
    """Axes on which only the mean matters from here on, so that two huge cells are exact."""

    @cached_property
    def noisy_axes(self) -> list[int]:
        return [i for i, sigma in enumerate(self.noise.expressions) if sigma != 0]


@dataclass(frozen=True, eq=False)
class System:
    load: Load
    axes: tuple[Expression, ...]
    """The states, and then the clock if there is one."""
    phases: tuple[Phase, ...]
    """The free phase of each mode has the mode's own index."""
    walls: Function
    """The lower bound of each axis, and then the upper."""
    counters: list[int]
    """The states that only ever hold whole numbers."""

    @cached_property
    def has_walls(self) -> bool:
        return any(wall not in (sympy.oo, -sympy.oo) for wall in self.walls.expressions)

    @cached_property
    def walled_states(self) -> list[int]:
        unbounded = -sympy.oo, sympy.oo
        return [i for i, state in enumerate(self.load.states) if state.bounds != unbounded]

    @cached_property
    def is_random(self) -> bool:
        """Whether units change by themselves at random, by a rate or by noise."""
        return any(phase.jumps or phase.noisy_axes for phase in self.phases)

    @cached_property
    def has_draws(self) -> bool:
        return any(t.draws for t in self.load.transitions)

    @property
    def has_clock(self) -> bool:
        return len(self.axes) > len(self.load.states)

    def exits(self, mode: int) -> list[Transition]:
        return [t for t in self.load.transitions if t.source == mode]

    def first_phase(self, mode: int) -> int:
        """Where a unit starts or arrives. The last of a mode's phases has all its locks."""
        own = [index for index, phase in enumerate(self.phases) if phase.mode == mode]
        return own[-1] if mode in self.load.timed_modes else mode

    @cached_property
    def switching(self) -> Dependence:
        """That of the guards and their resets. Every matrix depends on those too."""
        return Dependence(tuple(f for p in self.phases for g in p.guards for f in g.functions))

    @cached_property
    def transport(self) -> Dependence:
        return self.switching.plus(phase.flow for phase in self.phases)

    @cached_property
    def commanding(self) -> Dependence:
        return self.switching.plus(f for p in self.phases for c in p.commands for f in c.functions)

    @cached_property
    def stochastic(self) -> Dependence:
        jumps = (f for phase in self.phases for jump in phase.jumps for f in jump.functions)
        return self.switching.plus(jumps).plus(phase.noise for phase in self.phases)


def require_few_states(load: Load) -> None:
    if len(load.states) > MOST_STATES:
        raise InputError(
            f"The load has {len(load.states)} states, and a grid can have {MOST_STATES} at most",
            "Use the scheme 'particles' or 'units', or declare fewer states",
            load.file,
            "states",
        )


def build_system(
    load: Load,
    ever_positive: Callable[[Expression], bool],
    counters: list[int],
    tallies: list[int],
    resolved: list[int],
) -> System:
    """`ever_positive` tells the dwell times that matter from those that are zero for all units.

    The `tallies` count something up, and of those that nothing reads only the mean is kept. The
    `resolved` states keep their cells in every mode.
    """
    states, is_tallying = [symbol(state.name) for state in load.states], symbol(TALLYING)
    unread = [i for i in tallies if i in load.tallies and any(m.flow[i] != 0 for m in load.modes)]

    def paused(reset: Mapping[int, Expression]) -> dict[int, Expression]:
        goes_on = nodes.apply(sympy.Gt, is_tallying, sympy.S.Zero)
        return {
            **reset,
            **{i: nodes.either(goes_on, reset[i], states[i]) for i in tallies if i in reset},
        }

    transitions = (replace(t, reset=paused(t.reset)) for t in load.transitions)
    ways = [way for transition in transitions for way in _alternatives(transition)]
    exits = [[t for t in ways if t.source == mode] for mode in range(len(load.modes))]
    dwells = [
        tuple(dict.fromkeys(t.min_dwell for t in ways if ever_positive(t.min_dwell)))
        for ways in exits
    ]
    if max(map(len, dwells)) > MOST_DWELL_TIMES:
        raise InputError(
            f"A mode has more than {MOST_DWELL_TIMES} different values of min_dwell",
            "Use the scheme 'particles', or let the transitions share their dwell times",
            load.file,
            "transitions",
        )
    pending = [(mode, ()) for mode in range(len(load.modes))] + [
        (mode, some)
        for mode, times in enumerate(dwells)
        for size in range(len(times))
        for some in combinations(times, size + 1)
    ]
    index = {phase: i for i, phase in enumerate(pending)}
    axes = (*states, *([_CLOCK] if any(dwells) else []))
    zero, clocks = sympy.S.Zero, len(axes) - len(states)
    restart = dict.fromkeys(range(len(states), len(axes)), zero)

    def build_phase(mode: int, waits: tuple[Expression, ...]) -> Phase:
        switches = []
        for dwell in waits:
            rest = tuple(other for other in waits if other != dwell)
            release = Transition(mode, mode, "min_dwell", nodes.apply(sympy.Ge, _CLOCK, dwell))
            switches.append((release, index[mode, rest], {} if rest else restart))
        for t in exits[mode]:
            if t.min_dwell not in waits and t.target == mode:
                switches.append((t, index[mode, waits], {}))
            elif t.min_dwell not in waits:
                clock = restart if waits or dwells[t.target] else {}
                switches.append((t, index[t.target, dwells[t.target]], clock))
        built = [(t, _switch(t, target, clock, axes, counters)) for t, target, clock in switches]
        declared = load.modes[mode]
        flow, noise = (
            [nodes.multiply(e, is_tallying) if i in tallies else e for i, e in enumerate(part)]
            for part in (declared.flow, declared.noise)
        )
        flow += [sympy.S.One if waits else zero] * clocks
        idle = [] if exits[mode] else _lumped_axes(load, mode, states)
        lumped = sorted({*unread, *idle}.difference(resolved))
        noise = [zero if i in lumped else sigma for i, sigma in enumerate(noise)]
        rates = (nodes.either(t.only_if, t.rate, zero) for t in exits[mode] if t.rate is not None)
        used = [*flow, *noise, *declared.outputs, *rates]
        return Phase(
            mode,
            locked=bool(waits),
            waits=Function(waits, axes),
            flow=Function(flow, axes),
            jacobian=Function([slope for row in jacobian(flow, axes) for slope in row], axes),
            breaks=Function(breaks(flow, axes), axes),
            partial=Function([e for e in used if continued(e, axes) is not e], axes, strict=True),
            noise=Function(noise, axes),
            outputs=Function(declared.outputs, axes),
            guards=[switch for t, switch in built if t.when is not None],
            jumps=[switch for _, switch in built if switch.rate],
            commands=[switch for _, switch in built if switch.command],
            lumped=lumped,
        )

    bounds = [state.bounds for state in load.states] + [(zero, sympy.oo)] * clocks
    return System(
        load,
        axes,
        tuple(build_phase(*phase) for phase in pending),
        Function([wall for side in zip(*bounds, strict=True) for wall in side], axes),
        counters,
    )


def _alternatives(transition: Transition) -> list[Transition]:
    """A guard for each side of an `or`. As one surface, a cell would see only the nearer side."""
    if not isinstance(transition.when, sympy.Or):
        return [transition]
    sides = (replace(transition, when=side) for side in transition.when.args)
    return [way for side in sides for way in _alternatives(side)]


def _switch(
    transition: Transition,
    target: int,
    clock: dict[int, Expression],
    axes: Sequence[Expression],
    counters: list[int],
) -> Switch:
    reset = {**transition.reset, **clock}
    draws = list(transition.draws.values())
    # Each further axis multiplies the entries, and a rate smooths the stairs over time.
    size = SOME_POINTS // max(len(axes), 1) // (1 if transition.rate is None else 4)
    return Switch(
        transition.place,
        target,
        Region(transition.only_if if transition.when is None else transition.when, axes, counters),
        None if transition.rate is None else Function([transition.rate], axes),
        transition.command,
        list(reset),
        Function(reset.values(), [*axes, *map(symbol, transition.draws)]),
        quadrature(draws, size) if draws else None,
        transition.source != transition.target,
    )


def _lumped_axes(load: Load, final_mode: int, states: Sequence[Expression]) -> list[int]:
    """The states that move linearly, meet no wall, and have no bearing on anything else."""
    mode = load.modes[final_mode]
    lumped = [
        i
        for i, state in enumerate(load.states)
        if state.name not in names_in(mode.outputs)
        and (state.bounds == (-sympy.oo, sympy.oo) or mode.flow[i] == mode.noise[i] == 0)
    ]
    while True:
        names = {states[i].name for i in lumped}
        others = [i for i in range(len(states)) if i not in lumped]
        needed = names_in(e for i in others for e in (mode.flow[i], mode.noise[i]))
        linear = [
            i
            for i in lumped
            if states[i].name not in needed and _is_linear(mode.flow[i], [*map(symbol, names)])
        ]
        if linear == lumped:
            return lumped
        lumped = linear


def _is_linear(expression: Expression, variables: Sequence[Expression]) -> bool:
    def smooth(node: Expression) -> bool:
        if node.is_Add or node.is_Mul:
            return all(map(smooth, node.args))
        return bool(node.is_Symbol or node.free_symbols.isdisjoint(variables))

    slopes = [derivative(expression, variable) for variable in variables]
    return smooth(expression) and all(s.free_symbols.isdisjoint(variables) for s in slopes)
