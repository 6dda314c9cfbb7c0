"""The operators of a grid on one set of cells, each made when it is first needed."""

from collections import OrderedDict
from collections.abc import Callable, Collection, Hashable, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.grid.assembly.lazy_matrix import Growth, LazyMatrix
from hybridagg.grid.constants import (
    COLUMNS_PER_THREAD,
    INSTANT_RATE,
    NEARLY,
    PRUNE_BELOW,
    REMEMBERED,
)
from hybridagg.grid.mesh.cells import Cells
from hybridagg.grid.mesh.parcels import Transfers, join
from hybridagg.grid.operators import (
    Operator,
    Product,
    RowBlocks,
    Sum,
    add,
    map_matrices,
    runge_kutta,
)
from hybridagg.grid.resolution.discretisation import Discretisation
from hybridagg.grid.resolution.input_samples import Inputs
from hybridagg.grid.scheme import RateScheme, Scheme, Semidiscrete, StepScheme
from hybridagg.grid.transport.field import Field
from hybridagg.grid.transport.stochastic import Part, stochastic_parts
from hybridagg.grid.transport.switching import obey, switch_at_once
from hybridagg.grid.transport.thin_guards import intercept
from hybridagg.kernel.threads import thread_count

_T = TypeVar("_T")
Terms = list[tuple[float, LazyMatrix]]


class Cache:
    """The entries that were asked for most lately."""

    def __init__(self) -> None:
        self.entries: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], _T]) -> _T:
        if key not in self.entries:
            self.entries[key] = make()
            if len(self.entries) > REMEMBERED:
                self.entries.popitem(last=False)
        self.entries.move_to_end(key)
        entry: _T = self.entries[key]
        return entry


def relevant(inputs: Inputs, names: Collection[str]) -> tuple[float, ...]:
    return tuple(value for name, value in inputs.items() if name in names)


