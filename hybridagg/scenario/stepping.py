"""The stepping interface, which the density model and the unit simulator share."""

from collections.abc import Mapping
from typing import Protocol, Self

from hybridagg.scenario.snapshot import Snapshot


class Stepper(Protocol):
    """A population at one instant. It begins at time 0, settled under the scenario's first inputs.

    Times are in hours. A stepper brings in the scenario's arrivals by itself; inputs and commands
    are the caller's to give.
    """

    time: float
    longest_step: float
    """How long a changing input may be held at one value without harm to the accuracy."""

    def apply(
        self, inputs: Mapping[str, float] | None = None, commands: Mapping[str, float] | None = None
    ) -> None:
        """Now: change some inputs, then broadcast commands, with the switching that each causes."""

    def advance(self, dt: float) -> None:
        """Move on by `dt` under the present inputs, with the arrivals in (time, time + dt]."""

    def read(self) -> dict[str, float]:
        """The present value of each result column."""

    def integrals(self) -> dict[str, float]:
        """Each output's integral over time so far, in its unit times hours."""

    def snapshot(self) -> Snapshot:
        """Where the units are in the state space."""

    def copy(self) -> Self:
        """A stepper that goes on from here by itself."""
