"""The mesh of a resolution: how wide each cluster's cells are, and where their faces stand."""

import numpy as np

from hybridagg.arrays import Flags, Floats
from hybridagg.grid.clustering.clustering import Clustering
from hybridagg.grid.clustering.measurements import Measurements
from hybridagg.grid.constants import LUMPED_CELL, SHARP_TIMER
from hybridagg.grid.equations.functions import names_in
from hybridagg.grid.equations.phases import System
from hybridagg.grid.mesh.mesh import Mesh
from hybridagg.grid.mesh.parcels import Parcels
from hybridagg.grid.resolution.resolution import Resolution
from hybridagg.grid.transport.field import Field
from hybridagg.particles.steady import REST_TOLERANCE


def make_mesh(clustering: Clustering, resolution: Resolution, dt: float) -> Mesh:
    """`dt` is the step, or 0 for a scheme of rates."""
    measured = clustering.measured
    system, options = measured.system, measured.scenario.solver
    shape = len(system.phases), len(system.axes), len(clustering)
    values = clustering.coefficients | measured.scenario.inputs_at(0)
    field = Field(system, Mesh(np.ones(shape), np.zeros(shape)), values)
    given = {*options.cell_size, *options.grid}
    is_timer = _is_timer(system) & [axis.name not in given for axis in system.axes]
    flows = _flows(field, clustering)
    travel = dt * np.where(is_timer[..., None], flows, 0)
    width = _widths(field, measured, resolution, flows, travel)
    # These timers cross so many cells a step that one which ends on a row can be placed exactly.
    timers = {
        axis: float(np.sign(shift[0]))
        for axis in np.flatnonzero(is_timer[:, : len(system.load.states)].all(axis=0)).tolist()
        if len(shift := (travel / width)[:, axis][travel[:, axis] != 0])
        if np.abs(shift).min() >= SHARP_TIMER and np.ptp(np.sign(shift)) == 0
    }
    origin, bins = _origins(field, clustering, width, list(timers)), {}
    for axis, state in enumerate(system.load.states):
        if range_ := options.grid.get(state.name):
            origin[:, axis], bins[axis] = range_.low, range_.bins
            width[:, axis] = (range_.high - range_.low) / range_.bins
    return Mesh(width, origin, timers, measured.jump_dominated, bins)


def spans(ends: Floats, typical: Floats | float = 0.0) -> Floats:
    """The range of each state between its ends. One that keeps a single value gets some room."""
    size, span = np.maximum(np.abs(ends).max(axis=0), typical), np.ptp(ends, axis=0)
    return np.asarray(np.where(span > REST_TOLERANCE * 10 * size, span, size + (size == 0)))


def _middles(clustering: Clustering, phase: int) -> Parcels:
    """A point in the middle of the states' ranges, for each cluster."""
    measured, each = clustering.measured, np.arange(len(clustering))
    middle = np.append(measured.ends.mean(axis=0), [0] * measured.system.has_clock)
    return Parcels(
        phase, each, each, middle[:, None].repeat(len(each), 1), *np.zeros((2, len(each)))
    )


def _flows(field: Field, clustering: Clustering) -> Floats:
    """In the middle, of shape (phases, axes, clusters)."""
    middles = (_middles(clustering, phase) for phase in range(len(field.system.phases)))
    flows = [field.evaluate(field.phase(middle).flow, middle) for middle in middles]
    return np.nan_to_num(flows, posinf=0, neginf=0)


def _is_timer(system: System) -> Flags:
    """Whether the flow is a constant of the cluster, of shape (phases, axes)."""
    changing = {axis.name for axis in system.axes} | {item.name for item in system.load.inputs}
    flows = [phase.flow.expressions for phase in system.phases]
    return np.array([[changing.isdisjoint(names_in([e])) for e in flow] for flow in flows], bool)


def _widths(
    field: Field, measured: Measurements, resolution: Resolution, flows: Floats, travel: Floats
) -> Floats:
    """Of shape (phases, axes, clusters), like the `flows` and the timers' `travel` in a step."""
    system, states = field.system, len(field.system.load.states)
    width, span = np.ones_like(travel), np.append(spans(measured.ends), [0] * system.has_clock)
    ratios = measured.speed_ratios if resolution.by_speed else 1
    width[:, :states] = (np.array(resolution.widths[:states]) * ratios)[..., None]
    for own, phase in zip(width, system.phases, strict=True):
        if phase.locked:
            wait = field.longest_wait(phase)
            own[-1] = resolution.widths[-1] * np.where(wait > 0, wait, measured.period)
    width = _fitted_to_timers(system, width, np.abs(travel), span)
    width[:, system.counters] = 1
    speeds = np.abs(flows).max(axis=(0, 2))[:states]
    reach = span[:states] + speeds * measured.scenario.duration
    for own, phase in zip(width, system.phases, strict=True):
        own[phase.lumped] = LUMPED_CELL * reach[phase.lumped, None]
    return width


@np.errstate(divide="ignore", invalid="ignore")
def _fitted_to_timers(system: System, width: Floats, travel: Floats, span: Floats) -> Floats:
    """Where it can, a timer moves by whole cells, as it then does not diffuse at all.

    Otherwise it diffuses at each step, with the variance w × span in all. In a mode where it stands
    still, cells of the width W add only W², and once. So the one is divided by a ratio and the
    other multiplied by it, such that both variances are equal.
    """
    resting = (travel == 0) & travel.any(axis=0) & _is_timer(system)[..., None].all(axis=0)
    resting[:, len(system.load.states) :] = False
    travel = np.where(resting, travel.max(axis=0), travel)
    for own, phase in zip(resting, system.phases, strict=True):
        own[phase.lumped] = False
    ratio = np.minimum(width / travel, np.cbrt(span[:, None] / width)).clip(1)
    ratio = np.where(resting.any(axis=0), ratio, 1)
    cells = np.round(travel * ratio / width)
    running = np.where(cells > 0, travel / cells, width / ratio)
    return np.asarray(running * np.where(resting, np.round(width * ratio / running).clip(1), 1))


def _origins(field: Field, clustering: Clustering, width: Floats, timers: list[int]) -> Floats:
    """Faces lie on a phase's guards at time 0; or else on another phase's, or on a wall."""
    system, guard = field.system, np.full(width.shape, np.nan)
    for index, phase in enumerate(system.phases):
        centre = _middles(clustering, index)
        for region in (switch.region for switch in phase.guards):
            if len(region.axes) == 1 and not region.normal.reads_state:
                surface, nearest = field.surface(region, centre), guard[index, region.axes[0]]
                with np.errstate(all="ignore"):
                    offset = -surface.level / surface.normal[0]
                closer = np.isfinite(offset) & ~(np.abs(nearest) <= np.abs(offset))
                nearest[closer] = offset[closer]
    other = np.take_along_axis(guard, np.isnan(guard).argmin(axis=0)[None], axis=0)
    offset, middle = np.where(np.isnan(guard), other, guard), centre.x
    for wall in field.walls(centre):
        offset = np.where(np.isnan(offset) & np.isfinite(wall), wall - middle, offset)
    face = middle + np.where(np.isnan(offset), -width / 2, offset)
    face[:, timers] = 0  # So units go from mode to mode without being shared out.
    face[:, system.counters] = 0.5
    origin: Floats = face + np.round((middle - face) / width) * width
    for own, phase in zip(origin, system.phases, strict=True):
        own[phase.lumped] = middle[phase.lumped]
        own[len(system.load.states) :] = 0 if phase.locked else -0.5
    return origin
