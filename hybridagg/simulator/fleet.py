"""The arrays that hold every unit, and a view of some of them for kernels to read.

Each unit has a clock of its own. It follows a planned stretch of path, a quartic in time that
ends at its next event, and is not touched until that end is due.
"""

import copy
from collections.abc import Mapping
from itertools import islice
from typing import Any, Self

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers, Values
from hybridagg.errors import InputError
from hybridagg.load.kernels import Kernel
from hybridagg.scenario.signals import INSTANT
from hybridagg.simulator.formulas import Formulas
from hybridagg.simulator.integrator import DEGREE, along
from hybridagg.simulator.rewriting import DWELL, MODE

BLOCK = 8192
"""Units are worked on this many at a time, so that the temporary arrays stay in the cache."""
FIRST_STEP = 1 / 60
DWELL_SLACK = 1e-11
"""Hours. A lock is released this much early, so that rounding cannot hold it."""


def blocks(units: Integers) -> list[Integers]:
    return [units[first : first + BLOCK] for first in range(0, len(units), BLOCK)]


def _quick(units: Integers) -> Integers | slice:
    """Ascending indices as a slice where they have no gaps, which is several times faster."""
    unbroken = len(units) and units[-1] - units[0] + 1 == len(units)
    return slice(units[0], units[-1] + 1) if unbroken else units


class Fleet:
    def __init__(
        self,
        formulas: Formulas,
        parameters: Mapping[str, Values],
        inputs: Mapping[str, float],
        weight: Floats,
        rng: np.random.Generator,
    ) -> None:
        size = len(weight)
        self.formulas, self.weight = formulas, weight
        self.constants: dict[str, Any] = dict(parameters)
        """Of shape (), (units,), (modes, 1) or (modes, units)."""
        self._work_out(*formulas.fixed)
        self.set_inputs(inputs)
        self.mode = np.zeros(size, dtype=np.int64)
        self.entered = np.full(size, -np.inf)
        self.path = np.zeros((DEGREE + 1, formulas.rows, size))
        """Coefficients of a polynomial in (time - start) / span, which holds until `end`."""
        self.start, self.span, self.end = np.zeros(size), np.ones(size), np.zeros(size)
        self.last = np.zeros((formulas.rows, size))
        """The rows at `end`."""
        self.parked = np.zeros(size, dtype=bool)
        """Whether the unit has reached `end` and made the switches that were due there."""
        self.step = np.full(size, FIRST_STEP)
        self.stalls = np.zeros(size, dtype=np.int64)
        """How many stretches in a row have ended as soon as they began."""
        self.burst, self.burst_began = np.zeros(size, dtype=np.int64), np.zeros(size)
        """How many transitions have fired in quick succession, and since when."""
        self.fired = np.zeros(len(formulas.load.transitions))
        self.suspects = np.zeros(len(formulas.load.transitions), dtype=bool)
        """The transitions that have fired late in a long burst."""
        self.noise_step = np.inf
        self._streams = rng.integers(2**64, size=size, dtype=np.uint64)
        if formulas.random:
            self.renew_hazard(np.arange(size))

    def __len__(self) -> int:
        return len(self.weight)

    def copy(self) -> Self:
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray | dict):
                setattr(twin, name, value.copy())
        return twin

    def set_inputs(self, inputs: Mapping[str, float]) -> None:
        self.constants.update(inputs)
        self._work_out(*self.formulas.driven)

    def _work_out(self, counts: Mapping[str, int], kernel: Kernel) -> None:
        values = iter(kernel(self.constants))
        for name, count in counts.items():
            own = np.broadcast_arrays(*islice(values, count))
            self.constants[name] = np.reshape(own, (count, own[0].size)) if count > 1 else own[0]

    def shares(self, units: Integers, count: int = 1) -> Floats:
        """Uniform numbers in (0, 1), of shape (count, units).

        Each unit has its own SplitMix64 stream (Steele, Lea and Flood, 2014). So its fate does not
        depend on the order in which units are worked on, nor therefore on the output step.
        """
        strides = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        bits = self._streams[units] + strides[:, None]
        self._streams[units] = bits[-1]
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        bits ^= bits >> np.uint64(31)
        return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52

    def renew_hazard(self, units: Integers) -> None:
        self.last[len(self.formulas.states), units] = np.log(self.shares(units)[0])

    def launch(
        self, units: Integers, path: Floats, span: Floats, share: Floats, last: Floats
    ) -> None:
        """Send parked units along a share of a new path."""
        own = _quick(units)
        self.path[:, :, own], self.last[:, own], self.parked[own] = path, last, False
        self.start[own], self.span[own] = self.end[own], span
        self.end[own] += share * span

    def at(self, units: Integers, time: Values, rows: slice = slice(None)) -> Floats:
        """Some rows of the units' paths, at a time that they have been brought to."""
        own = _quick(units)
        theta = (time - self.start[own]) / self.span[own]
        passing = self.end[own] > time + INSTANT
        on_path = along(self.path[:, rows, own], np.where(passing, np.maximum(theta, 0), 0))
        return np.where(passing, on_path, self.last[rows, own])

    def cut(self, units: Integers, time: Values) -> None:
        """End the units' planned stretches at a time that they have been brought to."""
        own = _quick(units)
        self.last[:, own] = self.at(units, time)
        self.end[own], self.parked[own] = time, False

    def frame(self, units: Integers) -> "Frame":
        """The units at the ends of their stretches."""
        return Frame(self, units, self.last.take(units, axis=1), self.end[units])

    def error(self, cause: str, fix: str, place: str) -> InputError:
        return InputError(cause, fix, self.formulas.load.file, place)


