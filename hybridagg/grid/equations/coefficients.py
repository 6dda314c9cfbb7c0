"""Expressions rewritten as sums of coefficients times functions of what varies.

A cluster's typical unit has the mean coefficients of its members, not their mean parameters:
the mean of ua / capacity is what moves a temperature, and it is not mean ua / mean capacity.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np
import sympy

from hybridagg.arrays import Flags, Floats, Values
from hybridagg.grid.constants import MOST_TERMS
from hybridagg.load import nodes
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression, Load, symbol
from hybridagg.scenario.population import Units

_Term = tuple[tuple[int, ...], Expression]


class Separation:
    """Replaces the parts of expressions that read only `constants` by named coefficients."""

    def __init__(self, constants: Iterable[str], prefix: str) -> None:
        self._constants, self._prefix = frozenset(constants), prefix
        self._symbols: dict[Expression, Expression] = {}
        self._factors: dict[Expression, int] = {}
        self._names: dict[Expression, frozenset[str]] = {}
        self._done: dict[Expression, Expression] = {}

    @property
    def coefficients(self) -> dict[str, Expression]:
        """By name, in terms of the constants."""
        return {name.name: expression for expression, name in self._symbols.items()}

    def __call__(self, node: Expression) -> Expression:
        if node not in self._done:
            self._done[node] = self._separate(node)
        return self._done[node]

    def _separate(self, node: Expression) -> Expression:
        if self._reads(node).isdisjoint(self._constants):
            return node
        if self._reads(node) <= self._constants:
            if nodes.is_condition(node):
                return nodes.apply(sympy.Gt, self._name(nodes.numeric(node)), sympy.S.Half)
            return self._name(node)
        if not (node.is_Add or node.is_Mul):
            return self._with_separated_parts(node)
        gathered: dict[tuple[int, ...], list[Expression]] = {}
        for basis, coefficient in self._terms(node):
            gathered.setdefault(basis, []).append(coefficient)
        factors = list(self._factors)
        return nodes.add(
            *(
                nodes.multiply(self._name(nodes.add(*coefficients)), *(factors[i] for i in basis))
                for basis, coefficients in gathered.items()
            )
        )

    def _terms(self, node: Expression) -> list[_Term]:
        if self._reads(node) <= self._constants:
            return [((), node)]
        if node.is_Add and not self._reads(node).isdisjoint(self._constants):
            return [term for part in node.args for term in self._terms(part)]
        if not node.is_Mul:
            return [self._factor(self(node))]
        sums = [self._terms(part) for part in node.args]
        if prod(map(len, sums)) > MOST_TERMS:
            return [self._factor(self._with_separated_parts(node))]
        return [
            (
                tuple(sorted(i for basis, _ in chosen for i in basis)),
                nodes.multiply(*(coefficient for _, coefficient in chosen)),
            )
            for chosen in product(*sums)
        ]

    def _with_separated_parts(self, node: Expression) -> Expression:
        if node.is_Piecewise:
            return nodes.choose(*((self(value), self(when)) for value, when in node.args))
        blanks = {symbol(f"#{i}"): self(part) for i, part in enumerate(node.args)}
        return nodes.rebuild(sympy.Basic.__new__(node.func, *blanks), blanks.__getitem__)

    def _factor(self, node: Expression) -> _Term:
        return (self._factors.setdefault(node, len(self._factors)),), sympy.S.One

    def _name(self, node: Expression) -> Expression:
        if not self._reads(node):
            return node
        return self._symbols.setdefault(node, symbol(f"{self._prefix}{len(self._symbols)}"))

    def _reads(self, node: Expression) -> frozenset[str]:
        if node not in self._names:
            own = [node.name] if node.is_Symbol else []
            self._names[node] = frozenset(own).union(*map(self._reads, node.args))
        return self._names[node]


@dataclass(frozen=True, eq=False)
class Coefficients:
    load: Load
    """The load whose expressions read coefficients where they read parameters."""
    names: list[str]
    is_output: Flags
    """Whether each belongs to the outputs, and not to how a unit moves and switches."""
    kernel: Kernel

    def __call__(self, units: Units) -> Floats:
        """The table of these units, of shape (coefficients, rows)."""
        rows = np.broadcast_arrays(units.weight, *self.kernel(units.parameters))
        return np.array(rows, float)[1:]

    def by_name(self, table: Floats) -> dict[str, Values]:
        """The rows of a table; one that is the same throughout as a scalar, which is faster."""
        rows = zip(self.names, table, strict=True)
        return {name: row[0] if (row == row[0]).all() else row for name, row in rows}


def separate(load: Load) -> Coefficients:
    parameters = [parameter.name for parameter in load.parameters]
    motion, output = Separation(parameters, "#motion"), Separation(parameters, "#output")
    modes = tuple(
        replace(
            mode,
            flow=tuple(map(motion, mode.flow)),
            noise=tuple(map(motion, mode.noise)),
            outputs=tuple(map(output, mode.outputs)),
        )
        for mode in load.modes
    )
    transitions = tuple(
        replace(
            t,
            when=None if t.when is None else motion(t.when),
            rate=None if t.rate is None else motion(t.rate),
            only_if=motion(t.only_if),
            reset={state: motion(value) for state, value in t.reset.items()},
            min_dwell=motion(t.min_dwell),
        )
        for t in load.transitions
    )
    states = tuple(
        replace(state, bounds=(motion(state.bounds[0]), motion(state.bounds[1])))
        for state in load.states
    )
    separated = replace(load, states=states, modes=modes, transitions=transitions)
    both = motion.coefficients | output.coefficients
    is_output = np.arange(len(both)) >= len(motion.coefficients)
    return Coefficients(separated, list(both), is_output, Kernel(both.values()))
