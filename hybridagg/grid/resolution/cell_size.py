"""The mesh: how wide the cells are, and where their faces stand.

Sharing units out among cells is a random walk, the numerical diffusion. It scatters the times at
which they switch. Cells are as wide as makes that *scatter* a given share s of the period.
"""

import numpy as np

from hybridagg.arrays import Flags, Floats, Values
from hybridagg.grid.constants import (
    AT_REST,
    CLOCK_CELLS,
    LUMPED_CELL,
    MEMORY_CYCLES,
    SHARP_TIMER,
    SLOW_TIMER,
    TAIL_DEVIATIONS,
    WIDEST_CELL,
)
from hybridagg.grid.equations.functions import names_in
from hybridagg.grid.equations.phases import System
from hybridagg.grid.mesh.mesh import Mesh
from hybridagg.grid.mesh.parcels import Parcels
from hybridagg.grid.resolution.measurements import Measurements
from hybridagg.grid.transport.field import Field, stack
from hybridagg.load.kernels import Kernel


@np.errstate(divide="ignore", invalid="ignore")
def cell_widths(
    measured: Measurements, scatter: Floats, dt: float, values: dict[str, Values]
) -> Floats:
    """Of shape (phases, axes, clusters), from each cluster's scatter and its coefficients.

    `dt` is the step, or 0 for a scheme that is continuous in time.
    """
    system, scales, options = measured.system, measured.scales, measured.scenario.solver
    # A mode whose own guards ask nothing of an axis hands its errors on to those that do.
    least = np.fmin.reduce(scales.diffusivity)
    allowed = np.where(np.isfinite(scales.diffusivity), scales.diffusivity, least)[..., None]
    variance = allowed * scatter**2
    # A step adds the variance h² / 6, or h times the distance if that is less than a cell.
    width = np.maximum(np.sqrt(6 * variance * dt), variance / scales.speed[..., None])
    width = np.fmin(np.fmin.reduce(width), WIDEST_CELL * scatter * _span(measured)[:, None])
    unused = WIDEST_CELL * scatter * _reach_from_rest(measured)[:, None]
    width = np.where(unused > 0, unused, width)
    widths = np.ones((len(system.phases), len(system.axes), len(scatter)))
    widths[:, : len(width)] = width
    travel = np.abs(_timer_speeds(system, values, len(scatter))) * dt
    for own, phase in zip(widths, system.phases, strict=True):
        if phase.locked:
            waits = stack(Kernel(phase.waits.expressions)(values), len(scatter))
            wait = np.where(np.isfinite(waits), waits, 0).max(axis=0)
            own[-1] = np.where(
                wait > 0, wait * np.maximum(scatter, len(width) ** 2 / CLOCK_CELLS), dt or 1
            )
    # Where a timer stands still, it keeps the cells that it has where it runs.
    resting = (travel == 0) & _is_timer(system)[..., None].all(axis=0)
    resting[:, len(width) :] = False
    travel = np.where(resting, travel.max(axis=0), travel)
    # A timer that moves by whole cells does not diffuse at all, which is worth smaller cells.
    whole = travel / np.ceil(travel / widths - 1e-6).clip(1)
    widths = np.where(widths < SLOW_TIMER * travel, whole, widths)
    widths[:, system.counters] = 1
    for axis, state in enumerate(system.load.states):
        if state.name in options.grid:
            low, high, bins = options.grid[state.name]
            widths[:, axis] = (high - low) / bins
        elif state.name in options.cell_size and axis not in system.counters:
            widths[:, axis] = options.cell_size[state.name]
    reach = _span(measured) + np.fmax.reduce(scales.speed) * measured.scenario.duration
    for own, phase in zip(widths, system.phases, strict=True):
        own[phase.lumped] = LUMPED_CELL * reach[phase.lumped, None]
    return widths


def count_cells(measured: Measurements, width: Floats, dt: float) -> float:
    """About how many cells of these widths, of shape (phases, axes), a cluster fills at one time.

    Units that are spread evenly with the covariance Σ fill a volume of √det(12 Σ).
    """
    system, scales = measured.system, measured.scales
    states, total = slice(len(system.load.states)), np.zeros(len(scales.covariance))
    hours = min(MEMORY_CYCLES * scales.period, measured.scenario.duration)
    for own, is_timer, phase in zip(width, _is_timer(system), system.phases, strict=True):
        rate = scales.speed[phase.mode] / own[states]
        # The variance that the random walk adds in an hour, in cells. Its tails reach far.
        walk = np.minimum(rate, 1 / (6 * dt)) * ~is_timer[states] if dt else rate
        square = 12 * scales.covariance[:, phase.mode] / np.outer(own[states], own[states])
        square += np.diag(1 + (2 * TAIL_DEVIATIONS) ** 2 * walk * hours)
        # A lock's clock and the states move together, and so fill only a part of their box.
        clock = np.sqrt(CLOCK_CELLS) if phase.locked else 1
        total += clock * np.sqrt(np.abs(np.linalg.det(np.nan_to_num(square))))
    return float(total.max())


