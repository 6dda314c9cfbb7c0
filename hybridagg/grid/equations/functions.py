"""Expressions of the state, compiled so that the work per cell is as small as it can be."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy

from hybridagg.grid.equations.coefficients import Separation
from hybridagg.grid.equations.domains import continued
from hybridagg.load import nodes
from hybridagg.load.calculus import derivative, level
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression


def names_in(expressions: Iterable[Expression]) -> frozenset[str]:
    return frozenset(s.name for expression in expressions for s in expression.free_symbols)


def comparisons(expression: Expression) -> Iterator[Expression]:
    """The inequalities in an expression, in an order that is the same in every process."""
    return (part for part in sympy.preorder_traversal(expression) if hasattr(part, "gts"))


class Function:
    """Expressions in two parts: a table with a column per cluster, and a kernel for the cells."""

    def __init__(
        self,
        expressions: Iterable[Expression],
        variables: Sequence[Expression],
        *,
        strict: bool = False,
    ) -> None:
        """Unless they are `strict`, they are continued beyond the edges of their domains."""
        self.expressions = tuple(e if strict else continued(e, variables) for e in expressions)
        self.variables = tuple(variable.name for variable in variables)
        self.names = names_in(self.expressions)
        self.reads_state = not self.names.isdisjoint(self.variables)

    @cached_property
    def _parts(self) -> tuple[tuple[Expression, ...], dict[str, Expression]]:
        separation = Separation(self.names.difference(self.variables), "#table")
        return tuple(map(separation, self.expressions)), separation.coefficients

    @property
    def per_cell(self) -> tuple[Expression, ...]:
        """The expressions in terms of the variables and of the table's rows."""
        return self._parts[0]

    @property
    def table_rows(self) -> tuple[str, ...]:
        return tuple(self._parts[1])

    @cached_property
    def kernels(self) -> tuple[Kernel, Kernel]:
        """The one that fills the table, and the one that uses it."""
        return Kernel(self._parts[1].values()), Kernel(self.per_cell)


@dataclass(frozen=True, eq=False)
class Dependence:
    """The functions through which a kind of matrix depends on the inputs."""

    functions: tuple[Function, ...]

    def plus(self, more: Iterable[Function]) -> "Dependence":
        return Dependence((*self.functions, *more))

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(function.names for function in self.functions))


class Region:
    """Where a condition holds, with the level function and the normal of its surface."""

    def __init__(
        self, condition: Expression, axes: Sequence[Expression], counters: Collection[int] = ()
    ) -> None:
        condition = continued(condition, axes)
        smooth = {i: axis for i, axis in enumerate(axes) if i not in counters}
        # What reads no state only turns the region on and off, and leaves a flat surface flat.
        parts = condition.args if isinstance(condition, sympy.And) else [condition]
        shaping = [part for part in parts if not part.free_symbols.isdisjoint(smooth.values())]
        enabled = nodes.all_of(*(part for part in parts if part not in shaping))
        shape = level(nodes.all_of(*shaping), list(smooth.values()))
        height = nodes.choose((shape, enabled), (-sympy.oo, sympy.true))
        slopes = {i: derivative(shape, axis) for i, axis in smooth.items()}
        self.axes = [i for i, slope in slopes.items() if slope != 0]
        """Those along which the normal has a part."""
        self.holds = Function([condition], axes)
        self.level = Function([height], axes)
        self.normal = Function([slopes[i] for i in self.axes], axes)
