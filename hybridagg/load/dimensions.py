"""Finds where a load's expressions certainly disagree with its declared units.

It reads the text as it was typed, because a load's own expressions have lost the numbers in
`1 * x` and `60 / 60`. A bare number or an undeclared unit may hide a conversion, so the product
that holds one has the unit None, and is not judged. The other terms of its sum still are.
"""

import ast
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import sympy

from hybridagg.errors import InputError
from hybridagg.files.documents import Section
from hybridagg.load.expressions import parse_definition, syntax_tree
from hybridagg.load.parameters import default_values
from hybridagg.load.printing import expression_text
from hybridagg.load.scope import Scope, is_whole_quantity
from hybridagg.load.system import Input, Load, Parameter, State
from hybridagg.load.units import Unit, declared, factor_between

_NUMBER = declared("1")
_OUTPUT_UNITS = {unit.lower(): declared(unit) for unit in ("W", "kW", "MW", "Wh", "kWh", "MWh")}
_LONGEST_QUOTE = 60
_ZEROS = "the temperatures count from different zeros, as degC and K do, which are 273.15 apart"


class _Term(NamedTuple):
    source: ast.expr | str
    unit: Unit | None

    def __str__(self) -> str:
        if isinstance(self.source, str):
            return f"{self.source} is in {self.unit}"
        text = "..."
        with suppress(RecursionError):
            text = ast.unparse(self.source)
        text = text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 3]}..."
        return f"'{text}' is in {self.unit}"


def require_agreeing_units(load: Load) -> None:
    fix = (
        "Correct the declared unit or the expression. To convert, write the number, as in "
        "'power / 1000'; a term with a number in it, even '1 * x', is not judged"
    )
    if len(load.mismatches) == 1:
        ((place, cause),) = load.mismatches
        raise InputError(f"The units disagree: {cause}", fix, load.file, place)
    if load.mismatches:
        lines = "".join(f"\n  {place}: {cause}" for place, cause in load.mismatches)
        cause = f"The units disagree in {len(load.mismatches)} places:{lines}"
        raise InputError(cause, fix, load.file, load.mismatches[0][0])


def find_mismatches(document: Section, scope: Scope, load: Load) -> tuple[tuple[str, str], ...]:
    """The place and the cause of each, in a document that has been read as this load."""
    items: list[State | Parameter | Input] = [*load.states, *load.parameters, *load.inputs]
    is_absolute = any(str(declared(i.unit)) in ("K", "degR") for i in items if i.unit)
    usual = default_values(load) if is_absolute else {}
    units: dict[str, Unit | None] = {
        i.name: declared(i.unit, usual.get(i.name, 0), isinstance(i, State))
        for i in items
        if i.unit
    }
    judge, time = _Judge(scope, units), declared(document.text("time_unit").strip())
    for name in scope.definitions:
        units[name] = replace(judge, time=time).entry(document.section("definitions"), name).unit
    for name in document.section("assumptions").data:
        judge.entry(document.section("assumptions"), name)
    for kind in ("states", "parameters"):
        for name in document.section(kind).data:
            entry, own = document.section(kind).section(name), _Term(name, units.get(name))
            ends = dict(zip(("low", "high"), entry.data.get("bounds", ()), strict=False))
            for end in ends:
                judge.entry(Section(ends, entry.file, entry.place_of("bounds")), end, own)
            judge.entry(entry, "typical" if kind == "states" else "default", own)
    _judge_modes(judge, document.section("modes"), time)
    for number, data in enumerate(document.data.get("transitions", ()), start=1):
        _judge_transition(judge, Section(data, document.file, f"transitions[{number}]"), time)
    return tuple(dict.fromkeys(judge.found))


