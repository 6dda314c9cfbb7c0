"""Where expressions end or jump: at the edge of a root's domain, and at the `if` of a flow.

Cells reach a little further than the units do, so the grid evaluates expressions where no unit is.
"""

from collections.abc import Collection, Iterable
from functools import cache

import sympy

from hybridagg.grid.constants import TINY
from hybridagg.load import nodes
from hybridagg.load.calculus import STEPS
from hybridagg.load.system import Expression


def continued(expression: Expression, axes: Collection[Expression]) -> Expression:
    """The same expression wherever it is defined, with a value at all other states too.

    A root keeps the value that it has at the edge. A logarithm or a negative power has none
    there, so it is mirrored, except in a condition, which must not turn back.
    """

    @cache
    def walk(node: Expression) -> Expression:
        if node.free_symbols.isdisjoint(axes):
            return node
        parts = list(map(walk, node.args))
        if parts and not parts[0].free_symbols.isdisjoint(axes):
            parts[0] = _within_domain(node, parts[0], mirrored=not nodes.is_condition(expression))
        return node if tuple(parts) == node.args else nodes.as_written(node.func, *parts)

    return walk(expression)


def _within_domain(node: Expression, argument: Expression, *, mirrored: bool) -> Expression:
    zero, one = sympy.S.Zero, sympy.S.One
    if isinstance(node, sympy.asin | sympy.acos):
        return nodes.extreme(sympy.Min, nodes.extreme(sympy.Max, argument, -one), one)
    if not (node.is_Pow or isinstance(node, sympy.log)):
        return argument
    size = nodes.apply(sympy.Abs, argument) if mirrored else argument
    positive = nodes.extreme(sympy.Max, size, nodes.number(TINY))
    if not node.is_Pow:
        return positive
    is_whole = nodes.apply(sympy.Ge, nodes.apply(sympy.floor, node.exp), node.exp)
    root = nodes.extreme(sympy.Max, argument, zero), nodes.apply(sympy.Gt, node.exp, zero)
    return nodes.choose((argument, is_whole), root, (positive, sympy.true))


def breaks(flow: Iterable[Expression], axes: Collection[Expression]) -> list[Expression]:
    """Step functions of the state that change wherever the flow may jump or be infinitely steep."""
    found = []
    for node in (node for part in flow for node in sympy.preorder_traversal(part)):
        is_singular = node.is_Pow and not (node.exp.is_Integer and node.exp > 0)
        if node.is_Relational or isinstance(node, STEPS):
            found.append(nodes.numeric(node))
        elif is_singular or isinstance(node, sympy.log):
            inner = (size.args[0] for size in node.args[0].atoms(sympy.Abs))
            found += [nodes.apply(sympy.sign, zero) for zero in (node.args[0], *inner)]
    return [step for step in found if not step.free_symbols.isdisjoint(axes)]
