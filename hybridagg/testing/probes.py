"""Local tests of a scheme: single units on tiny cells, where the truth is a straight line.

Each probe is a cluster of its own, with cells that it crosses in about one step. The load's random
part is left out, as it is not the scheme's work.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.grid.assembly.assembly import transport_rule
from hybridagg.grid.assembly.lazy_matrix import LazyMatrix
from hybridagg.grid.mesh.cells import Cells, distinct
from hybridagg.grid.mesh.mesh import Mesh
from hybridagg.grid.scheme import RateScheme, Scheme, Semidiscrete
from hybridagg.grid.transport.field import Field
from hybridagg.grid.work import Work
from hybridagg.load.system import Transition
from hybridagg.scenario.population import Units, take_rows
from hybridagg.testing.declared import Declared
from hybridagg.testing.example import Example

MOMENT = 1e-5
"""The step, as a share of the scenario's duration."""
COURANT_NUMBER, STEPS = 0.8, 5
LEAD = 1.5
"""How many cells before its guard a probe begins."""
ROOM = 7
"""Cells on each side of a probe, in which there is nothing that it is not meant to meet."""
STENCIL = 3
SHORT_STEP = 0.02
"""Of the step. In this time a probe hardly leaves its cell."""
_CANDIDATES, _PER_KIND = 32, 2


class Probe(NamedTuple):
    unit: int
    """The particle whose parameters it has."""
    mode: int
    x: Floats
    width: Floats
    flow: Floats
    guard: Transition | None = None
    """That which it meets."""
    locked: bool = False
    after: tuple[Floats, Floats] | None = None
    """Its state and its cells' widths in the next mode."""


@dataclass(frozen=True)
class Probes:
    each: list[Probe]
    field: Field
    keys: Integers
    dt: float


class Moved(NamedTuple):
    """Where a scheme takes each probe."""

    drift: Floats
    """The speed of its mean over a short step, of shape (states, probes)."""
    share: Floats
    """In each mode after the steps, of shape (modes, probes)."""
    mean: Floats
    """The mean state in each mode, of shape (modes, states, probes)."""


