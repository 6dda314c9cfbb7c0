"""Backward Euler on the upwind generator: (I - dt A) q(k+1) = q(k)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Floats

from . import Operator, Semidiscrete
from .upwind import Upwind


class Implicit(Upwind):
    """Upwind with backward Euler: one solve for a step of any length, and the most diffusion."""

    name = "implicit"
    order = 1
    linear = True
    non_negative = True

    def integrate(self, equation: Semidiscrete, dt: float) -> Operator:
        from scipy.sparse.linalg import splu

        matrix = sparse.eye_array(len(equation.cells)) - dt * equation.generator
        # Unpivoted factors of an M-matrix keep its signs, so rounding makes no q negative.
        options = {"SymmetricMode": True}
        return _Inverse(splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options))


@dataclass(frozen=True)
class _Inverse:
    factors: Any
    transposed: bool = False

    def __matmul__(self, q: Floats) -> Floats:
        return np.asarray(self.factors.solve(q, "T" if self.transposed else "N"))

    @property
    def T(self) -> "_Inverse":
        return replace(self, transposed=not self.transposed)
