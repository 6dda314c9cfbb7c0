"""A small linear system that answers an input as the whole model does.

G has no derivative with respect to an input that moves a guard: the units that a small move leaves
beyond it switch at once. The output does have one. So the full model is given a small step each
way, and a system is realised from the difference, by the singular vectors of its Hankel matrix
(Kung's method). Such a system is always stable, and its gain at rest is that of the full model.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, suggest, warn
from hybridagg.files.documents import Section
from hybridagg.files.quantities import to_number
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.operators import Product, Sum
from hybridagg.grid.resolution.input_samples import Inputs
from hybridagg.progress import progress
from hybridagg.scenario.keys import whole_number

if TYPE_CHECKING:
    from hybridagg.linear.model import Model

MOST_ORDER = 120
ACCURACY = 0.01
"""Of the step response at every step, as a share of its largest value."""

_FEWEST_STEPS, _MOST_STEPS = 256, 4096
_SHARE_OF_THE_RANGE = 0.05
_SMALL_PROBABILITY = 1e-5
_STILL = ACCURACY / 5
_MARGIN = 1e-7
"""Between the poles and the unit circle."""


def linear_response(
    model: Model,
    assembly: Assembly,
    to: str,
    output: str | None,
    order: int | None,
    change: float | None,
    inputs: Inputs,
    dt: float,
) -> Any:
    load = model.scenario.load
    if to not in (known := [*inputs, *load.commands]):
        name = str(to)[:100]
        raise InputError(f"The load has no input or command '{name}'", suggest(name, known))
    output = output or ("power_kw" if "power_kw" in model.rows else model.rows[0])
    if output not in model.rows:
        name = str(output)[:100]
        raise InputError(f"C has no row '{name}'", suggest(name, model.rows), place="output")
    if order is not None:
        order = whole_number(Section({"order": order}, ""), "order", 1, MOST_ORDER)
    if change is not None and not (change := to_number(change, None)) > 0:
        raise InputError("A step must have a size", "Give a positive number", place="change")
    if model.scenario.arrivals:
        fix = "Use a scenario with a population and no [arrivals]"
        raise InputError("With arrivals there is no steady state to depart from", fix)
    if to in inputs:
        low, high = _either_side(assembly, inputs, to, change)
    else:
        low, high = 0, min(change or _SMALL_PROBABILITY, 1)
    steady, row = model.steady_state(inputs, dt), model.rows.index(output)
    below, above = (_outputs(model, steady, inputs, to, value, row, dt) for value in (low, high))
    slopes = ((one - other) / (high - low) for one, other in zip(above, below, strict=True))
    return _realise(_until_settled(slopes), order, dt)


def _either_side(
    assembly: Assembly, inputs: Inputs, name: str, change: float | None
) -> tuple[float, float]:
    value, (low, high) = inputs[name], assembly.grid.inputs.values(name)[[0, -1]].tolist()
    if low == high:
        raise InputError(
            f"The cells cover {name} only at {value:g}",
            f"Assemble the model with room for it to move, as in bounds={{'{name}': (low, high)}}",
        )
    if change is None and (cell := _one_cell_of(assembly, inputs, name)):
        # The grid's error depends on where in a cell a guard stands, so a whole cell cancels it.
        if high - low < 0.99 * cell:
            warn(
                f"The range of {name} moves its guards by less than a cell, so the grid may "
                f"distort the response. Assemble the model with bounds at least {cell:.2g} apart."
            )
        first = max(min(value - cell / 2, high - cell), low)
        return first, min(first + cell, high)
    change = change or _SHARE_OF_THE_RANGE * (high - low)
    return max(value - change, low), min(value + change, high)


def _outputs(
    model: Model, q: Floats, inputs: Inputs, name: str, value: float, row: int, dt: float
) -> Iterator[float]:
    """Step by step, once an input has this value, or a command this probability at every step."""
    held = {**inputs, name: value} if name in inputs else inputs
    step, readout = model.step(held, dt), model.output_matrix(held)[row]
    told = (
        Product()
        if name in inputs
        else Sum(((1 - value, Product()), (value, model.command(name, held))))
    )
    q = model.switching(held) @ q
    while True:
        q = told @ q
        yield float(readout @ q)
        q = step @ q


def _until_settled(values: Iterator[float]) -> Floats:
    response: list[float] = []
    with progress(_MOST_STEPS, "Following a step") as update:
        while len(response) < _MOST_STEPS:
            response += islice(values, _FEWEST_STEPS)
            update(len(response))
            if _has_settled(np.array(response)):
                break
    return np.array(response)


def _has_settled(response: Floats) -> bool:
    return bool(np.ptp(response[-len(response) // 3 :]) <= _STILL * np.abs(response).max())


def _final_value(response: Floats, dt: float) -> float:
    """The level at which the response comes to rest, or about which it still rings."""
    thirds = np.array_split(response, 3)[1:]
    before, final = (np.average(part, weights=np.hanning(len(part))) for part in thirds)
    if not _has_settled(response) and abs(final - before) > _STILL * np.abs(response).max():
        warn(
            f"The response has not settled after {len(response) * dt:.3g} h, so the system's gain "
            "at rest is uncertain. Give a longer dt."
        )
    return float(final)


def _realise(response: Floats, order: int | None, dt: float) -> Any:
    from scipy.signal import StateSpace

    final, peak = _final_value(response, dt), np.abs(response).max()
    transient, best = response - final, None
    sizes = [order] if order else range(1, MOST_ORDER + 1)
    for a, c, x in _fits(transient, sizes, ended=_has_settled(response)):
        missed = np.abs(_free_motion(a, c, x, len(transient)) - transient).max()
        if best is None or missed < best[0]:
            best = missed, a, c, x
        if missed <= ACCURACY * peak:
            break
    assert best
    missed, a, c, x = best
    if order is None and missed > ACCURACY * peak:
        warn(
            f"The best system of order {MOST_ORDER} or less misses the step response by up to "
            f"{missed / peak:.1%} of its peak. Larger cells or a longer dt give a simpler response."
        )
    # The step response of this system is final + c aᵏ x.
    return StateSpace(a, (a @ x - x)[:, None], c[None], final + c @ x, dt=dt)


def _fits(
    transient: Floats, sizes: Iterable[int], *, ended: bool
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """For each size, a stable a with the c and x that make c aᵏ x resemble the transient."""
    from scipy.linalg import hankel
    from sklearn.utils.extmath import randomized_svd

    # Zeros may continue a transient that has ended, and they make each a a contraction.
    rows = len(transient) if ended else len(transient) // 2
    matrix = hankel(transient) if ended else hankel(transient[:rows], transient[rows - 1 :])
    vectors = randomized_svd(matrix, MOST_ORDER, n_iter=2, random_state=0)[0]
    shift, first = vectors[:-1].T @ vectors[1:], vectors.T @ transient[:rows]
    for size in sizes:
        a, last = shift[:size, :size], vectors[-1, :size]
        if not ended:
            a = np.linalg.lstsq(np.eye(size) - np.outer(last, last), a, rcond=None)[0]
            a /= max(np.abs(np.linalg.eigvals(a)).max() + _MARGIN, 1)
        yield a, vectors[0, :size], first[:size]


def _free_motion(a: Floats, c: Floats, x: Floats, steps: int) -> Floats:
    states = x[:, None]
    while states.shape[1] < steps:
        states, a = np.hstack([states, a @ states]), a @ a
    return c @ states[:, :steps]


def _one_cell_of(assembly: Assembly, inputs: Inputs, name: str) -> float | None:
    """The change of an input that moves its guards by about a cell; None if it moves none."""
    grid, nudge = assembly.grid, 1e-6 * max(abs(inputs[name]), 1)
    here, there = grid.field(inputs), grid.field({**inputs, name: inputs[name] + nudge})
    moved = [np.zeros(0)]
    for cells in grid.mesh.parcels(assembly.cells.keys):
        for guard in here.phase(cells).guards:
            old, new = (field.surface(guard.region, cells) for field in (here, there))
            near = np.abs(old.level) < 2 * old.reach
            moved.append(np.abs(new.level[near] - old.level[near]) / (2 * old.reach[near]))
    shares = np.concatenate(moved)
    return float(nudge / np.median(shares[shares > 0])) if (shares > 0).any() else None
