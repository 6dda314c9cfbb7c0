"""What events change: a run with them against one without."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

import numpy as np

from hybridagg.arrays import Flags, Floats
from hybridagg.errors import InputError, warn
from hybridagg.files.output import write_csv
from hybridagg.files.wording import counted, time_text
from hybridagg.preparing import as_scenario
from hybridagg.results.events import deepest_fall
from hybridagg.results.solution import Solution, timestamps
from hybridagg.results.summary import aligned, number
from hybridagg.scenario.portfolio import members, require_power
from hybridagg.scenario.scenario import POWER, Scenario, with_rows
from hybridagg.scenario.signals import INSTANT, Signal
from hybridagg.solving import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAUSE = 1.0
"""Changes that are at most so many hours apart belong to one event."""
_SLIGHT = 0.01
"""A dip of this share of the energy that an event moves is no shed."""
_ONSET = 10 * INSTANT
"""When an event at time 0 takes effect: after the start, yet too soon to show in any figure."""


class Shed(NamedTuple):
    """One event. It sheds from `start_h` to `stop_h`; what follows counts until the next event.

    One that sheds nothing has nan for its rebound and for the energy paid back.
    """

    start_h: float
    stop_h: float
    shed_kw: float
    """The mean from start to stop."""
    shed_kwh: float
    rebound_peak_kw: float
    """The most by which a later row exceeds the baseline; nan if the run ends first."""
    paid_back_kwh: float
    """The net energy above the baseline before the start, as in preheating, and after the stop."""


@dataclass(frozen=True, eq=False, repr=False)
class Impact:
    """The power that each event sheds, and its rebound. `impact` makes one."""

    events: tuple[Shed, ...]
    solution: Solution
    """The run with the events. Its rows are means, like those of `baseline`."""
    baseline: Solution
    windows: tuple[tuple[float, float, float], ...] = ()
    """Per event, its own start and stop in hours, and the mean kW shed between them."""

    def to_csv(self, path: str | os.PathLike[str] | TextIO) -> None:
        """Write a row for each event to an open text file, or to a path: whole or not at all."""
        table: dict[str, Any] = {n: [getattr(e, n) for e in self.events] for n in Shed._fields}
        if start := self.solution.scenario.start_time:
            table = {"timestamp": timestamps(start, np.array(table["start_h"])), **table}
        write_csv(path, table)

    def plot(self) -> Figure:
        """Both runs, and below them their difference."""
        from hybridagg.results.figures import drawing, time_axis

        scenario = self.solution.scenario
        power, usual = (np.append(s[POWER], s[POWER][-1]) for s in (self.solution, self.baseline))
        with drawing(9, 5.2) as figure:
            top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
            time_axis(bottom, scenario)
            x = scenario.times
            top.step(x, usual, where="post", color="0.45", linewidth=1.1, label="baseline")
            top.step(x, power, where="post", color="C0", linewidth=1.3, label="with the event")
            for ends, colour in ((-np.inf, 0), "C0"), ((0, np.inf), "C1"):
                change = np.clip(power - usual, *ends)
                bottom.fill_between(x, change, step="post", color=colour, linewidth=0)
            for ax, title in ((top, "power (kW)"), (bottom, "change (kW)")):
                ax.set(ylabel=title, xlim=(x[0], x[-1]))
                ax.grid(alpha=0.25)
            top.set_ylim(bottom=min(power.min(), usual.min(), 0))
            top.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
            figure.suptitle(f"{scenario.name[:80]}: with and without the event")
            figure.align_ylabels()
        return figure

    def __str__(self) -> str:
        scenario = self.solution.scenario
        rows = [
            (time_text(start, scenario.start_time), time_text(stop - start), *map(number, figures))
            for start, stop, *figures in self.events
        ]
        lines = aligned([("from", "for", *Shed._fields[2:]), *rows]) if rows else ["  no change"]
        for event, (start, stop, mean) in zip(self.events, self.windows, strict=False):
            if event[:2] != (start, stop):
                span = f"{time_text(stop - start)} from {time_text(start, scenario.start_time)}"
                lines.append(f"Over the whole event of {span}, the mean shed is {number(mean)} kW.")
        return "\n".join([f"{scenario.name}: against the baseline", *lines])

    def __repr__(self) -> str:
        return f"Impact({self.solution.scenario.name!r}, {counted(len(self.events), 'event')})"


def impact(
    scenario: Scenario | str | Path, baseline: Scenario | str | Path, **options: Any
) -> Impact:
    """The power that a scenario's events shed, and their rebound, against one without them.

        usual = ha.read_scenario("setback").replace({"inputs.cooling_setpoint": 73})
        ha.impact("setback", usual).events[0].shed_kw

    An event is a stretch in which the two differ in their inputs or commands. The keywords are
    those of `solve`.
    """
    both = [as_scenario(source) for source in (scenario, baseline)]
    for own in both:
        if "network" in own.document.data:
            raise own.document.error("network", "an impact is that of a total", "Remove [network]")
        require_power(own, own.document)
    if len({(own.start_time, round(own.duration, 9), len(own.times)) for own in both}) > 1:
        fix = "Give both the same start_time, duration and output_step"
        raise InputError("The baseline has other rows than the scenario", fix, both[1].file)
    inputs, commands = _differences(*both)
    both[0] = _starting_alike(*both)
    solution, usual = (solve(with_rows(own, means=True), **options) for own in both)
    excess, step = solution[POWER] - usual[POWER], both[0].output_step
    spans = list(_spans(inputs, commands, excess, step)) if excess.any() else []
    if not spans:
        warn("The scenario and its baseline take the same power throughout.")
    ends = [*(first for first, _ in spans[1:]), len(excess)]
    events = (_shed(excess[:end], *span, step) for span, end in zip(spans, ends, strict=False))
    windows = tuple((a * step, b * step, -float(excess[a:b].mean())) for a, b in spans)
    return Impact(tuple(events), solution, usual, windows)


def _starting_alike(scenario: Scenario, baseline: Scenario) -> Scenario:
    """Units that start in a steady state take the baseline's, and so meet an event at time 0."""
    populations = {
        name: _starting_alike(own, baseline.populations.get(name, own))
        for name, own in scenario.populations.items()
    }
    inputs, usual = dict(scenario.inputs), baseline.inputs_at(0.0)
    for name, signal in (
        scenario.inputs.items() if scenario.population and not scenario.start else ()
    ):
        if name in usual and not math.isclose(signal.at(0.0), usual[name], abs_tol=1e-12):
            warn(
                f"The input '{name}' differs at the start, which is taken as an event at time 0: "
                "the scenario begins as its baseline does, and not in a steady state of its own."
            )
            later = signal.times > _ONSET
            times = np.r_[0.0, _ONSET, _ONSET, signal.times[later]]
            values = np.r_[usual[name], usual[name], signal.at(_ONSET), signal.values[later]]
            inputs[name] = Signal(times, values, signal.linear)
    return replace(scenario, inputs=inputs, populations=populations)


