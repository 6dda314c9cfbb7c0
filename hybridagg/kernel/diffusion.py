"""Noise over one step.

Looking only at the ends of steps would miss the paths that touch a guard and come back, and so
delay switching by O(√dt). Between its ends the path is a Brownian bridge, whose first passage and
extremes have known laws. Drawing from them is exact for a steady drift and one flat barrier, and
leaves an error of O(dt) in general.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from hybridagg.kernel import draws
from hybridagg.kernel.crossings import MARGIN
from hybridagg.kernel.equations import Equations
from hybridagg.kernel.lanes import YES, Lane, any_of, dot, is_zero
from hybridagg.kernel.particles import Particles
from hybridagg.kernel.point import Point
from hybridagg.kernel.surfaces import Surface, Watched
from hybridagg.kernel.taylor import Expansion

CLEARANCE = 3.0
"""A step keeps the second nearest barrier this many standard deviations away."""
JUMP_RESOLUTION, SHORTEST_ACROSS = 0.01, 0.05 / 3600
"""A step that may cross a jump in the equations lasts this share of the jump's time scale, or at
least so many hours."""
_MOST_SHORTENING = 64.0
_CURVED_PROJECTIONS = 4
_MOST_BEND, _FURTHEST = 0.25, 6.0
"""In standard deviations of a level over a step."""
_BRIEF = 1e-9
"""Hours. Points that the noise of this time sets apart are on two sides of a surface."""


class _Barrier(NamedTuple):
    """A surface whose level the noise moves."""

    surface: Surface
    lanes: Lane
    """Those in which a guard holds beyond it."""
    distance: Lane
    variance: Lane
    """Of the level, per hour."""
    normal: list[Lane]


@dataclass
class Increment:
    """Where a step ends: after `span` on the path without noise, and then moved by `kick`."""

    span: Lane
    kick: list[Lane]


class Diffusion:
    def __init__(
        self, eq: Equations, expansion: Expansion, surfaces: Sequence[Surface], shaping: Watched
    ) -> None:
        """`shaping` has the surfaces at which a flow, a rate or the noise changes its formula."""
        self._eq, self._expansion, self._xp, self._shaping = eq, expansion, expansion.xp, shaping
        point = expansion.point
        self._sigma = [point.value(sigma) for sigma in eq.noise]
        self._barriers = []
        self.diffusive = []
        """Per surface, whether noise moves its level, so that the series cannot find a crossing."""
        for s in surfaces:
            normal = [expansion.slopes(s.level).get(state, 0.0) for state in eq.states]
            variance = self._variance(normal, point)
            self.diffusive.append(any_of([] if is_zero(variance) else [variance > 0]))
            if not is_zero(variance):
                beyond = point.but({s.inequality: ~point.value(s.inequality)})
                lanes = any_of(beyond.value(guard) for _, guard in eq.guards) & (variance > 0)
                distance = abs(point.value(s.level))
                self._barriers.append(_Barrier(s, lanes, distance, variance, normal))
        self._walls = [wall for wall in eq.walls if not is_zero(self._sigma[wall.state])]

    def _variance(self, normal: list[Lane], point: Point) -> Lane:
        """Per hour, of the level that has this gradient."""
        sigma = map(point.value, self._eq.noise)
        parts = [dot(self._xp, [pair]) for pair in zip(normal, sigma, strict=True)]
        return dot(self._xp, zip(parts, parts, strict=True))

    def longest_step(self, usual: Lane) -> Lane:
        """The bridge knows of one barrier at a time, so no step may come near two."""
        xp, point = self._xp, self._expansion.point
        times = [
            xp.where(b.lanes, b.distance * b.distance / b.variance, inf) for b in self._barriers
        ]
        for wall in self._walls:
            room = point.value(self._eq.states[wall.state]) - point.value(wall.bound)
            times.append(room * room / (self._sigma[wall.state] * self._sigma[wall.state]))
        nearest = second = inf
        for time in times:
            nearest = xp.minimum(time, nearest)
        for time in times:  # Barriers that coincide, such as a guard on a wall, count as one.
            second = xp.minimum(xp.where(time > nearest, time, inf), second)
        span = xp.minimum(xp.maximum(second / CLEARANCE**2, usual / _MOST_SHORTENING), usual)
        for b in self._barriers:
            if (lanes := self._shaping.get(b.surface.inequality)) is not None:
                clear = b.distance * b.distance / (b.variance * CLEARANCE**2)
                across = xp.maximum(JUMP_RESOLUTION / self._abruptness(b, usual), SHORTEST_ACROSS)
                limit = xp.where(lanes & (b.variance > 0), xp.maximum(clear, across), inf)
                span = xp.minimum(limit, span)
        return span

    def _abruptness(self, b: _Barrier, usual: Lane) -> Lane:
        """One over the time scale of what jumps at a surface, from points on both sides of it.

        A step keeps the formulas of its beginning. The bias is of order Δ² dt / σ² for a jump Δ
        in the level's drift, and √(r dt) for a jump r in the rate. A jump in the noise has no time
        scale, so its relative size shortens the usual step.
        """
        xp, eq, point = self._xp, self._eq, self._expansion.point

        def at(depth: Lane) -> tuple[Lane, Lane, Lane]:
            states = self._shifted(b, [point.value(x) for x in eq.states], depth, YES)
            there = point.but(dict(zip(eq.states, states, strict=True)))
            drift = dot(xp, zip(b.normal, map(there.value, eq.flow), strict=True))
            return drift, there.value(eq.total_rate), self._variance(b.normal, there)

        offset = 0.1 * b.distance + xp.call("sqrt", b.variance * _BRIEF)
        near_drift, near_rate, near_variance = at(b.distance - offset)
        far_drift, far_rate, far_variance = at(b.distance + offset)
        drift, variance = far_drift - near_drift, far_variance - near_variance
        change = variance * variance / (b.variance * far_variance)
        return drift * drift / b.variance + abs(far_rate - near_rate) + change / usual

    def _shifted(self, b: _Barrier, states: list[Lane], depth: Lane, lanes: Lane) -> list[Lane]:
        """Moved towards the surface by `depth` of its level, the likeliest way for the noise."""
        move = b.surface.sign * depth / b.variance
        return [
            x if is_zero(n) or is_zero(s) else self._xp.where(lanes, x + move * n * s * s, x)
            for x, n, s in zip(states, b.normal, self._sigma, strict=True)
        ]

    def increment(
        self, p: Particles, lanes: Lane, span: Lane, path: Callable[[Increment], list[Lane]]
    ) -> tuple[Increment, list[Lane]]:
        """The noise of the step, which ends early if it touches a guard; and the states then."""
        xp = self._xp
        step = Increment(span, self._wiener(p, lanes, span))
        end = _End(path(step), lanes)
        if self._barriers:
            self._pass(p, step, end, path)
        for wall in self._walls:
            # Skorokhod's reflection: push back by as far as the bridge went through the wall.
            row, sigma = wall.state, self._sigma[wall.state]
            first, last = wall.side * p.states[row], wall.side * end.states[row]
            spread = 2.0 * sigma * sigma * step.span * draws.exponential(xp, p, lanes)
            extreme = 0.5 * (
                first + last + xp.call("sqrt", (last - first) * (last - first) + spread)
            )
            through = extreme - wall.side * self._expansion.point.value(wall.bound)
            push = xp.where(end.free & (sigma != 0), xp.maximum(through, 0.0), 0.0)
            end.states[row] = end.states[row] - wall.side * push
        return step, end.states

    def _wiener(self, p: Particles, lanes: Lane, time: Lane) -> list[Lane]:
        root = self._xp.call("sqrt", time)
        return [
            s if is_zero(s) else s * root * draws.normal(self._xp, p, lanes) for s in self._sigma
        ]

    def _depth(self, surface: Surface, states: Sequence[Lane], span: Lane) -> Lane:
        """How far past the surface these states are, `span` after the beginning of the step."""
        series = self._expansion.series
        later = {name: series[name][0] + series[name][1] * span for name in self._eq.ramping}
        there = self._expansion.point.but(later | dict(zip(self._eq.states, states, strict=True)))
        return surface.sign * there.value(surface.level)

    def _pass(
        self, p: Particles, step: Increment, end: "_End", path: Callable[[Increment], list[Lane]]
    ) -> None:
        """The bridge reaches the likeliest barrier with the chance exp(-2 before after / σ² dt)."""
        xp, least, likeliest = self._xp, inf, [-1.0, 1.0, 1.0, 1.0]
        for index, b in enumerate(self._barriers):
            after, spread = -self._depth(b.surface, end.states, step.span), b.variance * step.span
            exponent = 2.0 * b.distance * after / spread
            likelier = b.lanes & (exponent < least)
            own = float(index), b.distance, abs(after), spread
            likeliest = [xp.where(likelier, *pair) for pair in zip(own, likeliest, strict=True)]
            least = xp.where(likelier, exponent, least)
        which, before, after, spread = likeliest
        touched = end.free & (draws.exponential(xp, p, end.free) > least)
        for _ in xp.if_any(touched, p, step, end):
            # Time before over time after is inverse Gaussian: Michael, Schucany and Haas (1976).
            ratio, score = after / before, draws.normal(xp, p, touched)
            half = score * score * spread / (2.0 * before * before)
            inverse = ratio + half + xp.call("sqrt", half * (half + 2.0 * ratio))
            larger = draws.uniform(xp, p, touched) * (inverse + ratio) > inverse
            share = 1.0 / (1.0 + xp.where(larger, ratio * ratio / inverse, inverse))
            share = xp.where(touched, xp.maximum(share, 0.0), 1.0)
            wander = self._wiener(p, touched, step.span * share * (1.0 - share))
            chord = Increment(step.span * share, [dot(xp, [(share, kick)]) for kick in step.kick])
            whole, last, on_chord = step.span, end.states, path(chord)
            pairs = zip(chord.kick, wander, strict=True)
            step.kick = [kick if is_zero(kick) else kick + more for kick, more in pairs]
            step.span, end.free = chord.span, end.free & ~touched
            end.states = path(step)
            for index, b in enumerate(self._barriers):
                # Where the level bends by more than noise moves it, the bridge is no guide.
                straight = share * (self._depth(b.surface, last, whole) + b.distance) - b.distance
                bend = self._depth(b.surface, on_chord, step.span) - straight
                own = touched & (which == float(index))
                own = own & (bend * bend < _MOST_BEND**2 * b.variance * whole)
                self._project(b, end, step.span, whole, own)

    def _project(self, b: _Barrier, end: "_End", span: Lane, whole: Lane, lanes: Lane) -> None:
        """Onto the surface, by Newton's method, but no further than noise goes in a `whole` step.

        The next step closes any gap that is left.
        """
        curved = self._expansion.is_curved(b.surface.level)
        for _ in range(_CURVED_PROJECTIONS if curved else 1):
            short = MARGIN * (b.surface.size + b.distance) - self._depth(
                b.surface, end.states, span
            )
            lanes = lanes & (short * short < _FURTHEST**2 * b.variance * whole)
            end.states = self._shifted(b, end.states, short, lanes)


@dataclass
class _End:
    states: list[Lane]
    free: Lane
    """Whether the particle has touched no guard."""
