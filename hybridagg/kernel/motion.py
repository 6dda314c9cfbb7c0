"""One Taylor step of the flow: its polynomials, how long they hold, and where they lead."""

from collections.abc import Iterable, Mapping
from math import ceil, inf, log

import sympy

from hybridagg.kernel.crossings import Level, first_crossing
from hybridagg.kernel.diffusion import Diffusion, Increment
from hybridagg.kernel.equations import DWELL, HAZARD, ZERO, Equations
from hybridagg.kernel.lanes import NO, YES, Lane, dot, horner, is_finite, is_zero
from hybridagg.kernel.particles import Particles
from hybridagg.kernel.point import Point
from hybridagg.kernel.surfaces import Watcher, reach, surface
from hybridagg.kernel.taylor import Expansion
from hybridagg.load.system import Expression

SHORTEST_STEP, LONGEST_STEP = 1e-7, 100.0
"""Hours. Euler's step of the shortest length takes a particle over a singularity."""
SMALLEST_SCALE = 1e-4
"""The tolerance is relative to a value's size plus this."""
_OVERSHOOT = 1000.0
"""Times the square of the tolerance. It saves a coarse run some of Newton's iterations."""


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
                expansion.series[name].append(dot(self._xp, [(term, 1 / (k + 1))]))

        watch = Watcher(expansion)
        conditions = [guard for _, guard in eq.guards] + [wall.reached for wall in eq.walls]
        if eq.rates:
            conditions += [sympy.Ge(HAZARD, ZERO, evaluate=False), eq.invalid_rate]
        self._decisive = watch(conditions)
        """What bounds a guard or is a wall, and does not only shape a formula."""
        formulas = [*self._drift.values(), *eq.outputs, *eq.noise, *eq.assumptions]
        self._watched = watch([*conditions, *formulas])
        ramps = {name: slope * time for name, slope in slopes.items()}
        self._surfaces = [
            surface(expansion, item, lanes, ramps)
            for item, lanes in self._watched.items()
            if item.is_Relational
        ]
        shaping = watch([*self._drift.values(), *eq.noise])
        self.noise = (
            Diffusion(eq, expansion, self._surfaces, shaping)
            if any(s is not ZERO for s in eq.noise)
            else None
        )
        self._singular: Lane = NO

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
                    for scale in [tolerance * (size + SMALLEST_SCALE)]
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

    def first_event(self, span: Lane, sliding: Lane, tolerance: Lane) -> Lane:
        """The time to the first surface within `span`. Sliding lanes heed decisive ones only."""
        levels = []
        for index, s in enumerate(self._surfaces):
            watched = self._decisive.get(s.inequality, NO)
            if watched is not s.watched:
                watched = watched | (s.watched & ~sliding)
            if self.noise:
                watched = watched & ~self.noise.diffusive[index]
            curved = self._expansion.is_curved(s.level)
            levels.append(Level(self.series(s.level), s.sign, s.size, watched, curved))
        return first_crossing(self._xp, levels, span, _OVERSHOOT * tolerance * tolerance)

    def move(self, p: Particles, lanes: Lane, span: Lane) -> Lane:
        """Take the given lanes along. Returns the span, which noise may have cut short."""
        xp, eq = self._xp, self._eq
        step = Increment(span, [0.0] * len(eq.states))
        if self.noise:
            step, states = self.noise.increment(p, lanes, span, self._states)
        else:
            states = self._states(step)
        states = [xp.where(lanes, new, old) for new, old in zip(states, p.states, strict=True)]
        p.travel = [
            t + abs(new - old) for t, new, old in zip(p.travel, states, p.states, strict=True)
        ]
        p.states = states
        (hazard,) = self._ends([(self.series(HAZARD), eq.total_rate)], step)
        p.hazard = xp.where(lanes, hazard, p.hazard) if eq.rates else p.hazard
        rising = [
            ([total, *(dot(xp, [(c, 1 / k)]) for k, c in enumerate(self.series(y), 1))], y)
            for total, y in zip(p.integrals, eq.outputs, strict=True)
        ]
        ends = zip(self._ends(rising, step), p.integrals, strict=True)
        p.integrals = [xp.where(lanes, new, old) for new, old in ends]
        return step.span

    def _states(self, step: Increment) -> list[Lane]:
        ends = self._ends(((self.series(x), self._drift[x]) for x in self._eq.states), step)
        return [end + kick for end, kick in zip(ends, step.kick, strict=True)]

    def _ends(self, paths: Iterable[tuple[list[Lane], Expression]], step: Increment) -> list[Lane]:
        """Each polynomial at the end of the step, plus its drift's answer to the noise.

        The answer is the Jacobian times the mean of the noise so far, as in Heun's method.
        """
        ends = []
        for terms, drift in paths:
            slopes = [self._expansion.slopes(drift).get(x, 0.0) for x in self._eq.states]
            answer = dot(self._xp, zip(slopes, step.kick, strict=True))
            end = horner(self._xp, terms, step.span)
            ends.append(end if is_zero(answer) else end + 0.5 * step.span * answer)
        return ends