def _judge_modes(judge: "_Judge", modes: Section, time: Unit) -> None:
    outputs: dict[str, _Term] = {}
    for mode in modes.data:
        for kind, own in (("flow", replace(judge, time=time)), ("noise", judge)):
            span = time if kind == "flow" else time**0.5
            for name in (table := modes.section(mode).section(kind)).data:
                state = judge.units.get(name)
                own.entry(table, name, _Term(f"the {kind} of {name}", state and state / span))
        for name in (table := modes.section(mode).section("outputs")).data:
            if ending := re.fullmatch(r".+(?<!_per)_([km]?wh?)", name.lower()):
                outputs[name] = _Term(name, _OUTPUT_UNITS[ending[1]])
            if (unit := judge.entry(table, name, outputs.get(name)).unit) and not unit.is_plain:
                outputs.setdefault(name, _Term(f"{name} in the mode '{mode}'", unit))


def _judge_transition(judge: "_Judge", table: Section, time: Unit) -> None:
    judge.entry(table, "when"), judge.entry(table, "only_if")
    for key, unit in (("rate", time**-1), ("after", time), ("min_dwell", time)):
        judge.entry(table, key, _Term(key, unit), converts=True)
    reset = table.section("reset")
    judge = replace(judge, units=dict(judge.units))  # Helpers belong to this transition alone.
    for name in sorted(reset.data, key=judge.scope.names.__contains__):
        if name in judge.scope.names:
            judge.entry(reset, name, _Term(name, judge.units.get(name)))
        else:
            judge.units[name] = judge.entry(reset, name).unit


