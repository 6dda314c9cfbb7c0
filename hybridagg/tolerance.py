"""Refine the clusters, the cells and the step together until the measured error is small enough."""

import time
from dataclasses import replace
from typing import Any

from hybridagg.errors import InputError, warn
from hybridagg.grid.building import Grids
from hybridagg.grid.checking import Reference
from hybridagg.grid.constants import AIMED_SHARE, MOST_WORK, REFINEMENTS, STALLED
from hybridagg.results.solution import Solution
from hybridagg.runs import run_stepper
from hybridagg.scenario.scenario import Scenario
from hybridagg.warning_capture import held_warnings


def solve_to_tolerance(scenario: Scenario, scheme: Any, tolerance: float) -> Solution:
    """The first run whose error is within `tolerance`, or else the best, with a warning."""
    started, grids = time.perf_counter(), Grids(scenario, scheme)
    reference, refinement = Reference(scenario), 1.0
    runs: list[tuple[float, float, Solution, list[str]]] = []
    while True:
        try:
            with held_warnings() as messages:
                solution = run_stepper(scenario, scheme, refinement, grids.stepper(refinement))
        except InputError as error:
            if not runs:
                raise
            obstacle = f"A finer run was refused: {error.cause}"
            break
        runs.append((reference.error_of(solution.table), refinement, solution, messages))
        if runs[-1][0] <= tolerance:
            break
        refinement, obstacle = _next(grids, [own[:2] for own in runs], tolerance)
        if obstacle:
            break
    measured, refinement, solution, messages = min(runs, key=lambda own: own[0])
    for message in messages:
        warn(message)
    if measured > tolerance:
        warn(
            f"The estimated error is {100 * measured:.3g}%, above the tolerance of "
            f"{100 * tolerance:.3g}%. {obstacle}. For less, try the scheme 'particles'."
        )
    extra = {"refinement": refinement, "seconds": time.perf_counter() - started}
    return replace(solution, details={**solution.details, **extra}, estimated_error=measured)


def _next(grids: Grids, runs: list[tuple[float, float]], tolerance: float) -> tuple[float, str]:
    """From each run's error and refinement: the next refinement, or what stands in its way."""
    options, (error, refinement), (least, most) = grids.scenario.solver, runs[-1], REFINEMENTS
    stalled = len(runs) > 1 and error > STALLED * runs[-2][0]
    if options.max_cells or (stalled and options.grid_keys):
        return refinement, f"The given {' and '.join(options.grid_keys)} cannot be refined"
    if stalled and len(runs) > 2 and error > STALLED * runs[-3][0]:
        return refinement, "Finer grids come no nearer"
    # The error is about proportional to the scatter.
    factor = min(max(error / (AIMED_SHARE * tolerance), least), most)
    while grids.resolution(refinement * factor).work > MOST_WORK:
        if (factor := factor / 1.05) < least:
            return refinement, "A finer run would pass the limit on work"
    return refinement * factor, ""
