"""Operator interpolation: the matrix for any value of an input, from those at a few levels.

Weather changes at every step, and a new matrix costs as much as a hundred steps. A weighted mean
of stochastic matrices is stochastic, and it moves the mean of the units exactly as far as it should
where the flow is linear in the input. Inputs that guards read are never interpolated.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.clustering.input_samples import Inputs, InputSamples
from hybridagg.grid.clustering.points import Points
from hybridagg.grid.constants import MOST_INTERVALS, SMALL_ERROR


@dataclass(frozen=True, eq=False)
class Interpolation:
    levels: Mapping[str, Floats]

    def __call__(self, inputs: Inputs, names: Collection[str]) -> list[tuple[float, Inputs]]:
        """Weights and inputs: the corners of the simplex around those of `inputs` in `names`."""
        corner, rises = dict(inputs), []
        for name, levels in self.levels.items():
            if name in names and levels[0] <= inputs[name] <= levels[-1]:
                above = max(int(levels.searchsorted(inputs[name])), 1)
                low, high = levels[above - 1 : above + 1].tolist()
                corner[name] = low
                rises.append(((inputs[name] - low) / (high - low), name, high))
        terms: list[tuple[float, Inputs]] = []
        remaining = 1.0
        for share, name, high in sorted(rises, reverse=True):
            terms.append((remaining - share, corner))
            corner, remaining = corner | {name: high}, share
        return [term for term in [*terms, (remaining, corner)] if term[0] > 0]


class Smoothness(NamedTuple):
    """How the load depends on an input."""

    levels: Floats
    """The fewest even ones between which its flows, rates and variances are nearly linear."""
    speeds: Floats
    """Per axis, the most by which the mean flow changes from one of them to the next."""

    def levels_for(self, widths: Floats, dt: float) -> Floats:
        """So close that their steps differ by a cell at most. Further apart they would diffuse."""
        intervals, cells = len(self.levels) - 1, max((self.speeds * dt / widths).max(), 1)
        count = min(intervals * 2 ** int(np.ceil(np.log2(cells))), MOST_INTERVALS)
        return np.linspace(self.levels[0], self.levels[-1], count + 1)


def measure_smoothness(seen: Points, inputs: InputSamples) -> dict[str, Smoothness]:
    """For each input of many values that can be interpolated."""
    system, found = seen.field.system, {}
    jumps = [jump for phase in system.phases for jump in phase.jumps]
    rough = system.switching.names.union(*(j.region.holds.names | j.reset.names for j in jumps))
    for name, ends in inputs.ranges.items():
        if inputs.takes_many_values(name) and name not in rough and np.isfinite(ends).all():
            fine = np.linspace(*ends, 2 * MOST_INTERVALS + 1)
            motion = np.array([_motion(seen, name, value) for value in fine])
            if spacing := _widest_spacing(motion):
                flows = motion[::spacing, : len(seen.batches) * len(system.axes)]
                change = np.abs(np.diff(flows, axis=0)).mean(axis=2).max(axis=0)
                speeds = change.reshape(len(seen.batches), -1).max(axis=0)
                found[name] = Smoothness(fine[::spacing], speeds)
    return found


def _motion(seen: Points, name: str, value: float) -> Floats:
    """Rows for the flow in each mode, and then for each variance and rate, at the points."""
    field, flows, random = seen.under(**{name: value}), [], []
    for batch in seen.batches:
        phase = field.phase(batch)
        flows.append(field.evaluate(phase.flow, batch))
        random.append(field.evaluate(phase.noise, batch) ** 2)
        random += [field.evaluate(jump.rate, batch) for jump in phase.jumps if jump.rate]
    return np.vstack(flows + random)


def _widest_spacing(motion: Floats) -> int | None:
    """Of levels, in samples along the first axis. None if the load is not smooth in them."""
    if not np.isfinite(motion).all():
        return None
    size, spacing = np.sqrt(np.square(motion).mean(axis=(0, 2))), len(motion) - 1
    while spacing > 1:
        knot, offset = np.divmod(np.arange(len(motion) - 1), spacing)
        rise = np.diff(motion[::spacing], axis=0)[knot] * (offset / spacing)[:, None, None]
        error = np.abs(motion[::spacing][knot] + rise - motion[:-1]).mean(axis=2).max(axis=0)
        if (error <= SMALL_ERROR * size).all():
            return spacing
        spacing //= 2
    return None
