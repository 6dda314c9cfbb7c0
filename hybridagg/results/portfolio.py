"""The result of a run of several populations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.results.density import Density
from hybridagg.results.scores import relative_error
from hybridagg.results.solution import Solution
from hybridagg.scenario.scenario import POWER

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PortfolioSolution(Solution):
    """A total, with the solution of each population."""

    populations: Mapping[str, Solution]

    def in_si(self) -> Solution:
        populations = {name: own.in_si() for name, own in self.populations.items()}
        return Solution.in_si(replace(self, populations=populations))

    def _densities(self, times: Sequence[float]) -> Iterator[Density]:
        if "load" not in self.scenario.document.data:
            fix = "In Python, ask one of solution.populations"
            raise InputError("A portfolio has no density of its own", fix)
        return super()._densities(times)

    def plot(self, columns: str | Iterable[str] | None = None, *, inputs: bool = True) -> Figure:
        """The given columns; or else the powers, stacked."""
        if columns is not None:
            return super().plot(columns, inputs=inputs)
        from hybridagg.results.trace_plot import plot_stack

        return plot_stack(self, self.populations)


def power_columns(tables: Mapping[str, Mapping[str, Floats]]) -> dict[str, Floats]:
    """From each population's table, by its name."""
    return {f"{name}_{POWER}": table[POWER] for name, table in tables.items()}


def total_error(parts: Sequence[Solution], total: Floats) -> float | None:
    """Sampling errors are independent. Biases, and the errors of grids, may all point one way."""
    variance = bias = 0.0
    for part in parts:
        if (error := part.estimated_error) is None:
            return None
        size = np.abs(part[POWER]).mean()
        systematic = part.details.get("bias", 0.0) if "particles" in part.details else error
        variance += size**2 * max(error**2 - systematic**2, 0)
        bias += size * systematic
    return relative_error(total + np.sqrt(variance + bias**2), total)
