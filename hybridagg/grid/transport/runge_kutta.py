"""One classical Runge-Kutta substep along the flow, on compiled expressions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.grid.constants import SUBSTEP
from hybridagg.grid.mesh.parcels import Parcels
from hybridagg.grid.transport.field import Field
from hybridagg.kernel.elementwise import Elementwise
from hybridagg.kernel.lanes import Lane, Lanes
from hybridagg.kernel.point import Point
from hybridagg.load.system import Expression, symbol


@dataclass(frozen=True)
class Substep:
    start: Parcels
    hours: Floats
    slopes: tuple[Floats, Floats, Floats]
    """The first, the sum of the middle two, and the last."""
    end: Floats

    def path(self, field: Field, which: Integers) -> Callable[[Floats], Floats]:
        """The cubic interpolant: where some parcels are, after given shares of the substep."""
        some, hours = self.start.take(which), self.hours[which]
        first, middle, last = (slope.take(which, axis=1) * hours for slope in self.slopes)
        square, cube = middle - 1.5 * first - 0.5 * last, (first - middle + last) / 1.5
        margin = field.width(some) / 2 if field.system.has_walls else 0.0
        return lambda s: field.confine(some, some.x + s * (first + s * (square + s * cube)), margin)


def substep(field: Field, parcels: Parcels) -> Substep:
    """As far as each parcel's time and the flow's stiffness allow, heedless of the guards."""
    x, flow = parcels.x, field.phase(parcels).flow
    stiffness, inner = _short_of_singularities(field, parcels)
    hours = np.minimum(parcels.left, SUBSTEP / stiffness)
    kernel = _compile(flow.per_cell, flow.variables, flow.table_rows)
    results = kernel([parcels.cluster.astype(float), hours, *x], field.flow_table(parcels.phase))
    first, middle, last, end = results.reshape(4, *x.shape)
    if inner is not x or not np.isfinite(end).all():
        # The later stages may look beyond a guard, where the flow is undefined. Euler's does not.
        sound = np.isfinite(end).all(axis=0) & (inner == x).all(axis=0)
        first = field.velocity(parcels.but(x=inner))
        middle, last = np.where(sound, middle, 2 * first), np.where(sound, last, first)
        end = np.where(sound, end, x + hours * first)
    return Substep(parcels, hours, (first, middle, last), end)


def _short_of_singularities(field: Field, parcels: Parcels) -> tuple[Floats, Floats]:
    """The stiffness, and the points at which the flow is to be taken: as a rule the centres.

    Where the Jacobian is infinite on a guard, as with -√x, the substeps of a centre would shrink
    without end. A box there keeps the flow that it has a quarter of a cell short of the guard.
    """
    x, stiffness, phase = parcels.x, field.stiffness(parcels), field.phase(parcels)
    for guard in phase.guards if phase.jacobian.reads_state else ():
        surface = field.surface(guard.region, parcels)
        past = surface.level + surface.reach / 2
        if guard.region.axes and (near := np.isfinite(past) & (past > 0)).any():
            inner = surface.raise_level(x, np.where(near, -past, 0))
            there = field.stiffness(parcels.but(x=inner))
            singular = np.maximum(stiffness, there) > 2 * np.minimum(stiffness, there)
            x, stiffness = np.where(singular, inner, x), np.where(singular, there, stiffness)
    return stiffness, x


@lru_cache(256)
def _compile(
    flow: tuple[Expression, ...], axes: tuple[str, ...], rows: tuple[str, ...]
) -> Elementwise:
    def formula(xp: Lanes, arguments: list[Lane]) -> list[Lane]:
        cluster, hours, *x = arguments
        size = 2 * len(axes) + len(rows)
        table = [xp.gather("table", cluster * size + column) for column in range(size)]
        low, high = table[: len(axes)], table[len(axes) : 2 * len(axes)]
        fixed = dict(zip(map(symbol, rows), table[2 * len(axes) :], strict=True))

        def velocity(share: float, slopes: list[Lane]) -> list[Lane]:
            ahead = (own + share * hours * slope for own, slope in zip(x, slopes, strict=True))
            within = map(xp.minimum, high, map(xp.maximum, low, ahead))
            point = Point(xp, fixed, dict(zip(map(symbol, axes), within, strict=True)))
            return [point.value(expression) for expression in flow]

        first = velocity(0.0, [0.0] * len(x))
        second = velocity(0.5, first)
        third = velocity(0.5, second)
        middle, last = [a + b for a, b in zip(second, third, strict=True)], velocity(1.0, third)
        stages = zip(x, first, middle, last, strict=True)
        end = [own + hours / 6 * (a + 2 * b + c) for own, a, b, c in stages]
        return [*first, *middle, *last, *end]

    return Elementwise(formula, 2 + len(axes))
