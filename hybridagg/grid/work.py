"""The work of a grid, counted in products with one matrix entry, each about a nanosecond.

Limits are set on this count and not on seconds, so that a result repeats on any machine.
"""

import math
import threading
from dataclasses import dataclass

from hybridagg.grid.constants import CALL_WORK, ENTRY_WORK, STEP_WORK

_ADDING = threading.Lock()
"""Columns are made on several threads."""


class OutOfWork(Exception):
    """A trial of the search has passed its limit."""


@dataclass
class Work:
    limit: float = math.inf
    bulk: float = 0.0
    """The part that grows with the number of cells."""
    overhead: float = 0.0

    @property
    def total(self) -> float:
        return self.bulk + self.overhead

    def add_columns(self, entries: int) -> None:
        """One call of a rule, which has made so many entries."""
        self._add(ENTRY_WORK * entries, CALL_WORK)

    def add_points(self, entries: int) -> None:
        """The same for units that start or arrive, whose number does not depend on the cells."""
        self._add(0, CALL_WORK + ENTRY_WORK * entries)

    def add_steps(self, count: float, entries: float) -> None:
        """Steps that each multiply by so many entries."""
        self._add(count * entries, count * STEP_WORK)

    def _add(self, bulk: float, overhead: float) -> None:
        with _ADDING:
            self.bulk, self.overhead = self.bulk + bulk, self.overhead + overhead
        if self.total > self.limit:
            raise OutOfWork
