"""The size of the cells, for each phase of each cluster.

Sharing units out among cells is a random walk, which scatters the times at which they switch.
Cells are made just so large that this scatter stands in for the spread of behaviour within the
cluster: finer cells would leave the cluster ringing, and coarser ones would blur the response.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Flags, Floats
from hybridagg.density.cells import MOST_CELLS, too_many_cells
from hybridagg.density.grid import Grid
from hybridagg.density.phases import System
from hybridagg.density.scales import Scales

BLUR_PER_SPREAD = 4.5
"""The scatter of switching times, as a share of a stay, for each unit of a cluster's spread."""
_LEAST_BLUR, _USUAL_BLUR, _MOST_BLUR = 0.002, 0.03, 0.12
_CELLS_PER_SPAN = 48
"""At the usual blur, on an axis about which the guards say nothing."""
_OWN = 1.5
"""How much wider than those of other modes a mode's cells may be. A guard may jump over them."""
_TAIL_CELLS = 10
_CLOCK_CELLS, _MOST_CLOCK_CELLS = 16, 128


@dataclass(frozen=True)
class Budget:
    """Numbers of cells that hold units at one time."""

    ample: float
    """Cells are made finer than the clusters' spread calls for only up to this many."""
    most: float


@dataclass(frozen=True, eq=False)
class Sizer:
    system: System
    scales: Scales
    dt: float
    continuous: bool
    """Whether the scheme spreads units as a donor cell does, however far they go in a step."""
    duration: float
    dwell: Floats
    """Per cluster, its longest min_dwell."""
    given: Mapping[int, float]
    """Sizes that the user chose, by axis."""

    def grid(self, spread: Floats, budget: Budget, fineness: float) -> Grid:
        matched = np.minimum(BLUR_PER_SPREAD * spread, _MOST_BLUR / fineness)
        # Ever coarser grids: first those that only clusters with little spread would notice.
        for blur in _LEAST_BLUR / fineness * 1.1 ** np.arange(80):
            width = self._widths(np.maximum(matched, blur))
            cells = self._count(width)
            usual = blur >= min(float(np.median(matched)) or np.inf, _USUAL_BLUR / fineness)
            if cells * self._substeps(width) <= (budget.most if usual else budget.ample):
                break
        if cells > MOST_CELLS:
            raise too_many_cells(f"about {cells:.2g}")
        return Grid(width, self._origins(width))

    def _widths(self, blur: Floats) -> Floats:
        scales, dt = self.scales, self.dt
        travel = _fill(scales.speed) * dt
        variance = np.square(blur * _fill(scales.tolerance, within=4)) * dt
        # A step adds the variance h² / 6, or h times the distance if that is less than a cell.
        with np.errstate(divide="ignore", invalid="ignore"):
            creeping = np.where(travel > 0, variance / travel, np.nan)
        width = creeping if self.continuous else np.fmax(np.sqrt(6 * variance), creeping)
        finest = np.fmin.reduce(width, axis=0)
        width = np.where(self._is_own & ~np.isnan(width), np.fmin(width, _OWN * finest), finest)
        span = self._span[:, None]
        plain = span / _CELLS_PER_SPAN * blur / _USUAL_BLUR
        width = np.where(np.isnan(width), plain, np.clip(width, plain / 50, plain * 5))
        # Real noise dwarfs the diffusion of smaller cells, and they would make it stiff.
        width = np.fmax(width, np.fmin(_fill(scales.noise) * np.sqrt(dt) / 3, plain * 5))
        if self.continuous:
            width = np.fmax(width, travel / 24)
        else:
            width = np.where(self._is_timer & (travel > 0), _whole_shift(width, travel), width)
        for axis, size in self.given.items():
            width[:, axis] = size
        for own, phase in zip(width, self.system.phases, strict=True):
            reach = span + np.nan_to_num(np.fmax.reduce(travel, axis=0)) / dt * self.duration
            own[phase.lumped] = 100 * reach[phase.lumped]
            own[len(self.system.load.states) :] = self._clock_width if phase.locked else 1
        return width

    @property
    def _span(self) -> Floats:
        size = np.abs(np.nan_to_num(self.scales.middle)).max(axis=1)
        return np.where(self.scales.span > 1e-6 * size, self.scales.span, (size + (size == 0)) / 10)

    @property
    def _is_own(self) -> Flags:
        """A guard that is square to an axis wipes out errors along it, so they stay in the mode."""
        own = np.zeros((*self.scales.speed.shape[:2], 1), bool)
        for flags, phase in zip(own, self.system.phases, strict=True):
            for guard in phase.guards:
                flags[guard.region.axes] |= len(guard.region.axes) == 1
        return own

    @property
    def _is_timer(self) -> Flags:
        """Whether the flow is a constant of the cluster."""
        changing = {axis.name for axis in self.system.axes}
        changing |= {item.name for item in self.system.load.inputs}
        flows = [phase.flow.expressions for phase in self.system.phases]
        names = [[{s.name for s in e.free_symbols} for e in flow] for flow in flows]
        return np.array([[[changing.isdisjoint(own)] for own in flow] for flow in names])

    @property
    def _clock_width(self) -> Floats:
        steps = self.dwell / self.dt
        width = self.dt / np.maximum(np.floor(_CLOCK_CELLS / np.maximum(steps, 4)), 1)
        return np.maximum(width, self.dwell / _MOST_CLOCK_CELLS)

    def _count(self, width: Floats) -> float:
        """About how many cells hold units at one time."""
        extent, states = _fill(self.scales.extent), len(self.system.load.states)
        if self.continuous:  # Such a scheme steps all cells that units could ever reach.
            extent = np.where(np.isnan(extent), np.nan, np.fmax(extent, self.scales.span[:, None]))
        moves = (np.nan_to_num(_fill(self.scales.speed)) > 0) & ~self._is_timer
        along = extent / width + np.where(moves, _TAIL_CELLS, 1)
        along[:, states:] = np.sqrt(along[:, states:])  # The clock and the states move together.
        return float(np.nansum(along.prod(axis=1)))

    def _substeps(self, width: Floats) -> float:
        """About how many products with a matrix a step takes."""
        crossed = np.nansum(_fill(self.scales.speed) * self.dt / width, axis=1)
        return max(float(crossed.max()), 1) if self.continuous else 1

    def _origins(self, width: Floats) -> Floats:
        """Faces lie on the guards where they can, and phases share faces where they have none."""
        middle, guard = _fill(self.scales.middle[None])[0], self.scales.guard
        finest = np.where(np.isnan(guard), np.inf, width).argmin(axis=0)[None]
        face = np.where(np.isnan(guard), np.take_along_axis(guard, finest, axis=0), guard)
        face = np.where(np.isnan(face), middle - width / 2, face)
        origin: Floats = face + np.round((middle - face) / width) * width
        for own, phase in zip(origin, self.system.phases, strict=True):
            own[phase.lumped] = middle[phase.lumped]
            own[len(self.system.load.states) :] = 0 if phase.locked else -0.5
        return origin


def _fill(values: Floats, within: float = np.inf) -> Floats:
    """Clusters that were not seen take the median, from which none differs by more than `within`."""
    ordered, seen = np.sort(values, axis=-1), np.isfinite(values).sum(axis=-1, keepdims=True)
    median = np.take_along_axis(ordered, np.maximum(seen - 1, 0) // 2, axis=-1)
    filled = np.where(np.isnan(values), median, values)
    return filled if within == np.inf else np.clip(filled, median / within, median * within)


def _whole_shift(width: Floats, travel: Floats) -> Floats:
    """A timer that moves by whole cells does not diffuse at all, which is worth smaller cells."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(width < 12 * travel, travel / np.ceil(travel / width - 0.3).clip(1), width)
