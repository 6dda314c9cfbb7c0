"""Noise over one step.

Looking only at the ends of steps would miss the paths that touch a guard and come back, and so
delay switching by O(√dt). Between its ends the path is a Brownian bridge, whose first passage and
extremes have known laws. Drawing from them is exact for a steady drift and one flat barrier, and
leaves an error of O(dt) in general.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, groupby
from math import inf
from typing import NamedTuple

from hybridagg.kernel import draws
from hybridagg.kernel.crossings import MARGIN
from hybridagg.kernel.equations import ZERO, Equations
from hybridagg.kernel.lanes import YES, Lane, any_of, dot, is_finite, is_zero
from hybridagg.kernel.particles import Particles, Settings
from hybridagg.kernel.point import Point
from hybridagg.kernel.surfaces import Surface, Watched
from hybridagg.kernel.taylor import Expansion

CLEARANCE = 3.0
"""Of two barriers that interact, a step keeps the further this many standard deviations away."""
JUMP_RESOLUTION = 0.01
"""A step that may cross a jump in the equations lasts this share of the jump's time scale."""
SHORTEST_ACROSS = 0.05 / 3600
"""Hours. The shortest step across a jump, at the usual pace."""
SHORTEST_BETWEEN = 0.001 / 3600
"""Hours. The shortest step between two barriers that face each other."""
_MOST_SHORTENING = 64.0
"""Of the usual step, near two barriers that do not face each other."""
_GROWTH = 0.25
"""A density that starts narrow changes fast, so a step is at most this share of the time so far."""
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


class _Obstacle(NamedTuple):
    """A barrier or a wall, as far as it limits the step."""

    time: Lane
    """In which one standard deviation of the noise reaches it."""
    towards: list[Lane]
    """Its direction, in units of each state's noise."""
    is_guard: bool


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
        self._mirrors = {
            low.state: (point.value(low.bound), point.value(high.bound))
            for low, high in combinations(self._walls, 2)
            if low.state == high.state
            if eq.flow[low.state] is ZERO and not point.moves(eq.noise[low.state])
        }
        """The walls of each state that only diffuses between two. Its path is folded, exactly."""
        self.lanes = any_of(sigma != 0 for sigma in self._sigma if not is_zero(sigma))
        """Those that have noise now."""

    def _variance(self, normal: list[Lane], point: Point) -> Lane:
        """Per hour, of the level that has this gradient."""
        sigma = map(point.value, self._eq.noise)
        parts = [dot(self._xp, [pair]) for pair in zip(normal, sigma, strict=True)]
        return dot(self._xp, zip(parts, parts, strict=True))

    def longest_step(self, settings: Settings, time: Lane) -> Lane:
        """The bridge knows of one barrier at a time, so no step may come near two."""
        xp, usual = self._xp, settings.noise_step
        young = xp.maximum(_GROWTH * settings.noise_scale * time, usual / _MOST_SHORTENING)
        span = xp.minimum(xp.where(time < 0, inf, young), usual)
        for a, b in combinations(self._obstacles(), 2):
            alignment = dot(xp, zip(a.towards, b.towards, strict=True))
            if (a.is_guard and b.is_guard) or not is_zero(alignment):
                # Two that coincide, such as a guard on a wall, count as one.
                same_way = xp.where((alignment > 0) & (a.time == b.time), inf, usual)
                shortest = xp.where(alignment < 0, SHORTEST_BETWEEN, same_way / _MOST_SHORTENING)
                clear = xp.maximum(a.time, b.time) / CLEARANCE**2
                span = xp.minimum(xp.maximum(shortest, clear), span)
        for barrier in self._barriers:
            if (lanes := self._shaping.get(barrier.surface.inequality)) is not None:
                limit = xp.maximum(self._time_to(barrier), self._time_across(barrier, settings))
                span = xp.minimum(xp.where(lanes & (barrier.variance > 0), limit, inf), span)
        return span

    def _time_to(self, b: _Barrier) -> Lane:
        """For how long neither the noise nor the flow is likely to take a particle to a surface."""
        speed = b.surface.sign * self._expansion.term(b.surface.level, 1)
        drifting = self._xp.where(speed > 0, 0.5 * b.distance / speed, inf)
        return self._xp.minimum(b.distance * b.distance / (b.variance * CLEARANCE**2), drifting)

    def _time_across(self, b: _Barrier, settings: Settings) -> Lane:
        xp, scale = self._xp, settings.noise_scale
        resolved = JUMP_RESOLUTION * scale / self._abruptness(b, settings.noise_step)
        return xp.maximum(resolved, SHORTEST_ACROSS * xp.maximum(scale, 1 / 4))

    def _obstacles(self) -> Iterator[_Obstacle]:
        xp, point, sigma = self._xp, self._expansion.point, self._sigma
        for b in self._barriers:
            time = xp.where(b.lanes, b.distance * b.distance / b.variance, inf)
            parts = (dot(xp, [pair]) for pair in zip(b.normal, sigma, strict=True))
            yield _Obstacle(time, [dot(xp, [(b.surface.sign, part)]) for part in parts], True)
        for row, walls in groupby(self._walls, lambda wall: wall.state):
            own = []
            for wall in walls:
                room = (point.value(self._eq.states[row]) - point.value(wall.bound)) / sigma[row]
                own.append((xp.where(sigma[row] != 0, room * room, inf), wall.side * sigma[row]))
            if row in self._mirrors:  # They do not limit each other, so only the nearer counts.
                nearer = own[0][0] < own[1][0]
                own = [tuple(xp.where(nearer, *pair) for pair in zip(*own, strict=True))]
            for time, way in own:
                yield _Obstacle(time, [way if k == row else 0.0 for k in range(len(sigma))], False)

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
        step = Increment(span, self._milstein(p, lanes, span))
        for row, (low, high) in self._mirrors.items():
            turns = (p.states[row] + step.kick[row] - low) / (2.0 * (high - low))
            folded = low + 2.0 * (high - low) * abs(turns - xp.call("floor", turns + 0.5))
            step.kick[row] = xp.where(is_finite(folded), folded - p.states[row], step.kick[row])
        end = _End(path(step), lanes)
        if self._barriers:
            self._pass(p, step, end, path)
        for wall in (wall for wall in self._walls if wall.state not in self._mirrors):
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

    def _milstein(self, p: Particles, lanes: Lane, span: Lane) -> list[Lane]:
        """Each state's kick, with σ taken at the middle of the step, and Milstein's term."""
        xp, expansion, root, kicks = self._xp, self._expansion, self._xp.call("sqrt", span), []
        for state, noise, sigma in zip(self._eq.states, self._eq.noise, self._sigma, strict=True):
            if is_zero(sigma):
                kicks.append(sigma)
                continue
            wiener = root * draws.normal(xp, p, lanes)
            slope = expansion.slopes(noise).get(state, 0.0)
            middle = sigma + dot(xp, [(expansion.term(noise, 1), 0.5 * span)])
            terms = (middle, wiener), (slope, 0.5 * sigma * (wiener * wiener - span))
            kicks.append(dot(xp, terms))
        return kicks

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
