"""The stepping interface, which the density model and the unit simulator share."""

import math
from collections.abc import Mapping
from typing import Protocol, Self

from hybridagg.errors import InputError, suggest
from hybridagg.load.system import Load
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

    def locked(self) -> float:
        """The units that are under a min_dwell now."""

    def snapshot(self) -> Snapshot:
        """Where the units are in the state space."""

    def copy(self) -> Self:
        """A stepper that goes on from here by itself."""


def check_signals(load: Load, inputs: Mapping[str, float], commands: Mapping[str, float]) -> None:
    """Refuse what cannot be given to `Stepper.apply`."""
    for kind, given, known in (
        ("input", inputs, [item.name for item in load.inputs]),
        ("command", commands, load.commands if commands else ()),
    ):
        for name, value in given.items():
            if name not in known:
                raise InputError(f"The load has no {kind} '{name}'", suggest(name, known))
            if math.isnan(value) or (kind == "command" and not 0 <= value <= 1):
                wanted = "a number" if kind == "input" else "a probability from 0 to 1"
                raise InputError(f"The {kind} '{name}' is {value}", f"Give {wanted}")
