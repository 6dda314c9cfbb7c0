"""A Kalman filter that recovers the density from the total power.

The mean is the full density. Its covariance lives on a reduced model: a Markov chain between a few
bins, lumped from G around the present density. Units move independently, so that chain also gives
the process noise, which is multinomial and needs no tuning.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Floats, Integers
from hybridagg.control.estimators import Estimator
from hybridagg.linear.model import Model

_BINS_PER_STATE = (1, 24, 7, 4)
"""By the number of states that the transitions read."""
_FIRST_DOUBT = 0.3
"""The standard deviation of each bin's first count, as a share of it."""
_LEAST_KEPT = 0.1
"""One measurement leaves at least this share of a bin, so that no density turns negative."""
_UNRESOLVED = 0.02
"""What the bins cannot explain, as a share of the highest power. Without it the filter diverges."""
_TRACE = 1e-9


class Kalman(Estimator):
    def __init__(self, model: Model, output: str) -> None:
        self._stepper = model.stepper()
        super().__init__(self._stepper, output, model.scenario.load.commands)
        self._matrices, self._bin = model, _bins(model)
        cells = np.arange(len(self._bin))
        self._lump = sparse.csr_array((np.ones(len(cells)), (self._bin, cells)))
        self._highest = 0.0
        self._row: tuple[dict[str, float], Floats] | None = None
        # Matrices are made when they are first asked for, which must not delay a broadcast.
        self._outputs(), model.step(), [model.command(name) for name in self.commands]
        counts = self._lump @ model.start
        # The doubt is in where the units are, not in how many there are.
        keep_total = np.eye(len(counts)) - (counts / (counts.sum() or 1))[:, None]
        self._covariance = keep_total * ((_FIRST_DOUBT * counts) ** 2 + counts) @ keep_total.T

    def apply(self, inputs: Mapping[str, float], commands: Mapping[str, float]) -> None:
        if inputs:
            self._propagate(self._matrices.switching(self._stepper.inputs | dict(inputs)))
            self._stepper.apply(inputs)
        for name, chance in commands.items():
            self._propagate(self._matrices.command(name, self._stepper.inputs), chance)
        self._stepper.apply(None, commands)

    def advance(self, dt: float) -> None:
        self._propagate(self._matrices.step(self._stepper.inputs, dt))
        before = self._stepper.q.sum()
        self._stepper.advance(dt)
        if self._matrices.scenario.arrivals and self._stepper.q.sum() > before:
            arrived = self._matrices.arrivals(self._stepper.time - dt, self._stepper.inputs, dt)
            self._covariance += np.diag(self._lump @ arrived)  # Poisson's variance.

    def correct(self, surprise: float, variance: float) -> None:
        q, shares, outputs = self._stepper.q, self._shares(), self._outputs()
        counts, per_unit = self._lump @ q, self._lump @ (shares * outputs)
        cross = self._covariance @ per_unit
        believed, doubt = self.power + surprise, per_unit @ cross + variance
        self._highest = max(self._highest, abs(believed))
        if doubt > 0:
            total = doubt + (_UNRESOLVED * self._highest) ** 2
            self._covariance -= np.outer(cross, cross / total)
            believed -= surprise * variance / doubt
            moved = np.maximum(
                counts + cross / total * (surprise + self.offset), _LEAST_KEPT * counts
            )
            self._stepper.q = shares * (moved * counts.sum() / (moved.sum() or 1))[self._bin]
        self.offset += believed - self.power

    def _propagate(self, operator: Any, chance: float = 1.0) -> None:
        """Carry the covariance through an operator that acts on each unit with this chance."""
        spread = self._lump.T.multiply(self._shares()[:, None]).tocsr()
        chain = chance * (self._lump @ (operator @ spread)).toarray()
        chain += (1 - chance) * np.eye(len(chain))
        counts = self._lump @ self._stepper.q
        self._covariance = chain @ (self._covariance - np.diag(counts)) @ chain.T
        self._covariance += np.diag(chain @ counts)

    def _shares(self) -> Floats:
        """Each cell's share of its bin. In an empty bin all cells count alike."""
        weights = np.maximum(self._stepper.q, 0) + _TRACE / len(self._bin)
        shares: Floats = weights / (self._lump @ weights)[self._bin]
        return shares

    def _outputs(self) -> Floats:
        inputs = self._stepper.inputs
        if self._row is None or self._row[0] != inputs:
            row = self._matrices.rows.index(self.output)
            self._row = inputs, self._matrices.output_matrix(inputs)[row]
        return self._row[1]


def _bins(model: Model) -> Integers:
    """For each cell its bin: by mode, by lockout, and by the states on which switching depends."""
    load, cells = model.scenario.load, model.cells
    conditions = [c for t in load.transitions for c in (t.when, t.only_if) if c is not None]
    read = {symbol.name for condition in conditions for symbol in condition.free_symbols}
    axes = [axis for axis, state in enumerate(load.states) if state.name in read]
    count, label = _BINS_PER_STATE[len(axes)], 2 * cells.mode + cells.locked
    # Most bins go where the units begin, and the rest cover where they may get to.
    weights = model.start / (model.start.sum() or 1) + 0.25 / len(label)
    for axis in axes:
        levels = np.arange(1, count) / count
        edges = np.quantile(cells.centre[axis], levels, weights=weights, method="inverted_cdf")
        label = label * count + np.searchsorted(edges, cells.centre[axis])
    return np.unique(label, return_inverse=True)[1]
