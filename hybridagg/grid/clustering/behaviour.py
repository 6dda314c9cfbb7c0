"""Coordinates in which units that behave alike are close together, found for any load.

A distance of 0.01 is about one per cent in the timing of the switches. There are two groups:

- *Timing*: the times between the pilot's switches, regressed on the units' coefficients.
- *Equations*: the load's expressions at some of the pilot's points, for what timing does not show.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from hybridagg.arrays import Floats, Integers
from hybridagg.grid.clustering.input_samples import InputSamples
from hybridagg.grid.clustering.pilot import Switches
from hybridagg.grid.clustering.points import Points
from hybridagg.grid.constants import (
    COORDINATES,
    FEW_POINTS,
    RARE_SHARE,
    RIDGE,
    WEIGHT_OF_MOTION,
    WEIGHT_OF_OTHERS,
)
from hybridagg.grid.equations.coefficients import Coefficients
from hybridagg.grid.equations.functions import comparisons, names_in
from hybridagg.grid.mesh.parcels import Parcels
from hybridagg.load.kernels import Kernel
from hybridagg.load.nodes import is_condition
from hybridagg.load.system import Expression
from hybridagg.particles.schedule import READING
from hybridagg.results.scores import main_column


@dataclass(frozen=True, eq=False)
class Behaviour:
    """Of the rows of a cohort."""

    table: Floats
    """The coefficients, of shape (coefficients, rows)."""
    places: Floats
    """The coordinates, of shape (rows, some)."""
    size: Floats
    """How much of the main output each row's unit has to give."""

    @cached_property
    def kinds(self) -> Integers:
        """A number for each row, from 0, which is the same for rows that behave the same."""
        mixed = self.places @ np.random.default_rng(0).uniform(1, 2, self.places.shape[1])
        return np.unique(mixed.round(9), return_inverse=True)[1]


def measure_behaviour(
    coefficients: Coefficients,
    table: Floats,
    switches: list[Switches],
    rows: Integers,
    seen: Points,
    inputs: InputSamples,
    *,
    steady: bool,
) -> Behaviour:
    """`rows` has the row of each of the pilot's particles, and -1 for those of other cohorts."""
    features = _standardised(table[~coefficients.is_output])
    slopes = np.vstack([np.empty((0, len(features))), *_timing(features, switches, rows)])
    timing = _principal(np.linalg.qr(slopes, mode="r") @ features if slopes.size else features[:0])
    values = coefficients.by_name(table)
    size, terms = _equations(seen, inputs, values, table.shape[1], steady=steady)
    # A mean with an infinite member would be infinite for all.
    infinite = 1.0 * np.isinf(table)
    others = _principal(np.vstack([*terms, infinite[infinite.any(axis=1)]]))
    return Behaviour(table, np.hstack([timing, others]), size)


def _standardised(table: Floats) -> Floats:
    """The coefficients that vary, standardised; as logarithms where they keep their sign."""
    rows = np.where(np.isinf(table), 0, table)
    rows = rows[np.ptp(rows, axis=1) > 1e-9 * np.abs(rows).max(axis=1, initial=0)]
    signed = (rows * rows[:, :1] > 0).all(axis=1)
    rows[signed] = np.log(np.abs(rows[signed]))
    return np.asarray((rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True))


def _timing(features: Floats, switches: list[Switches], rows: Integers) -> Iterator[Floats]:
    """The slopes of the log of the time from the start of a stay to each later switch.

    Particles that took the same transitions under the same inputs are regressed together. A slope
    counts by its share of their time, by their output, and by the variance that it explains.
    """
    fits, highest = [], max((own.output for own in switches), default=0)
    for particle, time, transition, output in switches:
        route, own = 2 * transition[0] + (time[0] > -2 * READING), []
        for k in range(1, len(time)):
            route = np.unique(route * (transition.max() + 2) + transition[k], True, True)[2]
            known = (time[k] > time[0]) & (rows[particle] >= 0)
            for common in np.flatnonzero(np.bincount(route[known]) > 2 * (len(features) + 2)):
                which = np.flatnonzero(known & (route == common))
                hours = time[k, which] - time[0, which]
                own.append(
                    (hours.sum(), _regress(features[:, rows[particle[which]]], np.log(hours)))
                )
        importance = output / highest + RARE_SHARE if highest else 1
        fits += [(importance * hours / sum(h for h, _ in own), slope) for hours, slope in own]
    total = sum(weight for weight, _ in fits)
    return (np.sqrt(weight / total) * slope[None] for weight, slope in fits)


