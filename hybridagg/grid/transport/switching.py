"""What happens to parcels at one instant: transitions, and the guards that then hold."""

from collections.abc import Iterable

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.errors import InputError
from hybridagg.grid.constants import CROWD, MOST_PIECES, MOST_STALLS, POINT, SAMPLE_ROWS
from hybridagg.grid.equations.phases import Switch
from hybridagg.grid.mesh.mesh import CUT
from hybridagg.grid.mesh.parcels import Parcels, Transfers, join, merge, piece_counts
from hybridagg.grid.transport.deposit import deposit
from hybridagg.grid.transport.field import Field, crossing_share, stack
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
        slices = piece_counts(cells[[axis]])
        if slices.max(initial=0) > 1:
            parcels, parent, middle = parcels.divide(slices)
            cells, width = cells[:, parent], width[:, parent]
            parcels.x[axis] += (middle - 0.5) * width[axis]
    return parcels


def _draw(parcels: Parcels, values: Floats, chances: Floats) -> tuple[Parcels, Floats]:
    pairs, is_crowd = len(parcels) * len(chances), parcels.depth == CROWD
    if parcels.depth < POINT or (is_crowd and pairs <= SAMPLE_ROWS * MOST_PIECES):
        parent, node = np.divmod(np.arange(pairs), len(chances))
        return parcels.take(parent, chances[node]), values[:, node]
    if is_crowd:
        share = turns(np.arange(len(parcels)))  # They are many, and take turns.
    else:
        # Hash the state to pick a quadrature node, independently of batching.
        share = np.sin(1e4 * (parcels.x.sum(axis=0) + parcels.weight + parcels.left)) * 1e6 % 1
    return parcels, values[:, np.searchsorted(np.cumsum(chances[:-1]), share)]


def settle(field: Field, batches: Iterable[Parcels]) -> list[Parcels]:
    """The parcels after all switching by guards that hold at their centres."""
    settled: list[Parcels] = []
    pending = list(batches)
    fired: list[Switch] = []
    for _ in range(MOST_STALLS):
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


def switch_at_once(field: Field, keys: Integers, before: Field | None = None) -> Transfers:
    """The matrix S: whatever lies beyond a guard switches, and keeps its state.

    The field `before` the change of inputs shows how far a guard has advanced into a cell. Without
    it, the units of a cell that a guard cuts count as short of it, unless it has a cut cell.
    """
    switched, staying = [], []
    for cells in field.mesh.parcels(keys):
        old, remains = keys[cells.source], np.ones(len(cells))
        new = old & ~CUT
        for guard in field.phase(cells).guards:
            surface = field.surface(guard.region, cells)
            past = surface.past
            empty = past
            if guard in field.mesh.cutting:
                empty, new = past * (old & CUT), new | (past > 0) * CUT
            if before:
                empty = before.surface(guard.region, cells).past
            empty = np.where(empty < 1, empty, past % 1)
            share = np.maximum(crossing_share(empty, past), _opened(field, before, guard, cells))
            if len(which := np.flatnonzero(share * remains)):
                # The units that switch fill the slab of the cell that the guard has swept.
                slab = np.where(past > empty, past - empty, 1)
                x = surface.raise_level(
                    cells.x, (1 - slab - 2 * empty * (slab < 1)) * surface.reach
                )
                width = field.width(cells)
                width[surface.axes] *= 1 - (1 - slab) * surface.tilt
                part = cells.but(x=x).take(which, (share * remains)[which])
                switched.append(fire(field, guard, part, width[:, which]))
                remains = remains * (1 - share)
        staying.append(Transfers(cells.source, new, remains))
    return join([*staying, deposit(field, settle(field, switched))])


def _opened(field: Field, before: Field | None, guard: Switch, cells: Parcels) -> Flags | bool:
    """Whether a guard has just begun to hold on the wall against which a cell's units rest."""
    if before is None or not field.system.walled_states:
        return False
    x, on_wall = before.pressed(guard.region.holds, cells)
    held, holds = (own.evaluate(guard.region.holds, cells.but(x=x))[0] for own in (before, field))
    return np.asarray(on_wall & (holds > held))


def obey(field: Field, keys: Integers, *, command: str, only_staying: bool) -> Transfers:
    """The matrix of a broadcast with probability 1, or only its part for the units that stay."""
    switched, staying = [], []
    for cells in field.mesh.parcels(keys):
        remains = np.ones(len(cells))
        for switch in field.phase(cells).commands:
            if switch.command == command:
                eligible = eligible_share(field, switch, cells)
                switched.append(fire(field, switch, cells.part(eligible * remains)))
                remains = remains * (1 - eligible)
        staying.append(Transfers(cells.source, keys[cells.source], remains))
    return join(staying if only_staying else [*staying, deposit(field, settle(field, switched))])


def eligible_share(field: Field, switch: Switch, cells: Parcels) -> Floats:
    """The share of each cell's units on which a rate or a command may act.

    A cell's units fill only a part of it where a guard cuts it: its own phase's, or one by which
    units enter and flow on. Where the region's edge cuts the cell too, only that part counts.
    """
    region = switch.region
    surface = field.surface(region, cells)
    share = surface.past
    if len(cut := np.flatnonzero((share > 0) & (share < 1))):
        # Points across each of those cells, along the edge's normal.
        points, parent, middle = cells.take(cut).divide(np.full(len(cut), MOST_PIECES))
        across = field.surface(region, points)
        points = points.but(x=across.raise_level(points.x, (2 * middle - 1) * across.reach))
        filled = ~_is_vacant(field, points)
        inside = filled * field.evaluate(region.holds, points)[0]
        counted, eligible = (np.bincount(parent, own) for own in (filled, inside))
        partly = (counted > 0) & (counted < MOST_PIECES)
        share[cut[partly]] = eligible[partly] / counted[partly]
    x, on_wall = field.pressed(region.holds, cells)
    if on_wall.any():
        share[on_wall] = field.evaluate(region.holds, cells.but(x=x))[0, on_wall]
    return share


def _is_vacant(field: Field, points: Parcels) -> Flags:
    """Whether points lie beyond a guard, or upstream of one through which units enter."""
    vacant, phases = np.zeros(len(points), bool), field.system.phases
    for guard in field.phase(points).guards:
        vacant |= field.evaluate(guard.region.holds, points)[0] > 0
    velocity = field.velocity(points)
    for guard in (guard for phase in phases for guard in phase.guards):
        enters = phases[guard.target].mode == field.phase(points).mode
        if enters and set(guard.region.axes).isdisjoint(guard.reset_axes):
            surface = field.surface(guard.region, points)
            leaves = (surface.normal * velocity[surface.axes]).sum(axis=0) < 0
            vacant |= leaves & (surface.level > 0) & (surface.level < 2 * surface.reach)
    return vacant
