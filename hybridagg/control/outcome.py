"""The result of a run under a controller or a plan."""

import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.control.plant import Plants, Record, drive
from hybridagg.control.settings import Settings
from hybridagg.results.events import Event, shed_and_rebound, tracking
from hybridagg.results.labels import unit_in_name
from hybridagg.results.solution import Solution
from hybridagg.runs import UNITS
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT, Impulses


class Expected(NamedTuple):
    """The powers, per row, that do not come from the plant."""

    model: Floats
    baseline: Floats
    reference: Floats


class Outcome(NamedTuple):
    solution: Solution
    controlled: Record
    uncontrolled: Record
    """The plain alternative if the scenario gives one, or else the units left alone."""


def report(
    settings: Settings,
    played: Scenario,
    plants: Plants,
    runs: tuple[Record, Record],
    expected: Expected,
    started: float,
    **figures: Any,
) -> Outcome:
    """`runs` are those with and without control, and `figures` further fields of the event."""
    (run, left_alone), output, times = runs, settings.tuning.output, played.times
    # A row is read just after its broadcast, which may be far from what a meter would bill.
    metered = np.append(np.diff(run.energy) / played.output_step, np.nan)
    powers = {"reference": expected.reference, "baseline": expected.baseline, "metered": metered}
    if settings.ceiling:
        ceiling = settings.ceiling_at(times, expected.baseline)
        powers["ceiling"] = np.where(np.isfinite(ceiling), ceiling, np.nan)
    uncontrolled = drive(settings.plain, plants, output) if settings.plain else left_alone
    if settings.plain:
        powers["plain"] = uncontrolled.table[output]
    ending = column_ending(output)
    table = {
        **run.table,
        f"model_{output}": expected.model,
        **{name + ending: values for name, values in powers.items()},
        **{f"command_{n}": _per_row(times, played.commands.get(n)) for n in played.load.commands},
        "locked_share": run.locked_share,
    }
    # Energies are set against the same units left alone, and powers against the baseline.
    power = run.table[output]
    event = Event(
        output,
        *shed_and_rebound(left_alone.energy - run.energy, power - expected.baseline),
        {state.name: _excursion(runs, f"mean_{state.name}") for state in played.load.states},
        float(run.switches - left_alone.switches),
        *tracking(power, expected.reference, expected.baseline),
        **figures,
    )
    seconds = time.perf_counter() - started
    details = {"seed": played.solver.seed or 0, "copies": plants.copies, "seconds": seconds}
    restart = partial(plants, played)
    solution = Solution(played, UNITS, table, run.integrals, details, restart, event=event)
    return Outcome(solution, run, uncontrolled)


def column_ending(output: str) -> str:
    """Columns that are in the output's unit end as it does, such as in "_kw"."""
    return "_" + output.rpartition("_")[2] if unit_in_name(output) else ""


def _excursion(runs: tuple[Record, Record], column: str) -> float:
    gap = np.nan_to_num(runs[0].table[column] - runs[1].table[column])
    return float(gap[np.argmax(np.abs(gap))])


def _per_row(times: Floats, sent: Impulses | None) -> Floats:
    """The chance of hearing a command from one row until just before the next."""
    heard = np.zeros(len(times))
    if sent is not None:
        rows = times.searchsorted(sent.times + INSTANT) - 1
        for row, chance in zip(rows, sent.probabilities, strict=True):
            heard[row] += chance * (1 - heard[row])
    return heard
