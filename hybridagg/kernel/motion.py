"""One Taylor step of the flow: its polynomials, how long they hold, and where they lead."""

from collections.abc import Iterable, Mapping
from math import ceil, inf, log

import sympy

from hybridagg.kernel.crossings import Level, first_crossing
from hybridagg.kernel.diffusion import Diffusion, Increment
from hybridagg.kernel.equations import DWELL, HAZARD, ZERO, Equations
from hybridagg.kernel.lanes import NO, YES, Lane, any_of, dot, horner, is_finite, is_zero
from hybridagg.kernel.particles import Particles
from hybridagg.kernel.point import Point
from hybridagg.kernel.surfaces import Watcher, reach, surface
from hybridagg.kernel.switching import confined
from hybridagg.kernel.taylor import Expansion
from hybridagg.load import nodes
from hybridagg.load.calculus import STEPS
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression

SHORTEST_STEP, LONGEST_STEP = 1e-7, 100.0
"""Hours. Euler's step of the shortest length takes a particle over a singularity."""
SMALLEST_SCALE = 1e-4
"""The tolerance is relative to a value's size plus this."""
_OVERSHOOT = 1000.0
"""Times the square of the tolerance. It saves a coarse run some of Newton's iterations."""
_EARLY = 1e-4
"""A share of a step that is larger than its overshoot."""
_SETTLED = 1e-12
"""A state this near to its equilibrium, relative to its size, stays where it is. Rounding would
take it all the way, and so into a guard that it only approaches."""


def accuracy(tolerance: float, noisy: bool) -> tuple[float, int]:
    """The tolerance and the order of a step: Jorba and Zou's optimum, up to 8.

    Noise keeps steps short and has an error of first order, so more than a little is wasted on it.
    """
    return (max(tolerance, 1e-4), 4) if noisy else (tolerance, min(ceil(1 - log(tolerance) / 2), 8))


