"""Everything that is decided before the first step: the clusters, the mesh and the time step."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hybridagg.errors import InputError
from hybridagg.files.wording import time_text
from hybridagg.grid.clustering.clustering import Clustering
from hybridagg.grid.clustering.input_samples import Inputs
from hybridagg.grid.clustering.interpolation import Interpolation
from hybridagg.grid.clustering.measurements import Measurements
from hybridagg.grid.constants import MOST_CELLS, MOST_STEPS
from hybridagg.grid.equations.phases import System
from hybridagg.grid.mesh.cells import too_many_cells
from hybridagg.grid.mesh.mesh import Mesh
from hybridagg.grid.resolution.meshing import make_mesh
from hybridagg.grid.resolution.resolution import Resolution, equal_steps
from hybridagg.grid.scheme import RateScheme, Scheme
from hybridagg.grid.transport.field import Field
from hybridagg.grid.work import Work
from hybridagg.scenario.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Discretisation:
    clustering: Clustering
    scheme: Scheme
    resolution: Resolution
    mesh: Mesh
    interpolation: Interpolation
    work: Work = dataclasses.field(default_factory=Work)

    @property
    def measured(self) -> Measurements:
        return self.clustering.measured

    @property
    def scenario(self) -> Scenario:
        return self.clustering.measured.scenario

    @property
    def system(self) -> System:
        return self.clustering.measured.system

    def field(self, inputs: Inputs) -> Field:
        return Field(self.system, self.mesh, {**self.clustering.coefficients, **inputs}, self.work)

    @property
    def time_step(self) -> float:
        """The longest step. A longer stretch is cut into equal ones."""
        return self.resolution.time_step

    def steps(self, dt: float) -> tuple[int, float]:
        return equal_steps(dt, self.time_step)

    @property
    def usual_step(self) -> float:
        """The step between two rows, where no input or command cuts it."""
        return self.steps(self.scenario.output_step)[1]

    @property
    def has_arrivals(self) -> bool:
        return self.measured.cohorts[-1].arrives


def discretise(clustering: Clustering, scheme: Scheme, resolution: Resolution) -> Discretisation:
    measured = clustering.measured
    dt = equal_steps(measured.scenario.output_step, resolution.time_step)[1]
    mesh = make_mesh(clustering, resolution, 0 if isinstance(scheme, RateScheme) else dt)
    _check_limits(measured, mesh, resolution.time_step)
    narrowest = mesh.width.min(axis=(0, 2))
    levels = {name: own.levels_for(narrowest, dt) for name, own in measured.smoothness.items()}
    return Discretisation(clustering, scheme, resolution, mesh, Interpolation(levels))


def _check_limits(measured: Measurements, mesh: Mesh, time_step: float) -> None:
    """Units that are spread evenly with the deviation σ fill a range of √12 σ."""
    widths = np.median(mesh.width[:, : len(measured.spread)], axis=2)
    across = np.maximum(12**0.5 * measured.spread / widths, 1)
    across[:, list(mesh.bins)] = list(mesh.bins.values())
    if (cells := across.prod(axis=1).max()) > MOST_CELLS:
        raise too_many_cells(f"about {cells:.2g}")
    if measured.scenario.duration / time_step > MOST_STEPS:
        raise InputError(
            f"Steps of {time_text(time_step)} would be more than the limit of {MOST_STEPS:,}",
            "Shorten the duration or set a longer time_step",
            place="solver.time_step",
        )
