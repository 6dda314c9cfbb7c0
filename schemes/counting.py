"""The counts of a Markov chain: how simulated units move between bins of mode and state."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Floats, Values
from hybridagg.load.kernels import Kernel
from hybridagg.progress import progress
from hybridagg.scenario import timeline
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT
from hybridagg.scenario.snapshot import Snapshot
from hybridagg.scenario.stepping import Stepper

from .binning import Bins, Levels, Regime


def strongest(commands: Mapping[str, float]) -> tuple[float, tuple[tuple[str, float], ...]]:
    """A broadcast's highest probability, and its commands scaled so that this is 1."""
    chance = max(commands.values(), default=0.0)
    return chance, tuple(sorted((name, p / chance) for name, p in commands.items() if p))


def pieces(dt: float, step: float) -> tuple[int, float]:
    """How many equal steps of at most `step` make `dt`, and their length."""
    count = math.ceil((dt - INSTANT) / step)
    return count, dt / max(count, 1)


class Counts:
    """What units were seen to do, in one set of bins."""

    def __init__(self, bins: Bins, start: Snapshot) -> None:
        self.bins, self._where = bins, bins.of(start)
        self.start = np.bincount(self._where, minlength=len(bins)) / len(self._where)
        self.moves: dict[Regime, dict[Hashable, Any]] = defaultdict(dict)
        """By regime and by event: a length of time, a broadcast, or a change to a regime."""
        self.sums: dict[Regime, Floats] = {}
        """Per bin: the visits, and the sums over them of each output and each state."""

    def move(self, regime: Regime, event: Hashable, reached: Snapshot) -> None:
        places, shape = (self.bins.of(reached), self._where), (len(self.bins),) * 2
        moves = sparse.csc_array((np.ones(len(self._where)), places), shape)
        self.moves[regime][event] = moves + self.moves[regime].get(event, 0)

    def visit(self, regime: Regime, now: Snapshot, outputs: Floats) -> None:
        self._where = self.bins.of(now)
        rows = (None, *outputs, *now.centre)
        sums = [np.bincount(self._where, row, len(self.bins)) for row in rows]
        self.sums[regime] = np.add(sums, self.sums.get(regime, 0.0))


class Training:
    """One run of simulated units through a scenario, counted in several sets of bins."""

    def __init__(
        self,
        scenario: Scenario,
        units: Stepper,
        parameters: Mapping[str, Values],
        binnings: Sequence[Bins],
        levels: Levels,
        step: float,
    ) -> None:
        self.scenario, self.levels, self.step = scenario, levels, step
        self.longest_step = units.longest_step
        self.counts = [Counts(bins, units.snapshot()) for bins in binnings]
        self.rows: list[dict[str, float]] = []
        self._units, self._parameters = units, parameters
        self._outputs = [Kernel(mode.outputs) for mode in scenario.load.modes]
        self._inputs = scenario.inputs_at(0.0)
        self._regime = levels.of(self._inputs)
        self._look()
        with progress(scenario.duration, "Counting") as update:
            for interval in timeline.intervals(scenario, self.longest_step):
                self._change(interval.inputs)
                self._broadcast(interval.commands)
                if interval.row is not None:
                    self.rows.append(units.read())
                self._change(interval.held)
                self._advance(interval.dt)
                update(interval.time)

    def _change(self, inputs: Mapping[str, float]) -> None:
        if inputs:
            self._inputs |= inputs
            self._units.apply(inputs)
            before, self._regime = self._regime, self.levels.of(self._inputs)
            self._look((before, self._regime))

    def _broadcast(self, commands: Mapping[str, float]) -> None:
        chance, scaled = strongest(commands)
        if chance:
            # A weak broadcast moves too few units to count, so a copy of them hears a strong one.
            copy = self._units.copy()
            copy.apply(commands=dict(scaled))
            reached = copy.snapshot()
            for counts in self.counts:
                counts.move(self._regime, scaled, reached)
            self._units.apply(commands=commands)
            self._look()

    def _advance(self, dt: float) -> None:
        count, length = pieces(dt, self.step)
        for _ in range(count):
            self._units.advance(length)
            self._look((self._regime, length))

    def _look(self, after: tuple[Regime, Hashable] | None = None) -> None:
        """Count where the units are now, and their moves in the event that took them there."""
        now, load = self._units.snapshot(), self.scenario.load
        states = {state.name: row for state, row in zip(load.states, now.centre, strict=True)}
        outputs = np.zeros((len(load.outputs), len(now.mode)))
        for mode, kernel in enumerate(self._outputs):
            values = kernel({**self._parameters, **self._inputs, **states})
            for row, value in zip(outputs, values, strict=True):
                np.copyto(row, value, where=now.mode == mode)
        for counts in self.counts:
            if after:
                counts.move(*after, now)
            counts.visit(self._regime, now, outputs)
