"""The stepping interface, which the density model and the unit simulator share."""

import math
from collections.abc import Mapping
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, suggest
from hybridagg.files.quantities import to_hours, to_number
from hybridagg.load.system import Load
from hybridagg.scenario.ranges import implausible, is_no_share, no_share, warn_implausible
from hybridagg.scenario.snapshot import Snapshot

ROUND_OFF = 1e-5
"""By so much a number from an optimiser may pass its limit, and still be taken for the limit."""


@runtime_checkable
class Targeted(Protocol):
    """A broadcast whose probability depends on where a unit is. `Model.per_cell` makes one."""

    def chances(self, stepper: "Stepper") -> Floats:
        """One for each box of the stepper's snapshot."""


Signals = Mapping[str, Any] | None
"""By name: numbers of Python or NumPy. An input may have a unit, and a command be `Targeted`."""


class Stepper(Protocol):
    """A population at one instant. It begins at time 0, settled under the scenario's first inputs.

    Times are in hours. A stepper brings in the scenario's arrivals by itself; inputs and commands
    are the caller's to give.
    """

    time: float
    longest_step: float
    """How long a changing input may be held at one value without harm to the accuracy."""

    def apply(self, inputs: Signals = None, commands: Signals = None) -> None:
        """Now: change some inputs, then broadcast commands, with the switching that each causes.

        A command's value is its probability, or one for each cell from `Model.per_cell`.
        """

    def advance(self, dt: float | str) -> None:
        """Move on by `dt`, in hours or such as "30 s", with the arrivals in (time, time + dt]."""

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


class CheckedInputs(dict[str, float]):
    """Inputs from a scenario, which were held against their ranges when it was read."""


def read_inputs(load: Load, given: Signals) -> dict[str, float]:
    """Inputs as numbers in their declared units, checked as those of a scenario are."""
    if not given or isinstance(given, CheckedInputs):
        return CheckedInputs(given or {})
    declared, inputs = {item.name: item for item in load.inputs}, CheckedInputs()
    for name, value in given.items():
        if name not in declared:
            raise InputError(f"The load has no input '{name}'", suggest(name, declared))
        inputs[name] = _number(value, (item := declared[name]).unit, f"The input '{name}'")
        if implausible(item, inputs[name]):
            if is_no_share(item, inputs[name]):
                raise no_share(item, inputs[name])
            warn_implausible("The input ", item)  # Without its value, a loop shows it only once.
    return inputs


def read_commands(load: Load, given: Signals) -> dict[str, float | Targeted]:
    """The commands that have a chance to be heard."""
    commands: dict[str, float | Targeted] = {}
    for name, value in (given or {}).items():
        if name not in load.commands:
            raise InputError(f"The load has no command '{name}'", suggest(name, load.commands))
        what = f"The command '{name}'"
        if not isinstance(value, float) and isinstance(value, Targeted):
            commands[name] = value
        elif chance := float(probabilities(_number(value, None, what), what)):
            commands[name] = chance
    return commands


def probabilities(values: float | Floats, what: str) -> Floats:
    """The values without their round-off. `what` begins the message for any that is further out."""
    within = np.minimum(np.maximum(values, 0.0), 1.0)
    if not (near := np.abs(within - values) <= ROUND_OFF).all():
        wrong = np.ravel(values)[np.argmin(near)]
        raise InputError(f"{what} is {wrong}", "Give a probability from 0 to 1")
    return np.asarray(within)


def read_step(dt: float | str) -> float:
    """What `Stepper.advance` is given, in hours."""
    hours = dt if isinstance(dt, float) else to_hours(plain(dt), None if isinstance(dt, str) else 1)
    if not 0 <= hours < math.inf:
        raise InputError(f"Time cannot advance by {dt}", "Give a finite time, zero or more")
    return float(hours)


def plain(value: Any) -> Any:
    """The Python number in a NumPy scalar or an array of one. Anything else stays as it is."""
    value = (
        value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    )
    return float(value) if isinstance(value, bool) else value


def _number(value: Any, unit: str | None, what: str) -> float:
    if isinstance(value := plain(value), np.ndarray):
        fix = "Give one number. For a probability in each cell, give model.per_cell(p)"
        raise InputError(f"{what} is an array of {value.size:,} numbers", fix)
    if isinstance(value, float) and math.isnan(value):
        raise InputError(f"{what} is nan", "Give a number")
    return value if isinstance(value, float) else to_number(value, unit)
