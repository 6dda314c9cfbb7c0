"""Flux-limited second-order upwind. The limiters differ only in the slope that they give a cell."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats

from . import Operator, Semidiscrete
from .faces import Faces, smooth_faces
from .upwind import Upwind

__all__ = ["Limited", "Minmod", "MonotonisedCentral", "Superbee", "VanLeer"]


class Limited(Upwind):
    """Derive from this, and give a `name` and a `slope`."""

    order: float | tuple[float, float] = 2
    linear = False
    non_negative = True

    @abstractmethod
    def slope(self, behind: Floats, ahead: Floats) -> Floats:
        """From the differences to the two neighbours, both positive. At most twice the smaller."""

    def integrate(self, equation: Semidiscrete, dt: float) -> Operator:
        faces = smooth_faces(equation)
        return faces.integrate(_Change(faces, self.slope), dt)


class Minmod(Limited):
    """Second order with the most cautious limiter, which rounds peaks off."""

    name = "minmod"
    order = (1.8, 2)

    def slope(self, behind: Floats, ahead: Floats) -> Floats:
        return np.minimum(behind, ahead)


class VanLeer(Limited):
    """Second order with a smooth limiter, the harmonic mean of the two slopes."""

    name = "van-leer"

    def slope(self, behind: Floats, ahead: Floats) -> Floats:
        # In this order, rounding cannot take the result above twice the smaller slope.
        share = np.maximum(behind, ahead) / (behind + ahead)
        return np.asarray(2 * np.minimum(behind, ahead) * share)


class MonotonisedCentral(Limited):
    """Second order with the central slope, wherever that makes no new peak."""

    name = "mc"

    def slope(self, behind: Floats, ahead: Floats) -> Floats:
        return np.asarray(np.minimum((behind + ahead) / 2, 2 * np.minimum(behind, ahead)))


class Superbee(Limited):
    """Second order with the steepest limiter, which keeps fronts sharp and squares peaks."""

    name = "superbee"
    order = (1.7, 2)

    def slope(self, behind: Floats, ahead: Floats) -> Floats:
        return np.asarray(np.minimum(np.maximum(behind, ahead), 2 * np.minimum(behind, ahead)))


@dataclass(frozen=True)
class _Change:
    """dq/dt, which is not linear in q."""

    faces: Faces
    slope: Callable[[Floats, Floats], Floats]

    def __matmul__(self, q: Floats) -> Floats:
        behind, own, ahead = q.take(self.faces.stencil)
        rise, further = own - behind, ahead - own
        # At a peak or a trough the cell stays flat. So it does where the differences are so small
        # that a limiter's products of them could round to zero.
        sloping = rise * further > np.finfo(float).tiny ** 0.5
        slope = self.slope(*np.where(sloping, np.abs([rise, further]), 1))
        at_face = own + np.sign(rise) * sloping * slope / 2
        change: Floats = self.faces.rest @ q + self.faces.flow @ at_face
        return change
