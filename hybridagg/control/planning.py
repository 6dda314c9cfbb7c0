"""A plan: the schedule that best meets a goal, found on the model and played on the units."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.control.ceilings import warn_of_overshoot
from hybridagg.control.controller import prepare_model
from hybridagg.control.goals import Goal, read_goal
from hybridagg.control.outcome import Expected, Outcome, Trace, report
from hybridagg.control.planner import Grid, Planner, modelled, period_prices, scheduled
from hybridagg.control.plant import Plants, drive
from hybridagg.control.stages import MEAN
from hybridagg.control.variants import naming_keywords, with_control
from hybridagg.files.wording import counted
from hybridagg.preparing import overrides_in, prepare
from hybridagg.results.solution import Solution
from hybridagg.runs import UNITS
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import Signal


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A schedule of commands and inputs, and what the model expects of it. `plan` makes one."""

    scenario: Scenario
    """With the schedule as its commands and inputs, so that any scheme can run it."""
    edges: Floats
    """Of the periods, in hours."""
    power: Floats
    """The mean in each period."""
    baseline: Floats
    reduction: float | None
    """What is held from start to stop; negative for a rise, and None for the cheapest plan."""
    saving: float | None
    """For the cheapest plan: the baseline's cost less its own."""
    _goal: Goal
    _grid: Grid
    _seconds: float

    def play(self, copies: int = 1) -> Solution:
        """Run the schedule on the unit simulator, without feedback, `copies` times over."""
        return play(self, Plants(prepare(self.scenario, UNITS, copies)[2])).solution

    def __repr__(self) -> str:
        gain = (
            f"saving={self.saving:.4g}"
            if self.saving is not None
            else f"reduction={self.reduction:.4g}"
        )
        return f"Plan({self.scenario.name!r}, {counted(len(self.power), 'period')}, {gain})"


def plan(
    scenario: Scenario | str | Path,
    scheme: Any = None,
    *,
    clusters: int | None = None,
    cell_size: Mapping[str, float | str] | None = None,
    time_step: float | str | None = None,
    max_cells: int | None = None,
    grid: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int | None = None,
    **keys: Any,
) -> Plan:
    """The schedule that best meets a goal: "reduce", "increase" or "cheapest".

    The arguments up to `seed` are those of `solve`; `scheme` must be linear. The other keywords are
    those of `[control]`, and override it: goal, start, stop, ceiling, basis, price, levers,
    comfort, notice, release, period and the rest.
    """
    started = time.perf_counter()
    scenario, scheme = prepare_model(scenario, scheme, overrides_in(locals()))
    with naming_keywords(keys):
        goal = read_goal(with_control(scenario, keys))
    planner = Planner(goal, scheme)
    problem, best = planner.solve(goal)
    power, cheapest = best.readings[:, MEAN], goal.name == "cheapest"
    return Plan(
        scheduled(goal, best.schedule),
        goal.edges,
        power,
        problem.baseline,
        None if cheapest else problem.depth(best) * (1 if goal.name == "reduce" else -1),
        float(problem.prices @ (problem.baseline - power)) if cheapest else None,
        goal,
        planner.grid,
        time.perf_counter() - started,
    )


def play(planned: Plan, plants: Plants) -> Outcome:
    started, goal = time.perf_counter() - planned._seconds, planned._goal
    settings = goal.settings
    played, _, copies = prepare(planned.scenario, UNITS, plants.copies)
    output, times = settings.tuning.output, played.times
    runs = drive(played, plants, output), drive(settings.baseline, plants, output)
    model, baseline = (modelled(own, goal, planned._grid) for own in (played, settings.baseline))
    figures, target = {}, Trace(*(np.full_like(own, np.nan) for own in baseline))
    if planned.reduction is not None:
        _, start, stop, *_ = goal.marks
        held = replace(settings, basis="around_baseline", window=(start, stop))
        held = replace(held, reference=Signal.constant(-planned.reduction))
        target = Trace(*(held.reference_for(times, own) for own in baseline))
        saved = np.interp([start, stop], times, runs[1].energy - runs[0].energy)
        delivered = float(saved[1] - saved[0]) / (stop - start)
        figures["reductions"] = {"promised": planned.reduction, "delivered": delivered}
    if goal.price:
        prices = period_prices(goal.price, times) / played.output_step
        paid, unplanned = (float(prices @ np.diff(run.energy)) for run in runs)
        figures["costs"] = {"without control": unplanned, "with control": paid}
        if planned.saving is not None:
            figures["costs"]["as planned"] = unplanned - planned.saving
    if settings.ceiling:
        ceiling = settings.ceiling_for(times, baseline.means)
        warn_of_overshoot(played, output, runs[0].metered, ceiling, copies)
    expected = Expected(model, baseline, target)
    outcome = report(settings, played, plants, runs, expected, started, **figures)
    price = {"price": played.at_rows(goal.price)} if goal.price else {}
    solution = replace(outcome.solution, table={**outcome.solution.table, **price})
    return outcome._replace(solution=solution)