@dataclass
class _Judge:
    scope: Scope
    units: dict[str, Unit | None]
    found: list[tuple[str, str]] = field(default_factory=list)
    place: str = ""
    time: Unit | None = None
    """Where this is set, `room - temperature` may be a flow with a time constant of 1."""

    def entry(
        self, table: Section, key: str, wanted: _Term | None = None, converts: bool = False
    ) -> _Term:
        """The value under a key. With `converts`, a name that stands alone may have any scale."""
        self.place, value = table.place_of(key), table.data.get(key)
        if isinstance(value, sympy.Basic):
            term = self._term(syntax_tree(expression_text(value), longest=math.inf))
        elif isinstance(value, str) and not is_whole_quantity(value, self.scope.names):
            term = self._term(syntax_tree(value))
        else:
            return _Term(key, None)
        if wanted and term.unit and not self._is_relaxation(term, wanted):
            if _factor(term, wanted) == math.inf:
                is_excused = term.unit.is_plain  # As in power_kw = "supply", for a load of 1 kW.
            else:
                is_excused = converts and parse_definition(value, self.scope.names).is_Symbol
            if not is_excused:
                self._compare(term, wanted)
        return term

    def _is_relaxation(self, term: _Term, other: _Term) -> bool:
        if not (self.time and term.unit and term.unit.is_state and other.unit):
            return False
        return bool(_factor(term, other)) and not factor_between(term.unit / self.time, other.unit)

    def _term(self, node: ast.expr) -> _Term:
        # A long sum or product leans left in the syntax tree, too deep for recursion.
        chain = []
        while isinstance(node, ast.BinOp):
            chain.append(node)
            node = node.left
        result = _Term(node, self._unit(node))
        for link in reversed(chain):
            result = _Term(link, self._arithmetic(link, result, self._term(link.right)))
        return result

    def _unit(self, node: ast.expr) -> Unit | None:
        match node:
            case ast.Name(id=name):
                return self.units.get(name)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _negated(self._term(operand).unit)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._term(operand).unit
            case ast.UnaryOp(operand=operand):
                self._term(operand)
            case ast.BoolOp(values=parts):
                for part in parts:
                    self._term(part)
            case ast.Compare(left=left, comparators=others):
                self._common([self._term(side) for side in (left, *others)])
            case ast.IfExp(test=when, body=then, orelse=otherwise):
                self._term(when)
                return self._common([self._term(then), self._term(otherwise)])
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return self._call(name, [self._term(argument) for argument in arguments])
            case _:
                return None
        return _NUMBER  # A condition counts as 1 or 0.

    def _arithmetic(self, node: ast.BinOp, left: _Term, right: _Term) -> Unit | None:
        if isinstance(node.op, ast.Add | ast.Sub):
            added = right.unit if isinstance(node.op, ast.Add) else _negated(right.unit)
            unit = self._common([left, right], zeros=False)
            return unit and replace(unit, readings=_total(left.unit, added))
        if isinstance(node.op, ast.Mod):
            return self._common([left, right])
        if isinstance(node.op, ast.Pow):
            return self._power(left, right, node.right)
        self._check_zero(left)
        self._check_zero(right)
        if not (left.unit and right.unit):
            return None
        unit = left.unit * right.unit if isinstance(node.op, ast.Mult) else left.unit / right.unit
        return self._call("floor", [_Term(node, unit)]) if type(node.op) is ast.FloorDiv else unit

    def _power(self, base: _Term, exponent: _Term, written: ast.expr) -> Unit | None:
        self._compare(exponent, _Term("an exponent", _NUMBER))
        if base.unit and base.unit.powers:
            with suppress(InputError, RecursionError):  # The exponent is no constant.
                power = float(parse_definition(ast.unparse(written), {}))
                # Other exponents come from fits, whose coefficients have no exact unit.
                return base.unit**power if (2 * power).is_integer() else None
            return None
        return base.unit

    def _call(self, name: str, arguments: Sequence[_Term]) -> Unit | None:
        first, number = arguments[0], _Term(f"the argument of {name}", _NUMBER)
        if name in ("min", "max", "abs", "atan2"):
            unit = self._common(arguments)
            return _NUMBER if name == "atan2" else unit
        if name == "sqrt":
            return first.unit and first.unit**0.5
        if name in ("floor", "ceil", "log"):
            # Whole hours and log(a) - log(b) make sense, but a ratio of minutes to hours does not.
            if first.unit and len(first.unit.powers) > 1 and _factor(first, number) != math.inf:
                self._compare(first, number)
            return _NUMBER if name == "log" or (first.unit and not first.unit.powers) else None
        # As in a flow, a state may stand for itself over 1 of its unit: tanh(room - temperature).
        is_scaled = first.unit and first.unit.is_state and _factor(first, number) == math.inf
        if name not in ("sign", "Heaviside", "ITE") and not is_scaled:
            self._compare(first, number)
        return _NUMBER

    def _common(self, terms: Sequence[_Term], zeros: bool = True) -> Unit | None:
        """The unit that the terms must share. After a mismatch it is None, to report that once."""
        known = list({term.unit: term for term in terms if term.unit}.values())
        known = [t for t in known if not any(self._is_relaxation(t, other) for other in known)]
        if not all([self._compare(*pair, zeros) for pair in combinations(known, 2)]):  # noqa: C419
            return None
        units = [term.unit for term in known if term.unit]
        if len(units) < 2:
            return units[0] if units else None
        is_plain, is_state = all(u.is_plain for u in units), any(u.is_state for u in units)
        return Unit(units[0].powers, None, is_plain, is_state)

    def _compare(self, one: _Term, other: _Term, zeros: bool = True) -> bool:
        """Whether they may agree. A sum that goes on may still convert between their `zeros`."""
        if factor := _factor(one, other):
            gap = "another kind of quantity" if factor == math.inf else f"a factor of {factor:.4g}"
            self.found.append((self.place, f"{one}, but {other}: {gap}"))
        elif zeros and _mixes_zeros(_total(one.unit, _negated(other.unit))):
            self.found.append((self.place, f"{one} and {other}, but {_ZEROS}"))
        return not factor

    def _check_zero(self, factor: _Term) -> None:
        if factor.unit and _mixes_zeros(factor.unit.readings):
            self.found.append((self.place, f"{factor}, but {_ZEROS}"))


def _factor(one: _Term, other: _Term) -> float | None:
    return factor_between(one.unit, other.unit) if one.unit and other.unit else None


def _negated(unit: Unit | None) -> Unit | None:
    if not (unit and unit.readings):
        return unit
    return replace(unit, readings=(-unit.readings[0], -unit.readings[1]))


def _total(one: Unit | None, other: Unit | None) -> tuple[int, int] | None:
    if not (one and other and one.readings and other.readings):
        return None
    return one.readings[0] + other.readings[0], one.readings[1] + other.readings[1]


def _mixes_zeros(readings: tuple[int, int] | None) -> bool:
    return readings is not None and readings[0] == -readings[1] != 0
