"""The values that a scenario's inputs take, and a few sets of them that stand for the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.constants import FEW_VALUES, SETTINGS
from hybridagg.scenario.sampling import turns
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT, Signal

Inputs = Mapping[str, float]
Bounds = Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class InputSamples:
    names: list[str]
    table: Floats
    """The distinct sets of inputs, of shape (inputs, sets). The first is that of time 0."""
    ramping: frozenset[str]
    corners: list[Inputs]
    """Those of the bounds that the caller gave."""
    signals: Mapping[str, Signal]
    duration: float

    def sweep(self, count: int) -> dict[str, Floats]:
        """Values of shape (count, 1): at even times, and half of them within any bounds."""
        shares = turns(np.arange(count) + 0.5)
        values = {name: own.at(shares * self.duration) for name, own in self.signals.items()}
        for index, (name, row) in enumerate(values.items() if self.corners else ()):
            low, high = self.ranges.get(name, (row[0], row[0]))
            if np.isfinite([low, high]).all():
                row[::2] = low + (high - low) * np.roll(shares, index)[::2]
        return {name: row[:, None] for name, row in values.items()}

    def values(self, name: str) -> Floats:
        return np.unique(self.table[self.names.index(name)])

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each input that has more than one."""
        ends = zip(self.names, self.table.tolist(), strict=True)
        return {name: (min(row), max(row)) for name, row in ends if min(row) < max(row)}

    def takes_many_values(self, name: str) -> bool:
        """Whether a matrix for each value would cost too much."""
        return len(self.values(name)) > (1 if name in self.ramping else FEW_VALUES)

    def representatives(self, count: int) -> list[dict[str, float]]:
        """The first set, and others that are as unlike each other as can be."""
        sets = self.table[:, most_unlike(self.table, count)].T.tolist()
        return [dict(zip(self.names, values, strict=True)) for values in sets]


def most_unlike(table: Floats, count: int) -> list[int]:
    """Up to `count` distinct columns: the first, and then each time the farthest in rank."""
    ranks = [np.unique(row, return_inverse=True)[1] for row in table]
    places = np.reshape([rank / rank.max(initial=1) for rank in ranks], table.shape)
    chosen, distance = list[int](), np.full(table.shape[1], np.inf)
    while len(chosen) < count and distance.any():
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.square(places - places[:, chosen[-1:]]).sum(axis=0))
    return chosen


def sample_inputs(scenario: Scenario, bounds: Bounds) -> InputSamples:
    """The inputs at their knots, and the corners of any wider bounds."""
    signals, first = scenario.inputs, scenario.inputs_at(0)
    knots = np.concatenate([[0, scenario.duration], *(signal.times for signal in signals.values())])
    times = np.unique(np.clip(knots, 0, scenario.duration))
    times = np.append(times, np.maximum(times - 2 * INSTANT, 0))  # A ramp may end in a jump.
    ends = bounds.values()
    points = product(*ends) if len(ends) < SETTINGS else zip(*ends, strict=True)
    corners: list[Inputs] = [first | dict(zip(bounds, p, strict=True)) for p in points if p]
    rows = [[*s.at(times), *(corner[name] for corner in corners)] for name, s in signals.items()]
    table = np.reshape(rows, (len(signals), len(times) + len(corners)))
    distinct = np.sort(np.unique(table.round(6), axis=1, return_index=True)[1]) if rows else [0]
    ramping = frozenset(name for name, signal in signals.items() if signal.linear)
    return InputSamples(
        list(signals), table[:, distinct], ramping, corners, signals, scenario.duration
    )
