"""Matrices for inputs that take many values, as weighted means of matrices for a few.

Weather changes at every step, and a new matrix costs as much as a hundred steps. A weighted mean
of stochastic matrices is stochastic, and it moves the mean of the units exactly as far as it should
where the flow is linear in the input. Inputs that guards read are never treated so.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.density.conditions import Conditions, Inputs
from hybridagg.density.field import Field
from hybridagg.density.parcels import Parcels

_MOST_INTERVALS = 64
_LARGEST_ERROR = 2e-3
"""Of an interpolated flow or rate, relative to its usual size."""
_LARGEST_SHIFT = 1.4
"""In cells per step, between the flows at neighbouring levels. Half of it in a `calm` scenario,
whose cells are wider, and whose units stop cycling when the flow turns away from a guard."""


@dataclass(frozen=True, eq=False)
class Blending:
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


def choose_blending(
    field_at: Callable[[Inputs], Field],
    conditions: Conditions,
    probes: list[Parcels],
    dt: float,
    *,
    calm: bool,
) -> Blending:
    first, levels = conditions.representatives(1)[0], {}
    system = field_at(first).system
    jumps = [jump for phase in system.phases for jump in phase.jumps]
    rough = system.switching_names.union(*(j.region.holds.names | j.reset.names for j in jumps))
    for name in conditions.names:
        values = conditions.values(name)
        if conditions.takes_many_values(name) and name not in rough and np.isfinite(values).all():
            fine = np.linspace(values[0], values[-1], 2 * _MOST_INTERVALS + 1)
            samples = [_motion(field_at(first | {name: value}), probes, dt) for value in fine]
            motion, shift = np.array(samples).swapaxes(0, 1)
            if stride := _widest_stride(motion, shift * (1 + calm)):
                levels[name] = fine[::stride]
            if stride == 2 * _MOST_INTERVALS and name not in system.transport_names:
                at_zero = _motion(field_at(first | {name: 0.0}), probes, dt)[0]
                if values[0] > 0 and _are_proportional(at_zero, motion[[0, -1]], fine[[0, -1]]):
                    levels[name][0] = 0  # There these rates have no entries, which halves a step.
    return Blending(levels)


def _motion(field: Field, probes: list[Parcels], dt: float) -> Floats:
    """Each flow, rate and variance at the probes; and the same as cells per step, for flows."""
    pairs = []
    for batch in probes:
        phase = field.phase(batch)
        velocity = field.evaluate(phase.flow, batch)
        rates = [field.evaluate(jump.rate, batch) for jump in phase.jumps if jump.rate]
        random = np.vstack([field.evaluate(phase.noise, batch) ** 2, *rates])
        for rows, shift in ((velocity, velocity * dt / field.width(batch)), (random, 0 * random)):
            pairs.append(np.array([rows, shift]))
    return np.concatenate(pairs, axis=1)


def _are_proportional(at_zero: Floats, ends: Floats, values: Floats) -> bool:
    """Whether all that changes between two values of an input is a multiple of that input."""
    constant = (ends == at_zero).all(axis=0)
    multiple = np.isclose(ends[0] * values[1], ends[1] * values[0], rtol=1e-12, atol=0)
    return bool((constant | multiple & (at_zero == 0)).all())


def _widest_stride(motion: Floats, shift: Floats) -> int | None:
    """Through the samples along the first axis. None if the load is not smooth in them."""
    if not np.isfinite(motion).all():
        return None
    size = np.sqrt(np.square(motion).mean(axis=(0, 2)))
    stride = 2 * _MOST_INTERVALS
    while stride > 1:
        knot, offset = np.divmod(np.arange(len(motion) - 1), stride)
        rise = np.diff(motion[::stride], axis=0)[knot] * (offset / stride)[:, None, None]
        error = np.abs(motion[::stride][knot] + rise - motion[:-1]).mean(axis=2).max(axis=0)
        apart = np.abs(np.diff(shift[::stride], axis=0)).mean(axis=2).max()
        if (error <= _LARGEST_ERROR * size).all() and (apart <= _LARGEST_SHIFT or stride == 2):
            return stride
        stride //= 2
    return None
