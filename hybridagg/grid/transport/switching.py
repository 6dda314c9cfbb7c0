"""What happens to parcels at one instant: transitions, and the guards that then hold."""

from collections.abc import Iterable

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError
from hybridagg.grid.constants import (
    CROWD,
    MOST_DRAWS,
    MOST_SLICES,
    MOST_SWITCHES_AT_ONCE,
    POINT,
    SPARE,
)
from hybridagg.grid.equations.phases import Switch
from hybridagg.grid.mesh.mesh import CUT
from hybridagg.grid.mesh.parcels import Parcels, Transfers, join, merge
from hybridagg.grid.transport.deposit import deposit
from hybridagg.grid.transport.field import Field, stack
from hybridagg.scenario.sampling import turns


def endless(field: Field, switches: Iterable[Switch]) -> InputError:
    return InputError(
        "Units switch back and forth without end",
        "Leave a deadband between the guards, or give one of the transitions a min_dwell",
        field.system.load.file,
        " and ".join(sorted({switch.place for switch in switches})),
    )


def fire(field: Field, switch: Switch, parcels: Parcels, width: Floats | None = None) -> Parcels:
    """The parcels after the switch. `width` is their size, if they are thinner than a cell."""
    depth = parcels.depth + (parcels.depth < POINT)
    if parcels.depth < POINT:
        parcels = _slice(field, switch, parcels, field.width(parcels) if width is None else width)
    drawn = np.empty((0, len(parcels)))
    if switch.draws:
        parcels, drawn = _draw(parcels, *switch.draws)
        depth = POINT
    x = parcels.x
    if switch.reset_axes:
        before = [*field.confine(parcels, x), *drawn]
        x = x.copy()
        x[switch.reset_axes] = stack(field.bind(switch.reset, parcels.cluster)(before), x.shape[1])
        field.require(
            np.isfinite(x).all(axis=0), parcels, f"A reset of {switch.place} is not finite"
        )
        x = field.confine(parcels, x)
    return parcels.but(phase=switch.target, x=x, depth=depth)


def _slice(field: Field, switch: Switch, parcels: Parcels, width: Floats) -> Parcels:
    """Slices that are no wider than the cells of the next phase, so that they leave no gaps."""
    cells = width / field.mesh.width[switch.target].take(parcels.cluster, axis=1)
    for axis, name in enumerate(switch.reset.variables[: len(width)]):
        if axis in switch.reset_axes and name not in switch.reset.names:
            continue
        slices = np.minimum(np.ceil(cells[axis] - SPARE), MOST_SLICES).astype(np.int64)
        if slices.max(initial=0) > 1:
            parcels, parent, middle = parcels.divide(np.maximum(slices, 1))
            cells, width = cells[:, parent], width[:, parent]
            parcels.x[axis] += (middle - 0.5) * width[axis]
    return parcels


def _draw(parcels: Parcels, values: Floats, chances: Floats) -> tuple[Parcels, Floats]:
    pairs, is_crowd = len(parcels) * len(chances), parcels.depth == CROWD
    if parcels.depth < POINT or (is_crowd and pairs <= MOST_DRAWS):
        parent, node = np.divmod(np.arange(pairs), len(chances))
        return parcels.take(parent, chances[node]), values[:, node]
    if is_crowd:
        share = turns(np.arange(len(parcels)))  # They are many, and take turns.
    else:
        # Its own digits choose a point's node, so that it never depends on its company.
        share = np.sin(1e4 * (parcels.x.sum(axis=0) + parcels.weight + parcels.left)) * 1e6 % 1
    return parcels, values[:, np.searchsorted(np.cumsum(chances[:-1]), share)]


def settle(field: Field, batches: Iterable[Parcels]) -> list[Parcels]:
    """The parcels after all switching by guards that hold at their centres."""
    settled: list[Parcels] = []
    pending = list(batches)
    fired: list[Switch] = []
    for _ in range(MOST_SWITCHES_AT_ONCE):
        if not pending:
            return merge(settled)
        unsettled, pending = merge(pending), []
        for parcels in unsettled:
            for guard in field.phase(parcels).guards:
                (holds,) = field.evaluate(guard.region.holds, parcels)
                if holds.any():
                    pending.append(fire(field, guard, parcels.part(holds)))
                    parcels = parcels.part(1 - holds)
                    fired.append(guard)
            settled.append(parcels)
    raise endless(field, fired[len(fired) // 2 :])


def switch_at_once(field: Field, keys: Integers) -> Transfers:
    """The matrix S: whatever lies beyond a guard switches, and keeps its state."""
    switched, staying = [], []
    for cells in field.mesh.parcels(keys):
        own, remains = keys[cells.source], np.ones(len(cells))
        cut = ((own & CUT) > 0) | (not field.mesh.has_cut_cells)
        for guard in field.phase(cells).guards:
            surface = field.surface(guard.region, cells)
            past = np.where(cut, surface.past == 1, surface.past)
            if past.any():
                x = surface.raise_level(cells.x, (1 - past) * surface.reach)
                width = field.width(cells)
                width[surface.axes] *= 1 - (1 - past) * surface.tilt
                which = np.flatnonzero(past * remains)
                part = cells.but(x=x).take(which, (past * remains)[which])
                switched.append(fire(field, guard, part, width[:, which]))
                remains = remains * (1 - past)
                own = own | (past > 0) * CUT * field.mesh.has_cut_cells
        staying.append(Transfers(cells.source, own, remains))
    return join([*staying, deposit(field, settle(field, switched))])


def obey(field: Field, keys: Integers, *, command: str, only_staying: bool) -> Transfers:
    """The matrix of a broadcast with probability 1, or only its part for the units that stay."""
    switched, staying = [], []
    for cells in field.mesh.parcels(keys):
        remains = np.ones(len(cells))
        for switch in field.phase(cells).commands:
            if switch.command == command:
                eligible = field.share_in(switch.region, cells)
                switched.append(fire(field, switch, cells.part(eligible * remains)))
                remains = remains * (1 - eligible)
        staying.append(Transfers(cells.source, keys[cells.source], remains))
    return join(staying if only_staying else [*staying, deposit(field, settle(field, switched))])