class Frame(dict[str, Any]):
    """The values that kernels read for some units. Each is fetched when it is first wanted."""

    def __init__(self, fleet: Fleet, units: Integers, rows: Floats, time: Values) -> None:
        self.fleet, self.formulas, self.units, self.time = fleet, fleet.formulas, units, time
        self.mode = self[MODE] = fleet.mode[units]
        self.move(rows)

    def __missing__(self, name: str) -> Any:
        if name == DWELL:
            value = self.time - self.fleet.entered[self.units] + DWELL_SLACK
        elif name not in self.fleet.constants:
            self.freeze()
            return self.get(name)
        elif (rank := np.ndim(value := self.fleet.constants[name])) == 1:
            value = value[self.units]
        elif rank == 2:
            width = value.shape[1]
            value = value.take(self.mode if width == 1 else self.mode * width + self.units)
        self[name] = value
        return value

    def move(self, rows: Floats) -> None:
        """Put the units elsewhere. What is frozen stays as it is."""
        self.rows = rows
        self.update(zip(self.formulas.moving, rows, strict=False))

    def freeze(self) -> None:
        """Work out, where the units are now, on which side of each surface they lie."""
        formulas = self.formulas
        self.update(dict.fromkeys(formulas.frozen_names, 0.0))
        for _ in range(formulas.depth):
            self.update(zip(formulas.frozen_names, formulas.frozen(self), strict=True))

    def take(self, chosen: Integers | Flags) -> "Frame":
        time = self.time[chosen] if isinstance(self.time, np.ndarray) else self.time
        part = Frame(self.fleet, self.units[chosen], self.rows[:, chosen], time)
        for name in self.formulas.frozen_names:
            if name in self:
                part[name] = self[name][chosen] if np.ndim(self[name]) else self[name]
        return part

    def stack(self, kernel: Kernel, dtype: type = float) -> Any:
        """A kernel's results, of shape (results, units)."""
        results = kernel(self)
        stacked: Any = np.empty((len(results), len(self.units)), dtype)
        for row, result in zip(stacked, results, strict=True):
            row[:] = result
        return stacked

    def confine(self, rows: Floats) -> Floats:
        """Bring states that are past a wall back to it, in place."""
        for row, bound, side in self.formulas.walls:
            (np.minimum if side > 0 else np.maximum)(rows[row], self[bound], out=rows[row])
        return rows

    def describe(self, index: int) -> str:
        """Where one of the units is, for a message."""
        states = zip(self.formulas.states, self.rows[:, index], strict=False)
        where = ", ".join(f"{name} = {value:.6g}" for name, value in states)
        mode = self.formulas.load.modes[self.mode[index]].name
        return f"for a unit in mode '{mode}'" + (f" at {where}" if where else "")

    def check_finite(self, values: Floats, kind: str, names: list[str] | tuple[str, ...]) -> None:
        """Refuse values, one row for each name in a mode's table `kind`, that are not finite."""
        if not np.isfinite(values).all():
            row, index = np.argwhere(~np.isfinite(values))[0]
            raise self.fleet.error(
                f"This is {values[row, index]} {self.describe(index)}",
                "Look for a division by zero, an infinite input, the root or logarithm of a "
                "negative number, or a state that grows without limit",
                f"modes.{self.formulas.load.modes[self.mode[index]].name}.{kind}.{names[row]}",
            )
