"""From a scenario to its solution, to a stepper, or to its model.

What only some runs need is imported where it is used, as scipy and pandapower are slow to load.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hybridagg.errors import InputError, warn
from hybridagg.preparing import Overrides, as_scenario, overrides_in, prepare
from hybridagg.results.solution import Solution
from hybridagg.runs import (
    PARTICLES,
    Rival,
    begin_density,
    begin_units,
    simulate,
    solve_once,
)
from hybridagg.scenario.scenario import Scenario, with_rows
from hybridagg.scenario.stepping import Stepper

if TYPE_CHECKING:
    from hybridagg.control.controller import Policy
    from hybridagg.linear.model import Model


def solve(
    scenario: Scenario | str | Path,
    scheme: Any = None,
    *,
    clusters: int | None = None,
    cell_size: Mapping[str, float | str] | None = None,
    time_step: float | str | None = None,
    max_cells: int | None = None,
    grid: Mapping[str, Mapping[str, Any]] | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    copies: int = 1,
    controller: Policy | None = None,
    check: bool | None = None,
) -> Solution:
    """Run a scenario, which may also be a path or a bundled name.

        solution = ha.solve("setback")
        solution.time, solution["power_kw"], solution.estimated_error

    Arguments that are given override the scenario's `[solver]`.

    - `scheme`: a name from `hybridagg list`, or a scheme object. "units" simulates each unit.
      The default is "particles", or "characteristic" if one of the next five asks for a grid.
    - `clusters`: how many groups of like units to follow.
    - `cell_size`: by state, a number in its declared unit, or such as "0.1 degC".
    - `time_step`: the longest step, in hours or such as "30 s".
    - `max_cells`: take the best grid that has at most so many cells.
    - `grid`: by state, exactly these cells, as in `{"x": {"range": [0, 1], "bins": 40}}`.
    - `tolerance`: refine until the estimated error, as a share of the mean power, is below this.
      For particles it is 0.005 by default.
    - `seed`: for the solver's random numbers. The population has its own.
    - `copies`: the unit simulator gives the mean of so many copies of each unit.
    - `controller`: a function from an observation to commands, in place of that of `[control]`.
    - `check`: False leaves a run on a grid without its `estimated_error`, and the warning of it.

    Bad input raises an `InputError`. What may make the result misleading draws a `ResultWarning`.
    """
    given, scenario = overrides_in(locals()), as_scenario(scenario)
    if "network" in scenario.document.data:
        from hybridagg.network.running import solve_network

        return solve_network(scenario, scheme, copies, controller, given)
    if scenario.is_portfolio:
        from hybridagg.portfolio import solve_portfolio

        keys = {"copies": copies, "controller": controller, **given}
        return solve_portfolio(scenario, scheme, keys, solve)
    if controller is not None or "control" in scenario.document.data:
        from hybridagg.control.loop import solve_controlled

        return solve_controlled(scenario, scheme, copies, controller, given).solution
    scenario, scheme, copies = prepare(scenario, scheme, copies, given, PARTICLES)
    if scheme is None:
        return simulate(scenario, copies)
    if scenario.solver.tolerance and isinstance(scheme, Rival) and scheme.name != PARTICLES:
        warn(f"'{scheme.name}' has nothing to refine, so the tolerance is not used.")
    return solve_once(scenario, scheme)


def make_stepper(
    scenario: Scenario | str | Path,
    scheme: Any = None,
    *,
    clusters: int | None = None,
    cell_size: Mapping[str, float | str] | None = None,
    time_step: float | str | None = None,
    max_cells: int | None = None,
    grid: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int | None = None,
    copies: int = 1,
) -> Stepper:
    """The population at time 0, to advance by hand. The arguments are those of `solve`.

        stepper = ha.make_stepper("refrigerator")
        stepper.apply({"setpoint": 5})
        stepper.advance(0.25)
        stepper.read()["power_kw"]

    The default scheme is "characteristic". The scenario's later inputs and its commands are the
    caller's to apply.
    """
    scenario, scheme, copies = prepare(scenario, scheme, copies, overrides_in(locals()))
    return begin_units(scenario, copies) if scheme is None else begin_density(scenario, scheme)


def assemble(
    scenario: Scenario | str | Path,
    scheme: Any = None,
    *,
    clusters: int | None = None,
    cell_size: Mapping[str, float | str] | None = None,
    time_step: float | str | None = None,
    max_cells: int | None = None,
    grid: Mapping[str, Mapping[str, Any]] | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    bounds: Mapping[str, tuple[float | str, float | str]] | None = None,
    check: bool | None = None,
) -> Model:
    """The linear model q(k+1) = G q(k) + d(k), y(k) = C q(k), on one fixed set of cells.

        model = ha.assemble("refrigerator", clusters=3, bounds={"setpoint": (2, 6)})
        G, C = model.matrices({"setpoint": 2.5}, "1 min")

    The cells cover all that units can reach under any broadcasts, and any inputs within the
    scenario's own range and wider `bounds`: by input, its least and its greatest value. The model's
    `estimated_error` is measured at once, unless `check` is False. The other arguments are those of
    `solve`.
    """
    scenario, scheme = _for_matrices(scenario, scheme, overrides_in(locals()))
    from hybridagg.linear.model import build_model

    return build_model(scenario, scheme, bounds)


def assemble_to_export(scenario: Scenario, scheme: Any, given: Overrides) -> Model:
    """On the grid of the scenario's run, so that the file gives what `solve` gives."""
    from hybridagg.grid.building import choose, fix_cells
    from hybridagg.linear.export import check_steps, fitting_a_file
    from hybridagg.linear.model import Model, require_matrices

    scenario, scheme = _for_matrices(scenario, scheme, given)
    require_matrices(scheme)
    check_steps(scenario, scenario.solver.time_step)
    choice = fitting_a_file(choose(scenario, scheme))
    return Model(*fix_cells(choice, cut=scenario.solver.asks_for_fixed_cells))


def _for_matrices(
    scenario: Scenario | str | Path, scheme: Any, given: Overrides
) -> tuple[Scenario, Any]:
    from hybridagg.linear.model import use_a_linear_scheme

    scenario, scheme, _ = prepare(scenario, scheme, 1, given)
    if scheme is None or isinstance(scheme, Rival):
        which = "The unit simulator" if scheme is None else f"The model '{scheme.name}'"
        raise InputError(f"{which} has no matrices", use_a_linear_scheme(), place="scheme")
    return with_rows(scenario, means=False), scheme
