"""From a scenario to its solution, to a stepper, or to its model."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hybridagg.errors import InputError, suggest, warn
from hybridagg.files.documents import Section
from hybridagg.plugins import load_scheme, scheme_names
from hybridagg.results.solution import Solution
from hybridagg.runs import UNITS, Rival, begin_density, begin_units, simulate, solve_once
from hybridagg.scenario.keys import MOST_UNITS, whole_number
from hybridagg.scenario.reader import read_scenario, read_solver
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.stepping import Stepper

if TYPE_CHECKING:
    from hybridagg.control.controller import Policy
    from hybridagg.density.model import Model

DEFAULT_SCHEME = "characteristic"
_DENSITY_ONLY = ("clusters", "cell_size", "tolerance")


def solve(
    scenario: Scenario | str | Path,
    scheme: Any = None,
    *,
    clusters: int | None = None,
    cell_size: Mapping[str, float | str] | None = None,
    time_step: float | str | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    copies: int = 1,
    controller: Policy | None = None,
) -> Solution:
    """Run a scenario, which may also be a path or a bundled name.

    `scheme` is a name or a scheme object; "units" simulates each unit, `copies` times over. The
    other arguments override the scenario's `[solver]`. `time_step` is hours, or such as "30 s".
    `controller` is a function from an observation to commands, in place of that of `[control]`.
    """
    options = {"clusters": clusters, "cell_size": cell_size, "time_step": time_step, "seed": seed}
    scenario = _as_scenario(scenario)
    if "network" in scenario.document.data:
        from hybridagg.network.running import solve_network  # It stands on this layer.

        return solve_network(scenario, scheme, copies, controller, tolerance=tolerance, **options)
    if controller is not None or "control" in scenario.document.data:
        from hybridagg.control.loop import solve_controlled  # It stands on this layer.

        return solve_controlled(
            scenario, scheme, copies, controller, tolerance=tolerance, **options
        )
    scenario, scheme, copies = prepare(scenario, scheme, copies, tolerance=tolerance, **options)
    if scheme is None:
        return simulate(scenario, copies)
    if scenario.solver.tolerance is None:
        return solve_once(scenario, scheme)
    # Imported late, as studies stand on this layer.
    from hybridagg.studies.tolerance import solve_to_tolerance

    return solve_to_tolerance(scenario, scheme, scenario.solver.tolerance)


def make_stepper(
    scenario: Scenario | str | Path,
    scheme: Any = None,
    *,
    clusters: int | None = None,
    cell_size: Mapping[str, float | str] | None = None,
    time_step: float | str | None = None,
    seed: int | None = None,
    copies: int = 1,
) -> Stepper:
    """The population at time 0, to advance by hand. The arguments are those of `solve`."""
    options = {"clusters": clusters, "cell_size": cell_size, "time_step": time_step, "seed": seed}
    scenario, scheme, copies = prepare(scenario, scheme, copies, **options)
    return begin_units(scenario, copies) if scheme is None else begin_density(scenario, scheme)


def assemble(
    scenario: Scenario | str | Path,
    scheme: Any = None,
    *,
    clusters: int | None = None,
    cell_size: Mapping[str, float | str] | None = None,
    time_step: float | str | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> Model:
    """The linear model, on one set of cells that covers the scenario's inputs and `bounds`."""
    from hybridagg.density.model import build_model, use_a_linear_scheme

    options = {"clusters": clusters, "cell_size": cell_size, "time_step": time_step, "seed": seed}
    scenario, scheme, _ = prepare(scenario, scheme, 1, tolerance=tolerance, **options)
    require_one_population(scenario)
    if scheme is None or isinstance(scheme, Rival):
        which = "The unit simulator" if scheme is None else f"The model '{scheme.name}'"
        raise InputError(f"{which} has no matrices", use_a_linear_scheme(), place="scheme")
    if scenario.solver.tolerance is None:
        return build_model(scenario, scheme, bounds)
    from hybridagg.studies.tolerance import solve_to_tolerance

    refined = solve_to_tolerance(scenario, scheme, scenario.solver.tolerance)
    return build_model(scenario, scheme, bounds, refined.details["refinement"])


def require_one_population(scenario: Scenario) -> None:
    if "network" in scenario.document.data:
        fix = "Use the scenario of one of its populations, with no [network]"
        raise InputError("A network can only be run", fix, scenario.file, "network")


def find_scheme(scenario: Scenario, scheme: Any = None) -> Any:
    """The scheme object that is given or named, or else the scenario's; None for the simulator."""
    where = ("", "scheme") if scheme is not None else (scenario.file, "solver.scheme")
    if scheme is None:
        scheme = DEFAULT_SCHEME if scenario.solver.scheme is None else scenario.solver.scheme
    if not isinstance(scheme, str):
        if isinstance(scheme, type) or not isinstance(getattr(scheme, "name", None), str):
            fix = "Give the name of a scheme, or an instance of a scheme's class"
            raise InputError("This is not a scheme", fix, *where)
        return scheme
    if scheme == UNITS:
        return None
    if scheme not in (known := [*scheme_names(), UNITS]):
        cause = f"The scheme '{scheme[:100]}' is unknown (installed: {', '.join(known)})"
        raise InputError(cause, suggest(scheme, known), *where)
    return load_scheme(scheme)


def prepare(
    source: Scenario | str | Path, scheme: Any, copies: int, **options: Any
) -> tuple[Scenario, Any, int]:
    """The scenario under the caller's options, its scheme object, and the checked copies."""
    scenario = _as_scenario(source)
    if "network" in scenario.document.data:  # A run on a network prepares each population alone.
        cause = "only a run or a sweep takes a network, and this works on one population alone"
        fix = "Remove [network]; in Python, give scenario.replace({'network': None})"
        raise scenario.document.error("network", cause, fix)
    given = {key: value for key, value in options.items() if value is not None}
    scenario, scheme = _overridden(scenario, given), find_scheme(scenario, scheme)
    copies = whole_number(Section({"copies": copies}, ""), "copies", 1, MOST_UNITS)
    if scheme is not None and copies > 1:
        fix = f"Use the scheme '{UNITS}', or leave it out"
        raise InputError("Only the unit simulator makes copies", fix, place="copies")
    if scheme is None and (idle := [key for key in _DENSITY_ONLY if key in given]):
        warn(f"The unit simulator does not use {' or '.join(idle)}; more copies make it finer.")
    return scenario, scheme, copies


def _as_scenario(source: Scenario | str | Path) -> Scenario:
    if not isinstance(source, Scenario | str | Path):
        fix = "Give a Scenario, the path of a scenario file, or a bundled name"
        raise InputError(f"A {type(source).__name__} is not a scenario", fix)
    return source if isinstance(source, Scenario) else read_scenario(source)


def _overridden(scenario: Scenario, given: dict[str, Any]) -> Scenario:
    if isinstance(step := given.get("time_step"), numbers.Real):
        given = {**given, "time_step": f"{step} h"}  # In a file it would be in the load's unit.
    read = read_solver(Section(given, ""), scenario.load, scenario.duration)
    changes = {key: getattr(read, key) for key in given}
    changes["cell_size"] = {**scenario.solver.cell_size, **read.cell_size}
    return replace(scenario, solver=replace(scenario.solver, **changes))
