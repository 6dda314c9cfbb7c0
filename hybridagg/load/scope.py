"""The names of a declaration: its states, parameters, inputs and definitions."""

import graphlib
import keyword
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sympy

from hybridagg.errors import InputError
from hybridagg.files.documents import Section
from hybridagg.files.quantities import check_unit, convert, is_quantity, to_number
from hybridagg.load import nodes
from hybridagg.load.expressions import Names, names_in, parse_definition, parse_expression
from hybridagg.load.system import Expression, Input, Parameter, State, symbol

MAX_STATES = 16
MAX_NAMES = 500
"""In each of the tables of parameters, inputs and definitions."""
MAX_NAME_LENGTH = 100


@dataclass(frozen=True)
class Scope:
    names: Names
    """What each name stands for: a symbol, or a definition written out."""
    kinds: Mapping[str, str]
    """The table in which each name is declared."""
    definitions: Sequence[str] = ()
    """Each comes after those that it reads."""

    def expression(
        self,
        table: Section,
        key: str,
        unit: str | None = None,
        reads: tuple[str, ...] = ("states", "parameters", "inputs"),
        scale: float = 1.0,
        own_units: Mapping[str, str | None] | None = None,
    ) -> Expression:
        """The value under a key: a quantity in `unit`, or an expression times `scale`.

        The expression may read only the kinds of names in `reads`. A name that stands alone is
        converted from its unit in `own_units`, if it can be, as a lockout in minutes is.
        """
        with table.at(key):
            value = table.data[key]
            if is_whole_quantity(value, self.names):
                return nodes.number(to_number(value, unit))
            parsed = parse_expression(value, self.names)
            if own_units and parsed.is_Symbol and (own := own_units[parsed.name]):
                with suppress(InputError):
                    scale = float(convert(1.0, own, unit))
            result = nodes.multiply(nodes.number(scale), parsed)
        self.check_reads(table, key, result, reads)
        return result

    def check_reads(
        self, table: Section, key: str, expression: Expression, reads: tuple[str, ...]
    ) -> None:
        for name in sorted(s.name for s in expression.free_symbols):
            if (kind := self.kinds[name]) not in reads:
                raise table.error(
                    key,
                    f"This depends on '{name}', which is one of the {kind}",
                    f"Use only numbers and {' and '.join(reads)} here",
                )

    def finite(
        self, table: Section, key: str, unit: str | None = None, scale: float = 1.0
    ) -> Expression:
        result = self.expression(table, key, unit, scale=scale)
        if result.is_Number and result.is_infinite:
            raise table.error(key, "The value is infinite", "Give a finite one")
        return result


def is_whole_quantity(value: Any, declared: Mapping[str, Any]) -> bool:
    """Where a text could be either, as "3 / h" can, declared names make it an expression."""
    if not isinstance(value, str):
        return False
    try:
        if names_in(value) <= {*declared, "inf", "pi"}:
            return False
    except InputError:
        pass
    return is_quantity(value)


def check_name(table: Section, key: str, name: Any) -> None:
    if not (isinstance(name, str) and name.isidentifier() and len(name) <= MAX_NAME_LENGTH):
        raise table.error(
            key,
            "This cannot be a name",
            f"Use up to {MAX_NAME_LENGTH} letters, digits and underscores, with no digit first",
        )
    if keyword.iskeyword(name):
        raise table.error(key, f"'{name}' is a reserved word", f"Rename it, say to {name}_")
    if (plain := unicodedata.normalize("NFKC", name)) != name:
        raise table.error(key, "This name has a variant form of a letter", f"Write '{plain}'")


def check_count(table: Section, limit: int) -> None:
    if len(table.data) > limit:
        raise table.error("", f"There are {len(table.data)} entries", f"Declare at most {limit}")


def read_scope(document: Section) -> Scope:
    kinds: dict[str, str] = {}
    for kind in ("states", "parameters", "inputs", "definitions"):
        table = document.section(kind)
        check_count(table, MAX_STATES if kind == "states" else MAX_NAMES)
        for name in table.data:
            check_name(table, name, name)
            if name in kinds:
                raise table.error(
                    name, f"'{name}' is also one of the {kinds[name]}", "Rename one of the two"
                )
            kinds[name] = kind
    names = {name: symbol(name) for name in kinds}
    definitions = document.section("definitions")
    needs = {}
    for name, value in definitions.data.items():
        with definitions.at(name):
            needs[name] = names_in(value)
    for name in (order := _in_order(definitions, needs)):
        with definitions.at(name):
            names[name] = parse_definition(definitions.data[name], names)
    return Scope(names, kinds, order)


