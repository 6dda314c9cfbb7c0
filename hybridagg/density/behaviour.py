"""Coordinates in which units that behave alike are close together, found for any load.

A distance of 0.01 is about one per cent in the timing of the switches. Two sources add up: how
the stays of probes in each mode depend on the coefficients, and the Jacobians of the flows, guards
and rates with respect to the coefficients. An output counts as far as it is curved in them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.density.cohorts import Coefficients, Cohort
from hybridagg.density.exploring import explore
from hybridagg.density.functions import Function
from hybridagg.density.probing import Prober
from hybridagg.density.survey import Survey
from hybridagg.density.thresholds import Thresholds, find_thresholds
from hybridagg.load.calculus import jacobian
from hybridagg.load.system import symbol

_PROBES = 128
_MOST_KINDS = 32
_APART = 10.0
"""The distance between units of different kinds, which no cluster spans."""
_HUGE = 1e30

# How much a relative difference in each counts, where one in the period counts 1.
_STAY, _SINGLE_STAY, _FIRST_STAY = 0.3, 0.7, 0.3
_FLOW, _GUARD, _RATE, _NOISE, _WALL, _CURVED_OUTPUT = 0.1, 0.05, 0.3, 0.3, 1.0, 0.5
_ANY_COEFFICIENT, _OUTPUT_WITH_OWN_STATES = 0.02, 0.3


@dataclass(frozen=True, eq=False)
class Features:
    """The numbers of which a unit's behaviour is taken to be a linear function."""

    coefficients: Coefficients
    varying: Integers
    """The coefficients that differ between units."""
    relative: Flags
    """For each of them, whether it keeps its sign, so that its logarithm is used."""
    scale: Floats
    thresholds: Thresholds

    def __call__(self, table: Floats) -> Floats:
        """A row for each coefficient that varies, and then one for each threshold."""
        scaled = _finite(table[self.varying]) / self.scale[:, None]
        scaled[self.relative] = np.log(np.maximum(scaled[self.relative], 1 / _HUGE))
        if not len(self.thresholds.weight):
            return scaled
        return np.vstack(
            [scaled, self.thresholds(self.coefficients.by_name(table), table.shape[1])]
        )


@dataclass(frozen=True, eq=False)
class Behaviour:
    features: Features
    projection: Floats
    spreads: Floats
    """The standard deviation along each coordinate."""
    kinds: dict[int, Floats]
    """Coefficients of guards that take only a few values, with those values."""
    kind_count: int
    crest: float
    """The mean square of the first output over the square of its mean: 1 / duty, for a cycle."""
    period: float
    """The usual cycle, or inf."""
    rests: bool
    """Whether some of the run's inputs bring cycling units to rest."""
    occasions: list[dict[str, float]]
    """Inputs and states at which to compare the sizes of units."""

    @property
    def varying(self) -> Integers:
        return self.features.varying

    def __call__(self, table: Floats) -> Floats:
        """The coordinates of units with these coefficients, one row for each."""
        kinds = [_APART * np.searchsorted(values, table[i]) for i, values in self.kinds.items()]
        return np.vstack([self.projection @ self.features(table), *kinds]).T


