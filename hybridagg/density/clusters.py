"""Units grouped by behaviour, each group with the coefficients of its typical unit."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.density.behaviour import Behaviour, learn_behaviour
from hybridagg.density.cohorts import Cohort
from hybridagg.density.field import stack
from hybridagg.density.probing import Prober
from hybridagg.scenario.population import Units

_FINEST_SPREAD = 0.008
"""No more clusters are made than bring the spread of behaviour in each down to about this."""
_RINGING_CYCLES = 10
_AFTER_REST = 4
_FITTED_ROWS = 6000


@dataclass(frozen=True, eq=False)
class Clusters:
    cohort: Cohort
    coefficients: Floats
    """Of shape (coefficients, clusters)."""
    weight: Floats
    """The units in each, or its share of the arrivals."""
    spread: Floats
    """How far its units are from its centre, in behaviour."""
    unevenness: Floats
    """The mean square of its units' sizes, over the square of their mean."""
    label: Integers
    """The cluster of each row of the cohort's sample."""

    def __len__(self) -> int:
        return len(self.weight)

    def members(self, each: int) -> Integers:
        """Rows of the sample, `each` for the first cluster, then for the next, by their weight."""
        order = np.argsort(self.label, kind="stable")
        weight = (
            self.cohort.sample.weight
            / np.bincount(self.label, self.cohort.sample.weight)[self.label]
        )
        marks = (np.arange(each * len(self)) + 0.5) / each
        rows: Integers = order[np.searchsorted(np.cumsum(weight[order])[:-1], marks)]
        return rows


class Clusterer:
    """Learns how the units of a cohort behave, once, and then makes any number of clusters."""

    def __init__(self, prober: Prober, cohort: Cohort, seed: int) -> None:
        self._prober, self._cohort, self._seed = prober, cohort, seed
        table = self._table = prober.coefficients(cohort.sample)
        alike = (table == table[:, :1]).all()
        self._behaviour = None if alike else learn_behaviour(prober, cohort, table)

    @property
    def crest(self) -> float:
        return self._behaviour.crest if self._behaviour else 1

    def useful(self, most: float, fineness: float, events: float) -> int:
        """As many clusters as the spread calls for, up to about `most`.

        Clusters err for some cycles after each of the `events` that bring units into step.
        """
        if self._behaviour is None:
            return 1
        spreads, kinds = self._behaviour.spreads, self._behaviour.kind_count
        useful = float(np.prod(np.maximum(spreads * fineness / _FINEST_SPREAD, 1)))
        ringing = max(events, 1) * _RINGING_CYCLES * self._behaviour.period / self._prober.duration
        useful *= min(max(ringing, 0.5), 1) ** 0.4 if self._cohort.steady else 1
        if self._behaviour.rests:  # They forget their phases, and then all begin in step.
            useful = max(useful, min(_AFTER_REST * useful, most / 2))
        return max(round(min(max(useful, 4) * kinds, most * min(kinds**0.5, 2.5))), kinds)

    def make(self, count: int) -> Clusters:
        prober, cohort, table, behaviour = self._prober, self._cohort, self._table, self._behaviour
        if behaviour is None:
            label, total = np.zeros(table.shape[1], np.int64), np.array([_total_weight(cohort)])
            return Clusters(cohort, table[:, :1], total, np.zeros(1), np.ones(1), label)
        places = behaviour(table)
        sizes = _sizes(prober, behaviour, table)
        if len(behaviour.occasions) > 1:  # An output may be most curved where it is small.
            sizes += sizes.mean()
        importance = cohort.sample.weight * sizes
        centres = _k_means(places[:_FITTED_ROWS], importance[:_FITTED_ROWS], count, self._seed)
        # A centre that is nearest to no row of the sample would be a cluster without a start.
        used, label = np.unique(_nearest(places, centres), return_inverse=True)
        batches = cohort.rest() if cohort.rest else [cohort.sample]
        sums = sum(_sums(prober, behaviour, centres[used], units) for units in batches)
        weight, size, square, miss, *moments = np.asarray(sums)
        divisor = np.where(prober.coefficients.is_output[:, None], weight, size)
        member = table[:, np.unique(label, return_index=True)[1]]
        means = member.copy()
        means[behaviour.varying] = np.array(moments) / divisor[behaviour.varying]
        # What a cluster's units share stays exact: a count of 2 never reaches 2.0000000001.
        means = np.where(np.isclose(means, member, rtol=1e-10, atol=0), member, means)
        spread, unevenness = np.sqrt(miss / size), square * weight / size**2
        return Clusters(cohort, means, weight, spread, unevenness, label)


def _total_weight(cohort: Cohort) -> float:
    batches = cohort.rest() if cohort.rest else [cohort.sample]
    return sum(float(units.weight.sum()) for units in batches)


def _sizes(prober: Prober, behaviour: Behaviour, table: Floats) -> Floats:
    """How much of the first output each unit has to give, all its modes taken together."""
    # The trace keeps a cluster of units without any output from having no mean.
    values, total = prober.coefficients.by_name(table), np.full(table.shape[1], 1e-12)
    for occasion in behaviour.occasions:
        outputs = stack(prober.system.first_outputs(values | occasion), len(total))
        sizes = np.abs(outputs).sum(axis=0)
        total += np.where(np.isfinite(sizes), sizes, 0)
    return total


def _k_means(places: Floats, weight: Floats, count: int, seed: int) -> Floats:
    distinct = np.unique(places.round(12), axis=0)
    if len(distinct) <= count:
        return distinct
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    # One thread, because the order of a parallel sum would keep a run from repeating exactly.
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
    ):
        means = KMeans(count, n_init=1, max_iter=30, tol=0, random_state=seed % 2**32)
        return np.asarray(means.fit(places, sample_weight=weight / weight.mean()).cluster_centers_)


def _nearest(places: Floats, centres: Floats) -> Integers:
    middle = centres.mean(axis=0)
    centres = centres - middle
    plane = np.vstack([-2 * centres.T, np.square(centres).sum(axis=1)])

    def blocks() -> Iterator[Integers]:
        for first in range(0, len(places), 2048):
            some = places[first : first + 2048] - middle
            yield (np.column_stack([some, np.ones(len(some))]) @ plane).argmin(axis=1)

    return np.concatenate(list(blocks()))


def _sums(prober: Prober, behaviour: Behaviour, centres: Floats, units: Units) -> Floats:
    """Per cluster, the sums from which its means follow.

    The coefficients of motion are weighted by size, so that large units count for more in how
    the cluster moves. Those of the outputs are not, so that the total stays exact.
    """
    table = prober.coefficients(units)
    places, size = behaviour(table), _sizes(prober, behaviour, table)
    label = _nearest(places, centres)
    miss = np.square(places - centres[label]).sum(axis=1)
    moments = table[behaviour.varying]
    moments[~prober.coefficients.is_output[behaviour.varying]] *= size
    rows = [np.ones(len(units)), size, size**2, size * miss, *moments]
    return np.array([np.bincount(label, units.weight * row, len(centres)) for row in rows])
