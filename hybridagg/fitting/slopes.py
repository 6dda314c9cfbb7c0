"""How the power at the readings changes with each unknown, by differences of noisy runs."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.fitting.trials import Trials

LIMITS_STEP, VALUE_STEP, POWER_STEP = 0.1, 0.25, 0.1
"""To each side, a step takes at most these shares of the limits, of the value and of the power."""


class Slopes(NamedTuple):
    power: Floats
    """Of shape (readings, unknowns), like `noise`."""
    noise: Floats
    position: Floats
    particles: int
    steps: Floats
    next_steps: Floats
    """Those that these slopes call for."""

    def serve(self, position: Floats, particles: int) -> bool:
        """Whether they are from nearby, with as many particles, and from steps not far too wide."""
        near = abs(position - self.position) < self.next_steps / 4
        return particles == self.particles and bool(all(near & (self.steps < 8 * self.next_steps)))


def widest_steps(trials: Trials) -> Floats:
    return np.array([min(LIMITS_STEP, VALUE_STEP / unknown.extent) for unknown in trials.unknowns])


def differences(trials: Trials, position: Floats, steps: Floats) -> Slopes:
    """Central ones. A side ends at its limit, or at the centre if it cannot be run."""
    centre, size = trials.trace(position), len(position)
    sides = np.clip(position + np.multiply.outer([-1, 1], np.diag(steps)), 0, 1)
    traces = trials.traces(sides.reshape(-1, size))
    power, noise = np.empty((2, len(centre.power), size))
    for j, (below, above) in enumerate(zip(traces[:size], traces[size:], strict=True)):
        width = (sides[1, j] if above else position)[j] - (sides[0, j] if below else position)[j]
        if not width:
            assert trials.failure
            cause = f"{trials.failure.cause} (in a trial of {trials.unknowns[j].key})"
            fix = "Vary only numbers that can take any value between their limits"
            raise InputError(cause, fix, trials.failure.file, trials.failure.place)
        below, above = below or centre, above or centre
        power[:, j] = (above.power - below.power) / width
        noise[:, j] = (above.noise - below.noise) / width
    change = POWER_STEP * (np.linalg.norm(centre.power) or np.inf)
    # Noise is no reason to narrow a step, since that would only make it larger.
    signal = np.sqrt(np.maximum(np.sum(power**2 - noise**2, axis=0), 0))
    with np.errstate(divide="ignore"):
        wanted = np.clip(change / signal, (widest := widest_steps(trials)) / 1000, widest)
    return Slopes(power, noise, position.copy(), trials.particles, steps, wanted)


def without_noise(slopes: Floats, noise: Floats) -> Floats:
    """J (JᵀJ)⁻¹ (JᵀJ − DᵀD), where D varies as the error in J does.

    Noise in the slopes would pass for information. This takes it out, as regression calibration
    does. A direction is dropped if what is left of it is within three standard errors of zero.
    """
    basis, sizes, turn = linalg.svd(slopes, full_matrices=False)
    real = sizes > 1e-9 * sizes[0]
    basis, sizes, turn = basis[:, real], sizes[real], turn[real]
    whitened = noise @ turn.T / sizes
    shares, axes = np.linalg.eigh(whitened.T @ whitened)
    kept = np.where(1 - shares > 6 * shares / math.sqrt(len(slopes)), 1 - shares, 0)
    return np.asarray(basis @ (axes * kept) @ axes.T @ (sizes[:, None] * turn))
