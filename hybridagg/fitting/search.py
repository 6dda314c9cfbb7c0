"""The values at which a scenario comes nearest to the meter.

A cycling unit's phase is soon lost to any change of its parameters, so even with fixed random
numbers the sum of squares is rough, by the particles' error. Slopes are therefore taken over wide
steps, and the last steps of the search go by the slopes and not by that sum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from hybridagg.arrays import Flags, Floats
from hybridagg.errors import InputError
from hybridagg.fitting.background import Background
from hybridagg.fitting.trials import Trace, Trials
from hybridagg.particles.replicates import FIRST_BATCH, MOST_WORK

WIDEST_STEP, POWER_STEP = 0.1, 0.1
"""A difference spans at most this share of the limits each way, and moves the power by about that
share of itself."""
NOISE_SHARE = 1 / 3
"""Particles are added until their error is this share of the residuals."""
FEWEST_PARTICLES = 1024
"""In the end. With fewer, the values would make up for the very points of the sample."""
FREE_STEP = 0.2
"""A step of this share of the limits has to gain as much as one of a standard error does."""
MOST_ITERATIONS = 30


@dataclass(eq=False)
class Search:
    trials: Trials
    position: Floats
    background: Background
    """It has the readings that are fitted."""
    tick: Callable[[], None]
    """Is called before each round of trials."""
    has_settled: bool = False
    _steps: Floats | None = None
    _slopes: tuple[Floats, int, Floats, Floats] | None = None

    def residuals(self, position: Floats) -> Floats:
        """Meter minus model, with the best background. Infinite where there is no model."""
        trace = self.trials.attempt(lambda: self.trials.trace(position))
        if trace is None or not np.isfinite(trace.power).all():
            return np.full(np.count_nonzero(self.background.used), np.inf)
        return self.background.residuals(self.trials.readings.power - trace.power)

    def model(self) -> tuple[Floats, Floats]:
        """Its power here at all readings, and the values of the background that it includes."""
        power = self.trials.trace(self.position).power
        values = self.background.solve(self.trials.readings.power - power)
        return power + self.background.shares @ values, values

    def noise(self) -> Floats:
        """The particles' part in the residuals here."""
        return self.background.residuals(self.trials.trace(self.position).noise)

    def slopes(self, position: Floats) -> tuple[Floats, Floats]:
        """Of the power and of its noise, as (readings, unknowns). Those from nearby are kept."""
        if self._slopes and self._steps is not None:
            at, particles, *slopes = self._slopes
            if particles == self.trials.particles and (abs(position - at) < self._steps / 4).all():
                return slopes[0], slopes[1]
        self.tick()
        centre = self.trials.trace(position)
        if self._steps is None:
            self._steps = np.full(len(position), WIDEST_STEP)
        power, noise = _differences(self.trials, position, self._steps, centre)
        wanted = POWER_STEP * np.linalg.norm(centre.power) / (_lengths(power) + 1e-300)
        self._steps = np.clip(wanted, WIDEST_STEP / 100, WIDEST_STEP)
        self._slopes = position.copy(), self.trials.particles, power, noise
        return power, noise

    def jacobian(self, position: Floats) -> Floats:
        """Of the model with its background, at the readings that are fitted."""
        return without_noise(*map(self.background.residuals, self.slopes(position)))

    def _unbiased_residuals(self) -> Floats:
        """Those here, plus J (JᵀJ)⁻¹ Dᵀd, where D and d vary as the errors in J and in the power.

        The two errors are alike, so plain least squares would favour values with less noise.
        """
        slopes, noise = map(self.background.residuals, self.slopes(self.position))
        correction = np.linalg.lstsq(slopes.T, noise.T @ self.noise(), rcond=1e-9)[0]
        return np.asarray(self.residuals(self.position) + correction)

    def descend(self) -> None:
        """From afar, by trust regions, until a step gains less than one reading's share."""
        # The first trust region is as large as the start is far from the origin.
        origin = self.position - WIDEST_STEP
        scale = np.linalg.norm(self.trials.readings.power[self.background.used]) or 1.0
        found = optimize.least_squares(
            lambda x: self.residuals(self._at(x, origin)) / scale,
            self.position - origin,
            lambda x: -self.jacobian(self._at(x, origin)) / scale,
            (-origin, 1 - origin),
            ftol=1 / np.count_nonzero(self.background.used),
            xtol=1e-2,
            gtol=1e-12,
            max_nfev=MOST_ITERATIONS,
        )
        self.position = self._at(found.x, origin)

    @staticmethod
    def _at(x: Floats, origin: Floats) -> Floats:
        return np.clip(np.round(x + origin, 12), 0, 1)

    def add_particles(self) -> bool:
        """More, if their error matters and the limits of an ordinary run allow. Returns whether."""
        trials, residuals = self.trials, self.residuals(self.position)
        wanted = np.sum(self.noise() ** 2) / (NOISE_SHARE**2 * np.sum(residuals**2) + 1e-300)
        room = MOST_WORK / (2 * len(self.position) * trials.trace(self.position).work)
        growth = min(
            max(wanted, FEWEST_PARTICLES / trials.particles), room, FIRST_BATCH / trials.particles
        )
        if growth > 1.5:
            trials.particles = 2 * math.ceil(trials.particles * growth / 2)
        return bool(growth > 1.5)

    def next_step(self, reach: float = 1, free: Flags | slice = slice(None)) -> Floats:
        """Gauss-Newton's, damped, within the limits, and of at most `reach` along each unknown."""
        step, here = np.zeros(len(self.position)), self.position[free]
        jacobian, residuals = self.jacobian(self.position)[:, free], self._unbiased_residuals()
        if len(here) and (scale := math.sqrt(np.mean(residuals**2))):
            matrix = np.vstack([jacobian / scale, np.eye(len(here)) / FREE_STEP])
            target = np.append(residuals / scale, np.zeros(len(here)))
            bounds = np.maximum(-here, -reach), np.minimum(1 - here, reach)
            step[free] = optimize.lsq_linear(matrix, target, bounds, method="bvls").x
        return step

    def refine(self, free: Flags | slice = slice(None)) -> None:
        """Take such steps until the next is within half a standard error, or within the noise.

        A step is refused only if the sum of squares rises by three times its own roughness.
        """
        reach, last = 2 * WIDEST_STEP, np.zeros(len(self.position))
        for _ in range(MOST_ITERATIONS):
            residuals, roughness = self.residuals(self.position), np.mean(self.noise() ** 2)
            step = self.next_step(reach, free)
            gain = np.sum((self.jacobian(self.position) @ step) ** 2)
            self.has_settled = gain <= np.mean(residuals**2) / 4 + 2 * roughness * len(step)
            if self.has_settled:
                return
            position = np.clip(self.position + step, 0, 1)
            rise = np.sum(self.residuals(position) ** 2) - np.sum(residuals**2)
            if rise > 3 * math.sqrt(8 * roughness * np.sum(residuals**2)):
                reach = abs(step).max() / 4
                continue
            if step @ last < 0:  # The last one went too far.
                reach = abs(step).max() / 2
            self.position, last = position, step

    def round_counts(self) -> None:
        """The other unknowns make up for it."""
        unknowns = self.trials.unknowns
        if (whole := np.array([unknown.is_count for unknown in unknowns])).any():
            pairs = zip(unknowns, self.position, strict=True)
            rounded = [unknown.position(unknown.number(x)) for unknown, x in pairs]
            self.position = np.where(whole, rounded, self.position)
            self.refine(~whole)


def _lengths(columns: Floats) -> Floats:
    return np.asarray(np.linalg.norm(columns, axis=0))


def _differences(
    trials: Trials, position: Floats, steps: Floats, centre: Trace
) -> tuple[Floats, Floats]:
    """Central differences. A side ends at its limit, or at the centre if it cannot be run."""
    sides = np.clip(position + np.multiply.outer([-1, 1], np.diag(steps)), 0, 1)
    traces = trials.traces(sides.reshape(-1, len(position)))
    power, noise = np.empty((2, len(centre.power), len(position)))
    for j, (below, above) in enumerate(zip(traces, traces[len(position) :], strict=False)):
        width = (sides[1, j] if above else position)[j] - (sides[0, j] if below else position)[j]
        if not width:
            assert trials.failure
            cause = f"{trials.failure.cause} (in a trial of {trials.unknowns[j].key})"
            fix = "Vary only numbers that can take any value between their limits"
            raise InputError(cause, fix, trials.failure.file, trials.failure.place)
        below, above = below or centre, above or centre
        power[:, j] = (above.power - below.power) / width
        noise[:, j] = (above.noise - below.noise) / width
    return power, noise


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
