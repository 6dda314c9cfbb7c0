"""Sympy expressions as numpy functions, without generating code.

`lambdify` writes source text and executes it. A list of ufunc calls runs as fast, is built in a
fraction of the time, can be pickled, and gives a user's names no way into Python.
"""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
import sympy

Expression: TypeAlias = Any
"""A sympy expression or condition, in real symbols that bear the declared names."""


def _fold(pairwise: Callable[[Any, Any], Any], *operands: Any) -> Any:
    # Scalars first, so that they are combined before an array is touched.
    return reduce(pairwise, sorted(operands, key=operator.attrgetter("size")))


def _select(*values_and_conditions: Any) -> Any:
    result: Any = np.float64("nan")
    values, conditions = values_and_conditions[-2::-2], values_and_conditions[::-2]
    for value, condition in zip(values, conditions, strict=True):
        if condition.ndim:
            result = np.where(condition, value, result)
        elif condition:
            result = value
    return result


def _zero(*_: Any) -> np.float64:
    return np.float64(0)


_PAIRWISE: dict[str, Callable[[Any, Any], Any]] = {
    "Add": operator.add,
    "Mul": operator.mul,
    "Min": np.minimum,
    "Max": np.maximum,
    "And": np.logical_and,
    "Or": np.logical_or,
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_fold, pairwise) for name, pairwise in _PAIRWISE.items()},
    "Not": np.logical_not,
    "Pow": operator.pow,
    "Piecewise": _select,
    "ITE": np.where,
    "GreaterThan": operator.ge,
    "StrictGreaterThan": operator.gt,
    "LessThan": operator.le,
    "StrictLessThan": operator.lt,
    "Equality": operator.eq,
    "Unequality": operator.ne,
    "Abs": np.abs,
    "ceiling": np.ceil,
    "Heaviside": np.heaviside,
    "DiracDelta": _zero,
    **{name: getattr(np, name) for name in ("exp", "log", "floor", "sign")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
}


def supports(node: Expression) -> bool:
    """Whether a kernel can evaluate this node of an expression."""
    return not node.args or type(node).__name__ in (*_OPERATIONS, "ExprCondPair")


def operation_of(node: Expression) -> Callable[..., Any]:
    """The numpy function that gives a node from its arguments."""
    return _OPERATIONS[type(node).__name__]


def _constant(node: Expression) -> Any:
    if node is sympy.true or node is sympy.false:
        return np.bool_(bool(node))
    return np.float64(float(node) if node.is_extended_real else "nan")


def _step(node: Expression) -> tuple[Callable[..., Any], Sequence[Expression]]:
    """The numpy operation that gives a node, and its operands."""
    if node.is_Piecewise:
        return _select, [part for pair in node.args for part in pair.args]
    if node.is_Mul:
        # Sympy has no division, but 49 * 49**-1 is not 1, and floor and ceil would show it.
        below = [part.base for part in node.args if _is_reciprocal(part)]
        above = [part for part in node.args if not _is_reciprocal(part)]
        if below:
            return operator.truediv, [sympy.Mul(*p, evaluate=False) for p in (above, below)]
    name = type(node).__name__
    is_pair = len(node.args) == 2 and name in _PAIRWISE
    return _PAIRWISE[name] if is_pair else _OPERATIONS[name], node.args


def _is_reciprocal(node: Expression) -> bool:
    return bool(node.is_Pow and node.exp is sympy.S.NegativeOne)


class Kernel:
    """Evaluates expressions together, and each part that they share only once.

    A result is a scalar where its expression reads only scalars. Invalid operations give `nan`
    or `inf` in silence, because the branch not taken is evaluated too: callers check what they
    use.
    """

    def __init__(self, expressions: Iterable[Expression]) -> None:
        self._constants: list[Any] = []
        self._reads: dict[str, int] = {}
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        slots: dict[Expression, int] = {}
        self._results = [self._compile(e, slots) for e in expressions]

    @property
    def names(self) -> frozenset[str]:
        """The names that the expressions read."""
        return frozenset(self._reads)

    def _compile(self, node: Expression, slots: dict[Expression, int]) -> int:
        if node in slots:
            return slots[node]
        operation, parts = _step(node) if node.args else (_zero, ())
        operands = [self._compile(part, slots) for part in parts]
        slot = slots[node] = len(self._constants)
        self._constants.append(None if parts or node.is_Symbol else _constant(node))
        if node.is_Symbol:
            self._reads[node.name] = slot
        elif parts:
            self._steps.append((slot, operation, operands))
        return slot

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        slots = self._constants.copy()
        for name, slot in self._reads.items():
            slots[slot] = np.asarray(values[name], dtype=np.float64)
        if self._steps:
            self._run(slots)
        return [slots[i] for i in self._results]

    @np.errstate(all="ignore")
    def _run(self, slots: list[Any]) -> None:
        read = slots.__getitem__
        for slot, operation, operands in self._steps:
            slots[slot] = operation(*map(read, operands))
