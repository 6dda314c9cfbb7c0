"""The unit-by-unit simulator: the truth for the density schemes, and the plant for controllers."""

import copy
import math
from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Self

import numpy as np

from hybridagg.errors import InputError
from hybridagg.load.kernels import Kernel
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT
from hybridagg.scenario.snapshot import Snapshot
from hybridagg.scenario.stepping import check_signals
from hybridagg.simulator.drift import paces
from hybridagg.simulator.fleet import BLOCK, Frame, blocks
from hybridagg.simulator.motion import run
from hybridagg.simulator.muster import muster
from hybridagg.simulator.rewriting import ZERO
from hybridagg.simulator.switching import NONE, fire, first_of, settle
from hybridagg.simulator.warmup import warm_up

MINUTE, SECOND = 1 / 60, 1 / 3600


class Simulator:
    """Every unit of a scenario, one by one, as a `Stepper`.

    With `copies`, each unit and each arrival is simulated that many times with independent
    randomness, and totals are divided by it. The same `seed` gives the same run.
    """

    # Trial steps and infinite levels give nan and inf by design. What is kept is checked.
    @np.errstate(all="ignore")
    def __init__(self, scenario: Scenario, seed: int = 0, copies: int = 1) -> None:
        for name, value, least in (("seed", seed, 0), ("copies", copies, 1)):
            if not isinstance(value, Integral) or value < least:
                raise InputError(
                    f"{value!r} cannot be used", f"Give a whole number, {least} or more", place=name
                )
        self.time = 0.0
        self._rounding = 0.0
        self._load, self._inputs = scenario.load, scenario.inputs_at(0.0)
        self._rng = np.random.default_rng(seed)
        self._fleet, self._arrivals = muster(scenario, copies, self._rng)
        self._present = self._population = len(self._fleet) - len(self._arrivals)
        self._limit_noise_step()
        if self._population and scenario.start is None:
            warm_up(self._fleet, np.arange(self._population), self._rng)
            self._limit_noise_step()
        self.longest_step = self._longest_hold(scenario)
        self._admit()

    def __repr__(self) -> str:
        return f"Simulator({self._load.name!r}, {self._present:,} units at {self.time:g} h)"

    def _limit_noise_step(self) -> None:
        if self._fleet.formulas.noisy:
            noise = zip(*(mode.noise for mode in self._load.modes), strict=True)
            shaken = [any(sigma is not ZERO for sigma in state) for state in noise]
            self._fleet.noise_step = min(MINUTE, 0.1 / paces(self._fleet)[shaken].max())

    def _longest_hold(self, scenario: Scenario) -> float:
        guards = Kernel(t.when for t in self._load.transitions if t.when is not None)
        longest = min(5 * MINUTE, 1 / paces(self._fleet).max(initial=0))
        for name, signal in scenario.inputs.items():
            widths = np.diff(signal.times)
            if signal.linear and len(ramps := widths[(np.diff(signal.values) != 0) & (widths > 0)]):
                # Holding an input is right to second order in a flow, but only to first in a guard.
                hold = 10 * SECOND if name in guards.names else max(ramps.min() / 20, MINUTE)
                longest = min(longest, hold)
        return float(max(longest, 2 * SECOND))

    @np.errstate(all="ignore")
    def apply(
        self, inputs: Mapping[str, float] | None = None, commands: Mapping[str, float] | None = None
    ) -> None:
        """Now: change some inputs, then broadcast commands, with the switching that each causes.

        Commands that are given together are one broadcast, to which a unit answers at most once.
        """
        check_signals(self._load, inputs or {}, commands or {})
        changed = {n: float(v) for n, v in (inputs or {}).items() if v != self._inputs[n]}
        if changed:
            self._inputs |= changed
            self._fleet.set_inputs(changed)
            self._limit_noise_step()
            for block in blocks(np.arange(self._present)):
                self._fleet.cut(block, self.time)
                settle(self._fleet, block)
        if commands and any(commands.values()):
            self._admit()
            self._broadcast(commands)

    def _broadcast(self, commands: Mapping[str, float]) -> None:
        fleet, formulas = self._fleet, self._fleet.formulas
        names = self._load.commands
        chances = np.array([[commands.get(name, 0.0)] for name in names])
        rows = [names.index(str(self._load.transitions[i].command)) for i in formulas.commanded]
        for frame in self._frames():
            heard = self._rng.random((len(names), len(frame.units))) < chances
            obeyed = frame.stack(formulas.commands, bool) & heard[rows]
            choice = first_of(obeyed, formulas.commanded)
            if len(units := frame.units[choice != NONE]):
                fleet.cut(units, self.time)
                fire(fleet, units, choice[choice != NONE])
                settle(fleet, units)

    @np.errstate(all="ignore")
    def advance(self, dt: float) -> None:
        """Move on by `dt` under the present inputs, with the arrivals in (time, time + dt]."""
        if not 0 <= dt < math.inf:
            raise InputError(f"Time cannot advance by {dt}", "Give a finite time, zero or more")
        # Kahan's sum: a year of short steps must still meet an arrival at its own instant.
        step = dt - self._rounding
        time = self.time + step
        self._rounding, self.time = (time - self.time) - step, time
        # Those that arrive at the very end are left to meet any change of input at that instant.
        self._present = max(self._present, self._arrived_by(self.time - INSTANT))
        due = np.flatnonzero(self._fleet.end[: self._present] <= self.time + INSTANT)
        run(self._fleet, due, self.time)

    def _arrived_by(self, time: float) -> int:
        return self._population + int(self._arrivals.searchsorted(time, side="right"))

    @np.errstate(all="ignore")
    def _admit(self) -> None:
        """Bring in the units that start or arrive at this instant."""
        self._present = self._arrived_by(self.time + INSTANT)
        fleet, present = self._fleet, slice(self._present)
        waiting = ~fleet.parked[present] & (fleet.end[present] <= self.time + INSTANT)
        for block in blocks(np.flatnonzero(waiting)):
            settle(fleet, block)

    def _frames(self, rows: slice | None = None) -> Iterator[Frame]:
        """The units that are present, block by block, as they are now."""
        if self._present < self._arrived_by(self.time + INSTANT):
            self._admit()
        rows = rows or slice(len(self._fleet.formulas.moving))
        for first in range(0, self._present, 4 * BLOCK):
            units = np.arange(first, min(first + 4 * BLOCK, self._present))
            yield Frame(self._fleet, units, self._fleet.at(units, self.time, rows), self.time)

    def read(self) -> dict[str, float]:
        """The present value of each result column."""
        load, formulas = self._load, self._fleet.formulas
        outputs, units, states = (np.zeros(len(n)) for n in (load.outputs, load.modes, load.states))
        for frame in self._frames():
            weight, values = self._fleet.weight[frame.units], frame.stack(formulas.outputs)
            frame.check_finite(values, "outputs", load.outputs)
            outputs += values @ weight
            units += np.bincount(frame.mode, weight, len(units))
            states += frame.rows[: len(states)] @ weight
        means = states / (units.sum() or np.nan)
        return dict(zip(load.columns, map(float, (*outputs, *units, *means)), strict=True))

    def integrals(self) -> dict[str, float]:
        """Each output's integral over time so far, in its unit times hours."""
        totals = np.zeros(len(self._load.outputs))
        for frame in self._frames(slice(len(self._fleet.formulas.moving), None)):
            totals += frame.rows @ self._fleet.weight[frame.units]
        return dict(zip(self._load.outputs, map(float, totals), strict=True))

    def snapshot(self) -> Snapshot:
        """Each unit's mode and state. A unit keeps its place, and arrivals join at the end."""
        states = len(self._load.states)
        centre = np.hstack([np.empty((states, 0)), *(f.rows[:states] for f in self._frames())])
        mode, weight = self._fleet.mode[: self._present], self._fleet.weight[: self._present]
        return Snapshot(mode.copy(), centre, np.zeros_like(centre), weight.copy())

    @property
    def firings(self) -> list[float]:
        """How many times each of the load's transitions has fired since time 0."""
        self._admit()
        return [float(count) for count in self._fleet.fired]

    @property
    def switches(self) -> float:
        """How many changes of mode the units have made since time 0."""
        self._admit()
        changing = [t.source != t.target for t in self._load.transitions]
        return float(self._fleet.fired[changing].sum())

    def locked(self) -> float:
        """How many units a `min_dwell` now keeps from some transition out of their mode."""
        total = 0.0
        for frame in self._frames():
            waiting = np.isfinite(frame.stack(self._fleet.formulas.waits)).any(axis=0)
            total += float(self._fleet.weight[frame.units] @ waiting)
        return total

    def copy(self) -> Self:
        """A simulator that goes on from here by itself, and meets the same random events."""
        twin = copy.copy(self)
        twin._fleet, twin._inputs = self._fleet.copy(), self._inputs.copy()
        twin._rng = copy.deepcopy(self._rng)
        return twin
