"""Units that come from outside the grid: those of the start, and d, the arrivals."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.density.assembly import Assembly, relevant
from hybridagg.density.characteristics import follow
from hybridagg.density.conditions import Inputs
from hybridagg.density.deposit import deposit
from hybridagg.density.field import Field
from hybridagg.density.operators import add
from hybridagg.density.parcels import Parcels, Transfers, join, merge
from hybridagg.density.plan import Group, Plan
from hybridagg.density.survey import points
from hybridagg.density.switching import CROWD, settle
from hybridagg.scenario.sampling import turns
from hybridagg.scenario.signals import INSTANT

_START_POINTS = 2**18
_POINTS_PER_STRIDE = 8, 1024
"""The fewest and the most. In between there is one for each cell on the way."""
_MOST_STRIDES = 4096
"""Of a cluster."""
_PARTS_OF_A_STEP = 3
_SHORTEST_STRETCH = 0.005
"""Of a step. A burst of arrivals is timed as closely as this."""
_LEAST_BURST = 1e-3
"""Of all arrivals."""
_LEAST_ARRIVAL_POINTS = 4096
_MOMENT = 100 * INSTANT


def _land(field: Field, parcels: Parcels, hours: Floats) -> Transfers:
    """Points that appear, switch if they must, and then travel for a while."""
    appearing = parcels.but(x=field.confine(parcels, parcels.x), left=hours, depth=CROWD)
    return deposit(field, follow(field, settle(field, [appearing]), 0))


def first_units(plan: Plan) -> Transfers:
    """The population at time 0. For a steady start it is a guess: each cluster's cycle."""
    field = plan.field(plan.scenario.inputs_at(0))
    groups = [group for group in plan.groups if not group.clusters.cohort.arrives]
    return join(
        (_along_cycle if group.clusters.cohort.steady else _declared)(field, group)
        for group in groups
    )


def _declared(field: Field, group: Group) -> Transfers:
    clusters, cohort = group.clusters, group.clusters.cohort
    if cohort.is_drawn:
        each = max(_START_POINTS // len(clusters), 1024)
        rows = np.split(clusters.members(each), len(clusters))
        # Each cluster gets a whole set of evenly spread points.
        states = np.hstack([cohort.first_states(cohort.sample.take(own)) for own in rows])
        label, weight = np.arange(len(clusters)).repeat(each), np.ones(states.shape[1])
    else:
        states, label = cohort.first_states(cohort.sample), clusters.label
        weight = cohort.sample.weight
    weight = weight * (clusters.weight / np.bincount(label, weight))[label]
    parcels = points(field.system, cohort.mode, group.first + label, states)
    return _land(field, parcels.but(weight=weight), parcels.left)


def _along_cycle(field: Field, group: Group) -> Transfers:
    count, pieces, cycle = len(group.clusters), [], _thinned(group.cycle)
    hours = sum(np.bincount(p.cluster - group.first, p.weight, count) for p in cycle)
    cohort, tallies = group.clusters.cohort, field.system.load.tallies
    given = cohort.first_states(cohort.sample.take(group.clusters.members(1)))[tallies]
    for path in cycle:
        crossed = (np.abs(field.velocity(path)) / field.width(path)).max(axis=0) * path.weight
        parts, parent, middle = path.divide(crossed.clip(*_POINTS_PER_STRIDE).astype(np.int64))
        weight = parts.weight * (group.clusters.weight / hours)[parts.cluster - group.first]
        pieces.append(parts.but(weight=weight, left=middle * path.weight[parent]))
    landed = follow(field, pieces, 0)
    for parcels in landed:
        parcels.x[tallies] = given[:, parcels.cluster - group.first]
    return deposit(field, landed)


def _thinned(paths: list[Parcels]) -> list[Parcels]:
    """Probes that wander without a cycle leave far more strides than a guess needs."""
    strides = np.bincount(np.concatenate([path.cluster for path in paths]))
    luck = [turns(np.arange(len(path))) * strides[path.cluster] for path in paths]
    return merge(
        p.take(np.flatnonzero(u < _MOST_STRIDES)) for p, u in zip(paths, luck, strict=True)
    )


class Inflow:
    """The arrivals of a plan. Each moves from its own time to the end of its step."""

    def __init__(self, plan: Plan) -> None:
        assert plan.scenario.arrivals
        self._plan, self._arrivals = plan, plan.scenario.arrivals
        self._least_burst = _LEAST_BURST * self._arrivals.expected(-1, plan.scenario.duration)
        group = plan.groups[-1]
        units = group.clusters.cohort.sample
        assert units.states is not None
        if units.time is None:
            rows = np.arange(len(units)).repeat(-(-_LEAST_ARRIVAL_POINTS // len(units)))
            # Neighbours get times that are a golden section apart, and so cover a step evenly.
            rows = rows[np.lexsort([*units.states[:, rows], group.clusters.label[rows]])]
            self._time = np.arange(len(rows)) * (5**0.5 - 1) / 2 % 1
            weight = units.weight[rows] * len(units) / len(rows)
        else:
            rows = np.argsort(units.time, kind="stable")
            self._time, weight = units.time[rows], units.weight[rows]
        label: Integers = group.first + group.clusters.label[rows]
        parcels = points(plan.system, self._arrivals.mode, label, units.states[:, rows])
        self._parcels = parcels.but(weight=weight)

    def within(self, assembly: Assembly, inputs: Inputs, begin: float, dt: float) -> Floats:
        """Those who arrive during a step, short of its last instant, as they are at its end."""
        if self._arrivals.timed:
            d = self._logged(assembly, inputs, begin + INSTANT, begin + dt - INSTANT, begin + dt)
        else:
            d, marks = np.zeros(0), np.linspace(0, 1, _PARTS_OF_A_STEP + 1)
            for part in pairwise(marks.tolist()):
                for first, last, count in self._even_stretches(begin, dt - _MOMENT, *part):
                    ages = (1 - first) * dt, (1 - last) * dt
                    d = add(d, count * self._one_arrival(assembly, inputs, *ages))
        return assembly.shake(inputs, dt / 2) @ d if d.any() else d

    def _even_stretches(
        self, begin: float, dt: float, first: float, last: float
    ) -> Iterator[tuple[float, float, float]]:
        """Shares of a step between which units come about evenly, and how many come."""
        middle = (first + last) / 2
        marks = (begin + share * dt for share in (first, middle, last))
        early, late = (self._arrivals.expected(*half) for half in pairwise(marks))
        is_burst = abs(early - late) > max(0.8 * (early + late), self._least_burst)
        if is_burst and last - first > _SHORTEST_STRETCH:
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
        return assembly.place(_land(self._plan.field(inputs), self._parcels.take(which), hours))

    def _one_arrival(
        self, assembly: Assembly, inputs: Inputs, oldest: float, youngest: float
    ) -> Floats:
        """A unit that came between so many hours ago."""
        names, total = self._plan.system.transport_names, np.zeros(0)
        hours = oldest + self._time * (youngest - oldest)
        for weight, own in self._plan.blending(inputs, names):
            key = "d", round(oldest, 12), round(youngest, 12), *relevant(own, names)
            make = partial(self._landed, assembly, own, hours)
            total = add(total, weight * assembly.memory.get(key, make))
        return total

    def _landed(self, assembly: Assembly, inputs: Inputs, hours: Floats) -> Floats:
        return assembly.place(_land(self._plan.field(inputs), self._parcels, hours))
