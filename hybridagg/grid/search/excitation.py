"""Scenarios that use a population as a controller would: under random inputs and broadcasts."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.grid.clustering.input_samples import Bounds, Inputs
from hybridagg.grid.clustering.measurements import Measurements
from hybridagg.grid.constants import SETTINGS, SOME_POINTS
from hybridagg.grid.equations.functions import Function, comparisons
from hybridagg.load.calculus import derivative
from hybridagg.load.system import symbol
from hybridagg.scenario.scenario import Scenario, with_rows
from hybridagg.scenario.signals import Impulses, Signal


def horizon(measured: Measurements) -> int:
    """In rows. A run with a beginning and an end keeps its length, and one that cycles has many."""
    rows = len(measured.scenario.times) - 1
    if measured.scenario.arrivals:
        return rows
    return SOME_POINTS if measured.cycle or measured.cohorts[0].steady else min(rows, SOME_POINTS)


def inputs_at(measured: Measurements, ranges: Bounds, shares: Floats) -> Inputs:
    """Each input that has a range at its share of it, from 0 to 1."""
    inputs = measured.scenario.inputs_at(0)
    for (name, (low, high)), share in zip(ranges.items(), shares.tolist(), strict=True):
        known = np.append(measured.inputs.values(name), [low, high])
        finite = np.unique(known[np.isfinite(known)])
        if share in (0, 1):
            inputs[name] = high if share else low
        elif len(finite) > 1:
            inputs[name] = float(finite[0] + share * (finite[-1] - finite[0]))
        else:  # The tangent spreads the values over every scale of an unbounded range.
            inputs[name] = math.tan((1 - share) * math.atan(low) + share * math.atan(high))
    return inputs


def excitations(
    measured: Measurements,
    ranges: Bounds,
    count: int,
    stream: int,
    *,
    ramps: bool = False,
    held: bool = False,
) -> list[Scenario]:
    """Each has steps of the inputs in their `ranges`, and broadcasts; none if neither can be had.

    All step between the same few settings, so that they share their matrices. The last also has a
    ramp, if there are to be `ramps`. A broadcast that is `held` is repeated at each row until the
    next, as under feedback, and drives units up against their guards. Each `stream` gives other
    random numbers.
    """
    scenario, rows = with_rows(measured.scenario, means=False), horizon(measured)
    if not (ranges or scenario.load.commands):
        return []
    rng, first = np.random.default_rng([scenario.solver.seed or 0, stream]), scenario.inputs_at(0)
    # A Latin hypercube, whose outermost values are the ends of the ranges.
    strata = rng.permuted(np.tile(np.arange(SETTINGS), (len(ranges), 1)), axis=1)
    shares = ((strata - rng.random(strata.shape)) / (SETTINGS - 2)).clip(0, 1)
    settings = [inputs_at(measured, ranges, own) for own in shares.T]
    made, times = [], np.arange(rows + 1, dtype=float) * scenario.output_step
    for index in range(count):
        at = np.unique(rng.integers(1, rows + 1, SETTINGS + 2))
        visited = [first, *(settings[k] for k in np.resize(rng.permutation(SETTINGS), len(at)))]
        at, table = np.append(0, at), np.array([list(own.values()) for own in visited])
        if ramps and index == count - 1:
            at, table = _with_ramp(at, table)
        signals = {
            name: Signal(times[at], values) for name, values in zip(first, table.T, strict=True)
        }
        commands = _broadcasts(scenario.load.commands, times, rng, held=held)
        duration = rows * scenario.output_step
        made.append(replace(scenario, duration=duration, inputs=signals, commands=commands))
    return made


def _broadcasts(
    names: Sequence[str], times: Floats, rng: np.random.Generator, *, held: bool
) -> dict[str, Impulses]:
    """Several commands in one row would be one broadcast, so each has rows of its own."""
    sent, commands = rng.permutation(len(times))[: SETTINGS + 2], {}
    ends = np.append(np.sort(sent), len(times))
    for place, name in enumerate(rng.permutation(names).tolist()):
        if len(first := np.sort(sent[place :: len(names)])):
            counts = (
                ends[ends.searchsorted(first, "right")] - first if held else np.ones_like(first)
            )
            rows = np.hstack([np.arange(a, a + n) for a, n in zip(first, counts, strict=True)])
            commands[name] = Impulses(times[rows], (rng.random(len(first)) ** 2).repeat(counts))
    return commands


def _with_ramp(at: Integers, table: Floats) -> tuple[Integers, Floats]:
    """The step that comes after the longest rest is made in small ones, a row apart."""
    last = int(np.diff(at).argmax()) + 1
    count = min(at[last] - at[last - 1], SETTINGS)
    shares = np.arange(1, count)[:, None] / count
    with np.errstate(invalid="ignore"):
        between = table[last - 1] + shares * (table[last] - table[last - 1])
    between = np.where(np.isfinite(between), between, table[last - 1])
    rows = at[last] - count + np.arange(1, count)
    return np.insert(at, last, rows), np.insert(table, last, between, axis=0)


def likely_ranges(measured: Measurements) -> Bounds:
    """The inputs' ranges, for a caller who names none and may yet move any input.

    An input that is constant in the scenario gets a range if it moves a guard that units meet: as
    far each way as takes that guard to the median unit.
    """
    ranges, first = dict(measured.inputs.ranges), measured.scenario.inputs_at(0)
    field, load = measured.points.field, measured.system.load
    met = {int(index) for own in measured.switches for index in np.unique(own.transition)}
    for batch in measured.points.batches:
        exits = (t for i, t in enumerate(load.transitions) if i in met and t.source == batch.phase)
        for part in (part for t in exits if t.when is not None for part in comparisons(t.when)):
            level = Function([part.gts - part.lts], measured.system.axes)
            for name in sorted(level.names.intersection(first).difference(ranges)):
                slope = derivative(level.expressions[0], symbol(name))
                rise = field.evaluate(Function([slope], measured.system.axes), batch)
                with np.errstate(all="ignore"):
                    reach = float(np.median(np.abs(field.evaluate(level, batch) / rise)))
                if 0 < reach < np.inf:
                    ranges[name] = first[name] - reach, first[name] + reach
    return ranges
