"""One run of a scenario, by a density scheme or unit by unit."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, runtime_checkable

from hybridagg.errors import InputError
from hybridagg.results.solution import Solution
from hybridagg.scenario import timeline
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.stepping import Stepper

UNITS = "units"
"""The name under which the unit simulator stands among the schemes."""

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


def begin_density(scenario: Scenario, scheme: Any, refinement: float = 1.0) -> Stepper:
    if isinstance(scheme, Rival):
        if not scheme.applies_to(scenario):
            cause = f"'{scheme.name}' does not apply to this scenario of '{scenario.load.name}'"
            raise InputError(cause, "See 'hybridagg list' for what it needs", place="scheme")
        return scheme.begin(scenario)
    from hybridagg.density.model import begin  # Slow to import, and the simulator needs none of it.

    stepper: Stepper = begin(scenario, scheme, refinement)
    return stepper


def begin_units(scenario: Scenario, copies: int = 1) -> Stepper:
    from hybridagg.simulator.simulator import Simulator

    return Simulator(scenario, seed=scenario.solver.seed or 0, copies=copies)


def solve_once(
    scenario: Scenario, scheme: Any, refinement: float = 1.0, at_row: Watcher | None = None
) -> Solution:
    """One run with a scheme object, under `scenario.solver`, whatever its tolerance."""
    return _run(scenario, scheme.name, partial(begin_density, scenario, scheme, refinement), at_row)


def simulate(scenario: Scenario, copies: int = 1) -> Solution:
    """One run of the unit simulator."""
    restart = partial(begin_units, scenario, copies)
    return _run(scenario, UNITS, restart, None, seed=scenario.solver.seed or 0, copies=copies)


def _run(
    scenario: Scenario,
    name: str,
    restart: Callable[[], Stepper],
    at_row: Watcher | None,
    **details: int,
) -> Solution:
    started = time.perf_counter()
    stepper = restart()
    table = timeline.run(scenario, stepper, at_row=at_row)
    measured = {**getattr(stepper, "details", {}), "seconds": time.perf_counter() - started}
    return Solution(scenario, name, table, stepper.integrals(), {**details, **measured}, restart)
