"""The `[control]` table of a plan."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import sympy

from hybridagg.arrays import Flags, Floats
from hybridagg.control.settings import (
    FOLLOW,
    GOALS,
    Settings,
    is_planned,
    read_instant,
    read_settings,
    read_span,
)
from hybridagg.files.documents import Section
from hybridagg.files.quantities import to_number
from hybridagg.files.wording import time_text
from hybridagg.load.system import Expression, Load, symbol
from hybridagg.scenario.keys import choice, finite_number
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.schedules import difference_unit, read_signal
from hybridagg.scenario.signals import INSTANT, Signal

USUAL_PERIODS, MOST_PERIODS = 180, 1500
_LEFT_ALONE = 0.2
"""By default, the share of the time to the run's end in which the plan no longer acts."""


@dataclass(frozen=True)
class Goal:
    """What a plan is to achieve, and with what. Times are in hours."""

    settings: Settings
    name: str
    marks: tuple[float, float, float, float, float]
    """The first action, the start and the stop of the event, the release, and the horizon."""
    period: float
    price: Signal | None
    held: dict[str, float]
    """Inputs that keep these values from the first to the second time of `holding`."""
    holding: tuple[float, float]
    dimmed: dict[str, float]
    """Inputs that the plan moves, together, part of the way to these values."""
    comfort: dict[str, float]
    """Per state, how far its mean may depart from the baseline's."""

    @property
    def edges(self) -> Floats:
        """Of the periods."""
        parts = [np.arange(a, b - 1e-6, self.period) for a, b in pairwise(self.marks)]
        return np.concatenate([*parts, self.marks[-1:]])

    @property
    def acting(self) -> int:
        """In how many periods, from the first, the levers can be moved."""
        return int(self.between(self.marks[0], self.marks[3]).sum())

    @property
    def event(self) -> Flags:
        """Which periods lie between start and stop."""
        return self.between(*self.marks[1:3])

    @property
    def sign(self) -> float:
        """1 if power is to be held below the baseline, -1 if above, and 0 if neither."""
        return {"reduce": 1.0, "increase": -1.0, "cheapest": 0.0}[self.name]

    def between(self, first: float, last: float) -> Flags:
        """Which periods lie between two of the marks."""
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return (middles > first) & (middles < last)

    def prices(self, edges: Floats) -> Floats:
        """What a unit of power from each edge to the next adds to the cost that is minimised."""
        price = self.price if self.price and self.name == "cheapest" else Signal.constant(0)
        return price.means(edges) * np.diff(edges)


def check_control(scenario: Scenario) -> None:
    """Refuse a `[control]` table that could not be run, without running it."""
    (read_goal if is_planned(scenario) else read_settings)(scenario)


def read_goal(scenario: Scenario) -> Goal:
    section = scenario.document.section("control")
    if (name := GOALS[choice(section, "goal", GOALS)]) == FOLLOW:
        raise section.error("goal", "a plan needs a goal", f"Give one of: {', '.join(GOALS[1:])}")
    if name == "cheapest" and (
        key := next((k for k in ("notice", "release") if k in section.data), "")
    ):
        raise section.error(key, "the cheapest plan acts from start to stop", "Use those keys")
    settings, price = read_settings(scenario), None
    if name == "cheapest" or "price" in section.data:
        price = read_signal(section, "price", None, scenario.context)
        if not np.isfinite(price.values).all():
            raise section.error("price", "a value is infinite", "Give finite prices")
    marks = _marks(section, scenario, settings, name)
    levers = _levers(section.section("levers"), settings.plant)
    dimmed = {key: value for key, value in levers.items() if not conditions_on(scenario.load, key)}
    held = {key: value for key, value in levers.items() if key not in dimmed}
    if not (dimmed or scenario.load.commands):
        cause = f"the load '{scenario.load.name}' answers no command, and no lever can be dimmed"
        raise section.error("levers", cause, "Give an input that no condition reads")
    period = _period(section, scenario, settings, marks[-1] - marks[0])
    comfort = _comfort(section.section("comfort"), scenario.load)
    return Goal(settings, name, marks, period, price, held, (marks[0], marks[3]), dimmed, comfort)


