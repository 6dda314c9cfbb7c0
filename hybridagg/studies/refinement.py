"""The runs of a refinement study, and the order of convergence that they show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybridagg.errors import InputError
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
    refinement: float = 1.0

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
    if study == "together":
        given = scenario.solver
        if given.time_step:
            given = replace(given, time_step=_first_step(scenario, given.time_step) * _COARSEST)
        return [Level(replace(scenario, solver=_finer(given, f, f, f)), f) for f in factors]
    base = _spelt_out(scenario, scheme)
    assert base.clusters and base.time_step
    if study == "cells":
        options = [_finer(base, cells=factor) for factor in factors]
    elif study == "time_step":
        longest = _first_step(scenario, base.time_step)
        options = [replace(base, time_step=longest / 2**level) for level in range(count)]
    elif study == "clusters":
        fewest = max(round(base.clusters * _COARSEST), 1)
        options = [replace(base, clusters=fewest * 2**level) for level in range(count)]
    else:
        numbers = sorted({max(round(base.clusters / 4**level), 1) for level in range(count)})
        options = [replace(_finer(base, cells=f), clusters=k) for k in numbers for f in factors]
    return [Level(replace(scenario, solver=own)) for own in options]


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


def _spelt_out(scenario: Scenario, scheme: Any) -> SolverOptions:
    """The solver's own choices, as options. Left to it, the cells would follow the clusters."""
    from hybridagg.grid.building import Grids

    grid, sizes = Grids(scenario, scheme).discretise(), {}
    for axis, state in enumerate(scenario.load.states):
        resolved = [axis not in phase.lumped for phase in grid.system.phases]
        if any(resolved) and state.name not in scenario.solver.grid:
            sizes[state.name] = float(f"{np.median(grid.mesh.width[resolved, axis]):.2g}")
    return replace(
        scenario.solver,
        clusters=scenario.solver.clusters or max(map(len, grid.groups)),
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
