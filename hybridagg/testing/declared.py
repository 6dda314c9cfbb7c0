"""A load's expressions as they were declared, at points. No scheme or kernel has a part in this."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers, Values
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression, Load, Transition
from hybridagg.scenario.population import take_rows

_kernel = lru_cache(256)(Kernel)
_TIMES = 2.0 ** np.arange(-20, 12.1, 0.5)
"""Hours, at which a straight path is tried."""
_BISECTIONS = 40


@dataclass(frozen=True)
class Declared:
    """States x are of shape (states, ..., units)."""

    load: Load
    values: Mapping[str, Values]
    """The inputs, and the parameters of some units."""

    def take(self, units: Integers | Flags) -> "Declared":
        return replace(self, values=take_rows(self.values, units))

    def at(self, expressions: Iterable[Expression], x: Floats, **draws: Any) -> Floats:
        """Of shape (expressions, ..., units)."""
        states = {state.name: own for state, own in zip(self.load.states, x, strict=True)}
        results = _kernel(tuple(expressions))({**self.values, **states, **draws})
        return np.array(np.broadcast_arrays(x[0], *results), float)[1:]

    def flow(self, mode: int, x: Floats) -> Floats:
        return self.at(self.load.modes[mode].flow, x)

    def holds(self, condition: Expression, x: Floats) -> Flags:
        return np.asarray(self.at([condition], x)[0] > 0)

    def guards(self, mode: int) -> list[Transition]:
        return [t for t in self.load.transitions if t.source == mode and t.when is not None]

    def bounds(self, x: Floats) -> tuple[Floats, Floats]:
        low, high = zip(*(state.bounds for state in self.load.states), strict=True)
        return self.at(low, x), self.at(high, x)

    def reset(self, transition: Transition, x: Floats, **draws: Any) -> Floats:
        """The states just after a transition."""
        after = x.copy()
        after[list(transition.reset)] = self.at(transition.reset.values(), x, **draws)
        return np.asarray(after.clip(*self.bounds(x)))

    @np.errstate(all="ignore")
    def time_to(self, guard: Transition, x: Floats, *, exact: bool = False) -> Floats:
        """When a straight path along the flow enters a guard's region; nan if it never does.

        From within the region the time is negative. Unless `exact`, it may be 40% off.
        """
        flow, times = self.flow(guard.source, x), np.concatenate([-_TIMES[::-1], _TIMES])
        inside = self.holds(guard.when, x[:, None] + flow[:, None] * times[:, None])
        enters = inside[1:] & ~inside[:-1]
        first = np.where(enters, np.abs(times[1:, None]), np.inf).argmin(axis=0)
        early, late = times[first], times[first + 1]
        for _ in range(_BISECTIONS * exact):
            middle = (early + late) / 2
            within = self.holds(guard.when, x + flow * middle)
            early, late = np.where(within, early, middle), np.where(within, middle, late)
        return np.where(enters.any(axis=0), late, np.nan)
