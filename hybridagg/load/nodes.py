"""Sympy nodes that stay as they were written.

Sympy simplifies whatever it builds. That is slow for `Min`, `Max` and `Piecewise`, exponential
when they nest, and assumes finite values, which inputs need not be. These builders only work out
what is constant, in the double precision that kernels use.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import sympy
from sympy.functions.elementary.piecewise import ExprCondPair

from hybridagg.errors import InputError
from hybridagg.load.kernels import Expression, Kernel, supports

_LARGEST_EXACT_INTEGER = 2**53


def number(value: float) -> Expression:
    if math.isnan(value):
        raise InputError(
            "A constant part of the expression has no real value",
            "Look for nan, 0 * inf, or the root or logarithm of a negative number",
        )
    if math.isfinite(value) and value == int(value) and abs(value) <= _LARGEST_EXACT_INTEGER:
        return sympy.Integer(int(value))
    return sympy.Float(float(value), precision=53)


def is_condition(node: Expression) -> bool:
    return not isinstance(node, sympy.Expr)


def condition(node: Expression, what: str = "A part of the condition") -> Expression:
    if not is_condition(node):
        raise InputError(f"{what} is not an inequality", "Compare two values, as in: x >= 1")
    return node


def numeric(node: Expression) -> Expression:
    """In arithmetic, a condition counts as 1 or 0."""
    return choose((sympy.S.One, node), (sympy.S.Zero, sympy.true)) if is_condition(node) else node


def apply(operation: Any, *operands: Expression) -> Expression:
    """A function, power or comparison of the operands."""
    return _folded(operation(*operands, evaluate=False), operands)


def extreme(operation: Any, *operands: Expression) -> Expression:
    """The `Min` or the `Max` of the operands."""
    return _folded(_unordered(operation, operands), operands)


def _unordered(operation: Any, operands: Iterable[Expression]) -> Expression:
    # Even unevaluated, sympy would sort these operands, which walks each of them whole.
    node = sympy.Basic.__new__(operation, *operands)
    node._argset = frozenset(node.args)
    return node


def as_written(operation: Any, *operands: Expression) -> Expression:
    """The node that has just this class and these arguments."""
    if operation in (sympy.Min, sympy.Max, sympy.And, sympy.Or):
        return _unordered(operation, operands)
    if operation in (sympy.Piecewise, ExprCondPair, sympy.Not):
        return sympy.Basic.__new__(operation, *operands)
    return operation(*operands, evaluate=False)


def _folded(node: Expression, operands: Iterable[Expression]) -> Expression:
    if any(part.args or part.is_Symbol for part in operands):
        return node
    (value,) = Kernel([node])({})
    if is_condition(node):
        return sympy.true if value else sympy.false
    return number(float(value))


def add(*terms: Expression) -> Expression:
    parts = [part for term in terms for part in (term.args if term.is_Add else [term])]
    parts = [part for part in parts if part is not sympy.S.Zero]
    return apply(sympy.Add, *parts) if len(parts) > 1 else (*parts, sympy.S.Zero)[0]


def multiply(*factors: Expression) -> Expression:
    parts = [part for factor in factors for part in (factor.args if factor.is_Mul else [factor])]
    parts = [part for part in parts if part is not sympy.S.One]
    if any(part is sympy.S.Zero for part in parts) and all(map(_may_be_finite, parts)):
        return sympy.S.Zero
    return apply(sympy.Mul, *parts) if len(parts) > 1 else (*parts, sympy.S.One)[0]


def _may_be_finite(node: Expression) -> bool:
    return not node.is_Number or math.isfinite(node)


def negate(node: Expression) -> Expression:
    return multiply(sympy.S.NegativeOne, node)


def subtract(left: Expression, right: Expression) -> Expression:
    return add(left, negate(right))


def divide(left: Expression, right: Expression) -> Expression:
    # A kernel divides where it finds this form, so a whole quotient comes out whole.
    inverse = sympy.Pow(right, sympy.S.NegativeOne, evaluate=False)
    if left.is_Number and right.is_Number:
        return _folded(sympy.Mul(left, inverse, evaluate=False), [left, right])
    return left if right is sympy.S.One else multiply(left, inverse)


def power(base: Expression, exponent: Expression) -> Expression:
    return base if exponent is sympy.S.One else apply(sympy.Pow, base, exponent)


def either(when: Expression, then: Expression, otherwise: Expression) -> Expression:
    if is_condition(then) and is_condition(otherwise):
        return any_of(all_of(when, then), all_of(opposite(when), otherwise))
    rest = otherwise.args if otherwise.is_Piecewise else [(numeric(otherwise), sympy.true)]
    return choose((numeric(then), when), *rest)


def choose(*branches: tuple[Expression, Expression]) -> Expression:
    """The value of the first pair of a value and a condition whose condition holds."""
    pairs = []
    for value, when in branches:
        if when is not sympy.false:
            pairs.append(sympy.Basic.__new__(ExprCondPair, value, when))
        if when is sympy.true:
            break
    if not pairs:
        raise InputError("No branch of the expression can hold", "Add one that always does")
    if pairs[-1].cond is sympy.true and len({pair.expr for pair in pairs}) == 1:
        return pairs[0].expr
    return sympy.Basic.__new__(sympy.Piecewise, *pairs)


def all_of(*conditions: Expression) -> Expression:
    return _join(sympy.And, conditions, sympy.true, sympy.false)


def any_of(*conditions: Expression) -> Expression:
    return _join(sympy.Or, conditions, sympy.false, sympy.true)


def _join(
    operation: Any, conditions: Iterable[Expression], neutral: Expression, decisive: Expression
) -> Expression:
    parts = [part for part in dict.fromkeys(conditions) if part is not neutral]
    if any(part is decisive for part in parts):
        return decisive
    return _unordered(operation, parts) if len(parts) > 1 else (*parts, neutral)[0]


def opposite(node: Expression) -> Expression:
    if node.is_Relational or not node.args:
        return node.negated if node.args else ~node
    return sympy.Basic.__new__(sympy.Not, node)


def walk(roots: Iterable[Expression], skip: Iterable[Expression] = ()) -> Iterator[Expression]:
    """Each distinct node once, without those in `skip` and their parts."""
    seen, pending = set(skip), list(roots)
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            pending += node.args
            yield node


def rebuild(node: Expression, replace: Callable[[Expression], Expression]) -> Expression:
    """Any sympy object as nodes of this module, with each of its symbols replaced."""
    if node.is_Symbol:
        return replace(node)
    if node is sympy.true or node is sympy.false:
        return node
    if not node.args and node.is_number and node.is_extended_real:
        return number(float(node))
    if not node.args or not supports(node) or isinstance(node, sympy.Tuple | sympy.DiracDelta):
        raise InputError(
            f"Sympy's {type(node).__name__} cannot be used in a load",
            "Use real numbers, Piecewise, and the functions that a load file can hold",
        )
    if node.is_Piecewise:
        pairs = [[rebuild(part, replace) for part in pair.args] for pair in node.args]
        return choose(*((numeric(value), condition(when)) for value, when in pairs))
    parts = [rebuild(part, replace) for part in node.args]
    if node.func in _LOGIC:
        return _LOGIC[node.func](*map(condition, parts))
    if node.func in (sympy.Min, sympy.Max):
        return extreme(node.func, *map(numeric, parts))
    if node.is_Add or node.is_Mul:
        return (add if node.is_Add else multiply)(*map(numeric, parts))
    return apply(node.func, *map(numeric, parts))


_LOGIC: dict[type, Callable[..., Expression]] = {
    sympy.And: all_of,
    sympy.Or: any_of,
    sympy.Not: opposite,
    sympy.ITE: either,
}
