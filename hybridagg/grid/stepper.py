"""A population as a density, taken through time."""

import copy
from typing import Any, Self

import numpy as np

from hybridagg.arrays import Floats, Values
from hybridagg.errors import warn
from hybridagg.files.wording import counted, time_text
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.assembly.inflow import Inflow, first_units
from hybridagg.grid.assembly.lazy_matrix import LazyMatrix
from hybridagg.grid.assembly.readout import Readout
from hybridagg.grid.assembly.steady import steady_state
from hybridagg.grid.clustering.cohorts import by_weight
from hybridagg.grid.clustering.input_samples import Inputs
from hybridagg.grid.constants import FEW_POINTS, PRUNE_EVERY, RARE_SHARE, TINY
from hybridagg.grid.operators import Operator, add
from hybridagg.grid.scheme import RateScheme
from hybridagg.scenario.population import join_rows, take_rows
from hybridagg.scenario.snapshot import Snapshot
from hybridagg.scenario.stepping import Signals, Targeted, read_commands, read_inputs, read_step


def first_density(assembly: Assembly, inputs: Inputs | None = None) -> Floats:
    """q at time 0, by default under the scenario's own inputs."""
    grid = assembly.grid
    inputs = inputs or grid.scenario.inputs_at(0)
    q = assembly.place(first_units(grid, inputs))
    if grid.measured.cohorts[0].steady:
        q = steady_state(assembly, q, inputs, grid.usual_step, is_near=True)
    if grid.has_arrivals:
        inflow = Inflow(grid)
        q = add(add(q, inflow.carried(assembly, inputs)), inflow.at(assembly, inputs, 0))
    return q


