"""The search as each use of a grid needs it: a run, a stepper that a caller drives, or a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hybridagg.grid.constants import (
    LARGE_ERROR,
    MOST_CELLS,
    MOST_GROWTH,
    SEARCHED_CELLS,
    SMALL_GRID,
    TOLERANCE,
    USUAL_WORK,
)
from hybridagg.grid.resolution.resolution import STEP, Resolution
from hybridagg.grid.search.excitation import excitations
from hybridagg.grid.search.grids import Grids
from hybridagg.grid.search.reference import Reference
from hybridagg.grid.search.search import Goal, Search
from hybridagg.grid.search.trials import Trial, Trials, references


@dataclass(frozen=True, eq=False)
class Choice:
    grids: Grids
    resolution: Resolution
    trial: Trial | None = None
    """The trial that won, if there was a search."""
    truth: Reference | None = None
    """The particles on the scenario itself, likewise."""
    is_of_model: bool = False
    """Whether the trial was a loop over the matrices."""


def choose_for_run(grids: Grids) -> Choice:
    """By the scenario's own run. One that asks for a model's cells gets that model's."""
    if grids.options.asks_for_fixed_cells:
        return choose_for_model(grids)
    return _search(grids, [], _goal(grids, SEARCHED_CELLS))


def choose_for_stepper(grids: Grids, *, quick: bool = False) -> Choice:
    """Also by random inputs and broadcasts. A `quick` grid is small enough for a controller."""
    if grids.options.asks_for_fixed_cells:
        return choose_for_model(grids, quick=quick)
    is_tried = grids.ranges and grids.ranges == grids.measured.inputs.ranges
    if not grids.free[:STEP].any() or (is_tried and not quick):
        return choose_for_run(grids)
    return _search(
        grids, _training(grids, held=quick), _goal(grids, SEARCHED_CELLS // 3, quick=quick)
    )


def choose_for_model(grids: Grids, *, quick: bool = False, has_bounds: bool = False) -> Choice:
    """The same, on the cover. A model keeps many matrices at once, so it gets fewer cells.

    Wider cells in fast modes gain under rough inputs, and lose on a usual scenario. So only a model
    that `has_bounds` for other inputs gets them.
    """
    if not (grids.free[:STEP].any() or grids.options.asks_for_fixed_cells):
        return choose_for_run(grids)  # On given cells, a model's matrices are those of the run.
    goal = replace(_goal(grids, SEARCHED_CELLS // 3, quick=quick), by_speed=has_bounds)
    if grids.options.tolerance:  # It must also hold on inputs that the search has not seen.
        goal = replace(goal, tolerance=goal.tolerance * TOLERANCE / LARGE_ERROR)
    return _search(grids, _training(grids, held=quick), goal, of_models=True)


def _goal(grids: Grids, cells: int, *, quick: bool = False) -> Goal:
    most = grids.options.max_cells
    if quick:
        return Goal(TOLERANCE, USUAL_WORK / 4, most or SMALL_GRID)
    if tolerance := grids.options.tolerance:
        return Goal(tolerance, 2 * MOST_GROWTH * USUAL_WORK, most or MOST_CELLS // 2)
    return Goal(TOLERANCE, USUAL_WORK, most or cells)


def _training(grids: Grids, *, held: bool) -> list[Reference]:
    if not grids.free.any():
        return []
    drawn = excitations(grids.measured, grids.ranges, 2, stream=0, held=held)
    return references(drawn, grids.spans)


def _search(
    grids: Grids, others: Sequence[Reference], goal: Goal, *, of_models: bool = False
) -> Choice:
    spans = grids.spans if others or of_models else grids.spans_in_run
    first, most = grids.first(spans), grids.options.max_cells
    if not grids.free.any():
        return Choice(grids, grids.within(first, most, fill=False) if most else first)
    truth = Reference(grids.measured.scenario, spans)
    best = Search(Trials(grids, [truth, *others], of_models=of_models), goal).best(first)
    return Choice(grids, best.resolution, best, truth, of_models)
