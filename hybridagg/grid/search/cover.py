"""The one fixed set of cells on which a model's matrices act: a box for each phase and cluster.

A flux out of a box goes to the nearest cell within. As each box reaches to the guards that its
units can meet, the flow leads from every cell to a guard, or to where units really rest.
"""

from dataclasses import replace

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.grid.constants import MOST_CELLS, NUDGE, RARE_SHARE, SETTINGS, SLOW_CROSSING
from hybridagg.grid.mesh.cells import too_many_cells
from hybridagg.grid.mesh.mesh import CUT
from hybridagg.grid.mesh.parcels import Parcels
from hybridagg.grid.resolution.discretisation import Discretisation
from hybridagg.grid.scheme import StepScheme
from hybridagg.grid.transport.field import Field, stack
from hybridagg.grid.transport.switching import fire, settle


def cover(grid: Discretisation, reach: Floats) -> Integers:
    """The keys of the cells, in order. `reach` has the boxes' corners, from `find_reach`."""
    fields = [grid.field(inputs) for inputs in grid.measured.inputs.representatives(SETTINGS)]
    while True:
        keys = _keys(grid, *_indices(grid, reach))
        batches = grid.mesh.parcels(keys)
        kept = [_is_usable(grid, fields, cells, reach) for cells in batches]
        batches = [
            cells.take(np.flatnonzero(usable)) for cells, usable in zip(batches, kept, strict=True)
        ]
        wider = _with_unvisited(fields, batches, reach)
        if wider is None:
            cut = [keys[cells.source[_is_swept(fields, cells)]] | CUT for cells in batches]
            return np.sort(np.concatenate([keys[np.concatenate(kept)], *cut]))
        reach = wider


def with_cut_cells(grid: Discretisation) -> Discretisation:
    """With cut cells for each guard that the inputs move, if units are slow to cross its cells.

    A matrix without them answers a move within a cell late, by the time units take to cross it.
    """
    seen, cutting = grid.measured.points, set()
    batches = {batch.phase: batch for batch in seen.batches}
    for index, phase in enumerate(() if grid.mesh.bins else grid.system.phases):
        for guard in phase.guards:
            axes, is_moved = (
                guard.region.axes,
                guard.region.level.names & {*grid.measured.inputs.ranges},
            )
            if axes and is_moved and (batch := batches.get(phase.mode)):
                normal = seen.field.evaluate(guard.region.normal, batch)
                speed = np.abs((normal * seen.field.velocity(batch)[axes]).sum(axis=0))
                width = np.median(grid.mesh.width[index, axes], axis=1) @ np.abs(normal)
                if np.median(width - SLOW_CROSSING * speed * grid.usual_step) > 0:
                    cutting.add(guard)
    return replace(grid, mesh=replace(grid.mesh, cutting=cutting))


def _is_swept(fields: list[Field], cells: Parcels) -> Flags:
    """Whether a guard that has cut cells may come to stand in each cell."""
    swept = np.zeros(len(cells), bool)
    for guard in fields[0].phase(cells).guards:
        if guard in fields[0].mesh.cutting:
            past = np.array([field.surface(guard.region, cells).past for field in fields])
            swept |= (past.max(axis=0) > 0) & (past.min(axis=0) < 1)
    return swept


def box_cells(grid: Discretisation, reach: Floats) -> float:
    """About how many cells the cover has, found without listing them."""
    return float(_indices(grid, reach)[1].prod(axis=1).sum())


def including(grid: Discretisation, reach: Floats, keys: Integers) -> Floats:
    """The boxes, widened to hold these cells too."""
    reach = reach.copy()
    for cells in grid.mesh.parcels(keys):
        _widen(reach, cells)
    return reach


def _widen(reach: Floats, points: Parcels) -> None:
    for side, extreme in zip(reach, (np.minimum, np.maximum), strict=True):
        for corner, x in zip(side[points.phase], points.x, strict=False):
            extreme.at(corner, points.cluster, x)


