"""The slowest eigenvalues of a model. No unit changes its cluster, so each is solved by itself."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Integers
from hybridagg.errors import InputError
from hybridagg.grid.constants import (
    MOST_DENSE,
    MOST_POWER,
    NUDGE,
    ROUNDING,
)
from hybridagg.grid.operators import Operator, Product, map_matrices
from hybridagg.progress import progress


def slowest_eigenvalues(
    step: Operator, cluster: Integers, dt: float, period: float, count: int
) -> Any:
    """Of log(step) / dt, by falling real part. A load's `period` sets the scale of time."""
    found, clusters = [], np.unique(cluster)
    power = int(np.clip(period / dt / 2, 1, MOST_POWER))
    with progress(len(clusters), "Finding eigenvalues") as update:
        for own in clusters:
            cells = np.flatnonzero(cluster == own)
            block = map_matrices(step, partial(_block, cells, len(cluster)))
            found.append(_largest(block, len(cells), power, count))
            update(len(found))
    values = np.concatenate(found).astype(complex)
    rates = np.log(values[_are_transient(values)]) / dt
    return rates[np.lexsort([-rates.imag, -rates.real.round(10)])][:count]


def _are_transient(values: Any) -> Any:
    return (np.abs(values - 1) > ROUNDING) & (np.abs(values) > NUDGE)


def _largest(block: Operator, size: int, power: int, count: int) -> Any:
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    if size <= MOST_DENSE:
        return np.linalg.eigvals(block @ np.eye(size))
    # Those of one step crowd along the unit circle, and a power of it draws them apart.
    # A few more than are asked for leave room for the steady state and for the mate of a pair.
    repeated, wanted = Product((block,) * power), count + 4
    operator = LinearOperator((size, size), lambda q: repeated @ q.ravel(), dtype=float)
    start = np.random.default_rng(0).random(size)
    while True:
        try:
            powers, vectors = eigs(
                operator, wanted, v0=start, ncv=2 * wanted + 20, maxiter=2 * MOST_POWER, tol=1e-11
            )
        except ArpackNoConvergence:
            if wanted < 4 * (count + 4) and 4 * wanted + 20 < size:
                wanted *= 2  # A larger space separates eigenvalues that lie close together.
                continue
            fix = "Give a longer dt, or assemble the model with a lower max_cells"
            raise InputError("The slowest eigenvalues of a cluster do not converge", fix) from None
        values = _of_one_step(block, vectors[:, np.abs(powers) > NUDGE])
        # Where units come to rest, each cell is a steady state, and they crowd out the others.
        steady = np.count_nonzero(~_are_transient(values))
        if wanted - steady >= count or 4 * wanted + 20 >= size:
            return values
        wanted *= 2


def _of_one_step(block: Operator, vectors: Any) -> Any:
    """The eigenvalues on the space of these vectors, which the power's own would give aliased."""
    from scipy.linalg import orth

    if not vectors.size:
        return np.zeros(0)
    basis = orth(np.hstack([vectors.real, vectors.imag]), ROUNDING)
    return np.linalg.eigvals(basis.T @ (block @ basis))


def _block(cells: Integers, size: int, operator: Any) -> Operator:
    """An operator on the cells of one cluster."""
    pick = sparse.eye_array(size, format="csr")[cells]
    return (
        pick @ operator @ pick.T if sparse.issparse(operator) else Product((pick, operator, pick.T))
    )
