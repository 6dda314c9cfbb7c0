"""Jumps and diffusion: the random transitions and the noise of a load, as rates between cells.

It is the same for every scheme.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.grid.constants import MOST_HOPS, NEAREST_GUARD
from hybridagg.grid.equations.phases import Switch, System
from hybridagg.grid.mesh.parcels import Parcels, Transfers, piece_counts
from hybridagg.grid.transport.boundary import enter
from hybridagg.grid.transport.deposit import deposit
from hybridagg.grid.transport.field import Field
from hybridagg.grid.transport.switching import eligible_share, fire, settle
from hybridagg.grid.transport.thin_guards import intercept


def jumps(field: Field, keys: Integers, age: float = 0) -> Transfers:
    """The rates of the random transitions, which really fire up to `age` hours before the instant.

    A split step takes them all at its two ends. Their landing points are spread along the flow to
    make up for that, or a fixed stay that begins at random would count as whole steps.
    """
    moved = []
    for cells in field.mesh.parcels(keys):
        for jump in field.phase(cells).jumps:
            landed = fire(field, jump, cells.part(jump_rate(field, jump, cells)))
            if age and jump.changes_course:
                before = field.velocity(cells)[:, cells.source.searchsorted(landed.source)]
                before[jump.restarted_axes] = 0
                landed = _aged(field, landed, before, age)
            moved += settle(field, [landed])
    return deposit(field, moved)


def _aged(field: Field, landed: Parcels, old_velocity: Floats, age: float) -> Parcels:
    """Parcels in pieces, each moved on by its share of `age` at the change in its velocity."""
    inside = landed.but(x=field.confine(landed, landed.x))
    change = field.evaluate(field.phase(landed).flow, inside) - old_velocity
    shift = age * np.nan_to_num(change, posinf=0, neginf=0)
    pieces, parent, middle = landed.divide(piece_counts(np.abs(shift / field.width(landed))))
    aged = pieces.but(x=field.confine(pieces, pieces.x + middle * shift[:, parent]))
    for guard in field.phase(landed).guards:
        # A guard that holds on landing fires there, and none fires on the way back in time.
        (stays,) = field.evaluate(guard.region.holds, pieces)
        stays += (age < 0) * field.evaluate(guard.region.holds, aged)[0]
        aged = aged.but(x=np.where(stays > 0, pieces.x, aged.x))
    return aged


def diffusion(step: float, dt: float, field: Field, keys: Integers) -> Transfers:
    hops = [hop for cells in field.mesh.parcels(keys) for hop in _diffuse(field, cells, step, dt)]
    return intercept(field, keys, deposit(field, hops))


def jump_rate(field: Field, jump: Switch, parcels: Parcels, *, on_paths: bool = False) -> Floats:
    """The rate, which must not be negative `on_paths` that units really take.

    Cells also lie a little beside those paths, where a rate such as x - lowest_x is simply zero.
    """
    assert jump.rate
    rate = eligible_share(field, jump, parcels)
    which = np.flatnonzero(rate)
    eligible = parcels.take(which)
    rate[which] *= field.checked(jump.rate, eligible, f"The rate of {jump.place}")[0]
    if on_paths or not jump.rate.reads_state:
        rounding = 1e-6 * (1 + rate.max(initial=0)) * on_paths
        field.require(rate >= -rounding, parcels, f"The rate of {jump.place} is negative")
    return np.maximum(rate, 0)


def _hops(step: float, field: Field, parcels: Parcels) -> tuple[Floats, Floats]:
    """Per state, a hop in whole cells, and the rate each way that gives σ² per hour."""
    sigma = field.checked(field.phase(parcels).noise, parcels, "The noise")
    squares = (sigma / field.width(parcels)[: len(sigma)]) ** 2
    cells = np.ceil(np.sqrt(squares * step / MOST_HOPS)).clip(1)
    return cells, squares / cells**2 / 2


def _room(field: Field, cells: Parcels, axis: int) -> Floats:
    """How much of the axis each cell stands for, in cells. One beside a wall reaches up to it."""
    to_walls = np.abs(field.walls(cells)[:, axis] - cells.x[axis]) / field.width(cells)[axis]
    room: Floats = np.where(field.beside_walls(cells, axis), to_walls, 0.5).sum(axis=0)
    return np.maximum(room, 0.5)


def _diffuse(field: Field, cells: Parcels, step: float, dt: float) -> Iterator[Parcels]:
    """Central differences. A guard that is nearer than the neighbour takes its place.

    The rate to it is higher in proportion, so that the mean stays where it is: that is the
    condition of zero density on the guard.
    """
    phase, width = field.phase(cells), field.width(cells)
    for axis in phase.noisy_axes:
        length, either_way = (row[axis] for row in _hops(step, field, cells))
        either_way = either_way / np.where(length == 1, _room(field, cells, axis), 1)
        for way in (-1, 1):
            rate, hop = either_way.copy(), np.zeros_like(cells.x)
            hop[axis] = way * length * width[axis]
            end = field.confine(cells, cells.x + hop)
            end = np.where(length == 1, end, field.confine(cells, 2 * end - cells.x - hop))
            for guard in phase.guards:
                (here,) = field.evaluate(guard.region.level, cells)
                (there,) = field.evaluate(guard.region.level, cells.but(x=end))
                which = np.flatnonzero((there >= 0) & (there > here) & (rate > 0))
                distance = np.maximum(here[which] / (here[which] - there[which]), 0)
                hitting = cells.take(which, rate[which] / np.maximum(distance, NEAREST_GUARD))
                yield from enter(
                    field, guard, hitting.but(x=hitting.x + hop[:, which] * distance), dt
                )
                rate[which] = 0
            yield cells.but(x=end).part(rate)


def total_jump_rate(field: Field, parcels: Parcels, *, on_paths: bool = False) -> Floats:
    rates = (jump_rate(field, j, parcels, on_paths=on_paths) for j in field.phase(parcels).jumps)
    return np.asarray(sum(rates, np.zeros(len(parcels))))


def _noise_bound(step: float, field: Field, parcels: Parcels) -> Floats:
    return np.asarray(_hops(step, field, parcels)[1].sum(axis=0) * (1 + 1 / NEAREST_GUARD))


class Part(NamedTuple):
    name: str
    rule: Callable[..., Transfers]
    """Of a field and the keys of cells, and of an `age` too if it `ages`."""
    bound: Callable[[Field, Parcels], Floats]
    """On the rate at which units leave cells at these points, wherever the guards are."""
    is_unbounded: bool = False
    """Whether its rates depend on the state."""
    ages: bool = False


def stochastic_parts(system: System, step: float, dt: float) -> list[Part]:
    """They are integrated apart: noise needs many short stages, and jumps have many entries.

    `step` is the usual one in hours. `dt` is the same, or 0 for a scheme of rates.
    """
    ways = [jump for phase in system.phases for jump in phase.jumps]
    is_unbounded = any(jump.rate and jump.rate.reads_state for jump in ways)
    ages = any(jump.changes_course for jump in ways)
    jumping = Part("jumps", jumps, total_jump_rate, is_unbounded, ages)
    noisy = any(phase.noisy_axes for phase in system.phases)
    diffusing = Part("noise", partial(diffusion, step, dt), partial(_noise_bound, step))
    return [jumping] * bool(ways) + [diffusing] * noisy
