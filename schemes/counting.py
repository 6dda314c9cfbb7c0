"""The counts of a Markov chain: how simulated units move between bins of mode and state."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from hybridagg.arrays import Floats, Integers, Values
from hybridagg.load.kernels import Kernel
from hybridagg.scenario import timeline
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT
from hybridagg.scenario.snapshot import Snapshot
from hybridagg.scenario.stepping import Stepper

Regime = tuple[int, ...]
"""For each input, the level that it is at; -1 for a value that is at none."""


@dataclass(frozen=True)
class Bins:
    """Equal bins along each state, the same in each mode. The outermost have no outer edge."""

    shape: tuple[int, ...]
    """The number of modes, and then of bins along each state."""
    low: Floats
    width: Floats

    @classmethod
    def covering(cls, scenario: Scenario, units: Stepper, count: int) -> Self:
        """`count` bins along each state, over all that these units reach in the scenario."""
        ends = []

        def watch(_: int, stepper: Stepper) -> None:
            states = stepper.snapshot().centre
            ends.extend([states.min(axis=1), states.max(axis=1)])

        timeline.run(scenario, units, at_row=watch)
        low, width = np.min(ends, axis=0), np.ptp(ends, axis=0) / count
        return cls((len(scenario.load.modes), *[count] * len(low)), low[:, None], width[:, None])

    def __len__(self) -> int:
        return math.prod(self.shape)

    def of(self, units: Snapshot) -> Integers:
        places = (units.centre - self.low) / np.where(self.width, self.width, np.inf)
        return np.ravel_multi_index((units.mode, *places.astype(np.int64)), self.shape, "clip")

    def holding(self, units: Floats) -> Snapshot:
        mode, *places = np.indices(self.shape).reshape(len(self.shape), -1)
        centre = self.low + (np.array(places) + 0.5) * self.width
        return Snapshot(mode, centre, np.broadcast_to(self.width, centre.shape), units)

    def nearest(self, visits: Floats) -> Integers:
        """For each bin, the nearest that was visited: in the same mode, if there is one."""
        places = np.indices(self.shape).reshape(len(self.shape), -1).T
        places[:, 0] *= sum(self.shape)
        visited = np.flatnonzero(visits)
        return np.asarray(visited[KDTree(places[visited]).query(places)[1]])


class Levels:
    """The values that each input takes in a scenario, or `most` equal ranges if it takes more."""

    def __init__(self, scenario: Scenario, most: int) -> None:
        self._values: dict[str, Floats] = {}
        self._edges: dict[str, Floats] = {}
        for name, signal in scenario.inputs.items():
            values = self._values[name] = np.unique(signal.values)
            finite = values[np.isfinite(values)]
            if len(finite) > (1 if signal.linear else most):
                self._values[name] = values[np.isinf(values)]
                self._edges[name] = np.linspace(finite[0], finite[-1], most + 1)

    def of(self, inputs: Mapping[str, float]) -> Regime:
        return tuple(self._level(name, inputs[name]) for name in self._values)

    def _level(self, name: str, value: float) -> int:
        values, edges = self._values[name], self._edges.get(name)
        if value in values:
            return int(values.searchsorted(value))
        if edges is None or not np.isclose(value, np.clip(value, edges[0], edges[-1])):
            return -1
        return len(values) + int(edges[1:-1].searchsorted(value))


def strongest(commands: Mapping[str, float]) -> tuple[float, tuple[tuple[str, float], ...]]:
    """A broadcast's highest probability, and its commands scaled so that this is 1."""
    chance = max(commands.values(), default=0.0)
    return chance, tuple(sorted((name, p / chance) for name, p in commands.items() if p))


def pieces(dt: float, step: float) -> tuple[int, float]:
    """How many equal steps of at most `step` make `dt`, and their length."""
    count = max(math.ceil((dt - INSTANT) / step), 1)
    return count, dt / count


class Counts:
    """Takes simulated units through a scenario, and counts their moves under each regime.

    A move is keyed by the regime and by what happened in it: a length of time, a broadcast, or a
    change to another regime.
    """

    def __init__(
        self,
        scenario: Scenario,
        units: Stepper,
        parameters: Mapping[str, Values],
        bins: Bins,
        levels: Levels,
        step: float,
    ) -> None:
        self.bins, self.levels, self.step = bins, levels, step
        self.longest_step = units.longest_step
        self.moves: dict[Regime, dict[Hashable, Any]] = defaultdict(dict)
        self.sums: dict[Regime, Floats] = {}
        """Per bin: the visits, and the sums over them of each output and each state."""
        self._load, self._units, self._parameters = scenario.load, units, parameters
        self._outputs = [Kernel(mode.outputs) for mode in scenario.load.modes]
        self._inputs = scenario.inputs_at(0.0)
        self._regime = levels.of(self._inputs)
        self._where = self._look()
        self.start = np.bincount(self._where, minlength=len(bins)) / len(self._where)

    def apply(self, inputs: Mapping[str, float], commands: Mapping[str, float]) -> None:
        if inputs:
            self._inputs |= inputs
            self._units.apply(inputs)
            before, self._regime = self._regime, self.levels.of(self._inputs)
            self._where = self._count(before, self._regime, self._look())
        chance, scaled = strongest(commands)
        if chance:
            # A weak broadcast moves too few units to count, so a twin of them hears a strong one.
            twin = self._units.copy()
            twin.apply(commands=dict(scaled))
            self._count(self._regime, scaled, self.bins.of(twin.snapshot()))
            self._units.apply(commands=commands)
            self._where = self._look()

    def advance(self, dt: float) -> None:
        count, length = pieces(dt, self.step)
        for _ in range(count):
            self._units.advance(length)
            self._where = self._count(self._regime, length, self._look())

    def _count(self, regime: Regime, event: Hashable, reached: Integers) -> Integers:
        shape = (len(self.bins),) * 2
        moves = sparse.csc_array((np.ones(len(reached)), (reached, self._where)), shape)
        self.moves[regime][event] = moves + self.moves[regime].get(event, 0)
        return reached

    def _look(self) -> Integers:
        """The bin of each unit, whose outputs and states are added to that bin's."""
        now = self._units.snapshot()
        states = {state.name: row for state, row in zip(self._load.states, now.centre, strict=True)}
        outputs = np.zeros((len(self._load.outputs), len(now.mode)))
        for mode, kernel in enumerate(self._outputs):
            values = kernel({**self._parameters, **self._inputs, **states})
            for row, value in zip(outputs, values, strict=True):
                np.copyto(row, value, where=now.mode == mode)
        where = self.bins.of(now)
        sums = [np.bincount(where, row, len(self.bins)) for row in (None, *outputs, *now.centre)]
        self.sums[self._regime] = np.array(sums) + self.sums.get(self._regime, 0.0)
        return where
