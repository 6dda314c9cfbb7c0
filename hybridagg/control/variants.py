"""Scenarios that differ from the user's: in inputs, commands, or what a controller believes."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.files.documents import Section
from hybridagg.files.quantities import is_quantity, to_number
from hybridagg.load.expressions import parse_expression
from hybridagg.load.system import Expression, Load, symbol
from hybridagg.scenario.scenario import Scenario, with_tables
from hybridagg.scenario.schedules import read_signal
from hybridagg.scenario.signals import Impulses, Signal


def check_controllable(scenario: Scenario, *, by_levers: bool = False) -> None:
    if not (scenario.load.commands or by_levers):
        cause = f"The load '{scenario.load.name}' answers no command"
        fix = 'Give it a transition with command = "..."'
        raise InputError(cause, fix, scenario.file, "load")
    if scenario.commands:
        cause = "A controller or a plan sends the commands, so the scenario cannot have its own"
        raise InputError(cause, "Remove [commands]", scenario.file, "commands")


def with_control(scenario: Scenario, keys: Mapping[str, Any]) -> Scenario:
    """The scenario with these keys in its `[control]`, of which None removes one."""
    table = {**scenario.document.section("control").data, **keys}
    kept = {key: value for key, value in table.items() if value is not None}
    return with_tables(scenario, control=kept)


@contextmanager
def naming_keywords(keys: Collection[str]) -> Iterator[None]:
    """An error inside at one of these keys of `[control]` blames the caller, not the file."""
    try:
        yield
    except InputError as error:
        table, _, place = error.place.partition(".")
        if table != "control" or place.partition(".")[0] not in keys:
            raise
        raise InputError(error.cause, error.fix, place=place) from None


def with_inputs(scenario: Scenario, given: Section) -> Scenario:
    """The scenario with some inputs replaced by those of a table like `[inputs]`."""
    units = {item.name: item.unit for item in scenario.load.inputs}
    given.only(*units)
    signals = {n: read_signal(given, n, units[n], scenario.context) for n in given.data}
    written = {**scenario.document.section("inputs").data, **given.data}
    return with_tables(replace(scenario, inputs={**scenario.inputs, **signals}), inputs=written)


def with_signals(scenario: Scenario, signals: Mapping[str, Signal]) -> Scenario:
    """The scenario with these inputs in place of its own."""
    written = {
        name: {"ramp" if own.linear else "steps": _pairs(scenario, own.times, own.values)}
        for name, own in signals.items()
    }
    written = {**scenario.document.section("inputs").data, **written}
    return with_tables(replace(scenario, inputs={**scenario.inputs, **signals}), inputs=written)


def in_steps_of(scenario: Scenario, step: float) -> Scenario:
    """The scenario with a row at each step, up to or just past its end."""
    rows = max(math.ceil(scenario.duration / step - 1e-6), 1)
    return replace(scenario, duration=rows * step, output_step=step)


def with_commands(scenario: Scenario, times: Floats, sent: Mapping[str, Floats]) -> Scenario:
    """The scenario with these probabilities, per command, as its open-loop broadcasts."""
    commands = {n: Impulses(times[p > 0], p[p > 0]) for n, p in sent.items() if p.any()}
    written = {n: {"at": _pairs(scenario, c.times, c.probabilities)} for n, c in commands.items()}
    return with_tables(replace(scenario, commands=commands), commands=written)


def _pairs(scenario: Scenario, hours: Floats, values: Floats) -> Any:
    return np.column_stack([hours / scenario.load.hours_per_time_unit, values]).tolist()


def mistaken(load: Load, beliefs: Section) -> Load:
    """The load in which some parameters stand replaced by expressions of the true ones.

    Defaults that follow from a replaced parameter keep their true values.
    """
    units = {parameter.name: parameter.unit for parameter in load.parameters}
    beliefs.only(*units)
    names, replaced = {name: symbol(name) for name in units}, {}
    for name, value in beliefs.data.items():
        with beliefs.at(name):
            is_formula = isinstance(value, str) and not is_quantity(value)
            written = value if is_formula else to_number(value, units[name])
            replaced[names[name]] = parse_expression(written, names)
    if not replaced:
        return load

    def swap(value: Expression) -> Expression:
        if isinstance(value, tuple):
            return tuple(map(swap, value))
        if isinstance(value, Mapping):
            return {key: swap(item) for key, item in value.items()}
        return value.xreplace(replaced) if isinstance(value, sympy.Basic) else value

    def each(items: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(replace(item, **swap(vars(item))) for item in items)

    return replace(
        load, states=each(load.states), modes=each(load.modes), transitions=each(load.transitions)
    )
