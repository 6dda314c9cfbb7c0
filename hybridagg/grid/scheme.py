"""What a scheme is. It moves units along the flow and through the guards, and nothing else.

Lockouts, random transitions, noise, commands, arrivals and outputs are the engine's work.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridagg.arrays import Integers
from hybridagg.grid.mesh.cells import Cells
from hybridagg.grid.mesh.mesh import CUT
from hybridagg.grid.mesh.parcels import Parcels, Transfers
from hybridagg.grid.operators import Operator
from hybridagg.grid.transport.field import Field


class Scheme(ABC):
    """Derive from `StepScheme` or `RateScheme`."""

    name: str
    order: float | tuple[float, float] = 1
    """In L1 on a smooth problem, with cells and step refined together; or a range."""
    linear: bool = True
    """Whether a step is a fixed matrix G."""
    non_negative: bool = True

    def __repr__(self) -> str:
        return f"<scheme {self.name}>"


class StepScheme(Scheme):
    """A scheme that makes the columns of G directly."""

    @abstractmethod
    def carry(self, field: Field, cells: list[Parcels], dt: float) -> Transfers:
        """Where the units of each cell are `dt` hours later. The shares of a cell sum to 1.

        `cells` has a batch for each phase, with the weight 1 and no time `left`.
        """


@dataclass(frozen=True)
class Semidiscrete:
    """The equation dq/dt = A q, under one set of inputs."""

    generator: Any
    """A, with the scheme's rates and the load's random part. Its columns sum to 0."""
    field: Field
    cells: Cells

    @property
    def fastest_rate(self) -> float:
        return float(-self.generator.diagonal().min(initial=0))

    def parcels(self) -> list[Parcels]:
        """All cells, by phase. The source of each is its place in q."""
        return self.field.mesh.parcels(self.cells.keys)

    def neighbours(self, axis: int, way: int) -> Integers:
        """The place in q of the next cell up (`way` 1) or down (-1) an axis; -1 for none.

        A cut cell, the part of a cell that is short of a guard, has no neighbours, and is none.
        """
        keys = self.cells.keys
        return np.where(keys & CUT, -1, self.cells.find(keys + way * self.field.mesh.strides[axis]))


class RateScheme(Scheme):
    """A scheme that gives rates between cells, and then integrates them in time."""

    @abstractmethod
    def rates(self, field: Field, cells: list[Parcels]) -> Transfers:
        """The share per hour that leaves each cell, and where to. The engine adds the diagonal."""

    @abstractmethod
    def integrate(self, equation: Semidiscrete, dt: float) -> Operator:
        """One step, which must be stable for any `dt`. If it is linear it has a transpose `.T`."""

    def generator(self, equation: Semidiscrete) -> Any:
        """The A that a linear scheme integrates. Override it if that is more than the rates."""
        return equation.generator
