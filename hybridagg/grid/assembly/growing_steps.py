"""Steps of dq/dt = A q on a set of cells that grows while they are taken."""

from collections.abc import Callable
from itertools import count

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.assembly.lazy_matrix import Terms
from hybridagg.grid.constants import PRUNE_EVERY, SCOUT_STAGES
from hybridagg.grid.operators import Operator, Sum, add, runge_kutta, stable_steps


def fastest_rate(terms: Terms) -> float:
    return sum(weight * matrix.fastest_rate for weight, matrix in terms)


class GrowingStep:
    """An explicit step, which is taken again if a new cell turns out to need shorter stages."""

    def __init__(self, terms: Terms, dt: float, bound: float = 0) -> None:
        self._terms, self._dt, self._bound = terms, dt, bound

    def __matmul__(self, q: Floats) -> Floats:
        while True:
            fastest = max(self._bound, fastest_rate(self._terms))
            with np.errstate(all="ignore"):
                moved: Floats = runge_kutta(Sum(tuple(self._terms)), fastest, self._dt) @ q
            if fastest_rate(self._terms) <= fastest:
                return moved


class ScoutedStep:
    """A step of a scheme of rates, which needs the whole generator before it begins.

    Whenever units come to cells that have no column yet, a copy of them scouts ahead by explicit
    steps, and the scheme's step is made and taken again. A scout goes twice as far as the last, up
    to a limit, since the ripples of a second order find new cells however far it has gone.
    """

    def __init__(
        self,
        terms: Terms,
        dt: float,
        integrate: Callable[[], Operator],
        count_steps: Callable[[float], None],
    ) -> None:
        self._terms, self._dt, self._integrate, self._count = terms, dt, integrate, count_steps
        self._cells, self._ahead = terms[0][1].cells, 1
        self._step: tuple[list[int], Operator] | None = None

    def __matmul__(self, q: Floats) -> Floats:
        moved = q
        while True:
            if self._is_stranded(moved):
                self._ahead = min(2 * self._ahead, PRUNE_EVERY)
                # A scout's steps are of first order, and the scheme's own is taken once more.
                self._count(self._scout(np.abs(moved)) / 2 + 1)
            size = [len(self._cells), *(matrix.column_count for _, matrix in self._terms)]
            if self._step is None or self._step[0] != size:
                self._step = size, self._integrate()
            if not self._is_stranded(moved := self._step[1] @ self._cells.padded(q)):
                return np.asarray(moved)

    def _scout(self, q: Floats) -> float:
        """Give columns to the cells ahead of q. Returns how many steps it went."""
        generator, hours = Sum(tuple(self._terms)), 0.0
        for stage in count():
            if hours >= (self._ahead if stage < SCOUT_STAGES else 1) * self._dt:
                break
            change = generator @ q  # It may find faster cells, so the stage's length comes after.
            length = self._dt / (stable_steps(fastest_rate(self._terms), self._dt) + 1)
            q, hours = add(q, length * change), hours + length
        return hours / self._dt

    def _is_stranded(self, q: Floats) -> bool:
        held = np.abs(self._cells.padded(q))
        most = max(held[matrix.waiting].max(initial=0) for _, matrix in self._terms)
        return bool(most > self._cells.negligible * held.sum())
