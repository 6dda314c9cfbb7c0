"""Fromm's scheme: upwind, with the central slope in each cell and no limiter."""

from typing import Any

from . import Operator, Semidiscrete
from .faces import Faces, pick, smooth_faces
from .upwind import Upwind


class SecondOrder(Upwind):
    """Second order and still a matrix, at the price of negative ripples beside sharp fronts."""

    name = "second-order"
    order = 2
    linear = True
    non_negative = False

    def generator(self, equation: Semidiscrete) -> Any:
        return _generator(smooth_faces(equation))

    def integrate(self, equation: Semidiscrete, dt: float) -> Operator:
        faces = smooth_faces(equation)
        return faces.integrate(_generator(faces), dt)


def _generator(faces: Faces) -> Any:
    behind, own, ahead = (pick(cells, faces.rest.shape[0]) for cells in faces.stencil)
    return faces.rest + faces.flow @ (own + (ahead - behind) / 4)
