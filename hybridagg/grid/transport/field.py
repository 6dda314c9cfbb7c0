"""The flows and guards of all clusters under one set of inputs, ready to evaluate on parcels."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers, Values
from hybridagg.errors import InputError
from hybridagg.grid.constants import NUDGE, ROUNDING, TINY
from hybridagg.grid.equations.functions import Dependence, Function, Region
from hybridagg.grid.equations.phases import TALLYING, Phase, Switch, System
from hybridagg.grid.mesh.mesh import Mesh
from hybridagg.grid.mesh.parcels import Parcels
from hybridagg.grid.work import Work


def stack(rows: list[Any], size: int) -> Floats:
    """Scalars and arrays as the rows of one array."""
    stacked = np.empty((len(rows), size))
    for i, row in enumerate(rows):
        stacked[i] = row
    return stacked


def share_past(level: Floats, reach: Floats) -> Floats:
    """The share of a box that is in a region, if the level varies by ±`reach` over the box."""
    with np.errstate(over="ignore"):
        share: Floats = 0.5 + level / (2 * reach)
    share[share < ROUNDING] = 0
    share[share > 1 - ROUNDING] = 1
    return share


def crossing_share(past_before: Floats, past_after: Floats) -> Floats:
    """The share of each parcel's units that cross a guard as it moves, from 0 to 1.

    The arguments are `field.surface(guard.region, parcels).past` before and after the move, of
    shape (parcels,). The part of a box that was past the guard held no units.
    """
    open_before = 1 - past_before
    swept = np.maximum(past_after - past_before, 0)
    share: Floats = np.divide(swept, open_before, out=np.ones_like(swept), where=open_before > 0)
    return share


@dataclass(frozen=True)
class Surface:
    """A region's surface as parcels see it: flat, through the sympy-derived level and normal."""

    axes: list[int]
    level: Floats
    normal: Floats
    """Along `axes` only, like `width`."""
    width: Floats
    reach: Floats
    """Half of the range of the level over the box."""

    @property
    def past(self) -> Floats:
        return share_past(self.level, self.reach)

    @property
    def tilt(self) -> Floats:
        """How much each axis adds to the range of the level. It sums to 1."""
        return (self.normal * self.width / (2 * self.reach)) ** 2

    def raise_level(self, x: Floats, rise: Floats) -> Floats:
        """The nearest points, counted in cells, at which the level is higher by `rise`."""
        moved = x.copy()
        slant = self.normal * (self.width / (2 * self.reach)) ** 2
        moved[self.axes] += slant * np.where(np.isfinite(rise), rise, 0)
        return moved


