"""The values at which a scenario comes nearest to the meter.

A cycling unit's phase is soon lost to any change of its parameters, so even with fixed random
numbers the sum of squares is rough, by the particles' error. Slopes are therefore taken over wide
steps, and the last steps of the search go by the slopes and not by that sum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from hybridagg.arrays import Flags, Floats
from hybridagg.fitting.background import Background
from hybridagg.fitting.slopes import Slopes, differences, widest_steps, without_noise
from hybridagg.fitting.trials import Trials
from hybridagg.particles.replicates import FIRST_BATCH, MOST_WORK

NOISE_SHARE = 1 / 3
"""Particles are added until their error is this share of the residuals."""
LAST_PARTICLES = 1024, FIRST_BATCH
"""The least and the most. With fewer, the values would make up for the sample's very points."""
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
    _slopes: Slopes | None = None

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
        while not (self._slopes and self._slopes.serve(position, self.trials.particles)):
            self.tick()
            steps = self._slopes.next_steps if self._slopes else widest_steps(self.trials)
            self._slopes = differences(self.trials, position, steps)
        return self._slopes.power, self._slopes.noise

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
        """From afar, by trust regions, until a step is a hundredth of the way that it has come."""
        # The first trust region is as large as the start is far from the origin.
        origin = self.position - widest_steps(self.trials)
        scale = np.linalg.norm(self.trials.readings.power[self.background.used]) or 1.0

        def at(x: Floats) -> Floats:
            return np.clip(np.round(x + origin, 12), 0, 1)

        found = optimize.least_squares(
            lambda x: self.residuals(at(x)) / scale,
            self.position - origin,
            lambda x: -self.jacobian(at(x)) / scale,
            (-origin, 1 - origin),
            ftol=None,  # Far from the answer, the first steps gain next to nothing.
            xtol=1e-2,
            gtol=1e-12,
            max_nfev=MOST_ITERATIONS,
        )
        self.position = at(found.x)

    def add_particles(self) -> bool:
        """More, if their error matters and the limits of an ordinary run allow. Returns whether."""
        trials, residuals = self.trials, self.residuals(self.position)
        wanted = np.sum(self.noise() ** 2) / (NOISE_SHARE**2 * np.sum(residuals**2) + 1e-300)
        room = MOST_WORK / (2 * len(self.position) * trials.trace(self.position).work)
        growth = min(np.clip(wanted, *np.divide(LAST_PARTICLES, trials.particles)), room)
        if growth > 1.5:
            trials.particles = 2 * math.ceil(trials.particles * growth / 2)
        return bool(growth > 1.5)

    def next_step(
        self, jacobian: Floats, reach: float = 1, free: Flags | slice = slice(None)
    ) -> Floats:
        """Gauss-Newton's, damped, within the limits, and of at most `reach` along each unknown."""
        step, here = np.zeros(len(self.position)), self.position[free]
        residuals = self._unbiased_residuals()
        if len(here) and (scale := math.sqrt(np.mean(residuals**2))):
            matrix = np.vstack([jacobian[:, free] / scale, np.eye(len(here)) / FREE_STEP])
            target = np.append(residuals / scale, np.zeros(len(here)))
            bounds = np.maximum(-here, -reach), np.minimum(1 - here, reach)
            step[free] = optimize.lsq_linear(matrix, target, bounds, method="bvls").x
        return step

    def refine(self, free: Flags | slice = slice(None)) -> None:
        """Take such steps until the next is within half a standard error, or within the noise.

        A step is refused only if the sum of squares rises by three times its own roughness.
        """
        reach, last = FREE_STEP, np.zeros(len(self.position))
        for _ in range(MOST_ITERATIONS):
            residuals, roughness = self.residuals(self.position), np.mean(self.noise() ** 2)
            jacobian = self.jacobian(self.position)
            step = self.next_step(jacobian, reach, free)
            gain = np.sum((jacobian @ step) ** 2)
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
