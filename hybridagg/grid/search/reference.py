"""Particles on a scenario, as the truth against which grids are measured."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.constants import REFERENCE_MARGIN, USUAL_WORK
from hybridagg.particles.ensemble import Ensemble
from hybridagg.particles.replicates import MOST_WORK, TOLERANCE, batch, estimate
from hybridagg.results.scores import main_column, relative_error
from hybridagg.scenario.scenario import Scenario
from hybridagg.warning_capture import held_warnings

Table = Mapping[str, Floats]
Batches = dict[int, Ensemble]


class Outcome(NamedTuple):
    """Of a run."""

    table: dict[str, Floats]
    integrals: dict[str, float]


class Reference:
    """The particles are made more precise when a grid comes near their own error."""

    def __init__(
        self, scenario: Scenario, spans: Floats | float = np.inf, batches: Batches | None = None
    ) -> None:
        """`spans` are the ranges of the states, by which the errors in their means are judged.

        Scenarios that differ only in what happens after time 0 may share their first `batches`.
        """
        self._batches = batches
        self.scenario, self._spans = scenario, np.broadcast_to(spans, len(scenario.load.states))
        self._finest = min(TOLERANCE, (scenario.solver.tolerance or math.inf) / 2)
        self._run(2 * TOLERANCE)

    def _run(self, tolerance: float) -> None:
        solver = replace(self.scenario.solver, tolerance=tolerance)
        with held_warnings():  # A run of particles by themselves would give them.
            found = estimate(replace(self.scenario, solver=solver), MOST_WORK, draw=self._draw)
        self._truth, self.noise = Outcome(found.table, found.integrals), found.error
        is_affordable = self.scenario.solver.tolerance or found.work < USUAL_WORK
        self._can_refine = tolerance > self._finest and is_affordable

    def _draw(self, scenario: Scenario, request: int, index: int) -> Ensemble:
        if self._batches is None or index:
            return batch(scenario, request, index)
        if request not in self._batches:
            self._batches[request] = batch(scenario, request, index)
        return self._batches[request].copy()

    @cached_property
    def _column(self) -> str:
        """The main one. If that is zero throughout it has no scale, and the next serves."""
        load, table = self.scenario.load, self._truth.table
        columns = main_column(load), *load.columns
        return next((name for name in columns if (abs(table[name]) > 0).any()), columns[0])

    @property
    def _units(self) -> Floats:
        rows = [self._truth.table[f"units_{mode.name}"] for mode in self.scenario.load.modes]
        return np.asarray(np.sum(rows, axis=0))

    def error_of(self, table: Table) -> float:
        """The root mean square error of the main column, as a share of its mean size.

        The particles' own error e is independent of the grid's, which is therefore √(d² − e²) for
        the distance d between the two.
        """
        distance = relative_error(table[self._column], self._truth.table[self._column])
        if (main := main_column(self.scenario.load)) != self._column:
            # An output that should be zero is judged as if each unit could give 1.
            distance = max(distance, relative_error(table[main] + self._units, self._units))
        if distance < REFERENCE_MARGIN * self.noise and self._can_refine:
            self._run(self._finest)
            return self.error_of(table)
        # What is much less than the particles' error cannot be told from it.
        return math.sqrt(max(distance**2 - self.noise**2, min(distance, self.noise / 2) ** 2))

    def misfit(self, outcome: Outcome) -> float:
        """That error; or the energy's, or that of the modes and mean states, if it is larger."""
        error = self.error_of(outcome.table)
        if self.scenario.solver.tolerance:  # It is of the main column alone.
            return error
        return max(error, *(float(np.linalg.norm(part)) for part in self.residuals(outcome)[1:]))

    def residuals(self, outcome: Outcome) -> list[Floats]:
        """The differences in those three, each scaled so that its norm is a relative error."""
        load, (truth, integrals), name = self.scenario.load, self._truth, self._column

        def apart(column: str, size: Floats | float) -> Floats:
            with np.errstate(all="ignore"):
                shares = (outcome.table[column] - truth[column]) / size / len(truth[name]) ** 0.5
            return np.where(np.isfinite(truth[column]) & (size > 0), shares, 0)

        size, energy = float(np.abs(truth[name]).mean()), 0.0
        if name in integrals and not load.noisy:
            # An output that changes its sign may have an integral near zero.
            keeps_sign = truth[name].min() * truth[name].max() >= 0
            whole = abs(integrals[name]) if keeps_sign else size * self.scenario.duration
            energy = (outcome.integrals[name] - integrals[name]) / (whole or np.inf)
        units = self._units
        absent = units.max() / np.where(units > 0, units, np.nan)
        others = [apart(f"units_{mode.name}", units.max()) for mode in load.modes]
        for state, span in zip(load.states, self._spans, strict=True):
            others.append(apart(f"mean_{state.name}", span * absent))
        return [apart(name, size), np.array([energy]), np.concatenate(others) / len(others) ** 0.5]
