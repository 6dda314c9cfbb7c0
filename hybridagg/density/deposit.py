"""Sharing parcels out among the cells that they overlap."""

from collections.abc import Iterable

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.density.field import ROUNDING, Field, share_past
from hybridagg.density.grid import TRIMMED
from hybridagg.density.parcels import Parcels, Transfers, join, merge

_NEAR = 6
"""No cell that a parcel overlaps is cut by a guard that is more than this many reaches away."""


def deposit(field: Field, batches: Iterable[Parcels]) -> Transfers:
    """The overlaps, which keep each parcel's units and its centre. None lies beyond a guard."""
    decided = (_break_ties(field, parcels) for parcels in batches)
    return join(_deposit(field, parcels) for parcels in merge(decided, any_depth=True))


def _break_ties(field: Field, parcels: Parcels) -> Parcels:
    """Units that are put right on a face of a timer's cells all go to the cell ahead.

    A timer that is set to a round number runs out right on a row, which shows the instant after.
    """
    if not (field.grid.timers and parcels.depth):
        return parcels
    x, width = parcels.x.copy(), field.width(parcels)
    for axis, way in field.grid.timers.items():
        place = (x[axis] - field.grid.origin[parcels.phase, axis, parcels.cluster]) / width[axis]
        x[axis] += way * width[axis] / 2 * (np.abs(place - place.round()) < 1000 * ROUNDING)
    return parcels.but(x=x)


def _deposit(field: Field, parcels: Parcels) -> Transfers:
    grid, width = field.grid, field.width(parcels)
    origin = grid.origin[parcels.phase].take(parcels.cluster, axis=1)
    position = (parcels.x - origin) / width - 0.5
    if field.system.has_walls:
        low, high = (field.walls(parcels) - origin) / width - 0.5
        position = np.minimum(np.maximum(position, np.ceil(low)), np.floor(high))
    index = np.floor(position + ROUNDING)
    upper = position - index
    upper[upper < ROUNDING] = 0

    # One row for each corner. An axis on which all parcels sit in a cell adds none.
    keys = grid.keys(parcels.phase, parcels.cluster, index)[None]
    shares, corners = np.ones((1, len(parcels))), np.zeros((1, len(upper)))
    for axis in np.flatnonzero(upper.any(axis=1)):
        keys = np.concatenate([keys, keys + grid.strides[axis]])
        shares = np.concatenate([shares * (1 - upper[axis]), shares * upper[axis]])
        corners = np.concatenate([corners, corners + np.eye(len(upper))[axis]])

    for guard in field.phase(parcels).guards:
        surface = field.surface(guard.region, parcels)
        near = np.flatnonzero(surface.level > -_NEAR * surface.reach)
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
            open_share = 1 - share_past(level, np.fmax(reach / 2, 1e-150))
            _trim(keys, shares, near, at_cells.past, open_share)

    shares *= parcels.weight
    filled = np.flatnonzero(shares)
    source = np.tile(parcels.source, len(keys))
    return Transfers(source[filled], keys.ravel()[filled], shares.ravel()[filled])


def _trim(keys: Integers, shares: Floats, near: Integers, past: Floats, open_share: Floats) -> None:
    """Move units from the parts of cells beyond a guard to the parts that are short of it."""
    past, open_share = past.reshape(len(keys), -1), open_share.reshape(len(keys), -1)
    before = shares[:, near]
    # The trace of weight serves a parcel all of whose overlaps lie beyond the guard.
    after = before * np.where(past < 1, open_share + 1e-30, 1e-60)
    after /= after.sum(axis=0)
    after[after < 1e-20] = 0
    shares[:, near] = after
    keys[:, near] |= (past > 0) * TRIMMED
