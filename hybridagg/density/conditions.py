"""The values that a scenario's inputs take, and a few sets of them that stand for the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import Signal

Inputs = Mapping[str, float]
Bounds = Mapping[str, tuple[float, float]]

TOUR = 256

_FEW_VALUES = 8
_MOST_CORNER_INPUTS = 5


@dataclass(frozen=True, eq=False)
class Conditions:
    names: list[str]
    table: Floats
    """The distinct sets of inputs, one to a column. The first is that of time 0."""
    ramps: Mapping[str, Floats]
    """The inputs that ramp, each with a few of its slopes that stand for the rest."""
    tour: Floats
    """Many sets of inputs, which include the values between the ends of ramps and of bounds."""

    def values(self, name: str) -> Floats:
        return np.unique(self.table[self.names.index(name)])

    def takes_many_values(self, name: str) -> bool:
        """Whether a matrix for each value would cost too much."""
        return len(self.values(name)) > (1 if name in self.ramps else _FEW_VALUES)

    def representatives(self, usual: int) -> list[dict[str, float]]:
        """The first set, and then each time the one that is least like those already chosen.

        Up to as many again follow while an input that changes has the same value in them all.
        """
        ranks = [np.unique(row, return_inverse=True)[1] for row in self.table]
        places = np.reshape([rank / max(rank.max(), 1) for rank in ranks], self.table.shape)
        chosen, distance = [0], np.full(self.table.shape[1], np.inf)
        while len(chosen) < min(2 * usual, self.table.shape[1]):
            away = np.square(places - places[:, chosen[-1:]]).sum(axis=0)
            distance = np.minimum(distance, away)
            unchanged = places[np.ptp(places[:, chosen], axis=1) == 0]
            wanted = (unchanged != unchanged[:, :1]).any(axis=0) | (len(chosen) < usual)
            if not wanted.any():
                break
            chosen.append(int((distance * wanted).argmax()))
        return [dict(zip(self.names, self.table[:, i].tolist(), strict=True)) for i in chosen]


def conditions_of(scenario: Scenario, bounds: Bounds) -> Conditions:
    """The scenario's inputs, and the corners of any wider bounds."""
    signals = scenario.inputs
    knots = np.concatenate([[0, scenario.duration], *(signal.times for signal in signals.values())])
    times = np.unique(np.clip(knots, 0, scenario.duration))
    times = np.append(times, np.maximum(times - 1e-8, 0))  # A ramp may end in a jump.
    table = _inputs_at(scenario, times)
    tour = [_inputs_at(scenario, np.linspace(0, scenario.duration, TOUR))]
    rows = [list(signals).index(name) for name in bounds]
    for row, ends in zip(rows, bounds.values(), strict=True):
        if np.isfinite(ends).all():
            tour.append(table[:, :1].repeat(TOUR // 4, axis=1))
            tour[-1][row] = np.linspace(*ends, TOUR // 4)
    for corner in _corners(list(bounds.values())):
        table = np.column_stack([table, table[:, 0]])
        table[rows, -1] = corner
    ramps = {name: _slopes(s, scenario.duration) for name, s in signals.items() if s.linear}
    distinct = _distinct(np.hstack([table, *tour]))
    spaced = np.arange(TOUR) * distinct.shape[1] // TOUR
    return Conditions(list(signals), _distinct(table), ramps, distinct[:, spaced])


def _inputs_at(scenario: Scenario, times: Floats) -> Floats:
    return np.reshape([signal.at(times) for signal in scenario.inputs.values()], (-1, len(times)))


def _distinct(table: Floats) -> Floats:
    first = np.sort(np.unique(table.round(6), axis=1, return_index=True)[1]) if len(table) else [0]
    return table[:, first]


def _slopes(signal: Signal, duration: float) -> Floats:
    within = np.flatnonzero(np.diff(signal.times.clip(0, duration)) > 0)
    slopes = np.unique(np.append(signal.slopes[within], 0))
    return np.unique(np.quantile(slopes, np.linspace(0, 1, 2 * _FEW_VALUES), method="nearest"))


def _corners(ranges: Sequence[tuple[float, float]]) -> list[tuple[float, ...]]:
    if len(ranges) > _MOST_CORNER_INPUTS:
        return list(zip(*ranges, strict=True))
    return list(product(*ranges)) if ranges else []
