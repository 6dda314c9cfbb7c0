"""Distributions as values with probabilities, which keep their means."""

from collections.abc import Sequence

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.constants import SAMPLE_ROWS, SMALL_ERROR, SOME_POINTS
from hybridagg.load.system import Distribution
from hybridagg.particles.strata import Probe, Stratum, stratify
from hybridagg.scenario.sampling import even_shares


def weighted_shares(
    laws: Sequence[Distribution], probe: Probe, size: int = SAMPLE_ROWS
) -> tuple[Floats, Floats]:
    """Evenly spread shares, of shape (laws, points), and their weights, which sum to 1.

    Where even a large sample would miss a mean of what the `probe` gives, rare choices and heavy
    tails get points of their own, in addition to `size`.
    """

    def sample(strata: list[Stratum], size: int) -> tuple[Floats, Floats]:
        parts = list(zip(strata, [size, *[SOME_POINTS] * len(strata)], strict=False))
        shares = np.hstack([own.squeeze(even_shares(len(laws), n)) for own, n in parts])
        return shares, np.hstack([np.full(n, own.probability / n) for own, n in parts])

    def means(strata: list[Stratum]) -> list[float]:
        shares, weights = sample(strata, SAMPLE_ROWS)
        return [np.sum(np.abs(values) * weights) for values in probe(shares)]

    whole, strata = [Stratum({})], stratify(laws, probe)
    if len(strata) == 1 or np.allclose(means(whole), means(strata), SMALL_ERROR / 2, 0):
        return sample(whole, size)
    shares, weights = sample(strata, size)
    order = np.random.default_rng(0).permutation(len(weights))  # They may meet sorted rows.
    return shares[:, order], weights[order]


def quadrature(draws: Sequence[Distribution], size: int) -> tuple[Floats, Floats]:
    """About `size` joint values, of shape (draws, nodes), and their probabilities."""
    each = max(round(size ** (1 / len(draws))), 3)
    values, chances = zip(*(_slice_means(draw, each) for draw in draws), strict=True)
    joint = np.reshape(np.meshgrid(*values, indexing="ij"), (len(draws), -1))
    return joint, np.prod(np.meshgrid(*chances, indexing="ij"), axis=0).ravel()


def _slice_means(draw: Distribution, slices: int) -> tuple[Floats, Floats]:
    """The mean of each slice keeps the mean of the whole, however long the tail is."""
    (shares,), weights = weighted_shares([draw], lambda shares: [draw.quantile(shares[0])])
    order = np.argsort(values := draw.quantile(shares))
    values, weights = values[order], weights[order]
    atoms, label = np.unique(values, return_inverse=True)
    if len(atoms) > slices:
        # Half by probability and half by value, so that neither the bulk nor the tail is coarse.
        position = (weights.cumsum() - weights / 2 + (values - values[0]) / np.ptp(values)) / 2
        label = np.unique((position * slices).astype(int), return_inverse=True)[1]
    chances = np.bincount(label, weights).astype(float)
    means = atoms if len(atoms) <= slices else np.bincount(label, values * weights) / chances
    return means, chances
