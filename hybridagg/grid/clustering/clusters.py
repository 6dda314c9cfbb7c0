"""Units grouped by k-means on their behaviour, each group with its mean coefficients."""

import warnings
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.grid.clustering.behaviour import Behaviour
from hybridagg.grid.clustering.cohorts import Cohort
from hybridagg.grid.constants import MANY_POINTS
from hybridagg.kernel.threads import one_thread


@dataclass(frozen=True, eq=False)
class Clusters:
    """Those of one cohort."""

    cohort: Cohort
    first: int
    """The number of the first among those of all cohorts."""
    label: Integers
    """The cluster of each of the cohort's rows, from 0."""
    central: Integers
    """The row that is nearest to each cluster's centre."""
    coefficients: Floats
    """Of shape (coefficients, clusters)."""
    weight: Floats
    """The units in each, or its share of the arrivals."""
    unevenness: Floats
    """The mean square of its units' sizes, over the square of their mean."""

    def __len__(self) -> int:
        return len(self.weight)

    def members(self, each: int) -> Integers:
        """Rows by their weight: `each` for the first cluster, then for the next, and so on."""
        order = np.argsort(self.label, kind="stable")
        shares = self.cohort.units.weight / self.weight[self.label]
        marks = (np.arange(each * len(self)) + 0.5) / each
        return np.asarray(order[np.searchsorted(np.cumsum(shares[order])[:-1], marks)])


def make_clusters(
    cohort: Cohort, behaviour: Behaviour, is_output: Flags, count: int, seed: int, first: int
) -> Clusters:
    """Up to `count` clusters. `is_output` marks the coefficients of the outputs.

    The coefficients of motion are weighted by the units' sizes, so that large units count for more
    in how a cluster moves. Those of the outputs are not, so that the total stays exact.
    """
    table, weight, places = behaviour.table, cohort.units.weight, behaviour.places
    sized = weight * behaviour.size
    label = np.unique(_k_means(behaviour, sized, count, seed), return_inverse=True)[1]

    def mean(row: Floats, weights: Floats) -> Floats:
        return np.bincount(label, row * weights) / np.bincount(label, weights)

    squares = (np.square(row - mean(row, sized)[label]) for row in places.T)
    order = np.lexsort([sum(squares, np.zeros(len(label))), label])
    central = order[np.searchsorted(label[order], np.arange(label.max() + 1))]
    means = [mean(row, weight if own else sized) for row, own in zip(table, is_output, strict=True)]
    # What a cluster's units share stays exact: a count of 2 never reaches 2.0000000001.
    member = table[:, central]
    averaged = np.reshape(means, member.shape)
    averaged = np.where(np.isclose(averaged, member, rtol=1e-10, atol=0), member, averaged)
    unevenness = mean(behaviour.size**2, weight) / mean(behaviour.size, weight) ** 2
    units = np.bincount(label, weight).astype(float)
    return Clusters(cohort, first, label, central, averaged, units, unevenness)


def _k_means(behaviour: Behaviour, weight: Floats, count: int, seed: int) -> Integers:
    """The label of each row."""
    places = behaviour.places
    if count == 1:
        return np.zeros(len(places), np.int64)
    if behaviour.kinds.max() < count:
        return behaviour.kinds
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    fitted = np.random.default_rng(0).permutation(len(places))[: max(MANY_POINTS, 4 * count)]
    means = KMeans(count, n_init=1, random_state=seed % 2**32)
    with one_thread(), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        means.fit(places[fitted], sample_weight=weight[fitted] / weight.mean())
        return np.asarray(means.predict(places))
