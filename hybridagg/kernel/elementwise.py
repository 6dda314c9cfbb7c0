"""A formula that is written over `Lanes`, compiled and applied to each column of an array."""

from collections.abc import Callable

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.kernel.lanes import Lane, Lanes
from hybridagg.kernel.llvm import Tracer
from hybridagg.kernel.program import WIDTH, compile_or_warn, wants_numpy, whole_blocks

Formula = Callable[[Lanes, list[Lane]], list[Lane]]
"""From the rows of arguments to the rows of results. It may gather from the array "table"."""


class Elementwise:
    def __init__(self, formula: Formula, arguments: int) -> None:
        self._formula, self._arguments = formula, arguments
        self._results = self._apply(tracer := Tracer(("particles", "table"), WIDTH))
        self._compiled = None if wants_numpy() else compile_or_warn(tracer.module())

    @np.errstate(all="ignore")  # Branches that are not taken are evaluated too.
    def _apply(self, xp: Lanes) -> int:
        for _ in xp.blocks():
            results = self._formula(xp, [xp.load(row) for row in range(self._arguments)])
            for row, value in enumerate(results, self._arguments):
                xp.store(row, value)
        return len(results)

    def __call__(self, arguments: list[Floats], table: Floats) -> Floats:
        """The results, of shape (results, columns). Other threads run meanwhile."""
        size, table = len(arguments[0]), np.ascontiguousarray(table, float).ravel()
        rows = np.empty((self._arguments + self._results, whole_blocks(size)))
        rows[: self._arguments, size:] = 0
        for row, values in zip(rows, arguments, strict=False):
            row[:size] = values
        if self._compiled and not wants_numpy():
            addresses = rows.ctypes.data + rows.strides[0] * np.arange(len(rows), dtype=np.intp)
            self._compiled(addresses.ctypes.data, table.ctypes.data, rows.shape[1])
        else:
            self._apply(Lanes({"particles": rows, "table": table}, rows.shape[1]))
        return rows[self._arguments :, :size]
