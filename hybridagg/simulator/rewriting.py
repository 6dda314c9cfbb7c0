"""Rewrites a load's expressions so that they are cheap, and smooth along one step.

Parts that read no state become named constants, worked out outside the time loop. Every kink and
jump in the states (a comparison, `min`, `max`, `abs`, `floor`, `ceil`) becomes a surface with a
flag for its side. Flags keep their values during a step, which ends at the first surface that it
meets. So the integrator only ever sees smooth functions.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce

import sympy

from hybridagg.load import nodes
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression, symbol

# No declared name has a space, so these are free.
MODE, DWELL, HAZARD = "the mode", "the dwell", "the hazard"
ZERO, ONE = sympy.S.Zero, sympy.S.One


@dataclass
class Surface:
    """Where `above - below` is zero. Its flag is set on the positive side."""

    flag: str
    above: Expression
    below: Expression
    modes: set[int] = field(default_factory=set)
    """In which it matters."""
    decisive: bool = False
    """Whether it bounds a guard or is a wall, and does not only shape a formula."""


def in_mode(mode: int) -> Expression:
    return nodes.apply(sympy.Eq, symbol(MODE), sympy.Integer(mode))


def _is_set(flag: Expression) -> Expression:
    return nodes.apply(sympy.Gt, flag, ZERO)


class Rewriter:
    def __init__(self, states: Sequence[str]) -> None:
        self._states = [symbol(name) for name in states]
        self._moving = {*self._states, symbol(HAZARD)}
        self._symbols: dict[Expression, frozenset[Expression]] = {}
        self._done: dict[tuple[Expression, int, bool], Expression] = {}
        self._depths: dict[str, int] = {}
        self.constants: dict[tuple[Expression, ...], str] = {}
        """From one expression, or one for each mode, to its name."""
        self.surfaces: dict[Expression, Surface] = {}
        self.frozen: dict[Expression, str] = {}
        """What is worked out at the beginning of a step and then held, with its name."""

    @property
    def depth(self) -> int:
        """How deeply the frozen values nest in one another."""
        return max(self._depths.values(), default=0)

    def symbols(self, node: Expression) -> frozenset[Expression]:
        if node not in self._symbols:
            own = frozenset([node] if node.is_Symbol else [])
            self._symbols[node] = own.union(*map(self.symbols, node.args))
        return self._symbols[node]

    def moves(self, node: Expression) -> bool:
        return not self._moving.isdisjoint(self.symbols(node))

    def _varies(self, node: Expression) -> bool:
        return self.moves(node) or symbol(DWELL) in self.symbols(node)

    def constant(self, per_mode: Iterable[Expression]) -> str:
        values = tuple(per_mode)
        key = values[:1] if len(set(values)) == 1 else values
        return self.constants.setdefault(key, f"constant {len(self.constants)}")

    def by_mode(self, per_mode: Sequence[Expression]) -> Expression:
        """One expression for units in any mode."""
        if all(node is ZERO for node in per_mode):
            return ZERO
        if not any(map(self._varies, per_mode)):
            return symbol(self.constant(per_mode))
        branches = [(self.rewrite(e, mode), in_mode(mode)) for mode, e in enumerate(per_mode)]
        last = branches.pop()[0]
        return nodes.choose(*(b for b in branches if b[0] != last), (last, sympy.true))

    def affine(self, node: Expression) -> list[Expression]:
        """[c, a₁, …, aₙ, r] such that the node is c + Σ aᵢ xᵢ + r, with c and each a constant."""
        parts = [ZERO] * (len(self._states) + 2)
        varying = [part for part in node.args if self._varies(part)]
        if not self._varies(node):
            parts[0] = node
        elif node in self._states:
            parts[1 + self._states.index(node)] = ONE
        elif node.is_Add:
            return [nodes.add(*terms) for terms in zip(*map(self.affine, node.args), strict=True)]
        elif node.is_Mul and len(varying) == 1:
            factors = [part for part in node.args if not self._varies(part)]
            inner = self.affine(varying[0])
            return [part if part is ZERO else nodes.multiply(*factors, part) for part in inner]
        else:
            parts[-1] = node
        return parts

    def rewrite(self, node: Expression, mode: int, decisive: bool = False) -> Expression:
        key = (node, mode, decisive)
        if key not in self._done:
            self._done[key] = self._rewrite(*key)
        return self._done[key]

    def _rewrite(self, node: Expression, mode: int, decisive: bool) -> Expression:
        if not node.args:
            return node
        if not self._varies(node):
            value = symbol(self.constant([nodes.numeric(node)]))
            return _is_set(value) if nodes.is_condition(node) else value

        def inner(part: Expression) -> Expression:
            return self.rewrite(part, mode, decisive)

        def holds(relation: type, left: Expression, right: Expression) -> Expression:
            return self._side(relation(left, right, evaluate=False), mode, decisive)

        def pick(left: Expression, right: Expression) -> Expression:
            first = holds(sympy.Ge if isinstance(node, sympy.Max) else sympy.Le, left, right)
            return nodes.choose((left, first), (right, sympy.true))

        if node.is_Piecewise:
            return nodes.choose(*((inner(value), inner(when)) for value, when in node.args))
        if node.is_Add or node.is_Mul:
            join = nodes.add if node.is_Add else nodes.multiply
            fixed = join(*(part for part in node.args if not self._varies(part)))
            return join(inner(fixed), *(inner(part) for part in node.args if self._varies(part)))
        parts = [inner(part) for part in node.args]
        if isinstance(node, sympy.And | sympy.Or):
            return (nodes.all_of if isinstance(node, sympy.And) else nodes.any_of)(*parts)
        if isinstance(node, sympy.Not):
            return nodes.opposite(*parts)
        if isinstance(node, sympy.Min | sympy.Max):
            return reduce(pick, parts)
        if isinstance(node, sympy.Abs):
            positive = holds(sympy.Ge, parts[0], ZERO)
            return nodes.choose((parts[0], positive), (nodes.negate(parts[0]), sympy.true))
        if isinstance(node, sympy.floor | sympy.ceiling):
            whole = symbol(self._freeze(nodes.apply(node.func, *parts)))
            down = isinstance(node, sympy.floor)
            for edge in (whole, nodes.add(whole, ONE if down else -ONE)):
                holds(sympy.Ge if down else sympy.Gt, parts[0], edge)
            return whole
        if isinstance(node, sympy.Eq | sympy.Ne) and self.moves(node):
            equal = nodes.all_of(holds(sympy.Ge, *parts), holds(sympy.Le, *parts))
            return equal if isinstance(node, sympy.Eq) else nodes.opposite(equal)
        if node.is_Relational and self.moves(node):
            return holds(node.func, *parts)
        return nodes.apply(node.func, *parts)

    def _freeze(self, node: Expression) -> str:
        if node not in self.frozen:
            name = self.frozen[node] = f"frozen {len(self.frozen)}"
            self._depths[name] = 1 + max(
                self._depths.get(n, 0) for n in [*Kernel([node]).names, ""]
            )
        return self.frozen[node]

    def _side(self, relation: Expression, mode: int, decisive: bool) -> Expression:
        if relation not in self.surfaces:
            self.surfaces[relation] = Surface(self._freeze(relation), relation.gts, relation.lts)
        surface = self.surfaces[relation]
        surface.modes.add(mode)
        surface.decisive |= decisive
        return _is_set(symbol(surface.flag))
