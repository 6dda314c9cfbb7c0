"""Guards whose regions are thinner than a cell, so that a flux could pass from side to side."""

import numpy as np

from hybridagg.arrays import Integers
from hybridagg.grid.mesh.parcels import Parcels, Transfers, join
from hybridagg.grid.transport.boundary import enter
from hybridagg.grid.transport.characteristics import ridges
from hybridagg.grid.transport.deposit import deposit
from hybridagg.grid.transport.field import Field


@np.errstate(all="ignore")  # Levels may be infinite.
def intercept(field: Field, keys: Integers, transfers: Transfers) -> Transfers:
    """The transfers out of these cells, with those that end just across a region switched."""
    mesh, (source, target, weight), caught = field.mesh, transfers, []
    for index, phase in enumerate(field.system.phases):
        for guard in (guard for guard in phase.guards if guard.region.normal.reads_state):
            patch = mesh.patch(target)
            within = (patch == mesh.patch(keys)[source]) & (patch // mesh.clusters == index)
            own = np.flatnonzero(within)
            end, weight = mesh.centres(target[own]), weight.copy()
            move = end - mesh.centres(keys[source[own]])
            move /= np.abs(move / mesh.widths(target[own])).max(axis=0).clip(1)  # Its last cell.
            cluster = patch[own] % mesh.clusters
            before = Parcels(index, source[own], cluster, end - move, weight[own], 0 * weight[own])
            near, far = (field.surface(guard.region, p) for p in (before, before.but(x=end)))
            rise, fall = ((side.normal * move[side.axes]).sum(axis=0) for side in (near, far))
            summits = before.x + ridges(near.level, rise, far.level, fall)[:, None] * move
            levels = [field.evaluate(guard.region.level, before.but(x=x))[0] for x in summits]
            inside = np.fmax(*levels) >= 0
            if len(through := np.flatnonzero((rise > 0) & (fall < 0) & inside)):
                caught += enter(field, guard, before.take(through), 0)
                weight[own[through]] = 0
    if not caught:
        return transfers
    return join([Transfers(source, target, weight), deposit(field, caught)])
