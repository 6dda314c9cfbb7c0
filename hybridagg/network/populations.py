"""Populations as the network meets them: solved beforehand, or stepped along with it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.files.quantities import convert
from hybridagg.network.study import Placement
from hybridagg.particles.replicates import WeightedStepper
from hybridagg.progress import progress
from hybridagg.results.labels import SCATTER_SUFFIX
from hybridagg.results.scores import relative_error
from hybridagg.scenario.scenario import POWER, Scenario
from hybridagg.scenario.signals import INSTANT, Signal
from hybridagg.scenario.stepping import Stepper
from hybridagg.scenario.timeline import Interval, intervals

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
    error: float | None = None
    """As estimated, where the population is made of particles."""


def record(placement: Placement, scenario: Scenario, stepper: Stepper) -> Recorded:
    times: list[float] = []
    powers: list[float] = []
    rows, discrepancies = [], []
    with progress(scenario.duration, "Running") as update:
        for interval in intervals(scenario, stepper.longest_step):
            before = stepper.read()
            interval.begin(stepper)
            after = stepper.read() if interval.inputs or interval.commands else before
            times += [interval.time] * 2
            powers += [before[POWER], after[POWER]]
            if interval.row is not None:
                rows.append(after)
                discrepancies.append(_discrepancy(stepper))
            interval.finish(stepper)
            update(interval.time)
    power = Signal(np.array(times), np.array(powers), linear=True)
    details, table = getattr(stepper, "details", {}), tabulate(rows)
    error = _error(table[POWER], discrepancies)
    return Recorded(placement, power, table, stepper.integrals(), details, error)


def _discrepancy(stepper: Stepper) -> float:
    """Between the replicates of particles. Other steppers have none."""
    return stepper.discrepancy() if isinstance(stepper, WeightedStepper) else math.nan


def _error(power: Floats, discrepancies: Sequence[float]) -> float | None:
    return None if math.isnan(discrepancies[0]) else relative_error(power + discrepancies, power)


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
            raise scenario.document.error(
                f"inputs.{name}",
                f"the load '{scenario.load.name}' expects a {name} of {own:g}, but the network "
                f"gives it about {nominal:g}",
                f"Adapt the load's parameters to that, and set this input to {nominal:g}",
            )
    signals = {name: Signal.constant(value) for name, value in held.items()}
    return replace(scenario, inputs={**scenario.inputs, **signals})


def _per_hertz(placement: Placement) -> float:
    units = {item.name: item.unit for item in placement.scenario.load.inputs}
    return float(convert(1.0, "Hz", units[str(placement.frequency_input)] or "Hz"))


class Sensing:
    """A population that the network drives: one for all buses, or one for each voltage."""

    def __init__(
        self, placement: Placement, scenario: Scenario, steppers: Sequence[Stepper]
    ) -> None:
        """`scenario` has the sensed inputs at their nominal values. Each share has a stepper."""
        self.placement, self._steppers, first = placement, steppers, steppers[0]
        self._weights = shares(placement)
        self._powers: list[float] = []
        self._discrepancies: list[float] = []
        self._per_hertz = _per_hertz(placement) if placement.frequency_input else math.nan
        self._intervals = intervals(scenario, first.longest_step)
        self._held: Interval | None = None
        self.until = 0.0
        """When its own scenario next has something happen."""

    def arrive(self, time: float) -> None:
        """Take what its scenario has at this instant."""
        if time >= self.until - INSTANT:
            interval = next(self._intervals)
            self.until, self._held = interval.time + interval.dt, interval
            for stepper in self._steppers:
                interval.begin(stepper)

    def sense_voltages(self, voltages: Floats) -> None:
        for stepper, voltage in zip(self._steppers, voltages.tolist(), strict=True):
            stepper.apply({str(self.placement.voltage_input): voltage})

    def advance(self, dt: float, frequency: float) -> None:
        name, held, self._held = self.placement.frequency_input, self._held, None
        for stepper in self._steppers:
            if held:
                held.hold(stepper)
            if name:
                stepper.apply({name: frequency * self._per_hertz})
            stepper.advance(dt)

    def powers(self) -> Floats:
        """In kW, on each of its buses."""
        return self.placement.shares * [stepper.read()[POWER] for stepper in self._steppers]

    def read(self) -> dict[str, float]:
        """The next row."""
        row = self._pooled([stepper.read() for stepper in self._steppers])
        self._powers.append(row[POWER])
        own = self._weights * list(map(_discrepancy, self._steppers))
        self._discrepancies.append(float(np.linalg.norm(own)))
        return row

    @property
    def error(self) -> float | None:
        return _error(np.array(self._powers), self._discrepancies)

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


def shares(placement: Placement) -> Floats:
    """Of a sensing population, for each of the parts that sense alike."""
    return placement.shares if placement.voltage_input else np.ones(1)


def foreseeing(placement: Placement, scenario: Scenario) -> Scenario:
    """A model fits its cells and matrices to its inputs, so they must show where they may go."""
    sensed = {"frequency": placement.frequency_input, "voltage": placement.voltage_input}
    times, swings = np.linspace(0, scenario.duration, 3), {}
    for kind, name in sensed.items():
        if name:
            factors = 1 + _USUAL_SWING[kind] * np.array([0, -1, 1])
            swings[name] = Signal(times, scenario.inputs[name].at(0.0) * factors, linear=True)
    return replace(scenario, inputs={**scenario.inputs, **swings})
