"""From a scenario to its grid, as a stepper or on one fixed set of cells."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.constants import FITTING_ROUNDS, USUAL_POWER, WELL_FILLED
from hybridagg.grid.domain import Occupancy, busiest_domain, find_occupancy, whole_domain
from hybridagg.grid.resolution.choice import Resolution, Resolutions
from hybridagg.grid.resolution.discretisation import Discretisation, discretise
from hybridagg.grid.resolution.input_samples import Bounds
from hybridagg.grid.resolution.measurements import measure
from hybridagg.grid.scheme import RateScheme, Scheme
from hybridagg.grid.stepper import DensityStepper, first_density
from hybridagg.kernel.threads import one_thread
from hybridagg.scenario.scenario import Scenario


@contextmanager
def errors_in(scenario: Scenario) -> Iterator[None]:
    """An error inside that names no file is the scenario's."""
    try:
        yield
    except InputError as error:
        raise error.at(scenario.file) from None


class Grids:
    """The grids of a scenario, from one pilot run. A `refinement` of 2 halves the scatter."""

    def __init__(self, scenario: Scenario, scheme: Scheme, bounds: Bounds | None = None) -> None:
        self.scenario, self.scheme = scenario, scheme
        with errors_in(scenario), one_thread():
            self.resolutions = Resolutions(measure(scenario, bounds or {}), scheme)

    @cached_property
    def _default(self) -> Resolution:
        return self.resolutions.default()

    def resolution(self, refinement: float = 1.0) -> Resolution:
        return self.resolutions.at(self._default.scatter, refinement)

    def discretise(self, refinement: float = 1.0) -> Discretisation:
        with errors_in(self.scenario), one_thread():
            return discretise(self.resolutions.measured, self.scheme, self.resolution(refinement))

    def stepper(self, refinement: float = 1.0) -> DensityStepper:
        """At time 0. Where it can be, its set of cells follows the units, which is faster."""
        options = self.scenario.solver
        if isinstance(self.scheme, RateScheme) or options.max_cells or options.grid:
            return DensityStepper(*self.fixed(refinement))
        with errors_in(self.scenario):
            return DensityStepper(*first_density(self.discretise(refinement)))

    def fixed(self, refinement: float = 1.0) -> tuple[Assembly, Floats]:
        """An assembly on one fixed set of cells, and q at time 0."""
        most = self.scenario.solver.max_cells
        with errors_in(self.scenario):
            if most and not self.scenario.solver.grid:
                return busiest_domain(self._finest_within(most), most)
            assembly, start = whole_domain(find_occupancy(self.discretise(refinement)))
            if most and len(start) > most:
                cause = f"The bins of [solver.grid] make {len(start):,} cells, more than {most:,}"
                raise InputError(cause, "Give fewer bins or clusters", place="solver.max_cells")
            return assembly, start

    def _finest_within(self, most: int) -> Occupancy:
        """A search over the scatter, in which each round counts the cells that a run fills."""
        resolutions, best = self.resolutions, None
        scatter, least = resolutions.finest(most).scatter, resolutions.finest(math.inf).scatter
        tried: dict[float, int] = {}
        while scatter not in tried and (len(tried) < FITTING_ROUNDS or best is None):
            grid = discretise(resolutions.measured, self.scheme, resolutions.at(scatter))
            tried[scatter] = count = (occupancy := find_occupancy(grid)).busiest[1]
            if count <= most and (best is None or scatter < best.grid.resolution.scatter):
                best = occupancy
            if WELL_FILLED * most <= count <= most:
                break
            scatter = min(max(_next_scatter(tried, (1 + WELL_FILLED) / 2 * most), least), 1)
        if best is None:
            chosen = [key for key in self.scenario.solver.grid_keys if key != "max_cells"]
            raise InputError(
                f"The coarsest grid has {min(tried.values()):,} cells, which is more than {most:,}",
                "Allow more" + f", or leave out {' and '.join(chosen)}" * bool(chosen),
                place="solver.max_cells",
            )
        return best


def _next_scatter(counts: dict[float, int], aim: float) -> float:
    """By a power law through the nearest counts on either side of the aim."""
    over = max((s for s, count in counts.items() if count > aim), default=0)
    under = min((s for s, count in counts.items() if count <= aim), default=0)
    if not 0 < over < under:
        known = over or under
        return float(known * (counts[known] / aim) ** (1 / USUAL_POWER))
    share = math.log(counts[over] / aim) / math.log(counts[over] / counts[under])
    # The counts fall in stairs, so each round must cut a good part off the bracket.
    return float(over * (under / over) ** min(max(share, 1 / 4), 3 / 4))
