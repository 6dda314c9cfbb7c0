"""Units that come from outside the grid: those of the start, and d, the arrivals."""

from collections.abc import Iterator
from functools import cached_property, partial, reduce
from itertools import pairwise

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.clustering.input_samples import Inputs
from hybridagg.grid.constants import CROWD, NO_TIME, RARE_SHARE
from hybridagg.grid.mesh.parcels import Parcels, Transfers, join
from hybridagg.grid.operators import add
from hybridagg.grid.resolution.discretisation import Discretisation
from hybridagg.grid.transport.characteristics import follow
from hybridagg.grid.transport.deposit import deposit
from hybridagg.grid.transport.field import Field
from hybridagg.grid.transport.switching import settle
from hybridagg.scenario.arrivals import CountedArrivals, RateArrivals
from hybridagg.scenario.signals import INSTANT


def _land(field: Field, parcels: Parcels, hours: Floats) -> Transfers:
    """Points that appear, switch if they must, and then travel for a while."""
    appearing = parcels.but(x=field.confine(parcels, parcels.x), left=hours, depth=CROWD)
    return deposit(field, follow(field, settle(field, [appearing]), 0))


def first_units(grid: Discretisation, inputs: Inputs) -> Transfers:
    """The population at time 0. For a steady start it is a guess, from particles."""
    field = grid.field(inputs)
    return join(_land(field, batch, batch.left) for batch in grid.clustering.starting)


class Inflow:
    """The arrivals of a grid. Each moves from its own time to the end of its step."""

    def __init__(self, grid: Discretisation) -> None:
        assert grid.scenario.arrivals
        self._grid, self._arrivals = grid, grid.scenario.arrivals
        self._parcels, self._time = grid.clustering.arriving

    def carried(self, assembly: Assembly, inputs: Inputs) -> Floats:
        """Those who arrived before the start, as they are at time 0."""
        field, batches = assembly.field(inputs), self._grid.clustering.carried
        landed = (assembly.place(_land(field, batch, batch.left)) for batch in batches)
        return reduce(add, landed, np.zeros(0))

    @cached_property
    def _peak(self) -> float:
        """The most units that arrive between two rows."""
        arrivals = self._arrivals
        assert isinstance(arrivals, RateArrivals | CountedArrivals)
        return float(np.diff(arrivals.arrived(self._grid.scenario.times), prepend=0).max())

    def within(self, assembly: Assembly, inputs: Inputs, begin: float, dt: float) -> Floats:
        """Those who arrive during a step, short of its last instant, as they are at its end."""
        if self._arrivals.timed:
            d = self._logged(assembly, inputs, begin + INSTANT, begin + dt - INSTANT, begin + dt)
        else:
            d, length = np.zeros(0), dt - NO_TIME
            stretches = list(self._even_stretches(begin, length, 0, 1))
            late = self._arrivals.expected(begin + length, begin + dt)
            if late > 0 and not self._atom(begin + dt):
                first, last, count = stretches.pop() if stretches else (0, 1, 0)
                stretches.append((first, last, count + late))
            for first, last, count in stretches:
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
        if abs(early - late) * (last - first) > RARE_SHARE * self._peak:
            yield from self._even_stretches(begin, dt, first, middle)
            yield from self._even_stretches(begin, dt, middle, last)
        elif early + late > 0:
            yield first, last, early + late

    def _atom(self, time: float) -> float:
        """How many arrive at this very instant, apart from what a stream brings in a moment."""
        count = self._arrivals.expected(time - NO_TIME, time)
        if time < INSTANT:
            return count - self._arrivals.carried
        return count if count > RARE_SHARE**2 * self._peak else 0.0

    def at(self, assembly: Assembly, inputs: Inputs, time: float) -> Floats:
        """Those who arrive at this very instant."""
        if self._arrivals.timed:
            return self._logged(assembly, inputs, time - INSTANT, time + INSTANT, time)
        count = self._atom(time)
        return count * self._one_arrival(assembly, inputs, 0, 0) if count > 0 else np.zeros(0)

    def _logged(
        self, assembly: Assembly, inputs: Inputs, after: float, by: float, now: float
    ) -> Floats:
        which = np.arange(*self._time.searchsorted([after, by], side="right"))
        if not len(which):
            return np.zeros(0)
        hours = np.where(now - self._time[which] > INSTANT, now - self._time[which], 0)
        return assembly.place(_land(assembly.field(inputs), self._parcels.take(which), hours))

    def _one_arrival(
        self, assembly: Assembly, inputs: Inputs, oldest: float, youngest: float
    ) -> Floats:
        """A unit that came between so many hours ago."""
        dependence, total = self._grid.system.transport, np.zeros(0)
        for weight, own in self._grid.interpolation(inputs, dependence.names):
            key = "d", round(oldest, 12), round(youngest, 12), assembly.key(own, dependence)
            make = partial(self._landed, assembly, own, oldest, youngest)
            total = add(total, weight * assembly.cache.get(key, make))
        return total

    def _landed(self, assembly: Assembly, inputs: Inputs, oldest: float, youngest: float) -> Floats:
        hours = oldest + self._time * (youngest - oldest)
        return assembly.place(_land(assembly.field(inputs), self._parcels, hours))
