"""How well the readings determine the unknowns. All is in positions, from 0 to 1."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft, ndimage, optimize, special
from scipy.sparse.csgraph import connected_components

from hybridagg.arrays import Flags, Floats
from hybridagg.fitting.search import Search
from hybridagg.fitting.trials import run_groups
from hybridagg.scenario.population import Population
from hybridagg.scenario.portfolio import members

CONFIDENCE = 0.9
COSINES = 12
"""The slowest of them measure the residuals' variance, and are its degrees of freedom."""
SAMPLES, SAMPLE_UNITS, COPIES = 32, 16, 16
ALIKE = 0.9
"""The correlation from which two effects are not told apart."""


def half_widths(search: Search) -> Floats:
    """Of the intervals.

    An estimate moves by A r with the readings r, where A = (JᵀJ + σ² I)⁻¹ Jᵀ. The term σ² I makes
    what the readings do not determine as uncertain as its limits are wide.
    """
    jacobian, residuals = search.jacobian(search.position), search.residuals(search.position)
    influence = np.linalg.solve(_precision(jacobian, residuals), jacobian.T).astype(float)
    spare = max(len(residuals) - search.background.shares.shape[1], 1)
    level = search.trials.readings.power[search.background.used] - residuals
    variance = long_run_variance(influence, jacobian, residuals, level) * len(residuals) / spare
    variance += np.sum((np.eye(len(influence)) - influence @ jacobian) ** 2, axis=1)
    variance += (influence @ search.noise()) ** 2 + search.next_step(jacobian) ** 2
    for traces, share in _other_draws(search):
        variance += share * np.var(influence @ search.background.residuals(traces), axis=1, ddof=1)
    return np.asarray(special.stdtrit(COSINES, (1 + CONFIDENCE) / 2) * np.sqrt(variance))


def _precision(jacobian: Floats, residuals: Floats) -> Floats:
    least = np.mean(residuals**2) + 1e-14 * np.sum(jacobian**2) + 1e-300
    return np.asarray(jacobian.T @ jacobian + least * np.eye(jacobian.shape[1]))


def long_run_variance(
    influence: Floats, jacobian: Floats, residuals: Floats, level: Floats
) -> Floats:
    """Of `influence @ errors`, for errors that are correlated in time: the larger of two estimates.

    The slowest cosines of the terms of that sum assume least. But the fit empties the terms of an
    unknown that one short event determines. So the errors are also taken for a stationary series
    with the residuals' smoothed spectrum, times a size that grows with the `level`.
    """
    window, cosines = 2 * COSINES + 1, partial(fft.dct, norm="ortho")
    slow = cosines(influence * residuals)[:, 1 : COSINES + 1]
    powers = np.vander(abs(level) / (abs(level).max() or 1), 3)
    sizes = np.sqrt(powers @ optimize.nnls(powers, residuals**2)[0] + np.mean(residuals**2) / 100)
    spectrum = ndimage.uniform_filter1d(cosines(residuals / (sizes + 1e-300)) ** 2, window)
    leverage = np.sum(cosines(jacobian.T) * cosines(influence), axis=0)
    spectrum /= np.maximum(ndimage.uniform_filter1d(1 - leverage, window), 1 / window)
    stationary = cosines(influence * sizes) ** 2 @ spectrum
    return np.asarray(np.maximum(len(residuals) * np.mean(slow**2, axis=1), stationary))


def _other_draws(search: Search) -> Iterator[tuple[Floats, float]]:
    """Per population: the power of small samples of it, and their size as a share of its own.

    The metered units are one draw from the distributions. What sets them apart lasts, so the
    residuals do not show it. A count of 1 stands for the mean unit, which is no draw.
    """
    trials = search.trials
    for own in members(trials.scenario_at(search.position)).values():
        if not ((whole := own.population) and whole.recipe.drawn and whole.count > 1):
            continue
        samples = [
            replace(own, population=_sample(whole, seed), arrivals=None) for seed in range(SAMPLES)
        ]
        runs = trials.pool.map(lambda sample: run_groups(sample, SAMPLE_UNITS * COPIES), samples)
        traces = [trials.readings.of(own, groups.sum(axis=0)) for groups, _ in runs]
        yield np.transpose(traces), SAMPLE_UNITS / whole.count


def _sample(population: Population, seed: int) -> Population:
    """Of a table, always the same rows, as only their draws are unknown."""
    sample = replace(population, rows=SAMPLE_UNITS, seed=population.seed + seed)
    if population.weight is None:
        return sample
    weight = np.full(SAMPLE_UNITS, population.count / SAMPLE_UNITS)
    rows = np.cumsum(population.weight).searchsorted(np.cumsum(weight) - weight / 2)
    columns = {name: values[rows] for name, values in population.columns.items()}
    return replace(sample, columns=columns, weight=weight)


def confounded(search: Search, loose: Flags) -> list[list[int]]:
    """Groups of the loose unknowns whose effects, or whose errors, are alike.

    The index after the last unknown's stands for the background.
    """
    jacobian, size = search.jacobian(search.position), len(loose)
    precision = _precision(jacobian, search.residuals(search.position))
    links = np.zeros((size + 1, size + 1), bool)
    for matrix in (precision, np.linalg.inv(precision)):
        sizes = np.sqrt(matrix.diagonal())
        links[:size, :size] |= abs(matrix) >= ALIKE * np.outer(sizes, sizes)
    slopes, noise = search.slopes(search.position)
    used, left = search.background.used, search.background.residuals
    whole = np.sum(slopes[used] ** 2 - noise[used] ** 2, axis=0)
    beside = np.sum(left(slopes) ** 2 - left(noise) ** 2, axis=0)
    links[:size, size] = (beside < (1 - ALIKE**2) * whole) & (whole > 0)
    links &= np.outer(kept := np.append(loose, True), kept)
    count, labels = connected_components(links, directed=False)
    groups = [np.flatnonzero(labels == label).tolist() for label in range(count)]
    return [group for group in groups if len(group) > 1]
