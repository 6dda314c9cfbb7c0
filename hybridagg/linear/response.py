"""The response of a model to small steps of its inputs and commands, about a steady state.

G has no derivative with respect to an input that moves a guard: the units that a small move leaves
beyond it switch at once. The output does have one, which is taken from a small step each way.

A guard that recedes by δ from units of speed v is answered δ / v late, so that step is kept to what
units travel in a time step. But the grid's own error depends on where in a cell the guard stands,
and adds a constant to the response. A step over whole cells has none of that, so it gives the gain
at rest. Where the guards' cells differ, it spans a few of the widest, which dilutes the others'.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, suggest, warn
from hybridagg.files.documents import Section
from hybridagg.files.quantities import to_number
from hybridagg.grid import constants as c
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.clustering.input_samples import Inputs
from hybridagg.grid.operators import Product, Sum
from hybridagg.linear.realisation import has_settled, realise
from hybridagg.linear.response_check import Channel, Step
from hybridagg.progress import progress
from hybridagg.scenario.keys import whole_number
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import Signal
from hybridagg.warning_capture import held_warnings

if TYPE_CHECKING:
    from hybridagg.linear.model import Model

Names = str | Sequence[str]
Change = float | Mapping[str, float] | None


def linear_response(
    model: Model,
    assembly: Assembly,
    to: Names,
    output: Names | None,
    order: int | None,
    change: Change,
    inputs: Inputs,
    dt: float,
) -> Any:
    known = [*inputs, *model.scenario.load.commands]
    names = _listed(to, known, "The load has no input or command", "to")
    output = output or ("power_kw" if "power_kw" in model.rows else model.rows[0])
    rows = list(map(model.rows.index, _listed(output, model.rows, "C has no row", "output")))
    if order is not None:
        order = whole_number(Section({"order": order}, ""), "order", 1, c.MOST_ORDER)
    sizes = _sizes(change, names)
    if model.scenario.arrivals:
        fix = "Use a scenario with a population and no [arrivals]"
        raise InputError("With arrivals there is no steady state to depart from", fix)
    with held_warnings() as doubts:
        channels, taken = [], []
        for name in names:
            if name in inputs:
                small, whole = _steps(assembly, inputs, name, sizes.get(name), dt)
            else:
                small = whole = 0, min(sizes.get(name, c.NUDGE), 1)
            channels.append(_slopes(model, assembly, inputs, name, small, whole, rows, dt))
            taken.append(small)
        response = _until_settled(zip(*channels, strict=True))
        system = realise(response, order, dt)
    for doubt in doubts:
        warn(doubt)
    if model.scenario.solver.check and not doubts:
        gain = system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B) + system.D
        steady = _held(model.scenario, inputs, dt)
        for k, name in enumerate(names):
            small, wide = _measurable(assembly, inputs, name, taken[k], dt)
            channel = Channel(steady, name, [model.rows[row] for row in rows])
            channel.check(response[: c.RESPONSE_STEPS, :, k], small, gain[:, k], wide)
    return system


def _held(scenario: Scenario, inputs: Inputs, dt: float) -> Scenario:
    signals = {name: Signal.constant(value) for name, value in inputs.items()}
    steady = replace(scenario, inputs=signals, commands={}, start=None)
    return replace(steady, output_step=dt, duration=c.RESPONSE_STEPS * dt)


def _measurable(
    assembly: Assembly, inputs: Inputs, name: str, taken: Step, dt: float
) -> tuple[Step, Step | None]:
    """For particles: the step that was `taken`, and one at rest, each clear of their noise."""
    measured = assembly.grid.measured
    if name not in inputs:
        return (0, max(taken[1], 4 * c.SMALL_CHANGE * min(dt / measured.period, 1))), None
    low, high = measured.inputs.ranges[name]
    halves = max(taken[1] - taken[0], c.RARE_SHARE * (high - low)) / 2, (high - low) / 5
    small, wide = ((max(inputs[name] - h, low), min(inputs[name] + h, high)) for h in halves)
    return small, wide


def _listed(given: Names, known: Sequence[str], absent: str, place: str) -> list[str]:
    names: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    for name in names:
        if name not in known:
            shown = str(name)[:100]
            raise InputError(f"{absent} '{shown}'", suggest(shown, known), place=place)
    if not names or len(set(names)) < len(names):
        raise InputError("A name is missing or repeated", "Give each name once", place=place)
    return names


def _sizes(change: Change, names: list[str]) -> dict[str, float]:
    given = change if isinstance(change, Mapping) else dict.fromkeys(names, change)
    Section(dict(given), "", "change").only(*names)
    sizes = {name: to_number(size, None) for name, size in given.items() if size is not None}
    if not all(size > 0 for size in sizes.values()):
        raise InputError("A step must have a size", "Give a positive number", place="change")
    return sizes


def _steps(
    assembly: Assembly, inputs: Inputs, name: str, change: float | None, dt: float
) -> tuple[Step, Step]:
    """Of an input: that which gives the transient, and that which gives the gain at rest."""
    value, (low, high) = inputs[name], assembly.grid.measured.inputs.values(name)[[0, -1]].tolist()
    if low == high:
        raise InputError(
            f"The cells cover {name} only at {value:g}",
            f"Assemble the model with room for it to move, as in bounds={{'{name}': (low, high)}}",
        )

    def around(size: float) -> Step:
        first = max(min(value - size / 2, high - size), low)
        return first, min(first + size, high)

    if change is None and (moved := _guard_scales(assembly, inputs, name)):
        cell, widest, cells_per_hour = moved
        if high - low < (1 - c.NUDGE**0.5) * widest:
            warn(
                f"The range of {name} moves its guards by less than a cell, so the grid may "
                f"distort the response. Assemble the model with bounds at least {widest:.2g} apart."
            )
        room = 2 * min(value - low, high - value, (high - low) / 4)
        count = np.clip(room // widest, 1, 1 if np.isclose(widest, cell) else c.SLOW_CROSSING)
        travel = min(max(cells_per_hour * dt, c.SMALL_CHANGE), 1)
        return around(cell * travel), around(float(count) * widest)
    half = change or c.SMALL_CHANGE * (high - low)
    step = max(value - half, low), min(value + half, high)
    return step, step


def _slopes(
    model: Model,
    assembly: Assembly,
    inputs: Inputs,
    name: str,
    step: Step,
    whole: Step,
    rows: list[int],
    dt: float,
) -> Iterator[Floats]:
    """Step by step, the change in some rows of C for a unit change of an input or a command."""

    def gain(ends: Step) -> Floats:
        low, high = ({**inputs, name: end} for end in ends)
        below, above = (model.output_matrix(at) @ model.steady_state(at, dt) for at in (low, high))
        return np.asarray((above - below)[rows] / (ends[1] - ends[0]))

    def outputs(value: float) -> Iterator[Floats]:
        """Once an input has this value, or a command this probability at every step."""
        held = {**inputs, name: value} if name in inputs else inputs
        motion, readout, told = model.step(held, dt), model.output_matrix(held)[rows], Product()
        if name not in inputs:
            told = Product((Sum(((1 - value, told), (value, model.command(name, held)))),))
        q = assembly.switching(held, inputs) @ steady
        while True:
            q = told @ q
            yield np.einsum("rc,c->r", readout, q)
            q = motion @ q

    steady, bias = model.steady_state(inputs, dt), 0 if step == whole else gain(step) - gain(whole)
    for k, (low, high) in enumerate(zip(*map(outputs, step), strict=True)):
        yield (high - low) / (step[1] - step[0]) - bias * (k > 0)


def _until_settled(steps: Iterator[Sequence[Floats]]) -> Floats:
    """Of shape (steps, outputs, inputs)."""
    response: list[Sequence[Floats]] = []
    fewest, most = c.RESPONSE_STEPS, c.MANY_POINTS
    with progress(most, "Following a step") as update:
        while len(response) < most and not (response and has_settled(np.array(response))):
            response += islice(steps, fewest)
            update(len(response))
    return np.array(response).swapaxes(1, 2)


def _guard_scales(assembly: Assembly, inputs: Inputs, name: str) -> tuple[float, ...] | None:
    """The changes of an input that move a guard by the narrowest cell and the widest, if any do.

    With them comes the speed of the units at the slowest of those guards, in cells per hour.
    """
    grid, nudge = assembly.grid, c.NUDGE * max(abs(inputs[name]), 1)
    here, there = grid.field(inputs), grid.field({**inputs, name: inputs[name] + nudge})
    changes, speeds = [], []
    for cells in grid.mesh.parcels(assembly.cells.keys):
        for guard in here.phase(cells).guards:
            old, new = (field.surface(guard.region, cells) for field in (here, there))
            near = np.flatnonzero((np.abs(old.level) < 2 * old.reach) & (new.level != old.level))
            if len(near):
                width = 2 * old.reach[near]
                velocity = here.velocity(cells.take(near))[old.axes]
                changes.append(nudge / np.median(np.abs((new.level - old.level)[near]) / width))
                speeds.append(np.median(np.abs((old.normal[:, near] * velocity).sum(0)) / width))
    return (min(changes), max(changes), min(speeds)) if changes else None
