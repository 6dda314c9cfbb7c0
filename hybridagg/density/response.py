"""A small linear system that answers an input as the whole model does.

G has no derivative with respect to an input that moves a guard: the units that a small move leaves
beyond it switch at once. The output does have one. So the full model is given a small step each
way, and a system is realised from the difference, by the singular vectors of its Hankel matrix
(Kung's method). Such a system is always stable, and its gain at rest is that of the full model.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.density.conditions import Inputs
from hybridagg.density.operators import Product, Sum
from hybridagg.errors import InputError, suggest, warn
from hybridagg.files.documents import Section
from hybridagg.files.quantities import to_number
from hybridagg.progress import progress
from hybridagg.scenario.keys import whole_number

if TYPE_CHECKING:
    from hybridagg.density.model import Model

MOST_ORDER = 120
ACCURACY = 0.01
"""Of the step response at every step, as a share of its largest value."""

_FEWEST_STEPS, _MOST_STEPS = 256, 4096
_SHARE_OF_THE_RANGE = 0.05
_SMALL_PROBABILITY = 1e-5


def linear_response(
    model: Model,
    to: str,
    output: str | None,
    order: int | None,
    change: float | None,
    inputs: Inputs,
    covered: Mapping[str, Floats],
    dt: float,
) -> Any:
    """`covered` holds the lowest and the highest value of each input that the cells allow."""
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
        low, high = _either_side(to, inputs[to], *covered[to], change)
    else:
        low, high = 0, min(change or _SMALL_PROBABILITY, 1)
    steady, row = model.steady_state(inputs, dt), model.rows.index(output)
    below, above = (_outputs(model, steady, inputs, to, value, row, dt) for value in (low, high))
    slopes = ((one - other) / (high - low) for one, other in zip(above, below, strict=True))
    return _realise(*_until_settled(slopes, dt), order, dt)


def _either_side(
    name: str, value: float, low: float, high: float, change: float | None
) -> tuple[float, float]:
    if low == high:
        raise InputError(
            f"The cells cover {name} only at {value:g}",
            f"Assemble the model with room for it to move, as in bounds={{'{name}': (low, high)}}",
        )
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


def _until_settled(values: Iterator[float], dt: float) -> tuple[Floats, float]:
    """The step response, and the value to which it comes."""
    response: list[float] = []
    with progress(_MOST_STEPS, "Following a step") as update:
        while True:
            response += islice(values, _FEWEST_STEPS)
            update(len(response))
            late = np.array(response[len(response) * 2 // 3 :])
            settled = np.ptp(late) <= ACCURACY / 5 * np.abs(response).max()
            if settled or len(response) >= _MOST_STEPS:
                break
    if not settled:
        warn(
            f"The response has not settled after {len(response) * dt:.3g} h, so the system's gain "
            "at rest is uncertain. Give a longer dt."
        )
    late = late[len(late) // 2 :] if settled else late
    return np.array(response), float(np.average(late, weights=np.hanning(len(late))))


def _realise(response: Floats, final: float, order: int | None, dt: float) -> Any:
    from scipy.linalg import hankel
    from scipy.signal import StateSpace
    from sklearn.utils.extmath import randomized_svd

    transient, allowed = response - final, ACCURACY * np.abs(response).max()
    vectors = randomized_svd(hankel(transient), MOST_ORDER, n_iter=2, random_state=0)[0]
    shift, first = vectors[:-1].T @ vectors[1:], vectors.T @ transient
    for size in [order] if order else range(1, MOST_ORDER + 1):
        a, c, x = shift[:size, :size], vectors[0, :size], first[:size]
        if (missed := np.abs(_free_motion(a, c, x, len(transient)) - transient).max()) <= allowed:
            break
    else:
        if order is None:
            share = missed / np.abs(response).max()
            warn(f"Even at order {MOST_ORDER} the system misses the step response by {share:.1%}.")
    # The step response of this system is final + c aᵏ x.
    return StateSpace(a, (a @ x - x)[:, None], c[None], final + c @ x, dt=dt)


def _free_motion(a: Floats, c: Floats, x: Floats, steps: int) -> Floats:
    states = x[:, None]
    while states.shape[1] < steps:
        states, a = np.hstack([states, a @ states]), a @ a
    return c @ states[:, :steps]
