"""A load from its declaration, which is a file or the same tables as keywords."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy

from hybridagg.errors import InputError, suggest
from hybridagg.files.documents import Section, read_toml
from hybridagg.files.quantities import to_number
from hybridagg.load.balances import read_balances
from hybridagg.load.dimensions import find_mismatches
from hybridagg.load.expressions import parse_condition
from hybridagg.load.scope import (
    MAX_NAME_LENGTH,
    MAX_NAMES,
    Scope,
    check_count,
    check_name,
    read_inputs,
    read_parameters,
    read_scope,
    read_states,
)
from hybridagg.load.system import Expression, Load, Mode, State
from hybridagg.load.transitions import TransitionReader
from hybridagg.plugins import find_declaration

FORMAT = 1
MAX_MODES = 32
MAX_OUTPUTS = 32

_TABLES = ("states", "parameters", "inputs", "definitions", "assumptions", "modes", "transitions")
_TIME_COLUMNS = ("time_h", "timestamp")


def read_load(name_or_path: str | Path) -> Load:
    """A bundled load by its name, or the load in a file.

    A fault in the file raises an `InputError` that names its place and its fix.
    """
    return load_from(read_toml(find_declaration(name_or_path, "load")))


def define_load(**tables: Any) -> Load:
    """A load from keywords that mirror a load file, and pass the same checks.

    It needs `name`, `time_unit`, `states` and `modes`. Tables are dicts, and `transitions` is a
    list of them. Expressions are text or sympy objects.
    """
    return load_from(Section(tables, ""))


def load_from(document: Section) -> Load:
    if document.data.get("format", FORMAT) != FORMAT:
        raise document.error(
            "format", f"Only format {FORMAT} is known", "Correct it, or upgrade hybridagg"
        )
    if not document.data:
        fix = "Give name, time_unit, [states] and [modes.NAME], or copy one with 'hybridagg init'"
        raise document.error("", "The load is empty", fix)
    if "load" in document.data and "modes" not in document.data:
        raise document.error("", "This is a scenario, not a load", "Give the load that it names")
    document.only("format", "name", "description", "time_unit", *_TABLES, "balances")
    name, hours = document.text("name"), _hours_per_time_unit(document)
    if not name.strip():
        raise document.error("name", "The name is empty", "Give the load a name")
    scope = read_scope(document)
    states = read_states(document, scope)
    parameters, inputs = read_parameters(document, scope), read_inputs(document)
    tables = _mode_tables(document)
    outputs = _output_names(tables, states)
    modes = tuple(_mode(n, table, scope, states, outputs, hours) for n, table in tables.items())
    units = {item.name: item.unit for group in (states, parameters, inputs) for item in group}
    load = Load(
        name=name,
        file=document.file,
        hours_per_time_unit=hours,
        states=states,
        parameters=parameters,
        inputs=inputs,
        modes=modes,
        outputs=outputs,
        transitions=TransitionReader(scope, states, list(tables), hours, units).read(document),
        description=document.text("description", "").strip(),
        assumptions=_assumptions(document.section("assumptions"), scope),
        balances=read_balances(document.section("balances"), scope, modes, outputs, hours),
        declaration=document.data,
    )
    return replace(load, mismatches=find_mismatches(document, scope, load))


def _assumptions(table: Section, scope: Scope) -> dict[str, Expression]:
    check_count(table, MAX_NAMES)
    conditions = {}
    for name, value in table.data.items():
        check_name(table, name, name)
        with table.at(name):
            conditions[name] = parse_condition(value, scope.names)
    return conditions


def _hours_per_time_unit(document: Section) -> float:
    unit = document.text("time_unit").strip()
    try:
        if unit.isalpha():
            return to_number(f"1 {unit}", "h")
    except InputError:
        pass
    raise document.error(
        "time_unit", f"'{unit[:100]}' is not a unit of time", 'Write "h", "min", "s" or "day"'
    )


def _check_label(table: Section, name: Any) -> None:
    """Modes and outputs appear in no expression, but they do head the result's columns."""
    if not (isinstance(name, str) and re.fullmatch(rf"\w[\w -]{{0,{MAX_NAME_LENGTH - 1}}}", name)):
        raise table.error(
            name,
            "This cannot be a name",
            f"Use up to {MAX_NAME_LENGTH} letters, digits and underscores",
        )


def _mode_tables(document: Section) -> dict[str, Section]:
    modes = document.section("modes")
    check_count(modes, MAX_MODES)
    if not modes.data:
        raise modes.error("", "The load has no mode", "Declare one under [modes.NAME]")
    for name in modes.data:
        _check_label(modes, name)
        modes.section(name).only("flow", "noise", "outputs")
    return {name: modes.section(name) for name in modes.data}


def _output_names(modes: dict[str, Section], states: Sequence[State]) -> tuple[str, ...]:
    taken = {*_TIME_COLUMNS, *(f"units_{m}" for m in modes), *(f"mean_{s.name}" for s in states)}
    names: dict[str, None] = {}
    for mode in modes.values():
        outputs = mode.section("outputs")
        for name in outputs.data:
            _check_label(outputs, name)
            if name in taken:
                raise outputs.error(name, f"Results already have a column '{name}'", "Rename it")
            names[name] = None
            check_count(Section(names, outputs.file, outputs.place), MAX_OUTPUTS)
    return tuple(names)


def _mode(
    name: str,
    table: Section,
    scope: Scope,
    states: Sequence[State],
    outputs: Sequence[str],
    hours: float,
) -> Mode:
    def entries(key: str, names: Sequence[str], scale: float) -> tuple[Expression, ...]:
        part = table.section(key)
        for given in part.data:
            if given not in names:
                text = str(given)[:100]
                raise part.error(given, f"The state '{text}' is not declared", suggest(text, names))
        return tuple(
            scope.finite(part, n, scale=scale) if n in part.data else sympy.S.Zero for n in names
        )

    state_names = [state.name for state in states]
    return Mode(
        name,
        flow=entries("flow", state_names, 1 / hours),
        noise=entries("noise", state_names, 1 / math.sqrt(hours)),
        outputs=entries("outputs", outputs, 1.0),
    )
