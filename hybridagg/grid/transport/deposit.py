"""Sharing parcels out among the cells that they overlap."""

from collections.abc import Iterable

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.constants import NUDGE, ROUNDING, TINY
from hybridagg.grid.mesh.mesh import CUT
from hybridagg.grid.mesh.parcels import Parcels, Transfers, join, merge
from hybridagg.grid.transport.field import Field, share_past


def deposit(field: Field, batches: Iterable[Parcels]) -> Transfers:
    """The parcels' weights, shared among the cells that their boxes overlap.

    That keeps each parcel's units and its centre. No share lies beyond a guard or a wall.
    """
    decided = (_aligned(field, parcels) for parcels in batches)
    return join(_deposit(field, parcels) for parcels in merge(decided, any_depth=True))


def _aligned(field: Field, parcels: Parcels) -> Parcels:
    """Parcels that have just switched, and lie on a face that they must not straddle."""
    mesh = field.mesh
    if not (parcels.depth and (mesh.timers or mesh.bins)):
        return parcels
    width, origin = field.width(parcels), mesh.origin[parcels.phase][:, parcels.cluster]
    x, place = parcels.x.copy(), (parcels.x - origin) / width
    # A timer that is set to a round number runs out right on a row, which shows the instant after.
    for axis, way in mesh.timers.items():
        x[axis] += way * width[axis] / 2 * (np.abs(place[axis] - place[axis].round()) < 10 * NUDGE)
    # Units that enter at the end of a given range are within it.
    for axis, bins in mesh.bins.items():
        inside = place[axis].clip(0.5, bins - 0.5)
        edge = np.abs(inside - place[axis]) < 0.5 + NUDGE
        x[axis, edge] = (origin[axis] + inside * width[axis])[edge]
    return parcels.but(x=x)


def _deposit(field: Field, parcels: Parcels) -> Transfers:
    mesh, width = field.mesh, field.width(parcels)
    origin = mesh.origin[parcels.phase].take(parcels.cluster, axis=1)
    position = (parcels.x - origin) / width - 0.5
    if field.system.has_walls:
        position = _within_walls(field, parcels, position, origin)
    index = np.floor(position + ROUNDING)
    upper = position - index
    upper[upper < ROUNDING] = 0

    # One row for each corner. An axis on which all parcels sit in a cell adds none.
    keys = mesh.keys(parcels.phase, parcels.cluster, index)[None]
    shares, corners = np.ones((1, len(parcels))), np.zeros((1, len(upper)))
    for axis in np.flatnonzero(upper.any(axis=1)):
        keys = np.concatenate([keys, keys + mesh.strides[axis]])
        shares = np.concatenate([shares * (1 - upper[axis]), shares * upper[axis]])
        corners = np.concatenate([corners, corners + np.eye(len(upper))[axis]])

    for guard in field.phase(parcels).guards:
        surface = field.surface(guard.region, parcels)
        # A guard that cuts a cell which the parcel overlaps is within three cells of its centre.
        near = np.flatnonzero(surface.level > -6 * surface.reach)
        if len(near):
            cells = origin[:, near] + (index[:, near] + corners[..., None] + 0.5) * width[:, near]
            overlap = np.where(corners[..., None], upper[:, near], 1 - upper[:, near])
            spread = parcels.take(np.tile(near, len(corners))).but(x=np.hstack(list(cells)))
            at_cells = field.surface(guard.region, spread)
            # The overlap lies against the cell's face that is towards the parcel.
            aside = np.hstack(list((0.5 - corners[..., None]) * (1 - overlap)))[surface.axes]
            slope = at_cells.normal * at_cells.width
            reach = np.sqrt(np.square(slope * np.hstack(list(overlap))[surface.axes]).sum(axis=0))
            level = at_cells.level + (slope * aside).sum(axis=0)
            open_share = 1 - share_past(level, np.fmax(reach / 2, TINY))
            past = at_cells.past.reshape(len(keys), -1)
            shares[:, near] = _short_of(shares[:, near], past, open_share.reshape(past.shape))
            if guard in mesh.cutting:
                keys[:, near] |= (past > 0) * CUT

    shares *= parcels.weight
    filled = np.flatnonzero(shares)
    source = np.tile(parcels.source, len(keys))
    return Transfers(source[filled], keys.ravel()[filled], shares.ravel()[filled])


def _within_walls(field: Field, parcels: Parcels, position: Floats, origin: Floats) -> Floats:
    """Positions between cells whose centres are within the walls, unless a guard bars those."""
    width = field.width(parcels)
    low, high = (field.walls(parcels) - origin) / width - 0.5
    within = np.minimum(np.maximum(position, np.ceil(low)), np.floor(high))
    if len(moved := np.flatnonzero((within != position).any(axis=0))):
        there = parcels.but(x=origin + (within + 0.5) * width).take(moved)
        for guard in field.phase(parcels).guards:
            barred = moved[field.surface(guard.region, there).past == 1]
            within[:, barred] = position.clip(np.ceil(low - 0.5), np.floor(high + 0.5))[:, barred]
    return np.asarray(within)


def _short_of(shares: Floats, past: Floats, open_share: Floats) -> Floats:
    """The shares, moved from the parts of cells beyond a guard to the parts short of it."""
    # Add epsilon to avoid 0/0 when every overlap is past the guard.
    moved = shares * np.where(past < 1, open_share + ROUNDING**4, ROUNDING**8)
    moved /= moved.sum(axis=0)
    return np.where(moved < ROUNDING**2, 0, moved)
