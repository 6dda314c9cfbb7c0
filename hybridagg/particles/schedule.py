"""A scenario as the kernel's segments of time, and a run of an ensemble through them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.load.system import Load
from hybridagg.particles.ensemble import Ensemble
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT

OVERRUN = INSTANT / 10
"""A segment ends this much late, so that rounding cannot hide an event right at its end."""
READING = 2 * INSTANT
"""A segment of this length holds the row at its beginning."""
WINDOW = 1024
"""The most rows, and the most segments, in one call. It keeps the sums in the cache."""
AVERAGED = 12
"""Rows, whose mean stands for a stationary stretch."""


def segment(
    load: Load,
    begin: float,
    end: float,
    inputs: Mapping[str, float],
    slopes: Mapping[str, float] | None = None,
    chances: Mapping[str, float] | None = None,
) -> Floats:
    """One segment, of shape (1, columns). The inputs are those at its beginning."""
    names = [given.name for given in load.inputs]
    row = [begin, end, *(inputs[name] for name in names)]
    row += [(slopes or {}).get(name, 0.0) for name in names]
    return np.array([row + [(chances or {}).get(name, 0.0) for name in load.commands]], float)


def segments(scenario: Scenario, first_row: int = 0, cuts: Floats | None = None) -> Floats:
    """The run from a row on, cut at the inputs' knots, at commands, at windows and at `cuts`."""
    load, rows, end = scenario.load, scenario.times[first_row::WINDOW], scenario.duration
    signals = [scenario.inputs[given.name] for given in load.inputs]
    events = [s.times for s in signals] + [c.times for c in scenario.commands.values()]
    times = np.unique(np.concatenate([rows, [end], *events, [] if cuts is None else cuts]))
    times = times[(times >= rows[0]) & (times <= end + INSTANT)]
    begins = times[np.append(True, np.diff(times) > INSTANT)]
    columns = [begins, np.append(begins[1:] + OVERRUN, end + READING)]
    columns += [signal.at(begins) for signal in signals]
    columns += [signal.slope_at(begins) for signal in signals]
    for name in load.commands:
        unheard = np.ones(len(begins))
        if given := scenario.commands.get(name):
            within = (given.times >= rows[0] - INSTANT) & (given.times <= end + INSTANT)
            own = begins.searchsorted(given.times[within] + INSTANT, side="right") - 1
            # Two broadcasts at one instant are heard independently.
            np.multiply.at(unheard, own, 1 - given.probabilities[within])
        columns.append(1 - unheard)
    return np.column_stack(columns)


def some_inputs(scenario: Scenario) -> list[dict[str, float]]:
    """The inputs at a few times that span the run."""
    return [scenario.inputs_at(time) for time in np.linspace(0, scenario.duration, 5)]


class Run(NamedTuple):
    sums: Floats
    """Of shape (groups, columns, rows)."""
    integrals: Floats
    """Per output."""
    steps: float
    broken: Floats
    """See `Ensemble.broken`."""


def quiet_rows(scenario: Scenario) -> int:
    """How many rows come before the first change of an input, and before the first command."""
    table, inputs = segments(scenario), len(scenario.load.inputs)
    quiet = np.zeros(table.shape[1] - 2)
    quiet[:inputs] = table[0, 2 : 2 + inputs]
    first = table[(table[:, 2:] != quiet).any(axis=1), 0].min(initial=np.inf)
    if scenario.has_means:
        return int(scenario.times[1:].searchsorted(first + INSTANT))
    return int(scenario.times.searchsorted(first - INSTANT))


def play(
    scenario: Scenario,
    ensemble: Ensemble,
    update: Callable[[float], None] = lambda share: None,
    stationary: int = 0,
) -> Run:
    """Take an ensemble from time 0 to the end.

    The caller may know that the expected values are the same in the first `stationary` rows. Only
    the last few of those are then run, and their mean stands for all.
    """
    first, times, outputs = (
        max(stationary - AVERAGED, 0),
        scenario.times,
        len(scenario.load.outputs),
    )
    table, parts, steps = segments(scenario, first), [], 0.0
    begun = ensemble.copy() if first and ensemble.particles.broken else ensemble
    ensemble.particles.time += times[first]
    windows = table[:, 0].searchsorted(times[first::WINDOW] - INSTANT)
    cuts = np.union1d(windows, [len(table)])
    if scenario.has_means:  # The square of a row's mean needs the whole row in one call.
        ensemble = replace(ensemble, program=ensemble.program.with_means())
    else:
        cuts = np.union1d(cuts, range(0, len(table), WINDOW))
    begins = np.append(table[:, 0], scenario.duration + READING)[cuts]
    rows, shares = scenario.row_times.searchsorted(begins - INSTANT + OVERRUN), begins / begins[-1]
    row_step = scenario.duration / (len(times) - 1)
    for k, own in enumerate(np.split(table, cuts[1:-1])):
        window = {"rows": rows[k + 1] - rows[k], "first_row": rows[k] * row_step}
        report = partial(_report, update, *shares[k : k + 2])
        totals = ensemble.run(own, report, row_step=row_step, **window)
        parts.append(totals.sums)
        steps += totals.steps
    sums, areas = np.concatenate(parts, axis=2), integrals(ensemble)
    if first:
        mean = sums[:, :, :AVERAGED].mean(axis=2, keepdims=True)
        sums = np.concatenate([mean.repeat(stationary, axis=2), sums[:, :, AVERAGED:]], axis=2)
        areas += times[first] * mean[:, :outputs, 0].sum(axis=0)
    broken = ensemble.broken(scenario.duration)
    if first and broken[:-1].any():  # More units may break it in the stretch that was passed over.
        begun.run(segments(scenario))
        broken = begun.broken(scenario.duration)
    return Run(sums, areas, steps, broken)


def _report(update: Callable[[float], None], begin: float, end: float, share: float) -> None:
    update(begin + share * (end - begin))


def integrals(ensemble: Ensemble) -> Floats:
    p = ensemble.particles
    return np.array([np.sum(p.weight * integral) for integral in p.integrals])
