"""A sparse matrix whose columns are made when units first reach their cells."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.grid.constants import COLUMNS_PER_CALL, MOST_ENTRIES, NEARLY
from hybridagg.grid.mesh.cells import Cells, GrowingArray, too_many_cells
from hybridagg.grid.mesh.parcels import Transfers
from hybridagg.grid.work import Work
from hybridagg.kernel.threads import in_threads, thread_count

Rule = Callable[[Integers], Transfers]
"""The columns of the cells with these keys."""


class LazyMatrix:
    def __init__(
        self,
        cells: Cells,
        rule: Rule,
        work: Work,
        *,
        rates: bool,
        clusters: Flags | None = None,
    ) -> None:
        """The rule gives shares that sum to 1, or else `rates`, which get a diagonal here.

        If it acts only on some `clusters`, the units of the others stay where they are.
        """
        self.cells, self.rates = cells, rates
        self._rule, self._work, self._clusters = rule, work, clusters
        self.fastest_rate = 0.0
        work.add_steps(1, 20 * len(cells))
        # The columns so far, compressed, and the cell of each.
        self._values, self._rows = GrowingArray(np.empty(0)), GrowingArray(np.empty(0, np.int32))
        self._starts = GrowingArray(np.zeros(1, np.int32))
        self._sources = GrowingArray(np.empty(0, np.int64))
        self._misplaced: list[tuple[Integers, Floats]] = []
        self._waiting, self._counted = np.empty(0, np.int64), 0
        self._compressed: Any = None
        self._square: Any = None

    @property
    def entries(self) -> int:
        return int(self._starts.array[-1])

    @property
    def column_count(self) -> int:
        return len(self._sources.array)

    @property
    def waiting(self) -> Integers:
        """The cells that have no column yet, in ascending order."""
        if self._counted < len(self.cells):
            new = np.arange(self._counted, len(self.cells))
            if self._clusters is not None:
                new = new[self.cells.of_clusters(self._clusters)[self._counted :]]
            self._waiting, self._counted = np.concatenate([self._waiting, new]), len(self.cells)
        return self._waiting

    def extend(self, wanted: Flags | bool = True) -> None:
        """Make the columns of the waiting cells, or of some of them."""
        waiting, threads = self.waiting, thread_count()
        chosen = np.broadcast_to(wanted, len(waiting))
        new, self._waiting = waiting[chosen], waiting[~chosen]
        new = new[np.argsort(self.cells.keys[new], kind="stable")]
        blocks = np.array_split(new, len(new) // COLUMNS_PER_CALL + 1) if len(new) else []
        for first in range(0, len(blocks), threads):
            some = blocks[first : first + threads]
            made = in_threads(self._rule, [self.cells.keys[block] for block in some])
            for block, transfers in zip(some, made, strict=True):
                self._work.add_columns(len(transfers.source))
                self._append(block, self._block(block, transfers))

    def _block(self, new: Integers, transfers: Transfers) -> Any:
        source, target, weight = transfers
        rows, misplaced = self.cells.locate(target)
        if len(misplaced):
            self._misplaced.append((new[source[misplaced]], weight[misplaced]))
        if self.rates:
            weight = weight * (rows != new[source])
            leaving = np.bincount(source, weight, len(new))
            source, rows = np.append(source, np.arange(len(new))), np.append(rows, new)
            weight = np.append(weight, -leaving)
        places = rows.astype(np.int32), source.astype(np.int32)
        block = sparse.coo_array((weight, places), (len(self.cells), len(new))).tocsc()
        block.eliminate_zeros()
        return block

    def _append(self, sources: Integers, block: Any) -> None:
        if self.entries + block.nnz > MOST_ENTRIES:
            raise too_many_cells(f"more than {MOST_ENTRIES:,} couplings between its")
        self.fastest_rate = max(self.fastest_rate, -block.data.min(initial=0) * self.rates)
        self._sources.append(sources)
        self._starts.append(block.indptr[1:] + self.entries)
        self._rows.append(block.indices)
        self._values.append(block.data)

    def _columns(self) -> Any:
        if self.cells.fixed and self._square is not None:
            return self._square[:, self._sources.array].tocsc()
        shape = len(self.cells), self.column_count
        if self._compressed is None or self._compressed.shape != shape:
            parts = self._values.array, self._rows.array, self._starts.array
            self._compressed, self._square = sparse.csc_array(parts, shape), None
        return self._compressed

    def __matmul__(self, q: Floats) -> Floats:
        """The product, which is longer than q if new cells were found."""
        if self.cells.fixed and (self._clusters is None or self._square is not None):
            return np.asarray(self.matrix() @ q)
        q = self.cells.padded(q)
        waiting, least = self.waiting, self.cells.negligible * q.sum()
        if (held := np.abs(q[waiting])).max(initial=0) > least:
            due = held > NEARLY * least
            # Making the columns of empty cells too saves calls. But their rates could call for
            # shorter stages than any unit needs, and each stage would find further cells.
            self.extend(due | (not self.rates and np.count_nonzero(~due) < COLUMNS_PER_CALL))
            q, waiting = self.cells.padded(q), self.waiting
        product: Floats = self._columns() @ q[self._sources.array]
        if self._clusters is not None:
            product += np.where(self.cells.of_clusters(self._clusters), 0, q)
        if not self.rates:
            product[waiting] += q[waiting]
        return product

    def matrix(self) -> Any:
        """The square matrix, in which a cell without a column keeps its units."""
        if self.cells.fixed:
            if self._square is not None:
                return self._square
            self.extend()
        columns, size = self._columns(), len(self.cells)
        if self._square is None:
            sources = self._sources.array
            if len(sources) < size and not self.rates:
                others = np.delete(np.arange(size), sources)
                kept = sparse.eye_array(size, format="csc")[:, others]
                columns, sources = sparse.hstack([columns, kept]), np.append(sources, others)
            rows = sparse.csr_array(columns)
            parts = rows.data, sources.astype(np.int32)[rows.indices], rows.indptr
            self._square = sparse.csr_array(parts, (size, size))
            self._square.sort_indices()
            if self.cells.fixed:  # It is complete, and need not be kept in two forms.
                self._compressed, self._values, self._rows = None, *[GrowingArray(np.empty(0))] * 2
        return self._square

    def misplaced(self, q: Floats) -> float:
        """How much of the product went to the nearest cell, as the right one was not to be had."""
        return sum(float((shares * np.abs(q[cells])).sum()) for cells, shares in self._misplaced)

    def reached_from(self, kept: Flags) -> Integers:
        """The cells to which the columns of the kept cells lead."""
        return np.flatnonzero(self._columns() @ kept[self._sources.array])

    def renumbered(self, cells: Cells, kept: Flags, number: Integers) -> "LazyMatrix":
        """The columns of the kept cells, on a smaller set in which each cell has a new number."""
        smaller = LazyMatrix(cells, self._rule, self._work, rates=self.rates)
        smaller.inherit(self, kept, number)
        return smaller

    def inherit(self, other: "LazyMatrix", kept: Flags, number: Integers | None = None) -> None:
        """Begin with another matrix's columns for the `kept` cells, which `number` may rename."""
        which = np.flatnonzero(kept[other._sources.array])
        block, sources = other._columns()[:, which], other._sources.array[which]
        if number is not None:
            block.indices, sources = number[block.indices], number[sources]
        else:
            self._misplaced = [(j[kept[j]], shares[kept[j]]) for j, shares in other._misplaced]
        self._work.add_steps(1, 10 * block.nnz)
        self._append(sources, block)
        self._waiting = np.delete(self.waiting, sources)


Terms = list[tuple[float, LazyMatrix]]
"""A weighted sum of matrices."""
