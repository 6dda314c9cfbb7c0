"""What happens when in a scenario, and the one loop that takes a stepper through it."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.progress import progress
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT
from hybridagg.scenario.stepping import CheckedInputs, Stepper

_MILLISECONDS_PER_HOUR = 3.6e6
_ALIKE = INSTANT / 100
_REMEMBERED_LENGTHS = 4096
_ROW, _KNOT, _COMMAND, _EXTRA = range(4)


class _Event(NamedTuple):
    time: float
    kind: int
    place: int
    """Its index among the times of its stream."""
    name: str
    """Of the input or the command."""


class Interval(NamedTuple):
    """One instant, and the stretch of time that follows it. Act on the fields in their order."""

    time: float
    inputs: dict[str, float]
    """The inputs that change at this instant, with their exact values."""
    commands: dict[str, float]
    row: int | None
    """The index of the output row to read now, if there is one."""
    extra: int | None
    """The index of this instant among the caller's extra times, if it is one of them."""
    held: dict[str, float]
    """The ramping inputs, with the values to hold over the stretch."""
    dt: float
    """Bit-identical for stretches of equal length, and zero at the end of the scenario."""
    slopes: dict[str, float]
    """Of the ramping inputs, per hour."""

    def begin(self, stepper: Stepper) -> None:
        """Give the stepper what happens at the instant."""
        if self.inputs or self.commands:
            stepper.apply(self.inputs, self.commands)

    def finish(self, stepper: Stepper) -> None:
        """Move the stepper over the stretch."""
        self.hold(stepper)
        if self.dt:
            stepper.advance(self.dt)

    def hold(self, stepper: Stepper) -> None:
        """Give the stepper the ramping inputs: as lines if it can follow them, or else level."""
        if self.held and (ramp := getattr(stepper, "ramp", None)):
            ramp({n: v - self.slopes[n] * self.dt / 2 for n, v in self.held.items()}, self.slopes)
        elif self.held:
            stepper.apply(self.held)


def longest_interval(stepper: Stepper) -> float:
    """How finely `intervals` has to cut a ramp for this stepper."""
    return math.inf if hasattr(stepper, "ramp") else stepper.longest_step


def _events(times: Iterable[float], kind: int, name: str = "") -> Iterator[_Event]:
    return (_Event(float(time), kind, index, name) for index, time in enumerate(times))


def _instants(
    scenario: Scenario, extra_times: Iterable[float]
) -> Iterator[tuple[float, list[_Event], float]]:
    """Each instant of the scenario: its time, its events, and the time of the next instant."""
    streams = [_events(scenario.times, _ROW), _events(extra_times, _EXTRA)]
    streams += [_events(s.times, _KNOT, name) for name, s in scenario.inputs.items()]
    streams += [_events(c.times, _COMMAND, name) for name, c in scenario.commands.items()]
    now, end = 0.0, float(scenario.times[-1])
    events: list[_Event] = []
    for event in heapq.merge(*streams):
        if event.time > end + INSTANT:
            break
        if event.time > now + INSTANT:
            yield now, events, event.time
            now, events = event.time, []
        if event.time >= -INSTANT or event.kind == _KNOT:  # A ramp may have begun before time 0.
            events.append(event)
    yield now, events, now


class _Inputs:
    """Follows the inputs from knot to knot, and remembers what a stepper has been told."""

    def __init__(self, scenario: Scenario) -> None:
        self._signals = scenario.inputs
        self._told = dict(scenario.inputs_at(0.0))
        self._reached: dict[str, float] = {}
        self.ramps: dict[str, tuple[float, float, float]] = {}
        """The inputs that are moving now: the time and the value at their last knot, and slope."""

    def pass_knot(self, name: str, index: int) -> None:
        signal = self._signals[name]
        time, value = float(signal.times[index]), float(signal.values[index])
        self._reached[name] = value
        self.ramps.pop(name, None)
        if signal.linear and index + 1 < len(signal.times):
            end, goal = float(signal.times[index + 1]), float(signal.values[index + 1])
            if goal != value and end > time:
                self.ramps[name] = (time, value, (goal - value) / (end - time))

    def changes(self, now: float) -> dict[str, float]:
        """The values that the stepper has yet to be told. They then count as told."""
        values, self._reached = self._reached, {}
        for name, (time, value, slope) in self.ramps.items():
            values[name] = value + slope * (now - time) if now > time + INSTANT else value
        if values:
            values = {name: value for name, value in values.items() if value != self._told[name]}
            self._told.update(values)
        return CheckedInputs(values)