class Motion:
    def __init__(
        self, eq: Equations, point: Point, slopes: Mapping[Expression, Lane], time: Lane
    ) -> None:
        """`slopes` are those of the ramping inputs."""
        self._eq, self._xp, self._expansion = eq, point.xp, (expansion := Expansion(point))
        self._order = eq.order
        self._drift = dict(zip(eq.states, eq.flow, strict=True)) | {HAZARD: eq.total_rate}
        for name, slope in {DWELL: 1.0, **slopes}.items():
            expansion.series[name] += [slope] + [0.0] * self._order
        for k in range(self._order):
            terms = [expansion.term(drift, k) for drift in self._drift.values()]
            for name, term in zip(self._drift, terms, strict=True):
                term = term if k else self._xp.where(self._is_settled(name, term), 0.0, term)
                expansion.series[name].append(dot(self._xp, [(term, 1 / (k + 1))]))

        watch = Watcher(expansion)
        conditions = [guard for _, guard in eq.guards] + [wall.reached for wall in eq.walls]
        if eq.rates:
            conditions += [sympy.Ge(HAZARD, ZERO, evaluate=False), eq.invalid_rate]
        formulas = [*self._drift.values(), *eq.outputs, *eq.noise, *eq.assumptions]
        self._watched = watch([*conditions, *formulas])
        ramps = {name: slope * time for name, slope in slopes.items()}
        self._surfaces = [
            surface(expansion, item, lanes, ramps)
            for item, lanes in self._watched.items()
            if item.is_Relational
        ]
        shaping = watch([*self._drift.values(), *eq.noise])
        self.noise = Diffusion(eq, expansion, self._surfaces, shaping) if eq.noisy else None
        self._singular: Lane = NO
        self._trends: dict[Expression, Lane] = {}

    def _is_settled(self, state: Expression, flow: Lane) -> Lane:
        """Whether a state is within _SETTLED of an equilibrium that it takes for ever to reach."""
        point, slopes = self._expansion.point, self._expansion.slopes(self._drift[state])
        if state not in slopes:
            return NO
        near = abs(flow) < (abs(point.value(state)) + SMALLEST_SCALE) * (-_SETTLED * slopes[state])
        roots = (node for node in slopes if node.is_Pow and not node.exp.is_Integer)
        # The zero of a root is reached in a finite time.
        return near & ~any_of(point.value(root.base) < _SETTLED**0.5 for root in roots)

    def series(self, node: Expression) -> list[Lane]:
        """The polynomial of an expression, in the time since the step began."""
        terms = [self._expansion.term(node, k) for k in range(self._order + 1)]
        return terms[:2] + [self._xp.where(self._singular, 0.0, term) for term in terms[2:]]

    def longest_step(self, tolerance: Lane) -> Lane:
        """As long as the last two terms of every series stay within the tolerance."""
        xp, expansion = self._xp, self._expansion
        sizes = [(x, abs(expansion.term(x, 0)), YES) for x in self._eq.states]
        sizes += [(HAZARD, 1.0, YES)]
        curved = [(y, abs(expansion.term(y, 0)), YES) for y in self._eq.outputs]
        curved += [
            (s.level, s.size, s.watched & is_finite(expansion.term(s.level, 0)))
            for s in self._surfaces
        ]
        sizes += [item for item in curved if expansion.is_curved(item[0])]
        span: Lane = LONGEST_STEP
        excesses = []
        for k in (self._order - 1, self._order):
            excess = dot(
                xp,
                (
                    (xp.where(lanes, abs(expansion.term(node, k)), 0.0), 1.0 / scale)
                    for node, size, lanes in sizes
                    for scale in [tolerance * (xp.where(lanes, size, 0.0) + SMALLEST_SCALE)]
                ),
            )
            if not is_zero(excess):
                span = xp.minimum(self._inverse_root(excess, k), span)
                excesses.append(excess)
        if len(excesses) == 2:
            # A small motion about a large value is always within a relative tolerance. So the
            # last term is also at most a quarter of the one before, unless that happens to vanish.
            span = xp.minimum(xp.maximum(span / 64, 0.25 * excesses[0] / excesses[1]), span)
        for item, lanes in self._watched.items():
            if not item.is_Relational:
                span = xp.minimum(xp.where(lanes, reach(expansion, item), inf), span)
        if any(map(expansion.is_curved, [*self._drift.values(), *(item[0] for item in curved)])):
            self._singular = NO | (span < SHORTEST_STEP)
        return xp.maximum(span, SHORTEST_STEP)

    def _inverse_root(self, value: Lane, k: int) -> Lane:
        """value ** (-1 / k) to 6%, as a number's bits are nearly linear in its logarithm.

        It is nearly zero for a value that is not finite.
        """
        one, xp = 0x3FF << 52, self._xp
        return xp.from_bits((one + one // k) - (xp.bits(abs(value)) >> 32) * (2**32 // k))

    def first_event(self, span: Lane, tolerance: Lane) -> Lane:
        """The time to the first surface within `span`."""
        levels = []
        for index, s in enumerate(self._surfaces):
            watched = s.watched & ~self.noise.diffusive[index] if self.noise else s.watched
            curved = self._expansion.is_curved(s.level)
            levels.append(Level(self.series(s.level), s.sign, s.size, watched, curved))
        return first_crossing(self._xp, levels, span, _OVERSHOOT * tolerance * tolerance)

    def move(self, p: Particles, lanes: Lane, span: Lane) -> Lane:
        """Take the given lanes along. Returns the span, which noise may have cut short."""
        xp, eq = self._xp, self._eq
        if self.noise:
            step, states = self.noise.increment(p, lanes, span, self._heun)
            span = step.span
            effects = self._effects([*eq.outputs, eq.total_rate], states, span)
            for name, x in zip(eq.states, states, strict=True):
                effects[name] = x - horner(xp, self.series(name), span)
            self._trends = {
                node: xp.where(lanes & (span > 0), effect / span, 0.0)
                for node, effect in effects.items()
                if not is_zero(effect)
            }
        else:
            states = [horner(xp, self.series(x), span) for x in eq.states]
        states = [xp.where(lanes, new, old) for new, old in zip(states, p.states, strict=True)]
        p.travel = [
            t + abs(new - old) for t, new, old in zip(p.travel, states, p.states, strict=True)
        ]
        p.states = states
        if eq.rates:
            more = dot(xp, [(self._trends.get(eq.total_rate, 0.0), 0.5 * span * span)])
            p.hazard = xp.where(lanes, horner(xp, self.series(HAZARD), span) + more, p.hazard)
        for row, (total, y) in enumerate(zip(p.integrals, eq.outputs, strict=True)):
            rising = [total, *(dot(xp, [(c, 1 / k)]) for k, c in enumerate(self.path(y), 1))]
            p.integrals[row] = xp.where(lanes, horner(xp, rising, span), total)
        return span

    def path(self, node: Expression) -> list[Lane]:
        """The polynomial of a state or an output after `move`, with what the noise has added.

        On average the effect of noise grows linearly in time, so it is spread evenly over the step.
        """
        value, slope, *rest = self.series(node)
        return [value, slope + self._trends[node] if node in self._trends else slope, *rest]

    def _heun(self, step: Increment) -> list[Lane]:
        """The states after a kick, plus the trapezoid of the flow's answer to it."""
        eq, pairs = self._eq, zip(self._eq.states, step.kick, strict=True)
        kicked = [horner(self._xp, self.series(x), step.span) + kick for x, kick in pairs]
        # With the mean of both sides of a jump, a unit that the flow holds there would stall.
        jumps = [
            node for node in nodes.walk(eq.flow) if node.is_Relational or isinstance(node, STEPS)
        ]
        answers = self._effects(eq.flow, kicked, step.span, jumps)
        return [
            x + dot(self._xp, [(answers[flow], 0.5 * step.span)])
            for x, flow in zip(kicked, eq.flow, strict=True)
        ]

    def _effects(
        self,
        formulas: Iterable[Expression],
        states: list[Lane],
        span: Lane,
        kept: Iterable[Expression] = (),
    ) -> dict[Expression, Lane]:
        """Each expression at these states, less its value on the path without noise.

        Both are taken just before the end, since a step may end just past a jump in a formula.
        The nodes that are `kept` have their values from the beginning.
        """
        assert self.noise
        xp, eq, series, span = self._xp, self._eq, self._expansion.series, span * (1 - _EARLY)
        point, states = self._expansion.point, confined(eq, self._expansion.point, states)
        moved = {name: horner(xp, series[name], span) for name in (DWELL, *eq.ramping)}
        for name, x in zip(eq.states, states, strict=True):
            moved[name] = x + _EARLY * (point.value(name) - x)
        there = point.but(moved | {node: point.value(node) for node in kept})
        effects = dict.fromkeys(formulas, 0.0)
        names = {state.name for state in eq.states}
        for node in (node for node in effects if Kernel([node]).names & names):
            effect = there.value(node) - horner(xp, self.series(node), span)
            effects[node] = xp.where(self.noise.lanes & is_finite(effect), effect, 0.0)
        return effects
