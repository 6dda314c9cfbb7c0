"""The operators of a plan on one set of cells, each made when it is first needed."""

from collections import OrderedDict
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.density.cells import Cells
from hybridagg.density.conditions import Inputs
from hybridagg.density.coupling import NEGLIGIBLE, Coupling
from hybridagg.density.field import Field
from hybridagg.density.operators import Operator, Product, Sum, add, runge_kutta
from hybridagg.density.parcels import Transfers, join
from hybridagg.density.plan import Plan
from hybridagg.density.scatter import Part, random_parts
from hybridagg.density.scheme import RateScheme, Semidiscrete, StepScheme
from hybridagg.density.switching import obey, switch_at_once

_REMEMBERED = 16
_AT_ONCE = 20
"""Per step. At this rate a cell empties within a step, to one part in 10⁸."""
_T = TypeVar("_T")
Blend = list[tuple[float, Coupling]]


class Memory:
    """The things that were asked for most lately."""

    def __init__(self) -> None:
        self.things: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], _T]) -> _T:
        if key not in self.things:
            self.things[key] = make()
            if len(self.things) > _REMEMBERED:
                self.things.popitem(last=False)
        self.things.move_to_end(key)
        thing: _T = self.things[key]
        return thing


def relevant(inputs: Inputs, names: Collection[str]) -> tuple[float, ...]:
    return tuple(value for name, value in inputs.items() if name in names)


class Assembly:
    """On a growing set of cells the operators grow with it. On a fixed set they are matrices."""

    def __init__(self, plan: Plan, cells: Cells, *, any_cell: bool = False) -> None:
        """`any_cell` allows for columns of cells that are beyond a guard, and so hold no units."""
        self.plan, self.cells, self._any_cell = plan, cells, any_cell or cells.fixed
        self._couplings, self.memory = Memory(), Memory()
        self._lately_used: set[Hashable] = set()
        dt = plan.usual_step if isinstance(plan.scheme, StepScheme) else 0
        self._random_parts = random_parts(plan.system, dt)

    def switching(self, inputs: Inputs) -> Coupling:
        """S, the switching of units that are beyond a guard."""
        return self._coupling("S", switch_at_once, inputs, self.plan.system.switching_names)

    def command(self, name: str, inputs: Inputs, *, only_deaf: bool = False) -> Coupling:
        """B, a broadcast with probability 1, or only its part for the units that do not answer."""
        system = self.plan.system
        switches = [s for phase in system.phases for s in phase.commands if s.command == name]
        names = system.switching_names.union(
            *(s.region.holds.names | s.reset.names for s in switches)
        )
        rule = partial(obey, command=name, only_deaf=only_deaf)
        return self._coupling(("B", name, only_deaf), rule, inputs, names)

    def broadcast(self, q: Floats, chances: Mapping[str, float], inputs: Inputs) -> Floats:
        """q after commands that are sent together, of which a unit answers one at most."""
        *first, last = [name for name in self.plan.scenario.load.commands if chances.get(name)]
        answered = np.zeros(0)
        for name in first:
            deaf = self.command(name, inputs, only_deaf=True) @ q
            answered = add(answered, chances[name] * add(self.command(name, inputs) @ q, -deaf))
            q = add((1 - chances[name]) * q, chances[name] * deaf)
        q = add((1 - chances[last]) * q, chances[last] * (self.command(last, inputs) @ q))
        return np.asarray(add(q, answered))

    def transport(self, inputs: Inputs, dt: float) -> Blend:
        """The scheme's own matrix: of shares for a step, or of rates."""
        scheme, names = self.plan.scheme, self.plan.system.transport_names
        if isinstance(scheme, RateScheme):
            kind, rule, at_once = "A", partial(_rates, scheme), 1 / self.plan.time_step
        else:
            assert isinstance(scheme, StepScheme)
            kind, rule, at_once = f"F {dt:.12f}", partial(_carry, scheme, dt), 1
        if self._any_cell:
            rule = partial(_unless_beyond, rule, at_once)
        return self._blend(kind, rule, inputs, names, rates=kind == "A")

    def scatter(self, inputs: Inputs) -> Blend:
        """R, the rates of the load's random part."""
        return [term for part in self._random_parts for term in self._scatter(part, inputs)]

    def _scatter(self, part: Part, inputs: Inputs) -> Blend:
        rule = partial(self._within_reason, part) if part.may_soar else part.rule
        return self._blend(part.name, rule, inputs, self.plan.system.scatter_names, rates=True)

    def _within_reason(self, part: Part, field: Field, keys: Integers) -> Transfers:
        """Far from the units' paths a rate may be any size, and would need stages without end."""
        most = max(_AT_ONCE / self.plan.time_step, self._bound(part, field))
        source, target, rate = part.rule(field, keys)
        total = np.bincount(source, rate)[source]
        return Transfers(source, target, rate * (most / np.maximum(total, most)))

    def _bound(self, part: Part, field: Field) -> float:
        return max(float(part.bound(field, batch).max(initial=0)) for batch in self.plan.probes)

    def step(self, inputs: Inputs, dt: float) -> Operator:
        """One step from a settled q. With a scheme of shares it is exp(R dt/2) F exp(R dt/2)."""
        scheme = self.plan.scheme
        if not isinstance(scheme, RateScheme):
            half = self.shake(inputs, dt / 2)
            return Product((half, self.operator(self.transport(inputs, dt)), half))
        blend = self.transport(inputs, dt) + self.scatter(inputs)
        if not self.cells.fixed:
            return _Exploring(blend, dt, 0)

        def integrate() -> Operator:
            equation = Semidiscrete(self.matrix(blend), self.plan.field(inputs), self.cells)
            return scheme.integrate(equation, dt)

        return self.memory.get(("step", dt, *inputs.values()), integrate)

    def shake(self, inputs: Inputs, dt: float) -> Operator:
        """exp(R dt)."""
        return Product(tuple(self._shake(part, inputs, dt) for part in self._random_parts))

    def _shake(self, part: Part, inputs: Inputs, dt: float) -> Operator:
        # The stages follow from a bound that does not depend on which cells are known so far.
        key = part.name, *relevant(inputs, self.plan.system.scatter_names)
        bound = self.memory.get(key, lambda: self._bound(part, self.plan.field(inputs)))
        blend = self._scatter(part, inputs)
        if not self.cells.fixed:
            return _Exploring(blend, dt, bound)
        return runge_kutta(self.operator(blend), max(bound, _fastest(blend)), dt)

    def operator(self, blend: Blend) -> Operator:
        if self.cells.fixed:
            return Sum(tuple((weight, coupling.matrix()) for weight, coupling in blend))
        return Sum(tuple(blend))

    def matrix(self, blend: Blend) -> Any:
        return sum(weight * coupling.matrix() for weight, coupling in blend)

    def place(self, transfers: Transfers) -> Floats:
        """The units that the transfers bring to each cell."""
        numbers, _ = self.cells.locate(transfers.target)
        return np.bincount(numbers, transfers.weight, len(self.cells)).astype(float, copy=False)

    def _blend(
        self,
        kind: Hashable,
        rule: Callable[[Field, Integers], Transfers],
        inputs: Inputs,
        names: Collection[str],
        *,
        rates: bool = False,
    ) -> Blend:
        terms = self.plan.blending(inputs, names)
        return [(w, self._coupling(kind, rule, own, names, rates=rates)) for w, own in terms]

    def _coupling(
        self,
        kind: Hashable,
        rule: Callable[[Field, Integers], Transfers],
        inputs: Inputs,
        names: Collection[str],
        *,
        rates: bool = False,
    ) -> Coupling:
        def make() -> Coupling:
            coupling = Coupling(self.cells, partial(rule, self.plan.field(inputs)), rates=rates)
            if self.cells.fixed:
                coupling.extend(np.ones(len(self.cells), bool))
            return coupling

        key = kind, relevant(inputs, names)
        self._lately_used.add(key)
        return self._couplings.get(key, make)

    def without_empty_cells(self, q: Floats) -> tuple["Assembly", Floats]:
        """A smaller assembly if the units have left many cells, or else this one.

        The traces of units in those cells go to the rest of their cluster.
        """
        used = {key: self._couplings.things.get(key) for key in self._lately_used}
        couplings = {key: coupling for key, coupling in used.items() if coupling is not None}
        self._lately_used = set()
        kept = np.zeros(len(self.cells), bool)
        kept[: len(q)] = np.abs(q) > NEGLIGIBLE / 100 * q.sum()
        columns = max((len(coupling.sources) for coupling in couplings.values()), default=0)
        if not columns or np.count_nonzero(kept) > 0.7 * columns:
            return self, q
        needed = kept.copy()
        for coupling in couplings.values():
            needed[coupling.reached_from(kept)] = True
        old = self.cells.in_order[needed[self.cells.in_order]]
        number = np.empty(len(self.cells), np.int32)
        number[old] = np.arange(len(old))
        smaller = Assembly(self.plan, Cells(self.plan.grid, self.cells.keys[old]))
        for key, coupling in couplings.items():
            smaller._couplings.things[key] = coupling.renumbered(smaller.cells, kept, number)
        q = np.append(q, np.zeros(len(kept) - len(q)))
        cluster = self.cells.patch % self.plan.cluster_count
        before, after = np.bincount(cluster, q), np.bincount(cluster, q * needed)
        scale = np.divide(before, after, out=np.ones_like(after), where=after > 0)
        return smaller, q[old] * scale[cluster[old]]


