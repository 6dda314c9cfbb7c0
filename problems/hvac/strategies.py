"""Ways to cut the power of houses for a while, and to recover (Zhou and others, 2019).

Each takes a scenario in which nothing is done, and gives the scenario in which it is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import sympy
from scipy.optimize import brentq

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.files.documents import Section
from hybridagg.load.system import Input, Load, Parameter, symbol
from hybridagg.progress import progress
from hybridagg.results.replay import read_time
from hybridagg.scenario.census import resample, totals, with_units
from hybridagg.scenario.keys import finite_number, length_of_time, one_of, whole_number
from hybridagg.scenario.reader import read_scenario
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT
from hybridagg.scenario.stepping import Stepper
from hybridagg.scenario.timeline import Interval, intervals
from hybridagg.solving import make_stepper, solve

from .physics import Thermostat, busy_thermostat, houses
from .virtual_house import VirtualHouse

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["figure", "queuing", "setback", "two_stage"]

Time = float | str
MOST_BROADCASTS = 2000
MOST_GROUPS = 1000
REHEARSAL_UNITS = 10_000
DEEPEST = 50
"""°F. A setpoint that is moved this far keeps the equipment off."""
_REHEARSAL_SEED = 2019
_RESOLUTION = 0.01


@dataclass(frozen=True)
class _Event:
    """The stretch of a scenario in which power is to be cut."""

    scenario: Scenario
    start: float
    end: float
    thermostat: Thermostat

    @classmethod
    def read(cls, scenario: Scenario, start: Time, end: Time) -> _Event:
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
        return self.scenario.replace({f"inputs.{self.thermostat.setpoint}": _steps(steps)})

    def usual_heat(self) -> float:
        """The Btu/h, of heating or of cooling, that hold all the houses at their setpoints."""
        inputs = self.scenario.inputs_at((self.start + self.end) / 2)
        needed = self.thermostat.duty * self.thermostat.heat
        return abs(float(totals(houses(self.scenario), [needed], inputs)[0]))


def _steps(values: dict[float, float]) -> dict[str, object]:
    return {"steps": [[f"{time:.12f} h", float(values[time])] for time in sorted(values)]}


def _share(cut: float) -> float:
    given = Section({"cut": cut}, "")
    if not 0 < (share := finite_number(given, "cut", 0)) < 1:
        raise given.error("cut", "it is not between 0 and 1", "Give a share of the power, as in 0.5")
    return share


def _broadcast_times(start: float, end: float, interval: float) -> Floats:
    """One at each interval from `start`, and then `end`."""
    if (count := math.ceil((end - start - INSTANT) / interval)) > MOST_BROADCASTS:
        cause = f"{count:,} broadcasts in one stage are past the limit of {MOST_BROADCASTS:,}"
        raise InputError(cause, "Give a longer interval, or a shorter stage")
    return np.append(start + interval * np.arange(count), end)


def setback(scenario: Scenario, depth: float, start: Time, end: Time) -> Scenario:
    """The setpoint goes back by `depth` °F at `start`, and returns all at once at `end`."""
    event = _Event.read(scenario, start, end)
    depth = finite_number(Section({"depth": depth}, ""), "depth", 0, "delta_degF")
    return event.broadcast([event.start], [depth], event.end)


def two_stage(
    scenario: Scenario,
    cut: float,
    start: Time,
    end: Time,
    recovered: Time | None = None,
    *,
    rebound: float | None = None,
    interval: Time = "5 min",
    rehearse: bool = True,
) -> Scenario:
    """A setpoint ramp that cuts a share of the power, and a straight ramp back.

    The recovery lasts until `recovered`, or else just long enough for the virtual house to take
    no more than the share `rebound` above its usual heat. Without `rehearse`, the first ramp is
    the paper's straight one, which cuts too much.
    """
    event, cut = _Event.read(scenario, start, end), _share(cut)
    given = {"recovered": recovered, "rebound": rebound, "interval": interval}
    options = Section({key: value for key, value in given.items() if value is not None}, "")
    one_of(options, "recovered", "rebound")
    step = length_of_time(options, "interval", 1)
    until = None if recovered is None else event.recovered(recovered)
    event.check_steady(until or event.end)

    # The house is linear, so one with no gains gives the departure from the usual temperatures.
    house = replace(VirtualHouse.of(scenario), internal_gain=0.0)
    heat, down = event.usual_heat(), _broadcast_times(event.start, event.end, step)
    air, mass = house.respond(down, cut * heat, 0.0, start=(0.0, 0.0))
    if rehearse:
        depths = _rehearse(event, cut, down, air[1:])
    else:
        depths = list(air[-1] * (down[1:] - event.start) / (event.end - event.start))
    if until is None:
        spare = finite_number(options, "rebound", 0) * heat
        until = _earliest_recovery(event, house, (air[-1], mass[-1]), spare, step)

    # The last broadcast is the usual setpoint itself, at `until`.
    up = _broadcast_times(event.end, until, step)[:-1]
    depths += list(depths[-1] * (until - up) / (until - event.end + step))
    rounded = np.round(np.array(depths) / _RESOLUTION) * _RESOLUTION
    return event.broadcast([*down[:-1], *up], list(rounded), until)


def _rehearse(event: _Event, cut: float, times: Floats, guesses: Floats) -> list[float]:
    """The depths at which a simulated sample of the houses makes the cut in every interval."""
    sample = resample(houses(event.scenario), REHEARSAL_UNITS)
    trial = with_units(event.scenario, sample, REHEARSAL_UNITS)
    usual = make_stepper(trial, "units", seed=_REHEARSAL_SEED)
    stretches: list[list[Interval]] = [[]]
    for interval in intervals(trial, usual.longest_step, times):
        if interval.extra == len(times) - 1:
            break
        if interval.extra is not None:
            stretches.append([])
        stretches[-1].append(interval)
    _play(usual, stretches.pop(0), {})
    stepper, depths = usual.copy(), []
    with progress(len(stretches), "Rehearsing") as update:
        for stretch, guess in zip(stretches, guesses, strict=True):
            wanted = (1 - cut) * _play(usual, stretch, {})
            depths.append(_depth_for(event, stepper, stretch, wanted, guess))
            _play(stepper, stretch, {event.thermostat.setpoint: event.setpoint(depths[-1])})
            update(len(depths))
    return depths


def _play(stepper: Stepper, stretch: Sequence[Interval], setpoint: dict[str, float]) -> float:
    """Move the stepper over a stretch, and give the energy that it takes."""
    before = stepper.integrals()["power_kw"]
    for interval in stretch:
        interval._replace(inputs=interval.inputs | setpoint).begin(stepper)
        interval.finish(stepper)
    return stepper.integrals()["power_kw"] - before


def _depth_for(
    event: _Event, stepper: Stepper, stretch: Sequence[Interval], energy: float, guess: float
) -> float:
    @cache
    def excess(depth: float) -> float:
        setpoint = {event.thermostat.setpoint: event.setpoint(depth)}
        return _play(stepper.copy(), stretch, setpoint) - energy

    low, high = 0.0, max(guess, _RESOLUTION)
    if excess(low) <= 0:
        return low
    while excess(high) > 0:
        if high >= DEEPEST:
            cause = f"No setpoint makes this cut from {stretch[0].time:g} h"
            raise InputError(cause, "Ask for less, or give a longer interval", place="cut")
        low, high = high, min(2 * high, DEEPEST)
    return float(brentq(excess, low, high, xtol=_RESOLUTION / 2))


def _earliest_recovery(
    event: _Event, house: VirtualHouse, lack: tuple[float, float], spare: float, step: float
) -> float:
    """When a straight ramp can end, if air and mass lack these degrees and `spare` Btu/h is free.

    The ramp takes most heat at its end: for the air, and for the mass, which lags behind it.
    """
    air, mass = lack
    lag = house.mass_heat_capacity / house.mass_conductance
    count = min(int((event.scenario.duration - event.end + INSTANT) / step), MOST_BROADCASTS)
    lengths = step * np.arange(1, count + 1)
    slope, memory = air / lengths, np.exp(-lengths / lag)
    behind = slope * lag * (1 - memory) + (mass - air) * memory
    gentle = house.air_heat_capacity * slope + house.mass_conductance * behind <= spare
    if not gentle.any():
        cause = "The houses cannot recover within the run with so small a rebound"
        raise InputError(cause, "Allow more, or make the run longer", place="rebound")
    return event.end + float(lengths[gentle][0])


def queuing(
    scenario: Scenario,
    cut: float,
    start: Time,
    end: Time,
    recovered: Time,
    *,
    groups: int = 10,
    turn: Time | None = None,
) -> Scenario:
    """The share `cut` of the groups is held off, and then let go one by one until `recovered`.

    With `turn`, the group that has been off longest gives its place to the next, that often.
    """
    event, options = _Event.read(scenario, start, end), Section({"groups": groups, "turn": turn}, "")
    until, groups = event.recovered(recovered), whole_number(options, "groups", 2, MOST_GROUPS)
    if abs((held := round(_share(cut) * groups)) - _share(cut) * groups) > 1e-6 or not held:
        cause = f"A cut of {cut} is not a whole number of the {groups} groups"
        raise InputError(cause, "Change the cut, or the number of groups", place="cut")
    every = event.end - event.start if turn is None else length_of_time(options, "turn", 1)
    turns = _broadcast_times(event.start, event.end, every)[:-1]
    releases = event.end + (until - event.end) * np.arange(held) / held
    front = {time: index % groups for index, time in enumerate([*turns, *releases])}
    length = {event.start: held} | {time: held - 1 - i for i, time in enumerate(releases)}
    return scenario.replace(
        {
            "load": _queued(scenario.load, event.thermostat, groups),
            "population.parameters.queue_place": {"uniform": [0, 1]},
            "inputs.queue_front": _steps({0.0: 0, **front}),
            "inputs.queue_length": _steps({0.0: 0, **length}),
        }
    )


def _queued(load: Load, thermostat: Thermostat, groups: int) -> Load:
    """The load in which `queue_length` groups, counted round from `queue_front`, stay off."""
    behind = sympy.floor(groups * symbol("queue_place")) - symbol("queue_front")
    held = behind - groups * sympy.floor(behind / groups) < symbol("queue_length")
    setpoint = symbol(thermostat.setpoint)
    moved = {setpoint: setpoint - sympy.Piecewise((thermostat.sign * DEEPEST, held), (0, True))}
    transitions = [
        replace(t, when=None if t.when is None else t.when.xreplace(moved))
        for t in load.transitions
    ]
    return replace(
        load,
        parameters=(*load.parameters, Parameter("queue_place", None, None, None)),
        inputs=(*load.inputs, *(Input(f"queue_{n}", None, 0, None) for n in ("front", "length"))),
        transitions=tuple(replace(t, only_if=t.only_if.xreplace(moved)) for t in transitions),
    )


def figure() -> Figure:
    """The scenario `two-stage` on the unit simulator, beside a plain setback and the queue."""
    from hybridagg.results.figures import drawing

    ramps = read_scenario("two-stage")
    setpoints = ramps.inputs["heating_setpoint"].values
    usual = ramps.replace({"inputs.heating_setpoint": setpoints[0]})
    scenarios = {
        "two-stage": ramps,
        "setback to the same depth": setback(usual, np.ptp(setpoints), "18:30", "19:00"),
        "queue of 10 groups": queuing(usual, 0.5, "18:30", "19:00", "20:00"),
    }
    clock = ramps.context.start_clock + ramps.times
    with drawing(9, 6) as drawn:
        power, air = drawn.subplots(2, sharex=True, height_ratios=[2, 1])
        for index, (name, scenario) in enumerate(scenarios.items()):
            solution = solve(scenario, "units")
            style = {"label": name, "linewidth": 1.0 if index else 1.8, "zorder": 5 - index}
            power.plot(clock, solution["power_kw"], **style)
            air.plot(clock, solution["mean_air_temperature"], **style)
        for ax in (power, air):
            ax.axvspan(18.5, 19, color="grey", alpha=0.15, linewidth=0)
            ax.grid(alpha=0.25)
        power.set(ylabel="power (kW)", ylim=0, title="Half the power from 18:30 to 19:00")
        air.set(xlabel="time of day (h)", ylabel="mean air (°F)", xlim=clock[[0, -1]])
        power.legend()
    return drawn
