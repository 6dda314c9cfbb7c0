"""The runs of a refinement study, and the order of convergence that they show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybridagg.errors import InputError
from hybridagg.grid.building import choose
from hybridagg.grid.resolution.resolution import Resolution
from hybridagg.grid.search.choice import Choice
from hybridagg.results.comparison import Entry
from hybridagg.results.labels import CELL_SIZE
from hybridagg.results.scores import relative_error
from hybridagg.runs import Rival
from hybridagg.scenario.scenario import Scenario, SolverOptions

STUDIES = ("cells", "time_step", "clusters", "together", "trade")
MOST_LEVELS = 8

_COARSEST = 1 / 4
"""The fineness of the first level, where the default's is 1. Each further level doubles it."""
_ROUNDING = 1e-12
"""Changes below this say nothing of an order."""


@dataclass(frozen=True)
class Level:
    scenario: Scenario
    resolution: Resolution | None = None

    @property
    def figures(self) -> dict[str, float]:
        return {CELL_SIZE + state: size for state, size in self.scenario.solver.cell_size.items()}


def levels_of(scenario: Scenario, scheme: Any, study: str, count: int) -> list[Level]:
    """From coarse to fine. Whatever is not refined is the same in all."""
    if scheme is None or isinstance(scheme, Rival):
        raise InputError("It has no clusters, cells or step to refine", "Use a density scheme")
    if scenario.solver.max_cells:
        raise InputError("A grid within max_cells cannot be refined", "Leave out max_cells")
    factors = [_COARSEST * 2**level for level in range(count)]
    choice = choose(scenario, scheme)
    if study == "together":
        given, step = scenario.solver, _first_step(scenario, choice.resolution.time_step)
        given = replace(given, time_step=step * _COARSEST, clusters=choice.resolution.clusters)
        return [_level(scenario, choice, _finer(given, f, f, f), f) for f in factors]
    base = _spelt_out(choice)
    assert base.clusters and base.time_step
    if study == "cells":
        return [_level(scenario, choice, _finer(base, cells=f), f) for f in factors]
    if study == "time_step":
        longest = _first_step(scenario, base.time_step)
        options = [replace(base, time_step=longest / 2**level) for level in range(count)]
    elif study == "clusters":
        fewest = max(round(base.clusters * _COARSEST), 1)
        options = [replace(base, clusters=fewest * 2**level) for level in range(count)]
    else:
        numbers = sorted({max(round(base.clusters / 4**level), 1) for level in range(count)})
        coarser = [replace(base, clusters=number) for number in numbers]
        return [_level(scenario, choice, _finer(own, f), f) for own in coarser for f in factors]
    return [_level(scenario, choice, own) for own in options]


def _level(scenario: Scenario, choice: Choice, options: SolverOptions, finer: float = 1) -> Level:
    """The widths that no option gives, such as the clock's, are the chosen ones made `finer`."""
    assert options.clusters and options.time_step
    names = [*(state.name for state in scenario.load.states), ""]
    pairs = zip(names, choice.resolution.widths, strict=True)
    widths = tuple(options.cell_size.get(name, width / finer) for name, width in pairs)
    resolution = Resolution(widths, options.clusters, options.time_step, choice.resolution.by_speed)
    return Level(replace(scenario, solver=options), resolution)


def _first_step(scenario: Scenario, usual: float) -> float:
    """The coarsest level's step. It divides a row, so that each level can halve it exactly."""
    return scenario.output_step / max(math.ceil(scenario.output_step * _COARSEST / usual - 1e-9), 1)


def _finer(
    options: SolverOptions, cells: float = 1, step: float = 1, clusters: float = 1
) -> SolverOptions:
    """Those of the options that are set, each finer by its factor."""
    return replace(
        options,
        cell_size={state: size / cells for state, size in options.cell_size.items()},
        grid={
            n: own._replace(bins=max(round(own.bins * cells), 1)) for n, own in options.grid.items()
        },
        time_step=options.time_step and options.time_step / step,
        clusters=options.clusters and max(round(options.clusters * clusters), 1),
    )


def _spelt_out(choice: Choice) -> SolverOptions:
    """The search's choices, as options. Left open, the cells of a timer would follow the step."""
    grid, sizes = choice.grids.at(choice.resolution), {}
    scenario = grid.scenario
    for axis, state in enumerate(scenario.load.states):
        resolved = [axis not in phase.lumped for phase in grid.system.phases]
        if any(resolved) and state.name not in scenario.solver.grid:
            sizes[state.name] = float(f"{np.median(grid.mesh.width[resolved, axis]):.2g}")
    return replace(
        scenario.solver,
        clusters=scenario.solver.clusters or max(map(len, grid.clustering.groups)),
        cell_size={**sizes, **scenario.solver.cell_size},
        time_step=grid.usual_step,
    )


def with_orders(entries: Sequence[Entry], column: str) -> list[Entry]:
    """Each level with its change from the one before, and the order at which the changes shrink.

    Errors against a reference would not do: they level off at whatever is not being refined.
    """
    changes = [math.nan, *map(_change, entries, entries[1:], [column] * len(entries))]
    orders = [
        math.log2(before / change) if before > _ROUNDING and change > _ROUNDING else math.nan
        for before, change in zip([math.nan, *changes], changes, strict=False)
    ]
    return [
        replace(entry, figures={**entry.figures, "change": change, "order": order})
        for entry, change, order in zip(entries, changes, orders, strict=True)
    ]


def _change(coarse: Entry, fine: Entry, column: str) -> float:
    if coarse.solution is None or fine.solution is None:
        return math.nan
    before, after = coarse.solution[column], fine.solution[column]
    rows = np.isfinite(before) & np.isfinite(after)
    return relative_error(before[rows], after[rows])
