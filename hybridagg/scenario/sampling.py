"""Uniform numbers from which units are made: evenly spread, or random."""

import itertools
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from hybridagg.arrays import Floats

_SMALLEST_SHARE = 2.0**-53


def even_shares(dimension: int, size: int) -> Floats:
    """Low-discrepancy points in the open unit cube, of shape (dimension, size).

    They are Halton's points with scrambled digits, each moved to the middle of its own slice of
    every axis. So each coordinate by itself is the midpoint rule, and one point is the median.
    """
    shares = np.empty((dimension, size))
    midpoints = (np.arange(size) + 0.5) / max(size, 1)
    for axis, base in zip(shares, _primes(), strict=False):
        axis[np.argsort(_radical_inverses(base, size, np.random.default_rng(base))[0])] = midpoints
    return shares


def stratified_shares(rng: np.random.Generator, dimension: int, size: int) -> Floats:
    """Halton's points, scrambled at random: spread evenly, yet each is uniform in the cube.

    So a mean over them has no bias, and two calls give independent replicates.
    """
    shares = random_shares(rng, dimension, size)
    for axis, base in zip(shares, _primes(), strict=False):
        corners, width = _radical_inverses(base, size, rng)
        axis[:] = np.minimum(corners + width * axis, 1 - _SMALLEST_SHARE)
    return shares


def _primes() -> Iterator[int]:
    return filter(sympy.isprime, itertools.count(2))


def turns(places: NDArray[Any], root_of: int = 2) -> Floats:
    """A share from 0 to 1 for each place in a queue, so that any run of places spreads evenly.

    Sequences that are used together need roots of different primes.
    """
    shares: Floats = places * np.sqrt(root_of) % 1
    return shares


def _radical_inverses(base: int, size: int, scrambler: np.random.Generator) -> tuple[Floats, float]:
    """The points, and the worth of their last digit."""
    points, place = np.zeros(1), 1.0
    while len(points) < size:
        place /= base
        digits = scrambler.permutation(base)[: -(-size // len(points))]
        points = np.add.outer(digits * place, points).ravel()
    return points[:size], place


def random_shares(rng: np.random.Generator, dimension: int, size: int) -> Floats:
    """Independent uniform numbers. None is 0, where a normal quantile would be infinite."""
    return np.maximum(rng.random((dimension, size)), _SMALLEST_SHARE)


def seeded_shares(seed: Sequence[int], names: Sequence[str], size: int) -> Floats:
    """Random shares with one stream per name, so that a new draw leaves the others as they were."""
    shares = np.empty((len(names), size))
    for axis, name in zip(shares, names, strict=True):
        axis[:] = random_shares(np.random.default_rng([*seed, zlib.crc32(name.encode())]), 1, size)
    return shares
