"""A sparse matrix whose columns are made when units first reach their cells.

No unit changes its cluster, so the matrix is block-diagonal. Each thread has the columns of some
clusters, and the result does not depend on how they are shared out.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.grid.constants import (
    COLUMNS_PER_CALL,
    COLUMNS_PER_THREAD,
    MOST_ENTRIES,
    NEARLY,
)
from hybridagg.grid.mesh.cells import Cells, GrowingArray, too_many_cells
from hybridagg.grid.mesh.parcels import Transfers
from hybridagg.kernel.threads import in_threads, thread_count

Rule = Callable[[Integers], Transfers]
"""The columns of the cells with these keys."""


class _Columns:
    """Compressed columns, to which more can be appended."""

    def __init__(self) -> None:
        self.sources = GrowingArray(np.empty(0, np.int64))
        self.values, self._rows = GrowingArray(np.empty(0)), GrowingArray(np.empty(0, np.int32))
        self._starts = GrowingArray(np.zeros(1, np.int32))
        self._matrix: Any = None

    def append(self, sources: Integers, block: Any, first: int = 0) -> None:
        """The columns of a block from `first` on, one for each source."""
        starts = block.indptr[first : first + len(sources) + 1]
        self.sources.append(sources)
        self._starts.append(starts[1:] + (len(self._rows.array) - starts[0]))
        self._rows.append(block.indices[starts[0] : starts[-1]])
        self.values.append(block.data[starts[0] : starts[-1]])

    def matrix(self, rows: int) -> Any:
        shape = rows, len(self.sources.array)
        if self._matrix is None or self._matrix.shape != shape:
            parts = self.values.array, self._rows.array, self._starts.array
            self._matrix = sparse.csc_array(parts, shape)
        return self._matrix


class Growth(NamedTuple):
    """How a matrix gets its columns."""

    negligible: float
    """The share of all units that a cell may hold and still wait. Its units stay in it."""
    threads: int
    eager: bool
    """Whether the columns of empty cells are made with those that are due, which saves calls."""


class LazyMatrix:
    def __init__(self, cells: Cells, rule: Rule, growth: Growth, *, rates: bool) -> None:
        """The rule gives shares that sum to 1, or else `rates`, which get a diagonal here."""
        self.cells, self._rule, self._growth, self.rates = cells, rule, growth, rates
        self.fastest_rate = 0.0
        self._parts = [_Columns() for _ in range(growth.threads)]
        self._misplaced: list[tuple[Integers, Floats]] = []
        self._waiting, self._counted = np.empty(0, np.int64), 0
        self._square: Any = None

    @property
    def waiting(self) -> Integers:
        """The cells that have no column yet, in ascending order."""
        if self._counted < len(self.cells):
            new = np.arange(self._counted, len(self.cells))
            self._waiting, self._counted = np.concatenate([self._waiting, new]), len(self.cells)
        return self._waiting

    def extend(self, wanted: Flags) -> None:
        """Make the columns of some of the waiting cells."""
        for new, transfers in self._apply_rule(wanted):
            self._append(new, transfers)

    def visit(self, wanted: Flags) -> None:
        """Only find the cells that those columns lead to. The matrix is of no use after this."""
        for _, (source, target, weight) in self._apply_rule(wanted):
            self.cells.locate(target[weight != 0])
            if self.rates:
                leaving = np.bincount(source, weight).max(initial=0)
                self.fastest_rate = max(self.fastest_rate, leaving)

    def _apply_rule(self, wanted: Flags) -> Iterator[tuple[Integers, Transfers]]:
        waiting, threads = self.waiting, thread_count()
        new, self._waiting = waiting[: len(wanted)][wanted], np.delete(waiting, wanted.nonzero())
        new = new[np.lexsort([self.cells.keys[new], self._part_of(new)])]
        blocks = np.array_split(new, len(new) // COLUMNS_PER_CALL + 1) if len(new) else []
        for first in range(0, len(blocks), threads):
            some = blocks[first : first + threads]
            made = in_threads(self._rule, [self.cells.keys[block] for block in some])
            yield from zip(some, made, strict=True)

    def _append(self, new: Integers, transfers: Transfers) -> None:
        source, target, weight = transfers
        rows, misplaced = self.cells.locate(target)
        if len(misplaced):
            self._misplaced.append((new[source[misplaced]], weight[misplaced]))
        if self.rates:
            weight = weight * (rows != new[source])
            leaving = np.bincount(source, weight, len(new))
            self.fastest_rate = max(self.fastest_rate, leaving.max())
            source, rows = np.append(source, np.arange(len(new))), np.append(rows, new)
            weight = np.append(weight, -leaving)
        places = rows.astype(np.int32), source.astype(np.int32)
        block = sparse.coo_array((weight, places), (len(self.cells), len(new))).tocsc()
        block.eliminate_zeros()
        if sum(len(part.values.array) for part in self._parts) + block.nnz > MOST_ENTRIES:
            raise too_many_cells(f"more than {MOST_ENTRIES:,} couplings between its")
        ends = self._part_of(new).searchsorted(np.arange(len(self._parts) + 1))
        for part, (first, last) in zip(self._parts, pairwise(ends), strict=True):
            part.append(new[first:last], block, first)

    def _part_of(self, numbers: Integers) -> Integers:
        return self.cells.patch[numbers] % self.cells.mesh.clusters % len(self._parts)

    def __matmul__(self, q: Floats) -> Floats:
        """The product, which is longer than q if new cells were found."""
        if self.cells.fixed:
            return np.asarray(self.matrix() @ q)
        q = self.cells.padded(q)
        waiting, least = self.waiting, self._growth.negligible * q.sum()
        if (held := np.abs(q[waiting])).max(initial=0) > least:
            due = held > NEARLY * least
            self.extend(due | (self._growth.eager and np.count_nonzero(~due) < COLUMNS_PER_CALL))
            q, waiting = self.cells.padded(q), self.waiting

        def multiply(part: _Columns) -> Floats:
            return np.asarray(part.matrix(len(self.cells)) @ q[part.sources.array])

        is_large = len(q) > 2 * COLUMNS_PER_THREAD
        products = in_threads(multiply, self._parts) if is_large else map(multiply, self._parts)
        product = reduce(np.ndarray.__iadd__, products)
        if not self.rates:
            product[waiting] += q[waiting]
        return product

    def matrix(self) -> Any:
        """The square matrix, in which a waiting cell keeps its units."""
        if self._square is None or not self.cells.fixed:
            size, waiting = len(self.cells), self.waiting[: 0 if self.rates else None]
            sources = np.concatenate([*(part.sources.array for part in self._parts), waiting])
            kept = sparse.eye_array(size, format="csc")[:, waiting]
            columns = sparse.hstack([*(part.matrix(size) for part in self._parts), kept], "csr")
            parts = columns.data, sources.astype(np.int32)[columns.indices], columns.indptr
            self._square = sparse.csr_array(parts, (size, size))
            self._square.sort_indices()
            if self.cells.fixed:
                self._parts = []
        return self._square

    def misplaced(self, q: Floats) -> float:
        """How much of the product went to the nearest cell, as the right one was not to be had."""
        return sum(float((shares * np.abs(q[cells])).sum()) for cells, shares in self._misplaced)

    @property
    def column_count(self) -> int:
        return len(self.cells) - len(self.waiting)

    def reached_from(self, kept: Flags) -> Integers:
        """The cells to which the columns of the kept cells lead."""
        size = len(self.cells)
        reached = (part.matrix(size) @ kept[part.sources.array] for part in self._parts)
        return np.flatnonzero(sum(reached))

    def renumbered(self, cells: Cells, kept: Flags, number: Integers) -> "LazyMatrix":
        """The columns of the kept cells, on a smaller set in which each cell has a new number."""
        smaller = LazyMatrix(cells, self._rule, self._growth, rates=self.rates)
        for part, own in zip(self._parts, smaller._parts, strict=True):
            which = np.flatnonzero(kept[part.sources.array])
            block = part.matrix(len(self.cells))[:, which]
            block.indices = number[block.indices]
            own.append(number[part.sources.array[which]], block)
        sources = np.concatenate([part.sources.array for part in smaller._parts])
        smaller._waiting = np.delete(smaller.waiting, sources)
        smaller.fastest_rate = self.fastest_rate
        return smaller
