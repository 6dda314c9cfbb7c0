"""One Runge–Kutta step for many units at once, each with its own length.

The pair is that of Dormand and Prince (1980), of orders 5 and 4, with Shampine's (1986) quartic
between the ends. Scipy has it too, but with one step length for the whole system.
"""

from collections.abc import Callable

import numpy as np

from hybridagg.arrays import Floats, Values

RELATIVE_TOLERANCE = 1e-7
ABSOLUTE_TOLERANCE = 1e-10
DEGREE = 4

_STAGES = [
    np.array(weights)
    for weights in (
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    )
]
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_BULGE = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)
# The cubic through both ends with their slopes, plus θ² (1 - θ)² times the bulge.
_FIRST, _LAST, _WHOLE = np.eye(7)[0], np.eye(7)[-1], np.append(_STAGES[-1], 0)
_POWERS = np.array(
    [
        _FIRST,
        3 * _WHOLE - 2 * _FIRST - _LAST + _BULGE,
        _FIRST + _LAST - 2 * _WHOLE - 2 * _BULGE,
        _BULGE,
    ]
)


def along(path: Floats, theta: Values) -> Floats:
    """The value of polynomials whose coefficients run along the first axis, lowest first."""
    value: Floats = path[-1] * theta
    for coefficient in path[-2:0:-1]:
        value += coefficient
        value *= theta
    value += path[0]
    return value


def take_step(
    drift: Callable[[Floats], Floats], rows: Floats, slope: Floats, span: Floats
) -> tuple[Floats, Floats]:
    """The path, in the share θ of the span, and each unit's error over what is tolerated."""
    changes = np.empty((len(_ERROR), *rows.shape))
    flat = changes.reshape(len(_ERROR), -1)
    np.multiply(slope, span, out=changes[0])
    for stage, weights in enumerate(_STAGES, start=1):
        point = rows + (weights @ flat[:stage]).reshape(rows.shape)
        np.multiply(drift(point), span, out=changes[stage])
    path = np.empty((DEGREE + 1, *rows.shape))
    path[:2] = rows, changes[0]
    # The weights of the higher powers sum to zero. This keeps a steady drift an exact line.
    flat[1:] -= flat[0]
    np.matmul(_POWERS[1:, 1:], flat[1:], out=path[2:].reshape(DEGREE - 1, -1))
    tolerated = ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * np.maximum(abs(rows), abs(point))
    error = abs(_ERROR[1:] @ flat[1:]).reshape(rows.shape) / tolerated
    worst = error.max(axis=0, initial=0)
    return path, np.where(np.isnan(worst), np.inf, worst)


def step_factor(error: Floats) -> Floats:
    """By how much to stretch the next step."""
    return np.minimum(np.maximum(0.8 * (error + 1e-10) ** -0.2, 0.1), 5.0)
