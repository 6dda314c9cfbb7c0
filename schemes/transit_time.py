"""The rate matrix of Zhang, Lian, Chang and Kalsi (2013), for any load.

A cell empties at one over the time that its characteristic takes to cross it. The units go one cell
on along the axis that is crossed first, and are shared among the cells there by where they land.
The paper's step is G = (I + dt Γ) Ψ. Its switching matrix Ψ is the engine's S.
"""

from collections.abc import Iterator

import numpy as np

from hybridagg.arrays import Floats

from . import Field, Parcels, Transfers, crossing_share, deposit, enter
from .upwind import Upwind

_LONGEST = 0.5
"""In time constants. A characteristic that comes to rest in its cell is followed only so long."""
_ROUNDS = 3


class TransitTime(Upwind):
    """Rates from the time that units take to cross each cell, and forward Euler."""

    name = "transit-time"
    order = 1
    linear = True
    non_negative = True

    def rates(self, field: Field, cells: list[Parcels]) -> Transfers:
        return deposit(field, [flux for batch in cells for flux in _fluxes(field, batch)])


def _fluxes(field: Field, cells: Parcels) -> Iterator[Parcels]:
    velocity, width = _crossing_velocity(field, cells), field.width(cells)
    rate = np.abs(velocity / width).max(axis=0)
    hop = np.divide(velocity, rate, out=np.zeros_like(velocity), where=rate > 0)
    landed = cells.but(x=field.confine(cells, cells.x + hop, width / 2))
    for guard in field.phase(cells).guards:
        here, there = (field.surface(guard.region, batch) for batch in (cells, landed))
        share = crossing_share(here.past, there.past)
        crossing = landed.part(rate * share)
        yield from enter(field, guard, crossing.part(field.reaches(guard, crossing)), dt=0)
        rate = rate * (1 - share)
    yield landed.part(rate)


def _crossing_velocity(field: Field, cells: Parcels) -> Floats:
    """The mean along the characteristic through each centre, from face to face."""
    centre, lumped = field.velocity(cells), field.phase(cells).lumped
    (back, before), (forth, after) = (_to_face(field, cells, centre, way) for way in (-1, 1))
    mean: Floats = (back * before + forth * after) / (before + after)
    mean[lumped] = centre[lumped]
    return np.where(field.has_break(cells), centre, mean)  # A path there may turn back.


def _to_face(field: Field, cells: Parcels, centre: Floats, way: int) -> tuple[Floats, Floats]:
    """The mean velocity, and the hours, from the centre to a face, forwards or back in time."""
    flow, half = field.phase(cells).flow, field.width(cells) / 2
    mean, slowest = centre, field.stiffness(cells) / _LONGEST

    def hours_at(velocity: Floats) -> Floats:
        return np.asarray(1 / np.maximum(np.abs(velocity / half).max(axis=0), slowest))

    for _ in range(_ROUNDS):
        hours, slopes = way * hours_at(mean), [centre]
        with np.errstate(all="ignore"):  # The flow may be infinite beyond a guard.
            for share in (0.5, 0.5, 1):  # The classical Runge-Kutta stages.
                x = field.confine(cells, cells.x + share * hours * slopes[-1])
                slopes.append(field.evaluate(flow, cells.but(x=x)))
            mean = np.average(slopes, axis=0, weights=[1, 2, 2, 1])
        mean = np.where(np.isfinite(mean).all(axis=0), mean, centre)
    return mean, hours_at(mean)
