"""The grids of one scenario and scheme, at any resolution."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.errors import InputError
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.clustering.clustering import Clustering
from hybridagg.grid.clustering.input_samples import Bounds
from hybridagg.grid.clustering.measurements import Measurements
from hybridagg.grid.constants import (
    FEW_POINTS,
    FIRST_CLUSTERS,
    MOST_CLUSTERS,
    MOST_GROWTH,
    PILOT_PARTICLES,
    RARE_SHARE,
    SMALL_GRID,
)
from hybridagg.grid.mesh.cells import Cells
from hybridagg.grid.resolution.discretisation import Discretisation, discretise
from hybridagg.grid.resolution.meshing import spans
from hybridagg.grid.resolution.resolution import CLOCK, CLUSTERS, STEP, Resolution, equal_steps
from hybridagg.grid.scheme import Scheme
from hybridagg.grid.search.cover import box_cells, cover, including, with_cut_cells
from hybridagg.grid.search.reach import Reach, find_reach


class Grids:
    def __init__(
        self, measured: Measurements, scheme: Scheme, ranges: Bounds | None = None
    ) -> None:
        """The inputs may move in their `ranges`: by default those that were measured."""
        self.measured, self.scheme, self.options = measured, scheme, measured.scenario.solver
        self.ranges = measured.inputs.ranges if ranges is None else ranges
        self._clusterings: dict[int, Clustering] = {}
        self._reaches: dict[int, Reach] = {}
        if (self.options.clusters or 0) > MOST_CLUSTERS:
            cause = (
                f"{self.options.clusters:,} clusters are more than the limit of {MOST_CLUSTERS:,}"
            )
            fix = "Ask for fewer, or use the scheme 'particles'"
            raise InputError(cause, fix, place="solver.clusters")

    def _clustering(self, count: int) -> Clustering:
        if count not in self._clusterings:
            self._clusterings[count] = Clustering(self.measured, count)
        return self._clusterings[count]

    def reach(self, clusters: int) -> Reach:
        if clusters not in self._reaches:
            self._reaches[clusters] = find_reach(self._clustering(clusters), self.ranges)
        return self._reaches[clusters]

    def at(self, resolution: Resolution) -> Discretisation:
        return discretise(self._clustering(resolution.clusters), self.scheme, resolution)

    def key(self, resolution: Resolution) -> Hashable:
        """The same for equal grids. A timer's cells fit its travel, whatever is asked for."""
        return self.at(resolution).mesh.width.tobytes(), resolution.time_step

    def finer(self, resolution: Resolution, factors: Floats) -> Resolution:
        return resolution.finer(factors, self.measured.scenario.output_step)

    def growing(self, resolution: Resolution) -> Assembly:
        """On a set of cells that follows the units."""
        return Assembly(grid := self.at(resolution), Cells(grid.mesh))

    def fixed(
        self, resolution: Resolution, *, cut: bool = True, holding: Integers | None = None
    ) -> Assembly:
        """On the cells that cover all that units can reach, and those that it is `holding`.

        Only matrices need `cut` cells, as a stepper knows where each guard was before it moved.
        """
        grid = with_cut_cells(self.at(resolution)) if cut else self.at(resolution)
        reach = self.reach(resolution.clusters).whole
        keys = cover(grid, reach if holding is None else including(grid, reach, holding))
        return Assembly(grid, Cells(grid.mesh, keys, fixed=True))

    def size(self, resolution: Resolution) -> float:
        """About how many cells that cover has."""
        return box_cells(self.at(resolution), self.reach(resolution.clusters).whole)

    def small(self, resolution: Resolution, *, whole: bool) -> Assembly | None:
        """On a cover of the usual or the `whole` reach, with no cut cells, if that is small."""

        def boxes(clusters: int) -> Floats:
            return self.reach(clusters).whole if whole else self.reach(clusters).usual

        first = replace(resolution, clusters=self._first_clusters)
        each = box_cells(self.at(first), boxes(first.clusters)) / first.clusters
        if each * resolution.clusters > SMALL_GRID:
            return None
        keys = cover(grid := self.at(resolution), boxes(resolution.clusters))
        return Assembly(grid, Cells(grid.mesh, keys, fixed=True))

    def allowed(self, resolution: Resolution, factors: Floats) -> Floats:
        """The factors, of shape (..., directions), within what clusters and steps there can be."""
        least, most = np.zeros(len(self.free)), np.full(len(self.free), np.inf)
        least[CLUSTERS], most[CLUSTERS] = np.array([1, self.most_clusters]) / resolution.clusters
        least[STEP] = 1 / equal_steps(self.measured.scenario.output_step, resolution.time_step)[0]
        return np.asarray(factors.clip(least, np.maximum(most, 1)))

    def within(self, resolution: Resolution, cells: int, *, fill: bool) -> Resolution:
        """With its open axes scaled so that it keeps to so many cells; or so as to `fill` them."""
        axes = np.append(self.free[:CLUSTERS], [0, 0])
        counts: dict[Resolution, float] = {}
        while resolution not in counts and len(counts) < FEW_POINTS:
            count = self.size(resolution)
            counts[resolution] = count = (
                len(self.fixed(resolution).cells) if count < 4 * cells else count
            )
            is_full = count >= (1 - 3 * RARE_SHARE) * cells or len(counts) > FEW_POINTS / 4
            if count <= cells and (is_full or not fill):
                break
            factors = ((1 - RARE_SHARE) * cells / count) ** (axes / max(axes.sum(), 1))
            # Once there are few cells across a state, only fewer clusters make room.
            is_coarse = not (axes[:CLOCK] * self.spans > 3 * np.array(resolution.widths[:-1])).any()
            if count > cells and is_coarse and self.free[CLUSTERS] and resolution.clusters > 1:
                factors = np.ones(len(axes))
                factors[CLUSTERS] = (resolution.clusters // 2) / resolution.clusters
            resolution = self.finer(resolution, factors)
        if min(counts.values()) > cells:
            raise self._too_many(min(counts.values()), cells)
        return max(counts, key=lambda own: counts[own] * (counts[own] <= cells))

    def _too_many(self, count: float, most: int) -> InputError:
        place = "solver.max_cells"
        if self.options.grid:
            cause = f"The bins of [solver.grid] make {count:,.0f} cells, more than {most:,}"
            return InputError(cause, "Give fewer bins or clusters", place=place)
        chosen = " and ".join(key for key in self.options.grid_keys if key != "max_cells")
        cause = f"The coarsest grid has {count:,.0f} cells, which is more than {most:,}"
        return InputError(
            cause, "Allow more" + f", or leave out {chosen}" * bool(chosen), place=place
        )

    @cached_property
    def most_clusters(self) -> int:
        return min(
            1 + max(int(own.kinds.max()) for own in self.measured.behaviours), PILOT_PARTICLES
        )

    @cached_property
    def free(self) -> Flags:
        """For each direction of a `Resolution`, whether the search may choose it."""
        system, options = self.measured.system, self.options
        free = np.ones(len(system.load.states) + 3, bool)
        for axis, state in enumerate(system.load.states):
            is_lumped = all(axis in phase.lumped for phase in system.phases)
            is_given = state.name in options.cell_size or state.name in options.grid
            free[axis] = not (is_lumped or is_given or axis in system.counters)
        free[CLOCK] = system.has_clock
        free[CLUSTERS] = not options.clusters and self.most_clusters > 1
        free[STEP] = not options.time_step
        return free

    @property
    def _first_clusters(self) -> int:
        return self.options.clusters or min(FIRST_CLUSTERS, self.most_clusters)

    @cached_property
    def spans(self) -> Floats:
        """How far each state can range."""
        low, high = self.reach(self._first_clusters).usual
        # A state that has come to rest is judged by the typical value from which it set out.
        typical = np.hstack([own.place(own.units)[1] for own in self.measured.cohorts])
        ends = np.array([low.min(axis=(0, 2)), high.max(axis=(0, 2))])
        return spans(ends, np.abs(typical).max(axis=1))

    @cached_property
    def spans_in_run(self) -> Floats:
        """The same, but only within the scenario for a state that goes far further after it."""
        typical = self.spans * (np.ptp(self.measured.ends, axis=0) == 0)
        within = spans(self.measured.ends, typical)
        return np.where(self.spans > MOST_GROWTH * within, within, self.spans)

    def first(self, spans: Floats) -> Resolution:
        """A coarse one, with equally many cells across each open span, and a step for each row."""
        measured, options = self.measured, self.options
        clusters, widths = self._first_clusters, np.ones(len(self.free) - 2)
        if (axes := self.free[:CLUSTERS]).any():
            widths[:-1] = spans
            visited = np.isfinite(self.reach(clusters).usual[0]).all(axis=1)
            per_patch = SMALL_GRID / 4 / np.count_nonzero(visited)
            widths /= np.clip(per_patch ** (1 / np.count_nonzero(axes)), 4, 2 * FEW_POINTS)
        for axis, state in enumerate(measured.system.load.states):
            widths[axis] = options.cell_size.get(state.name, widths[axis])
        step = options.time_step or measured.scenario.output_step
        return Resolution(tuple(widths.tolist()), clusters, step)
