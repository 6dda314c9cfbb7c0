"""The flexibility envelope: how far power can be moved, up and down, and for how long."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.control.controller import prepare_model
from hybridagg.control.goals import Goal, read_goal
from hybridagg.control.planner import Planner
from hybridagg.control.settings import LOOP_KEYS, is_planned, read_instant
from hybridagg.control.variants import naming_keywords, with_control
from hybridagg.errors import InputError, warn
from hybridagg.files.documents import Section
from hybridagg.files.extras import require
from hybridagg.files.output import write_csv
from hybridagg.files.wording import counted, time_text
from hybridagg.preparing import as_scenario, each_member, overrides_in
from hybridagg.progress import progress
from hybridagg.results.labels import column_ending, label, unit_in_name, words
from hybridagg.results.summary import aligned, number
from hybridagg.runs import solve_particles
from hybridagg.scenario.keys import length_of_time
from hybridagg.scenario.scenario import POWER, Scenario, with_rows
from hybridagg.scenario.signals import INSTANT, Signal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_DURATIONS = (0.25, 0.5, 1.0, 2.0, 4.0)
MOST_DURATIONS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Envelope:
    """What can be held for each of some durations, in the output's unit. `envelope` makes one."""

    name: str
    output: str
    start: float
    durations: Floats
    """In hours."""
    up: Floats
    down: Floats
    """Positive for a reduction."""
    baseline: Floats
    """Its mean over each duration."""
    _start_time: datetime | None = None
    """That of the scenario, from which `start` counts."""

    def to_pandas(self) -> Any:
        """The table as a DataFrame, with the columns of the CSV file."""
        return require("pandas", "to_pandas").DataFrame(self._table)

    def to_csv(self, path: str | os.PathLike[str] | TextIO) -> None:
        """Write the table to an open text file, or to a path: whole or not at all."""
        write_csv(path, self._table)

    def plot(self) -> Figure:
        """The rise above zero and the reduction below it, against the duration."""
        from hybridagg.results.figures import drawing, length_axis

        with drawing(7, 4.2) as figure:
            ax = figure.subplots()
            ax.fill_between(self.durations, -self.down, self.up, color="C0", alpha=0.12)
            ax.plot(self.durations, self.up, "o-", color="C1", label="up")
            ax.plot(self.durations, -self.down, "o-", color="C0", label="down")
            ax.plot(self.durations, -self.baseline, ":", color="dimgrey", label="all the baseline")
            ax.axhline(0, color="black", linewidth=0.8)
            ax.set_xlim(left=0)
            ax.set_xlabel(f"duration ({length_axis(ax, self.durations[-1])}), from {self._since}")
            ax.set_ylabel(label(f"change in {words(self.output)}", unit_in_name(self.output)))
            ax.set_title(f"{self.name[:80]}: flexibility")
            ax.grid(alpha=0.25)
            figure.legend(loc="outside lower center", ncols=3)
        return figure

    @property
    def _since(self) -> str:
        return time_text(self.start, self._start_time)

    @property
    def _table(self) -> dict[str, Floats]:
        powers = {"up": self.up, "down": self.down, "baseline": self.baseline}
        ending = column_ending(self.output)
        return {"duration_h": self.durations, **{k + ending: v for k, v in powers.items()}}

    def __str__(self) -> str:
        rows = zip(*self._table.values(), strict=True)
        cells = [(time_text(hours), *map(number, powers)) for hours, *powers in rows]
        lines = aligned([("duration", *list(self._table)[1:]), *cells])
        return "\n".join([f"{self.name}: what can be held from {self._since}", *lines])

    def __repr__(self) -> str:
        durations = counted(len(self.durations), "duration")
        return f"Envelope({self.name!r}, {durations} from {self._since})"


def envelope(
    scenario: Scenario | str | Path,
    durations: Iterable[float | str] | None = None,
    *,
    scheme: Any = None,
    clusters: int | None = None,
    cell_size: Mapping[str, float | str] | None = None,
    time_step: float | str | None = None,
    max_cells: int | None = None,
    grid: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int | None = None,
    **keys: Any,
) -> Envelope:
    """The deepest reduction and the highest rise that can be held for each duration.

    A duration is hours, or such as "30 min"; by default they run from 15 min to 4 h. The keywords
    are those of `plan`, but for goal and stop. A ceiling caps the rebound of reductions only.
    The envelope of a portfolio is the sum of its populations'.
    """
    given, scenario = overrides_in(locals()), as_scenario(scenario)
    for key in {"goal", "stop"} & set(keys):
        raise InputError("An envelope sets this itself", "Give `durations`", place=key)
    found = (_of_portfolio if scenario.is_portfolio else _of_population)(
        scenario, durations, scheme, {**given, **keys}
    )
    if max(*found.up, *found.down) <= 1e-3 * np.abs(found.baseline).max():
        warn(
            "Commands move next to nothing here. Give levers, or a start at which units can answer."
        )
    return found


