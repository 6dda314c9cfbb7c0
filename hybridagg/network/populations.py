"""Populations as the network meets them: solved beforehand, or stepped along with it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import warn
from hybridagg.files.quantities import convert
from hybridagg.network.study import POWER, Placement
from hybridagg.progress import progress
from hybridagg.results.labels import SCATTER_SUFFIX
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT, Signal
from hybridagg.scenario.stepping import Stepper
from hybridagg.scenario.timeline import intervals

_USUAL_SWING = {"frequency": 0.02, "voltage": 0.15}
"""The share of its nominal value by which a model is made ready for a sensed input to move."""


@dataclass(frozen=True, eq=False)
class Recorded:
    """A population that senses nothing, so that one run of it serves all its buses."""

    placement: Placement
    power: Signal
    """In kW, with each jump and with the course between the rows."""
    table: dict[str, Floats]
    integrals: dict[str, float]
    details: Mapping[str, object]


def record(placement: Placement, scenario: Scenario, stepper: Stepper) -> Recorded:
    times: list[float] = []
    powers: list[float] = []
    rows = []
    with progress(scenario.duration, "Running") as update:
        for interval in intervals(scenario, stepper.longest_step):
            before = stepper.read()
            interval.begin(stepper)
            after = stepper.read() if interval.inputs or interval.commands else before
            times += [interval.time] * 2
            powers += [before[POWER], after[POWER]]
            if interval.row is not None:
                rows.append(after)
            interval.finish(stepper)
            update(interval.time)
    power = Signal(np.array(times), np.array(powers), linear=True)
    details = getattr(stepper, "details", {})
    return Recorded(placement, power, tabulate(rows), stepper.integrals(), details)


def tabulate(rows: Sequence[Mapping[str, float]]) -> dict[str, Floats]:
    return {column: np.array([row[column] for row in rows]) for column in rows[0]}


def at_nominal(placement: Placement, frequency: float) -> Scenario:
    """The population's scenario with its sensed inputs held at their nominal values."""
    scenario, held = placement.scenario, {}
    if name := placement.frequency_input:
        held[name] = frequency * _per_hertz(placement)
    if name := placement.voltage_input:
        held[name] = 1.0
    for name, nominal in held.items():
        if abs((own := scenario.inputs[name].at(0.0)) - nominal) > 0.1 * nominal:
            warn(
                f"The load '{scenario.load.name}' expects a {name} of {own:g}, but the network "
                f"gives it about {nominal:g}."
            )
    signals = {name: Signal.constant(value) for name, value in held.items()}
    return replace(scenario, inputs={**scenario.inputs, **signals})


def _per_hertz(placement: Placement) -> float:
    units = {item.name: item.unit for item in placement.scenario.load.inputs}
    return float(convert(1.0, "Hz", units[str(placement.frequency_input)] or "Hz"))


class Sensing:
    """A population that the network drives: one for all buses, or one for each voltage."""

    def __init__(
        self, placement: Placement, scenario: Scenario, begin: Callable[[Scenario], Stepper]
    ) -> None:
        """`scenario` has the sensed inputs at their nominal values."""
        self.placement = placement
        first = begin(_foreseeing(placement, scenario))
        self._weights = placement.shares if placement.voltage_input else np.ones(1)
        self._steppers = [first, *(first.copy() for _ in self._weights[1:])]
        self._per_hertz = _per_hertz(placement) if placement.frequency_input else math.nan
        self._intervals = intervals(scenario, first.longest_step)
        self._held: dict[str, float] = {}
        self.until = 0.0
        """When its own scenario next has something happen."""

    def arrive(self, time: float) -> None:
        """Take what its scenario has at this instant."""
        if time >= self.until - INSTANT:
            interval = next(self._intervals)
            self.until, self._held = interval.time + interval.dt, interval.held
            for stepper in self._steppers:
                interval.begin(stepper)

    def sense_voltages(self, voltages: Floats) -> None:
        for stepper, voltage in zip(self._steppers, voltages.tolist(), strict=True):
            stepper.apply({str(self.placement.voltage_input): voltage})

    def advance(self, dt: float, frequency: float) -> None:
        inputs, self._held = dict(self._held), {}
        if name := self.placement.frequency_input:
            inputs[name] = frequency * self._per_hertz
        for stepper in self._steppers:
            stepper.apply(inputs)
            stepper.advance(dt)

    def powers(self) -> Floats:
        """In kW, on each of its buses."""
        return self.placement.shares * [stepper.read()[POWER] for stepper in self._steppers]

    def read(self) -> dict[str, float]:
        return self._pooled([stepper.read() for stepper in self._steppers])

    def integrals(self) -> dict[str, float]:
        return self._pooled([stepper.integrals() for stepper in self._steppers])

    @property
    def details(self) -> Mapping[str, object]:
        return getattr(self._steppers[0], "details", {})

    def _pooled(self, rows: Sequence[Mapping[str, float]]) -> dict[str, float]:
        """Each stepper holds the whole population, and stands for its share of it."""
        scatters = {output + SCATTER_SUFFIX for output in self.placement.scenario.load.outputs}
        return {
            column: math.sqrt(self._weights @ values**2)
            if column in scatters
            else float(self._weights @ values)
            for column, values in tabulate(rows).items()
        }


def _foreseeing(placement: Placement, scenario: Scenario) -> Scenario:
    """A model fits its cells and matrices to its inputs, so they must show where they may go."""
    sensed = {"frequency": placement.frequency_input, "voltage": placement.voltage_input}
    times, swings = np.linspace(0, scenario.duration, 3), {}
    for kind, name in sensed.items():
        if name:
            factors = 1 + _USUAL_SWING[kind] * np.array([0, -1, 1])
            swings[name] = Signal(times, scenario.inputs[name].at(0.0) * factors, linear=True)
    return replace(scenario, inputs={**scenario.inputs, **swings})