class _Lengths:
    """Differences of times carry rounding errors, which must neither show nor add up."""

    def __init__(self) -> None:
        self._seen: dict[int, float] = {}

    def tidy(self, length: float) -> float:
        """Whole milliseconds if it is that close to them, or else the first such length seen."""
        whole = round(length * _MILLISECONDS_PER_HOUR) / _MILLISECONDS_PER_HOUR
        if abs(whole - length) < INSTANT / 2:
            return whole
        if len(self._seen) > _REMEMBERED_LENGTHS:
            self._seen.clear()
        return self._seen.setdefault(round(length / _ALIKE), length)


def intervals(
    scenario: Scenario, longest_step: float, extra_times: Iterable[float] = ()
) -> Iterator[Interval]:
    """The scenario cut at its rows, knots and commands, and at the ascending `extra_times`.

    While an input ramps, time is cut further, into equal pieces of at most `longest_step`.
    """
    inputs, lengths = _Inputs(scenario), _Lengths()
    for now, events, following in _instants(scenario, extra_times):
        row = extra = None
        commands: dict[str, float] = {}
        for _, kind, index, name in events:
            if kind == _ROW:
                row = index
            elif kind == _KNOT:
                inputs.pass_knot(name, index)
            elif kind == _EXTRA:
                extra = index
            elif chance := float(scenario.commands[name].probabilities[index]):
                # Two broadcasts at one instant are heard independently.
                commands[name] = chance + commands.get(name, 0.0) * (1 - chance)
        length = lengths.tidy(following - now)
        changes = inputs.changes(now)
        if not (inputs.ramps and length):
            yield Interval(now, changes, commands, row, extra, {}, length, {})
            continue
        pieces = max(math.ceil((length - INSTANT) / longest_step), 1)
        dt = lengths.tidy(length / pieces)
        slopes = {name: slope for name, (_, _, slope) in inputs.ramps.items()}
        yield Interval(now, changes, commands, row, extra, inputs.changes(now + dt / 2), dt, slopes)
        for piece in range(1, pieces):
            time = now + piece * dt
            yield Interval(time, {}, {}, None, None, inputs.changes(time + dt / 2), dt, slopes)


def run(
    scenario: Scenario,
    stepper: Stepper,
    *,
    at_row: Callable[[int, Stepper], None] | None = None,
    until: float | None = None,
    finish: Callable[[Interval, Stepper], None] = Interval.finish,
) -> dict[str, Floats]:
    """Take a stepper that is at time 0 through the scenario: per column, one value for each row.

    With `until`, the stepper stops at that time, and the table at the last row up to it.
    """
    end = float(scenario.times[-1]) if until is None else max(until, 0.0)
    rows = int(np.searchsorted(scenario.times, end + INSTANT, side="right"))
    table: dict[str, Floats] = {}
    with progress(end, "Running") as update:
        for interval in intervals(scenario, longest_interval(stepper), [end]):
            interval.begin(stepper)
            if interval.row is not None:
                values = stepper.read()
                table = table or {column: np.full(rows, np.nan) for column in values}
                for column, value in values.items():
                    table[column][interval.row] = value
                if at_row:
                    at_row(interval.row, stepper)
            if interval.extra is not None:
                break
            finish(interval, stepper)
            update(interval.time)
    return table
