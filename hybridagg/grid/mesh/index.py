"""The number of each known cell, looked up by its key."""

import numpy as np

from hybridagg.arrays import Integers
from hybridagg.grid.constants import PAGE_BITS


class CellIndex:
    """A sorted list of pages, each a small dense table. Keys mostly come in runs of neighbours,
    and a run needs only one search."""

    def __init__(self) -> None:
        self._pages = np.array([np.iinfo(np.int64).max])  # It ends every search, and stays empty.
        self._offsets = np.zeros(1, np.int64)
        self._table = np.full(1 << PAGE_BITS, -1, np.int32)

    def find(self, keys: Integers) -> Integers:
        """The numbers, or -1 for a key that has none."""
        return np.asarray(self._table[self._slots(keys, open_pages=False)])

    def enter(self, keys: Integers, first: int) -> tuple[Integers, Integers]:
        """The numbers, and the keys that were new and are now numbered from `first` on."""
        slots = self._slots(keys, open_pages=True)
        numbers = self._table[slots]
        absent = np.flatnonzero(numbers < 0)
        slots = slots[absent]
        self._table[slots] = absent  # Of several with the same key, one wins.
        winners = self._table[slots] == absent
        new = np.sort(keys[absent[winners]])
        self.assign(new, np.arange(first, first + len(new)))
        numbers[absent] = self._table[slots]
        return np.asarray(numbers), new

    def assign(self, keys: Integers, numbers: Integers) -> None:
        slots = self._slots(keys, open_pages=True)
        self._table[slots] = numbers

    def _slots(self, keys: Integers, *, open_pages: bool) -> Integers:
        pages = keys >> PAGE_BITS
        begins = np.ones(len(keys) + 1, bool)
        np.not_equal(pages[1:], pages[:-1], out=begins[1:-1])
        edges = np.flatnonzero(begins)
        pages = pages[edges[:-1]]
        place = self._pages.searchsorted(pages)
        known = self._pages[place] == pages
        offsets = self._offsets[place] * known
        if open_pages and not known.all():
            offsets[~known] = self._open(pages[~known])
        slots: Integers = offsets.repeat(np.diff(edges)) + (keys & (1 << PAGE_BITS) - 1)
        return slots

    def _open(self, pages: Integers) -> Integers:
        """Add these pages, and give the offset of each."""
        new, which = np.unique(pages, return_inverse=True)
        offsets = len(self._pages) + np.arange(len(new)) << PAGE_BITS
        place = self._pages.searchsorted(new)
        self._pages = np.insert(self._pages, place, new)
        self._offsets = np.insert(self._offsets, place, offsets)
        if (size := len(self._pages) << PAGE_BITS) > len(self._table):
            room = np.full(2 * size - len(self._table), -1, np.int32)
            self._table = np.concatenate([self._table, room])
        return np.asarray(offsets[which])
