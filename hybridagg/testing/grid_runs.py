"""A scheme's runs of an example, on the solver's own grids at a small cost."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.grid.assembly.assembly import Assembly, transport_rule
from hybridagg.grid.domain import busiest_domain, find_occupancy, whole_domain
from hybridagg.grid.mesh.cells import distinct
from hybridagg.grid.resolution.choice import Resolutions
from hybridagg.grid.resolution.discretisation import Discretisation, discretise
from hybridagg.grid.scheme import RateScheme, Scheme
from hybridagg.grid.stepper import DensityStepper, first_density
from hybridagg.grid.transport.deposit import deposit
from hybridagg.linear.model import Model
from hybridagg.scenario import timeline
from hybridagg.scenario.scenario import Scenario
from hybridagg.testing.example import Example, Table

CELLS, WORK = 300, 1e6
"""As the choice of resolution estimates them, for the first grid."""
MOST_WORK, MOST_TO_REFINE = 5000 * WORK, 300 * WORK
MOST_CELLS = 4000
"""Of a model. The rest are left out, as under `max_cells`."""
STEPS = 2
"""The most in a row of the first grid."""


@dataclass(eq=False)
class GridRun:
    example: Example
    scheme: Scheme
    level: int = 0
    """How often the scatter is halved."""

    @cached_property
    def grid(self) -> Discretisation:
        shared, key = self.example.shared, ("grid", isinstance(self.scheme, RateScheme))
        if key not in shared:
            resolutions = Resolutions(self.example.measured, self.scheme)
            shared[key] = resolutions, resolutions.finest(CELLS, WORK).scatter
        if (key, self.level) not in shared:
            resolutions, scatter = shared[key]
            resolution = resolutions.at(scatter / 2**self.level)
            if resolution.work > (MOST_TO_REFINE if self.level else MOST_WORK):
                raise InputError("Even a coarse grid would take too long", "Use particles")
            resolution = replace(resolution, time_step=max(resolution.time_step, self.least_step))
            shared[key, self.level] = discretise(self.example.measured, self.scheme, resolution)
        grid: Discretisation = shared[key, self.level]
        return replace(grid, scheme=self.scheme)

    @property
    def least_step(self) -> float:
        scenario = self.example.scenario
        return 0 if scenario.solver.time_step else scenario.output_step / (STEPS << self.level)

    @cached_property
    def transport(self) -> Hashable:
        """Equal for schemes that have one rule of transport, and get one result from it."""
        grid, kind = self.grid, type(self.scheme)
        field = grid.field(grid.scenario.inputs_at(0))
        keys = distinct(deposit(field, grid.points).target)
        first = transport_rule(self.scheme, grid.usual_step)(field, keys)
        return getattr(kind, "rates", kind), *(own.tobytes() for own in first)

    @cached_property
    def fixed(self) -> tuple[Assembly, Floats]:
        grid, key = self.grid, (self.transport, self.level)
        if key not in self.example.shared:
            occupancy = find_occupancy(grid)
            if len(occupancy.keys) > MOST_CELLS and not grid.scenario.solver.grid:
                self.example.shared[key] = busiest_domain(occupancy, MOST_CELLS)
            else:
                self.example.shared[key] = whole_domain(occupancy, CELLS // 10)
        assembly, start = self.example.shared[key]
        return assembly.integrated_by(self.scheme), start

    @cached_property
    def model(self) -> Model:
        return Model(*self.fixed)

    def stepper(self) -> DensityStepper:
        """As `solve` would have it."""
        if isinstance(self.scheme, RateScheme) or self.example.scenario.solver.grid:
            return self.model.stepper()
        return DensityStepper(*first_density(self.grid))

    def run(self, scenario: Scenario) -> tuple[Table, list[DensityStepper]]:
        """The table, and a copy of the stepper at each row."""
        stepper, rows = self.stepper(), list[DensityStepper]()
        return timeline.run(scenario, stepper, at_row=lambda *_: rows.append(stepper.copy())), rows

    @cached_property
    def result(self) -> tuple[Table, list[DensityStepper]]:
        return self.run(self.example.scenario)
