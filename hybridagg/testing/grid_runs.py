"""A scheme's runs of an example, on the solver's own grids at a small cost."""

from collections.abc import Hashable
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.grid.assembly.assembly import Assembly, transport_rule
from hybridagg.grid.mesh.cells import distinct
from hybridagg.grid.resolution.discretisation import Discretisation
from hybridagg.grid.resolution.resolution import CLUSTERS, Resolution
from hybridagg.grid.scheme import RateScheme, Scheme
from hybridagg.grid.search.grids import Grids
from hybridagg.grid.stepper import DensityStepper, first_density
from hybridagg.grid.transport.deposit import deposit
from hybridagg.linear.model import Model
from hybridagg.scenario import timeline
from hybridagg.scenario.scenario import Scenario
from hybridagg.testing.example import Example, Table

CELLS, MOST_CELLS = 300, 20_000
"""On the first grid, if it can be so small; and on any."""


@dataclass(eq=False)
class GridRun:
    example: Example
    scheme: Scheme
    level: int = 0
    """How often the cells and the step are halved, and the clusters doubled."""

    @cached_property
    def grids(self) -> Grids:
        if "grids" not in (shared := self.example.shared):
            shared["grids"] = Grids(self.example.measured, self.scheme)
        grids: Grids = copy(shared["grids"])  # It shares its clusters and their reach.
        grids.scheme = self.scheme
        return grids

    @cached_property
    def resolution(self) -> Resolution:
        grids, row = self.grids, self.example.scenario.output_step
        axes = grids.free[:CLUSTERS]
        first = grids.first(grids.spans).finer(
            np.append(np.ones(len(axes)), [0.5, 2]) ** grids.free, row
        )
        coarser = min(CELLS / grids.size(first), 1) ** (axes / max(axes.sum(), 1))
        factors = np.append(coarser.clip(1 / 4), [1, 1]) * 2.0 ** (self.level * grids.free)
        resolution = first.finer(grids.allowed(first, factors), row)
        if grids.size(resolution) > MOST_CELLS:
            raise InputError("Even a coarse grid would take too long", "Use particles")
        return resolution

    @cached_property
    def grid(self) -> Discretisation:
        return self.grids.at(self.resolution)

    @cached_property
    def transport(self) -> Hashable:
        """Equal for schemes that have one rule of transport, and get one result from it."""
        grid, kind = self.grid, type(self.scheme)
        field = grid.field(grid.scenario.inputs_at(0))
        keys = distinct(deposit(field, grid.clustering.points).target)
        first = transport_rule(self.scheme, grid.usual_step)(field, keys)
        return getattr(kind, "rates", kind), *(own.tobytes() for own in first)

    @cached_property
    def fixed(self) -> tuple[Assembly, Floats]:
        if (key := (self.transport, self.level)) not in self.example.shared:
            assembly = self.grids.fixed(self.resolution)
            self.example.shared[key] = assembly, first_density(assembly)
        assembly, start = self.example.shared[key]
        return assembly.integrated_by(self.scheme), start

    @cached_property
    def model(self) -> Model:
        return Model(*self.fixed)

    def stepper(self) -> DensityStepper:
        """As `solve` would have it."""
        if isinstance(self.scheme, RateScheme) or self.example.scenario.solver.grid:
            return self.model.stepper()
        assembly = self.grids.growing(self.resolution)
        return DensityStepper(assembly, first_density(assembly))

    def run(self, scenario: Scenario) -> tuple[Table, list[DensityStepper]]:
        """The table, and a copy of the stepper at each row."""
        stepper, rows = self.stepper(), list[DensityStepper]()
        return timeline.run(scenario, stepper, at_row=lambda *_: rows.append(stepper.copy())), rows

    @cached_property
    def result(self) -> tuple[Table, list[DensityStepper]]:
        return self.run(self.example.scenario)
