"""Random scenarios of a given load: a few units for a few switches, within its plausible ranges."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.load.parameters import complete_parameters
from hybridagg.load.system import Input, Load, Parameter
from hybridagg.scenario.reader import define_scenario
from hybridagg.scenario.scenario import Scenario
from hybridagg.testing.choices import Choices, short
from hybridagg.testing.declared import Declared
from hybridagg.warning_capture import held_warnings

ROWS = 6
MOST_VARIED = 2
"""Of the parameters, and of the inputs. With all of them at random, most units would be absurd."""
_ATTEMPTS = 20
_SIMILAR = 0.2
"""How far the units of a population differ, and a value that has no plausible range varies."""

Tables = dict[str, Any]


@dataclass(frozen=True)
class _Usual:
    """The values from which a scenario departs."""

    load: Load
    parameters: dict[str, float]
    """Those that are not left to their defaults."""
    inputs: dict[str, float]
    states: Floats | None
    """Of shape (states, 1), if they are not the typical ones."""


def random_scenario(choices: Choices, source: Load | Scenario) -> Scenario:
    """One that reads without an error or a warning, so it keeps the load's assumptions."""
    usual = _usual(source)
    for _ in range(_ATTEMPTS):
        with suppress(InputError), held_warnings() as warnings:
            scenario = define_scenario(**_tables(choices, usual))
            if not warnings:
                return scenario
    with held_warnings():
        return define_scenario(**_tables(Choices(lambda _: 0), usual))


def _usual(source: Load | Scenario) -> _Usual:
    if isinstance(source, Load):
        parameters = {p.name: _middle(source, p) for p in source.parameters if p.default is None}
        inputs = {
            item.name: _middle(source, item) if item.default is None else item.default
            for item in source.inputs
        }
        return _Usual(source, parameters, inputs, None)
    load, inputs = source.load, source.inputs_at(0)
    if source.population:
        unit, start = next(source.population.batches(1)).take(slice(1)), source.start
        median = np.full((start.dimension if start else 0, 1), 0.5)
        states = start.place(unit.parameters, inputs, median)[1] if start else None
    else:
        assert source.arrivals
        states = (unit := source.arrivals.sample(2).take(slice(1))).states
    parameters = {}
    for parameter in load.parameters:  # In order, so that a default follows what it reads.
        value = float(np.ravel(unit.parameters[parameter.name])[0])
        known = unit.parameters | parameters
        if parameter.default is None or not np.allclose(value, _default(load, parameter, known)):
            parameters[parameter.name] = short(value)
    return _Usual(load, parameters, inputs, states)


def _default(load: Load, parameter: Parameter, values: Mapping[str, Any]) -> Floats:
    return Declared(load, values).at([parameter.default], np.zeros((len(load.states), 1)))


def _middle(load: Load, item: Parameter | Input) -> float:
    if item.plausible is None or not math.isfinite(sum(item.plausible)):
        raise InputError(
            f"'{item.name}' has no default and no plausible range to draw from",
            "Give it one of the two, or verify a scenario that gives it a value",
            load.file,
            f"{'inputs' if isinstance(item, Input) else 'parameters'}.{item.name}",
        )
    return sum(item.plausible) / 2


def _plausible(choices: Choices, item: Parameter | Input, usual: float) -> float:
    """Anywhere in the declared range, or else near the usual value."""
    size = _SIMILAR * abs(usual) if math.isfinite(usual) and usual else 1
    low, high = item.plausible or (usual - size * bool(usual), usual + size)
    if math.isfinite(high - low):
        return choices.between(low, high)
    finite = next((end for end in (usual, low, high) if math.isfinite(end)), 0)
    reach = 2 * max(abs(finite), 1)
    return choices.between(max(low, finite - reach), min(high, finite + reach))


