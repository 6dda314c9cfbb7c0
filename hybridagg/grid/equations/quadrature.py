"""Random resets as a few values with probabilities."""

from collections.abc import Sequence

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.constants import SAMPLE_ROWS
from hybridagg.load.system import Distribution


def quadrature(draws: Sequence[Distribution], size: int) -> tuple[Floats, Floats]:
    """About `size` joint values, of shape (draws, nodes), and their probabilities."""
    each = max(round(size ** (1 / len(draws))), 3)
    values, chances = zip(*(_slice_means(draw, each) for draw in draws), strict=True)
    joint = np.reshape(np.meshgrid(*values, indexing="ij"), (len(draws), -1))
    return joint, np.prod(np.meshgrid(*chances, indexing="ij"), axis=0).ravel()


def _slice_means(draw: Distribution, slices: int) -> tuple[Floats, Floats]:
    """The mean of each slice keeps the mean of the whole, however long the tail is."""
    shares = (np.arange(SAMPLE_ROWS) + 0.5) / SAMPLE_ROWS
    values = np.sort(draw.quantile(shares))
    atoms, label = np.unique(values, return_inverse=True)
    if len(atoms) > slices:
        # Half by probability and half by value, so that neither the bulk nor the tail is coarse.
        position = (shares + (values - values[0]) / np.ptp(values)) / 2
        label = np.unique((position * slices).astype(int), return_inverse=True)[1]
    counts = np.bincount(label)
    return np.bincount(label, values) / counts, counts / SAMPLE_ROWS