class _Exploring:
    """exp(A dt) on a growing set of cells, any of which may turn out to need shorter stages."""

    def __init__(self, blend: Blend, dt: float, bound: float) -> None:
        self._blend, self._dt, self._bound = blend, dt, bound

    def __matmul__(self, q: Floats) -> Floats:
        while True:
            fastest = max(self._bound, _fastest(self._blend))
            with np.errstate(all="ignore"):
                moved: Floats = runge_kutta(Sum(tuple(self._blend)), fastest, self._dt) @ q
            if _fastest(self._blend) <= fastest:
                return moved


def _fastest(blend: Blend) -> float:
    return sum(weight * coupling.fastest_rate for weight, coupling in blend)


def _rates(scheme: RateScheme, field: Field, keys: Integers) -> Transfers:
    return scheme.rates(field, field.grid.parcels(keys))


def _carry(scheme: StepScheme, dt: float, field: Field, keys: Integers) -> Transfers:
    return scheme.carry(field, field.grid.parcels(keys), dt)


def _unless_beyond(
    rule: Callable[[Field, Integers], Transfers], at_once: float, field: Field, keys: Integers
) -> Transfers:
    """Cells wholly beyond a guard only switch. Moved, they would lead ever further away."""
    beyond = np.zeros(len(keys), bool)
    for cells in field.grid.parcels(keys):
        for guard in field.phase(cells).guards:
            beyond[cells.source] |= field.surface(guard.region, cells).past == 1
    parts = []
    for chosen, own, scale in ((~beyond, rule, 1.0), (beyond, switch_at_once, at_once)):
        if len(which := np.flatnonzero(chosen)):
            source, target, weight = own(field, keys[which])
            parts.append(Transfers(which[source], target, scale * weight))
    return join(parts)
