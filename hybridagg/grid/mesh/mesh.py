"""Unbounded regular grids, one for each phase of each cluster, whose cells are named by keys."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError
from hybridagg.grid.mesh.parcels import Parcels

CUT = 1
"""The last bit of a key, which marks a cut cell: the part of a cell that is short of a guard.

Its units are known to be short of the guard. Units in the whole cell came there before the guard
did and fill it evenly, so some of them must switch at once. A matrix has no other way to know.
"""


@dataclass(frozen=True, eq=False)
class Mesh:
    width: Floats
    """Of a cell, of shape (phases, axes, clusters)."""
    origin: Floats
    """The lower corner of cell 0, of the same shape."""
    timers: Mapping[int, float] = field(default_factory=dict)
    """The axes that units cross at a fixed speed and by many cells a step, with the direction."""
    jump_dominated: Mapping[int, list[int]] = field(default_factory=dict)
    """By phase, the axes along which jumps move units about as fast as the flow, or faster."""
    bins: Mapping[int, int] = field(default_factory=dict)
    """The axes that have only the cells from 0 up to a given number."""
    cutting: Collection[object] = ()
    """The guards that have cut cells."""

    @property
    def clusters(self) -> int:
        return int(self.width.shape[2])

    def clamp(self, keys: Integers) -> Integers:
        """The nearest cells within the given bins."""
        for axis, bins in self.bins.items():
            index = self.index(keys)[axis]
            keys = keys + (index.clip(0, bins - 1) - index) * self.strides[axis]
        return keys

    @cached_property
    def _bits(self) -> int:
        phases, axes, clusters = self.width.shape
        return min((61 - int(phases * clusters).bit_length()) // int(axes), 32)

    @cached_property
    def strides(self) -> Integers:
        """Per axis, the difference between the keys of two neighbours."""
        return 2 << self._bits * np.arange(self.width.shape[1], dtype=np.int64)

    def patch(self, keys: Integers) -> Integers:
        """The phase times the number of clusters, plus the cluster."""
        return keys >> 1 + self._bits * int(self.width.shape[1])

    def keys(self, phase: int, cluster: Integers, index: Floats) -> Integers:
        """The keys of the cells with these whole-numbered indices, of shape (axes, cells)."""
        middle = 1 << self._bits - 1
        if not np.abs(index).max(initial=0) < middle - 2:
            raise InputError(
                f"Units have gone more than {middle:,} cells from the middle of the grid",
                "Check for a state that grows without limit and give it bounds, "
                "or set a larger cell_size",
            )
        _, axes, clusters = self.width.shape
        keys: Integers = (cluster + phase * clusters) << 1 + self._bits * axes
        keys += middle * self.strides.sum()
        for along, stride in zip(index, self.strides, strict=True):
            keys += along.astype(np.int64) * stride
        return keys

    def index(self, keys: Integers) -> Integers:
        shifts = 1 + self._bits * np.arange(self.width.shape[1])
        index: Integers = (keys >> shifts[:, None] & (1 << self._bits) - 1) - (1 << self._bits - 1)
        return index

    def widths(self, keys: Integers) -> Floats:
        return np.asarray(self._by_patch[0].take(self.patch(keys), axis=1))

    def centres(self, keys: Integers) -> Floats:
        width, origin = self._by_patch.take(self.patch(keys), axis=2)
        centres: Floats = origin + (self.index(keys) + 0.5) * width
        return centres

    @cached_property
    def _by_patch(self) -> Floats:
        return np.array([np.hstack(list(self.width)), np.hstack(list(self.origin))])

    def parcels(self, keys: Integers) -> list[Parcels]:
        """The whole cells, by phase. The source of each is its place among the keys."""
        phase, cluster = np.divmod(self.patch(keys), self.width.shape[2])
        ones = np.ones(len(keys))
        cells = Parcels(0, np.arange(len(keys)), cluster, self.centres(keys), ones, 0 * ones)
        present = np.flatnonzero(np.bincount(phase)).tolist()
        return [cells.take(np.flatnonzero(phase == p)).but(phase=p) for p in present]
