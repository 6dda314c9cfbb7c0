"""The one fixed set of cells on which a model's matrices act."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.grid import constants as c
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.assembly.steady import steady_state
from hybridagg.grid.mesh.cells import Cells, distinct, too_many_cells
from hybridagg.grid.mesh.mesh import CUT
from hybridagg.grid.resolution.discretisation import Discretisation
from hybridagg.grid.stepper import DensityStepper, first_density
from hybridagg.progress import progress
from hybridagg.scenario.stepping import Stepper
from hybridagg.scenario.timeline import run


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Where units are in a run of the scenario, and then under each corner of any bounds."""

    grid: Discretisation
    keys: Integers
    peak: Floats
    """Per cell, the most units that it held at once."""
    start: Floats

    @cached_property
    def busiest(self) -> tuple[Integers, int]:
        """The keys by falling peak, and how many of them are more than thin tails."""
        grid, order = self.grid, np.argsort(-self.peak, kind="stable")
        keys, within = self.keys[order], np.cumsum(self.peak[order])
        # A cluster needs a cell, however few units it has.
        leading = keys[np.unique(grid.mesh.patch(keys) % grid.cluster_count, True)[1]]
        partners = keys
        if grid.inputs.corners:  # Within bounds, a guard may come to stand in any cell.
            is_swept = np.isin(keys & ~CUT, _swept(grid, distinct(keys & ~CUT)))
            partners = np.where(is_swept, keys ^ CUT, keys)
        listed = np.append(leading, np.column_stack([keys, partners]))
        first = np.sort(np.unique(listed, return_index=True)[1])
        needed = len(leading) + 2 * (within.searchsorted((1 - c.THIN_TAILS) * within[-1]) + 1)
        return listed[first], int(first.searchsorted(needed))


def find_occupancy(grid: Discretisation) -> Occupancy:
    assembly, start = first_density(grid)
    seen, first_keys = Cells(grid.mesh), assembly.cells.keys[: len(start)].copy()
    peak, cells, recent = np.zeros(0), assembly.cells, start

    def record() -> Floats:
        numbers, _ = seen.locate(cells.keys)
        highest = seen.padded(peak)
        highest[numbers] = np.maximum(highest[numbers], cells.padded(recent))
        return highest

    def watch(*_: object) -> None:
        nonlocal peak, cells, recent
        if stepper.assembly.cells is not cells:
            peak, cells, recent = record(), stepper.assembly.cells, stepper.q
        recent = np.maximum(cells.padded(recent), cells.padded(stepper.q))

    stepper = DensityStepper(assembly, start, watch)
    run(grid.scenario, stepper, at_row=watch)
    for inputs in grid.inputs.corners:
        _hold(grid, stepper, dict(inputs))
    peak = record()
    start = np.bincount(seen.find(first_keys), start, len(seen)).astype(float)
    held = np.flatnonzero(peak)
    return Occupancy(grid, seen.keys[held], peak[held], start[held])


def _hold(grid: Discretisation, stepper: Stepper, inputs: dict[str, float]) -> None:
    stepper.apply(inputs)
    hours = max(grid.scenario.duration, c.HELD_CYCLES * grid.period * grid.cycles)
    stepper.advance(grid.usual_step * min(np.ceil(hours / grid.usual_step), c.MOST_HELD_STEPS))


def whole_domain(occupancy: Occupancy, room: int = c.SMALL_MODEL) -> tuple[Assembly, Floats]:
    """An assembly on those cells and up to about `room` that they lead to, and q at time 0."""
    grid, mesh = occupancy.grid, occupancy.grid.mesh
    keys = _closure(grid, _all_bins(grid, occupancy.keys), room)
    # On a large grid, a guard between the scenario's own values is near enough without them.
    if mesh.has_cut_cells and (grid.inputs.corners or len(occupancy.keys) <= c.SMALL_MODEL):
        swept = _swept(grid, distinct(keys & ~CUT))
        keys = np.concatenate([keys, swept, swept | CUT])
    return _fixed(occupancy, _all_bins(grid, keys))


def busiest_domain(occupancy: Occupancy, size: int) -> tuple[Assembly, Floats]:
    """The same on `size` cells at most. A flux out of them goes to the nearest one."""
    grid, (assembly, start) = occupancy.grid, _fixed(occupancy, occupancy.busiest[0][:size])
    if grid.groups[0].cohort.steady and not grid.has_arrivals:
        start = steady_state(assembly, start, grid.scenario.inputs_at(0), grid.usual_step)
    return assembly, start


