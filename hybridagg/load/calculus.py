"""What sympy derives from a load: Jacobians, and each guard's level function and normal."""

from collections.abc import Sequence

import sympy

from hybridagg.load.system import Expression


def derivative(expression: Expression, variable: Expression) -> Expression:
    """The derivative away from kinks and steps, in terms that a kernel can evaluate."""
    if variable not in expression.free_symbols or isinstance(
        expression, sympy.floor | sympy.ceiling | sympy.sign
    ):
        return sympy.S.Zero
    if expression == variable:
        return sympy.S.One
    if expression.is_Piecewise:
        branches = [(derivative(value, variable), when) for value, when in expression.args]
        return sympy.Piecewise(*branches, evaluate=False)
    slopes = [derivative(part, variable) for part in expression.args]
    if isinstance(expression, sympy.Min | sympy.Max):
        chosen = [sympy.Eq(part, expression, evaluate=False) for part in expression.args[:-1]]
        return sympy.Piecewise(*zip(slopes, [*chosen, sympy.true], strict=True), evaluate=False)
    if isinstance(expression, sympy.Abs):
        return sympy.sign(expression.args[0], evaluate=False) * slopes[0]
    # The chain rule, one node at a time: sympy's own would stop at the steps and kinks above.
    terms = (_partial(expression, i) * slope for i, slope in enumerate(slopes) if slope != 0)
    return sympy.Add(*terms)


def _partial(node: Expression, index: int) -> Expression:
    if node.is_Add:
        return sympy.S.One
    if node.is_Mul:
        return sympy.Mul(*node.args[:index], *node.args[index + 1 :])
    if node.is_Pow:
        base, power = node.args
        return node * sympy.log(base) if index else power * base ** (power - 1)
    return node.fdiff(index + 1)


def jacobian(
    expressions: Sequence[Expression], variables: Sequence[Expression]
) -> list[list[Expression]]:
    return [[derivative(e, variable) for variable in variables] for e in expressions]


def level(condition: Expression, states: Sequence[Expression]) -> Expression:
    """A function that is positive inside the condition's region and negative outside it.

    Its gradient is the guard's normal. A part of the condition that reads no state has no
    surface, and counts as infinitely far away on one side or the other.
    """
    if condition in (sympy.true, sympy.false):
        return sympy.oo if condition else -sympy.oo
    if condition.free_symbols.isdisjoint(states):
        return sympy.Piecewise((sympy.oo, condition), (-sympy.oo, True), evaluate=False)
    if isinstance(condition, sympy.And | sympy.Or):
        combine = sympy.Min if isinstance(condition, sympy.And) else sympy.Max
        return combine(*(level(part, states) for part in condition.args), evaluate=False)
    if isinstance(condition, sympy.Not):
        return -level(condition.args[0], states)
    return condition.gts - condition.lts
