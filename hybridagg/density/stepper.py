"""A population as a density, taken through time."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.density.assembly import Assembly, relevant
from hybridagg.density.cells import Cells
from hybridagg.density.inflow import Inflow, first_units
from hybridagg.density.operators import add
from hybridagg.density.plan import Plan
from hybridagg.density.readout import Readout
from hybridagg.density.steady import steady_state
from hybridagg.errors import warn
from hybridagg.scenario.snapshot import Snapshot
from hybridagg.scenario.stepping import check_signals

_TIDY_EVERY = 8
_MISPLACED_SHARE = 1e-4
_DENORMAL = 1e-200
"""Products with numbers near the smallest float are many times slower."""


def first_density(plan: Plan) -> tuple[Assembly, Floats]:
    """q at time 0, on a growing set of cells."""
    scenario, assembly = plan.scenario, Assembly(plan, Cells(plan.grid))
    inputs, q = scenario.inputs_at(0), assembly.place(first_units(plan))
    if plan.groups[0].clusters.cohort.steady:
        q = steady_state(assembly, q, inputs, plan.usual_step)
    if plan.has_arrivals:
        q = add(q, Inflow(plan).at(assembly, inputs, 0))
    return assembly, q


class DensityStepper:
    """A `Stepper`. Its `q` is settled: no unit is beyond a guard."""

    def __init__(
        self, assembly: Assembly, q: Floats, on_leaving: Callable[[Cells], None] | None = None
    ) -> None:
        """`on_leaving` is told of each set of cells that is given up for a smaller one."""
        plan = self._plan = assembly.plan
        self.assembly, self.q, self._on_leaving = assembly, q, on_leaving
        self.time, self.longest_step = 0.0, plan.time_step
        self.inputs = plan.scenario.inputs_at(0)
        self._inflow = Inflow(plan) if plan.has_arrivals else None
        self._last_arrivals: tuple[Floats, Floats] | None = None
        """q with and without those who arrive at this instant, and may yet meet other inputs."""
        self._readout = Readout(plan)
        self._reading: tuple[Floats, dict[str, float], dict[str, float]] | None = None
        self._integrals = dict.fromkeys(plan.scenario.load.outputs, 0.0)
        self._steps, self._most_cells, self._misplaced = 0, len(q), 0.0

    def __repr__(self) -> str:
        name = self._plan.scenario.load.name
        return f"DensityStepper({name!r}, {len(self.q):,} cells at {self.time:g} h)"

    @property
    def details(self) -> dict[str, Any]:
        plan = self._plan
        return {
            "clusters": plan.cluster_count,
            "cells": max(self._most_cells, len(self.q)),
            "time_step": plan.usual_step,
        }

    def apply(
        self, inputs: Mapping[str, float] | None = None, commands: Mapping[str, float] | None = None
    ) -> None:
        check_signals(self._plan.scenario.load, inputs or {}, commands or {})
        if inputs:
            before, self.inputs = self.inputs, self.inputs | dict(inputs)
            names = self._plan.system.switching_names
            if relevant(before, names) != relevant(self.inputs, names):
                self._switch()
        if commands and any(commands.values()):
            self.q = self.assembly.broadcast(self.q, commands, self.inputs)

    def _switch(self) -> None:
        switching = self.assembly.switching(self.inputs)
        if self._last_arrivals and self._last_arrivals[0] is self.q:
            self._admit(switching @ self._last_arrivals[1])
        else:
            self.q = switching @ self.q

    def _admit(self, q: Floats) -> None:
        assert self._inflow
        self.q = add(q, self._inflow.at(self.assembly, self.inputs, self.time))
        self._last_arrivals = self.q, q

    def advance(self, dt: float) -> None:
        end, (count, dt) = self.time + dt, self._plan.steps(dt)
        for left in reversed(range(count if dt else 0)):
            before = self._row()
            self.q = self.assembly.step(self.inputs, dt) @ self.q
            if self._inflow:
                self.q = add(self.q, self._inflow.within(self.assembly, self.inputs, self.time, dt))
            self.time, self._steps = end - left * dt, self._steps + 1
            if self._steps % _TIDY_EVERY == 0:
                self._tidy(dt)
            after = self._row()
            for name in self._integrals:
                self._integrals[name] += (before[name] + after[name]) / 2 * dt
            if self._inflow:
                self._admit(self.q)

    def _tidy(self, dt: float) -> None:
        assembly, self._most_cells = self.assembly, max(self._most_cells, len(self.q))
        self.q = np.where(np.abs(self.q) < _DENORMAL, 0, self.q)
        if assembly.cells.fixed:
            self._watch_the_edge(dt)
            return
        self.assembly, self.q = assembly.without_empty_cells(self.q)
        if self._on_leaving and self.assembly is not assembly:
            self._on_leaving(assembly.cells)

    def _watch_the_edge(self, dt: float) -> None:
        blend = self.assembly.transport(self.inputs, dt) + self.assembly.scatter(self.inputs)
        per_step = sum(w * c.misplaced(self.q) * (dt if c.rates else 1) for w, c in blend)
        before, self._misplaced = self._misplaced, self._misplaced + per_step * _TIDY_EVERY
        if before <= _MISPLACED_SHARE * self.q.sum() < self._misplaced:
            self._misplaced = np.inf
            warn(
                f"By {self.time:.3g} h, units press against the edge of the model's cells, so the "
                "result is not reliable. Assemble it with wider bounds, or a longer duration."
            )

    def _row(self) -> dict[str, float]:
        known = self._reading
        if known is None or known[0] is not self.q or known[1] is not self.inputs:
            known = self.q, self.inputs, self._readout(self.assembly, self.q, self.inputs)
        self._reading = known
        return known[2]

    def read(self) -> dict[str, float]:
        return dict(self._row())

    def integrals(self) -> dict[str, float]:
        return dict(self._integrals)

    def locked(self) -> float:
        """The units that are under a min_dwell now."""
        phases = self._plan.system.phases
        units = self.assembly.cells.sum_by_patch(self.q).reshape(len(phases), -1)
        return float(units[[phase.locked for phase in phases]].sum())

    def snapshot(self) -> Snapshot:
        plan, cells, states = self._plan, self.assembly.cells, len(self._plan.scenario.load.states)
        held = np.flatnonzero(self.q)
        patch, units = cells.patch[held], self.q[held]
        centre, width = cells.centres[:states, held], plan.grid.widths(cells.keys[held])[:states]
        phase = patch // plan.cluster_count
        for index, own in enumerate(plan.system.phases):
            for axis in own.lumped:  # Only the mean of each cluster is known.
                here = np.flatnonzero(phase == index)
                sums = [np.bincount(patch[here], units[here] * v) for v in (centre[axis, here], 1)]
                centre[axis, here], width[axis, here] = (
                    sums[0][patch[here]] / sums[1][patch[here]],
                    0,
                )
        mode = np.array([own.mode for own in plan.system.phases])[phase]
        return Snapshot(mode, centre, width, units)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.q, twin._integrals = self.q.copy(), dict(self._integrals)
        if self._last_arrivals and self._last_arrivals[0] is self.q:
            twin._last_arrivals = twin.q, self._last_arrivals[1]
        return twin
