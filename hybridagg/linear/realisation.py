"""A small state-space system with a given step response, by Kung's method.

The leading singular vectors of the response's Hankel matrix span the states. Such a system is
always stable, and has the response's own gain at rest.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import warn
from hybridagg.files.wording import time_text
from hybridagg.grid.constants import LARGE_ERROR, MOST_ORDER, NUDGE, SMALL_ERROR, WEAK_CHANNEL


def has_settled(response: Floats) -> bool:
    """Whether every channel of a response, of shape (steps, ...), is still in its last third."""
    moved = np.ptp(response[-len(response) // 3 :], axis=0)
    return bool((moved <= SMALL_ERROR * np.abs(response).max(axis=0)).all())


def realise(response: Floats, order: int | None, dt: float) -> Any:
    """From a response of shape (steps, outputs, inputs), with `dt` hours between the steps."""
    from scipy.signal import StateSpace

    # Inputs and outputs have units of their own, so each is scaled to peaks of 1.
    peak = np.abs(response).max(axis=0)
    per_output = _nonzero((peak / _nonzero(peak.max(axis=0))).max(axis=1, keepdims=True))
    per_input = _nonzero((peak / per_output).max(axis=0))
    scaled = response / per_output / per_input
    own_peak = np.maximum(peak / per_output / per_input, WEAK_CHANNEL)
    final, best = _final_value(scaled, dt), None
    sizes = [order] if order else range(1, MOST_ORDER + 1)
    fits = [_fits(scaled - final, sizes, ended=has_settled(scaled))]
    # Few states may serve better on the first steps than on a late echo of the clusters.
    for steps in (len(scaled) // part for part in (2, 4, 8, 16)):
        if order and steps >= 2 * order:
            fading = np.hanning(2 * steps)[steps:, None, None] * (scaled - final)[:steps]
            fits.append(_fits(fading, sizes, ended=True))
    for a, c, x in chain(*fits):
        missed = np.abs((final + _free_motion(a, c, x, len(scaled)) - scaled) / own_peak).max()
        if best is None or missed < best[0]:
            best = missed, a, c, x
        if missed <= LARGE_ERROR / 2:
            break
    assert best
    missed, a, c, x = best
    if order is None and missed > LARGE_ERROR / 2:
        warn(
            f"The best system of order {MOST_ORDER} or less misses the step response by up to "
            f"{missed:.1%} of its peak. Larger cells or a longer dt give a simpler response."
        )
    # The step response of this system is final + c aᵏ x.
    direct = (final + c @ x) * per_output * per_input
    return StateSpace(a, (a @ x - x) * per_input, c * per_output, direct, dt=dt)


def _nonzero(sizes: Floats) -> Floats:
    return np.where(sizes > 0, sizes, 1)


def _final_value(response: Floats, dt: float) -> Floats:
    """The level at which the response comes to rest, or about which it still rings."""
    thirds = np.array_split(response, 3)[1:]
    before, final = (np.average(part, axis=0, weights=np.hanning(len(part))) for part in thirds)
    if not has_settled(response) and np.abs(final - before).max() > SMALL_ERROR:
        warn(
            f"The response has not settled after {time_text(len(response) * dt)}, so the "
            "system's gain at rest is uncertain. Give a longer dt."
        )
    return np.asarray(final)


def _fits(
    transient: Floats, sizes: Iterable[int], *, ended: bool
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """For each size, a stable a with the c and x that make c aᵏ x resemble the transient."""
    from sklearn.utils.extmath import randomized_svd

    # Zeros may continue a transient that has ended, and they make each a a contraction.
    steps, outputs, inputs = transient.shape
    rows = steps if ended else steps // 2
    padded = np.concatenate([transient, np.zeros_like(transient)]) if ended else transient
    # Neighbouring columns are much alike, so a long response does with fewer of them.
    spacing = max(min(outputs * inputs, steps // (2 * MOST_ORDER)), 1)
    lags = np.add.outer(np.arange(rows), np.arange(0, rows, spacing))
    hankel = padded[lags].swapaxes(1, 2).reshape(rows * outputs, -1)
    vectors = randomized_svd(
        hankel, MOST_ORDER, n_iter=2, power_iteration_normalizer="QR", random_state=0
    )[0]
    shift, first = vectors[:-outputs].T @ vectors[outputs:], vectors.T @ hankel[:, :inputs]
    for size in sizes:
        a, last = shift[:size, :size], vectors[-outputs:, :size]
        if not ended:
            a = np.linalg.lstsq(np.eye(size) - last.T @ last, a, rcond=None)[0]
            a /= max(np.abs(np.linalg.eigvals(a)).max() + NUDGE, 1)
        yield a, vectors[:outputs, :size], first[:size]


def _free_motion(a: Floats, c: Floats, x: Floats, steps: int) -> Floats:
    states = x[None]
    while len(states) < steps:
        states, a = np.concatenate([states, a @ states]), a @ a
    return c @ states[:steps]