class Field:
    """What a scheme asks about parcels: their velocity, their cells' widths, and the guards."""

    DEFAULTS: ClassVar[dict[str, Values]] = {TALLYING: 1.0}

    def __init__(
        self, system: System, mesh: Mesh, values: Mapping[str, Values], work: Work | None = None
    ) -> None:
        """`values` holds the inputs and the coefficients, each a scalar or one per cluster."""
        self.system, self.mesh, self.values = system, mesh, {**self.DEFAULTS, **values}
        self.work = work or Work()
        self._tables: dict[Function, dict[str, Any]] = {}
        self._clusters = np.arange(mesh.width.shape[2])
        self._planes: dict[tuple[Region, int], Floats] = {}
        self._affine_stiffness: dict[Function, Floats] = {}
        self._signatures: dict[Dependence, Floats] = {}
        self._flow_tables: dict[int, Floats] = {}

    def phase(self, parcels: Parcels) -> Phase:
        """The parcels' phase, which has its `guards` and its `lumped` axes."""
        return self.system.phases[parcels.phase]

    def _table(self, function: Function) -> dict[str, Any]:
        if function not in self._tables:
            rows = function.kernels[0](self.values)
            self._tables[function] = dict(zip(function.table_rows, rows, strict=True))
        return self._tables[function]

    def signature(self, dependence: Dependence) -> Floats:
        """The functions' tables, with a column for each cluster.

        A cluster whose column is the same under two sets of inputs has the same matrix under both.
        """
        if dependence not in self._signatures:
            rows = [row for own in dependence.functions for row in self._table(own).values()]
            self._signatures[dependence] = np.nan_to_num(stack(rows, len(self._clusters)))
        return self._signatures[dependence]

    def flow_table(self, phase: int) -> Floats:
        """A row for each cluster: its lower walls, its upper walls, and the table of its flow."""
        if phase not in self._flow_tables:
            low, high = self._walls[phase]
            rows = [*low, *high, *self._table(self.system.phases[phase].flow).values()]
            self._flow_tables[phase] = stack(rows, len(self._clusters)).T.copy()
        return self._flow_tables[phase]

    def bind(self, function: Function, cluster: Integers) -> Callable[[Iterable[Any]], list[Any]]:
        """The function, for points of these clusters."""
        table = {name: v[cluster] if v.ndim else v for name, v in self._table(function).items()}
        kernel = function.kernels[1]

        def at(x: Iterable[Any]) -> list[Any]:
            table.update(zip(function.variables, x, strict=False))
            return kernel(table)

        return at

    def evaluate(self, function: Function, parcels: Parcels) -> Floats:
        """The function at the centres, of shape (expressions, parcels)."""
        return stack(self.bind(function, parcels.cluster)(parcels.x), len(parcels))

    def checked(self, function: Function, parcels: Parcels, what: str) -> Floats:
        """The function where the units are: within the walls, or on one. It must be finite."""
        return self._finite(function, parcels.but(x=self.pressed(function, parcels)[0]), what)

    def pressed(self, function: Function, parcels: Parcels) -> tuple[Floats, Flags]:
        """The centres, or the wall for last cells whose flow piles the units up against it."""
        x, on_wall, phase = parcels.x, np.zeros(len(parcels), bool), self.phase(parcels)
        for axis in self.system.walled_states:
            if function.variables[axis] in function.names and axis not in phase.noisy_axes:
                (low, high), x = self.walls(parcels)[:, axis], x.copy()
                first, last = self.beside_walls(parcels, axis)
                velocity = self.velocity(parcels)[axis]
                first, last = first & (velocity < 0), last & (velocity > 0)
                x[axis] = np.select([first, last], [low, high], x[axis])
                on_wall |= first | last
        return x, on_wall

    def beside_walls(self, parcels: Parcels, axis: int) -> tuple[Flags, Flags]:
        """Whether each is in the lowest cell whose centre is within the walls, and the highest."""
        origin = self.mesh.origin[parcels.phase, axis, parcels.cluster]
        width = self.mesh.width[parcels.phase, axis, parcels.cluster]
        low, high = (self.walls(parcels)[:, axis] - origin) / width - 0.5
        index = np.floor((parcels.x[axis] - origin) / width)
        return index <= np.ceil(low), index >= np.floor(high)

    def _finite(self, function: Function, parcels: Parcels, what: str) -> Floats:
        values = self.evaluate(function, parcels.but(x=self.confine(parcels, parcels.x)))
        self.require(np.isfinite(values).all(axis=0), parcels, f"{what} is not finite")
        return values

    def require(self, fine: Any, parcels: Parcels, fault: str) -> None:
        if fine.all():
            return
        load = self.system.load
        point = zip(load.states, parcels.x[:, np.argmin(fine)], strict=False)
        raise InputError(
            f"{fault} at {', '.join(f'{state.name} = {value:.6g}' for state, value in point)}",
            "Check the parameters and inputs that it reads, or give the states bounds",
            load.file,
            f"modes.{load.modes[self.phase(parcels).mode].name}",
        )

    def velocity(self, parcels: Parcels) -> Floats:
        """The flow at the centres, per hour, of shape (axes, parcels)."""
        inside = parcels.but(x=self.short_of_guards(parcels))
        return self._finite(self.phase(parcels).flow, inside, "The flow")

    def short_of_guards(self, parcels: Parcels) -> Floats:
        """The centres, but a quarter of a cell short of each guard if the flow is not smooth.

        Such a flow may stop or turn at the guard, as -√x does, and would strand a part of a box.
        """
        x, phase = parcels.x, self.phase(parcels)
        for guard in phase.guards if phase.breaks.expressions else ():
            surface = self.surface(guard.region, parcels.but(x=x))
            x = surface.raise_level(x, np.minimum(-surface.level - surface.reach / 2, 0))
        return x

    def reaches(self, guard: Switch, parcels: Parcels) -> Floats:
        """1, or 0 where the flow comes to rest right on the guard, so units only approach it."""
        surface = self.surface(guard.region, parcels)
        points = (
            surface.raise_level(parcels.x, -surface.level - gap) for gap in (0, surface.reach)
        )
        flow = self.phase(parcels).flow
        on, before = (
            (surface.normal * self.evaluate(flow, parcels.but(x=x))[surface.axes]).sum(axis=0)
            for x in points
        )
        return np.asarray(~(np.abs(on) < NUDGE * before) | self.has_break(parcels), float)

    def has_break(self, parcels: Parcels, points: Iterable[Floats] | None = None) -> Flags:
        """Whether the flow has a jump, a root or a pole between each centre and one of the points.

        By default these are the centres of the next cells along each axis.
        """
        if not (breaks := self.phase(parcels).breaks).expressions:
            return np.zeros(len(parcels), bool)
        ends = self._neighbours(parcels) if points is None else points
        sides = np.array([self.evaluate(breaks, parcels.but(x=x)) for x in (parcels.x, *ends)])
        return np.asarray((sides != sides[0]).any(axis=(0, 1)))

    def _neighbours(self, parcels: Parcels) -> Floats:
        axes = np.eye(len(parcels.x))
        return np.asarray(parcels.x + np.vstack([axes, -axes])[..., None] * self.width(parcels))

    def require_defined(self, cells: list[Parcels]) -> None:
        """Refuse if most of these cells, and their neighbours, are outside an expression's domain.

        Numerical diffusion takes at most half of the units beyond an edge that they only reach.
        """
        count, outside = sum(map(len, cells)), 0
        for batch in (batch for batch in cells if self.phase(batch).partial.expressions):
            partial, around = self.phase(batch).partial, (batch.x, *self._neighbours(batch))
            values = [self.evaluate(partial, batch.but(x=x)) for x in around]
            defined = np.isfinite(values).any(axis=0).all(axis=0)
            outside += int((~defined).sum())
            fault = "Most units are where a flow, a rate, the noise or an output is undefined, as"
            self.require(defined | (outside <= 2 / 3 * count), batch, fault)

    def width(self, parcels: Parcels) -> Floats:
        """Of the parcels' cells, of shape (axes, parcels)."""
        width: Floats = self.mesh.width[parcels.phase].take(parcels.cluster, axis=1)
        return width

    def surface(self, region: Region, parcels: Parcels) -> Surface:
        """Of a guard's `region`. Its `past` is the share of each box that lies in the region."""
        (level,), axes = self.evaluate(region.level, parcels), len(region.axes)
        if region.normal.reads_state:
            rows = self._slant(region, parcels.phase, parcels.cluster, parcels.x)
        else:
            rows = self._plane(region, parcels.phase).take(parcels.cluster, axis=1)
        return Surface(region.axes, level, rows[:axes], rows[axes:-1], rows[-1])

    def longest_wait(self, phase: Phase) -> Floats:
        """For each cluster, the longest finite dwell time that locks the phase; 0 if none does."""
        each = np.arange(len(self._clusters))
        waits = stack(self.bind(phase.waits, each)([]), len(each))
        return np.asarray(np.where(np.isfinite(waits), waits, 0).max(axis=0))

    def is_beyond(self, parcels: Parcels) -> Flags:
        """Whether each box lies wholly beyond one of its phase's guards."""
        beyond = np.zeros(len(parcels), bool)
        for guard in self.phase(parcels).guards:
            beyond |= self.surface(guard.region, parcels).past == 1
        return beyond

    def _slant(self, region: Region, phase: int, cluster: Integers, x: Iterable[Any]) -> Floats:
        """The rows of the normal, those of the width, and the reach."""
        normal = stack(self.bind(region.normal, cluster)(x), len(cluster))
        width = self.mesh.width[phase, region.axes].take(cluster, axis=1)
        reach = np.sqrt(np.square(normal * width).sum(axis=0)) / 2
        return np.vstack([normal, width, np.fmax(reach, TINY)])

    def _plane(self, region: Region, phase: int) -> Floats:
        """The slant of a flat surface, which is the same all over a cluster."""
        if (region, phase) not in self._planes:
            self._planes[region, phase] = self._slant(region, phase, self._clusters, [])
        return self._planes[region, phase]

    def stiffness(self, parcels: Parcels) -> Floats:
        """A bound on the Jacobian's eigenvalues, per hour, that no choice of units changes."""
        jacobian = self.phase(parcels).jacobian
        if jacobian.reads_state:
            return self._stiffness(jacobian, parcels.cluster, self.confine(parcels, parcels.x))
        if jacobian not in self._affine_stiffness:
            self._affine_stiffness[jacobian] = self._stiffness(jacobian, self._clusters, [])
        return self._affine_stiffness[jacobian][parcels.cluster]

    def _stiffness(self, jacobian: Function, cluster: Integers, x: Iterable[Any]) -> Floats:
        axes, slopes = len(self.system.axes), self.bind(jacobian, cluster)(x)
        size = np.abs(stack(slopes, len(cluster))).reshape(axes, axes, -1)
        size[~np.isfinite(size)] = 0
        return np.asarray(np.sqrt(size * size.swapaxes(0, 1)).sum(axis=1).max(axis=0) + TINY)

    def walls(self, parcels: Parcels) -> Floats:
        """The lower and the upper bounds, of shape (2, axes, parcels)."""
        walls: Floats = self._walls[parcels.phase].take(parcels.cluster, axis=2)
        return walls

    def confine(self, parcels: Parcels, x: Floats, margin: Values = 0.0) -> Floats:
        """The points `x`, of shape (axes, parcels), kept within `margin` of the states' bounds."""
        if not self.system.has_walls:
            return x
        low, high = self.walls(parcels)
        confined: Floats = np.minimum(np.maximum(x, low - margin), high + margin)
        return confined

    @cached_property
    def _walls(self) -> Floats:
        phases, axes, clusters = self.mesh.width.shape
        bounds = stack(self.bind(self.system.walls, self._clusters)([]), clusters)
        walls = np.tile(bounds.reshape(2, axes, clusters), (phases, 1, 1, 1))
        for own, phase in zip(walls, self.system.phases, strict=True):
            own[0, phase.lumped], own[1, phase.lumped] = -np.inf, np.inf
        return walls