def _tables(choices: Choices, usual: _Usual) -> Tables:
    load = usual.load
    defaults = complete_parameters(load, usual.parameters)
    varied = choices.some(load.parameters, MOST_VARIED)
    given = usual.parameters | {
        p.name: _plausible(choices, p, float(defaults[p.name])) for p in varied
    }
    moved = choices.some(load.inputs, MOST_VARIED)
    first = usual.inputs | {
        item.name: _plausible(choices, item, usual.inputs[item.name])
        for item in moved
        if choices.sometimes(3)
    }
    declared = Declared(load, complete_parameters(load, given) | first)
    x = _typical(declared) if usual.states is None else usual.states
    seconds = short(3600 * _time_scale(declared, x) * choices.one(0.5, 1), 2)

    def time(rows: float) -> str:
        return f"{short(rows * seconds, 7):g} s"

    def instant() -> float:
        return choices.one(2, 1, 3, 4) + choices.one(0, 0, 0.37)

    def states() -> Tables:
        return _states(choices, declared, x, seconds / 3600)

    def mode() -> str:
        return choices.one(*load.modes).name

    tables: Tables = {"load": load, "duration": time(ROWS), "output_step": time(1)}
    if has_population := not choices.sometimes(12):
        tables["population"] = _population(choices, load, given, varied)
        # Noise in several states takes many seconds to settle, if it ever does.
        is_slow = load.noisy and len(load.states) > 1
        if usual.states is not None or _lacks_typical(load) or is_slow or not choices.sometimes(8):
            tables["start"] = {"mode": mode(), "states": states()}
    if not has_population or choices.sometimes(8):
        hours = [short(rows * seconds / 3600, 7) for rows in (0, 0.6, 0.6, 2.2)]
        rate = short(5 * load.hours_per_time_unit * 3600 / seconds, 2)
        timing: Any = choices.one(
            {"count": 15, "time": time(instant())},
            {"count": 15, "time": {"uniform": [time(0.5), time(4.5)]}},
            {"rate": {"ramp": [[time(0), 0], [time(ROWS), rate]]}},
            {"file": {"time_h": hours, "count": [1, 2, 3, 4]}, "time": "time_h"},
        )
        tables["arrivals"] = timing | {"mode": mode(), "values": given | states()}
    inputs: Tables = {i.name: first[i.name] for i in load.inputs if first[i.name] != i.default}
    changes = {}
    for item in moved:
        then, at, old = (
            _plausible(choices, item, usual.inputs[item.name]),
            instant(),
            first[item.name],
        )
        changes[item.name] = old, then
        inputs[item.name] = {"steps": [[time(0), old], [time(at), then]]}
        if math.isfinite(old) and choices.sometimes(5):
            inputs[item.name] = {"ramp": [[time(at), old], [time(at + 0.5), then]]}
    commands = {
        name: {"at": [[time(instant()), choices.between(0.1, 1)]]}
        for name in choices.some(load.commands, MOST_VARIED)
    }
    for name, (old, then) in changes.items():
        if math.isfinite(old + then) and choices.sometimes(12):
            angle = f"{short(math.pi / 2 * 3600 / (ROWS * seconds))} * time_h"
            inputs[name] = {"expression": f"{old} + {short(then - old)} * 0.9 * sin({angle})"}
    if "start" in tables and choices.sometimes(6):
        _spread_start(choices, tables, [mode(), mode()])
    return tables | {key: own for key, own in (("inputs", inputs), ("commands", commands)) if own}


def _spread_start(choices: Choices, tables: Tables, modes: list[str]) -> None:
    """Over two modes: at random, or by a table's column. That table may give a state too."""
    start, table = tables["start"], tables["population"].get("file")
    start["mode"] = {"choice": modes, "weights": [2, 1]}
    if table and choices.sometimes():
        start["mode"], table["first mode"] = {"column": "first mode"}, modes
        value = start["states"].pop(name := next(iter(start["states"])))
        table[name] = value["uniform"] if isinstance(value, dict) else [value] * 2


def _population(
    choices: Choices, load: Load, given: dict[str, float], varied: list[Parameter]
) -> Tables:
    """Like units, a table of two kinds, or a distribution."""
    if not varied:
        return {"count": 10} | ({"parameters": given} if given else {})
    unlike, value = varied[0], given[varied[0].name]
    low, high = unlike.plausible or (-math.inf, math.inf)
    other = short(value * (1 + _SIMILAR))
    other = other if low <= other <= high else max(short(value * (1 - _SIMILAR)), low)
    rest = {name: own for name, own in given.items() if name != unlike.name}
    if other != value and choices.sometimes(3):
        return {
            "count": 10,
            "parameters": rest | {unlike.name: {"uniform": sorted([value, other])}},
        }
    table = {unlike.name: [value, other], "count": [6, 4]}
    return {"file": table} | ({"parameters": rest} if rest else {})


def _lacks_typical(load: Load) -> bool:
    return any(state.typical is None for state in load.states)


def _typical(declared: Declared) -> Floats:
    """Of shape (states, 1). A state that declares none is midway between its bounds, or near 0."""
    x = np.zeros((len(declared.load.states), 1))
    low, high = declared.bounds(x)
    walled = np.isfinite(low) & np.isfinite(high)
    x[walled] = (low[walled] + high[walled]) / 2
    for own, state in zip(x, declared.load.states, strict=True):
        if state.typical is not None:
            own[:] = declared.at([state.typical], x)[0]
    return np.asarray(x.clip(low, high))


def _time_scale(declared: Declared, x: Floats) -> float:
    """In hours: the median over the modes of the time from x to their first transition."""
    load, firsts = declared.load, dict[int, float]()
    for t in load.transitions:
        if t.command is None:
            with np.errstate(divide="ignore"):
                time = 1 / declared.at([t.rate], x) if t.rate else declared.time_to(t, x)
            if 1e-4 < (hours := abs(time.item())) < firsts.get(t.source, math.inf):
                firsts[t.source] = hours
    return float(np.median(list(firsts.values()))) if firsts else load.hours_per_time_unit


def _states(choices: Choices, declared: Declared, x: Floats, hours: float) -> Tables:
    """Spread about x, by as far as the slower modes move each state in so many hours."""
    load, (low, high) = declared.load, declared.bounds(x)
    speeds = np.abs([declared.flow(mode, x)[:, 0] for mode in range(len(load.modes))])
    states: Tables = {}
    for axis, state in enumerate(load.states):
        moving = speeds[:, axis][speeds[:, axis] > 0]
        reach = hours * np.quantile(moving, 0.5, method="lower") if len(moving) else 0
        room = (x[axis] - low[axis]) * (1 - _SIMILAR), (high[axis] - x[axis]) * (1 - _SIMILAR)
        ends = [
            short(x[axis, 0] + way * min(reach, own[0]))
            for way, own in zip((-1, 1), room, strict=True)
        ]
        is_spread = ends[0] < ends[1] and (axis == 0 or choices.sometimes())
        states[state.name] = {"uniform": ends} if is_spread else short(x[axis, 0])
    return states