def _regress(x: Floats, y: Floats) -> Floats:
    x, y = x - x.mean(axis=1, keepdims=True), y - y.mean()
    slope = np.linalg.solve(x @ x.T + RIDGE * len(y) * np.eye(len(x)), x @ y)
    unexplained = np.square(y - slope @ x).sum() / (y @ y or 1) * len(y) / (len(y) - len(x) - 1)
    return np.asarray(slope * max(1 - unexplained, 0))


def _equations(
    seen: Points,
    inputs: InputSamples,
    values: dict[str, Floats | float],
    count: int,
    *,
    steady: bool,
) -> tuple[Floats, list[Floats]]:
    """Each unit's size, and rows of weighted values, each with one entry for each unit."""
    system, load = seen.field.system, seen.field.system.load
    varying = {name for name, row in values.items() if np.ndim(row)}
    continuous = {axis.name for i, axis in enumerate(system.axes) if i not in system.counters}
    main = load.columns.index(main_column(load))
    terms, outputs = [], [np.zeros((1, count))]
    for batch in seen.batches:
        mode, exits = load.modes[batch.phase], system.exits(batch.phase)
        guards = [t.when for t in exits if t.when is not None]
        others = [*mode.noise, *(bound for state in load.states for bound in state.bounds)]
        for t in exits:
            others += [t.rate or sympy.S.Zero, t.only_if, t.min_dwell, *t.reset.values()]
        parts = [part for e in (*mode.flow, *guards, *others) for part in comparisons(e)]
        weights = dict.fromkeys([*mode.flow, *(p.gts - p.lts for p in parts)], WEIGHT_OF_MOTION)
        if system.is_random and any(output != 0 for output in mode.outputs[main : main + 1]):
            # Chance hides from the timing how long units stay in a mode that draws power.
            levels = [part.gts - part.lts for guard in guards for part in comparisons(guard)]
            weights |= dict.fromkeys([*mode.flow, *levels], 1.0)
        weights |= dict.fromkeys(others, WEIGHT_OF_OTHERS)
        # A unit on the other side of a threshold on an input does something else altogether.
        thresholds = [p for p in parts if names_in([p]).isdisjoint(continuous)]
        weights |= dict.fromkeys(thresholds, 1)
        at = _at_points(seen, batch, values, FEW_POINTS)
        swept = _at_points(seen, batch, values, len(batch)) | inputs.sweep(len(batch))
        for expression, weight in weights.items():
            if names_in([expression]) & varying:
                rows = _evaluate(expression, swept if expression in thresholds else at, count)
                # A condition's values are shares already, however rarely it holds.
                scaled = rows / np.sqrt(len(rows)) if is_condition(expression) else _relative(rows)
                terms.append(weight * (_principal(scaled).T if len(rows) > FEW_POINTS else scaled))
        outputs += [_evaluate(output, at, count) for output in mode.outputs[main : main + 1]]
    output = np.vstack(outputs)
    size = np.abs(output).mean(axis=0)
    size += size.mean() * RIDGE or 1  # A cluster of units without any output needs a mean too.
    # In a steady state, units that differ only in their size can share a cluster without error.
    return size, [*terms, WEIGHT_OF_OTHERS * _relative(output / size if steady else output)]


def _at_points(
    seen: Points, batch: Parcels, values: dict[str, Floats | float], count: int
) -> dict[str, Floats | float]:
    """The units' coefficients along the last axis, and states and inputs along the first."""
    some, system = batch.take(np.arange(count)), seen.field.system
    at = {axis.name: x[:, None] for axis, x in zip(system.axes, some.x, strict=True)}
    for item in system.load.inputs:
        at[item.name] = np.asarray(seen.field.values[item.name])[some.cluster, None]
    for t in system.load.transitions:
        at |= {name: law.quantile(np.array([0.5])) for name, law in t.draws.items()}
    return values | at


def _evaluate(expression: Expression, at: dict[str, Floats | float], count: int) -> Floats:
    (rows,) = Kernel([expression])(at)
    rows = np.broadcast_to(rows, (len(np.atleast_2d(rows)), count)).astype(float)
    return np.where(np.isfinite(rows), rows, 0)


def _relative(rows: Floats) -> Floats:
    """Scaled so that the usual column has the length 1."""
    return rows / (np.sqrt(np.square(rows).sum(axis=0).mean()) or 1)


def _principal(rows: Floats) -> Floats:
    """The leading principal components, of shape (units, some)."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(rows @ rows.T / rows.shape[1])
    return np.asarray(rows.T @ directions[:, variances > 1e-12][:, -COORDINATES:])
