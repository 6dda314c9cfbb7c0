"""The resolution of a model that must be quick, as it runs inside a controller or an optimiser."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from hybridagg.grid.building import Grids
from hybridagg.load.system import Load
from hybridagg.scenario.scenario import Scenario

CLUSTERS = 8
"""Commands and feedback scatter the units' phases, so that a few clusters serve."""
_CELLS_IF_READ, _CELLS_IF_UNREAD = (16, 64), (0.5, 6)
"""The most cells across one cycle, and across all that the inputs make a state cover; for a state
that the transitions read, and for one that acts through the flow alone."""


def in_steps_of(scenario: Scenario, step: float) -> Scenario:
    """The scenario with a row at each step, up to or just past its end."""
    rows = max(math.ceil(scenario.duration / step - 1e-6), 1)
    return replace(scenario, duration=rows * step, output_step=step)


def switching_axes(load: Load) -> list[int]:
    """The states that the transitions' conditions read."""
    conditions = [c for t in load.transitions for c in (t.when, t.only_if) if c is not None]
    read = {symbol.name for condition in conditions for symbol in condition.free_symbols}
    return [axis for axis, state in enumerate(load.states) if state.name in read]


def coarsened(
    scenario: Scenario, scheme: Any, fineness: float = 1.0, dimmed: Collection[str] = ()
) -> Scenario:
    """The scenario with few clusters and wide cells, wherever its `[solver]` leaves them open.

    Timers keep the engine's own cells, on which they do not diffuse, unless they are `dimmed`.
    """
    load, solver = scenario.load, scenario.solver
    if solver.max_cells:
        return scenario
    scenario = replace(scenario, solver=replace(solver, clusters=solver.clusters or CLUSTERS))
    names = {*(state.name for state in load.states), *dimmed}
    open_axes = [
        axis
        for axis, state in enumerate(load.states)
        if state.name not in {*solver.cell_size, *solver.grid}
        and any(s.name in names for mode in load.modes for s in mode.flow[axis].free_symbols)
    ]
    if not open_axes:
        return scenario
    grids = Grids(scenario, scheme)
    scales, finest = grids.resolutions.measured.scales, grids.discretise().mesh.width
    sizes, read = dict(solver.cell_size), switching_axes(load)
    for axis in open_axes:
        per_cycle, per_range = (
            fineness * np.array(_CELLS_IF_READ) if axis in read else _CELLS_IF_UNREAD
        )
        sizes[load.states[axis].name] = max(
            float(scales.swing[axis] / per_cycle),
            float(np.ptp(scales.ends[:, axis]) / per_range),
            float(finest[:, axis].min()),
        )
    return replace(scenario, solver=replace(scenario.solver, cell_size=sizes))


def for_planning(scenario: Scenario, scheme: Any, dimmed: Collection[str]) -> Scenario:
    """The same, but a load of nothing but timers takes an output step at once, by one cell."""
    load, solver, step = scenario.load, scenario.solver, scenario.output_step
    flows = list(zip(*(mode.flow for mode in load.modes), strict=True))
    if solver.max_cells or not all(speed.is_number for flow in flows for speed in flow):
        # A plan drives units up against their guards, and no feedback mends their diffusion.
        return coarsened(scenario, scheme, fineness=2, dimmed=dimmed)
    step = min(solver.time_step or step, step)
    sizes = {
        state.name: step * min(abs(float(speed)) for speed in flow if speed != 0)
        for state, flow in zip(load.states, flows, strict=True)
        if any(speed != 0 for speed in flow) and state.name not in solver.grid
    }
    solver = replace(solver, time_step=step, cell_size={**sizes, **solver.cell_size})
    return coarsened(replace(scenario, solver=solver), scheme)
