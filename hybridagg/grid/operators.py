"""Products and weighted sums of matrices that are kept apart, since multiplied out they fill up."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from hybridagg.grid.constants import MOST_KEPT, SAFE_COURANT


class Operator(Protocol):
    """A scipy matrix, or anything else that acts on q with `@`."""

    def __matmul__(self, q: Any, /) -> Any: ...


def add(left: Any, right: Any) -> Any:
    """The sum. Of two vectors one may be the shorter, made before more cells were found."""
    if left.shape == right.shape:
        return left + right
    short, long = sorted([left, right], key=len)
    total = long.copy()
    total[: len(short)] += short
    return total


@dataclass(frozen=True)
class Product:
    """As in a formula, the last factor acts first. With no factors it is the identity."""

    factors: tuple[Any, ...] = ()

    def __matmul__(self, q: Any) -> Any:
        for factor in reversed(self.factors):
            q = factor @ q
        return q

    @property
    def T(self) -> "Product":
        return Product(tuple(factor.T for factor in reversed(self.factors)))


@dataclass(frozen=True)
class Sum:
    terms: tuple[tuple[float, Any], ...]
    """Pairs of a weight and an operator."""

    def __matmul__(self, q: Any) -> Any:
        total = None
        for weight, operator in self.terms:
            term = operator @ q if weight == 1 else weight * (operator @ q)
            total = term if total is None else add(total, term)
        return total

    @property
    def T(self) -> "Sum":
        return Sum(tuple((weight, operator.T) for weight, operator in self.terms))


def map_matrices(operator: Any, change: Callable[[Any], Operator]) -> Operator:
    """The operator with each of its innermost parts changed, and each only once."""
    made: dict[int, Operator] = {}

    def walk(part: Any) -> Operator:
        if id(part) not in made:
            if isinstance(part, Product):
                made[id(part)] = Product(tuple(map(walk, part.factors)))
            elif isinstance(part, Sum):
                made[id(part)] = Sum(tuple((weight, walk(term)) for weight, term in part.terms))
            else:
                made[id(part)] = change(part)
        return made[id(part)]

    return walk(operator)


def stable_steps(fastest_rate: float, dt: float) -> int:
    """Into how many Euler steps to cut `dt` hours, so that no cell gives away all that it has.

    `fastest_rate` is the highest at which a cell empties, per hour.
    """
    return max(ceil(fastest_rate * dt / SAFE_COURANT), 1)


def runge_kutta(generator: Operator, fastest_rate: float, dt: float) -> Operator:
    """exp(dt A) to second order, as a mean of Euler steps, so that it is non-negative too.

    `generator` is A, per hour, and `fastest_rate` the size of its largest diagonal entry. `dt` is
    in hours. This is the strong-stability-preserving method SSPRK(s, 2).
    """
    stages = stable_steps(fastest_rate, dt) + 1
    euler = Sum(((1, Product()), (dt / (stages - 1), generator)))
    return Sum(((1 / stages, Product()), (1 - 1 / stages, Product((euler,) * stages))))


def multiply_out(operator: Operator, size: int) -> Any:
    """A sparse matrix, or a `LinearOperator` if the operator would fill too much of one."""
    from scipy.sparse.linalg import LinearOperator

    if is_sparse(operator):
        identity = sparse.eye_array(size, format="csc")
        trial = identity[:, np.linspace(0, size - 1, min(size, 64)).astype(int)]
        # The product is held twice for a moment. In blocks, its factors' products take little.
        if (entries := (operator @ trial).nnz * size / trial.shape[1]) <= 2 / 3 * MOST_KEPT:
            blocks = np.array_split(np.arange(size), int(10 * entries / MOST_KEPT) + 1)
            columns = (sparse.csc_array(operator @ identity[:, block]) for block in blocks)
            return sparse.hstack(list(columns), "csc").tocsr()
    whole: Any = operator
    return LinearOperator(
        (size, size), lambda q: whole @ q.ravel(), lambda y: whole.T @ y.ravel(), dtype=float
    )


def is_sparse(operator: Operator) -> bool:
    if isinstance(operator, Product):
        return all(map(is_sparse, operator.factors))
    if isinstance(operator, Sum):
        return all(is_sparse(term) for _, term in operator.terms)
    return bool(sparse.issparse(operator))
