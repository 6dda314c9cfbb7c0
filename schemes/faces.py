"""What the second-order schemes share: the faces at which they replace the donor-cell flux.

Across such a face flows its own velocity times the density there, which the upstream cell and its
slope give. The density may jump at guards, at walls, at jumps of the flow and where switched units
enter, so the donor-cell flux stays at those. A layer of first-order cells costs only O(h²) in L1.
"""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Flags, Integers

from . import Operator, Product, Semidiscrete, deposit, enter, runge_kutta, stable_steps

_EULER_STEPS = 3
"""For each Runge-Kutta step. With more, it would amplify long waves faster than upwinding damps."""
_BESIDE = 3 - 1e-6
"""A guard cuts a cell or its neighbour if it is within this many half cells of the centre."""


@dataclass(frozen=True)
class Faces:
    """dq/dt = rest @ q + flow @ (the density at each face, in units per cell)."""

    stencil: Integers
    """Rows: the cell behind the upstream one, the upstream cell, and the downstream cell."""
    flow: Any
    rest: Any
    fastest_rate: float
    """At which a cell empties, if the density at each face is twice the cell's own."""

    def integrate(self, change: Operator, dt: float) -> Operator:
        """A step of dq/dt = change @ q, as a mean of Euler steps that each keep q non-negative."""
        substeps = ceil(stable_steps(self.fastest_rate, dt) / _EULER_STEPS)
        return Product((runge_kutta(change, self.fastest_rate, dt / substeps),) * substeps)


def smooth_faces(equation: Semidiscrete) -> Faces:
    smooth, size = _smooth_cells(equation), len(equation.cells)
    speed = np.empty(smooth.shape)
    for cells in equation.parcels():
        speed[:, cells.source] = equation.field.velocity(cells) / equation.field.width(cells)
    stencils, rates = [np.empty((3, 0), np.int64)], [np.empty((2, 0))]
    for axis in np.flatnonzero(speed.any(axis=1)).tolist():
        line = np.array([equation.neighbours(axis, -1), range(size), equation.neighbours(axis, 1)])
        line = line[:, ((line >= 0) & smooth[axis, line]).all(axis=0)]
        for way in (-1, 1):
            _, own, ahead = way * speed[axis, line[::way]]
            donor_and_face = np.maximum([own, (own + ahead) / 2], 0)
            flowing = donor_and_face.any(axis=0)
            stencils.append(line[::way][:, flowing])
            rates.append(donor_and_face[:, flowing])
    stencil, (donor, face) = np.hstack(stencils), np.hstack(rates)
    _, upstream, downstream = stencil
    if len(donor):
        # A generator that is interpolated between inputs can hold a little less than this rate.
        donor = np.minimum(donor, equation.generator.tocsr()[downstream, upstream])
    leaving, arriving = pick(upstream, size), pick(downstream, size)
    across = (arriving - leaving).T
    rest = sparse.csr_array(equation.generator - across @ sparse.diags_array(donor) @ leaving)
    fastest = (leaving.T @ (2 * face) - rest.diagonal()).max(initial=0)
    return Faces(stencil, sparse.csr_array(across @ sparse.diags_array(face)), rest, float(fastest))


def pick(cells: Integers, size: int) -> Any:
    """The matrix that takes q to q[cells]."""
    starts = np.arange(len(cells) + 1, dtype=np.int32)
    parts = np.ones(len(cells)), cells.astype(np.int32), starts
    return sparse.csr_array(parts, (len(cells), size))


def _smooth_cells(equation: Semidiscrete) -> Flags:
    """Whether nothing breaks the density in a cell, of shape (axes, cells)."""
    field = equation.field
    smooth = np.ones(equation.cells.centres.shape, bool)

    def exclude(axes: list[int], which: Integers) -> None:
        for axis in axes:
            smooth[axis, which] = False

    for cells in equation.parcels():
        phase, width, velocity = field.phase(cells), field.width(cells), field.velocity(cells)
        low, high = field.walls(cells)
        smooth[:, cells.source] &= (low <= cells.x - width) & (cells.x + width <= high)
        smooth[:, cells.source] &= ~field.has_break(cells)
        exclude(phase.lumped, cells.source)
        for guard in phase.guards:
            surface = field.surface(guard.region, cells)
            smooth[:, cells.source[surface.past > 0]] = False
            beside = surface.level > -_BESIDE * surface.reach
            exclude(surface.axes, cells.source[beside])
            heading = (surface.normal * velocity[surface.axes]).sum(axis=0) > 0
            crossing = cells.take(np.flatnonzero(beside & heading & (surface.past < 1)))
            entered = equation.cells.find(deposit(field, enter(field, guard, crossing, 0)).target)
            exclude(surface.axes + guard.reset_axes, entered[entered >= 0])
    return smooth
