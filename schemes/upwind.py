"""Donor-cell upwind: each cell gives units to its downstream neighbour on every axis."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from . import (
    Field,
    Operator,
    Parcels,
    Product,
    RateScheme,
    Semidiscrete,
    Transfers,
    crossing_share,
    deposit,
    enter,
    stable_steps,
)


class Upwind(RateScheme):
    """Donor-cell fluxes and forward Euler, in as many substeps as the CFL limit demands."""

    name = "upwind"

    def rates(self, field: Field, cells: list[Parcels]) -> Transfers:
        return deposit(field, [flux for batch in cells for flux in _fluxes(field, batch)])

    def integrate(self, equation: Semidiscrete, dt: float) -> Operator:
        substeps = stable_steps(equation.fastest_rate, dt)
        identity = sparse.eye_array(len(equation.cells), format="csr")
        return Product((identity + dt / substeps * equation.generator,) * substeps)


def _fluxes(field: Field, cells: Parcels) -> Iterator[Parcels]:
    velocity, width = field.velocity(cells), field.width(cells)
    for axis in np.flatnonzero(velocity.any(axis=1)):
        rate, downstream = np.abs(velocity[axis]) / width[axis], cells.x.copy()
        downstream[axis] += np.sign(velocity[axis]) * width[axis]
        neighbours = cells.but(x=field.confine(cells, downstream, width / 2))
        for guard in field.phase(cells).guards:
            here, there = (field.surface(guard.region, batch) for batch in (cells, neighbours))
            share = crossing_share(here.past, there.past)
            # Of the fluxes that head for a tilted guard, only the part along its normal crosses.
            heading = here.normal * velocity[here.axes]
            net, gross = np.maximum(heading.sum(axis=0), 0), np.maximum(heading, 0).sum(axis=0)
            along_normal = np.divide(net, gross, out=np.ones_like(net), where=gross > 0)
            crossing = cells.part(rate * share * along_normal)
            yield from enter(field, guard, crossing.part(field.reaches(guard, crossing)), dt=0)
            rate = rate * (1 - share)
        yield neighbours.part(rate)
