"""Finds where planned paths first cross a surface."""

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.simulator.fleet import Frame
from hybridagg.simulator.integrator import DEGREE, along

MARGIN = 1e-13
"""A crossing is placed this far past its surface, relative to the states. So the unit is inside
the region whether the inequality is strict or not, and clear of a guard that faces the other way.
"""
_SAMPLES = np.linspace(0, 1, DEGREE + 1)
_POWERS = np.vander(_SAMPLES, increasing=True)
_FINE = np.linspace(0, 1, 257)
_REFINE = np.vander(_FINE, DEGREE + 1, increasing=True) @ np.linalg.inv(_POWERS)
_ROUGH = 0.1
_SECANT_STEPS, _MOST_STEPS = 8, 120


def levels(frame: Frame, rows: Floats) -> Floats:
    """Each surface's level at `rows`, whose last axis is the frame's units."""
    here = frame.rows
    frame.move(rows)
    sides = frame.formulas.sides(frame)
    frame.move(here)
    result = np.empty((len(sides) // 2, *rows.shape[1:]))
    for level, above, below in zip(result, sides[::2], sides[1::2], strict=True):
        np.subtract(above, below, out=level)
    return result


def directions(frame: Frame) -> Floats:
    """Per surface and unit, the sign that makes the level negative on the unit's own side."""
    signs = np.empty((len(frame.formulas.flags), len(frame.units)))
    for sign, flag in zip(signs, frame.formulas.flags, strict=True):
        sign[:] = 1 - 2.0 * frame[flag]
    return signs


def margins(frame: Frame, travel: Floats) -> Floats:
    """Per surface and unit, how far past the surface to place a crossing."""
    sizes = frame.formulas.reads @ abs(frame.rows[: len(frame.formulas.moving)])
    return MARGIN * (sizes + abs(travel)) + np.finfo(float).tiny


def first_crossing(frame: Frame, path: Floats, watched: Flags) -> tuple[Floats, Flags]:
    """Per unit, the share of its path before it crosses a watched surface, or else 1.

    Also whether a curved surface's level varies too fast along the path for that to be trusted.
    """
    formulas = frame.formulas
    path = path[:, : len(formulas.moving)]
    signs = directions(frame)
    points = (_POWERS @ path.reshape(DEGREE + 1, -1)).reshape(path.shape)
    samples = levels(frame, points.swapaxes(0, 1)).swapaxes(0, 1) * signs
    margin = margins(frame, samples[-1] - samples[0])
    slopes = samples[1:] - samples[:-1]
    bends = slopes[1:] - slopes[:-1]
    rough = np.zeros(len(frame.units), dtype=bool)
    if formulas.curved.any():
        twist, size = abs(bends[1:] - bends[:-1]).max(axis=0), abs(samples).max(axis=0)
        rough = ((twist > _ROUGH * size + 100 * margin) & watched)[formulas.curved].any(axis=0)

    share = np.ones(len(frame.units))
    bend = abs(bends).max(axis=0)
    surface, unit = np.nonzero(watched & (samples.max(axis=0) + bend > margin))
    if not len(unit):
        return share, rough
    margin = margin[surface, unit]
    depths = samples[:, surface, unit] - 2 * margin
    search = _Search(frame.take(unit), path[:, :, unit], surface, signs[surface, unit], margin)
    turning = abs(slopes[:, surface, unit]).min(axis=0) < bend[surface, unit]
    np.minimum.at(share, unit, search.root(*search.bracket(depths, np.flatnonzero(turning))))
    return share, rough


class _Search:
    """Pairs of a unit and a surface that it comes near. Depth is how far it is past the margin."""

    def __init__(
        self, frame: Frame, path: Floats, surface: Integers, sign: Floats, margin: Floats
    ) -> None:
        self.frame, self.path, self.sign, self.margin = frame, path, sign, margin
        self.pairs = np.arange(len(surface))
        self.own = surface * len(surface) + self.pairs

    def depth(self, theta: Floats) -> Floats:
        level = levels(self.frame, along(self.path, theta)).take(self.own)
        return level * self.sign - 2 * self.margin

    def bracket(self, depths: Floats, turning: Integers) -> tuple[Floats, Floats, Floats, Floats]:
        """Two shares of the path around the first crossing, and the depths there."""
        first = (depths[1:] > 0).argmax(axis=0) + 1
        high, deep = _SAMPLES[first], depths[first, self.pairs]
        if len(turning):
            # The level may rise through zero and fall back between two samples: try its peak.
            fine = _REFINE @ depths[:, turning]
            peaks = (fine[1:-1] >= fine[:-2]) & (fine[1:-1] > fine[2:])
            heights = np.where(peaks, np.minimum(fine[1:-1], 0), -np.inf)
            theta = np.zeros(len(first))
            theta[turning] = _FINE[heights.argmax(axis=0) + 1] * peaks.any(axis=0)
            if theta.any():
                peak = self.depth(theta)
                earlier = (peak > 0) & (theta > 0) & ((theta < high) | ~(deep > 0))
                high, deep = np.where(earlier, theta, high), np.where(earlier, peak, deep)
                first = np.searchsorted(_SAMPLES, high)
        return _SAMPLES[first - 1], depths[first - 1, self.pairs], high, deep

    def root(self, low: Floats, shallow: Floats, high: Floats, deep: Floats) -> Floats:
        """The secant method, kept inside the bracket by bisection. 1 where nothing is crossed."""
        searching = deep > 0
        high = np.where(searching, high, 1.0)
        old, old_depth, new, new_depth = low, shallow, high, deep
        for step in range(_MOST_STEPS):
            if not searching.any():
                break
            theta = new - new_depth * (new - old) / (new_depth - old_depth)
            trusted = (low < theta) & (theta < high) & (step < _SECANT_STEPS or step % 2 == 1)
            theta = np.where(trusted, theta, (low + high) / 2)
            old, old_depth, new, new_depth = new, new_depth, theta, self.depth(theta)
            past = new_depth >= -self.margin
            high = np.where(searching & past, theta, high)
            low = np.where(past, low, theta)
            searching &= ~(abs(new_depth) <= self.margin) & (high - low > 1e-15)
        return high
