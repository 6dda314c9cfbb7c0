"""Following parcels along the flow, and through the guards that they meet on the way."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.density.crossing import NO_TIME, crossing_share, enter
from hybridagg.density.field import ROUNDING, Field, Surface, share_past, stack
from hybridagg.density.parcels import POINT, Parcels, merge
from hybridagg.density.phases import Switch
from hybridagg.density.switching import endless
from hybridagg.errors import InputError

MOST_STRIDES = 20_000
"""Along one characteristic in one time step."""

_STRIDE = 0.5
"""The length of a Runge-Kutta stride, in time constants of the flow."""
_MOST_PIECES = 6
_MOST_STALLS = 50


def follow(field: Field, batches: Iterable[Parcels], dt: float) -> list[Parcels]:
    """The parcels when each has used up its time. `dt` is the scheme's step."""
    moving, stalls = merge(batches), 0
    arrived: list[Parcels] = []
    crossed: list[Switch] = []
    for _ in range(MOST_STRIDES):
        if not moving:
            return arrived
        onward, stalled = [], False
        for parcels in moving:
            moved, crossings = stride(field, parcels)
            for crossing in crossings:
                onward += enter(field, crossing.guard, crossing.parcels, dt)
                crossed.append(crossing.guard)
                stalled |= bool(crossing.took.min() < NO_TIME)
            going = moved.left > 0
            if going.any():
                onward.append(moved.take(np.flatnonzero(going)))
                moved = moved.take(np.flatnonzero(~going))
            arrived.append(moved)
        moving, stalls = merge(onward), (stalls + 1) * stalled
        if stalls > _MOST_STALLS:
            raise endless(field, crossed[-_MOST_STALLS:])
    raise InputError(
        f"The load changes so fast that one time step needs more than {MOST_STRIDES:,} strides",
        "Check for a very short time constant or a very narrow deadband, or shorten time_step",
        field.system.load.file,
    )


@dataclass(frozen=True)
class Crossing:
    guard: Switch
    parcels: Parcels
    """At the guard, and not yet switched."""
    took: Floats
    """The hours from the beginning of the stride."""


@dataclass(frozen=True)
class _Arc:
    """One classical Runge-Kutta stride, with its cubic interpolant."""

    start: Parcels
    hours: Floats
    slopes: tuple[Floats, Floats, Floats]
    """The first, the sum of the middle two, and the last."""
    end: Floats

    def path(self, field: Field, which: Integers) -> Callable[[Floats], Floats]:
        """Where some of the parcels are, after given shares of the stride."""
        some, hours = self.start.take(which), self.hours[which]
        first, middle, last = (slope.take(which, axis=1) * hours for slope in self.slopes)
        square, cube = middle - 1.5 * first - 0.5 * last, (first - middle + last) / 1.5
        margin = field.width(some) / 2 if field.system.has_walls else 0.0
        return lambda s: field.confine(some, some.x + s * (first + s * (square + s * cube)), margin)


def _runge_kutta(field: Field, parcels: Parcels) -> _Arc:
    flow = field.bind(field.phase(parcels).flow, parcels.cluster)

    def velocity(x: Floats) -> Floats:
        return stack(flow(field.confine(parcels, x)), len(parcels))

    x, hours = parcels.x, np.minimum(parcels.left, _STRIDE / field.stiffness(parcels))
    first = velocity(x)
    second = velocity(x + hours / 2 * first)
    third = velocity(x + hours / 2 * second)
    middle, last = second + third, velocity(x + hours * third)
    end = x + hours / 6 * (first + 2 * middle + last)
    if not np.isfinite(end).all():
        # The later stages may look beyond a guard, where the flow is undefined. Euler's does not.
        first, sound = field.velocity(parcels), np.isfinite(end).all(axis=0)
        middle, last = np.where(sound, middle, 2 * first), np.where(sound, last, first)
        end = np.where(sound, end, x + hours * first)
    return _Arc(parcels, hours, (first, middle, last), end)


@dataclass(frozen=True)
class _Sweep:
    """How the parcels that touch a guard pass over it during a stride."""

    guard: Switch
    which: Integers
    share: Floats
    levels: Floats
    """Rows: at the start; when the first unit crosses; when the last does; at the furthest."""
    furthest: Floats
    """The share of the stride at which the level is highest."""

    @property
    def when(self) -> Floats:
        start, first, last, top = self.levels
        when: Floats = self.furthest * ((first + last) / 2 - start) / (top - start)
        return when


