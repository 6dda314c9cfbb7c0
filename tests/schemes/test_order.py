"""The order in L1 of every registered scheme, against exact solutions. `-rP` shows the figures."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.linalg import expm

import hybridagg as ha

FAR = 50
LOAD = """
name = "smooth"
time_unit = "h"
states = {{ {states} }}
inputs = {{ limit = {{ default = 1 }} }}
modes.first = {{ flow = {{ {first} }}, outputs = {{ power_kw = 0 }} }}
modes.second = {{ flow = {{ {second} }}, outputs = {{ power_kw = 1 }} }}
transitions = [
    {{ from = "first", to = "second", when = "x >= limit" }},
    {{ from = "second", to = "first", when = "x <= -50" }},
    {{ from = "first", to = "second", command = "switch" }},
]
"""
# The scenario only provides cells: its start covers the region, and the command both modes.
SCENARIO = """
load = "smooth.load.toml"
duration = "{step} h"
output_step = "{step} h"
population = {{ count = 1 }}
start = {{ mode = "first", states = {{ {region} }} }}
inputs = {{ limit = {limit} }}
"""


def bump(x, centre):
    """A smooth density of one unit."""
    return np.cos(np.clip(x - centre, -1, 1) * np.pi / 2) ** 4 * 4 / 3


@dataclass(frozen=True)
class Problem:
    flows: tuple[str, str]
    region: dict
    centre: tuple
    """Of the bump at time 0."""
    origin: Callable
    """From modes, states and the time: where those units began, and how much denser they are."""
    times: tuple
    cell_sizes: tuple
    limit: float = FAR
    """Where the guard is."""
    face: float = FAR
    """Where it is when the grid is made, which puts a face there."""

    def model(self, folder, scheme, size):
        states = ", ".join(f"{name} = {{}}" for name in self.region)
        region = ", ".join(f"{name} = {{ uniform = {ends} }}" for name, ends in self.region.items())
        load = LOAD.format(states=states, first=self.flows[0], second=self.flows[1])
        (folder / "smooth.load.toml").write_text(load)
        scenario = folder / "smooth.toml"
        scenario.write_text(SCENARIO.format(step=size * 4, region=region, limit=self.face))
        sizes, bounds = dict.fromkeys(self.region, size), {"limit": (self.limit, self.face)}
        options = {"cell_size": sizes, "time_step": size / 2, "bounds": bounds, "check": False}
        return ha.assemble(scenario, scheme, **options)

    def exact(self, cells, time):
        """The units in each cell, by two-point Gauss quadrature along each axis."""
        low, high = (np.minimum(cells.centre + s * cells.width, self.limit) for s in (-0.5, 0.5))
        corners = np.reshape(np.meshgrid(*[[-1, 1]] * len(low)), (len(low), -1))
        densities = []
        for node in 0.5 + corners.T / 12**0.5:
            x, denser = self.origin(cells.mode, low + node[:, None] * (high - low), time)
            densities.append(denser * bump(x, np.array(self.centre)[:, None]).prod(axis=0))
        return np.mean(densities, axis=0) * (high - low).prod(axis=0)

    def errors(self, model):
        stepper, cells = model.stepper(), model.cells
        faces = (cells.centre[0, cells.mode == 0] - self.face) / cells.width[0, 0] + 0.5
        assert self.limit == FAR or faces == pytest.approx(faces.round(), abs=1e-3)
        stepper.apply({"limit": self.limit})
        stepper.q = self.exact(cells, 0)
        # A cell that the guard cuts has a cut cell in the same place.
        places = np.vstack([cells.mode, cells.centre])
        _, once, place = np.unique(places, axis=1, return_index=True, return_inverse=True)
        for time in self.times:
            stepper.advance(time - stepper.time)
            truth = self.exact(cells, time)[once]
            assert [stepper.q.sum(), truth.sum()] == pytest.approx([1, 1], abs=1e-5)
            yield np.abs(np.bincount(place.ravel(), stepper.q) - truth).sum()


def spiral_origin(mode, x, time):
    flow = np.array([[-0.3, -1], [1, -0.2]])
    return expm(-time * flow) @ x, (mode == 0) * np.exp(-time * np.trace(flow))


def thermostat_origin(mode, x, time):
    """A unit at x in the second mode switched at x = 1, 2 log(5 / (x + 4)) hours ago."""
    growth = np.exp(time / 2)
    began = np.where(mode == 0, 4 - (4 - x) * growth, 4 - 3 * growth * (x + 4) / 5)
    return began, np.where(mode == 0, growth, 3 * growth / 5)


def thermostat(face):
    """Half of the units have switched at the first time, and all at the second."""
    flows, sizes = ('x = "(4 - x) / 2"', 'x = "-(x + 4) / 2"'), (1 / 100, 1 / 400)
    return Problem(flows, {"x": [-1.6, 1]}, (-0.1,), thermostat_origin, (0.6, 1.1), sizes, 1, face)


PROBLEMS = {
    "spiral": Problem(
        ('x = "-0.3 * x - y", y = "x - 0.2 * y"', "x = 0, y = 0"),
        {"x": [-0.9, 1.6], "y": [-1.2, 1.4]},
        (0.5, 0),
        spiral_origin,
        (0.25,),
        (1 / 20, 1 / 40),
    ),
    "guard on a face": thermostat(face=1),
    # On both grids a third of the cell is beyond the guard.
    "guard through a cell": thermostat(face=1 + 1 / 300),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_order_is_as_declared(scheme, name, tmp_path):
    problem, declared = PROBLEMS[name], scheme.order
    sizes = problem.cell_sizes
    models = [problem.model(tmp_path, scheme, size) for size in sizes]
    coarse, fine = (np.array([*problem.errors(model)]) for model in models)
    orders = np.log(coarse / fine) / np.log(sizes[0] / sizes[1])
    print(f"{scheme.name}, {name}: orders {orders.round(2)}, last error {fine[-1]:.1e}")
    assert np.min(declared) - 0.15 <= orders.min() <= orders.max() <= np.max(declared) + 0.15
