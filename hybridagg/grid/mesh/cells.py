"""The cells that units can reach, numbered in the order in which they were found."""

from functools import cached_property
from typing import Any

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.errors import InputError
from hybridagg.grid.constants import MOST_CELLS, NEGLIGIBLE, SMALL_GRID
from hybridagg.grid.mesh.index import CellIndex
from hybridagg.grid.mesh.mesh import CUT, Mesh


def distinct(keys: Integers) -> Integers:
    """Sorted, and without repeats. For keys this is many times faster than `np.unique`."""
    keys = np.sort(keys, axis=None)
    return np.asarray(keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]])


def too_many_cells(count: str) -> InputError:
    return InputError(
        f"The grid needs {count} cells, and the limit is {MOST_CELLS:,}",
        "Set a larger cell_size or fewer clusters, or use the scheme 'particles'",
        place="solver",
    )


class GrowingArray:
    """An array that is appended to along its last axis, without being copied each time."""

    def __init__(self, first: Any) -> None:
        self._room, self.array = first, first

    def append(self, more: Any) -> None:
        used, size = self.array.shape[-1], self.array.shape[-1] + more.shape[-1]
        if size > self._room.shape[-1]:
            self._room = np.empty((*more.shape[:-1], size + size // 2), self._room.dtype)
            self._room[..., :used] = self.array
        self._room[..., used:size] = more
        self.array = self._room[..., :size]


class Cells:
    """The labels of q. Unless it is `fixed`, the set takes in every cell that is asked for."""

    def __init__(self, mesh: Mesh, keys: Integers | None = None, *, fixed: bool = False) -> None:
        keys = np.empty(0, np.int64) if keys is None else keys
        self.mesh, self.fixed = mesh, fixed
        self._keys, self._centres = GrowingArray(keys), GrowingArray(mesh.centres(keys))
        self._patch = GrowingArray(mesh.patch(keys).astype(np.int32))
        self._runs = np.zeros(1, np.int64)
        self._index, self._in_order = CellIndex(), np.empty(0, np.int64)
        self._index.assign(keys, np.arange(len(keys)))

    def __len__(self) -> int:
        return len(self._keys.array)

    @property
    def negligible(self) -> float:
        """The share of the units that a cell may hold and still count as empty.

        A large set cannot afford such wide tails, and half of its cells would be in them.
        """
        return NEGLIGIBLE if len(self) <= SMALL_GRID else NEGLIGIBLE**0.5

    @property
    def in_order(self) -> Integers:
        """The numbers of the cells, by their keys."""
        if len(self._in_order) < len(self):
            self._in_order = np.argsort(self.keys, kind="stable")
        return self._in_order

    @property
    def keys(self) -> Integers:
        return np.asarray(self._keys.array)

    @property
    def centres(self) -> Floats:
        return np.asarray(self._centres.array)

    @property
    def patch(self) -> Integers:
        return np.asarray(self._patch.array)

    def of_clusters(self, chosen: Flags) -> Flags:
        """Whether each cell belongs to one of the chosen clusters."""
        return np.tile(chosen, len(self.mesh.width))[self.patch]

    def padded(self, q: Floats) -> Floats:
        """With zeros for the cells that were found after it was made."""
        return q if len(q) == len(self) else np.concatenate([q, np.zeros(len(self) - len(q))])

    def sum_by_patch(self, q: Floats) -> Floats:
        """The sum over each phase of each cluster."""
        phases, _, clusters = self.mesh.width.shape
        if self._runs[-1] != len(q):
            # Cells are found in sorted batches, so long runs of them share a patch.
            patch = self.patch[: len(q)]
            self._runs = np.concatenate(
                [[0], np.flatnonzero(patch[1:] != patch[:-1]) + 1, [len(q)]]
            )
        starts = self._runs[:-1][: len(q)]
        sums = np.add.reduceat(q, starts) if len(q) else q
        return np.bincount(self.patch[starts], sums, phases * clusters).astype(np.float64)

    def with_counts_of(self, q: Floats, other: Floats) -> Floats:
        """q, scaled so that each cluster has as many units as in `other`."""
        cluster, count = self.patch % self.mesh.clusters, self.mesh.clusters
        has, had = (np.bincount(cluster[: len(v)], v, count) for v in (q, other))
        scale = np.divide(had, has, out=np.ones(count), where=has != 0)
        return np.asarray(q * scale[cluster[: len(q)]])

    def find(self, keys: Integers) -> Integers:
        """The number of each cell, or -1 for one that is not in the set."""
        return self._index.find(keys)

    def locate(self, keys: Integers) -> tuple[Integers, Integers]:
        """The number of each cell, and the places at which it is only the nearest to be had."""
        if not self.fixed:
            within = self.mesh.clamp(keys)
            numbers, new = self._index.enter(within, len(self))
            self._add(new)
            return numbers, new[:0] if within is keys else np.flatnonzero(within != keys)
        numbers = self.find(keys)
        if len(misplaced := np.flatnonzero(numbers < 0)):
            lacking, which = np.unique(keys[misplaced], return_inverse=True)
            numbers[misplaced] = self._tree.query(self._coordinates(lacking))[1][which]
        return numbers, misplaced

    def _add(self, new: Integers) -> None:
        if len(self) + len(new) > MOST_CELLS:
            raise too_many_cells("ever more")
        self._keys.append(new)
        self._centres.append(self.mesh.centres(new))
        self._patch.append(self.mesh.patch(new))

    def _coordinates(self, keys: Integers) -> Floats:
        """The indices, with phases far apart and clusters further, for the nearest-cell search."""
        phases, _, clusters = self.mesh.width.shape
        phase, cluster = np.divmod(self.mesh.patch(keys), clusters)
        patch = (2 * phases * cluster + phase) * MOST_CELLS
        return np.vstack([patch, self.mesh.index(keys), (keys & CUT) / 2]).T

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._coordinates(self.keys), compact_nodes=False, balanced_tree=False)
