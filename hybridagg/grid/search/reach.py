"""Where units can go: the box that each phase of each cluster fills, as particles show it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError
from hybridagg.grid.clustering.clustering import Clustering
from hybridagg.grid.clustering.input_samples import Bounds, Inputs
from hybridagg.grid.clustering.measurements import Measurements
from hybridagg.grid.constants import FEW_POINTS, FRAMES, MANY_POINTS, SETTINGS, SOME_POINTS
from hybridagg.grid.search.excitation import horizon, inputs_at
from hybridagg.kernel.particles import ANY, NONE
from hybridagg.load.system import Parameter
from hybridagg.particles.ensemble import Ensemble, make_ensemble
from hybridagg.particles.sampling import STEP_TOLERANCE
from hybridagg.particles.schedule import segment, segments
from hybridagg.scenario.population import Units
from hybridagg.scenario.signals import INSTANT

Sight = tuple[Ensemble, Integers]
"""The particles at an instant, and the place that each had at the start."""


class Reach(NamedTuple):
    """Lower and upper corners, of shape (2, phases, states, clusters); inf and -inf if empty."""

    usual: Floats
    """Under single broadcasts."""
    whole: Floats
    """Also under broadcasts that are repeated for hours."""


def find_reach(clustering: Clustering, ranges: Bounds) -> Reach:
    """The particles have their clusters' coefficients, so they follow the grid's own equations."""
    system, count = clustering.measured.system, len(clustering)
    states, modes = len(system.load.states), len(system.load.modes)
    lowest = np.full((2, states, 2 * modes * count), np.inf)

    def record(mode: Integers, locked: Integers, cluster: Integers, x: Floats) -> None:
        patch = (2 * mode + locked) * count + cluster
        for side, sign in zip(lowest, (1, -1), strict=True):
            for own, values in zip(side, sign * x, strict=True):
                np.minimum.at(own, patch, values)

    def look(seen: Ensemble, order: Integers) -> None:
        p = seen.particles
        locked = p.dwell < seen.longest_lock() if system.has_clock else 0 * p.mode
        record(p.mode.astype(int), locked.astype(int), cluster[chosen][order], np.array(p.states))

    def corners() -> Floats:
        found = np.array([lowest[0], -lowest[1]]).reshape(2, states, 2 * modes, count)
        return found.swapaxes(1, 2)[:, [2 * phase.mode + phase.locked for phase in system.phases]]

    mode, cluster, x = _first_points(clustering)
    record(mode, np.isin(mode, system.load.timed_modes).astype(np.int64), cluster, x)
    chosen = _sample(cluster, x, max(MANY_POINTS // 4 // count, FEW_POINTS))
    ensemble = _ensemble(clustering, mode[chosen], cluster[chosen], x[:, chosen])
    last = ensemble, np.arange(len(ensemble))
    for last in _tour(clustering.measured, ensemble, ranges):
        look(*last)
    usual = corners()
    for sight in _pinned(clustering.measured, *last, ranges):
        look(*sight)
    return Reach(usual, corners())


def _first_points(clustering: Clustering) -> tuple[Integers, Integers, Floats]:
    """The mode, the cluster and the state of every point at which units start or arrive."""
    system, batches = clustering.measured.system, [*clustering.starting]
    if clustering.measured.cohorts[-1].arrives:
        batches += [clustering.arriving[0], *clustering.carried]
    mode = np.concatenate([np.full(len(b), system.phases[b.phase].mode) for b in batches])
    x = np.hstack([batch.x[: len(system.load.states)] for batch in batches])
    return mode, np.concatenate([batch.cluster for batch in batches]), x


def _sample(cluster: Integers, x: Floats, each: int) -> Integers:
    """So many points of each cluster: half at random, and half at its extremes."""
    order, rng = np.argsort(cluster, kind="stable"), np.random.default_rng(0)
    chosen = []
    for members in np.split(order, np.flatnonzero(np.diff(cluster[order])) + 1):
        extremes = members[np.append(x[:, members].argmin(axis=1), x[:, members].argmax(axis=1))]
        chosen += [np.resize(extremes, each // 2), rng.choice(members, each // 2)]
    return np.concatenate(chosen)


def _ensemble(clustering: Clustering, mode: Integers, cluster: Integers, x: Floats) -> Ensemble:
    scenario, coefficients = clustering.measured.scenario, clustering.measured.coefficients
    parameters = tuple(Parameter(name, None, None, None) for name in coefficients.names)
    load = replace(coefficients.load, parameters=parameters, assumptions={})
    values = dict(zip(coefficients.names, clustering.table[:, cluster], strict=True))
    units = Units(np.ones(len(mode)), values, x)
    ensemble = make_ensemble(replace(scenario, load=load), units, mode, STEP_TOLERANCE)
    ensemble.seed(np.random.default_rng(0))
    return ensemble


def _longest_leg(measured: Measurements) -> float:
    return max(horizon(measured) * measured.scenario.output_step, 2 * (measured.cycle or 0))


def _tour(measured: Measurements, start: Ensemble, ranges: Bounds) -> Iterator[Sight]:
    """The particles at many instants: through the scenario, and then each on a path of its own.

    All take the same legs of random inputs and broadcasts, but each stays on a leg for its own
    random time, and at its own pace. Some are thus still near their start when the tour ends.
    """
    rng, longest = np.random.default_rng(0), _longest_leg(measured)
    scenario, load, ensemble = measured.scenario, start.load, start.copy()
    order = np.arange(len(start))
    table = segments(scenario, cuts=np.linspace(0, scenario.duration, FRAMES // 2))
    with suppress(InputError):  # The grid says so, if a cluster's equations fail on its own path.
        for stretch in np.array_split(table, min(FRAMES // 2, len(table))):
            ensemble.run(stretch)
            yield ensemble, order
    ensemble, pace = start, np.minimum(100 ** rng.uniform(-1, 1 / 2, len(start)), 1)
    for _ in range(FRAMES):
        shares = rng.uniform(-1, 2, len(ranges)).clip(0, 1)  # Two in three are at an end.
        inputs = inputs_at(measured, ranges, shares)
        sent = {rng.choice(load.commands): rng.random()} if load.commands else {}
        hours = (pace * longest * 1000 ** -rng.random(len(pace)))[order]
        # Neighbours run in step until the last is done, so those with like times go together.
        ensemble, order = ensemble.take(alike := hours.argsort()), order[alike]
        with suppress(InputError):  # Inputs that are each in range may not be valid together.
            *seen, ensemble = _leg(ensemble, inputs, sent, hours[alike])
            yield from ((own, order) for own in (*seen, ensemble))


def _pinned(
    measured: Measurements, ensemble: Ensemble, order: Integers, ranges: Bounds
) -> Iterator[Sight]:
    """A repeated broadcast pins units against a guard, and so takes their slow states further."""
    load, some = ensemble.load, order.argsort()[:: SETTINGS + 1]
    times = np.linspace(0, _longest_leg(measured) / 2, SOME_POINTS // 2 + 1)
    for command, end in product(load.commands, (0, 1)[: 1 + bool(ranges)]):
        inputs, pinned = inputs_at(measured, ranges, np.full(len(ranges), end)), ensemble.take(some)
        spans = [segment(load, *span, inputs, None, {command: 1}) for span in pairwise(times)]
        pinned.particles.time[:] = 0
        with suppress(InputError):
            pinned.run(np.vstack(spans))
            seen = _leg(pinned, inputs, {command: 1}, np.full(len(some), times[1]))
            yield from ((own, order[some]) for own in (pinned, *seen))


def _leg(start: Ensemble, inputs: Inputs, sent: Inputs, hours: Floats) -> list[Ensemble]:
    """The particles just before their first switch on a leg, just after it, and at the leg's end.

    A box that fell short of a guard would hold its units for ever, so those instants are exact.
    """
    unheard, switched = segment(start.load, 0, 0, inputs), start.copy()
    switched.particles.time[:] = 0
    switched.run(segment(start.load, 0, 0, inputs, None, sent))
    before, switched.particles.time[:], switched.particles.until[:] = switched.copy(), -hours, ANY
    switched.run(unheard)
    before.particles.time[:] = np.minimum(100 * INSTANT - hours - switched.particles.time, 0)
    before.run(unheard)
    switched.particles.until[:] = NONE
    ended, switched.particles.time[:] = switched.copy(), 0
    for ensemble in (switched, ended):  # A switch may leave a particle beyond the next guard.
        ensemble.run(unheard)
    return [before, switched, ended]
