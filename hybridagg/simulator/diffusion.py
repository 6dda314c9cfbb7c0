"""Noise over one step.

Looking only at the ends of steps would miss the paths that touch a guard and come back, and so
delay switching by O(√dt). Between its ends the path is a Brownian bridge, whose first passage and
extremes have known laws. Drawing from them is exact for a steady drift and one flat barrier, and
leaves an error of O(dt) in general.
"""

from collections.abc import Callable

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.simulator.crossings import directions, levels, margins
from hybridagg.simulator.fleet import Frame
from hybridagg.simulator.integrator import along

CLEARANCE = 3.0
"""A step keeps the second nearest surface this many standard deviations away."""
SHORTEST_NOISE_STEP = 0.1 / 3600


def _normals(frame: Frame, count: int) -> Floats:
    radius, angle = frame.fleet.shares(frame.units, 2 * count).reshape(2, count, -1)
    normals: Floats = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
    return normals


class Diffusion:
    """The noise that some units meet on the step that begins where they are."""

    def __init__(self, frame: Frame) -> None:
        formulas = frame.formulas
        self.frame, self.states = frame, len(formulas.states)
        self.sigma: Floats = frame.stack(formulas.noise)
        frame.check_finite(self.sigma, "noise", formulas.states)
        self.signs = directions(frame)
        shape = (len(formulas.flags), *self.sigma.shape)
        self.normals = frame.stack(formulas.normals).reshape(shape) * self.signs[:, None]
        self.variance = ((self.normals * self.sigma) ** 2).sum(axis=1)
        self.shaken: Flags = (self.variance > 0) & formulas.matters[:, frame.mode]
        """Per surface and unit, whether the noise carries the unit towards and away from it."""
        self.distance = -self.signs * levels(frame, frame.rows)

    def longest_step(self) -> Floats | float:
        """The bridge knows of one barrier at a time, so no step may come near two."""
        longest = self.frame.fleet.noise_step
        if len(self.shaken) < 2:
            return longest
        times = np.where(self.shaken, (self.distance / CLEARANCE) ** 2 / self.variance, np.inf)
        nearest = times.min(axis=0)
        # Surfaces that coincide, such as a guard on a wall, are one barrier.
        second: Floats = np.where(times > nearest, times, np.inf).min(axis=0)
        return np.minimum(np.maximum(second, max(longest / 64, SHORTEST_NOISE_STEP)), longest)

    def shake(self, path: Floats, span: Floats, drift: Callable[[Floats], Floats]) -> None:
        """Add the step's noise to the path, with the drift's answer to it by Heun's rule."""
        kick = self.sigma * np.sqrt(span) * _normals(self.frame, self.states)
        calm = path.sum(axis=0)
        shaken = calm.copy()
        shaken[: self.states] += kick
        confine = self.frame.confine
        answer = (drift(confine(shaken)) - drift(confine(calm))) * span / 2
        path[1, : self.states] += kick
        path[2] += np.where(np.isfinite(answer), answer, 0)

    def finish(self, path: Floats, span: Floats, share: Floats) -> tuple[Floats, Floats]:
        """The share of the step before a guard is touched, at most `share`, and the rows then."""
        frame, states = self.frame, self.states
        rows = along(path, share)
        wander = np.sqrt(span * share * (1 - share)) * _normals(frame, states)
        rows[:states] += self.sigma * wander
        elapsed = span * share
        passage = self._passage(rows, elapsed)
        theta = passage.min(axis=0, initial=1.0)
        wander = np.sqrt(elapsed * theta * (1 - theta)) * _normals(frame, states)
        rows += along(path, share * theta) - along(path, share)
        rows[:states] += self.sigma * wander
        if (theta < 1).any():
            self._place_on_surface(rows, passage.argmin(axis=0), theta < 1)
        self._reflect(rows, elapsed * theta, theta == 1)
        return share * theta, rows

    def _pivotal(self) -> Flags:
        """Per surface and unit, whether crossing it would make a guard hold."""
        frame, pivotal = self.frame, np.zeros_like(self.shaken)
        for index in np.flatnonzero(self.shaken.any(axis=1) & frame.formulas.decisive):
            flag = frame.formulas.flags[index]
            frame[flag] = np.logical_not(frame[flag])
            pivotal[index] = frame.stack(frame.formulas.guards, bool).any(axis=0)
            frame[flag] = np.logical_not(frame[flag])
        return pivotal & self.shaken

    def _passage(self, rows: Floats, elapsed: Floats) -> Floats:
        """Per surface and unit, the share of the time before the bridge reaches it, or else 1."""
        before, after = self.distance, -self.signs * levels(self.frame, rows)
        spread = self.variance * elapsed
        chance, choice = self.frame.fleet.shares(self.frame.units, 2)
        touches = self._pivotal() & (before > 0) & (np.log(chance) < -2 * before * after / spread)
        # Time before over time after is inverse Gaussian: Michael, Schucany and Haas (1976).
        ratio = abs(after) / before
        half = _normals(self.frame, 1) ** 2 * spread / (2 * before**2)
        inverse = ratio + half + np.sqrt(half * (half + 2 * ratio))
        inverse = np.where(choice * (inverse + ratio) <= inverse, inverse, ratio**2 / inverse)
        return np.where(touches, 1 / (1 + inverse), 1.0)

    def _place_on_surface(self, rows: Floats, surface: Integers, touched: Flags) -> None:
        """Newton's method along the direction in which the noise is likeliest to have gone."""
        frame, units = self.frame, np.arange(len(surface))
        way = self.normals[surface, :, units].T * self.sigma**2 / self.variance[surface, units]
        goal = 2 * margins(frame, self.distance)[surface, units]
        for _ in range(6 if frame.formulas.curved.any() else 1):
            short = goal - (self.signs * levels(frame, rows))[surface, units]
            rows[: self.states] += np.where(touched & np.isfinite(short), way * short, 0)

    def _reflect(self, rows: Floats, elapsed: Floats, free: Flags) -> None:
        """Skorokhod's reflection: push back by as far as the bridge went through the wall."""
        frame = self.frame
        for row, bound, side in frame.formulas.walls:
            (chance,) = frame.fleet.shares(frame.units)
            first, last = side * frame.rows[row], side * rows[row]
            reach = (last - first) ** 2 - 2 * self.sigma[row] ** 2 * elapsed * np.log(chance)
            through = np.maximum((first + last + np.sqrt(reach)) / 2 - side * frame[bound], 0)
            rows[row] -= side * np.where(free & (self.sigma[row] != 0), through, 0)
