"""One run of a scenario, on a grid, on particles, or unit by unit."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from hybridagg.errors import InputError
from hybridagg.results.solution import Solution
from hybridagg.scenario.metering import tabulate
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.stepping import Stepper

if TYPE_CHECKING:
    from hybridagg.grid.resolution.resolution import Resolution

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


def begin_density(scenario: Scenario, scheme: Any, resolution: Resolution | None = None) -> Stepper:
    """At time 0. Without a `resolution`, a grid gets one that suits whatever the caller does."""
    if isinstance(scheme, Rival):
        if not scheme.applies_to(scenario):
            cause = f"'{scheme.name}' does not apply to this scenario of '{scenario.load.name}'"
            raise InputError(cause, "See 'hybridagg list' for what it needs", place="scheme")
        return scheme.begin(scenario)
    from hybridagg.grid import building  # Slow to import, and particles need none of it.

    choice = building.choose(scenario, scheme, resolution or building.for_any_inputs)
    return building.begin(choice, any_inputs=resolution is None)


def begin_units(scenario: Scenario, copies: int = 1) -> Stepper:
    from hybridagg.particles.units import Simulator

    return Simulator(scenario, seed=scenario.solver.seed or 0, copies=copies)


def solve_once(
    scenario: Scenario,
    scheme: Any,
    resolution: Resolution | None = None,
    at_row: Watcher | None = None,
) -> Solution:
    """One run with a scheme object, under `scenario.solver`."""
    if isinstance(scheme, ParticleScheme):
        return solve_particles(scenario)
    started, error = time.perf_counter(), None
    if isinstance(scheme, Rival):
        table = tabulate(scenario, stepper := begin_density(scenario, scheme), at_row)
        integrals, details = stepper.integrals(), getattr(stepper, "details", {})
    else:
        from hybridagg.grid import building

        choice = building.choose(scenario, scheme, resolution)
        (table, integrals), details = building.run(choice, at_row)
        resolution, error = choice.resolution, building.checked_error(choice, table)
    details = {**details, "seconds": time.perf_counter() - started}
    restart = partial(begin_density, scenario, scheme, resolution)
    return Solution(scenario, scheme.name, table, integrals, details, restart, error)


def solve_particles(scenario: Scenario) -> Solution:
    from hybridagg.particles import replicates

    started = time.perf_counter()
    found = replicates.estimate(scenario)
    details = {**replicates.details(found), "seconds": time.perf_counter() - started}
    requests = replicates.stepped_requests(found)
    restart = partial(replicates.WeightedStepper, scenario, requests, pace=found.pace)
    table, error = found.table, found.stated_error
    limit = f"More than {found.particles:,} particles would pass the limit on work"
    given = scenario.solver.tolerance
    advice = "average runs with several seeds" if given else "give a tolerance to raise that limit"
    replicates.warn_above_tolerance(scenario, error, f"{limit}. For less, {advice}")
    return Solution(scenario, PARTICLES, table, found.integrals, details, restart, error)


def simulate(scenario: Scenario, copies: int = 1) -> Solution:
    """One run of the unit simulator."""
    from hybridagg.particles.units import run_units

    started, seed = time.perf_counter(), scenario.solver.seed or 0
    table, integrals = run_units(scenario, seed, copies)
    details = {"seed": seed, "copies": copies, "seconds": time.perf_counter() - started}
    restart = partial(begin_units, scenario, copies)
    return Solution(scenario, UNITS, table, integrals, details, restart)
