"""The random part of a load, its rates and its noise, as rates between cells.

It is the same for every scheme.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.density.crossing import enter
from hybridagg.density.deposit import deposit
from hybridagg.density.field import Field
from hybridagg.density.parcels import Parcels, Transfers
from hybridagg.density.phases import Switch, System
from hybridagg.density.switching import fire, settle

_NEAREST_GUARD = 0.25
"""In cells. Nearer guards count as this near, which bounds the rates."""


def jumps(field: Field, keys: Integers) -> Transfers:
    moved = []
    for cells in field.grid.parcels(keys):
        for jump in field.phase(cells).jumps:
            jumping = cells.part(jump_rate(field, jump, cells))
            moved += settle(field, [fire(field, jump, jumping)])
    return deposit(field, moved)


def noise(dt: float, field: Field, keys: Integers) -> Transfers:
    return deposit(
        field, [hop for cells in field.grid.parcels(keys) for hop in _diffuse(field, cells, dt)]
    )


def jump_rate(field: Field, jump: Switch, parcels: Parcels, *, on_paths: bool = False) -> Floats:
    """The rate, which must not be negative `on_paths` that units really take.

    Cells also lie a little beside those paths, where a rate such as x - lowest_x is simply zero.
    """
    assert jump.rate
    rate = field.share_in(jump.region, parcels)
    which = np.flatnonzero(rate)
    eligible = parcels.take(which)
    rate[which] *= field.checked(jump.rate, eligible, f"The rate of {jump.place}")[0]
    if on_paths or not jump.rate.reads_state:
        rounding = 1e-6 * (1 + rate.max(initial=0)) * on_paths
        field.require(rate >= -rounding, parcels, f"The rate of {jump.place} is negative")
    return np.maximum(rate, 0)


def _neighbour_rates(field: Field, parcels: Parcels) -> Floats:
    """Per state, the rate to each of the two neighbours that gives the variance σ² per hour."""
    sigma = field.checked(field.phase(parcels).noise, parcels, "The noise")
    rates: Floats = (sigma / field.width(parcels)[: len(sigma)]) ** 2 / 2
    return rates


def _room(field: Field, cells: Parcels, axis: int) -> Floats:
    """How much of the axis each cell stands for, in cells. One beside a wall reaches up to it."""
    to_walls = np.abs(field.walls(cells)[:, axis] - cells.x[axis]) / field.width(cells)[axis]
    room: Floats = np.where(field.beside_walls(cells, axis), to_walls, 0.5).sum(axis=0)
    return np.maximum(room, 0.5)


def _diffuse(field: Field, cells: Parcels, dt: float) -> Iterator[Parcels]:
    """Central differences. A guard that is nearer than the neighbour takes its place.

    The rate to it is higher in proportion, so that the mean stays where it is: that is the
    condition of zero density on the guard.
    """
    phase, width = field.phase(cells), field.width(cells)
    for axis in phase.noisy_axes:
        either_way = _neighbour_rates(field, cells)[axis] / _room(field, cells, axis)
        for way in (-1, 1):
            rate, hop = either_way.copy(), np.zeros_like(cells.x)
            hop[axis] = way * width[axis]
            end = field.confine(cells, cells.x + hop)
            for guard in phase.guards:
                (here,) = field.evaluate(guard.region.level, cells)
                (there,) = field.evaluate(guard.region.level, cells.but(x=end))
                which = np.flatnonzero((there >= 0) & (there > here) & (rate > 0))
                distance = np.maximum(here[which] / (here[which] - there[which]), 0)
                hitting = cells.take(which, rate[which] / np.maximum(distance, _NEAREST_GUARD))
                yield from enter(
                    field, guard, hitting.but(x=hitting.x + hop[:, which] * distance), dt
                )
                rate[which] = 0
            yield cells.but(x=end).part(rate)


def total_jump_rate(field: Field, parcels: Parcels, *, on_paths: bool = False) -> Floats:
    rates = (jump_rate(field, j, parcels, on_paths=on_paths) for j in field.phase(parcels).jumps)
    return np.asarray(sum(rates, np.zeros(len(parcels))))


def _noise_bound(field: Field, parcels: Parcels) -> Floats:
    return np.asarray(_neighbour_rates(field, parcels).sum(axis=0) * (1 + 1 / _NEAREST_GUARD))


class Part(NamedTuple):
    name: str
    rule: Callable[[Field, Integers], Transfers]
    bound: Callable[[Field, Parcels], Floats]
    """On the rate at which units leave cells at these points, wherever the guards are."""
    may_soar: bool = False
    """Whether its rates depend on the state."""


def random_parts(system: System, dt: float) -> list[Part]:
    """They are integrated apart: noise needs many short stages, and jumps have many entries.

    `dt` is the scheme's usual step, or 0 for a scheme that is continuous in time.
    """
    rates = [jump.rate for phase in system.phases for jump in phase.jumps if jump.rate]
    jumping = Part("jumps", jumps, total_jump_rate, any(rate.reads_state for rate in rates))
    noisy = any(phase.noisy_axes for phase in system.phases)
    return [jumping] * bool(rates) + [Part("noise", partial(noise, dt), _noise_bound)] * noisy
