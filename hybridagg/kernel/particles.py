"""What the kernel reads and writes: the particles, and the settings of a call."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.kernel.lanes import Lane, flatten, refill

NONE, ANY = -1.0, -2.0
"""In place of a transition's index."""
GROUPS, FIRST_ARRIVING = 4, 2
"""Of the sums. The population has the first two, and the arrivals the others."""
LONG_AGO = 1e9
"""Hours. The dwell of a particle that no lock holds."""


@dataclass
class Particles:
    """Every field has one floating-point number for each particle."""

    weight: Lane
    """How many units it stands for."""
    group: Lane
    """The index of the sums to which it adds."""
    paired: Lane
    """1 where particles 2i and 2i + 1 are independent copies of one unit."""
    time: Lane
    """Its own clock. That of an arrival waits at the time of arrival."""
    mode: Lane
    dwell: Lane
    """For how long it has been in its mode."""
    hazard: Lane
    """Rises at the total rate from minus an exponential draw. A transition fires as it passes 0."""
    stream: Lane
    """The counter of its own random numbers."""
    stalls: Lane
    """How many steps in a row have ended as soon as they began."""
    effort: Lane
    """The steps that it has taken beyond the most that the time gone by allows."""
    fault: Lane
    """0, or the number from 1 of the segment in which it could not go on."""
    last: Lane
    """The last transition that it made."""
    until: Lane
    """The transition after which it halts."""
    states: list[Lane]
    travel: list[Lane]
    """Per state, the sum of the sizes of its changes."""
    integrals: list[Lane]
    """Per output."""
    broken: list[Lane]
    """Per assumption on the states, for how long it has not held."""

    @classmethod
    def blank(cls, states: int, outputs: int, assumptions: int) -> Self:
        sizes = states, states, outputs, assumptions
        scalars: list[Lane] = [0.0] * (len(cls.__annotations__) - len(sizes))
        return cls(*scalars, *([0.0] * size for size in sizes))

    def __len__(self) -> int:
        return len(self.weight)

    def with_rows(self, rows: list[Lane] | Floats) -> Self:
        """Particles of the same load, from their fields in the order of `flatten`."""
        other = self.blank(len(self.states), len(self.integrals), len(self.broken))
        refill(rows, other)
        return other

    def take(self, which: Integers | Flags | slice) -> Self:
        return self.with_rows([row[which] for row in flatten(self)])

    def put(self, which: Integers | Flags | slice, other: Self) -> None:
        for row, values in zip(flatten(self), flatten(other), strict=True):
            row[which] = values

    def begin_run(self) -> None:
        """Set the clocks to 0, and forget what was added up before the run."""
        for values in (self.time, self.stalls, self.effort, *self.integrals, *self.broken):
            values[:] = 0

    def copy(self) -> Self:
        return self.with_rows(np.array(flatten(self)))


class Settings(NamedTuple):
    """The numbers that hold for a whole call. A switch is on at 1."""

    noise_step: Lane = np.inf
    """The longest step of a load with noise, in hours."""
    noise_scale: Lane = 1.0
    """A factor on the shorter steps that noise takes across a jump in the equations."""
    past_rows: Lane = 0.0
    """Whether a step with noise may pass rows, which are then interpolated."""
    soft: Lane = 0.0
    """Whether a particle stays at the beginning of the step that would pass the last segment's end.
    Its path then does not depend on where calls end. That step gives all the remaining rows."""
    counting: Lane = 0.0
    """Whether firings are counted."""
    rows: Lane = 0.0
    first_row: Lane = 0.0
    """Its time."""
    row_step: Lane = 1e30
    tolerance: Lane = 0.0
    segments: Lane = 0.0
    stride: Lane = 0.0
    """The distance between two columns of the sums."""
