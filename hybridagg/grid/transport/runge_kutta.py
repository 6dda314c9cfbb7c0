"""One Runge-Kutta substep along the flow, on compiled expressions; Euler's where it is rough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.grid.constants import ROUNDING, SUBSTEP, TINY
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
    """As far as each parcel's time and the flow's smoothness allow, heedless of the guards."""
    x, flow, at_break = parcels.x, field.phase(parcels).flow, _is_at_break(field, parcels)
    hours = np.minimum(parcels.left, SUBSTEP / field.stiffness(parcels))
    kernel = _compile(flow.per_cell, flow.variables, flow.table_rows)
    table = field.flow_table(parcels.phase)
    while True:  # A substep that passes a break is shortened, until it is less than a cell.
        results = kernel([parcels.cluster.astype(float), hours, *x], table)
        first, middle, last, end = results.reshape(4, *x.shape)
        passes = ~np.isfinite(end).all(axis=0) | field.has_break(parcels, [x + hours * first, end])
        which = np.flatnonzero(passes & ~at_break)
        cells = np.abs(hours[which] * first[:, which]) / field.width(parcels.take(which))
        if not len(long := which[(cells > 1).any(axis=0)]):
            break
        hours[long] /= 2
    if len(which := np.flatnonzero(at_break | passes)):
        slope, hours[which] = _between_centres(field, parcels.take(which))
        first[:, which], middle[:, which], last[:, which] = slope, 2 * slope, slope
        end[:, which] = x[:, which] + hours[which] * slope
    return Substep(parcels, hours, (first, middle, last), end)


def _is_at_break(field: Field, parcels: Parcels) -> Flags:
    """Whether each box straddles a break of the flow, or is on a guard that may hide one."""
    if not field.phase(parcels).breaks.expressions:
        return np.zeros(len(parcels), bool)
    field.work.add_columns(2 * parcels.x.size)  # Such a flow can take many substeps.
    on_guard = (field.short_of_guards(parcels) != parcels.x).any(axis=0)
    return np.asarray(on_guard | field.has_break(parcels, (x for x, _ in _corners(field, parcels))))


def _between_centres(field: Field, parcels: Parcels) -> tuple[Floats, Floats]:
    """The flow interpolated between the centres of cells, and how long an Euler step on it may be.

    It is never steeper than the cells resolve. Units that slide along a jump of the flow come to
    rest where it vanishes, and so are shared between the two sides as Filippov's solution has it.
    """
    corners, shares = zip(*_corners(field, parcels), strict=True)
    flows = np.array([field.velocity(parcels.but(x=corner)) for corner in corners])
    slope, width = np.einsum("cap,cp->ap", flows, shares), field.width(parcels)
    fastest = (np.abs(flows).max(axis=0) / width).sum(axis=0) + TINY
    least = ROUNDING * width + np.spacing(np.abs(parcels.x))
    moves = (np.abs(slope) / fastest > 4 * least).any(axis=0)
    return slope * moves, np.minimum(parcels.left, np.where(moves, SUBSTEP / fastest, np.inf))


def _corners(field: Field, parcels: Parcels) -> Iterator[tuple[Floats, Floats]]:
    """The centres of the cells that each box overlaps, with the share of the box in each."""
    width, origin = field.width(parcels), field.mesh.origin[parcels.phase][:, parcels.cluster]
    position = (parcels.x - origin) / width - 0.5
    low, high = np.floor(position + ROUNDING), np.ceil(position - ROUNDING)
    for sides in product([False, True], repeat=len(position)):
        upper = np.array(sides)[:, None]
        shares = np.where(upper, position - low, 1 - position + low).prod(axis=0)
        yield origin + (np.where(upper, high, low) + 0.5) * width, shares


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
