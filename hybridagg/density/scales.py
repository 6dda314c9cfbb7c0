"""A load's own scales of time and state, measured on the paths of probes."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import expm

from hybridagg.arrays import Floats, Integers
from hybridagg.density.aliasing import Aliasing
from hybridagg.density.parcels import Parcels
from hybridagg.density.phases import Switch
from hybridagg.density.scatter import jump_rate, total_jump_rate
from hybridagg.density.survey import Survey
from hybridagg.density.switching import fire

_REMEMBERED_CYCLES = 4
_DOUBLINGS = 10
_RARE = 0.02
"""A guard with this share of the busiest one's units does not decide the cells of all."""


@dataclass(frozen=True, eq=False)
class Scales:
    """The arrays are of shape (phases, axes, clusters), with nan where nothing was seen."""

    step: float
    """The longest time step that resolves the stays in the modes, and the rates."""
    aliasing: tuple[Aliasing, ...]
    """Of each cohort."""
    period: float
    """The usual cycle, or else the time for which probes were followed."""
    cycling: Floats
    """Per cluster, the share of its probes that go through a cycle."""
    speed: Floats
    drift: Floats
    """The mean velocity, with its sign."""
    jolting: Floats
    """How far random transitions move a unit in an hour."""
    noise: Floats
    """The smallest σ."""
    tolerance: Floats
    """How far a random walk along the axis may go in an hour, for the switches that follow to
    scatter by one cycle."""
    thickness: Floats
    """Of the thinnest guard that units would leave again if they went straight on."""
    extent: Floats
    """The range that a cluster fills at one time, under the inputs at which it is widest."""
    span: Floats
    """Per axis, the range of all paths."""
    middle: Floats
    """Per axis and cluster, a point among its units."""
    guard: Floats
    """Where a guard that is square to the axis stands under the first inputs."""


def measure(
    seen: Survey,
    owner: Integers,
    weight: Floats,
    settings: int,
    aliasing: tuple[Aliasing, ...],
    *,
    steady: bool,
) -> Scales:
    """`owner` is the cluster of each probe, and `weight` the units in each cluster."""
    field, clusters = seen.field, int(owner.max()) + 1
    shape = len(field.system.phases), len(field.system.axes), clusters
    speed, drift, jolting, noise, tolerance, thickness, extent, guard = np.full((8, *shape), np.nan)
    setting = np.arange(len(owner)) * settings // len(owner)
    for path in seen.paths:
        phase, own = field.phase(path), owner[path.source]
        velocity = field.velocity(path)
        speed[path.phase] = _means(np.abs(velocity), own, clusters, path.weight)
        drift[path.phase] = _means(velocity, own, clusters, path.weight)
        jolting[path.phase] = _means(_jolting(seen, path), own, clusters, path.weight)
        sigma = np.abs(field.evaluate(phase.noise, path))
        noise[path.phase, : len(sigma)] = -_largest(-sigma, own, clusters)
        for switch in phase.guards:
            if len(switch.region.axes) == 1 and not switch.region.normal.reads_state:
                (axis,), first = switch.region.axes, np.flatnonzero(setting[path.source] == 0)
                place = _place(seen, switch, path.take(first), own[first], clusters)
                if switch in seen.crossings or np.isnan(guard[path.phase, axis]).all():
                    guard[path.phase, axis] = place
    for path in seen.late_paths if steady else seen.paths:
        group = setting[path.source] * clusters + owner[path.source]
        ends = np.hstack([path.x, field.confine(path, path.x + field.velocity(path) * path.weight)])
        high, low = (_largest(x, np.tile(group, 2), settings * clusters) for x in (ends, -ends))
        extent[path.phase] = np.fmax.reduce((high + low).reshape(shape[1], settings, -1), axis=1)
    cycle = np.where(np.isfinite(seen.period), seen.period, np.nansum(seen.stay, axis=0))
    traffic = {s: weight[owner[np.unique(met.source)]].sum() for s, met in seen.crossings.items()}
    for switch, met in seen.crossings.items():
        if not switch.releases and traffic[switch] > _RARE * max(traffic.values()):
            allowed = _tolerance(seen, switch, met, cycle, owner, clusters)
            tolerance[met.phase] = np.fmin(tolerance[met.phase], allowed)
        if switch.region.normal.reads_state:
            across = _largest(_chords(seen, switch, met, cycle), owner[met.source], clusters)
            thickness[met.phase] = np.fmin(thickness[met.phase], across)
    x = np.hstack([path.x for path in seen.paths])
    middle = _means(x, owner[np.concatenate([path.source for path in seen.paths])], clusters)
    span = np.ptp(np.quantile(x, [0.002, 0.998], axis=1), axis=0)
    cycles = seen.period[np.isfinite(seen.period)]
    period = float(np.median(cycles if len(cycles) else seen.hours))
    (cycling,) = _means(np.isfinite(seen.period)[None] * 1.0, owner, clusters)
    return Scales(
        _step(seen),
        aliasing,
        period,
        cycling,
        speed,
        drift,
        jolting,
        noise,
        tolerance,
        thickness,
        extent,
        span,
        middle,
        guard,
    )