class Assembly:
    """On a growing set of cells the operators grow with it. On a fixed set they are matrices."""

    def __init__(self, grid: Discretisation, cells: Cells, *, any_cell: bool = False) -> None:
        """`any_cell` allows for columns of cells that are beyond a guard, and so hold no units."""
        self.grid, self.cells, self._any_cell = grid, cells, any_cell or cells.fixed
        self._matrices, self.cache = Cache(), Cache()
        self._lately_used: set[Hashable] = set()
        dt = grid.usual_step if isinstance(grid.scheme, StepScheme) else 0
        self._stochastic_parts = stochastic_parts(grid.system, grid.usual_step, dt)
        worthwhile = int(grid.resolution.cells // COLUMNS_PER_THREAD)
        self._threads = 1 if cells.fixed else max(min(thread_count(), worthwhile), 1)

    def integrated_by(self, scheme: Scheme) -> "Assembly":
        """For a scheme with the same transport, which then need not be assembled again."""
        other = copy(self)
        other.grid = replace(self.grid, scheme=scheme)
        return other

    def switching(self, inputs: Inputs) -> LazyMatrix:
        """S, the switching of units that are beyond a guard."""
        return self._matrix("S", switch_at_once, inputs, self.grid.system.switching_names)

    def command(self, name: str, inputs: Inputs, *, only_staying: bool = False) -> LazyMatrix:
        """B, a broadcast with probability 1, or only its part for the units that do not answer."""
        system = self.grid.system
        switches = [s for phase in system.phases for s in phase.commands if s.command == name]
        names = system.switching_names.union(
            *(s.region.holds.names | s.reset.names for s in switches)
        )
        rule = partial(obey, command=name, only_staying=only_staying)
        return self._matrix(("B", name, only_staying), rule, inputs, names)

    def broadcast(self, q: Floats, chances: Mapping[str, float], inputs: Inputs) -> Floats:
        """q after commands that are sent together, of which a unit answers one at most."""
        *first, last = [name for name in self.grid.scenario.load.commands if chances.get(name)]
        answered = np.zeros(0)
        for name in first:
            staying = self.command(name, inputs, only_staying=True) @ q
            answered = add(answered, chances[name] * add(self.command(name, inputs) @ q, -staying))
            q = add((1 - chances[name]) * q, chances[name] * staying)
        q = add((1 - chances[last]) * q, chances[last] * (self.command(last, inputs) @ q))
        return np.asarray(add(q, answered))

    def transport(self, inputs: Inputs, dt: float) -> Terms:
        """The scheme's own matrix: of shares for a step, or of rates."""
        scheme, names = self.grid.scheme, self.grid.system.transport_names
        rule, kind, at_once = transport_rule(scheme, dt), f"F {dt:.12f}", 1.0
        if isinstance(scheme, RateScheme):
            kind, at_once = "A", 1 / self.grid.time_step
        if self._any_cell:
            rule = partial(_unless_beyond, rule, at_once)
        return self._interpolated(kind, rule, inputs, names, rates=kind == "A")

    def stochastic_rates(self, inputs: Inputs) -> Terms:
        """R, the rates of the load's random part."""
        return [term for part in self._stochastic_parts for term in self._rates_of(part, inputs)]

    def _rates_of(self, part: Part, inputs: Inputs) -> Terms:
        rule = partial(self._bounded, part) if part.is_unbounded else part.rule
        return self._interpolated(
            part.name, rule, inputs, self.grid.system.stochastic_names, rates=True
        )

    def _bounded(self, part: Part, field: Field, keys: Integers) -> Transfers:
        """Far from the units' paths a rate may be any size, and would need stages without end."""
        most = max(INSTANT_RATE / self.grid.time_step, self._bound(part, field))
        source, target, rate = part.rule(field, keys)
        total = np.bincount(source, rate)[source]
        return Transfers(source, target, rate * (most / np.maximum(total, most)))

    def _bound(self, part: Part, field: Field) -> float:
        return max(float(part.bound(field, batch).max(initial=0)) for batch in self.grid.points)

    def step(self, inputs: Inputs, dt: float) -> Operator:
        """One step from a settled q. With a scheme of shares it is exp(R dt/2) F exp(R dt/2)."""
        scheme = self.grid.scheme
        if not isinstance(scheme, RateScheme):
            half = self.stochastic_step(inputs, dt / 2)
            return Product((half, self.operator(self.transport(inputs, dt)), half))
        terms = self.transport(inputs, dt) + self.stochastic_rates(inputs)
        if not self.cells.fixed:
            return _GrowingStep(terms, dt, 0)

        def integrate() -> Operator:
            equation = Semidiscrete(self.matrix(terms), self.grid.field(inputs), self.cells)
            return scheme.integrate(equation, dt)

        return self.cache.get(("step", id(scheme), dt, *inputs.values()), integrate)

    def threaded_step(self, inputs: Inputs, dt: float) -> Operator:
        """The same, on every core. Growing matrices see to that by themselves."""
        step, threads = self.step(inputs, dt), len(self.cells) // COLUMNS_PER_THREAD
        if not self.cells.fixed or min(threads, thread_count()) < 2:
            return step
        return map_matrices(step, partial(self._by_rows, min(threads, thread_count())))

    def _by_rows(self, threads: int, matrix: Any) -> Operator:
        return self.cache.get(("rows", id(matrix)), lambda: RowBlocks.of(matrix, threads))

    def stochastic_step(self, inputs: Inputs, dt: float) -> Operator:
        """exp(R dt), the stochastic substep."""
        return Product(tuple(self._step_of(part, inputs, dt) for part in self._stochastic_parts))

    def _step_of(self, part: Part, inputs: Inputs, dt: float) -> Operator:
        # The stages follow from a bound that does not depend on which cells are known so far.
        key = part.name, *relevant(inputs, self.grid.system.stochastic_names)
        bound = self.cache.get(key, lambda: self._bound(part, self.grid.field(inputs)))
        terms = self._rates_of(part, inputs)
        if not self.cells.fixed:
            return _GrowingStep(terms, dt, bound)
        return runge_kutta(self.operator(terms), max(bound, _fastest(terms)), dt)

    def operator(self, terms: Terms) -> Operator:
        if self.cells.fixed:
            return Sum(tuple((weight, matrix.matrix()) for weight, matrix in terms))
        return Sum(tuple(terms))

    def matrix(self, terms: Terms) -> Any:
        return sum(weight * matrix.matrix() for weight, matrix in terms)

    def place(self, transfers: Transfers) -> Floats:
        """The units that the transfers bring to each cell."""
        numbers, _ = self.cells.locate(transfers.target)
        return np.bincount(numbers, transfers.weight, len(self.cells)).astype(float, copy=False)

    def _interpolated(
        self,
        kind: Hashable,
        rule: Callable[[Field, Integers], Transfers],
        inputs: Inputs,
        names: Collection[str],
        *,
        rates: bool = False,
    ) -> Terms:
        terms = self.grid.interpolation(inputs, names)
        return [(w, self._matrix(kind, rule, own, names, rates=rates)) for w, own in terms]

    def _matrix(
        self,
        kind: Hashable,
        rule: Callable[[Field, Integers], Transfers],
        inputs: Inputs,
        names: Collection[str],
        *,
        rates: bool = False,
    ) -> LazyMatrix:
        def make() -> LazyMatrix:
            # An empty cell's random rates could call for shorter stages than any unit needs.
            eager = all(kind != part.name for part in self._stochastic_parts)
            growth = Growth(self.grid.negligible, self._threads, eager)
            bound = partial(rule, self.grid.field(inputs))
            matrix = LazyMatrix(self.cells, bound, growth, rates=rates)
            if self.cells.fixed:
                matrix.extend(np.ones(len(self.cells), bool))
            return matrix

        key = kind, relevant(inputs, names)
        self._lately_used.add(key)
        return self._matrices.get(key, make)

    def without_empty_cells(self, q: Floats) -> tuple["Assembly", Floats]:
        """A smaller assembly if the units have left many cells, or else this one.

        The traces of units in those cells go to the rest of their cluster.
        """
        used = {key: self._matrices.entries.get(key) for key in self._lately_used}
        matrices = {key: matrix for key, matrix in used.items() if matrix is not None}
        self._lately_used = set()
        kept = np.zeros(len(self.cells), bool)
        kept[: len(q)] = np.abs(q) > NEARLY * self.grid.negligible * q.sum()
        columns = max((matrix.column_count for matrix in matrices.values()), default=0)
        if not columns or np.count_nonzero(kept) > PRUNE_BELOW * columns:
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


class _GrowingStep:
    """exp(A dt) on a growing set of cells, any of which may turn out to need shorter stages."""

    def __init__(self, terms: Terms, dt: float, bound: float) -> None:
        self._interpolated, self._dt, self._bound = terms, dt, bound

    def __matmul__(self, q: Floats) -> Floats:
        while True:
            fastest = max(self._bound, _fastest(self._interpolated))
            with np.errstate(all="ignore"):
                moved: Floats = runge_kutta(Sum(tuple(self._interpolated)), fastest, self._dt) @ q
            if _fastest(self._interpolated) <= fastest:
                return moved


def _fastest(terms: Terms) -> float:
    return sum(weight * matrix.fastest_rate for weight, matrix in terms)


def transport_rule(scheme: Scheme, dt: float) -> Callable[[Field, Integers], Transfers]:
    """From the keys of cells to their columns: of rates, or of shares after `dt`."""
    assert isinstance(scheme, RateScheme | StepScheme)

    def rule(field: Field, keys: Integers) -> Transfers:
        cells = field.mesh.parcels(keys)
        if isinstance(scheme, RateScheme):
            return intercept(field, keys, scheme.rates(field, cells))
        return intercept(field, keys, scheme.carry(field, cells, dt))

    return rule


def _unless_beyond(
    rule: Callable[[Field, Integers], Transfers], at_once: float, field: Field, keys: Integers
) -> Transfers:
    """Cells wholly beyond a guard only switch. Moved, they would lead ever further away."""
    beyond = np.zeros(len(keys), bool)
    for cells in field.mesh.parcels(keys):
        for guard in field.phase(cells).guards:
            beyond[cells.source] |= field.surface(guard.region, cells).past == 1
    parts = []
    for chosen, own, scale in ((~beyond, rule, 1.0), (beyond, switch_at_once, at_once)):
        if len(which := np.flatnonzero(chosen)):
            source, target, weight = own(field, keys[which])
            parts.append(Transfers(which[source], target, scale * weight))
    return join(parts)
