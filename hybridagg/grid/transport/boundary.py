"""The boundary conditions that couple the modes at a guard.

Equation numbers are those of the hybrid aggregate model, which docs/index.md credits.

- No units rest beyond a guard (10), and none flow back out of it (11). `deposit` keeps cells so.
- The outflow is OUT = max(0, φ f · n), the flux along the guard's normal: `crossing_share`.
- That flux is a source on the same surface in the next mode, and joins the density on the side to
  which the new flow points (12, 13): `enter`.
"""

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.constants import NO_TIME, NUDGE, POINT, TINY
from hybridagg.grid.equations.phases import Switch
from hybridagg.grid.mesh.parcels import Parcels
from hybridagg.grid.transport.field import Field
from hybridagg.grid.transport.switching import endless, fire, settle


def enter(field: Field, guard: Switch, parcels: Parcels, dt: float) -> list[Parcels]:
    """Parcels that flow through a guard, put on its surface and switched: a batch for each phase.

    `guard` is one of `field.phase(parcels).guards`. `dt` is the scheme's step in hours, or 0 for a
    scheme that is continuous in time.
    """
    surface = field.surface(guard.region, parcels)
    size = np.abs(surface.normal * parcels.x[surface.axes]).sum(axis=0)
    beyond = NUDGE * surface.reach + 512 * np.spacing(size)
    x = surface.raise_level(parcels.x, beyond - surface.level)
    across = np.zeros_like(x)  # How far each axis is across the surface, where a box is flat.
    across[surface.axes] = surface.tilt
    width = field.width(parcels) * np.maximum(1 - across, 0)
    # The parcels' sources number them meanwhile, to find each one's `across` again.
    numbered, is_box = parcels.but(x=x, source=np.arange(len(parcels))), parcels.depth < POINT
    overshoot = np.zeros_like(x)
    if is_box and (axes := field.mesh.jump_dominated.get(parcels.phase)):
        overshoot[axes] = (across * _inflow_offset(field, numbered, dt))[axes]
    across[guard.reset_axes], overshoot[guard.reset_axes] = 1, 0
    entered = []
    for batch in settle(field, [fire(field, guard, numbered, width)]):
        shift = overshoot[:, batch.source]
        if is_box:
            offset = across[:, batch.source] * _inflow_offset(field, batch, dt)
            offset[field.mesh.jump_dominated.get(batch.phase, [])] = 0
            shift += offset
            # In a cell that is wider than the deadband, that could take them past the next guard.
            for ahead in field.phase(batch).guards:
                shift *= 1 - field.evaluate(ahead.region.holds, batch.but(x=batch.x + shift))[0]
        elif not guard.reset_axes:
            _refuse_chattering(field, guard, parcels.phase, batch)
        entered.append(batch.but(x=batch.x + shift, source=parcels.source[batch.source]))
    return entered


def _inflow_offset(field: Field, parcels: Parcels, dt: float) -> Floats:
    """The offset D / v, which cancels numerical back-diffusion. It is half a cell at most.

    A numerical diffusion D carries part of a stream of speed v back behind its source, which would
    lengthen the stay. Real noise empties the cell before the next guard, and so needs less of it.

    Where jumps move the units, many never flow out again, and an offset would falsify their state.
    There, those that do flow out overshoot by as much, which keeps a tank's energy in balance.
    """
    velocity, width, phase = field.velocity(parcels), field.width(parcels), field.phase(parcels)
    courant = np.abs(velocity) * dt / width + TINY
    offset: Floats = np.sign(velocity) * width * (courant % 1) * (1 - courant % 1) / (2 * courant)
    if axes := phase.noisy_axes:
        sigma, flow = field.checked(phase.noise, parcels, "The noise"), np.abs(velocity * width)
        offset[axes] *= flow[axes] / (flow[axes] + sigma[axes] ** 2 + TINY)
    offset[phase.lumped] = 0
    return offset


def _refuse_chattering(field: Field, guard: Switch, source: int, entered: Parcels) -> None:
    """Without a deadband, the new flow takes a point straight back through the same surface."""
    for back in field.phase(entered).guards:
        if back.target == source and not back.reset_axes:
            (level,) = field.evaluate(back.region.level, entered)
            normal = field.evaluate(back.region.normal, entered)
            velocity = field.evaluate(field.phase(entered).flow, entered)[back.region.axes]
            if (-level < (normal * velocity).sum(axis=0) * NO_TIME).any():
                raise endless(field, [guard, back])