def learn_behaviour(prober: Prober, cohort: Cohort, table: Floats) -> Behaviour:
    """`table` holds the coefficients of the cohort's sample."""
    probed = table[:, :_PROBES]
    seen = prober.survey(cohort, cohort.sample.take(slice(_PROBES)), probed, jolted=True)
    surveys = [seen, *explore(prober, probed, seen)]
    occasions = prober.occasions([path for own in surveys for path in own.paths])
    features = _features(prober, table, occasions)
    varying, values = features.varying, features(table)
    names, scaled = [prober.coefficients.names[i] for i in varying], values[: len(varying)]

    is_output, curved = prober.coefficients.is_output[varying], np.zeros(len(varying))
    for i in np.flatnonzero(is_output):
        bends = [_bend(own, prober.touring(own), names[i], table[varying[i]]) for own in surveys]
        curved[i] = _CURVED_OUTPUT * np.sqrt(max(bends)) / (np.ptp(_ends(scaled[i])) / 2 or np.inf)
    output_weight = _ANY_COEFFICIENT if cohort.steady else _OUTPUT_WITH_OWN_STATES
    plain = np.where(is_output, output_weight, _ANY_COEFFICIENT * features.relative + 1e-3)
    rows = [np.diag(np.maximum(plain, curved))]
    crest, period = 1.0, np.inf
    if not is_output.all():
        for own in surveys:
            rows += _timing_slopes(own, scaled[:, :_PROBES], ~is_output, len(prober.settings))
            rows += [slopes * features.scale for slopes in _jacobian_slopes(own, names)]
            rows += [slopes * features.scale for slopes in _wall_slopes(own, names)]
        crest, period = _crest(seen), float(np.median(np.nan_to_num(seen.period, nan=np.inf)))
    slopes = block_diag(np.vstack(rows), np.eye(len(values) - len(varying)))
    centred = values - values.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(slopes @ (centred @ centred.T) @ slopes.T)
    spreads = np.sqrt(np.maximum(variances[::-1][:6], 0) / table.shape[1])
    projection = directions[:, ::-1][:, :6].T @ slopes
    # On any one occasion, a curved output may be zero for some units and not for the others.
    compared = (
        occasions[:: len(occasions) // 16] if (curved > 1e-4).any() else [_first(prober, cohort)]
    )
    kinds = _kinds(prober, table, varying)
    cycling = np.isfinite(seen.period).reshape(len(prober.settings), -1).mean(axis=1)
    rests = bool(np.ptp(cycling) > 0.5)
    return Behaviour(features, projection, spreads, *kinds, crest, period, rests, compared)


def _features(prober: Prober, table: Floats, occasions: list[dict[str, float]]) -> Features:
    varying = np.flatnonzero((table != table[:, :1]).any(axis=1))
    finite = _finite(table[varying])
    relative = np.asarray((finite > 0).all(axis=1) | (finite < 0).all(axis=1))
    size = np.fmax(np.sqrt(np.square(finite).mean(axis=1)), 1 / _HUGE)
    scale = np.where(relative, np.sign(finite[:, 0]), 1) * size
    some = table[:, :: table.shape[1] // 1024 + 1]
    by_name = prober.coefficients.by_name(some)
    thresholds = find_thresholds(prober.system, prober.commands, occasions, by_name, some.shape[1])
    return Features(prober.coefficients, varying, relative, scale, thresholds)


def _finite(table: Floats) -> Floats:
    return np.where(np.isinf(table), 0, table)


def _ends(values: Floats) -> Floats:
    return np.quantile(_finite(values), [0.02, 0.98])


def _first(prober: Prober, cohort: Cohort) -> dict[str, float]:
    typical = np.median(cohort.first_states(cohort.sample.take(slice(15))), axis=1)
    names = [state.name for state in prober.system.load.states]
    return {**prober.settings[0], **dict(zip(names, typical, strict=True))}


def _crest(seen: Survey) -> float:
    moments = np.zeros(3)
    for path in seen.late_paths:
        cycling = path.take(np.flatnonzero(np.isfinite(seen.period[path.source])))
        for output in seen.field.evaluate(seen.field.phase(path).outputs, cycling)[:1]:
            moments += [np.abs(output) ** power @ cycling.weight for power in range(3)]
    hours, first, second = moments.tolist()
    return float(hours * second / first**2) if 0 < first < np.inf else 1.0


def _timing_slopes(seen: Survey, scaled: Floats, moves: Flags, settings: int) -> Iterator[Floats]:
    """By regression, the slopes of the logarithms of the period and of the stays."""
    stay_weight = _STAY if np.isfinite(seen.period).any() else _SINGLE_STAY
    timings = [(1, seen.period), *((_FIRST_STAY, times) for times in seen.first_switches)]
    for weight, hours in [*timings, *((stay_weight, stay) for stay in seen.stay)]:
        for timing in hours.reshape(settings, -1):
            known = np.flatnonzero(timing > 1e-6)
            if len(known) < max(len(timing) / 4, 2):
                continue
            x, y = scaled[:, known] * moves[:, None], np.log(timing[known])
            x, y = x - x.mean(axis=1, keepdims=True), y - y.mean()
            gram = x @ x.T
            ridge = np.diag(0.01 * gram.diagonal() + 1e-20)
            yield weight / np.sqrt(settings) * np.linalg.solve(gram + ridge, x @ y)[None]


def _jacobian_slopes(seen: Survey, names: list[str]) -> Iterator[Floats]:
    """The slopes of each flow, level, rate and noise along the paths, relative to its size."""
    field, symbols = seen.field, [*map(symbol, names)]
    for path in seen.paths:
        phase, path = field.phase(path), path.take(np.arange(0, len(path), len(path) // 200 + 1))
        functions = [(_FLOW, phase.flow), *((_GUARD, g.region.level) for g in phase.guards)]
        functions += [(_RATE, jump.rate) for jump in phase.jumps if jump.rate]
        functions += [(_NOISE, phase.noise)]
        for weight, function in functions:
            if function.names.isdisjoint(names):
                continue
            exact = jacobian(function.expressions, symbols)
            for values, row in zip(field.evaluate(function, path), exact, strict=True):
                slopes = field.evaluate(Function(row, field.system.axes), path)
                fine = np.isfinite(values) & np.isfinite(slopes).all(axis=0)
                if (size := np.linalg.norm(values[fine])) > 0:
                    yield weight / size * np.linalg.qr(slopes[:, fine].T, mode="r")


def _wall_slopes(seen: Survey, names: list[str]) -> Iterator[Floats]:
    """The slopes of each bound that probes came to, relative to the range of its state."""
    field, walls = seen.field, seen.field.system.walls
    if walls.names.isdisjoint(names) or not seen.paths:
        return
    x = np.hstack([path.x for path in seen.paths])
    met = (np.concatenate([field.walls(path) for path in seen.paths], axis=2) == x).any(axis=2)
    exact = jacobian(walls.expressions, [*map(symbol, names)])
    for row, is_met, span in zip(exact, met.flat, np.tile(np.ptp(x, axis=1), 2), strict=True):
        if is_met and span > 0:
            slopes = field.evaluate(Function(row, field.system.axes), seen.paths[0])
            yield _WALL / span * slopes[:, :1].T


@np.errstate(all="ignore")
def _bend(seen: Survey, inputs: Mapping[str, Floats], name: str, values: Floats) -> float:
    """The second difference of an output over the range of a coefficient, relative to its size.

    A cluster's mean coefficient misses its mean output by that, times the square of its share of
    the range. So the root is what acts like a distance.
    """
    low, high = _ends(values)
    fields = [seen.field.but({**inputs, name: value}) for value in (low, (low + high) / 2, high)]
    size, bend = np.zeros((2, len(seen.field.system.load.outputs)))
    for path in seen.paths:
        outputs = seen.field.phase(path).outputs
        left, middle, right = (field.evaluate(outputs, path) for field in fields)
        sizes, bends = np.abs([(left + middle + right) / 3, left - 2 * middle + right])
        size += np.where(np.isfinite(sizes), sizes, 0) @ path.weight
        bend += np.where(np.isfinite(bends), bends, 0) @ path.weight
    return float((bend / size)[size > 0].max(initial=0))


def _kinds(prober: Prober, table: Floats, varying: Integers) -> tuple[dict[int, Floats], int]:
    """Guards in a few distinct places, and switches in the equations, are never averaged."""
    kinds: dict[int, Floats] = {}
    label, count = np.zeros(table.shape[1], np.int64), 1
    for i in varying.tolist():
        values = np.unique(table[i])
        if np.isinf(values).any():
            values = np.array([-np.inf, _HUGE])
        elif prober.coefficients.names[i] not in prober.system.switching_names and len(values) > 2:
            continue
        joint = label * (len(values) + 1) + np.searchsorted(values, table[i])
        distinct, finer = np.unique(joint, return_inverse=True)
        if count < len(distinct) <= _MOST_KINDS:
            kinds[i], label, count = values, finer, len(distinct)
    return kinds, count
