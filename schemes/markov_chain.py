"""The data-driven model with which Zhang, Lian, Chang and Kalsi (2013) compare theirs."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.files.documents import Section
from hybridagg.particles.units import Sample
from hybridagg.results.scores import main_column
from hybridagg.scenario import timeline
from hybridagg.scenario.census import resample
from hybridagg.scenario.keys import MOST_UNITS, length_of_time, whole_number
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.snapshot import Snapshot
from hybridagg.scenario.stepping import Signals, Stepper, read_commands, read_inputs, read_step

from .binning import Bins, Levels, Regime
from .counting import Counts, Training, pieces, strongest

__all__ = ["MarkovChain"]

TRIED_BINS = (2, 4, 6, 8, 12, 16, 24, 32)
MOST_TRIED = 1000
MOST_BINS = 100_000
"""Both limits are on the bins of one mode, over all its states."""
MOST_LEVELS = 100
_SCOUTS = 500


@dataclass(frozen=True, kw_only=True)
class MarkovChain:
    """One Markov chain for all units, counted from a unit simulation. Not for arrivals.

    Each mode is cut into `bins` equal bins along every state. `units` units are simulated through
    the scenario, and their moves between bins are counted at each `step`: by default 1 min, or a
    thousandth of a long run. A bin has the mean outputs of the units seen in it. One that no unit
    was seen to leave does as the nearest in its mode.

    Zhang, Lian, Chang and Kalsi (2013) count one matrix, and do not say how inputs enter. Here
    there is one for each combination of the inputs' values, for each change between them, and for
    each command. An input that ramps, or has more than `levels` values, is cut into that many
    ranges. Inputs and commands that were not counted are refused.

    The chain is counted on the very scenario that it solves, and by default `bins` is the number
    from 2 to 32 that reproduces that simulation best (`details["bins"]`). So its error is a best
    case, and with inputs that seldom repeat it comes close to a replay. It costs far more than the
    simulation. It takes no `[control]`, gives no matrices, and uses only `seed` of `[solver]`.
    """

    name = "markov-chain"
    bins: int | None = None
    levels: int = 8
    units: int = 5000
    step: float | str | None = None

    def applies_to(self, scenario: Scenario) -> bool:
        return scenario.population is not None and scenario.arrivals is None

    def begin(self, scenario: Scenario) -> Stepper:
        assert scenario.population
        population, load = scenario.population, scenario.load
        given, root = Section(dict(vars(self)), ""), 1 / len(load.states)
        tried = [count for count in TRIED_BINS if count <= MOST_TRIED**root + 1e-6] or [1]
        if self.bins is not None:
            tried = [whole_number(given, "bins", 1, int(MOST_BINS**root + 1e-6))]
        levels = Levels(scenario, whole_number(given, "levels", 1, MOST_LEVELS))
        size = whole_number(given, "units", 1, MOST_UNITS)
        step = max(1 / 60, scenario.duration / 1000)
        if self.step is not None:
            step = length_of_time(given, "step", 1)

        reached = _extremes(scenario, Sample(scenario, resample(population, _SCOUTS), _SCOUTS, 1))
        binnings = [Bins.over(len(load.modes), reached, count) for count in tried]
        sample = resample(population, size)
        units = Sample(scenario, sample, size, population.count)
        training = Training(scenario, units, sample, binnings, levels, step)
        column = main_column(load)
        trace = [row[column] for row in training.rows]
        return min(
            (_Chain(training, counts, population.count) for counts in training.counts),
            key=lambda chain: np.linalg.norm(timeline.run(scenario, chain.copy())[column] - trace),
        )


def _extremes(scenario: Scenario, scouts: Stepper) -> Floats:
    """For each state, the lowest and the highest value among the scouts at each row."""
    ends = []

    def watch(_: int, stepper: Stepper) -> None:
        states = stepper.snapshot().centre
        ends.extend([states.min(axis=1), states.max(axis=1)])

    timeline.run(scenario, scouts, at_row=watch)
    return np.transpose(ends)


class _Chain:
    """The units in each bin, as a `Stepper`. It can do only what it has seen the units do."""

    def __init__(self, training: Training, counts: Counts, units: float) -> None:
        self.time, self.longest_step, self.q = 0.0, training.longest_step, units * counts.start
        self._load, self._inputs = training.scenario.load, training.scenario.inputs_at(0.0)
        self._bins, self._levels, self._step = counts.bins, training.levels, training.step
        self._regime = self._levels.of(self._inputs)
        self._matrices = {
            regime: {event: _stochastic(moves, self._bins) for event, moves in events.items()}
            for regime, events in counts.moves.items()
        }
        self._means: dict[Regime, Floats] = {}
        for regime, sums in counts.sums.items():
            filled = sums[:, self._bins.nearest(sums[0])]
            self._means[regime] = filled[1:] / filled[0]
        self._integrals = np.zeros(len(self._load.outputs))
        visits = sum(sums[0] for sums in counts.sums.values())
        self.details = {"cells": int(np.count_nonzero(visits)), "bins": self._bins.shape[1]}

    def _matrix(self, event: Hashable) -> Any:
        if (matrix := self._matrices.get(self._regime, {}).get(event)) is None:
            cause = "The Markov chain has no counts for these inputs or commands"
            raise InputError(cause, "Put them in its scenario, or use a density scheme")
        return matrix

    def apply(self, inputs: Signals = None, commands: Signals = None) -> None:
        changes, sent = read_inputs(self._load, inputs), read_commands(self._load, commands)
        if (changed := {**self._inputs, **changes}) != self._inputs:
            regime = self._levels.of(changed)
            self.q = self._matrix(regime) @ self.q
            self._inputs, self._regime = changed, regime
        # The counts are for one probability in all bins, and each bin's own scales their effect.
        by_bin = {n: c if isinstance(c, float) else c.chances(self) for n, c in sent.items()}
        chance, scaled = strongest({name: float(np.max(own)) for name, own in by_bin.items()})
        if chance:
            told = np.max(np.broadcast_arrays(*by_bin.values()), axis=0) * self.q
            self.q = self.q - told + self._matrix(scaled) @ told

    def advance(self, dt: float | str) -> None:
        dt = read_step(dt)
        wanted = pieces(dt, self._step)[1]
        counted = [key for key in self._matrices.get(self._regime, ()) if isinstance(key, float)]
        length = min(counted, key=lambda own: abs(own - wanted), default=self._step)
        for done in range(pieces(dt, length)[0]):
            share = min(dt / length - done, 1.0)
            moved = (1 - share) * self.q + share * (self._matrix(length) @ self.q)
            outputs = self._means[self._regime][: len(self._integrals)] @ (self.q + moved) / 2
            self.q, self._integrals = moved, self._integrals + share * length * outputs
        self.time += dt

    def read(self) -> dict[str, float]:
        outputs, states = np.split(self._means[self._regime] @ self.q, [len(self._integrals)])
        units = self.q.reshape(len(self._load.modes), -1).sum(axis=1)
        values = (*outputs, *units, *(states / units.sum()))
        return dict(zip(self._load.columns, map(float, values), strict=True))

    def integrals(self) -> dict[str, float]:
        return dict(zip(self._load.outputs, map(float, self._integrals), strict=True))

    def locked(self) -> float:
        return 0.0  # The chain keeps no clock: a lockout shows only in its counts.

    def snapshot(self) -> Snapshot:
        return self._bins.holding(self.q)

    def copy(self) -> Self:
        return copy.copy(self)  # No array is changed in place.


def _stochastic(moves: Any, bins: Bins) -> Any:
    """Counts as probabilities. A bin that none left does as the nearest of its mode, or stays."""
    visits, own = moves.sum(axis=0), np.arange(len(bins))
    nearest, per_mode = bins.nearest(visits), len(bins) // bins.shape[0]
    alike = nearest // per_mode == own // per_mode
    shares = moves[:, nearest] @ sparse.diags_array(alike / visits[nearest])
    return sparse.csr_array(shares + sparse.diags_array(1.0 - alike))
