"""One run of a scenario, on a grid, on particles, or unit by unit."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, runtime_checkable

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.results.solution import Solution
from hybridagg.scenario import timeline
from hybridagg.scenario.metering import Meter
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.stepping import Stepper

UNITS = "units"
"""The name under which the unit simulator stands among the schemes."""

PARTICLES = "particles"

Watcher = Callable[[int, Stepper], None]
"""Is shown the stepper at each row."""


@runtime_checkable
class Rival(Protocol):
    """A model that stands among the schemes, but brings its own stepper and has no cells."""

    name: str

    def applies_to(self, scenario: Scenario) -> bool:
        """Whether it can run this scenario. It may be made for one load."""

    def begin(self, scenario: Scenario) -> Stepper:
        """The population at time 0."""


class ParticleScheme:
    """Weighted particles that follow the flow, added until the error is within the tolerance."""

    name = PARTICLES

    def applies_to(self, scenario: Scenario) -> bool:
        return True

    def begin(self, scenario: Scenario) -> Stepper:
        from hybridagg.particles.replicates import WeightedStepper, first_request

        return WeightedStepper(scenario, [first_request(scenario)])


def begin_density(scenario: Scenario, scheme: Any, refinement: float = 1.0) -> Stepper:
    if isinstance(scheme, Rival):
        if not scheme.applies_to(scenario):
            cause = f"'{scheme.name}' does not apply to this scenario of '{scenario.load.name}'"
            raise InputError(cause, "See 'hybridagg list' for what it needs", place="scheme")
        return scheme.begin(scenario)
    from hybridagg.grid.building import Grids  # Slow to import, and particles need none of it.

    return Grids(scenario, scheme).stepper(refinement)


def begin_units(scenario: Scenario, copies: int = 1) -> Stepper:
    from hybridagg.particles.units import Simulator

    return Simulator(scenario, seed=scenario.solver.seed or 0, copies=copies)


def solve_once(
    scenario: Scenario, scheme: Any, refinement: float = 1.0, at_row: Watcher | None = None
) -> Solution:
    """One run with a scheme object, under `scenario.solver`. Only particles heed its tolerance."""
    if isinstance(scheme, ParticleScheme):
        return solve_particles(scenario)
    started = time.perf_counter()
    stepper = begin_density(scenario, scheme, refinement)
    solution = run_stepper(scenario, scheme, refinement, stepper, at_row)
    error = grid_error(scenario, scheme, solution.table)
    details = {**solution.details, "seconds": time.perf_counter() - started}
    return replace(solution, details=details, estimated_error=error)


def grid_error(scenario: Scenario, scheme: Any, table: Mapping[str, Floats]) -> float | None:
    """Measured against particles. None if the check is off, or the scheme has no grid."""
    if not scenario.solver.check or scheme is None or isinstance(scheme, Rival):
        return None
    from hybridagg.grid.checking import checked_error

    return checked_error(scenario, table)


def run_stepper(
    scenario: Scenario,
    scheme: Any,
    refinement: float,
    stepper: Stepper,
    at_row: Watcher | None = None,
) -> Solution:
    """The run of a stepper that `begin_density` gives for the first three arguments."""
    if scenario.has_means:
        timeline.run(scenario, stepper, at_row=at_row, finish=(meter := Meter(scenario)).finish)
        table = meter.table
    else:
        table = timeline.run(scenario, stepper, at_row=at_row)
    restart = partial(begin_density, scenario, scheme, refinement)
    details = getattr(stepper, "details", {})
    return Solution(scenario, scheme.name, table, stepper.integrals(), details, restart)


def solve_particles(scenario: Scenario) -> Solution:
    from hybridagg.particles.replicates import WeightedStepper, estimate, warn_above_tolerance

    started = time.perf_counter()
    found = estimate(scenario)
    details = {**found.details, "seconds": time.perf_counter() - started}
    restart = partial(WeightedStepper, scenario, found.stepped_requests())
    table, error = found.table, found.error
    limit = f"More than {found.particles:,} particles would pass the limit on work"
    given = scenario.solver.tolerance
    advice = "average runs with several seeds" if given else "give a tolerance to raise that limit"
    warn_above_tolerance(scenario, error, f"{limit}. For less, {advice}")
    return Solution(scenario, PARTICLES, table, found.integrals, details, restart, error)


def simulate(scenario: Scenario, copies: int = 1) -> Solution:
    """One run of the unit simulator."""
    from hybridagg.particles.units import run_units

    started, seed = time.perf_counter(), scenario.solver.seed or 0
    table, integrals = run_units(scenario, seed, copies)
    details = {"seed": seed, "copies": copies, "seconds": time.perf_counter() - started}
    restart = partial(begin_units, scenario, copies)
    return Solution(scenario, UNITS, table, integrals, details, restart)
