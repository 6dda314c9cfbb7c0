"""Random numbers within a step.

Each particle counts through its own stretch of the SplitMix64 sequence (Steele, Lea and Flood,
2014). So its fate depends neither on its neighbours, nor on the number of threads.
"""

from math import factorial, inf, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.kernel.equations import Draw
from hybridagg.kernel.lanes import Lane, Lanes, horner
from hybridagg.kernel.particles import Particles
from hybridagg.load.distributions import Lognormal, Normal, Uniform, leaves_of
from hybridagg.load.system import Distribution, Load

_ONE, _TWO_TO_THE_52 = 0x3FF << 52, 0x433 << 52
"""Their bits as floating-point numbers."""
_EDGE = 2.0**-53


def new_streams(rng: np.random.Generator, size: int) -> Floats:
    """Counters from 2⁵², where adding 1 to the number adds 1 to its bits."""
    return (2**52 + rng.integers(2**51, size=size)).astype(np.float64)


def uniform(xp: Lanes, p: Particles, lanes: Lane) -> Lane:
    """Within (0, 1). Only the given lanes use their number up."""
    bits = xp.bits(p.stream) * 0x9E3779B97F4A7C15
    p.stream = p.stream + xp.where(lanes, 1.0, 0.0)
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return xp.from_bits(((bits ^ (bits >> 31)) >> 12) | _ONE) - (1 - _EDGE)


def exponential(xp: Lanes, p: Particles, lanes: Lane) -> Lane:
    """Of mean 1. The logarithm is written out, to 1e-12, as C's takes one lane at a time."""
    bits = xp.bits(uniform(xp, p, lanes) * sqrt(2))
    exponent = xp.from_bits((bits >> 52) | _TWO_TO_THE_52) - (2.0**52 + 1023)
    mantissa = xp.from_bits((bits & (2**52 - 1)) | _ONE)
    z = (mantissa - sqrt(2)) / (mantissa + sqrt(2))
    return abs(exponent * log(2) + z * horner(xp, [2 / k for k in range(1, 15, 2)], z * z))


def normal(xp: Lanes, p: Particles, lanes: Lane) -> Lane:
    """By Box and Muller's method."""
    angle = (uniform(xp, p, lanes) - 0.5) * pi
    sine = angle * horner(xp, [(-1) ** k / factorial(2 * k + 1) for k in range(8)], angle * angle)
    return xp.call("sqrt", 2.0 * exponential(xp, p, lanes)) * sine


class _Piece(NamedTuple):
    """From `start` on, a share s gives offset + scale × g(base + slope × (s - start))."""

    start: Lane
    base: Lane
    slope: Lane
    offset: Lane
    scale: Lane
    normal: Lane = 0.0
    """Whether g is the normal quantile, and not the identity."""
    logarithmic: Lane = 0.0
    """Whether that is the logarithm of the value."""
    low: Lane = -inf
    high: Lane = inf


def tabulate(load: Load) -> tuple[dict[Distribution, Draw], Floats]:
    """The distributions of the load's resets as one table, which the kernel reads at run time."""
    draws, table = {}, list[_Piece]()
    for distribution in dict.fromkeys(d for t in load.transitions for d in t.draws.values()):
        own = [_piece(*leaf) for leaf in leaves_of(distribution)]
        kinds = any(piece.normal for piece in own), any(piece.logarithmic for piece in own)
        draws[distribution] = Draw(len(table), len(own), *kinds)
        table += own
    return draws, np.array(table, dtype=float).ravel()


def _piece(start: float, weight: float, given: Distribution) -> _Piece:
    if isinstance(given, Uniform):
        return _Piece(start, 0.0, 1 / weight, given.low, given.high - given.low)
    law = given.logarithm if isinstance(given, Lognormal) else given
    assert isinstance(law, Normal)
    sign, first, last = law.tails()
    line = first, (last - first) / weight, law.mean, sign * law.deviation
    return _Piece(start, *line, 1.0, float(law is not given), *law.within)


def quantile(xp: Lanes, draw: Draw, share: Lane) -> Lane:
    size, index = len(_Piece._fields), float(draw.first)
    for power in reversed(range((draw.pieces - 1).bit_length())):
        trial = xp.minimum(index + 2.0**power, draw.first + draw.pieces - 1.0)
        index = xp.where(xp.gather("draws", trial * size) <= share, trial, index)
    piece = _Piece(*(xp.gather("draws", index * size + column) for column in range(size)))
    score = piece.base + piece.slope * (share - piece.start)
    if draw.normal:
        score = xp.where(piece.normal > 0, _normal_quantile(xp, score), score)
    value = piece.offset + piece.scale * score
    if draw.normal:
        value = xp.minimum(xp.maximum(value, piece.low), piece.high)
    if draw.logarithmic:
        value = xp.where(piece.logarithmic > 0, xp.call("exp", value), value)
    return value


def _normal_quantile(xp: Lanes, share: Lane) -> Lane:
    """Abramowitz and Stegun's 26.2.23, and one step of Halley's method: right to 1e-8."""
    tail = xp.maximum(xp.minimum(share, xp.maximum(1.0 - share, _EDGE)), 1e-300)
    t = xp.call("sqrt", -2.0 * xp.call("log", tail))
    above, below = (2.515517, 0.802853, 0.010328), (1.0, 1.432788, 0.189269, 0.001308)
    z = t - horner(xp, above, t) / horner(xp, below, t)
    excess = 0.5 * xp.call("erfc", z / sqrt(2)) - tail
    change = excess * sqrt(2 * pi) * xp.call("exp", 0.5 * z * z)
    z = z + change / (1.0 - 0.5 * z * change)
    return xp.where(share < 0.5, -z, z)