class DensityStepper:
    """A `Stepper`. Its `q` is settled: no unit is beyond a guard."""

    def __init__(self, assembly: Assembly, q: Floats, *, deviations: bool = True) -> None:
        """Without `deviations` its rows lack the columns of a fleet's scatter, and come sooner."""
        grid = self._grid = assembly.grid
        self.assembly, self.q = assembly, q
        self.time, self.longest_step = 0.0, grid.time_step
        self.inputs = grid.scenario.inputs_at(0)
        self._inflow = Inflow(grid) if grid.has_arrivals else None
        self._last_arrivals: tuple[Floats, Floats] | None = None
        """q with and without those who arrive at this instant, and may yet meet other inputs."""
        self._readout, self._has_deviations = Readout(grid), deviations
        self._reading: tuple[Floats, Inputs, dict[str, float]] | None = None
        self._last_step: tuple[tuple[Assembly, Inputs, float], Operator] | None = None
        self._integrals = dict.fromkeys(grid.scenario.load.outputs, 0.0)
        self._steps, self._most_cells = 0, len(q)
        self.rests = False
        """If q is steady, set this to take no step until an input changes or a command comes."""
        self.warns_of_edge = True
        """Clear this if the error is measured, which shows what harm the edge of the cells does."""
        self._has_edge = assembly.cells.fixed or bool(grid.mesh.bins)

    def __repr__(self) -> str:
        name = self._grid.scenario.load.name
        return f"DensityStepper({name!r}, {counted(len(self.q), 'cell')} at {time_text(self.time)})"

    @property
    def details(self) -> dict[str, Any]:
        return {
            "clusters": len(self._grid.clustering),
            "cells": max(self._most_cells, len(self.q)),
            "time_step": self._grid.usual_step,
        }

    def apply(self, inputs: Signals = None, commands: Signals = None) -> None:
        load = self._grid.scenario.load
        changes, sent = read_inputs(load, inputs), read_commands(load, commands)
        self.rests &= not (changes or sent)
        if changes:
            self._grid.work.add_steps(10, 0)  # The matrices are looked up afresh.
            before, self.inputs = self.inputs, self.inputs | changes
            guards = self._grid.system.switching
            if not guards.names.isdisjoint(changes) and (
                self.assembly.key(before, guards) != self.assembly.key(self.inputs, guards)
            ):
                self._switch(self._switching(before))
        if sent:
            chances = {name: self._chances(chance) for name, chance in sent.items()}
            self.q = self.assembly.broadcast(self.q, chances, self.inputs)

    def _switching(self, before: Inputs) -> LazyMatrix:
        return self.assembly.switching(self.inputs, before)

    def _switch(self, switching: LazyMatrix) -> None:
        if self._last_arrivals and self._last_arrivals[0] is self.q:
            self._admit(switching @ self._last_arrivals[1])
        else:
            self.q = switching @ self.q

    def _chances(self, chance: float | Targeted) -> Values:
        if isinstance(chance, float):
            return chance
        by_cell = np.zeros(len(self.q))
        by_cell[self.q != 0] = chance.chances(self)
        return by_cell

    def _admit(self, q: Floats) -> None:
        assert self._inflow
        self.q = add(q, self._inflow.at(self.assembly, self.inputs, self.time))
        self._last_arrivals = self.q, q

    def advance(self, dt: float | str) -> None:
        hours = read_step(dt)
        end, (count, step) = self.time + hours, self._grid.steps(hours)
        if self.rests:
            self._integrals = {n: v + self._row()[n] * hours for n, v in self._integrals.items()}
            self.time = end
            return
        for left in reversed(range(count if step else 0)):
            before = self._row()
            if self._steps % PRUNE_EVERY == 0:
                self.assembly.count_steps(PRUNE_EVERY, self.inputs, step)
            q = self._step(step) @ self.q
            if self._inflow:
                q = add(q, self._inflow.within(self.assembly, self.inputs, self.time, step))
            self.q, self.time, self._steps = q, end - left * step, self._steps + 1
            if self._steps % PRUNE_EVERY == 0:
                self._prune(step)
            after = self._row()
            for name in self._integrals:
                self._integrals[name] += (before[name] + after[name]) / 2 * step
            if self._inflow:
                self._admit(self.q)

    def _step(self, dt: float) -> Operator:
        key = self.assembly, self.inputs, dt
        if self._last_step is None or self._last_step[0] != key:
            self._last_step = key, self.assembly.step(self.inputs, dt)
        return self._last_step[1]

    def _prune(self, dt: float) -> None:
        self._most_cells = max(self._most_cells, len(self.q))
        self.q = np.where(np.abs(self.q) < TINY, 0, self.q)  # Products with such numbers are slow.
        if not (self._has_edge or isinstance(self._grid.scheme, RateScheme)):
            self.assembly, self.q = self.assembly.without_empty_cells(self.q, self.inputs, dt)
        elif self._has_edge and self.warns_of_edge:
            self._watch_the_edge(dt)

    def _watch_the_edge(self, dt: float) -> None:
        """Warn once if the edge of the cells holds units back by a good part of their range."""
        assembly, grid = self.assembly, self._grid
        terms = assembly.transport(self.inputs, dt) + assembly.stochastic_rates(self.inputs, dt / 2)
        per_hour = sum(w * own.misplaced(self.q) / (1 if own.rates else dt) for w, own in terms)
        across = (len(self.q) / len(grid.clustering)) ** (1 / len(grid.system.axes))
        if per_hour * grid.measured.period > RARE_SHARE * across * self.q.sum():
            self.warns_of_edge = False
            when = time_text(self.time, grid.scenario.start_time)
            warn(
                f"By {when}, units press against the edge of the model's cells, so the "
                "result is not reliable. Give it wider bounds or ranges, or a longer duration."
            )

    def _row(self) -> dict[str, float]:
        known = self._reading
        if known is None or known[0] is not self.q or known[1] is not self.inputs:
            if (
                any(phase.partial.expressions for phase in self._grid.system.phases)
                and self.q.any()
            ):
                sample = self.assembly.cells.keys[by_weight(np.abs(self.q), FEW_POINTS)]
                self.assembly.field(self.inputs).require_defined(self._grid.mesh.parcels(sample))
            known = self.q, self.inputs, self._readout(self.assembly, self.q, self.inputs)
        self._reading = known
        return known[2]

    def read(self) -> dict[str, float]:
        if not self._has_deviations:
            return dict(self._row())
        return self._row() | self._readout.deviations(self.assembly, self.q, self.inputs)

    def integrals(self) -> dict[str, float]:
        return dict(self._integrals)

    def locked(self) -> float:
        """The units that are under a min_dwell now."""
        phases = self._grid.system.phases
        units = self.assembly.cells.sum_by_patch(self.q).reshape(len(phases), -1)
        return float(units[[phase.locked for phase in phases]].sum())

    def snapshot(self) -> Snapshot:
        """The cells that hold units. Each has the parameters of its cluster's central unit."""
        grid, cells, states = self._grid, self.assembly.cells, len(self._grid.scenario.load.states)
        held, groups = np.flatnonzero(self.q), grid.clustering.groups
        patch, units = cells.patch[held], self.q[held]
        centre, width = cells.centres[:, held], grid.mesh.widths(cells.keys[held])
        phase, cluster = np.divmod(patch, len(grid.clustering))
        for index, own in enumerate(grid.system.phases):
            for axis in own.lumped:  # Only the mean of each cluster is known.
                here = np.flatnonzero(phase == index)
                sums = [np.bincount(patch[here], units[here] * v) for v in (centre[axis, here], 1)]
                centre[axis, here] = sums[0][patch[here]] / sums[1][patch[here]]
                width[axis, here] = 0
        mode, locked = np.array([(own.mode, own.locked) for own in grid.system.phases])[phase].T
        central = [take_rows(group.cohort.units.parameters, group.central) for group in groups]
        return Snapshot(
            mode, centre[:states], width[:states], units,
            dwell=np.where(locked, centre[-1], np.inf),
            parameters=take_rows(join_rows(central, list(map(len, groups))), cluster),
            arrived=grid.has_arrivals & (cluster >= groups[-1].first),
            inputs=self.inputs,
        )  # fmt: skip

    def copy(self) -> Self:
        other = copy.copy(self)
        other.q, other._integrals = self.q.copy(), dict(self._integrals)
        if self._last_arrivals and self._last_arrivals[0] is self.q:
            other._last_arrivals = other.q, self._last_arrivals[1]
        return other


class MatrixStepper(DensityStepper):
    """It steps as a loop over G and C does, which knows nothing of the last inputs."""

    def _switching(self, before: Inputs) -> LazyMatrix:
        return self.assembly.switching(self.inputs)
