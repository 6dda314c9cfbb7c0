"""From a scenario to its grid: as a run, as a stepper, or on one fixed set of cells."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, warn
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.clustering.input_samples import Bounds
from hybridagg.grid.clustering.measurements import measure
from hybridagg.grid.constants import LARGE_ERROR, ROUNDING, SMALL_GRID
from hybridagg.grid.resolution.resolution import Resolution
from hybridagg.grid.scheme import RateScheme, Scheme
from hybridagg.grid.search.choice import Choice, choose_for_run, choose_for_stepper
from hybridagg.grid.search.excitation import likely_ranges
from hybridagg.grid.search.grids import Grids
from hybridagg.grid.search.reference import Outcome, Reference, Table
from hybridagg.grid.stepper import DensityStepper, first_density
from hybridagg.kernel.threads import one_thread
from hybridagg.scenario.metering import tabulate
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.stepping import Stepper
from hybridagg.warning_capture import held_warnings


@contextmanager
def working_on(scenario: Scenario) -> Iterator[None]:
    """On one thread. An error inside that names no file is the scenario's."""
    try:
        with one_thread():
            yield
    except InputError as error:
        raise error.at(scenario.file) from None


def choose(
    scenario: Scenario,
    scheme: Scheme,
    how: Callable[[Grids], Choice] | Resolution | None = None,
    bounds: Bounds | None = None,
) -> Choice:
    """`how` is a search, by default a run's, or the resolution that an earlier one has found."""
    with working_on(scenario):
        grids = Grids(measure(scenario, bounds or {}), scheme)
        return Choice(grids, how) if isinstance(how, Resolution) else (how or choose_for_run)(grids)


def for_any_inputs(grids: Grids) -> Choice:
    """The search for a stepper whose caller has named no bounds."""
    return choose_for_stepper(Grids(grids.measured, grids.scheme, likely_ranges(grids.measured)))


def begin(choice: Choice, *, any_inputs: bool = False) -> DensityStepper:
    """At time 0. Its set of cells follows the units, unless a model's cells are asked for.

    The step of a scheme of rates depends on the whole set. So that a small run equals its matrices,
    it has their cells too, unless it is to take `any_inputs`.
    """
    grids = choice.grids
    with working_on(grids.measured.scenario):
        has_rates = isinstance(grids.scheme, RateScheme) and not any_inputs
        if grids.options.asks_for_fixed_cells or (has_rates and _is_small(choice)):
            return DensityStepper(*fix_cells(choice))
        return _following(choice)


def _following(choice: Choice) -> DensityStepper:
    assembly = choice.grids.growing(choice.resolution)
    return DensityStepper(assembly, first_density(assembly))


def _is_small(choice: Choice) -> bool:
    return choice.grids.size(choice.resolution) <= SMALL_GRID


def run(
    choice: Choice, at_row: Callable[[int, Stepper], None] | None = None
) -> tuple[Outcome, dict[str, Any]]:
    """The run of the scenario, and its details. The search may have made that very run."""
    trial, scenario = choice.trial, choice.grids.measured.scenario
    if trial and trial.start is None and not at_row:
        for message in trial.warnings:
            warn(message)
        return trial.outcomes[0], trial.details
    stepper = begin(choice)
    stepper.warns_of_edge = not scenario.solver.check
    with working_on(scenario):
        return Outcome(tabulate(scenario, stepper, at_row), stepper.integrals()), stepper.details


def fix_cells(choice: Choice, *, cut: bool = True) -> tuple[Assembly, Floats]:
    """An assembly on the cover, with `cut` cells or without, and q at time 0."""
    grids, resolution, trial = choice.grids, choice.resolution, choice.trial
    with working_on(grids.measured.scenario):
        if trial and trial.start is not None and choice.is_of_model:
            return grids.fixed(resolution), trial.start
        keys = None
        if not grids.options.asks_for_fixed_cells and _is_small(choice):
            # With all the tails of the run's diffusion, the matrices repeat that run exactly.
            with held_warnings():
                stepper = _following(choice)
                tabulate(grids.measured.scenario, stepper)
            keys = stepper.assembly.cells.keys
        assembly = grids.fixed(resolution, cut=cut, holding=keys)
        return assembly, first_density(assembly)


def checked_error(choice: Choice, table: Table) -> float | None:
    """Of a run of the scenario, with a warning if it is large. None if the check is off."""
    if not (scenario := choice.grids.measured.scenario).solver.check:
        return None
    error, measured = (choice.truth or Reference(scenario)).error_of(table), choice.grids.measured
    is_point = (measured.spread <= ROUNDING * np.ptp(measured.ends, axis=0)).all()
    return warn_if_large(
        scenario, error, is_point=bool(is_point) and not measured.cohorts[0].is_drawn
    )


def warn_if_large(
    scenario: Scenario, error: float, against: str = "particles", *, is_point: bool = False
) -> float:
    """Gives the error back. `is_point` says that all units have the same state at all times."""
    given, tolerance = scenario.solver.grid_keys, scenario.solver.tolerance
    if tolerance and not error <= tolerance:
        obstacle = f"The given {' and '.join(given)} cannot be refined"
        warn(
            f"The estimated error is {100 * error:.3g}%, above the tolerance of "
            f"{100 * tolerance:.3g}%. "
            f"{obstacle if given else 'No grid within the limit on work comes nearer'}. "
            "For less, try the scheme 'particles'."
        )
    elif not (tolerance or error <= LARGE_ERROR):
        advice = "Give a tolerance to refine it"
        if given:
            advice = f"Change the given {', '.join(given)}"
        elif is_point:
            advice = "All units move as one point, which cells can only smear. Spread their start"
        warn(
            f"The grid's estimated error is {100 * error:.3g}%, measured against {against}. "
            f"{'Raise max_cells severalfold' if given == ['max_cells'] else advice}, "
            "or use the scheme 'particles' if you need no matrices."
        )
    return error