def _differences(one: Scenario, other: Scenario) -> tuple[Flags, Flags]:
    """The rows in which inputs or the background differ, and those in which commands do."""
    inputs, commands = np.zeros((2, len(one.times) - 1), bool)
    others, pairs = members(other), [(one.background, other.background)]
    for name, own in members(one).items():
        twin = others.get(name, own)
        pairs += [(own.inputs[key], twin.inputs[key]) for key in own.inputs.keys() & twin.inputs]
        for key in {*own.commands, *twin.commands}:
            commands |= _broadcasts(own, key) != _broadcasts(twin, key)
    for pair in pairs:
        ours, theirs = ((signal or Signal.constant(0)).means(one.times) for signal in pair)
        inputs |= ~np.isclose(ours, theirs, rtol=1e-9, atol=1e-12)
    return inputs, commands


def _broadcasts(scenario: Scenario, command: str) -> Floats:
    """The sum of their probabilities in each row."""
    if (given := scenario.commands.get(command)) is None:
        return np.zeros(len(scenario.times) - 1)
    rows = scenario.times.searchsorted(given.times + INSTANT) - 1
    return np.bincount(rows, given.probabilities, len(scenario.times))[:-1].astype(float)


def _spans(
    inputs: Flags, commands: Flags, excess: Floats, step: float
) -> Iterator[tuple[int, int]]:
    """Per event, its first row and that after its last. With neither cause, the run is one event.

    A command has no length of its own, and lasts until the power is back at the baseline.
    """
    changed = inputs | commands
    back = np.append(np.flatnonzero(excess >= 0), len(excess))
    for row in np.flatnonzero(commands):
        changed[row : back[back.searchsorted(row + 1)]] = True
    rows = np.flatnonzero(changed) if changed.any() else np.arange(len(excess))
    for own in np.split(rows, 1 + np.flatnonzero((np.diff(rows) - 1) * step > PAUSE + INSTANT)):
        yield int(own[0]), int(own[-1]) + 1


def _shed(excess: Floats, first: int, after: int, step: float) -> Shed:
    """Within an event, the shed is the stretch that falls furthest short of the baseline."""
    saved = np.append(0, np.cumsum(-excess[first:] * step))
    begin, end = deepest_fall(saved[: after - first + 1])
    energy = float(saved[end] - saved[begin])
    if energy <= _SLIGHT * np.abs(excess[first:after]).sum() * step:
        return Shed(first * step, after * step, 0.0, 0.0, np.nan, np.nan)
    return Shed(
        (first + begin) * step,
        (first + end) * step,
        energy / ((end - begin) * step),
        energy,
        float(later.max(initial=0)) if len(later := excess[first + end :]) else np.nan,
        energy - float(saved[-1]),
    )
