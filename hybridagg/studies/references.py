"""What a comparison takes for the truth: a table, a solution, or a large unit simulation."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, warn
from hybridagg.files.documents import Section
from hybridagg.files.quantities import convert
from hybridagg.files.wording import counted, time_text
from hybridagg.results.comparison import Reference
from hybridagg.results.labels import declared_unit
from hybridagg.results.scores import relative_error
from hybridagg.results.solution import Solution
from hybridagg.runs import simulate
from hybridagg.scenario.keys import choice
from hybridagg.scenario.reader import ROWS
from hybridagg.scenario.scenario import Scenario, with_rows
from hybridagg.scenario.series import read_series
from hybridagg.scenario.timing import usual_step

_UNIT_HOURS, _FEWEST_UNITS, _MOST_UNITS = 400_000, 10_000, 100_000
"""The size of a simulated reference, unless its copies are given."""
_SAME_TIME = 2 / 3600
"""Times that a file has rounded still meet their rows."""
_MOST_COPIES = 2000
_MUCH_COARSER = 2.9


@dataclass(frozen=True)
class _Trace:
    name: str
    times: Floats
    values: Floats


def find_reference(
    scenario: Scenario, source: Any, column: str, copies: int | None, rows: str | None
) -> tuple[Scenario, Reference]:
    """`source` is a solution, anything that the table reader takes, or None to simulate one.

    The scenario that comes back has rows of the reference's kind, as `rows` names it.
    """
    if rows is not None:
        choice(Section({"reference_rows": rows}, ""), "reference_rows", ROWS)
    if source is None:
        scenario = with_rows(scenario, means=rows == "mean" if rows else scenario.has_means)
        return scenario, _simulated(scenario, column, copies)
    if copies is not None:
        fix = "Leave out the copies, or the reference"
        raise InputError("Only a simulated reference has copies", fix, place="copies")
    if isinstance(source, Solution):
        unit = declared_unit(scenario.load, column)
        values = convert(source[column], source.unit(column), unit)
        trace = _Trace(f"a run of {source.scheme}", source.time, values)
        rows = rows or ROWS[source.scenario.has_means]
    else:
        trace = _read(scenario, source, column)
    step, _ = usual_step(trace.times)
    scenario = with_rows(scenario, means=rows == "mean" if rows else scenario.has_means)
    if scenario.has_means and step:
        scenario, trace = _in_equal_steps(scenario, trace, round(step * 3600) / 3600 or step)
    reference = _on_rows(scenario, trace)
    if rows is None and not scenario.has_means and step >= _MUCH_COARSER * scenario.output_step:
        raise InputError(
            f"It has a row every {time_text(step)}, which may hold a mean, as a meter's does, "
            "or an instant",
            "Say which, with --reference-rows mean or instant (reference_rows in Python)",
            trace.name,
        )
    return scenario, reference


def _in_equal_steps(scenario: Scenario, means: _Trace, step: float) -> tuple[Scenario, _Trace]:
    """The run takes the longer step of the means; or shorter means are pooled into its own."""
    count = round(ratio := scenario.output_step / step)
    if count > 1 and abs(ratio - count) < 1e-3:
        known = np.isfinite(means.times) & np.isfinite(means.values)
        times, first = np.unique(means.times[known], return_index=True)
        rows, row = np.unique((times + step / 2) // scenario.output_step, return_inverse=True)
        pooled = np.bincount(row, means.values[known][first]) / count
        pooled[np.bincount(row) != count] = np.nan
        return scenario, _Trace(means.name, rows * scenario.output_step, pooled)
    whole = max(math.floor(scenario.duration / step + 1e-6), 1) * step
    return replace(scenario, output_step=step, duration=whole), means


def expected_units(scenario: Scenario) -> float:
    """Those that start, and those that arrive within the run."""
    population, arrivals = scenario.population, scenario.arrivals
    arriving = arrivals.expected(-1, scenario.duration) if arrivals else 0
    return (population.count if population else 0) + arriving


def _read(scenario: Scenario, source: Any, column: str) -> _Trace:
    context = replace(scenario.context, folder=Path())
    unit = declared_unit(scenario.load, column)
    try:
        series = read_series(Section({"file": source}, ""), column, unit, context, repeating=False)
    except InputError as error:
        # Its own advice is to add keys to a scenario.
        fixes = {
            "time": "Name it time_h, with hours from the start",
            "column": f"Name it {column}",
        }
        if error.file:
            raise
        fix = fixes.get(error.place, error.fix)
        raise InputError(error.cause, fix, place="reference") from None
    if len(infinite := np.flatnonzero(np.isinf(series.values))):
        place = series.table.place(infinite[0])
        raise InputError("The value is infinite", "Correct it", series.table.file, place)
    return _Trace(series.table.file, series.times, series.values)


def _on_rows(scenario: Scenario, trace: _Trace) -> Reference:
    """The trace at the scenario's rows. Nothing is interpolated, since a jump would be smeared."""
    known = np.isfinite(trace.times) & np.isfinite(trace.values)
    times, values = trace.times[known], trace.values[known]
    row = np.round(times / scenario.output_step).clip(0, len(scenario.row_times) - 1).astype(int)
    apart = np.abs(times - scenario.row_times[row])
    order = np.lexsort([apart, row])
    order = order[apart[order] <= min(_SAME_TIME, scenario.output_step / 10)]
    if len(clash := np.flatnonzero((np.diff(times[order]) == 0) & (np.diff(values[order]) != 0))):
        when = time_text(times[order[clash[0]]], scenario.start_time)
        cause = f"There are two different values at {when}"
        raise InputError(cause, "Keep one of them", trace.name)
    rows, nearest = np.unique(row[order], return_index=True)
    if len(rows) < 2:
        raise InputError(
            "Fewer than two of its values are at the times of the scenario's rows",
            f"Give values at multiples of {time_text(scenario.output_step)}, "
            f"from {time_text(0, scenario.start_time)} "
            f"to {time_text(scenario.duration, scenario.start_time)}",
            trace.name,
        )
    if max(rows[0], len(scenario.row_times) - 1 - rows[-1]) > np.diff(rows).max():
        first, last = (time_text(t, scenario.start_time) for t in scenario.row_times[rows[[0, -1]]])
        warn(f"{trace.name} covers only {first} to {last}, so only that part is compared.")
    matched = np.full(len(scenario.row_times), np.nan)
    matched[rows] = values[order[nearest]]
    return Reference(trace.name, matched)


