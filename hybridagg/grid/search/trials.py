"""Runs of some scenarios on one grid after another, each measured against particles."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.constants import NEGLIGIBLE, PRUNE_EVERY, SMALL_GRID
from hybridagg.grid.resolution.resolution import Resolution
from hybridagg.grid.search.grids import Grids
from hybridagg.grid.search.reference import Batches, Outcome, Reference
from hybridagg.grid.stepper import DensityStepper, MatrixStepper, first_density
from hybridagg.grid.work import Work
from hybridagg.load.accumulators import accumulators
from hybridagg.scenario.metering import tabulate
from hybridagg.scenario.scenario import Scenario
from hybridagg.warning_capture import held_warnings


@dataclass(frozen=True, eq=False)
class Trial:
    resolution: Resolution
    outcomes: list[Outcome]
    """One for each scenario."""
    details: dict[str, Any]
    filled: int
    """How many cells the work goes by."""
    work: Work
    start: Floats | None
    """q at time 0 on the cover's cells; None if the cells followed the units."""
    warnings: list[str]


def references(scenarios: Iterable[Scenario], spans: Floats | float = np.inf) -> list[Reference]:
    """Of the random scenarios that have a solution. Valid inputs need not be valid together."""
    found, batches = [], Batches()
    for scenario in scenarios:
        with suppress(InputError):
            found.append(Reference(scenario, spans, batches))
    return found


def root_mean_square(values: Iterable[float]) -> float:
    return float(np.sqrt(np.mean(np.square(list(values)))))


class Trials:
    def __init__(self, grids: Grids, truths: Sequence[Reference], *, of_models: bool) -> None:
        """Trials `of_models` step as a loop over the matrices does, and always on the cover."""
        self.grids, self.truths, self.of_models = grids, truths, of_models

    def run(self, resolution: Resolution, limit: float = math.inf) -> Trial:
        """Raises `OutOfWork` at the limit."""
        grids = self.grids
        if self.of_models:
            return self._on(grids.fixed(resolution), limit)
        # A small cover is made in far fewer calls than a set of cells that follows the units.
        with suppress(InputError):  # The equations need not hold in the corners of its boxes.
            if small := grids.small(resolution, whole=len(self.truths) > 1):
                return self._on(small, limit)
        return self._on(grids.growing(resolution), limit)

    def _on(self, assembly: Assembly, limit: float) -> Trial:
        grid, is_fixed = assembly.grid, assembly.cells.fixed
        kind, grid.work.limit = MatrixStepper if self.of_models else DensityStepper, limit
        scenario = grid.scenario
        is_steady = not (scenario.start or scenario.arrivals or accumulators(scenario.load))
        counts = [1]

        def count(row: int, _: object) -> None:
            if row % PRUNE_EVERY == 0:
                counts.append(int((stepper.q > NEGLIGIBLE**0.5 * stepper.q.sum()).sum()))

        with held_warnings() as messages:
            start, outcomes = first_density(assembly), []
            for truth in self.truths:
                stepper = kind(assembly, start, deviations=not is_fixed)
                stepper.warns_of_edge = not scenario.solver.check
                stepper.rests = is_steady and (is_fixed or len(start) > SMALL_GRID)
                outcomes.append(
                    Outcome(tabulate(truth.scenario, stepper, count), stepper.integrals())
                )
        grid.work.limit = math.inf
        filled = len(start) if self.of_models else sum(counts)
        known = start if is_fixed else None
        return Trial(grid.resolution, outcomes, stepper.details, filled, grid.work, known, messages)

    @property
    def noise(self) -> float:
        """The particles' own error."""
        return root_mean_square(truth.noise for truth in self.truths)

    def misfit(self, trial: Trial) -> float:
        """On the first scenario, or on all the others together if that is more."""
        first, *others = map(Reference.misfit, self.truths, trial.outcomes)
        misfit = float(np.max([first, root_mean_square(others or [0])]))
        return misfit if misfit >= 0 else math.inf

    def residual(self, trial: Trial) -> Floats:
        """All differences from the particles, as one vector."""
        parts = map(Reference.residuals, self.truths, trial.outcomes)
        return np.hstack([part / len(self.truths) ** 0.5 for own in parts for part in own])
