"""Expressions of the state, compiled so that the work per cell is as small as it can be."""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

from hybridagg.density.coefficients import Separation
from hybridagg.load.calculus import derivative, level
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression


def names_in(expressions: Iterable[Expression]) -> frozenset[str]:
    return frozenset(s.name for expression in expressions for s in expression.free_symbols)


class Function:
    """Expressions in two parts: a table with a column per cluster, and a kernel for the cells."""

    def __init__(self, expressions: Iterable[Expression], variables: Sequence[Expression]) -> None:
        self.expressions = tuple(expressions)
        self.variables = tuple(variable.name for variable in variables)
        self.names = names_in(self.expressions)
        self.reads_state = not self.names.isdisjoint(self.variables)

    @cached_property
    def compiled(self) -> tuple[list[str], Kernel, Kernel]:
        """The names of the table's rows, the kernel that fills them, and the one that uses them."""
        separation = Separation(self.names.difference(self.variables), "#table")
        kernel = Kernel([separation(expression) for expression in self.expressions])
        rows = separation.coefficients
        return list(rows), Kernel(rows.values()), kernel


class Region:
    """Where a condition holds, with the level function and the normal of its surface."""

    def __init__(
        self, condition: Expression, axes: Sequence[Expression], counters: Collection[int] = ()
    ) -> None:
        smooth = {i: axis for i, axis in enumerate(axes) if i not in counters}
        height = level(condition, list(smooth.values()))
        slopes = {i: derivative(height, axis) for i, axis in smooth.items()}
        self.axes = [i for i, slope in slopes.items() if slope != 0]
        """Those along which the normal has a part."""
        self.holds = Function([condition], axes)
        self.level = Function([height], axes)
        self.normal = Function([slopes[i] for i in self.axes], axes)