@np.errstate(invalid="ignore")
def _indices(grid: Discretisation, reach: Floats) -> tuple[Floats, Floats]:
    """Of each box's first cell, and its count of cells, of shape (phases, axes, clusters).

    They are the cells among which its corners would be shared, and some more for the tails of the
    numerical diffusion.
    """
    mesh, system, each = grid.mesh, grid.system, np.arange(len(grid.clustering))
    states, field = len(system.load.states), grid.field(grid.scenario.inputs_at(0))
    low, high = (reach - mesh.origin[:, :states]) / mesh.width[:, :states] - 0.5
    margin = RARE_SHARE * (high - low)
    # Units that slide along a jump of the flow need the cells on both of its sides.
    margin[[bool(phase.breaks.expressions) for phase in system.phases]] += 1
    margin[:, system.counters] = 0
    first, last = np.zeros((2, *mesh.width.shape))
    first[:, :states] = np.floor(low - margin + NUDGE)
    last[:, :states] = np.ceil(high + margin - NUDGE)
    visited = np.isfinite(low).all(axis=1, keepdims=True)
    aged = {jump.target for own in system.phases for jump in own.jumps if jump.changes_course}
    for index, phase in enumerate(system.phases):
        if index in aged and isinstance(grid.scheme, StepScheme):
            # Random transitions land up to half a step upstream.
            centre = mesh.origin[index] + (first + last + 1)[index] / 2 * mesh.width[index]
            flow = np.nan_to_num(stack(field.bind(phase.flow, each)(centre), len(each)))
            cells = np.round(flow * grid.usual_step / 2 / mesh.width[index])[:states]
            first[index, :states] -= np.maximum(cells, 0)
            last[index, :states] -= np.minimum(cells, 0)
        # Two cells hold the mean of a lumped axis, and it moves by way of their neighbours.
        first[index, phase.lumped], last[index, phase.lumped] = -2, 1
        if phase.locked:
            wait = field.longest_wait(phase)
            last[index, -1] = np.maximum(np.ceil(wait / mesh.width[index, -1] - NUDGE), 1) - 1
    for axis, bins in mesh.bins.items():
        first[:, axis], last[:, axis] = 0, bins - 1
    if len(mesh.bins) == states:
        visited[: len(system.load.modes)] = True
    return np.where(visited, first, 0), np.where(visited, last - first + 1, 0)


def _keys(grid: Discretisation, first: Floats, counts: Floats) -> Integers:
    if (total := counts.prod(axis=1).sum()) > MOST_CELLS:
        raise too_many_cells(f"{total:,.0f}")
    keys = []
    for phase, (corner, count) in enumerate(zip(first, counts.astype(np.int64), strict=True)):
        size = count.prod(axis=0)
        cluster = np.arange(len(size)).repeat(size)
        rest, index = np.arange(len(cluster)) - (size.cumsum() - size)[cluster], corner[:, cluster]
        for along, cells in zip(index, count, strict=True):
            rest, place = np.divmod(rest, cells[cluster])
            along += place
        keys.append(grid.mesh.keys(phase, cluster, index))
    return np.concatenate(keys)


def _is_usable(grid: Discretisation, fields: list[Field], cells: Parcels, reach: Floats) -> Flags:
    """Whether cells can hold units: the equations hold there, and no guard or wall bars it."""
    if len(grid.mesh.bins) == reach.shape[2]:
        return np.ones(len(cells), bool)
    phase, half = fields[0].phase(cells), (0.5 - NUDGE) * fields[0].width(cells)
    inside = cells.but(x=fields[0].confine(cells, cells.x))
    # No unit is deposited beyond a flat guard. A curved one may be seen only from its far side.
    is_flat = not any(guard.region.normal.reads_state for guard in phase.guards)
    defined, unbarred = np.ones(len(cells), bool), np.full(len(cells), not is_flat)
    for field in fields:
        unbarred |= ~field.is_beyond(cells)
    for function in (phase.flow, phase.outputs):
        defined &= np.isfinite(fields[0].evaluate(function, inside)).all(axis=0)
    # Inputs other than these may open a guard, so the cells that particles came to always stay.
    (low, high), states = reach[:, cells.phase][..., cells.cluster], slice(reach.shape[2])
    visited = ((cells.x + half)[states] >= low) & ((cells.x - half)[states] <= high)
    visited[[*phase.lumped, *grid.mesh.bins]] = True
    within = (np.abs(inside.x - cells.x) <= half).all(axis=0)
    return np.asarray(defined & ((unbarred & within) | visited.all(axis=0)))


def _with_unvisited(fields: list[Field], batches: list[Parcels], reach: Floats) -> Floats | None:
    """With boxes for the phases that these cells lead to, but no particle came to; None if none.

    Each is as large as all of its cluster's together, so that the way back lies within it.
    """
    unvisited, wider = np.isinf(reach[0]).any(axis=1), reach.copy()
    for cells in batches:
        phase = fields[0].phase(cells)
        for switch in (*phase.guards, *phase.jumps, *phase.commands):
            some = cells.take(np.flatnonzero(unvisited[switch.target, cells.cluster]))
            for field in fields if len(some) else ():
                surface = field.surface(switch.region, some)
                is_guard = switch in phase.guards
                met = surface.level > (-3 * surface.reach if is_guard else -surface.reach)
                if switch.rate:
                    met &= field.evaluate(switch.rate, some)[0] > 0
                x = surface.raise_level(some.x, np.maximum(-surface.level, 0) * is_guard)
                if len(leaving := some.but(x=x).take(np.flatnonzero(met))):
                    for landed in settle(field, [fire(field, switch, leaving)]):
                        _widen(
                            wider,
                            landed.take(np.flatnonzero(unvisited[landed.phase, landed.cluster])),
                        )
    opened = (unvisited & np.isfinite(wider[0]).all(axis=1))[:, None]
    whole = np.array([wider[0].min(axis=0), wider[1].max(axis=0)])[:, None]
    return np.where(opened, whole, reach) if opened.any() else None
