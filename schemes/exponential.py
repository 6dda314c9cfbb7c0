"""The upwind generator, exact in time: q(k+1) = exp(dt A) q(k).

With r the fastest rate, P = I + A / r is a stochastic matrix, and exp(dt A) is the mean of its
powers under a Poisson distribution (uniformisation). No term is negative, so nothing cancels.
"""

from dataclasses import dataclass
from math import ceil, sqrt
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Floats

from . import Operator, Product, Semidiscrete
from .upwind import Upwind

_TAIL = 1e-15
"""The probability of the powers that are left out."""


class Exponential(Upwind):
    """Upwind with no error in time, so the result does not depend on the step."""

    name = "exponential"
    order = 1
    linear = True
    non_negative = True

    def integrate(self, equation: Semidiscrete, dt: float) -> Operator:
        rate = 1.001 * equation.fastest_rate  # The margin keeps P's diagonal clear of rounding.
        if rate * dt == 0:
            return Product()
        identity = sparse.eye_array(len(equation.cells), format="csr")
        return _Polynomial(identity + equation.generator / rate, _poisson(rate * dt))


def _poisson(mean: float) -> Floats:
    """The probabilities of 0, 1, 2, ... events."""
    counts = np.arange(1, ceil(mean + 9 * sqrt(mean) + 20))
    logs = np.append(0, np.cumsum(np.log(mean / counts)))
    chances = np.exp(logs - logs.max())
    tails = np.cumsum(chances[::-1])[::-1]
    kept: Floats = chances[tails > _TAIL * tails[0]]
    return kept / float(kept.sum())


@dataclass(frozen=True)
class _Polynomial:
    matrix: Any
    coefficients: Floats

    def __matmul__(self, q: Floats) -> Floats:
        total: Floats = self.coefficients[-1] * q
        for coefficient in self.coefficients[-2::-1]:
            total = self.matrix @ total + coefficient * q
        return total

    @property
    def T(self) -> "_Polynomial":
        return _Polynomial(self.matrix.T, self.coefficients)