def _of_portfolio(
    scenario: Scenario, durations: Any, scheme: Any, keys: Mapping[str, Any]
) -> Envelope:
    """Each population holds its own level. One that cannot be steered adds to the baseline."""
    if "ceiling" in keys and keys.get("basis") != "share_of_baseline":
        cause, fix = "Each population is planned by itself", 'Give basis="share_of_baseline"'
        raise InputError(cause, fix, place="ceiling")
    start = read_instant(Section(keys, ""), "start", scenario, 0.0)
    hours = _durations(durations, scenario.duration - start)
    powers, fixed = np.zeros((3, len(hours))), [scenario.background or Signal.constant(0)]
    for member in each_member(scenario, {**keys, "start": f"{start!r} h", "output": POWER}):
        own, control = member.scenario, member.scenario.document.section("control").data
        with member.naming():
            if own.load.commands or "levers" in control or "levers" in member.keys:
                part = _of_population(own, hours, scheme, member.keys)
                powers += part.up, part.down, part.baseline
            else:
                means = solve_particles(with_rows(own, means=True))[POWER]
                fixed.append(Signal(own.times[:-1], means))
    powers[2] += [sum(own.integral(start, start + span) for own in fixed) / span for span in hours]
    up, down, baseline = powers
    return Envelope(scenario.name, POWER, start, hours, up, down, baseline, scenario.start_time)


def _of_population(
    scenario: Scenario, durations: Any, scheme: Any, arguments: Mapping[str, Any]
) -> Envelope:
    scenario, scheme = prepare_model(scenario, scheme, given := overrides_in(arguments))
    keys = {key: value for key, value in arguments.items() if key not in given}
    with naming_keywords(keys):
        # The period of a feedback loop is far shorter than a plan can afford.
        unused = () if is_planned(scenario) else (*LOOP_KEYS, "period")
        scenario = with_control(scenario, dict.fromkeys(unused) | keys)
        start = read_instant(scenario.document.section("control"), "start", scenario, 0.0)
        hours = _durations(durations, scenario.duration - start)
        falls = [_goal(scenario, "reduce", start + length) for length in hours]
        uncapped = with_control(scenario, {"ceiling": None, "release": None})
        rises = [_goal(uncapped, "increase", start + length) for length in hours]
    # One model serves all, so all take the period of the longest.
    planner, period, found = Planner(falls[-1], scheme), falls[-1].period, []
    with progress(len(hours), "Planning") as update:
        for pair in zip(rises, falls, strict=True):
            rise, fall = (replace(goal, period=period) for goal in pair)
            up, down = planner.solve(rise), planner.solve(fall)
            lengths = fall.event * np.diff(fall.edges)
            found.append((up.depth, down.depth, np.average(down.baseline, weights=lengths)))
            update(len(found))
    ups, downs, baselines = np.array(found).T
    output = falls[0].settings.tuning.output
    return Envelope(scenario.name, output, start, hours, ups, downs, baselines, scenario.start_time)


def _goal(scenario: Scenario, name: str, stop: float) -> Goal:
    return read_goal(with_control(scenario, {"goal": name, "stop": f"{float(stop)!r} h"}))


def _durations(given: Iterable[float | str] | None, room: float) -> Floats:
    if room <= INSTANT:
        raise InputError("It is not before the run's end", "Start earlier", place="start")
    if given is None:
        return np.array([hours for hours in USUAL_DURATIONS if hours <= room + INSTANT] or [room])
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not 1 <= len(listed) <= MOST_DURATIONS:
        fix = f"Give from 1 to the limit of {MOST_DURATIONS}"
        raise InputError(f"There are {len(listed):,}", fix, place="durations")
    sections = (Section({"durations": value}, "") for value in listed)
    hours = np.unique([length_of_time(section, "durations", 1) for section in sections])
    if hours[-1] > room + INSTANT:
        longest, left = time_text(hours[-1]), time_text(room)
        cause = f"{longest} is more than the {left} from the start to the run's end"
        raise InputError(cause, "Give shorter ones, or a longer run", place="durations")
    return hours