def _marks(
    section: Section, scenario: Scenario, settings: Settings, name: str
) -> tuple[float, float, float, float, float]:
    (start, stop), end = settings.window, scenario.duration
    if start < 0 or end + INSTANT < stop < math.inf:
        key, cause = "start" if start < 0 else "stop", f"it is outside the run of {time_text(end)}"
        raise section.error(key, cause, "Give a time within the run, or a longer duration")
    if name == "cheapest":
        stop = _nearly_at(end, start, scenario) if stop == math.inf else stop
        return start, start, stop, stop, end
    section.require("stop")
    if (begin := start - read_span(section, "notice")) < -INSTANT:
        raise section.error("notice", "it begins before the run", "Shorten it, or start later")
    usual = _nearly_at(end, stop, scenario) if settings.ceiling else stop
    if not stop - INSTANT <= (release := read_instant(section, "release", scenario, usual)) <= end:
        raise section.error("release", "it is not between stop and the run's end", "Move it there")
    return max(begin, 0), start, stop, release, end if settings.ceiling else stop


def _nearly_at(end: float, since: float, scenario: Scenario) -> float:
    """A plan that acted to the very end would push its rebound out of sight."""
    rows = math.ceil((1 - _LEFT_ALONE) * (end - since) / scenario.output_step - 1e-6)
    return min(since + rows * scenario.output_step, end)


def _period(section: Section, scenario: Scenario, settings: Settings, horizon: float) -> float:
    if "period" not in section.data:
        rows = math.ceil(horizon / USUAL_PERIODS / scenario.output_step - 1e-6)
        # Of these multiples, a round one divides the hour.
        rounder = (n for n in range(rows, 2 * rows) if _divides(n * scenario.output_step, 1))
        return next(rounder, rows) * scenario.output_step
    if (count := horizon / settings.tuning.period) > MOST_PERIODS:
        cause = f"the plan has {count:,.0f} periods, and the limit is {MOST_PERIODS:,}"
        raise section.error("period", cause, "Give a longer period, or a shorter run")
    return settings.tuning.period


def _divides(part: float, whole: float) -> bool:
    return math.isclose(whole / part, round(whole / part))


def _levers(section: Section, plant: Scenario) -> dict[str, float]:
    load = plant.load
    units, levers = {item.name: item.unit for item in load.inputs}, {}
    section.only(*units)
    for name, value in section.data.items():
        with section.at(name):
            levers[name] = to_number(value, units[name])
        # Neither a ramp nor dimming can pass through infinity.
        gradual = plant.inputs[name].linear or not conditions_on(load, name)
        if gradual and math.isinf(levers[name]):
            raise section.error(name, "the number is infinite", "Give a finite one")
    return levers


def conditions_on(load: Load, name: str) -> list[Expression]:
    """Those that read the input. With none the load changes gradually, and it can be dimmed."""
    terms = [e for mode in load.modes for e in (*mode.flow, *mode.noise, *mode.outputs)]
    terms += [e for t in load.transitions for e in (t.when, t.only_if, t.rate, *t.reset.values())]
    steps = sympy.core.relational.Relational, sympy.floor, sympy.ceiling
    parts = (part for e in terms if e is not None for part in e.atoms(*steps))
    return [part for part in parts if part.has(symbol(name))]


def _comfort(section: Section, load: Load) -> dict[str, float]:
    units = {state.name: difference_unit(state.unit) for state in load.states}
    section.only(*units)
    limits = {name: finite_number(section, name, 0, units[name]) for name in section.data}
    for name, limit in limits.items():
        if limit <= 0:
            raise section.error(name, f"the limit is {limit:g}", "Give a positive one")
    return limits
