"""Units that come from outside the grid: those of the start, and d, the arrivals."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.grid.assembly.assembly import Assembly, relevant
from hybridagg.grid.constants import (
    ARRIVAL_POINTS,
    CROWD,
    PARTS_OF_A_STEP,
    PILOT_PARTICLES,
    SHORTEST_BURST,
    START_POINTS,
    STEPS_PER_PERIOD,
)
from hybridagg.grid.mesh.parcels import Parcels, Transfers, join, points
from hybridagg.grid.operators import add
from hybridagg.grid.resolution.clusters import Clusters
from hybridagg.grid.resolution.discretisation import Discretisation
from hybridagg.grid.resolution.input_samples import Inputs
from hybridagg.grid.resolution.pilot import place_particles
from hybridagg.grid.transport.characteristics import follow
from hybridagg.grid.transport.deposit import deposit
from hybridagg.grid.transport.field import Field
from hybridagg.grid.transport.switching import settle
from hybridagg.scenario.sampling import turns
from hybridagg.scenario.signals import INSTANT

_MOMENT = 100 * INSTANT


def _land(field: Field, parcels: Parcels, hours: Floats) -> Transfers:
    """Points that appear, switch if they must, and then travel for a while."""
    appearing = parcels.but(x=field.confine(parcels, parcels.x), left=hours, depth=CROWD)
    return deposit(field, follow(field, settle(field, [appearing]), 0))


def first_units(grid: Discretisation) -> Transfers:
    """The population at time 0. For a steady start it is a guess, from particles."""
    field, clusters = grid.field(grid.scenario.inputs_at(0)), grid.groups[0]
    if clusters.cohort.arrives:
        return join([])
    batches = (_steady if clusters.cohort.steady else _declared)(grid, clusters)
    scale = clusters.weight / sum(np.bincount(b.cluster, b.weight, len(clusters)) for b in batches)
    landed = join(_land(field, b.but(weight=b.weight * scale[b.cluster]), b.left) for b in batches)
    keys, cell = np.unique(landed.target, return_inverse=True)
    return Transfers(np.zeros_like(keys), keys, np.bincount(cell, landed.weight).astype(float))


def _declared(grid: Discretisation, clusters: Clusters) -> list[Parcels]:
    cohort, units = clusters.cohort, clusters.cohort.units
    if cohort.is_drawn:
        each = max(START_POINTS // len(clusters), PILOT_PARTICLES)
        # Each cluster gets a whole set of evenly spread points.
        parts = list(map(units.take, np.split(clusters.members(each), len(clusters))))
        label, weight = np.arange(len(clusters)).repeat(each), np.ones(each * len(clusters))
    else:
        parts, label, weight = [units], clusters.label, units.weight
    modes, states = map(np.hstack, zip(*map(cohort.place, parts), strict=True))
    return _by_mode(grid, modes, label, states, weight)


def _by_mode(
    grid: Discretisation, modes: Integers, label: Integers, states: Floats, weight: Floats
) -> list[Parcels]:
    system, batches = grid.system, []
    for mode in np.unique(modes).tolist():
        own = modes == mode
        batch = points(len(system.axes), system.first_phase(mode), label[own], states[:, own])
        batches.append(batch.but(weight=weight[own]))
    return batches


def _steady(grid: Discretisation, clusters: Clusters) -> list[Parcels]:
    """Copies of each cluster's central unit, at even phases of its cycle."""
    each = max(ARRIVAL_POINTS // len(clusters), STEPS_PER_PERIOD)
    p = place_particles(grid.scenario, clusters.cohort, clusters.central, each).particles
    label, states = np.arange(len(clusters)).repeat(each), np.array(p.states)
    return _by_mode(grid, p.mode.astype(np.int64), label, states, np.ones(len(label)))


class Inflow:
    """The arrivals of a grid. Each moves from its own time to the end of its step."""

    def __init__(self, grid: Discretisation) -> None:
        assert grid.scenario.arrivals
        self._grid, self._arrivals = grid, grid.scenario.arrivals
        self._least_burst = (
            SHORTEST_BURST / PARTS_OF_A_STEP * self._arrivals.expected(-1, grid.scenario.duration)
        )
        group = grid.groups[-1]
        units = group.cohort.units
        assert units.states is not None
        if units.time is None:
            rows = np.arange(len(units)).repeat(-(-ARRIVAL_POINTS // len(units)))
            # Neighbours get times that are far apart, and so cover a step evenly.
            rows = rows[np.lexsort([*units.states[:, rows], group.label[rows]])]
            self._time = turns(np.arange(len(rows)) + 0.5)
            weight = units.weight[rows] * len(units) / len(rows)
        else:
            rows = np.argsort(units.time, kind="stable")
            self._time, weight = units.time[rows], units.weight[rows]
        label: Integers = group.first + group.label[rows]
        phase = grid.system.first_phase(self._arrivals.mode)
        parcels = points(len(grid.system.axes), phase, label, units.states[:, rows])
        self._parcels = parcels.but(weight=weight)

    def within(self, assembly: Assembly, inputs: Inputs, begin: float, dt: float) -> Floats:
        """Those who arrive during a step, short of its last instant, as they are at its end."""
        if self._arrivals.timed:
            d = self._logged(assembly, inputs, begin + INSTANT, begin + dt - INSTANT, begin + dt)
        else:
            d, marks = np.zeros(0), np.linspace(0, 1, PARTS_OF_A_STEP + 1)
            for part in pairwise(marks.tolist()):
                for first, last, count in self._even_stretches(begin, dt - _MOMENT, *part):
                    ages = (1 - first) * dt, (1 - last) * dt
                    d = add(d, count * self._one_arrival(assembly, inputs, *ages))
        return assembly.stochastic_step(inputs, dt / 2) @ d if d.any() else d

    def _even_stretches(
        self, begin: float, dt: float, first: float, last: float
    ) -> Iterator[tuple[float, float, float]]:
        """Shares of a step between which units come about evenly, and how many come."""
        middle = (first + last) / 2
        marks = (begin + share * dt for share in (first, middle, last))
        early, late = (self._arrivals.expected(*half) for half in pairwise(marks))
        is_burst = abs(early - late) > max(2 * min(early, late), self._least_burst)
        if is_burst and last - first > SHORTEST_BURST:
            yield from self._even_stretches(begin, dt, first, middle)
            yield from self._even_stretches(begin, dt, middle, last)
        elif early + late > 0:
            yield first, last, early + late

    def at(self, assembly: Assembly, inputs: Inputs, time: float) -> Floats:
        """Those who arrive at this very instant."""
        if self._arrivals.timed:
            return self._logged(assembly, inputs, time - INSTANT, time + INSTANT, time)
        count = self._arrivals.expected(time - _MOMENT, time)
        return count * self._one_arrival(assembly, inputs, 0, 0) if count > 0 else np.zeros(0)

    def _logged(
        self, assembly: Assembly, inputs: Inputs, after: float, by: float, now: float
    ) -> Floats:
        which = np.arange(*self._time.searchsorted([after, by], side="right"))
        if not len(which):
            return np.zeros(0)
        hours = np.where(now - self._time[which] > INSTANT, now - self._time[which], 0)
        return assembly.place(_land(self._grid.field(inputs), self._parcels.take(which), hours))

    def _one_arrival(
        self, assembly: Assembly, inputs: Inputs, oldest: float, youngest: float
    ) -> Floats:
        """A unit that came between so many hours ago."""
        names, total = self._grid.system.transport_names, np.zeros(0)
        for weight, own in self._grid.interpolation(inputs, names):
            key = "d", round(oldest, 12), round(youngest, 12), *relevant(own, names)
            make = partial(self._landed, assembly, own, oldest, youngest)
            total = add(total, weight * assembly.cache.get(key, make))
        return total

    def _landed(self, assembly: Assembly, inputs: Inputs, oldest: float, youngest: float) -> Floats:
        hours = oldest + self._time * (youngest - oldest)
        return assembly.place(_land(self._grid.field(inputs), self._parcels, hours))