def side_by_side(parts: list[Scales]) -> Scales:
    """The scales of the clusters of several cohorts."""
    shared = "step", "aliasing", "period", "span"
    by_cluster = [f.name for f in fields(Scales) if f.name not in shared]
    arrays: dict[str, Floats] = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=-1)
        for name in by_cluster
    }
    span = np.max([part.span for part in parts], axis=0)
    aliasing = tuple(own for part in parts for own in part.aliasing)
    return Scales(min(part.step for part in parts), aliasing, parts[0].period, span=span, **arrays)


def _means(values: Floats, group: Integers, groups: int, weight: Floats | None = None) -> Floats:
    weight = np.ones(len(group)) if weight is None else weight
    sums = np.array([np.bincount(group, row * weight, groups) for row in values])
    with np.errstate(invalid="ignore"):
        means: Floats = sums / np.bincount(group, weight, groups)
    return means


def _jolting(seen: Survey, path: Parcels) -> Floats:
    field, speed = seen.field, np.zeros_like(path.x)
    for jump in field.phase(path).jumps:
        which = np.flatnonzero(rate := jump_rate(field, jump, path))
        moved = fire(field, jump, path.take(which)).x - path.x[:, which]
        speed[:, which] += rate[which] * np.abs(moved)
    speed[len(field.system.load.states) :] = 0
    return speed


def _largest(values: Floats, group: Integers, groups: int) -> Floats:
    largest = np.full((len(values), groups), np.nan)
    for row, own in zip(values, largest, strict=True):
        np.fmax.at(own, group, row)
    return largest


@np.errstate(all="ignore")
def _place(seen: Survey, guard: Switch, path: Parcels, owner: Integers, clusters: int) -> Floats:
    surface = seen.field.surface(guard.region, path)
    place = _largest(path.x[surface.axes] - surface.level / surface.normal, owner, clusters)[0]
    return np.where(np.isfinite(place), place, np.nan)


