"""A scenario: a load, its units, and what happens to them. Times are in hours."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.files.documents import Section
from hybridagg.files.wording import time_text
from hybridagg.load.system import Load
from hybridagg.scenario.arrivals import Arrivals
from hybridagg.scenario.context import Context
from hybridagg.scenario.population import Population, Start
from hybridagg.scenario.signals import JUST, Impulses, Signal

GRID_KEYS = ("clusters", "cell_size", "time_step", "max_cells", "grid")
"""The solver's options that set a grid's resolution."""

MOST_VALUES = 200_000_000
"""Rows times columns, over the tables of all populations. Each value takes 8 bytes."""

POWER = "power_kw"
"""The output that adds up over populations."""


class Bins(NamedTuple):
    """Equal cells along a state, from `low` to `high` in its declared unit."""

    low: float
    high: float
    bins: int


@dataclass(frozen=True)
class SolverOptions:
    """What a scenario asks of the solver. Whatever it leaves open, the solver chooses."""

    scheme: str | None = None
    clusters: int | None = None
    cell_size: Mapping[str, float] = field(default_factory=dict)
    """By name of the state, in its declared unit."""
    time_step: float | None = None
    tolerance: float | None = None
    seed: int | None = None
    max_cells: int | None = None
    grid: Mapping[str, Bins] = field(default_factory=dict)
    """By name of the state."""
    check: bool = True
    """Whether a run on a grid is held against particles."""

    @property
    def grid_keys(self) -> list[str]:
        """Those of `GRID_KEYS` that are set."""
        return [key for key in GRID_KEYS if getattr(self, key)]

    @property
    def asks_for_fixed_cells(self) -> bool:
        return bool(self.max_cells or self.grid)


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A checked scenario. Make one with `read_scenario` or `define_scenario`."""

    name: str
    file: str
    description: str
    load: Load
    duration: float
    """In hours, like `output_step`."""
    output_step: float
    population: Population | None
    start: Start | None
    """None for the steady state under the first inputs."""
    inputs: Mapping[str, Signal]
    """Every input of the load."""
    arrivals: Arrivals | None
    commands: Mapping[str, Impulses]
    solver: SolverOptions
    start_time: datetime | None
    document: Section
    """The tables as they were given, among them those that other layers read."""
    folder: Path
    """What the paths in `document` are relative to."""
    has_means: bool = False
    """Whether a row is the mean over the step that begins at its time."""
    populations: Mapping[str, "Scenario"] = field(default_factory=dict)
    """Of a portfolio, each as a scenario of its own."""
    background: Signal | None = None
    """The power that is not modelled, in kW."""

    @property
    def times(self) -> Floats:
        """Each multiple of the output step, from 0 to the duration."""
        return np.linspace(0, self.duration, round(self.duration / self.output_step) + 1)

    @property
    def row_times(self) -> Floats:
        """The times of the result's rows. Means have none at the end."""
        return self.times[:-1] if self.has_means else self.times

    def at_rows(self, signal: Signal) -> Floats:
        """Its values as the rows read: at their instants, or as means."""
        return signal.means(self.times) if self.has_means else signal.at(self.times)

    @property
    def is_portfolio(self) -> bool:
        return bool(self.populations or self.background)

    @property
    def context(self) -> Context:
        """What `read_signal` needs in order to read more of the document."""
        zone = self.start_time.tzinfo if self.start_time else None
        hours = self.load.hours_per_time_unit
        return Context(self.duration, hours, self.folder, self.start_time, zone)

    def inputs_at(self, time: float) -> dict[str, float]:
        """Each input just after any change at this time, in hours."""
        return {name: signal.at(time) for name, signal in self.inputs.items()}

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """This scenario with other values at dotted keys, such as "population.count".

        The values are written and checked as in a file. None removes a key. The items of a list
        count from 0, as in "population.parameters.ua.normal.0".
        """
        from hybridagg.scenario.reader import reread  # The reader imports this module.

        return reread(self, changes)

    def __repr__(self) -> str:
        return (
            f"Scenario({self.name!r}, load={self.load.name!r}, duration={time_text(self.duration)})"
        )


def is_steady(scenario: Scenario) -> bool:
    """Whether the units start in their steady state, and nothing disturbs it before the end."""
    end = scenario.duration - JUST
    for signal in scenario.inputs.values():
        within = signal.values[(signal.times > 0) & (signal.times < end)]
        if (np.append(within, signal.at(end)) != signal.at(0.0)).any():
            return False
    is_commanded = any(sent.probabilities.any() for sent in scenario.commands.values())
    return not (scenario.start or scenario.arrivals or is_commanded)


def with_tables(scenario: Scenario, **tables: Any) -> Scenario:
    """With these in its document, which `replace` reads again. None removes one."""
    data = {k: v for k, v in {**scenario.document.data, **tables}.items() if v is not None}
    return replace(scenario, document=replace(scenario.document, data=data))


def with_rows(scenario: Scenario, *, means: bool) -> Scenario:
    if means == scenario.has_means:
        return scenario
    populations = {name: with_rows(own, means=means) for name, own in scenario.populations.items()}
    changed = replace(scenario, has_means=means, populations=populations)
    return with_tables(changed, rows="mean" if means else None)


def check_table_size(scenario: Scenario, populations: Iterable[Scenario] = ()) -> None:
    columns = sum(len(own.load.columns) for own in (scenario, *populations))
    if (steps := round(scenario.duration / scenario.output_step)) * columns > MOST_VALUES:
        cause = f"with {steps:,} rows, the result would pass the limit of {MOST_VALUES:,} values"
        fix = "Give a longer step, a shorter duration, or fewer populations and columns"
        raise scenario.document.error("output_step", cause, fix)
