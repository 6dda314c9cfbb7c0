"""Some of the pilot's particles as points, at which the load's equations can be evaluated."""

from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.grid.clustering.cohorts import by_weight
from hybridagg.grid.clustering.pilot import Pilot
from hybridagg.grid.constants import ROUNDING, SOME_POINTS
from hybridagg.grid.equations.phases import System
from hybridagg.grid.mesh.mesh import Mesh
from hybridagg.grid.mesh.parcels import Parcels, points
from hybridagg.grid.transport.field import Field


@dataclass(frozen=True, eq=False)
class Points:
    """In `field` each point is a cluster, with its particle's coefficients and its inputs."""

    field: Field
    batches: list[Parcels]
    """One for each mode that was seen."""
    particle: Integers
    """By point, the number of its particle."""

    def under(self, **inputs: float) -> Field:
        """The field with other values of some inputs."""
        return Field(self.field.system, self.field.mesh, {**self.field.values, **inputs})


def sample_points(system: System, pilot: Pilot, coefficients: dict[str, Floats]) -> Points:
    """`coefficients` are those of the pilot's particles."""
    frames = pilot.frames
    frame = np.repeat(np.arange(len(frames)), [len(own.particle) for own in frames])
    particle = np.concatenate([own.particle for own in frames])
    mode = np.concatenate([own.ensemble.particles.mode for own in frames])
    states = np.hstack([own.ensemble.particles.states for own in frames])
    batches, chosen = [], np.empty(0, np.int64)
    for index in np.unique(mode).astype(int).tolist():
        members = np.flatnonzero(mode == index)
        some = members[by_weight(np.ones(len(members)), SOME_POINTS)]
        numbers = len(chosen) + np.arange(len(some))
        batches.append(points(len(system.axes), index, numbers, states[:, some]))
        chosen = np.append(chosen, some)
    values = {name: row[particle[chosen]] for name, row in coefficients.items()}
    for name in frames[0].inputs:
        values[name] = np.array([own.inputs[name] for own in frames])[frame[chosen]]
    shape = len(system.phases), len(system.axes), len(chosen)
    mesh = Mesh(np.full(shape, ROUNDING), np.zeros(shape))  # Cells so small that they are points.
    return Points(Field(system, mesh, values), batches, particle[chosen])