@np.errstate(all="ignore")  # Levels may be infinite.
def stride(field: Field, parcels: Parcels) -> tuple[Parcels, list[Crossing]]:
    """One stride of each parcel: the parts that stay in their phase, and those that cross."""
    arc = _runge_kutta(field, parcels)
    sweeps = [_sweep(field, arc, guard) for guard in field.phase(parcels).guards]
    sweeps = [sweep for sweep in sweeps if len(sweep.which)]
    shares, remains = [sweep.share.copy() for sweep in sweeps], np.ones(len(parcels))
    for (one, of_one), (other, of_other) in combinations(zip(sweeps, shares, strict=True), 2):
        _, i, j = np.intersect1d(one.which, other.which, assume_unique=True, return_indices=True)
        one_is_later = one.when[i] > other.when[j] + ROUNDING
        of_one[i] *= 1 - other.share[j] * one_is_later
        of_other[j] *= 1 - one.share[i] * ~one_is_later
    for sweep in sweeps:
        remains[sweep.which] *= 1 - sweep.share
    moved = parcels.but(x=field.confine(parcels, arc.end), left=parcels.left - arc.hours)
    crossings = [_cross(field, arc, *pair) for pair in zip(sweeps, shares, strict=True)]
    return moved.part(remains) if sweeps else moved, [c for c in crossings if len(c.parcels)]


def _sweep(field: Field, arc: _Arc, guard: Switch) -> _Sweep:
    parcels, region = arc.start, guard.region
    margin = field.width(parcels) / 2 if field.system.has_walls else 0.0
    surface = field.surface(region, parcels.but(x=field.confine(parcels, arc.end, margin)))
    top, furthest = surface.level, np.ones(len(parcels))
    if region.normal.reads_state:
        # A parcel can pass right through a region that is curved or has two sides.
        path = arc.path(field, np.arange(len(parcels)))
        for s in (_ridge(field, arc, guard, surface), *np.array([[0.75], [0.5], [0.25]])):
            (level,) = field.evaluate(region.level, parcels.but(x=path(s)))
            top, furthest = np.fmax(level, top), np.where(level > top, s, furthest)
    is_point = parcels.depth >= POINT
    which = np.flatnonzero(top > -surface.reach * (ROUNDING if is_point else 1))
    if not len(which):
        return _Sweep(guard, which, top[which], top[which], top[which])
    (start,) = field.evaluate(region.level, parcels.take(which))
    top, reach = top[which], surface.reach[which]
    if is_point:
        share, first, last = np.ones_like(top), np.maximum(start, 0), np.maximum(start, 0)
    else:
        share = crossing_share(share_past(start, reach), share_past(top, reach))
        first, last = np.maximum(start, -reach), np.maximum(np.minimum(top, reach), start)
    real = np.flatnonzero((top > start) & (share > 0))
    levels = np.array([start, first, last, top])[:, real]
    return _Sweep(guard, which[real], share[real], levels, furthest[which[real]])


def _ridge(field: Field, arc: _Arc, guard: Switch, end: Surface) -> Floats:
    """The share of the stride at which the level's tangents meet: the middle of a thin slab."""
    start, (first, _, last) = field.surface(guard.region, arc.start), arc.slopes
    rise = (start.normal * first[end.axes]).sum(axis=0) * arc.hours
    fall = (end.normal * last[end.axes]).sum(axis=0) * arc.hours
    return np.asarray(np.fmin(np.fmax((end.level - start.level - fall) / (rise - fall), 0.01), 1))


def _cross(field: Field, arc: _Arc, sweep: _Sweep, share: Floats) -> Crossing:
    """The crossing parts, in pieces that will land about a cell apart, each at its own time."""
    real = np.flatnonzero(share)
    which, levels, high = sweep.which[real], sweep.levels[:, real], sweep.furthest[real]
    parts, pieces = arc.start.take(which, share[real]), np.ones(len(which), np.int64)
    if parts.depth < POINT:
        start, first, last, top = levels
        after = parts.but(phase=sweep.guard.target)
        speed = np.abs(field.evaluate(field.phase(after).flow, after)) / field.width(after)
        cells = speed.max(axis=0) * arc.hours[which] * high * (last - first) / (top - start)
        pieces = np.fmin(np.fmax(np.ceil(cells - 0.2), 1), _MOST_PIECES).astype(np.int64)
    parts, parent, middle = parts.divide(pieces)
    start, first, last, top = levels[:, parent]
    goal, which = first + middle * (last - first), which[parent]
    path, level = arc.path(field, which), field.bind(sweep.guard.region.level, parts.cluster)
    when = _root(lambda s: level(path(s))[0] - goal, high[parent], start - goal, top - goal)
    took = when * arc.hours[which]
    return Crossing(sweep.guard, parts.but(x=path(when), left=parts.left - took), took)


def _root(miss: Callable[[Floats], Floats], high: Floats, below: Floats, above: Floats) -> Floats:
    """False position between 0 and `high`. Three rounds do, as a stride is nearly straight."""
    low = np.zeros_like(high)
    for rounds_left in (2, 1, 0):
        guess: Floats = low + (high - low) * np.fmin(np.fmax(below / (below - above), 0), 1)
        if rounds_left:
            found = miss(guess)
            short = found < 0
            low, below = np.where(short, guess, low), np.where(short, found, below)
            high, above = np.where(short, high, guess), np.where(short, above, found)
    return guess
