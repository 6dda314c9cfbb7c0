"""Operator interpolation: the matrix for any value of an input, from those at a few levels.

Weather changes at every step, and a new matrix costs as much as a hundred steps. A weighted mean
of stochastic matrices is stochastic, and it moves the mean of the units exactly as far as it should
where the flow is linear in the input. Inputs that guards read are never interpolated.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.constants import INTERPOLATION_ERROR, MOST_INTERVALS, SHIFT_BETWEEN_LEVELS
from hybridagg.grid.mesh.parcels import Parcels
from hybridagg.grid.resolution.input_samples import Inputs, InputSamples
from hybridagg.grid.transport.field import Field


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


def choose_interpolation(
    field_at: Callable[[Inputs], Field], inputs: InputSamples, points: list[Parcels], dt: float
) -> Interpolation:
    """For each input of many values, the fewest even levels that are close enough at `points`."""
    first, levels = inputs.representatives(1)[0], {}
    system = field_at(first).system
    jumps = [jump for phase in system.phases for jump in phase.jumps]
    rough = system.switching_names.union(*(j.region.holds.names | j.reset.names for j in jumps))
    for name in inputs.names:
        values = inputs.values(name)
        if inputs.takes_many_values(name) and name not in rough and np.isfinite(values).all():
            fine = np.linspace(values[0], values[-1], 2 * MOST_INTERVALS + 1)
            samples = [_motion(field_at(first | {name: value}), points, dt) for value in fine]
            if spacing := _widest_spacing(*np.array(samples).swapaxes(0, 1)):
                levels[name] = fine[::spacing]
    return Interpolation(levels)


def _motion(field: Field, points: list[Parcels], dt: float) -> Floats:
    """Each flow, rate and variance at the points; and the same as cells per step, for flows."""
    pairs = []
    for batch in points:
        phase = field.phase(batch)
        velocity = field.evaluate(phase.flow, batch)
        rates = [field.evaluate(jump.rate, batch) for jump in phase.jumps if jump.rate]
        random = np.vstack([field.evaluate(phase.noise, batch) ** 2, *rates])
        for rows, shift in ((velocity, velocity * dt / field.width(batch)), (random, 0 * random)):
            pairs.append(np.array([rows, shift]))
    return np.concatenate(pairs, axis=1)


def _widest_spacing(motion: Floats, shift: Floats) -> int | None:
    """Of levels, in samples along the first axis. None if the load is not smooth in them."""
    if not np.isfinite(motion).all():
        return None
    size, spacing = np.sqrt(np.square(motion).mean(axis=(0, 2))), 2 * MOST_INTERVALS
    while spacing > 1:
        knot, offset = np.divmod(np.arange(len(motion) - 1), spacing)
        rise = np.diff(motion[::spacing], axis=0)[knot] * (offset / spacing)[:, None, None]
        error = np.abs(motion[::spacing][knot] + rise - motion[:-1]).mean(axis=2).max(axis=0)
        apart = np.abs(np.diff(shift[::spacing], axis=0)).mean(axis=2).max()
        near = apart <= SHIFT_BETWEEN_LEVELS or spacing == 2
        if near and (error <= INTERPOLATION_ERROR * size).all():
            return spacing
        spacing //= 2
    return None
