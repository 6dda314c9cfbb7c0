"""The steady state, solved for."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Floats, Integers
from hybridagg.density.assembly import Assembly, Blend
from hybridagg.density.conditions import Inputs
from hybridagg.density.operators import add
from hybridagg.density.phases import TALLYING
from hybridagg.density.plan import Plan
from hybridagg.errors import InputError

_PATIENCE = 1000
"""The implicit steps towards the steady state are this many cycles long."""
_FIRST_STEPS, _STEPS_WITHOUT_A_CYCLE = 24, 150
_LEAK = 5e-4
"""The share of units per cycle that may head for cells that the solution does not cover."""
_MOST_WIDENINGS = 9
_MOST_CORRECTIONS = 6
_UNREST = 2e-3
"""The share of units per cycle that may change cells on balance, in a q that counts as steady."""
_CELLS_PER_STEP_OF_A_CYCLE = 1500
"""With more cells than this, filtering is cheaper than factorising."""
_PASSES = 8, 8, 8, 200
"""Of the filter before it gives way to factors, by the number of states. In three they fill in."""
_CELLS_OF_A_DENSE_CLUSTER = 3000
"""The same where random resets link far cells, which fills the factors of each cluster."""


def steady_state(assembly: Assembly, guess: Floats, inputs: Inputs, dt: float) -> Floats:
    """The q with G q = q to which `guess` would come in the end.

    Where several exist, as when units come to rest in different places, that decides among them.
    """
    q, plan = guess, assembly.plan
    if TALLYING in plan.system.transport_names:
        inputs = {**inputs, TALLYING: 0}
    if not assembly.cells.fixed:
        for _ in range(_FIRST_STEPS):
            q = assembly.step(inputs, dt) @ q
        if _is_dear_to_factorise(plan, len(q), dt):
            passes = _PASSES[len(plan.scenario.load.states)]
            q, is_steady = _filtered(assembly, q, inputs, dt, passes)
            if is_steady:
                return q
    return _filtered(assembly, _solved(assembly, q, inputs, dt), inputs, dt, passes=3)[0]


def _is_dear_to_factorise(plan: Plan, cells: int, dt: float) -> bool:
    fills_in = any(jump.reset_axes for phase in plan.system.phases for jump in phase.jumps)
    if fills_in and cells > _CELLS_OF_A_DENSE_CLUSTER * plan.cluster_count:
        return True
    return cells > _CELLS_PER_STEP_OF_A_CYCLE * plan.period / dt


def _filtered(
    assembly: Assembly, q: Floats, inputs: Inputs, dt: float, passes: int
) -> tuple[Floats, bool]:
    """Solve by a polynomial in G that is 1 at the eigenvalue 1, and small at those that ring.

    Its coefficients are a Hann window over a few cycles, so q stays non-negative.
    """
    step, per_cycle = assembly.step(inputs, dt), _steps_per_cycle(assembly, dt)
    steps = 3 * per_cycle if assembly.plan.cycles else min(3 * per_cycle, _STEPS_WITHOUT_A_CYCLE)
    window = np.hanning(round(steps) + 2)[1:-1]
    for _ in range(passes):
        if np.abs(add(step @ q, -q)).sum() * per_cycle <= _UNREST * q.sum():
            return q, True
        moving, q = q, np.zeros(0)
        for weight in window / window.sum():
            moving = step @ moving
            q = add(q, weight * moving)
    return q, False


def _steps_per_cycle(assembly: Assembly, dt: float) -> float:
    return min(max(assembly.plan.period / dt, 4), 1000)


def _long_step(assembly: Assembly, dt: float) -> float:
    return _PATIENCE * max(assembly.plan.period, dt)


def _solved(assembly: Assembly, q: Floats, inputs: Inputs, dt: float) -> Floats:
    """Solve by inverse iteration, on more and more cells until they hold the answer."""
    plan, blend = assembly.plan, assembly.transport(inputs, dt) + assembly.scatter(inputs)
    for widening in range(_MOST_WIDENINGS):
        _widen(blend, 2**widening)
        known, change, leak = _closed_generator(blend, dt)
        solve = _implicit_step(change, _long_step(assembly, dt))
        steady = np.zeros(len(assembly.cells))
        steady[known] = solve(solve(add(q, steady)[known]))
        if leak @ steady[known] * plan.period <= _LEAK * q.sum():
            steady = _with_counts_of(assembly, steady, q)
            return _corrected(assembly, steady, inputs, dt, known, solve)
    raise InputError(
        "The units have no steady state under the first inputs: they drift without end",
        "Give the scenario a [start] table, or give the states bounds",
        plan.scenario.file,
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
    for _ in range(_MOST_CORRECTIONS):
        moved = step @ q
        if not (unrest := np.abs(add(moved, -q)).sum()) < least:
            break
        best, least = q, unrest
        if unrest * _steps_per_cycle(assembly, dt) <= _UNREST * q.sum():
            break
        inside = np.zeros(len(q))
        inside[known] = moved[known]
        defect = _with_counts_of(assembly, inside, q) - q
        change = solve(defect[known]) * _long_step(assembly, dt) / dt
        inside[known] = np.maximum(q[known] + change, 0)
        q = _with_counts_of(assembly, inside, q)
    return best


def _widen(blend: Blend, rings: int) -> None:
    """Make the columns of all known cells, and of the cells that those reach, and so on."""
    for _ in range(rings):
        size = len(blend[0][1].cells)
        for _, coupling in blend:
            coupling.extend(coupling.waiting < size)


def _closed_generator(blend: Blend, dt: float) -> tuple[Any, Any, Floats]:
    """The cells with columns, the rates of change among them, and the rates out of them.

    What would leave stays instead, or all units would end up outside.
    """
    known = np.ones(len(blend[0][1].cells), bool)
    change: Any = 0
    for weight, coupling in blend:
        known[coupling.waiting] = False
        matrix = coupling.matrix()
        change += weight * (
            matrix if coupling.rates else (matrix - sparse.eye_array(len(known))) / dt
        )
    order = blend[0][1].cells.in_order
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


def _with_counts_of(assembly: Assembly, q: Floats, other: Floats) -> Floats:
    """Long implicit steps magnify rounding errors in the number of units, so restore that."""
    cluster, count = assembly.cells.patch % assembly.plan.cluster_count, assembly.plan.cluster_count
    has, had = (np.bincount(cluster[: len(v)], v, count) for v in (q, other))
    restored: Floats = (
        q * np.divide(had, has, out=np.ones(count), where=has != 0)[cluster[: len(q)]]
    )
    return restored
