"""Parcels: parts of cells on their way from one cell to others."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.grid.constants import MOST_PIECES, NUDGE, POINT


@dataclass(frozen=True, eq=False)
class Parcels:
    """Boxes in one phase, each as large as a cell of that phase and evenly filled.

    A box that reaches over a guard is empty beyond it.
    """

    phase: int
    source: Integers
    """Which column of the matrix each parcel belongs to."""
    cluster: Integers
    x: Floats
    """The centres, of shape (axes, parcels)."""
    weight: Floats
    """The share of the source's units in each parcel."""
    left: Floats
    """The hours that each has yet to travel."""
    depth: int = 0
    """How often they have switched. Dividing them at every switch would never end."""

    def __len__(self) -> int:
        return len(self.source)

    def but(self, **changes: Any) -> "Parcels":
        """A copy with other values of some fields."""
        return Parcels(**vars(self) | changes)  # Three times as fast as `dataclasses.replace`.

    def take(self, which: Integers, share: Floats | None = None) -> "Parcels":
        """Some of the parcels; with `share`, that much of each."""
        weight = self.weight[which] if share is None else self.weight[which] * share
        source, cluster, x = self.source[which], self.cluster[which], self.x.take(which, axis=1)
        return Parcels(self.phase, source, cluster, x, weight, self.left[which], self.depth)

    def part(self, share: Floats) -> "Parcels":
        """That `share` of each parcel, of shape (parcels,). Those with none are left out."""
        which = np.flatnonzero(share)
        if len(which) == len(self):
            return self.but(weight=self.weight * share)
        return self.take(which, share[which])

    def divide(self, pieces: Integers) -> tuple["Parcels", Integers, Floats]:
        """Equal pieces of each parcel, the parent of each, and its middle on a scale of 0 to 1."""
        parent = np.repeat(np.arange(len(self)), pieces)
        number = np.arange(len(parent)) - (np.cumsum(pieces) - pieces)[parent]
        size = 1 / pieces[parent]
        return self.take(parent, size), parent, (number + 0.5) * size


def piece_counts(cells: Floats) -> Integers:
    """Into how many pieces to cut parcels that span so many cells, of shape (axes, parcels)."""
    counts = np.fmin(np.fmax(np.ceil(cells.max(axis=0) - NUDGE), 1), MOST_PIECES)
    return np.asarray(counts, np.int64)


def points(axes: int, mode: int, cluster: Integers, states: Floats) -> Parcels:
    """Unlocked units at these states, of shape (states, units). Each is its own source."""
    count = len(cluster)
    x = np.vstack([states, np.zeros((axes - len(states), count))])
    return Parcels(mode, np.arange(count), cluster, x, np.ones(count), np.zeros(count), POINT)


def merge(batches: Iterable[Parcels], *, any_depth: bool = False) -> list[Parcels]:
    """The same parcels in as few batches as possible, none of them empty."""
    alike: dict[tuple[int, int], list[Parcels]] = {}
    for batch in batches:
        if len(batch):
            alike.setdefault((batch.phase, POINT if any_depth else batch.depth), []).append(batch)
    return [
        group[0]
        if len(group) == 1
        else Parcels(
            phase,
            np.concatenate([p.source for p in group]),
            np.concatenate([p.cluster for p in group]),
            np.concatenate([p.x for p in group], axis=1),
            np.concatenate([p.weight for p in group]),
            np.concatenate([p.left for p in group]),
            depth,
        )
        for (phase, depth), group in alike.items()
    ]


class Transfers(NamedTuple):
    """Entries of a matrix: a share or a rate, from a source to the cell with the key `target`."""

    source: Integers
    target: Integers
    weight: Floats


def join(transfers: Iterable[Transfers]) -> Transfers:
    none = Transfers(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    source, target, weight = zip(none, *transfers, strict=True)
    return Transfers(np.concatenate(source), np.concatenate(target), np.concatenate(weight))