def _in_order(table: Section, needs: Mapping[str, set[str]]) -> list[str]:
    """The names as declared, except that each comes after those that it needs."""
    graph = {name: sorted(needed & needs.keys()) for name, needed in needs.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise table.error(
            cycle[0],
            f"'{cycle[0]}' depends on itself: {' -> '.join(cycle)}",
            "Give one of them a value that does not need the others",
        ) from None
    order: dict[str, None] = {}
    waiting = list(reversed(graph))
    while waiting:
        if missing := [name for name in graph[waiting[-1]] if name not in order]:
            waiting += reversed(missing)
        else:
            order[waiting.pop()] = None
    return list(order)


def _entries(document: Section, kind: str, *keys: str) -> dict[str, Section]:
    table = document.section(kind)
    for name, value in table.data.items():
        if not isinstance(value, Mapping):
            example = 'unit = "..."' if kind == "states" else "default = ..."
            raise table.error(name, "This is not a table", f"Write {name} = {{ {example} }}")
        table.section(name).only("unit", *keys)
    return {name: table.section(name) for name in table.data}


def _unit(entry: Section) -> str | None:
    if unit := entry.text("unit", "").strip():
        with entry.at("unit"):
            check_unit(unit)
    return unit or None


def _ends(entry: Section, key: str) -> Section:
    ends = entry.data[key]
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise entry.error(key, "This is not a pair", f"Write {key} = [low, high]; inf is allowed")
    return Section(dict(zip(("low", "high"), ends, strict=True)), entry.file, entry.place_of(key))


def _check_order(ends: Section, low: float, high: float) -> None:
    if not low < high:
        raise ends.error("", f"{low:g} is not below {high:g}", "Write [low, high]")


def _plausible(entry: Section) -> tuple[float, float] | None:
    if "plausible" not in entry.data:
        return None
    ends = _ends(entry, "plausible")
    low, high = (_constant(ends, end, _unit(entry)) for end in ends.data)
    _check_order(ends, low, high)
    return low, high


def _constant(table: Section, key: str, unit: str | None) -> float:
    return float(Scope({}, {}).expression(table, key, unit))


def read_states(document: Section, scope: Scope) -> tuple[State, ...]:
    states = []
    for name, entry in _entries(document, "states", "typical", "bounds").items():
        unit, typical, low, high = _unit(entry), None, -sympy.oo, sympy.oo
        if "typical" in entry.data:
            typical = scope.expression(entry, "typical", unit, ("parameters", "inputs"))
        if "bounds" in entry.data:
            ends = _ends(entry, "bounds")
            low, high = (scope.expression(ends, end, unit, ("parameters",)) for end in ends.data)
            if low.is_Number and high.is_Number:
                _check_order(ends, float(low), float(high))
        states.append(State(name, unit, typical, (low, high)))
    if not states:
        raise document.error("states", "The load has no state", "Declare one under [states]")
    return tuple(states)


def read_parameters(document: Section, scope: Scope) -> tuple[Parameter, ...]:
    parameters, needs = {}, {}
    for name, entry in _entries(document, "parameters", "default", "plausible").items():
        default = None
        if "default" in entry.data:
            default = scope.expression(entry, "default", _unit(entry), ("parameters",))
        needs[name] = set() if default is None else {s.name for s in default.free_symbols}
        parameters[name] = Parameter(name, _unit(entry), default, _plausible(entry))
    return tuple(parameters[name] for name in _in_order(document.section("parameters"), needs))


def read_inputs(document: Section) -> tuple[Input, ...]:
    return tuple(
        Input(
            name,
            _unit(entry),
            _constant(entry, "default", _unit(entry)) if "default" in entry.data else None,
            _plausible(entry),
        )
        for name, entry in _entries(document, "inputs", "default", "plausible").items()
    )