def _simulated(scenario: Scenario, column: str, copies: int | None) -> Reference:
    """The mean of two independent simulations. Half their difference is as large as its noise."""
    units = expected_units(scenario)
    wanted = min(max(_UNIT_HOURS / scenario.duration, _FEWEST_UNITS), _MOST_UNITS) / max(units, 1)
    each = math.ceil((copies or min(wanted, _MOST_COPIES)) / 2)
    share = wanted / 2 if copies is None and wanted < 1 and not scenario.arrivals else 1.0
    # Its seeds are not the scenario's own, which the simulator has if it is among those compared.
    seeds = [(scenario.solver.seed or 0) + offset for offset in (1, 2)]
    halves = [simulate(_sample(scenario, share, seed), each) for seed in seeds]
    scale = 1 if column.startswith("mean_") and column not in scenario.load.outputs else 1 / share
    one, other = (half[column] * scale for half in halves)
    mean = (one + other) / 2
    known = np.isfinite(mean)
    simulated = round(float(2 * each * units * share))
    name = f"a simulation of {counted(simulated, 'unit')}"
    return Reference(name, mean, relative_error(one[known], mean[known]))


def _sample(scenario: Scenario, share: float, seed: int) -> Scenario:
    """The scenario with another seed, and with a share of its population."""
    population = scenario.population
    if population and share < 1:
        population = replace(population, count=population.count * share)
        if population.weight is None:
            population = replace(population, rows=math.ceil(population.count), seed=seed)
        else:
            population = replace(population, weight=population.weight * share)
    return replace(scenario, population=population, solver=replace(scenario.solver, seed=seed))
