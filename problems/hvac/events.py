"""The stretch of a scenario in which the power of houses is to be cut, and its broadcasts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.files.documents import Section
from hybridagg.results.replay import read_time
from hybridagg.scenario.census import totals
from hybridagg.scenario.keys import finite_number
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT

from .physics import Thermostat, busy_thermostat, houses

Time = float | str
MOST_BROADCASTS = 2000
RESOLUTION = 0.01
"""°F, of a broadcast setpoint."""
DEEPEST = 50
"""°F. A setpoint that is moved this far keeps the equipment off."""


@dataclass(frozen=True)
class Event:
    scenario: Scenario
    start: float
    end: float
    thermostat: Thermostat

    @classmethod
    def read(cls, scenario: Scenario, start: Time, end: Time) -> Event:
        first, last = read_time(scenario, start), read_time(scenario, end)
        if not INSTANT < first < last - INSTANT:
            fix = "Let it start after the run does, and end after it starts"
            raise InputError(f"A cut from {first:g} h to {last:g} h is not possible", fix)
        return cls(scenario, first, last, busy_thermostat(scenario, first))

    def recovered(self, time: Time) -> float:
        if (hours := read_time(self.scenario, time)) < self.end - INSTANT:
            cause = "The recovery ends before the cut does"
            raise InputError(cause, "Give a later time", place="recovered")
        return hours

    def setpoint(self, depth: float = 0.0) -> float:
        usual = self.scenario.inputs[self.thermostat.setpoint].at(self.start)
        return usual - self.thermostat.sign * depth

    def check_steady(self, until: float) -> None:
        name = self.thermostat.setpoint
        signal = self.scenario.inputs[name]
        during = (signal.times > self.start + INSTANT) & (signal.times < until - INSTANT)
        if (signal.values[during | signal.linear] != self.setpoint()).any():
            cause = "The setpoint ramps, or it changes during the cut or the recovery"
            fix = "Give it as a number, or as steps outside that time"
            raise InputError(cause, fix, self.scenario.file, f"inputs.{name}")

    def broadcast(self, times: Sequence[float], depths: Sequence[float], until: float) -> Scenario:
        """The scenario with the setpoint moved back by each depth from its time."""
        self.check_steady(until)
        signal = self.scenario.inputs[self.thermostat.setpoint]
        outside = (signal.times < self.start - INSTANT) | (signal.times > until + INSTANT)
        steps = dict(zip(signal.times[outside], signal.values[outside], strict=True))
        steps |= {time: self.setpoint(depth) for time, depth in zip(times, depths, strict=True)}
        steps |= {0.0: signal.at(0.0), until: signal.at(until)}
        return self.scenario.replace({f"inputs.{self.thermostat.setpoint}": as_steps(steps)})

    def usual_heat(self) -> float:
        """The Btu/h, of heating or of cooling, that hold all the houses at their setpoints."""
        inputs = self.scenario.inputs_at((self.start + self.end) / 2)
        needed = self.thermostat.duty * self.thermostat.heat
        return abs(float(totals(houses(self.scenario), [needed], inputs)[0]))


def as_steps(values: dict[float, float]) -> dict[str, object]:
    return {"steps": [[f"{time:.12f} h", float(values[time])] for time in sorted(values)]}


def read_share(cut: float) -> float:
    given = Section({"cut": cut}, "")
    if not 0 < (share := finite_number(given, "cut", 0)) < 1:
        raise given.error(
            "cut", "it is not between 0 and 1", "Give a share of the power, as in 0.5"
        )
    return share


def broadcast_times(start: float, end: float, interval: float) -> Floats:
    """One at each interval from `start`, and then `end`."""
    if (count := math.ceil((end - start - INSTANT) / interval)) > MOST_BROADCASTS:
        cause = f"{count:,} broadcasts in one stage are past the limit of {MOST_BROADCASTS:,}"
        raise InputError(cause, "Give a longer interval, or a shorter stage")
    return np.append(start + interval * np.arange(count), end)
