"""The coupling at a guard: how much of a moving parcel crosses, and how it enters a new phase."""

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.density.field import Field
from hybridagg.density.parcels import POINT, Parcels
from hybridagg.density.phases import Switch
from hybridagg.density.switching import endless, fire, settle

NO_TIME = 1e-7
"""Hours. A stay that is shorter is none."""


def crossing_share(past_before: Floats, past_after: Floats) -> Floats:
    """The share of a parcel's units that cross. The part of its box that was past held none."""
    open_before = 1 - past_before
    swept = np.maximum(past_after - past_before, 0)
    share: Floats = np.divide(swept, open_before, out=np.ones_like(swept), where=open_before > 0)
    return share


def enter(field: Field, guard: Switch, parcels: Parcels, dt: float) -> list[Parcels]:
    """Parcels that flow through a guard, put on it and switched.

    `dt` is the scheme's step, or 0 for a scheme that is continuous in time.
    """
    surface = field.surface(guard.region, parcels)
    # A hair beyond the surface, so that the opposite guard on the same surface does not hold.
    hair = 1e-7 * surface.reach + 1e-13 * np.abs(surface.normal * parcels.x[surface.axes]).sum(0)
    x = surface.raise_level(parcels.x, hair - surface.level)
    thin = np.zeros_like(x)
    thin[surface.axes] = surface.tilt
    width = field.width(parcels) * np.maximum(1 - thin, 0)
    # The parcels' sources number them meanwhile, to find each one's `thin` again.
    numbered = parcels.but(x=x, source=np.arange(len(parcels)))
    overshoot = np.zeros_like(x)
    if parcels.depth < POINT and (jolted := field.grid.jolted.get(parcels.phase)):
        overshoot[jolted] = (thin * _lead(field, numbered, dt))[jolted]
    thin[guard.reset_axes], overshoot[guard.reset_axes] = 1, 0
    entered = []
    for batch in settle(field, [fire(field, guard, numbered, width)]):
        if parcels.depth >= POINT and not guard.reset_axes:
            _refuse_chatter(field, guard, parcels.phase, batch)
        shift = overshoot[:, batch.source]
        if parcels.depth < POINT:
            lead = thin[:, batch.source] * _lead(field, batch, dt)
            lead[field.grid.jolted.get(batch.phase, [])] = 0
            shift += lead
        entered.append(batch.but(x=batch.x + shift, source=parcels.source[batch.source]))
    return entered


def _refuse_chatter(field: Field, guard: Switch, source: int, entered: Parcels) -> None:
    """Without a deadband, the new flow takes a point straight back through the same surface."""
    for back in field.phase(entered).guards:
        if back.target == source and not back.reset_axes:
            (level,) = field.evaluate(back.region.level, entered)
            normal = field.evaluate(back.region.normal, entered)
            velocity = field.evaluate(field.phase(entered).flow, entered)[back.region.axes]
            if (-level < (normal * velocity).sum(axis=0) * NO_TIME).any():
                raise endless(field, [guard, back])


def _lead(field: Field, parcels: Parcels, dt: float) -> Floats:
    """How far ahead a stream must start, so that it holds the right number of units.

    Sharing out among cells is a diffusion D, which carries some of a stream of speed v back behind
    its source. That adds the units of a stretch D / v, which is half a cell for short steps.
    Real noise empties the cell before the far guard, which takes as many units out again.

    Where jumps move the units, many never flow out again, and a lead would falsify their state.
    There, those that do flow out overshoot by as much, which keeps a tank's energy in balance.
    """
    velocity, width = field.velocity(parcels), field.width(parcels)
    cells = np.abs(velocity) * dt / width + 1e-12
    lead: Floats = np.sign(velocity) * width * (cells % 1) * (1 - cells % 1) / (2 * cells)
    phase = field.phase(parcels)
    if axes := phase.noisy_axes:
        sigma, flow = field.checked(phase.noise, parcels, "The noise"), np.abs(velocity * width)
        lead[axes] *= flow[axes] / np.maximum(flow[axes] + sigma[axes] ** 2, 1e-300)
    lead[phase.lumped] = 0
    return lead
