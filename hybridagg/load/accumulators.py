"""The states that only count something up, and so have no steady value."""

import sympy

from hybridagg.load.calculus import derivative
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression, Load, symbol


def accumulators(load: Load) -> list[int]:
    """Those that are only added to, and that nothing reads but outputs and other accumulators."""
    rows = {row for row in range(len(load.states)) if _is_only_added_to(load, row)}
    triggers = [part for t in load.transitions for part in (t.when, t.rate, t.only_if)]
    while True:
        others = set(range(len(load.states))) - rows
        formulas = triggers + [e for row in others for e in _moves(load, row) + _resets(load, row)]
        read = Kernel(part for part in formulas if part is not None).names
        if (unread := {row for row in rows if load.states[row].name not in read}) == rows:
            return sorted(rows)
        rows = unread


def _moves(load: Load, row: int) -> list[Expression]:
    """A state's flow and noise in each mode."""
    return [part[row] for mode in load.modes for part in (mode.flow, mode.noise)]


def _resets(load: Load, row: int) -> list[Expression]:
    return [t.reset[row] for t in load.transitions if row in t.reset]


def _is_only_added_to(load: Load, row: int) -> bool:
    state, moves, resets = load.states[row], _moves(load, row), _resets(load, row)
    if state.name in Kernel(moves).names:
        return False
    if any(derivative(reset, symbol(state.name)) is not sympy.S.One for reset in resets):
        return False
    # A wall gives a steady distribution to a state that moves both ways.
    is_calm = all(mode.noise[row] is sympy.S.Zero for mode in load.modes)
    only_rises = is_calm and all(map(_has_no_minus, [*moves, *resets]))
    return only_rises or all(bound.is_infinite for bound in state.bounds)


def _has_no_minus(node: Expression) -> bool:
    """Whether it is at least zero wherever the names in it are."""
    if node.is_Piecewise:
        return all(_has_no_minus(pair.expr) for pair in node.args)
    if isinstance(node, sympy.Max):
        return any(map(_has_no_minus, node.args))
    if node.is_Pow:
        return bool(node.exp.is_even) or _has_no_minus(node.base)
    if node.is_Add or node.is_Mul or isinstance(node, sympy.Min):
        return all(map(_has_no_minus, node.args))
    return isinstance(node, sympy.Symbol | sympy.Abs | sympy.exp) or bool(
        node.is_Number and node >= 0
    )
