"""The slowest eigenvalues of a model. No unit changes its cluster, so each is solved by itself."""

from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Integers
from hybridagg.errors import warn
from hybridagg.grid.operators import Operator, Product, Sum
from hybridagg.progress import progress

MOST_EIGENVALUES = 100

_MOST_DENSE = 400
_STEADY = 1e-9
"""An eigenvalue of G this close to 1 is that of a steady state."""
_GONE = 1e-8
"""One this small stands for something that is over within a step, and has no logarithm to trust."""
_SPARE = 4
_MOST_RESTARTS = 100


def slowest_eigenvalues(
    step: Operator, cluster: Integers, dt: float, period: float, count: int
) -> Any:
    """Of log(step) / dt, by falling real part. A load's `period` sets the scale of time."""
    found, clusters = [], np.unique(cluster)
    power = int(np.clip(period / dt / 2, 1, 50))
    with progress(len(clusters), "Finding eigenvalues") as update:
        for own in clusters:
            cells = np.flatnonzero(cluster == own)
            found.append(_largest(_block(step, cells, len(cluster), {}), len(cells), power, count))
            update(len(found))
    values = np.concatenate(found).astype(complex)
    rates = np.log(values[_are_transient(values)]) / dt
    return rates[np.lexsort([-rates.imag, -rates.real.round(10)])][:count]


def _are_transient(values: Any) -> Any:
    return (np.abs(values - 1) > _STEADY) & (np.abs(values) > _GONE)


def _largest(block: Operator, size: int, power: int, count: int) -> Any:
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    if size <= _MOST_DENSE:
        return np.linalg.eigvals(block @ np.eye(size))
    # Those of one step crowd along the unit circle, and a power of it draws them apart.
    stride, wanted = Product((block,) * power), count + _SPARE
    operator = LinearOperator((size, size), lambda q: stride @ q.ravel(), dtype=float)
    start = np.random.default_rng(0).random(size)
    while True:
        try:
            strides, vectors = eigs(
                operator, wanted, v0=start, ncv=2 * wanted + 20, maxiter=_MOST_RESTARTS, tol=1e-11
            )
        except ArpackNoConvergence as error:
            warn("Not all eigenvalues of a cluster converged, so some slow ones may be missing.")
            strides, vectors = error.eigenvalues, error.eigenvectors
        values = _of_one_step(block, vectors[:, np.abs(strides) > _GONE])
        # Where units come to rest, each cell is a steady state, and they crowd out the others.
        steady = np.count_nonzero(~_are_transient(values))
        if steady < _SPARE or wanted - steady >= count or 4 * wanted + 20 >= size:
            return values
        wanted *= 2


def _of_one_step(block: Operator, vectors: Any) -> Any:
    """The eigenvalues on the space of these vectors, which the power's own would give aliased."""
    from scipy.linalg import orth

    if not vectors.size:
        return np.zeros(0)
    basis = orth(np.hstack([vectors.real, vectors.imag]), 1e-9)
    return np.linalg.eigvals(basis.T @ (block @ basis))


def _block(operator: Any, cells: Integers, size: int, made: dict[int, Any]) -> Operator:
    """The operator on the cells of one cluster. Substeps share a matrix, which is cut out once."""
    if id(operator) not in made:
        block: Any
        if isinstance(operator, Product):
            block = Product(tuple(_block(part, cells, size, made) for part in operator.factors))
        elif isinstance(operator, Sum):
            block = Sum(tuple((w, _block(part, cells, size, made)) for w, part in operator.terms))
        elif sparse.issparse(operator):
            block = sparse.csr_array(operator)[cells][:, cells]
        else:
            pick = sparse.eye_array(size, format="csr")[cells]
            block = Product((pick, operator, pick.T))
        made[id(operator)] = block
    found: Operator = made[id(operator)]
    return found
