"""The operators of a grid on one set of cells, each made when it is first needed."""

from collections import OrderedDict
from collections.abc import Callable, Collection, Hashable, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hybridagg.arrays import Floats, Integers, Values
from hybridagg.grid.assembly.growing_steps import GrowingStep, ScoutedStep, fastest_rate
from hybridagg.grid.assembly.lazy_matrix import LazyMatrix, Terms
from hybridagg.grid.clustering.input_samples import Inputs
from hybridagg.grid.constants import (
    COLUMNS_PER_CALL,
    FEW_VALUES,
    INSTANT_RATE,
    MOST_KEPT,
    NEARLY,
)
from hybridagg.grid.equations.functions import Dependence
from hybridagg.grid.mesh.cells import Cells
from hybridagg.grid.mesh.parcels import Transfers, join
from hybridagg.grid.operators import Operator, Product, Sum, add, runge_kutta, stable_steps
from hybridagg.grid.resolution.discretisation import Discretisation
from hybridagg.grid.scheme import RateScheme, Scheme, Semidiscrete, StepScheme
from hybridagg.grid.transport.field import Field
from hybridagg.grid.transport.stochastic import Part, stochastic_parts
from hybridagg.grid.transport.switching import obey, switch_at_once
from hybridagg.grid.transport.thin_guards import intercept

_T = TypeVar("_T")
FieldRule = Callable[[Field, Integers], Transfers]


class Cache:
    """The entries that were asked for most lately, as many as take a fixed room."""

    def __init__(self, cells: Cells) -> None:
        self.entries: OrderedDict[Hashable, Any] = OrderedDict()
        self._cells = cells

    def get(self, key: Hashable, make: Callable[[], _T]) -> _T:
        if key not in self.entries:
            self.entries[key] = make()
            while len(self.entries) > FEW_VALUES and self._size() > MOST_KEPT:
                self.entries.popitem(last=False)
        self.entries.move_to_end(key)
        entry: _T = self.entries[key]
        return entry

    def _size(self) -> float:
        """In matrix entries. Each object counts for some more, however small it is."""
        sizes = sum(getattr(entry, "entries", 0) for entry in self.entries.values())
        return sizes + len(self.entries) * 2 * (len(self._cells) + COLUMNS_PER_CALL)


def relevant(inputs: Inputs, names: Collection[str]) -> tuple[float, ...]:
    """Those of the inputs on which something depends, as a key that rounding does not change."""
    return tuple(round(value, 12) for name, value in inputs.items() if name in names)