def _fixed(occupancy: Occupancy, keys: Integers) -> tuple[Assembly, Floats]:
    cells = Cells(occupancy.grid.mesh, distinct(keys), fixed=True)
    held = np.flatnonzero(occupancy.start)
    start = np.bincount(cells.locate(occupancy.keys[held])[0], occupancy.start[held], len(cells))
    return Assembly(occupancy.grid, cells), start.astype(float)


def _all_bins(grid: Discretisation, keys: Integers) -> Integers:
    """With every bin of the axes that `[solver.grid]` gives; in every mode, if it gives all."""
    mesh, load = grid.mesh, grid.scenario.load
    if not mesh.bins:
        return keys
    if len(mesh.bins) == len(load.states):
        cluster, corner = np.arange(mesh.clusters), np.zeros((len(mesh.strides), mesh.clusters))
        keys = np.append(keys, [mesh.keys(m, cluster, corner) for m in range(len(load.modes))])
    axes = list(mesh.bins)
    keys = distinct(keys - mesh.strides[axes] @ mesh.index(keys)[axes])
    if (count := len(keys) * np.prod(list(mesh.bins.values()), dtype=float)) > c.MOST_CELLS:
        raise too_many_cells(f"{count:,.0f}")
    for axis, bins in mesh.bins.items():
        keys = np.add.outer(keys, mesh.strides[axis] * np.arange(bins)).ravel()
    return keys


def _closure(grid: Discretisation, keys: Integers, room: int) -> Integers:
    """The cells that these lead to if the extreme inputs and the commands come in any order.

    A large set has wide tails already. It is followed only where a command leads out of it.
    """
    scenario, assembly = grid.scenario, Assembly(grid, Cells(grid.mesh, keys), any_cell=True)
    count, dt = grid.steps(scenario.output_step)
    settings = grid.inputs.representatives(c.SETTINGS)
    moving = [matrix for inputs in settings for _, matrix in assembly.transport(inputs, dt)]
    moving += map(assembly.switching, settings)
    known, commands = 0, set(scenario.load.commands)
    if len(keys) > c.SMALL_MODEL:
        known, present = len(keys), distinct(assembly.cells.patch // grid.cluster_count)
        commands &= {
            switch.command
            for field in map(grid.field, settings)
            for cells in grid.mesh.parcels(keys[:: len(keys) // c.COLUMNS_PER_CALL])
            for switch in field.phase(cells).commands
            if switch.reset_axes or switch.target not in present
            if field.share_in(switch.region, cells).any()
        }
    firsts = dict.fromkeys(moving, known)
    firsts |= {assembly.command(*pair): 0 for pair in product(sorted(commands), settings)}
    steps, rings, size = count * (len(scenario.times) - 1), 0, 0
    with progress(room, "Finding cells") as update:
        while size < len(assembly.cells) <= len(keys) + room:
            size, rings = len(assembly.cells), rings + 1
            for matrix, first in firsts.items():
                wanted = (matrix.waiting >= first) & (matrix.waiting < size)
                wanted[wanted] = _near(grid, assembly.cells.keys[matrix.waiting[wanted]])
                matrix.visit(wanted)
            update(size - len(keys))
            rings_per_step = max(1, *(matrix.fastest_rate * dt for matrix in firsts))
            if rings >= min(rings_per_step * steps, c.MOST_RINGS):
                break
    return assembly.cells.keys


def _near(grid: Discretisation, keys: Integers) -> Flags:
    """Whether cells lie among the first few on each lumped axis. Only traces ever go further."""
    lumped = np.zeros(grid.mesh.width.shape[:2], bool)
    for flags, phase in zip(lumped, grid.system.phases, strict=True):
        flags[phase.lumped] = True
    far = (np.abs(grid.mesh.index(keys)) > c.LUMPED_CELLS).T
    return ~np.asarray((far & lumped[grid.mesh.patch(keys) // grid.cluster_count]).any(axis=1))


def _swept(grid: Discretisation, keys: Integers) -> Integers:
    """The cells in which a guard may stand between the extreme inputs.

    Each needs its cut cell, or the S in G would switch some of its units early at every step.
    """
    fields = [grid.field(inputs) for inputs in grid.inputs.representatives(c.SETTINGS)]
    swept = np.zeros(len(keys), bool)
    for cells in grid.mesh.parcels(keys):
        for guard in fields[0].phase(cells).guards:
            past = [field.surface(guard.region, cells).past for field in fields]
            swept[cells.source] |= np.ptp(past, axis=0) > 0
    return keys[swept]
