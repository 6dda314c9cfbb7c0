"""A sparse matrix whose columns are made when units first reach their cells."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.density.cells import Cells, Growing, too_many_cells
from hybridagg.density.parcels import Transfers

NEGLIGIBLE = 1e-12
"""A cell with less than this share of all units waits for its column. Its units stay in it."""

MOST_ENTRIES = 150_000_000
_BLOCK = 12_000
"""Cells per call of the rule, few enough that its arrays stay in the cache."""
_COST_OF_A_CALL = 4000
"""In columns. So many more are made with those that are due, if no cell is then left waiting."""

Rule = Callable[[Integers], Transfers]


class Coupling:
    def __init__(self, cells: Cells, rule: Rule, *, rates: bool) -> None:
        """The rule gives shares that sum to 1, or else `rates`, which get a diagonal here."""
        self.cells, self._rule, self.rates = cells, rule, rates
        self.fastest_rate = 0.0
        self._sources = Growing(np.empty(0, np.int64))
        self._starts = Growing(np.zeros(1, np.int32))
        self._rows, self._values = Growing(np.empty(0, np.int32)), Growing(np.empty(0))
        self._misplaced = Growing(np.empty(0))
        self._waiting, self._counted = np.empty(0, np.int64), 0
        self._built: Any = None
        self._square: Any = None

    @property
    def sources(self) -> Integers:
        """The cells that have a column."""
        return np.asarray(self._sources.array)

    @property
    def waiting(self) -> Integers:
        """The cells that have none yet, in ascending order."""
        if self._counted < len(self.cells):
            new = np.arange(self._counted, len(self.cells))
            self._waiting, self._counted = np.concatenate([self._waiting, new]), len(self.cells)
        return self._waiting

    def extend(self, wanted: Flags) -> None:
        """Make the columns of some of the waiting cells."""
        for new in self._take_waiting(wanted):
            self._append(new)

    def visit(self, wanted: Flags) -> None:
        """Only find the cells that those columns lead to. The matrix is of no use after this."""
        for new in self._take_waiting(wanted):
            source, target, weight = self._rule(self.cells.keys[new])
            self.cells.locate(target[weight != 0])
            if self.rates:
                self.fastest_rate = max(
                    self.fastest_rate, np.bincount(source, weight).max(initial=0)
                )

    def _take_waiting(self, wanted: Flags) -> list[Integers]:
        waiting = self.waiting
        new, self._waiting = waiting[: len(wanted)][wanted], np.delete(waiting, wanted.nonzero())
        new = new[np.argsort(self.cells.keys[new])]
        return [new[first : first + _BLOCK] for first in range(0, len(new), _BLOCK)]

    def _append(self, new: Integers) -> None:
        source, target, weight = self._rule(self.cells.keys[new])
        rows, misplaced = self.cells.locate(target)
        self._misplaced.append(np.bincount(source[misplaced], weight[misplaced], len(new)))
        if self.rates:
            weight = weight * (rows != new[source])
            leaving = np.bincount(source, weight, len(new))
            self.fastest_rate = max(self.fastest_rate, leaving.max())
            source, rows = np.append(source, np.arange(len(new))), np.append(rows, new)
            weight = np.append(weight, -leaving)
        places = rows.astype(np.int32), source.astype(np.int32)
        block = sparse.coo_array((weight, places), (len(self.cells), len(new))).tocsc()
        block.eliminate_zeros()
        if len(self._rows.array) + block.nnz > MOST_ENTRIES:
            raise too_many_cells(f"more than {MOST_ENTRIES:,} couplings between its")
        self._store(new, block)

    def _store(self, sources: Integers, block: Any) -> None:
        self._sources.append(sources)
        self._starts.append(block.indptr[1:] + len(self._rows.array))
        self._rows.append(block.indices)
        self._values.append(block.data)

    @property
    def columns(self) -> Any:
        """The columns that are made so far, in the order of `sources`."""
        shape = len(self.cells), len(self.sources)
        if self._built is None or self._built.shape != shape:
            parts = self._values.array, self._rows.array, self._starts.array
            self._built = sparse.csc_array(parts, shape)
        return self._built

    def __matmul__(self, q: Floats) -> Floats:
        """The product, which is longer than q if new cells were found."""
        if len(q) < len(self.cells):
            q = np.concatenate([q, np.zeros(len(self.cells) - len(q))])
        waiting, least = self.waiting, NEGLIGIBLE * q.sum()
        held = np.abs(q[waiting])
        if held.max(initial=0) > least:
            # Cells that are nearly due come along, which saves calls.
            due = held > least / 100
            # An empty cell's rates could call for shorter stages than any unit needs.
            take_all = not self.rates and np.count_nonzero(~due) < _COST_OF_A_CALL
            self.extend(due | take_all)
            waiting = self._waiting[: np.searchsorted(self._waiting, len(q))]
        product: Floats = self.columns @ q[self.sources]
        if not self.rates:
            product[waiting] += q[waiting]
        return product

    def matrix(self) -> Any:
        """The square matrix, in which a waiting cell keeps its units."""
        if self._square is None or not self.cells.fixed:
            self._square = self._make_square()
        return self._square

    def _make_square(self) -> Any:
        columns, waiting = self.columns.tocoo(), self.waiting[: 0 if self.rates else None]
        places = np.append(columns.row, waiting), np.append(self.sources[columns.col], waiting)
        values = np.append(columns.data, np.ones(len(waiting)))
        rows, sources = (place.astype(np.int32) for place in places)
        return sparse.csr_array((values, (rows, sources)), (len(self.cells),) * 2)

    def misplaced(self, q: Floats) -> float:
        """How much of the product went to the nearest cell, as a fixed set lacked the right one."""
        return float(self._misplaced.array @ np.abs(q[self.sources]))

    def reached_from(self, kept: Flags) -> Integers:
        return np.asarray(self.columns[:, np.flatnonzero(kept[self.sources])].indices)

    def renumbered(self, cells: Cells, kept: Flags, number: Integers) -> "Coupling":
        """The columns of the kept cells, on a smaller set in which each cell has a new number."""
        which = np.flatnonzero(kept[self.sources])
        block, sources = self.columns[:, which], number[self.sources[which]]
        block.indices = number[block.indices]
        smaller = Coupling(cells, self._rule, rates=self.rates)
        smaller._store(sources, block)
        smaller._misplaced.append(np.zeros(len(which)))
        smaller._waiting = np.delete(smaller.waiting, sources)
        smaller.fastest_rate = self.fastest_rate
        return smaller