@np.errstate(all="ignore")
def _tolerance(
    seen: Survey, guard: Switch, met: Parcels, cycle: Floats, owner: Integers, clusters: int
) -> Floats:
    """A shift e of the state, a time s before the guard, delays the switch by n·exp(J s) e / n·f.

    The square of that, summed over the last cycles, is the variance that a random walk causes.
    """
    field, axes = seen.field, len(met.x)
    surface = field.surface(guard.region, met)
    approach = np.abs((surface.normal * field.velocity(met)[surface.axes]).sum(axis=0))
    fine = np.flatnonzero((approach > 0) & (approach < np.inf) & (cycle[met.source] > 0))
    met, own = met.take(fine), owner[met.source[fine]]
    # Per cluster: geometric means of what varies widely, and the rest from one crossing.
    memory = cycle * np.where(np.isfinite(seen.period), _REMEMBERED_CYCLES, 1)
    # A short stay is a sharp pulse of output, which takes less scatter than the cycle would.
    felt = np.fmin(seen.stay[field.phase(met).mode], cycle).clip(cycle / 16)
    logs = np.log([approach[fine], felt[met.source], memory[met.source]])
    present, one = np.unique(own, return_index=True)
    approach, period, memory = np.exp(_means(logs, own, clusters)[:, present])
    tolerance = np.full((axes, clusters), np.nan)
    if not len(present):
        return tolerance
    normal = np.zeros((len(one), 1, axes))
    normal[:, 0, surface.axes] = surface.normal[:, fine[one]].T
    slopes = np.nan_to_num(
        field.evaluate(field.phase(met).jacobian, met.take(one)), posinf=0, neginf=0
    )
    hours = memory / 2**_DOUBLINGS
    flow = expm(slopes.T.reshape(-1, axes, axes) * hours[:, None, None])
    variance = np.zeros((len(one), axes))
    for _ in range(_DOUBLINGS):
        # An unstable flow is not followed for long before a guard ends it.
        carried = np.minimum(np.square(normal @ flow)[:, 0], 1e2 * np.square(normal).sum(axis=2))
        variance += np.nan_to_num(carried) * hours[:, None]
        flow, hours = flow @ flow, 2 * hours
    tolerance[:, present] = np.where(
        variance.T > 0, period * approach / np.sqrt(variance.T), np.nan
    )
    return tolerance


@np.errstate(all="ignore")
def _chords(seen: Survey, guard: Switch, met: Parcels, cycle: Floats) -> Floats:
    """How far along each axis a straight path stays in the region, if not for long; else inf."""
    velocity, hours = seen.field.velocity(met), np.full(len(met), np.inf)
    for trial in cycle[met.source] / 2.0 ** np.arange(3, 14)[:, None]:
        (level,) = seen.field.evaluate(guard.region.level, met.but(x=met.x + velocity * trial))
        hours = np.where(level < 0, trial / 2, hours)
    chords, axes = np.full(met.x.shape, np.inf), guard.region.axes
    # What counts is the level's range over a cell, to which each axis adds by its slope.
    normal = np.abs(seen.field.evaluate(guard.region.normal, met))
    chords[axes] = (normal * np.abs(velocity[axes])).sum(axis=0) * hours / normal
    return np.where(chords > 0, chords, np.inf)


def _step(seen: Survey) -> float:
    longest_stay = np.fmax.reduce(seen.stay, axis=0)
    steps = np.where(np.isfinite(seen.period), seen.period / 8, longest_stay / 12)
    steps = steps[steps > 0]
    step = float(np.quantile(steps, 0.3)) if len(steps) else np.inf
    shortest = min(step, float(np.median(seen.hours))) / 16
    for path in seen.paths:
        rate = total_jump_rate(seen.field, path)
        if (usual := float(np.quantile(rate, 0.9))) > 0:
            step = min(step, 0.3 / usual)
        if rate.any():  # A fast rate may act on little of the path, as it soon ends it.
            step = min(step, max(1 / float(np.median(rate[rate > 0])), shortest))
            step = min(step, max(_time_to_rise(seen, path, rate, shortest / 8), shortest))
    return step


@np.errstate(all="ignore")
def _time_to_rise(seen: Survey, path: Parcels, rate: Floats, moment: float) -> float:
    """In which a steep rate, which acts like a soft guard, grows by a factor of e."""
    ahead = path.but(x=path.x + moment * seen.field.velocity(path))
    slope = np.abs(total_jump_rate(seen.field, ahead) - rate) * (rate > 0) / moment
    return float(rate @ path.weight / (slope @ path.weight)) if slope.any() else np.inf