def place_probes(example: Example) -> Probes | None:
    """Inside each mode and before each guard, from the states of the example's particles."""
    frames, load = example.frames, example.scenario.load
    units = np.linspace(0, len(frames[0].weight) - 1, _CANDIDATES).astype(int)
    x = np.column_stack([frames[i % len(frames)].x[:, unit] for i, unit in enumerate(units)])
    frame, dt = frames[len(frames) // 2], MOMENT * example.scenario.duration
    site = _Site(example, frame.declared.take(units), dt)
    with np.errstate(all="ignore"):
        found = [probe for mode in range(len(load.modes)) for probe in site.inside(mode, x)]
        for guard in load.transitions:
            if guard.when is not None and guard.source != guard.target:
                found += site.before(guard, x)
    if not found:
        return None
    measured = example.measured
    parameters = take_rows(frame.ensemble.parameters, units[[probe.unit for probe in found]])
    table = measured.coefficients(Units(np.ones(len(found)), parameters))
    mesh, keys = _mesh(example, found, dt)
    values = measured.coefficients.by_name(table) | example.scenario.inputs_at(frame.time)
    return Probes(found, Field(measured.system, mesh, values), keys, dt)


@dataclass(frozen=True)
class _Site:
    example: Example
    declared: Declared
    dt: float

    def inside(self, mode: int, x: Floats) -> Iterator[Probe]:
        flow, width, clear = self._cells(mode, x)
        clear &= self._is_free(mode, self._corners(x, ROOM * width)) & flow.any(axis=0)
        for unit in np.flatnonzero(clear)[:_PER_KIND]:
            yield Probe(unit, mode, x[:, unit], width[:, unit], flow[:, unit])

    def before(self, guard: Transition, x: Floats) -> Iterator[Probe]:
        declared, mode = self.declared, guard.source
        hit = x + declared.flow(mode, x) * declared.time_to(guard, x, exact=True)
        flow, width, clear = self._cells(mode, hit)
        lead, room = LEAD * flow * self.dt / COURANT_NUMBER, self._corners(hit, ROOM * width)
        clear &= ~declared.holds(guard.when, self._corners(hit - lead, width / 2)).any(axis=0)
        for ahead in (1, ROOM / LEAD):
            clear &= declared.holds(guard.when, self._corners(hit + ahead * lead, width / 2)).all(0)
        clear &= self._is_free(mode, room, but=guard)
        images, near = self._reset(guard, room), self._reset(guard, self._corners(hit, width / 2))
        after = (near.min(axis=1) + near.max(axis=1)) / 2
        speed = np.abs(declared.flow(guard.target, images)).max(axis=1)
        wide = np.maximum.reduce([width, np.ptp(near, axis=1), speed * self.dt / COURANT_NUMBER])
        wide[self.example.measured.system.counters] = 1
        reach = np.abs(images - after[:, None]).max(axis=1) + ROOM * wide
        clear &= self._is_free(guard.target, self._corners(after, reach))
        clear &= np.isfinite(wide).all(axis=0)
        dwells = [t.min_dwell for t in declared.load.transitions if t.source == mode]
        waits = declared.at([guard.min_dwell, *dwells], x)
        is_long = waits > ROOM * STEPS * self.dt
        lockable = is_long[0] & (is_long | (waits == 0).all(axis=1, keepdims=True)).all(axis=0)
        for unit in np.flatnonzero(clear)[:_PER_KIND]:
            own = (hit - lead)[:, unit], width[:, unit], flow[:, unit]
            for locked in {False, bool(lockable[unit])}:
                yield Probe(unit, mode, *own, guard, locked, (after[:, unit], wide[:, unit]))

    def _cells(self, mode: int, x: Floats) -> tuple[Floats, Floats, Flags]:
        """The flow, the widths, and whether the flow is nearly the same in all the room."""
        flow, span = self.declared.flow(mode, x), self.example.span
        width = np.where(flow == 0, MOMENT * span / 10, np.abs(flow) * self.dt / COURANT_NUMBER)
        width[self.example.measured.system.counters] = 1
        room = self._corners(x, ROOM * width)
        change = np.abs(self.declared.flow(mode, room) - flow[:, None]).max(axis=1)
        low, high = self.declared.bounds(room)
        even = (change * self.dt < 0.02 * width) & (width > 1e-9 * np.maximum(np.abs(x), span))
        return flow, width, even.all(axis=0) & ((low <= room) & (room <= high)).all(axis=(0, 1))

    def _corners(self, x: Floats, reach: Floats) -> Floats:
        """Of boxes, with their centres and the middles of their faces and edges."""
        signs = np.array(list(product((-1, 0, 1), repeat=len(x))), float).T
        signs[self.example.measured.system.counters] = 0
        return np.asarray(x[:, None] + signs[..., None] * reach[:, None])

    def _is_free(self, mode: int, points: Floats, but: Transition | None = None) -> Flags:
        guards = [guard.when for guard in self.declared.guards(mode) if guard is not but]
        return np.asarray(~self.declared.at(guards, points).any(axis=(0, 1)))

    def _reset(self, guard: Transition, points: Floats) -> Floats:
        """The images of the points, under the least and the greatest of each draw."""
        ends = [draw.quantile(np.array([1e-6, 1 - 1e-6])) for draw in guard.draws.values()]
        draws = (dict(zip(guard.draws, own, strict=True)) for own in product(*ends))
        return np.hstack([self.declared.reset(guard, points, **own) for own in draws])


def _mesh(example: Example, probes: list[Probe], dt: float) -> tuple[Mesh, Integers]:
    """Each probe is at the centre of cell 0, and comes to cell 0 of its next mode."""
    system, states = example.measured.system, slice(len(example.span))
    width = np.full((len(system.phases), len(system.axes), len(probes)), dt / COURANT_NUMBER)
    centre = np.zeros_like(width)
    for index, phase in enumerate(system.phases):
        centre[index] = phase.locked * width[index] / 2
        for cluster, probe in enumerate(probes):
            own = probe.after if probe.after and phase.mode != probe.mode else probe[2:4]
            centre[index, states, cluster], width[index, states, cluster] = own
    mesh, first = Mesh(width, centre - width / 2), np.zeros((len(system.axes), 1))
    most_locked = {phase.mode: index for index, phase in enumerate(system.phases)}
    phases = [most_locked[probe.mode] if probe.locked else probe.mode for probe in probes]
    keys = [mesh.keys(phase, np.array([cluster]), first) for cluster, phase in enumerate(phases)]
    return mesh, np.concatenate(keys)


def move_probes(example: Example, probes: Probes, scheme: Scheme, transport: Hashable) -> Moved:
    """Schemes of rates whose `transport` is equal share their generator."""
    field, mesh, count = probes.field, probes.field.mesh, len(probes.each)
    inside = probes.keys[[probe.guard is None for probe in probes.each]]
    offsets = np.outer(np.arange(-STENCIL, STENCIL + 1), mesh.strides[: len(example.span)])
    around = distinct(np.append(probes.keys, np.add.outer(inside, offsets)))
    cells = Cells(mesh, around)
    start = np.bincount(cells.find(probes.keys), minlength=len(cells)).astype(float)

    def matrix(dt: float) -> LazyMatrix:
        rule = partial(transport_rule(scheme, dt), field)
        return LazyMatrix(cells, rule, Work(), rates=isinstance(scheme, RateScheme))

    steps: list[Any] = [matrix(SHORT_STEP * probes.dt), matrix(probes.dt)]
    if isinstance(scheme, RateScheme):
        if (key := ("probes", transport)) not in example.shared:
            for _ in range(ROOM):
                steps[0].extend()
            example.shared[key] = steps[0].matrix(), cells
        generator, cells = example.shared[key]
        equation = Semidiscrete(generator.copy(), field, cells)
        steps = [scheme.integrate(equation, share * probes.dt) for share in (SHORT_STEP, 1)]
    soon, later = steps[0] @ cells.padded(start), cells.padded(start)
    for _ in range(STEPS):
        later = steps[1] @ later
    phase, cluster = np.divmod(cells.patch, count)
    x, modes = cells.centres[: len(example.span)], len(example.scenario.load.modes)
    slot = np.array([own.mode for own in field.system.phases])[phase] * count + cluster
    shift = x - np.array([probe.x for probe in probes.each]).T[:, cluster]
    drift = np.array([np.bincount(cluster, cells.padded(soon) * own, count) for own in shift])
    sums = np.array(
        [np.bincount(slot, cells.padded(later) * own, modes * count) for own in [1, *x]]
    )
    sums = sums.reshape(-1, modes, count)
    mean = sums[1:] / np.where(sums[0] == 0, np.nan, sums[0])
    return Moved(drift / (SHORT_STEP * probes.dt), sums[0], mean.swapaxes(0, 1))
