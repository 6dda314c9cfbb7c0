"""The resolution of a model that must be quick, as it runs inside a controller or an optimiser."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from hybridagg.density.parcels import Parcels
from hybridagg.density.plan import make_plan
from hybridagg.errors import InputError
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
    scenario = replace(scenario, solver=replace(solver, clusters=solver.clusters or CLUSTERS))
    names = {*(state.name for state in load.states), *dimmed}
    open_axes = [
        axis
        for axis, state in enumerate(load.states)
        if state.name not in solver.cell_size
        and any(s.name in names for mode in load.modes for s in mode.flow[axis].free_symbols)
    ]
    if not open_axes:
        return scenario
    try:
        plan = make_plan(scenario, scheme, {}, 1.0)
    except InputError as error:
        raise error.at(scenario.file) from None
    sizes, read = dict(solver.cell_size), switching_axes(load)
    for axis in open_axes:
        per_cycle, per_range = (
            fineness * np.array(_CELLS_IF_READ) if axis in read else _CELLS_IF_UNREAD
        )
        sizes[load.states[axis].name] = max(
            _span(plan.groups[0].cycle, axis, tail=0.1) / per_cycle,
            _span(plan.probes, axis, tail=0) / per_range,
            float(plan.grid.width[:, axis].min()),
        )
    return replace(scenario, solver=replace(scenario.solver, cell_size=sizes))


def for_planning(scenario: Scenario, scheme: Any, dimmed: Collection[str]) -> Scenario:
    """The same, but a load of nothing but timers takes an output step at once, by one cell."""
    load, solver, step = scenario.load, scenario.solver, scenario.output_step
    flows = list(zip(*(mode.flow for mode in load.modes), strict=True))
    if not all(speed.is_number for flow in flows for speed in flow):
        # A plan drives units up against their guards, and no feedback mends what the cells blur.
        return coarsened(scenario, scheme, fineness=2, dimmed=dimmed)
    step = min(solver.time_step or step, step)
    sizes = {
        state.name: step * min(abs(float(speed)) for speed in flow if speed != 0)
        for state, flow in zip(load.states, flows, strict=True)
        if any(speed != 0 for speed in flow)
    }
    solver = replace(solver, time_step=step, cell_size={**sizes, **solver.cell_size})
    return coarsened(replace(scenario, solver=solver), scheme)


def _span(paths: list[Parcels], axis: int, tail: float) -> float:
    """How far a state ranges in a usual cluster, judged without a share `tail` at either end."""
    points = [np.array([p.x[axis], p.weight, p.cluster]) for p in paths]
    x, weight, cluster = np.hstack([np.empty((3, 0)), *points])
    spans = [
        np.ptp(np.quantile(x[own], [tail, 1 - tail], weights=weight[own], method="inverted_cdf"))
        for own in (cluster == index for index in np.unique(cluster[weight > 0]))
    ]
    return float(np.median(spans)) / (1 - 2 * tail) if spans else 0.0
