"""Following parcels along the flow, and through the guards that they meet on the way."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError
from hybridagg.grid.constants import MOST_STALLS, MOST_SUBSTEPS, NO_TIME, POINT, ROUNDING
from hybridagg.grid.equations.phases import Switch
from hybridagg.grid.mesh.parcels import Parcels, merge, piece_counts
from hybridagg.grid.transport.boundary import enter
from hybridagg.grid.transport.field import Field, crossing_share, share_past
from hybridagg.grid.transport.runge_kutta import Substep, substep
from hybridagg.grid.transport.switching import endless


def follow(field: Field, batches: Iterable[Parcels], dt: float) -> list[Parcels]:
    """The parcels when each has travelled its hours `left`, switching at the guards on its way.

    `dt` is the scheme's step in hours, which sets the inflow offset at a guard.
    """
    moving, stalls = merge(batches), 0
    arrived: list[Parcels] = []
    crossed: list[Switch] = []
    for _ in range(MOST_SUBSTEPS):
        if not moving:
            return arrived
        onward, stalled = [], False
        for parcels in moving:
            moved, crossings = _advance(field, parcels)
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
        if stalls > MOST_STALLS:
            raise endless(field, crossed[-MOST_STALLS:])
    raise InputError(
        f"The load changes so fast that one time step needs more than {MOST_SUBSTEPS:,} substeps",
        "Check for a very short time constant or a very narrow deadband, or shorten time_step",
        field.system.load.file,
    )


@dataclass(frozen=True)
class _Crossing:
    guard: Switch
    parcels: Parcels
    """At the guard, and not yet switched."""
    took: Floats
    """The hours from the beginning of the substep."""


@dataclass(frozen=True)
class _Sweep:
    """How the parcels that touch a guard pass over it during a substep."""

    guard: Switch
    which: Integers
    share: Floats
    levels: Floats
    """Rows: at the start; when the first unit crosses; when the last does; at the furthest."""
    furthest: Floats
    """The share of the substep at which the level is highest."""

    @property
    def when(self) -> Floats:
        start, first, last, top = self.levels
        when: Floats = self.furthest * ((first + last) / 2 - start) / (top - start)
        return when


@np.errstate(all="ignore")  # Levels may be infinite.
def _advance(field: Field, parcels: Parcels) -> tuple[Parcels, list[_Crossing]]:
    """One substep of each parcel: the parts that stay in their phase, and those that cross."""
    arc = substep(field, parcels)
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


def _sweep(field: Field, arc: Substep, guard: Switch) -> _Sweep:
    parcels, region = arc.start, guard.region
    margin = field.width(parcels) / 2 if field.system.has_walls else 0.0
    surface = field.surface(region, parcels.but(x=field.confine(parcels, arc.end, margin)))
    top, furthest = surface.level, np.ones(len(parcels))
    if region.normal.reads_state:
        # A parcel can pass right through a region that is curved or has two sides.
        path = arc.path(field, np.arange(len(parcels)))
        begin, (first, _, last) = field.surface(region, parcels), arc.slopes
        rise, fall = (
            (side.normal * slope[side.axes]).sum(axis=0) * arc.hours
            for side, slope in ((begin, first), (surface, last))
        )
        quarters = np.array([[3], [2], [1]]) / 4
        for s in (*ridges(begin.level, rise, surface.level, fall), *quarters):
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
        # A box whose centre has come out on the far side has crossed whole, however thin that was.
        past = np.where((top >= 0) & (furthest[which] < 1), 1, share_past(top, reach))
        share = crossing_share(share_past(start, reach), past)
        first, last = np.maximum(start, -reach), np.maximum(np.minimum(top, reach), start)
    near = parcels.take(which)
    if not (reaches := field.reaches(guard, near)).all():
        share *= np.maximum(reaches, field.reaches(guard, near.but(x=arc.end[:, which])))
    real = np.flatnonzero((top > start) & (share > 0))
    levels = np.array([start, first, last, top])[:, real]
    return _Sweep(guard, which[real], share[real], levels, furthest[which[real]])


def ridges(start: Floats, rise: Floats, end: Floats, fall: Floats) -> Floats:
    """Two shares of a path at which a level may be highest, from its values and slopes at the ends.

    The tangents meet in the middle of a slab, and the slope vanishes at the top of a parabola.
    """
    shares = np.array([end - start - fall, rise]) / (rise - fall)
    return np.asarray(np.fmin(np.fmax(shares, ROUNDING), 1))


def _cross(field: Field, arc: Substep, sweep: _Sweep, share: Floats) -> _Crossing:
    """The crossing parts, in pieces that will land about a cell apart, each at its own time."""
    real = np.flatnonzero(share)
    which, levels, high = sweep.which[real], sweep.levels[:, real], sweep.furthest[real]
    parts, pieces = arc.start.take(which, share[real]), np.ones(len(which), np.int64)
    if parts.depth < POINT:
        start, first, last, top = levels
        after = parts.but(phase=sweep.guard.target)
        speed = np.abs(field.evaluate(field.phase(after).flow, after)) / field.width(after)
        pieces = piece_counts(speed * arc.hours[which] * high * (last - first) / (top - start))
    parts, parent, middle = parts.divide(pieces)
    start, first, last, top = levels[:, parent]
    goal, which = first + middle * (last - first), which[parent]
    path, level = arc.path(field, which), field.bind(sweep.guard.region.level, parts.cluster)
    when = _root(lambda s: level(path(s))[0] - goal, high[parent], start - goal, top - goal)
    took = when * arc.hours[which]
    return _Crossing(sweep.guard, parts.but(x=path(when), left=parts.left - took), took)


def _root(miss: Callable[[Floats], Floats], high: Floats, below: Floats, above: Floats) -> Floats:
    """False position between 0 and `high`. Three rounds do, as a substep is nearly straight."""
    low = np.zeros_like(high)
    for rounds_left in (2, 1, 0):
        guess: Floats = low + (high - low) * np.fmin(np.fmax(below / (below - above), 0), 1)
        if rounds_left:
            found = miss(guess)
            short = found < 0
            low, below = np.where(short, guess, low), np.where(short, found, below)
            high, above = np.where(short, high, guess), np.where(short, above, found)
    return guess
