"""The steady state, solved for."""

from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Floats
from hybridagg.density.assembly import Assembly, Blend
from hybridagg.density.conditions import Inputs
from hybridagg.density.operators import add
from hybridagg.errors import InputError

_PATIENCE = 1000
"""The implicit steps towards the steady state are this many cycles long."""
_FIRST_STEPS = 24
_LEAK = 1e-4
"""The share of units per cycle that may head for cells that the solution does not cover."""
_MOST_WIDENINGS = 9


def steady_state(assembly: Assembly, guess: Floats, inputs: Inputs, dt: float) -> Floats:
    """The q with G q = q to which `guess` would come in the end.

    Where several exist, as when units come to rest in different places, that decides among them.
    """
    plan, q = assembly.plan, guess
    blend = assembly.transport(inputs, dt) + assembly.scatter(inputs)
    for _ in range(0 if assembly.cells.fixed else _FIRST_STEPS):
        q = assembly.step(inputs, dt) @ q
    for widening in range(_MOST_WIDENINGS):
        _widen(blend, 2**widening)
        known, change, leak = _closed_generator(blend, dt)
        solve = _implicit_step(change, _PATIENCE * max(plan.period, dt))
        steady = np.zeros(len(assembly.cells))
        steady[known] = solve(solve(add(q, steady)[known]))
        if leak @ steady[known] * plan.period <= _LEAK * q.sum():
            return _with_counts_of(assembly, _polish(assembly, steady, inputs, dt), q)
    raise InputError(
        "The units have no steady state under the first inputs: they drift without end",
        "Give the scenario a [start] table, or give the states bounds",
        plan.scenario.file,
        "start",
    )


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


def _polish(assembly: Assembly, q: Floats, inputs: Inputs, dt: float) -> Floats:
    """Where a step is more than the matrix that was solved, average steps until it is at rest too.

    That is so for a step that is split into its random part and the rest, and for a limiter.
    """
    plan, step = assembly.plan, assembly.step(inputs, dt)
    per_cycle = min(max(plan.period / dt, 4), 1000)
    for _ in range(3):
        if np.abs(add(step @ q, -q)).sum() * per_cycle <= 2e-3 * q.sum():
            break
        window = np.hanning(round(3 * per_cycle) + 2)[1:-1]
        moving, q = q, np.zeros(0)
        for weight in window / window.sum():
            moving = step @ moving
            q = add(q, weight * moving)
    return q


def _with_counts_of(assembly: Assembly, q: Floats, other: Floats) -> Floats:
    """Long implicit steps magnify rounding errors in the number of units, so restore that."""
    cluster, count = assembly.cells.patch % assembly.plan.cluster_count, assembly.plan.cluster_count
    has, had = (np.bincount(cluster[: len(v)], v, count) for v in (q, other))
    restored: Floats = (
        q * np.divide(had, has, out=np.ones(count), where=has != 0)[cluster[: len(q)]]
    )
    return restored
