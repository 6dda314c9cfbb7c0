"""A plan: the schedule that best meets a goal, found on the model and played on the units."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.control.ceilings import warn_of_overshoot
from hybridagg.control.controller import prepare_model
from hybridagg.control.goals import Goal, read_goal
from hybridagg.control.outcome import Expected, Outcome, Trace, report
from hybridagg.control.planner import Grid, Planner, modelled
from hybridagg.control.plant import Plants, Record, drive
from hybridagg.control.scheduling import distinct, scheduled
from hybridagg.control.variants import naming_keywords, with_control
from hybridagg.files.wording import counted
from hybridagg.preparing import overrides_in, prepare
from hybridagg.results.solution import Solution
from hybridagg.runs import UNITS
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import Signal


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A schedule of commands and inputs, and what is expected of it. `plan` makes one."""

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
    _cost: float
    """From the first edge to the last."""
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
    best = planner.solve(goal)
    return Plan(
        scheduled(best.goal, best.schedule),
        goal.edges,
        best.power,
        best.baseline,
        goal.sign * best.depth if goal.sign else None,
        None if goal.sign else best.saving,
        best.cost,
        goal,
        planner.grid,
        time.perf_counter() - started,
    )


def play(planned: Plan, plants: Plants) -> Outcome:
    started, goal = time.perf_counter() - planned._seconds, planned._goal
    settings = goal.settings
    played, _, copies = prepare(planned.scenario, UNITS, plants.copies)
    output, times = settings.tuning.output, played.times
    # The event and the prices need not change at a row, so the energy is read at their times too.
    knots = goal.price.times.clip(0, times[-1]) if goal.price else ()
    readings = distinct(np.r_[times, goal.marks[1:3], knots])
    runs, energies = zip(
        *(_metered(own, plants, output, readings) for own in (played, settings.baseline)),
        strict=True,
    )
    model, baseline = (modelled(own, goal, planned._grid) for own in (played, settings.baseline))
    figures, target = {}, Trace(*(np.full_like(own, np.nan) for own in baseline))
    if planned.reduction is not None:
        _, start, stop, *_ = goal.marks
        held = replace(settings, basis="around_baseline", window=(start, stop))
        held = replace(held, reference=Signal.constant(-planned.reduction))
        target = Trace(*(held.reference_for(times, own) for own in baseline))
        saved = np.interp([start, stop], readings, energies[1] - energies[0])
        delivered = float(saved[1] - saved[0]) / (stop - start)
        figures["reductions"] = {"promised": planned.reduction, "delivered": delivered}
    if goal.price:
        paid, unplanned = (float(goal.price.means(readings) @ np.diff(own)) for own in energies)
        figures["costs"] = {"without control": unplanned, "with control": paid}
        if planned.saving is not None:
            before = model.means @ [
                goal.price.integral(a, b) for a, b in pairwise(np.minimum(times, planned.edges[0]))
            ]
            figures["costs"]["as planned"] = float(before) + planned._cost
    if settings.ceiling:
        ceiling = settings.ceiling_for(times, baseline.means)
        warn_of_overshoot(played, output, runs[0].metered, ceiling, copies)
    expected = Expected(model, baseline, target)
    outcome = report(settings, played, plants, runs, expected, started, **figures)
    price = {"price": played.at_rows(goal.price)} if goal.price else {}
    solution = replace(outcome.solution, table={**outcome.solution.table, **price})
    return outcome._replace(solution=solution)


def _metered(
    scenario: Scenario, plants: Plants, output: str, times: Floats
) -> tuple[Record, Floats]:
    """A run of the units, and the output's integral up to each of the times."""
    energy = np.zeros(len(times))

    def note(index: int, _: float, so_far: float) -> dict[str, float]:
        energy[index] = so_far
        return {}

    return drive(scenario, plants, output, times, note), energy
