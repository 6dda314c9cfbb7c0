"""Coordinates in which units that behave alike are close together, found for any load.

A distance of 0.01 is about one per cent in the timing of the switches. Two sources add up: how
the stays of probes in each mode depend on the coefficients, and the Jacobians of the flows, guards
and rates with respect to the coefficients. An output counts as far as it is curved in them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.density.cohorts import Cohort
from hybridagg.density.functions import Function
from hybridagg.density.probing import Prober
from hybridagg.density.survey import Survey
from hybridagg.load.calculus import jacobian
from hybridagg.load.system import symbol

_PROBES = 128
_MOST_KINDS = 32
_APART = 10.0
"""The distance between units of different kinds, which no cluster spans."""
_HUGE = 1e30

# How much a relative difference in each counts, where one in the period counts 1.
_STAY, _SINGLE_STAY, _FIRST_STAY = 0.3, 0.7, 0.3
_FLOW, _GUARD, _RATE, _CURVED_OUTPUT = 0.1, 0.05, 0.3, 0.5
_ANY_COEFFICIENT, _OUTPUT_WITH_OWN_STATES = 0.02, 0.3


@dataclass(frozen=True, eq=False)
class Behaviour:
    varying: Integers
    """The coefficients that differ between units."""
    relative: Flags
    """For each of them, whether it keeps its sign, so that its logarithm is used."""
    scale: Floats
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
    occasions: list[dict[str, float]]
    """Inputs and states at which to compare the sizes of units."""

    def __call__(self, table: Floats) -> Floats:
        """The coordinates of units with these coefficients, one row for each."""
        scaled = _scaled(table[self.varying], self.relative, self.scale)
        kinds = [_APART * np.searchsorted(values, table[i]) for i, values in self.kinds.items()]
        return np.vstack([self.projection @ scaled, *kinds]).T


def _scaled(table: Floats, relative: Flags, scale: Floats) -> Floats:
    scaled: Floats = np.where(np.isinf(table), 0, table) / scale[:, None]
    scaled[relative] = np.log(np.maximum(scaled[relative], 1 / _HUGE))
    return scaled


def learn_behaviour(prober: Prober, cohort: Cohort, table: Floats) -> Behaviour:
    """`table` holds the coefficients of the cohort's sample."""
    varying = np.flatnonzero((table != table[:, :1]).any(axis=1))
    finite = np.where(np.isinf(table[varying]), 0, table[varying])
    relative = np.asarray((finite > 0).all(axis=1) | (finite < 0).all(axis=1))
    size = np.fmax(np.sqrt(np.square(finite).mean(axis=1)), 1 / _HUGE)
    scale = np.where(relative, np.sign(finite[:, 0]), 1) * size
    scaled = _scaled(table[varying], relative, scale)

    is_output = prober.coefficients.is_output[varying]
    output_weight = _ANY_COEFFICIENT if cohort.steady else _OUTPUT_WITH_OWN_STATES
    rows = [np.diag(np.where(is_output, output_weight, _ANY_COEFFICIENT * relative + 1e-3))]
    crest, period = 1.0, np.inf
    some, names = slice(_PROBES), [prober.coefficients.names[i] for i in varying]
    seen = prober.survey(cohort, cohort.sample.take(some), table[:, some], jolted=True)
    curved = np.zeros(len(varying))
    for i in np.flatnonzero(is_output):
        curved[i] = _curvature_slope(seen, names[i], finite[i], scaled[i])
    rows[0] = np.maximum(rows[0], np.diag(curved))
    if not is_output.all():
        rows += _timing_slopes(seen, scaled[:, some], ~is_output, len(prober.settings))
        rows += [slopes * scale for slopes in _jacobian_slopes(seen, names)]
        crest, period = _crest(seen), float(np.median(np.nan_to_num(seen.period, nan=np.inf)))
    slopes = np.vstack(rows)
    centred = scaled - scaled.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(slopes @ (centred @ centred.T) @ slopes.T)
    spreads = np.sqrt(np.maximum(variances[::-1][:6], 0) / table.shape[1])
    projection = directions[:, ::-1][:, :6].T @ slopes
    kinds = _kinds(prober, table, varying)
    occasions = _occasions(prober, cohort, seen, several=bool((curved > 1e-4).any()))
    return Behaviour(
        varying, relative, scale, projection, spreads, *kinds, crest, period, occasions
    )


def _occasions(
    prober: Prober, cohort: Cohort, seen: Survey, *, several: bool
) -> list[dict[str, float]]:
    """One will do, unless an output is curved: that may be zero there for some units only."""
    states = np.median(cohort.first_states(cohort.sample.take(slice(15))), axis=1)[None]
    if several:
        states = np.quantile(np.hstack([p.x for p in seen.paths]), [0, 0.25, 0.5, 0.75, 1], axis=1)
    names = [state.name for state in prober.system.load.states]
    settings = prober.settings if several else prober.settings[:1]
    return [{**own, **dict(zip(names, x, strict=False))} for own in settings for x in states]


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
    """The slopes of each flow, level and rate along the paths, relative to its usual size."""
    field, symbols = seen.field, [*map(symbol, names)]
    for path in seen.paths:
        phase, path = field.phase(path), path.take(np.arange(0, len(path), len(path) // 200 + 1))
        functions = [(_FLOW, phase.flow), *((_GUARD, g.region.level) for g in phase.guards)]
        functions += [(_RATE, jump.rate) for jump in phase.jumps if jump.rate]
        for weight, function in functions:
            if function.names.isdisjoint(names):
                continue
            exact = jacobian(function.expressions, symbols)
            for values, row in zip(field.evaluate(function, path), exact, strict=True):
                slopes = field.evaluate(Function(row, field.system.axes), path)
                fine = np.isfinite(values) & np.isfinite(slopes).all(axis=0)
                if (size := np.linalg.norm(values[fine])) > 0:
                    yield weight / size * np.linalg.qr(slopes[:, fine].T, mode="r")


@np.errstate(all="ignore")
def _curvature_slope(seen: Survey, name: str, values: Floats, scaled: Floats) -> float:
    """A cluster's mean coefficient gives its mean output only if that is linear in it.

    The error grows as the square of the spread, so its root is what acts like a distance.
    """
    low, high = np.quantile(values, [0.02, 0.98])
    fields = [seen.field.but({name: value}) for value in (low, (low + high) / 2, high)]
    size, bend = np.zeros((2, len(seen.field.system.load.outputs)))
    for path in seen.paths:
        outputs = seen.field.phase(path).outputs
        left, middle, right = (field.evaluate(outputs, path) for field in fields)
        sizes, bends = np.abs([(left + middle + right) / 3, left - 2 * middle + right])
        size += np.where(np.isfinite(sizes), sizes, 0) @ path.weight
        bend += np.where(np.isfinite(bends), bends, 0) @ path.weight
    slopes = np.sqrt(bend / size) / (np.ptp(np.quantile(scaled, [0.02, 0.98])) / 2)
    return _CURVED_OUTPUT * float(slopes[np.isfinite(slopes)].max(initial=0))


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
