"""The size of the cells, for each phase of each cluster.

Sharing units out among cells is a random walk, which scatters the times at which they switch.
Cells are made just so large that this scatter stands in for the spread of behaviour within the
cluster: finer cells would leave the cluster ringing, and coarser ones would blur the response.
The scatter, as a share of a stay in a mode, is called the blur.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridagg.arrays import Flags, Floats
from hybridagg.density.cells import MOST_CELLS, too_many_cells
from hybridagg.density.grid import Grid
from hybridagg.density.phases import System
from hybridagg.density.scales import Scales

_BLUR_OF_ONE_PASS, _BLUR_OF_CYCLES = 1.0, (1.6, 3.6)
"""For each unit of a cluster's spread. Real units drift apart in proportion to time, and a random
walk only as its root, so it needs a start on them: the root of half the cycles in the run."""
_MOST_MATCHED = 0.18
"""Cells that blur a cycle more than this would bias the mean."""
_LEAST_BLUR, _SLIGHT_BLUR, USUAL_BLUR, MOST_BLUR = 0.002, 0.015, 0.03, 0.12
_OVERDRAFT = 4
"""How many times the budget is spent before the blur may pass `MOST_BLUR`."""
_CELLS_PER_SPAN = 48
"""At the usual blur, on an axis about which the guards say nothing."""
_WIDER_THAN_OTHER_MODES = 1.5
"""At most, because a guard that jumps hands the units to another mode wherever they are."""
_WIDER_IF_DRIFTING = 3
"""After hours at rest, a cluster would begin to cycle all at once, and its real units do not. The
axes that no guard is square to can scatter that beginning and leave each switch sharp."""
_TAIL_CELLS = 10
_COST_OF_DRAWS = 12
_FINE_TIMER = 16
"""With this many cells to a step, half a cell is too little to show in a result."""
_CLOCK_CELLS, _MOST_CLOCK_CELLS = (64, 64, 16, 16), 128
"""Over a lockout, by the number of states. After a command it ends half a cell early."""


@dataclass(frozen=True)
class Budget:
    """Numbers of cells that hold units at one time, times the products with a matrix per step."""

    ample: float
    """Cells are made finer than accuracy calls for only up to this many."""
    most: float


@dataclass(frozen=True, eq=False)
class Sized:
    grid: Grid
    blur: float
    """The least of any cluster."""
    needed: float
    """The blur that the usual cluster can bear without loss of accuracy."""


@dataclass(frozen=True, eq=False)
class Sizer:
    system: System
    scales: Scales
    dt: float
    continuous: bool
    """Whether the scheme spreads units as a donor cell does, however far they go in a step."""
    scattered: bool
    """Whether chance or frequent commands switch units anywhere, and not only at the guards."""
    drifting: bool
    """Whether slow inputs, such as the weather, decide when units begin to cycle."""
    fineness: float
    duration: float
    dwell: Floats
    """Of shape (phases, clusters): the longest min_dwell that a locked phase waits for."""
    given: Mapping[int, float]
    """Sizes that the user chose, by axis."""

    def size(self, spread: Floats, budget: Budget) -> Sized:
        cycling, fineness = self.scales.cycling > 0, self.fineness
        start = np.clip(np.sqrt(self.duration / self.scales.period / 2), *_BLUR_OF_CYCLES)
        matched = np.where(cycling, start, _BLUR_OF_ONE_PASS) * spread
        if any(phase.noisy_axes for phase in self.system.phases):
            matched /= 2  # Real noise damps the ringing too.
        matched = np.minimum(matched, np.where(cycling, _MOST_MATCHED, MOST_BLUR) / fineness)
        needed = max(float(np.median(matched)), _SLIGHT_BLUR / fineness)
        # Blur adds up over cycles, so there even units that are all alike get less of it.
        enough = max(float(np.median(matched)), _SLIGHT_BLUR / fineness / (1 + cycling.any()))
        # A size that the user chose is not paid for by coarser cells on the other axes.
        stop = max(needed, USUAL_BLUR / fineness) if self.given and not self.continuous else np.inf
        for blur in _LEAST_BLUR / fineness * 1.1 ** np.arange(80):
            width = self._widths(np.maximum(matched, blur))
            cells = self._count(width)
            allowed = budget.most if 1.1 * blur >= enough else budget.ample
            if blur > MOST_BLUR / fineness and not (
                self.continuous or self.scattered or self.drifting
            ):
                allowed *= _OVERDRAFT
            if cells * self._substeps(width) <= allowed or blur >= stop:
                break
        if cells > MOST_CELLS:
            raise too_many_cells(f"about {cells:.2g}")
        timers = self._fine_timers(width)
        jolted = np.nansum(self.scales.jolting - self.scales.speed / 2, axis=2) > 0
        by_phase = {phase: np.flatnonzero(axes).tolist() for phase, axes in enumerate(jolted)}
        return Sized(Grid(width, self._origins(width, timers), timers, by_phase), blur, needed)

    def _widths(self, blur: Floats) -> Floats:
        scales, dt = self.scales, self.dt
        travel = _fill(scales.speed) * dt
        variance = np.square(blur * _fill(scales.tolerance, within=4)) * dt
        # A step adds the variance h² / 6, or h times the distance if that is less than a cell.
        with np.errstate(divide="ignore", invalid="ignore"):
            creeping = np.where(travel > 0, variance / travel, np.nan)
        width = creeping if self.continuous else np.fmax(np.sqrt(6 * variance), creeping)
        finest = np.fmin.reduce(width, axis=0)
        own = self._is_own & ~np.isnan(width) & ~self._is_timer.all(axis=0)
        width = np.where(own, np.fmin(width, _WIDER_THAN_OTHER_MODES * finest), finest)
        if self.drifting:
            width = np.where(self._is_own.any(axis=0), width, _WIDER_IF_DRIFTING * width)
        span = self._span[:, None]
        plain = span / _CELLS_PER_SPAN * blur / USUAL_BLUR
        width = np.where(np.isnan(width), plain, np.clip(width, plain / 50, plain * 5))
        # Real noise dwarfs the diffusion of smaller cells, and they would make it stiff.
        width = np.fmax(width, np.minimum(_fill(scales.noise) * np.sqrt(dt) / 3, plain * 5))
        width = np.fmin(width, _fill(scales.thickness) / 4)
        fastest = np.nan_to_num(np.fmax.reduce(travel, axis=0))
        if self.continuous:
            width = np.fmax(width, travel / 24)
        else:
            # Where a timer stands still it keeps the cells that it has where it runs.
            shift = np.where(self._is_timer.all(axis=0) & ~(travel > 0), fastest, travel)
            # Only a grid that would not fit otherwise lets a timer diffuse.
            whole = self._is_timer & (shift > 0) & ((width < 12 * shift) | (blur <= _MOST_MATCHED))
            width = np.where(whole, _whole_shift(width, shift), width)
        for axis, size in self.given.items():
            width[:, axis] = size
        width[:, self.system.counters] = 1
        reach = span + fastest / dt * self.duration
        for cell, phase, dwell in zip(width, self.system.phases, self.dwell, strict=True):
            cell[phase.lumped] = 100 * reach[phase.lumped]
            cell[len(self.system.load.states) :] = self._clock_width(dwell) if phase.locked else 1
        return width

    @cached_property
    def _span(self) -> Floats:
        size = np.abs(np.nan_to_num(self.scales.middle)).max(axis=1)
        return np.where(self.scales.span > 1e-6 * size, self.scales.span, (size + (size == 0)) / 10)

    @cached_property
    def _is_own(self) -> Flags:
        """A guard that is square to an axis wipes out errors along it, so they stay in the mode."""
        own = np.zeros((*self.scales.speed.shape[:2], 1), bool)
        for flags, phase in zip(own, self.system.phases, strict=True):
            for guard in phase.guards:
                flags[guard.region.axes] |= len(guard.region.axes) == 1
        return own

    @cached_property
    def _is_timer(self) -> Flags:
        """Whether the flow is a constant of the cluster."""
        changing = {axis.name for axis in self.system.axes}
        changing |= {item.name for item in self.system.load.inputs}
        flows = [phase.flow.expressions for phase in self.system.phases]
        names = [[{s.name for s in e.free_symbols} for e in flow] for flow in flows]
        return np.array([[[changing.isdisjoint(own)] for own in flow] for flow in names])

    def _fine_timers(self, width: Floats) -> dict[int, float]:
        timers = {}
        for axis in range(0 if self.continuous else len(self.system.load.states)):
            drift = self.scales.drift[:, axis]
            moving = np.nan_to_num(drift) != 0
            cells = (drift * self.dt / width[:, axis])[moving]
            ways = np.unique(np.sign(cells))
            if self._is_timer[:, axis].all() and len(ways) == 1 and min(abs(cells)) >= _FINE_TIMER:
                timers[axis] = float(ways[0])
        return {axis: way for axis, way in timers.items() if axis not in self.given}

    def _clock_width(self, dwell: Floats) -> Floats:
        """A whole fraction of a step, or else a whole number of steps."""
        steps, cells = dwell / self.dt, _CLOCK_CELLS[len(self.system.load.states)]
        cells = _CLOCK_CELLS[-1] if self.continuous or self.given else cells
        parts = np.clip(np.floor(cells / np.maximum(steps, 1)), 1, 4)
        width = self.dt / np.maximum(np.round(parts * self.fineness**2), 1)
        return np.asarray(width * np.maximum(np.ceil(steps / _MOST_CLOCK_CELLS), 1))

    def _count(self, width: Floats) -> float:
        """About how many cells hold units at one time."""
        extent, states = _fill(self.scales.extent), len(self.system.load.states)
        if self.continuous:  # Such a scheme steps all cells that units could ever reach.
            extent = np.maximum(extent, self.scales.span[:, None])
        moves = (np.nan_to_num(_fill(self.scales.speed)) > 0) & ~self._is_timer
        along = extent / width + np.where(moves, self._tails(width), 1)
        if not self.scattered:  # Then the clock and the states move together.
            along[:, states:] = np.sqrt(along[:, states:])
        return float(np.nansum(along.prod(axis=1)))

    def _tails(self, width: Floats) -> Floats:
        """The cells that the random walk fills beside the units' own range, in two cycles."""
        steps = 2 * self.scales.period / self.dt * (self.scales.cycling > 0) * (not self.continuous)
        variance = steps * np.minimum(_fill(self.scales.speed) * self.dt / width, 1 / 6)
        return np.asarray(np.fmax(5 * np.sqrt(variance), _TAIL_CELLS))

    def _substeps(self, width: Floats) -> float:
        """About how many products with a plain matrix a step costs."""
        crossed = np.nansum(_fill(self.scales.speed) * self.dt / width, axis=1).max()
        hops = np.nansum(np.square(_fill(self.scales.noise) / width) * self.dt, axis=1).max()
        entries = _COST_OF_DRAWS if self.continuous and self.system.has_draws else 1
        return entries * max(float(crossed * self.continuous + hops / 2), 1)

    def _origins(self, width: Floats, timers: Mapping[int, float]) -> Floats:
        """Faces lie on the guards where they can, and phases share faces where they have none."""
        middle, guard = _fill(self.scales.middle[None])[0], self.scales.guard
        finest = np.where(np.isnan(guard), np.inf, width).argmin(axis=0)[None]
        face = np.where(np.isnan(guard), np.take_along_axis(guard, finest, axis=0), guard)
        face = np.where(np.isnan(face), middle - width / 2, face)
        face[:, list(timers)] = 0  # So units go from mode to mode without being shared out.
        face[:, self.system.counters] = 0.5
        origin: Floats = face + np.round((middle - face) / width) * width
        for own, phase in zip(origin, self.system.phases, strict=True):
            own[phase.lumped] = middle[phase.lumped]
            own[len(self.system.load.states) :] = 0 if phase.locked else -0.5
        return origin


def _fill(values: Floats, within: float = np.inf) -> Floats:
    """Clusters that were not seen take the median, and none is further from it than `within`."""
    ordered, seen = np.sort(values, axis=-1), np.isfinite(values).sum(axis=-1, keepdims=True)
    median = np.take_along_axis(ordered, np.maximum(seen - 1, 0) // 2, axis=-1)
    filled = np.where(np.isnan(values), median, values)
    return filled if within == np.inf else np.clip(filled, median / within, median * within)


def _whole_shift(width: Floats, travel: Floats) -> Floats:
    """A timer that moves by whole cells does not diffuse at all, which is worth smaller cells.

    Its units are shared out once in a stay and not at each step, so small cells may be wider.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(travel / np.ceil(travel / width / 2.5).clip(1))
