"""Boxes of any size, shared among the bins of one regular grid by their exact overlap.

Counting each box in the bin of its centre would draw stripes wherever the two grids beat.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats, Integers

_BOXES_AT_ONCE = 20_000


class Boxes(NamedTuple):
    """Units spread evenly over boxes, which may overlap. A box with no width is a point."""

    centre: Floats
    """Of shape (states, boxes)."""
    width: Floats
    """Of shape (states, boxes)."""
    units: Floats
    """How many units each box holds."""

    def over(self, axes: Sequence[int]) -> "Boxes":
        """The same units, seen along some of the states only."""
        return Boxes(self.centre[list(axes)], self.width[list(axes)], self.units)


class Grid(NamedTuple):
    """A density on a regular grid."""

    edges: tuple[Floats, ...]
    """Per state, the edges of its bins."""
    values: Floats
    """Units per volume of the state space, with one axis for each state."""

    @property
    def bin_volume(self) -> float:
        return math.prod(float(e[-1] - e[0]) / (len(e) - 1) for e in self.edges)


def extent(parts: Sequence[Boxes], axis: int, tail: float = 0.0) -> tuple[float, float]:
    """An interval that holds all but the share `tail` of the units on either side."""
    units = np.abs(np.concatenate([part.units for part in parts]))
    if not units.any():
        return 0.0, 1.0
    centre = np.concatenate([part.centre[axis] for part in parts])
    half = np.concatenate([part.width[axis] for part in parts]) / 2

    def lowest(values: Floats) -> float:
        order = np.argsort(values)
        passed = np.cumsum(units[order]) > tail * units.sum()
        return float(values[order[np.argmax(passed)]])

    low, high = lowest(centre - half), -lowest(-centre - half)
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        return low - max(0.5, abs(low) / 100), high + max(0.5, abs(high) / 100)
    return low, high


def rebin(boxes: Boxes, edges: Sequence[Floats]) -> Grid:
    """The density of the boxes on the grid. What lies outside the grid is left out."""
    from scipy.sparse import coo_array

    shape = [len(e) - 1 for e in edges]
    counts = np.zeros((math.prod(shape[:-1]), shape[-1]))
    for first in range(0, len(boxes.units), _BOXES_AT_ONCE):
        part = slice(first, first + _BOXES_AT_ONCE)
        centre, width, units = boxes.centre[:, part], boxes.width[:, part], boxes.units[part]
        size = len(units)
        box, row = np.arange(size), np.zeros(size, dtype=np.int64)
        for axis in range(len(edges) - 1):
            piece, index, share = _cut(centre[axis, box], width[axis, box], edges[axis])
            box, row, units = box[piece], row[piece] * shape[axis] + index, units[piece] * share
        # The last axis is a matrix product, which sums the pieces without ever storing them.
        piece, index, share = _cut(centre[-1], width[-1], edges[-1])
        leading = coo_array((units, (row, box)), shape=(len(counts), size))
        counts += (leading @ coo_array((share, (piece, index)), shape=(size, shape[-1]))).toarray()
    grid = Grid(tuple(edges), counts.reshape(shape))
    return grid._replace(values=grid.values / grid.bin_volume)


def _cut(centre: Floats, width: Floats, edges: Floats) -> tuple[Integers, Integers, Floats]:
    """Intervals cut at the edges. For each piece: its interval, its bin and its share."""
    low, high, last_bin = centre - width / 2, centre + width / 2, len(edges) - 2
    first = np.clip(edges.searchsorted(low, side="right") - 1, 0, last_bin)
    last = np.clip(edges.searchsorted(high, side="left") - 1, first, last_bin)
    pieces = np.where((high >= edges[0]) & (low <= edges[-1]), last - first + 1, 0)
    owner = np.repeat(np.arange(len(centre)), pieces)
    index = np.arange(len(owner)) - (np.cumsum(pieces) - pieces - first)[owner]
    overlap = np.minimum(high[owner], edges[index + 1]) - np.maximum(low[owner], edges[index])
    length = (high - low)[owner]
    return owner, index, np.divide(overlap, length, out=np.ones(len(owner)), where=length > 0)