class Assembly:
    """On a growing set of cells the operators grow with it. On a fixed set they are matrices."""

    def __init__(self, grid: Discretisation, cells: Cells) -> None:
        self.grid, self.cells = grid, cells
        self._matrices, self.cache = Cache(cells), Cache(cells)
        dt = grid.usual_step if isinstance(grid.scheme, StepScheme) else 0
        self._stochastic_parts = stochastic_parts(grid.system, grid.usual_step, dt)

    def integrated_by(self, scheme: Scheme) -> "Assembly":
        """For a scheme with the same transport, which then need not be assembled again."""
        other = copy(self)
        other.grid = replace(self.grid, scheme=scheme)
        return other

    def field(self, inputs: Inputs) -> Field:
        key = "field", *relevant(inputs, inputs)
        return self.cache.get(key, lambda: self.grid.field(inputs))

    def key(self, inputs: Inputs, dependence: Dependence) -> int:
        """The same for all inputs that the functions cannot tell apart, such as two low prices."""
        return hash(self.field(inputs).signature(dependence).tobytes())

    def switching(self, inputs: Inputs, before: Inputs | None = None) -> LazyMatrix:
        """S, the switching of units that are beyond a guard. `before` are the last inputs."""
        dependence = self.grid.system.switching
        if before is None:
            return self._matrix("S", switch_at_once, inputs, dependence)

        def make() -> LazyMatrix:
            old, new = self.field(before), self.field(inputs)
            moved = (old.signature(dependence) != new.signature(dependence)).any(axis=0)
            rule = partial(switch_at_once, new, before=old)
            return LazyMatrix(self.cells, rule, self.grid.work, rates=False, clusters=moved)

        keys = (self.key(own, dependence) for own in (before, inputs))
        return self._matrices.get(("S", *keys), make)

    def command(self, name: str, inputs: Inputs, *, only_staying: bool = False) -> LazyMatrix:
        """B, a broadcast with probability 1, or only its part for the units that do not answer."""
        rule = partial(obey, command=name, only_staying=only_staying)
        return self._matrix(("B", name, only_staying), rule, inputs, self.grid.system.commanding)

    def broadcast(self, q: Floats, chances: Mapping[str, Values], inputs: Inputs) -> Floats:
        """q after commands that are sent together, of which a unit answers one at most.

        A chance is one probability, or one for each entry of q.
        """
        *first, last = [name for name in self.grid.scenario.load.commands if name in chances]
        size, answered = len(q), np.zeros(0)
        for name in first:
            told = chances[name] * q
            staying = self.command(name, inputs, only_staying=True) @ told
            answered = add(answered, add(self.command(name, inputs) @ told, -staying))
            q = q - told + staying[:size]
        told = chances[last] * q
        return np.asarray(add(add(q - told, self.command(last, inputs) @ told), answered))

    def transport(self, inputs: Inputs, dt: float) -> Terms:
        """The scheme's own matrix: of shares for a step, or of rates."""
        scheme, dependence = self.grid.scheme, self.grid.system.transport
        rule, kind, at_once = transport_rule(scheme, dt), f"F {dt:.12f}", 1.0
        if isinstance(scheme, RateScheme):
            kind, at_once = "A", 1 / self.grid.time_step
        if self.cells.fixed or kind == "A":
            rule = partial(_unless_beyond, rule, at_once)
        return self._interpolated(kind, rule, inputs, dependence, rates=kind == "A")

    def stochastic_rates(self, inputs: Inputs, age: float = 0) -> Terms:
        """R, the rates of the load's random part. `age` is that of `stochastic_step`."""
        parts = self._stochastic_parts
        return [term for part in parts for term in self._rates_of(part, inputs, age)]

    def _rates_of(self, part: Part, inputs: Inputs, age: float) -> Terms:
        age = round(age * (part.ages and isinstance(self.grid.scheme, StepScheme)), 12)
        rule: FieldRule = partial(part.rule, age=age) if age else part.rule
        if part.is_unbounded:
            rule = partial(self._bounded, part, rule)
        kind, dependence = (part.name, age), self.grid.system.stochastic
        return self._interpolated(kind, rule, inputs, dependence, rates=True)

    def _bounded(self, part: Part, rule: FieldRule, field: Field, keys: Integers) -> Transfers:
        """Far from the units' paths a rate may be any size, and would need stages without end."""
        most = max(INSTANT_RATE / self.grid.time_step, self._bound(part, field))
        source, target, rate = rule(field, keys)
        total = np.bincount(source, rate)[source]
        return Transfers(source, target, rate * (most / np.maximum(total, most)))

    def _bound(self, part: Part, field: Field) -> float:
        points = self.grid.clustering.points
        return max(float(part.bound(field, batch).max(initial=0)) for batch in points)

    def step(self, inputs: Inputs, dt: float) -> Operator:
        """One step from a settled q. With a scheme of shares it is exp(R dt/2) F exp(R dt/2)."""
        scheme = self.grid.scheme
        if not isinstance(scheme, RateScheme):
            last, first = (self.stochastic_step(inputs, age) for age in (dt / 2, -dt / 2))
            return Product((last, self.operator(self.transport(inputs, dt)), first))
        terms = self.transport(inputs, dt) + self.stochastic_rates(inputs)

        def integrate() -> Operator:
            equation = Semidiscrete(self.matrix(terms), self.field(inputs), self.cells)
            self.grid.work.add_columns(equation.generator.nnz)
            return scheme.integrate(equation, dt)

        count = partial(self.count_steps, inputs=inputs, dt=dt)
        make = integrate if self.cells.fixed else partial(ScoutedStep, terms, dt, integrate, count)
        return self.cache.get(("step", id(scheme), dt, *inputs.values()), make)

    def count_steps(self, count: float, inputs: Inputs, dt: float) -> None:
        """Add the work of so many steps to the grid's."""
        scheme, shares = self.grid.scheme, self.transport(inputs, dt)
        rates = self.stochastic_rates(inputs, dt / 2)
        if isinstance(scheme, RateScheme):
            shares, rates = [], shares + rates
        products = [(1.0, matrix) for _, matrix in shares]
        # A stage of second order costs about as many products as its order squared.
        stages = float(np.max(scheme.order)) ** 2
        for _, matrix in rates:
            products.append((stages * (stable_steps(matrix.fastest_rate, dt) + 2), matrix))
        entries = sum(times * (matrix.entries + 2 * len(self.cells)) for times, matrix in products)
        self.grid.work.add_steps(count, entries + 3 * len(self.cells))

    def stochastic_step(self, inputs: Inputs, age: float) -> Operator:
        """exp(R |age|), for the hours before the present instant, or after it if negative."""
        return Product(tuple(self._step_of(part, inputs, age) for part in self._stochastic_parts))

    def _step_of(self, part: Part, inputs: Inputs, age: float) -> Operator:
        # The stages follow from a bound that does not depend on which cells are known so far.
        key = part.name, *relevant(inputs, self.grid.system.stochastic.names)
        bound = self.cache.get(key, lambda: self._bound(part, self.field(inputs)))
        terms = self._rates_of(part, inputs, age)
        if not self.cells.fixed:
            return GrowingStep(terms, abs(age), bound)
        return runge_kutta(self.operator(terms), max(bound, fastest_rate(terms)), abs(age))

    def operator(self, terms: Terms) -> Operator:
        if self.cells.fixed:
            return Sum(tuple((weight, matrix.matrix()) for weight, matrix in terms))
        return Sum(tuple(terms))

    def matrix(self, terms: Terms) -> Any:
        return sum(weight * matrix.matrix() for weight, matrix in terms)

    def place(self, transfers: Transfers) -> Floats:
        """The units that the transfers bring to each cell."""
        self.grid.work.add_points(len(transfers.source))
        numbers, _ = self.cells.locate(transfers.target)
        return np.bincount(numbers, transfers.weight, len(self.cells)).astype(float, copy=False)

    def _interpolated(
        self, kind: Hashable, rule: FieldRule, inputs: Inputs, dependence: Dependence, **how: bool
    ) -> Terms:
        terms = self.grid.interpolation(inputs, dependence.names)
        return [(share, self._matrix(kind, rule, own, dependence, **how)) for share, own in terms]

    def _matrix(
        self,
        kind: Hashable,
        rule: FieldRule,
        inputs: Inputs,
        dependence: Dependence,
        *,
        rates: bool = False,
    ) -> LazyMatrix:
        """It takes the columns of the clusters that are unchanged from the last of its kind."""

        def make() -> LazyMatrix:
            field = self.field(inputs)
            bound, signature = partial(rule, field), field.signature(dependence)
            matrix = LazyMatrix(self.cells, bound, self.grid.work, rates=rates)
            earlier, other = self.cache.get(("last", kind), lambda: (None, matrix))
            if earlier is not None and (same := (earlier == signature).all(axis=0)).any():
                matrix.inherit(other, self.cells.of_clusters(same))
            self.cache.entries["last", kind] = signature, matrix
            if self.cells.fixed:
                matrix.extend()
            return matrix

        return self._matrices.get((kind, self.key(inputs, dependence)), make)

    def without_empty_cells(
        self, q: Floats, inputs: Inputs, dt: float
    ) -> tuple["Assembly", Floats]:
        """A smaller assembly if the units have left half of the cells, or else this one.

        It keeps the matrices of a step of `dt` under these inputs. The traces of units in the
        dropped cells go to the rest of their cluster.
        """
        last, first = (self.stochastic_rates(inputs, age) for age in (dt / 2, -dt / 2))
        used = {matrix for _, matrix in [*last, *self.transport(inputs, dt), *first]}
        matrices = {key: own for key, own in self._matrices.entries.items() if own in used}
        kept = self.cells.padded(np.abs(q)) > NEARLY * self.cells.negligible * q.sum()
        columns = max((matrix.column_count for matrix in matrices.values()), default=0)
        if columns < COLUMNS_PER_CALL or 2 * np.count_nonzero(kept) > columns:
            return self, q
        needed = kept.copy()
        for matrix in matrices.values():
            needed[matrix.reached_from(kept)] = True
        old = self.cells.in_order[needed[self.cells.in_order]]
        number = np.empty(len(self.cells), np.int32)
        number[old] = np.arange(len(old))
        smaller = Assembly(self.grid, Cells(self.grid.mesh, self.cells.keys[old]))
        for key, matrix in matrices.items():
            smaller._matrices.entries[key] = matrix.renumbered(smaller.cells, kept, number)
        q = self.cells.padded(q)
        return smaller, self.cells.with_counts_of(q * needed, q)[old]


def transport_rule(scheme: Scheme, dt: float) -> FieldRule:
    """From the keys of cells to their columns: of rates, or of shares after `dt`."""
    assert isinstance(scheme, RateScheme | StepScheme)

    def rule(field: Field, keys: Integers) -> Transfers:
        cells = field.mesh.parcels(keys)
        if isinstance(scheme, RateScheme):
            return intercept(field, keys, scheme.rates(field, cells))
        return intercept(field, keys, scheme.carry(field, cells, dt))

    return rule


def _unless_beyond(rule: FieldRule, at_once: float, field: Field, keys: Integers) -> Transfers:
    """Cells wholly beyond a guard only switch. Moved, they would lead ever further away."""
    beyond = np.zeros(len(keys), bool)
    for cells in field.mesh.parcels(keys):
        beyond[cells.source] = field.is_beyond(cells)
    parts = []
    for chosen, own, scale in ((~beyond, rule, 1.0), (beyond, switch_at_once, at_once)):
        if len(which := np.flatnonzero(chosen)):
            source, target, weight = own(field, keys[which])
            parts.append(Transfers(which[source], target, scale * weight))
    return join(parts)