def make_mesh(measured: Measurements, width: Floats, dt: float, values: dict[str, Values]) -> Mesh:
    """Faces lie on a phase's guards at time 0; or else on another phase's, or on a wall."""
    system, scales, clusters = measured.system, measured.scales, width.shape[2]
    middle = np.append(scales.ends.mean(axis=0), [0] * system.has_clock)[:, None]
    field = Field(system, Mesh(width, 0 * width), values | measured.scenario.inputs_at(0))
    guard, each = np.full(width.shape, np.nan), np.arange(clusters)
    none = np.zeros(clusters)
    for index, phase in enumerate(system.phases):
        centre = Parcels(index, each, each, middle.repeat(clusters, axis=1), none, none)
        for region in (switch.region for switch in phase.guards):
            if len(region.axes) == 1 and not region.normal.reads_state:
                surface, nearest = field.surface(region, centre), guard[index, region.axes[0]]
                with np.errstate(all="ignore"):
                    offset = -surface.level / surface.normal[0]
                closer = np.isfinite(offset) & ~(np.abs(nearest) <= np.abs(offset))
                nearest[closer] = offset[closer]
    other = np.take_along_axis(guard, np.isnan(guard).argmin(axis=0)[None], axis=0)
    offset = np.where(np.isnan(guard), other, guard)
    for wall in field.walls(centre):
        offset = np.where(np.isnan(offset) & np.isfinite(wall), wall - middle, offset)
    offset = np.where(np.isnan(offset), -width / 2, offset)
    face, timers = middle + offset, _sharp_timers(measured, width, dt, values)
    face[:, list(timers)] = 0  # So units go from mode to mode without being shared out.
    face[:, system.counters] = 0.5
    origin, bins = face + np.round((middle - face) / width) * width, {}
    for own, phase in zip(origin, system.phases, strict=True):
        own[phase.lumped] = middle[phase.lumped]
        own[len(system.load.states) :] = 0 if phase.locked else -0.5
    for axis, state in enumerate(system.load.states):
        if given := measured.scenario.solver.grid.get(state.name):
            origin[:, axis], bins[axis] = given.low, given.bins
    jumping = scales.jump_speed > scales.speed / 2
    dominated = [np.flatnonzero(jumping[phase.mode]).tolist() for phase in system.phases]
    return Mesh(width, origin, timers, dict(enumerate(dominated)), bins)


def _span(measured: Measurements) -> Floats:
    """The range of each state. One that the pilot saw at a single value is given some room."""
    low, high = measured.scales.ends
    size = np.maximum(np.abs(low), np.abs(high))
    return np.asarray(np.where(high - low > 1e-6 * size, high - low, size + (size == 0)))


def _reach_from_rest(measured: Measurements) -> Floats:
    """For a state that has come to rest, how far the fastest mode would take it; or else 0.

    Its own speed and range are then only what the warm-up left, and would give absurd cells.
    """
    scales, field, batch = measured.scales, measured.points.field, measured.points.batches[0]
    modes = (batch.but(phase=mode) for mode in range(len(scales.speed)))
    flows = np.abs([field.evaluate(field.phase(own).flow, own) for own in modes])
    fastest = np.nan_to_num(flows, posinf=0).max(axis=(0, 2))[: scales.speed.shape[1]]
    reach = fastest * min(scales.period, measured.scenario.duration)
    is_still = np.fmax.reduce(scales.speed + scales.jump_speed + scales.noise) < AT_REST * fastest
    return np.asarray(reach * (is_still & (np.ptp(scales.ends, axis=0) < AT_REST * reach)))


def _is_timer(system: System) -> Flags:
    """Whether the flow is a constant of the cluster, of shape (phases, axes)."""
    changing = {axis.name for axis in system.axes} | {item.name for item in system.load.inputs}
    flows = [phase.flow.expressions for phase in system.phases]
    return np.array([[changing.isdisjoint(names_in([e])) for e in flow] for flow in flows], bool)


def _timer_speeds(system: System, values: dict[str, Values], clusters: int) -> Floats:
    """Of shape (phases, axes, clusters), and 0 for what is not a timer."""
    speeds = np.zeros((len(system.phases), len(system.axes), clusters))
    for phase, axis in np.argwhere(_is_timer(system)):
        flow = system.phases[phase].flow.expressions[axis]
        speeds[phase, axis] = Kernel([flow])(Field.DEFAULTS | values)[0]
    return np.nan_to_num(speeds, posinf=0, neginf=0)


def _sharp_timers(
    measured: Measurements, width: Floats, dt: float, values: dict[str, Values]
) -> dict[int, float]:
    """The states that are timers in all modes and cross many cells a step, with their direction."""
    system, options, timers = measured.system, measured.scenario.solver, {}
    shift = _timer_speeds(system, values, width.shape[2]) * dt / width
    for axis, state in enumerate(system.load.states):
        cells = shift[:, axis][shift[:, axis] != 0]
        chosen = state.name in options.cell_size or state.name in options.grid
        one_way = len(np.unique(np.sign(cells))) == 1 and _is_timer(system)[:, axis].all()
        if one_way and not chosen and np.abs(cells).min() >= SHARP_TIMER:
            timers[axis] = float(np.sign(cells[0]))
    return timers
