"""The bins of state and the levels of input that a Markov chain tells apart."""

import math
from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from hybridagg.arrays import Floats, Integers
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.snapshot import Snapshot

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
    def over(cls, modes: int, states: Floats, count: int) -> Self:
        """`count` bins along each state, from the lowest to the highest in its row of `states`."""
        low, width = (
            states.min(axis=1, keepdims=True),
            np.ptp(states, axis=1, keepdims=True) / count,
        )
        return cls((modes, *[count] * len(low)), low, width)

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
        self._values: dict[str, list[float]] = {}
        self._edges: dict[str, list[float]] = {}
        for name, signal in scenario.inputs.items():
            values = np.unique(signal.values)
            self._values[name] = values.tolist()
            finite = values[np.isfinite(values)]
            if len(finite) > (1 if signal.linear else most):
                self._values[name] = values[np.isinf(values)].tolist()
                self._edges[name] = np.linspace(finite[0], finite[-1], most + 1).tolist()

    def of(self, inputs: Mapping[str, float]) -> Regime:
        return tuple(self._level(name, inputs[name]) for name in self._values)

    def _level(self, name: str, value: float) -> int:
        values, edges = self._values[name], self._edges.get(name)
        if value in values:
            return values.index(value)
        if edges is None or not math.isclose(
            value, min(max(value, edges[0]), edges[-1]), abs_tol=1e-9
        ):
            return -1
        return len(values) + bisect(edges[1:-1], value)
