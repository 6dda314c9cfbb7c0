"""The steady state, solved for."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.assembly.lazy_matrix import Terms
from hybridagg.grid.clustering.input_samples import Inputs
from hybridagg.grid.constants import (
    FILTERED_CYCLES,
    LONG_STEP,
    MOST_FACTORISED,
    RARE_SHARE,
    SMALL_ERROR,
    STEADY_ROUNDS,
)
from hybridagg.grid.equations.phases import TALLYING
from hybridagg.grid.operators import add


def steady_state(
    assembly: Assembly, guess: Floats, inputs: Inputs, dt: float, *, is_near: bool = False
) -> Floats:
    """The q with G q = q to which `guess` would come in the end.

    Where several exist, as when units come to rest in different places, that decides among them.
    From a guess that `is_near`, a large grid gets there sooner by filtering than by factorising.
    """
    q, grid = guess, assembly.grid
    if TALLYING in grid.system.transport.names | grid.system.stochastic.names:
        inputs = {**inputs, TALLYING: 0}
    for _ in range(0 if assembly.cells.fixed else STEADY_ROUNDS):  # This finds most of the cells.
        q = assembly.step(inputs, dt) @ q
    if is_near and len(q) > MOST_FACTORISED * min(len(grid.clustering), FILTERED_CYCLES**2):
        q, unrest = _filtered(assembly, q, inputs, dt)
        if unrest <= RARE_SHARE:
            return q
    return _filtered(assembly, _solved(assembly, q, inputs, dt), inputs, dt)[0]


def _filtered(assembly: Assembly, q: Floats, inputs: Inputs, dt: float) -> tuple[Floats, float]:
    """Solve by a polynomial in G that is 1 at the eigenvalue 1, and small at those that ring.

    Its coefficients are a Hann window over a few cycles, so q stays non-negative. With q comes its
    unrest: the share of the units that would still change their cell in a cycle.
    """
    step, per_cycle = assembly.step(inputs, dt), _steps_per_cycle(assembly, dt)
    window = np.hanning(round(FILTERED_CYCLES * per_cycle) + 2)[1:-1]
    for _ in range(STEADY_ROUNDS):
        if (unrest := np.abs(add(step @ q, -q)).sum() * per_cycle / q.sum()) <= SMALL_ERROR:
            break
        assembly.count_steps(len(window), inputs, dt)
        moving, q = q, np.zeros(0)
        for weight in window / window.sum():
            moving = step @ moving
            q = add(q, weight * moving)
    return q, float(unrest)


def _steps_per_cycle(assembly: Assembly, dt: float) -> float:
    """At least as many as the window needs, and at most as many as are worth taking."""
    return float(np.clip(assembly.grid.measured.period / dt, FILTERED_CYCLES, LONG_STEP))


def _long_step(assembly: Assembly, dt: float) -> float:
    return LONG_STEP * max(assembly.grid.measured.period, dt)


def _solved(assembly: Assembly, q: Floats, inputs: Inputs, dt: float) -> Floats:
    """Solve by inverse iteration, on more and more cells until they hold the answer."""
    grid, terms = assembly.grid, assembly.transport(inputs, dt) + assembly.stochastic_rates(inputs)
    for widening in range(STEADY_ROUNDS + 1):
        _widen(terms, 2**widening)
        known, change, leak = _closed_generator(terms, dt)
        fill = max(len(known) // (MOST_FACTORISED * len(grid.clustering)), 1)
        grid.work.add_columns(fill * change.nnz)
        solve = _implicit_step(change, _long_step(assembly, dt))
        steady = np.zeros(len(assembly.cells))
        steady[known] = solve(solve(add(q, steady)[known]))
        if leak @ steady[known] * grid.measured.period <= SMALL_ERROR / 4 * q.sum():
            # Long implicit steps magnify rounding errors in the number of units.
            steady = assembly.cells.with_counts_of(steady, q)
            return _corrected(assembly, steady, inputs, dt, known, solve)
    raise InputError(
        "The units have no steady state under the first inputs: they drift without end",
        "Give the scenario a [start] table, or give the states bounds",
        grid.scenario.file,
        "start",
    )


def _corrected(
    assembly: Assembly,
    q: Floats,
    inputs: Inputs,
    dt: float,
    known: Integers,
    solve: Callable[[Floats], Floats],
) -> Floats:
    """Defect correction, for as long as it helps.

    A step may be more than the matrix that was solved: split from its random part, or limited.
    """
    step, best, least = assembly.step(inputs, dt), q, np.inf
    for _ in range(STEADY_ROUNDS):
        moved = step @ q
        q = assembly.cells.padded(q)
        if not (unrest := np.abs(add(moved, -q)).sum()) < least:
            break
        best, least = q, unrest
        if unrest * _steps_per_cycle(assembly, dt) <= SMALL_ERROR * q.sum():
            break
        inside = np.zeros(len(q))
        inside[known] = moved[known]
        defect = assembly.cells.with_counts_of(inside, q) - q
        change = solve(defect[known]) * _long_step(assembly, dt) / dt
        inside[known] = np.maximum(q[known] + change, 0)
        q = assembly.cells.with_counts_of(inside, q)
    return best


def _widen(terms: Terms, rings: int) -> None:
    """Make the columns of all known cells, and of the cells that those reach, and so on."""
    for _ in range(rings):
        size = len(terms[0][1].cells)
        for _, lazy in terms:
            lazy.extend(lazy.waiting < size)


def _closed_generator(terms: Terms, dt: float) -> tuple[Any, Any, Floats]:
    """The cells with columns, the rates of change among them, and the rates out of them.

    What would leave stays instead, or all units would end up outside.
    """
    known = np.ones(len(terms[0][1].cells), bool)
    change: Any = 0
    for weight, lazy in terms:
        known[lazy.waiting] = False
        matrix = lazy.matrix()
        change += weight * (matrix if lazy.rates else (matrix - sparse.eye_array(len(known))) / dt)
    order = terms[0][1].cells.in_order
    order = order[known[order]]
    change = change[order][:, order]
    leak = -change.sum(axis=0)
    return order, change + sparse.diags_array(leak), leak


def _implicit_step(change: Any, hours: float) -> Any:
    from scipy.sparse.linalg import splu

    matrix = sparse.eye_array(change.shape[0]) - hours * change
    # Its columns are diagonally dominant, so it needs no pivoting, and q stays non-negative.
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve
