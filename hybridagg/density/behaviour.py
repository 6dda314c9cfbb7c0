"""Coordinates in which units that behave alike are close together, found for any load.

A distance of 0.01 is about one per cent in the timing of the switches. It adds up the slopes that
probes show, and the thresholds that slopes miss.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from hybridagg.arrays import Floats, Integers
from hybridagg.density.cohorts import Cohort
from hybridagg.density.exploring import explore
from hybridagg.density.features import HUGE, Features, find_features
from hybridagg.density.probing import Prober
from hybridagg.density.slopes import jacobian_slopes, output_slope, timing_slopes, wall_slopes
from hybridagg.density.survey import Survey

_PROBES = 128
_MOST_KINDS = 32
_APART = 10.0
"""The distance between units of different kinds, which no cluster spans."""
_ANY_COEFFICIENT, _OUTPUT_WITH_OWN_STATES = 0.02, 0.3
"""How much a relative difference counts at the least."""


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
    features = find_features(prober, table, occasions)
    values = features(table)
    slopes, is_curved = _slopes(prober, cohort, surveys, features, table, values)
    centred = values - values.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(slopes @ (centred @ centred.T) @ slopes.T)
    spreads = np.sqrt(np.maximum(variances[::-1][:6], 0) / table.shape[1])
    projection = directions[:, ::-1][:, :6].T @ slopes
    crest, period = 1.0, np.inf
    if not prober.coefficients.is_output[features.varying].all():
        crest, period = _crest(seen), float(np.median(np.nan_to_num(seen.period, nan=np.inf)))
    cycling = np.isfinite(seen.period).reshape(len(prober.settings), -1).mean(axis=1)
    # On any one occasion, a curved output may be zero for some units and not for the others.
    compared = occasions[:: len(occasions) // 16] if is_curved else [_first(prober, cohort)]
    kinds, rests = _kinds(prober, table, features.varying), bool(np.ptp(cycling) > 0.5)
    return Behaviour(features, projection, spreads, *kinds, crest, period, rests, compared)


def _slopes(
    prober: Prober,
    cohort: Cohort,
    surveys: list[Survey],
    features: Features,
    table: Floats,
    values: Floats,
) -> tuple[Floats, bool]:
    """A matrix with a column for each feature, and whether an output is curved in any."""
    varying = features.varying
    names, scaled = [prober.coefficients.names[i] for i in varying], values[: len(varying)]
    is_output, curved = prober.coefficients.is_output[varying], np.zeros(len(varying))
    rows: list[Floats] = []
    for seen in surveys:
        inputs = prober.touring(seen)
        for i in np.flatnonzero(is_output):
            slope = output_slope(seen, inputs, names[i], table[varying[i]], scaled[i])
            curved[i] = max(curved[i], slope)
        if not is_output.all():
            rows += timing_slopes(seen, scaled[:, :_PROBES], ~is_output, len(prober.settings))
            exact = *jacobian_slopes(seen, names), *wall_slopes(seen, names)
            rows += [slopes * features.scale for slopes in exact]
    output_weight = _ANY_COEFFICIENT if cohort.steady else _OUTPUT_WITH_OWN_STATES
    least = np.where(is_output, output_weight, _ANY_COEFFICIENT * features.relative + 1e-3)
    smooth = np.vstack([np.diag(np.maximum(least, curved)), *rows])
    return block_diag(smooth, np.eye(len(values) - len(varying))), bool((curved > 1e-4).any())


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


def _kinds(prober: Prober, table: Floats, varying: Integers) -> tuple[dict[int, Floats], int]:
    """Guards in a few distinct places, and switches in the equations, are never averaged."""
    kinds: dict[int, Floats] = {}
    label, count = np.zeros(table.shape[1], np.int64), 1
    for i in varying.tolist():
        values = np.unique(table[i])
        if np.isinf(values).any():
            values = np.array([-np.inf, HUGE])
        elif prober.coefficients.names[i] not in prober.system.switching_names and len(values) > 2:
            continue
        joint = label * (len(values) + 1) + np.searchsorted(values, table[i])
        distinct, finer = np.unique(joint, return_inverse=True)
        if count < len(distinct) <= _MOST_KINDS:
            kinds[i], label, count = values, finer, len(distinct)
    return kinds, count
