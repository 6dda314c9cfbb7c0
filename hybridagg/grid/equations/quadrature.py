"""Distributions as values with probabilities, which keep their means."""

from collections.abc import Sequence

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.constants import SAMPLE_ROWS, SMALL_ERROR, SOME_POINTS
from hybridagg.load.system import Distribution
from hybridagg.particles.strata import Probe, stratify
from hybridagg.scenario.sampling import even_shares


def weighted_shares(laws: Sequence[Distribution], probe: Probe) -> tuple[Floats, Floats]:
    """Evenly spread shares, of shape (laws, points), and their weights, which sum to 1.

    Where those miss a mean of what the `probe` gives, rare choices and heavy tails get points of
    their own.
    """
    even = even_shares(len(laws), SAMPLE_ROWS), np.full(SAMPLE_ROWS, 1 / SAMPLE_ROWS)
    bulk, *rare = stratify(laws, probe)
    parts = [(bulk, even[0]), *((own, even_shares(len(laws), SOME_POINTS)) for own in rare)]
    shares = np.hstack([own.squeeze(cube) for own, cube in parts])
    weights = np.hstack([np.full(x.shape[1], own.probability / x.shape[1]) for own, x in parts])
    for plain, exact in zip(probe(even[0]), probe(shares), strict=True):
        if not np.isclose(
            np.abs(plain).mean(), np.sum(np.abs(exact) * weights), SMALL_ERROR / 2, 0
        ):
            return shares, weights
    return even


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
    return (
        atoms if len(atoms) <= slices else np.bincount(label, values * weights) / chances
    ), chances
