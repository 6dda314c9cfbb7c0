"""Finds, before a run, the values that would spoil it, and says which one is to blame."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, reduce

import numpy as np
import sympy

from hybridagg.arrays import Flags, Floats, Values
from hybridagg.errors import InputError
from hybridagg.files.wording import time_text
from hybridagg.load.dimensions import require_agreeing_units
from hybridagg.load.kernels import Kernel
from hybridagg.load.stores import one_way_state
from hybridagg.load.system import Expression, Load, Parameter, symbol
from hybridagg.scenario.assumptions import check_assumptions
from hybridagg.scenario.keys import prefix
from hybridagg.scenario.population import Start, Units, parameters_from, take_rows
from hybridagg.scenario.ranges import UNIT_FIX, implausible, is_no_share, no_share, warn_implausible
from hybridagg.scenario.sampling import even_shares
from hybridagg.scenario.signals import Signal

CHECKED_DRAWS = 20_000
"""How many units are checked where they are only drawn. Every row of a table is checked."""
_ROWS_AT_EXTREMES = 1000
_TOLERATED_TAIL = 0.01
_TRIAL_VALUES = (1.234, 56.78, 0.0123, 345.6)

Locate = Callable[[str, int], tuple[str, str]]
"""The file and the place that gave a name its value in a row; the name is "" if none did."""


@dataclass(frozen=True)
class _Demand:
    label: str
    expression: Expression
    least: float = -np.inf
    guards: tuple[Expression, ...] = ()
    """Those of the mode in which the demand holds."""
    when: str = ""


@dataclass(frozen=True)
class UnitCheck:
    """Checks units' parameters, and all that the load calculates from them at the start."""

    load: Load
    signals: Mapping[str, Signal]
    given: Sequence[str]
    """The parameters and states that the scenario sets."""
    drawn: Collection[str]
    locate: Locate
    start_time: datetime | None
    start: Start | None = None

    @cached_property
    def inputs(self) -> dict[str, float]:
        return self._inputs_at(0.0)

    def _inputs_at(self, t: float) -> dict[str, float]:
        return {name: signal.at(t) for name, signal in self.signals.items()}

    def run(self, batches: Iterable[Units]) -> None:
        require_agreeing_units(self.load)
        demands = list(_demands(self.load))
        kernel = Kernel(demand.expression for demand in demands)
        ranges = [p for p in self.load.parameters if p.plausible and p.name in self.given]
        outside = dict.fromkeys(ranges, 0)
        examples: dict[Parameter, tuple[int, float]] = {}
        rows = 0
        for units in batches:
            self._check_batch(units, demands, kernel, rows)
            if rows == 0:
                first = units.take(slice(_ROWS_AT_EXTREMES))
                self._check_extremes(first, demands)
                check_assumptions(self.load, self.signals, first.parameters, self.start_time)
                self._check_steady_start(first)
            self._check_bounds(units, rows)
            for parameter in ranges:
                values = np.broadcast_to(units.parameters[parameter.name], len(units))
                if len(odd := np.flatnonzero(implausible(parameter, values))):
                    outside[parameter] += len(odd)
                    examples.setdefault(parameter, (rows + int(odd[0]), values[odd[0]]))
                    wrong = np.flatnonzero(is_no_share(parameter, values))
                    if len(wrong) > _TOLERATED_TAIL * len(units) * (parameter.name in self.drawn):
                        where = self.locate(parameter.name, rows + int(wrong[0]))
                        raise no_share(parameter, values[wrong[0]]).at(*where)
            rows += len(units)
        for parameter, (row, value) in examples.items():
            if parameter.name not in self.drawn or outside[parameter] > _TOLERATED_TAIL * rows:
                place = prefix(*self.locate(parameter.name, row))
                extent = f" (in {outside[parameter]:,} of {rows:,} rows)" * (rows > 1)
                warn_implausible(place, parameter, value, extent)

    def _check_batch(
        self, units: Units, demands: Sequence[_Demand], kernel: Kernel, first_row: int
    ) -> None:
        values = {**self.inputs, **units.parameters, **self._states(units)}
        for demand, result in zip(demands, kernel(values), strict=True):
            failed = _fails(demand, result)
            if failed.any() and (failed := failed & ~self._excused(demand, values)).any():
                row = int(failed.argmax())
                value = np.broadcast_to(result, len(units))[row]
                raise self._error(demand, value, values, row, first_row)

    def _excused(self, demand: _Demand, values: Mapping[str, Values]) -> Flags:
        """Where the demand fails only in a state that the unit need never have in this mode.

        That is a state which was guessed, or one past a guard, from which the unit leaves at once.
        """
        states = self.load.states
        guessed = [s.name for s in states if s.typical is None and s.name not in self.given]
        kernel, excused = Kernel([demand.expression]), np.asarray(False)
        past = reduce(np.logical_or, Kernel(demand.guards)(values), np.asarray(False))
        for names, allowed in ((guessed, True), ([state.name for state in states], past)):
            for trial in _TRIAL_VALUES:
                moved = {name: trial * (1 + index / 10) for index, name in enumerate(names)}
                excused = excused | (allowed & ~_fails(demand, *kernel({**values, **moved})))
        return excused

    def _check_extremes(self, units: Units, demands: Sequence[_Demand]) -> None:
        """What reads no state is known ahead: try it where each input is least and greatest."""
        changing = {n: s for n, s in self.signals.items() if len(s.times) > 1}
        states = {state.name for state in self.load.states}
        reads = [{s.name for s in demand.expression.free_symbols} for demand in demands]
        known = [
            d for d, r in zip(demands, reads, strict=True) if r & {*changing} and not r & states
        ]
        kernel = Kernel(demand.expression for demand in known)
        times = {
            s.times[pick(s.values)] for s in changing.values() for pick in (np.argmin, np.argmax)
        }
        for t in sorted(times):
            values = {**self._inputs_at(t), **units.parameters}
            for demand, result in zip(known, kernel(values), strict=True):
                if (failed := _fails(demand, result)).any():
                    row, when = int(failed.argmax()), f" at {time_text(t, self.start_time)}"
                    later = replace(demand, when=when)
                    raise self._error(later, np.ravel(result)[row], values, row, 0)

    def _check_bounds(self, units: Units, first_row: int) -> None:
        walled = [state for state in self.load.states if state.bounds != (-sympy.oo, sympy.oo)]
        if not walled:
            return
        # A row may stand for many units, each of which draws a start of its own.
        copies = -(-CHECKED_DRAWS // len(units)) if self.start and self.start.dimension else 1
        units = units.take(np.arange(len(units)).repeat(copies))
        states = self._states(units)
        for state in (state for state in walled if state.name in self.given):
            ends = Kernel(state.bounds)(units.parameters)
            values, low, high = np.broadcast_arrays(np.atleast_1d(states[state.name]), *ends)
            excess = np.maximum(low - values, values - high) - 1e-9 * (1 + np.abs(values))
            if excess[row := int(excess.argmax())] > 0:
                unit = f" {state.unit}" if state.unit else ""
                cause = (
                    f"{state.name} begins at {values[row]:g}{unit}, outside its bounds of "
                    f"{low[row]:g} to {high[row]:g}{unit}"
                )
                fix = f"{UNIT_FIX}; `within` truncates a distribution"
                raise InputError(cause, fix, *self.locate(state.name, first_row + row // copies))

    def _check_steady_start(self, units: Units) -> None:
        if self.start is not None or units.states is not None:
            return
        if state := one_way_state(self.load, {**self.inputs, **units.parameters}):
            cause = (
                f"under the first inputs {state.name} only runs one way, so there is no steady "
                "state to begin in but that of units that have run empty or full"
            )
            fix = (
                "Add a [start] with the first states; an empty [start] takes their `typical` values"
            )
            raise InputError(cause, fix, self.locate("", 0)[0], "start")

    def _states(self, units: Units) -> dict[str, Values]:
        states = units.states
        if self.start is not None:
            shares = even_shares(self.start.dimension, len(units))
            states = self.start.place(units.parameters, self.inputs, shares)[1]
        names = [state.name for state in self.load.states]
        if states is not None:
            return dict(zip(names, states, strict=True))
        guess = sympy.Float(_TRIAL_VALUES[0])
        typical = (guess if s.typical is None else s.typical for s in self.load.states)
        return dict(zip(names, Kernel(typical)({**self.inputs, **units.parameters}), strict=True))

    def _error(
        self, demand: _Demand, result: float, values: Mapping[str, Values], row: int, first_row: int
    ) -> InputError:
        problem = "undefined" if np.isnan(result) else "infinite"
        if np.isfinite(result):
            problem = f"negative ({result:g})"
        problem += demand.when
        unit = take_rows(values, slice(row, row + 1))
        name = self._culprit(demand, unit)
        file, place = self.locate(name, first_row + row)
        if not name:
            reads = sorted(s.name for s in demand.expression.free_symbols)[:8]
            shown = ", ".join(f"{n} = {np.ravel(unit[n])[0]:g}" for n in reads)
            cause = f"{demand.label} is {problem}" + f" where {shown}" * bool(shown)
            return InputError(cause, "Correct these values, or the load", file, place)
        if demand.expression == symbol(name) and not np.isfinite(result):
            cause = f"{demand.label} is {problem}"
            return InputError(cause, "Give it a finite value", file, place)
        cause = f"{name} = {np.ravel(unit[name])[0]:g} makes {demand.label} {problem}"
        wanted = "not negative" if np.isfinite(result) else "finite"
        fix = f"Change {name} so that the result is {wanted}"
        if name in self.drawn:
            fix += "; `within` truncates a distribution"
        return InputError(cause, fix, file, place)

    def _culprit(self, demand: _Demand, unit: Mapping[str, Values]) -> str:
        """The one value whose change would meet the demand, or "" if there is none."""
        if demand.expression.is_Symbol and demand.expression.name in self.given:
            return str(demand.expression.name)
        kernel = Kernel([demand.expression])
        known = {name: unit[name] for name in (*self.given, *self.inputs) if name in unit}
        # Suspect first what is infinite, zero or negative.
        numbers = {name: float(np.ravel(value)[0]) for name, value in known.items()}
        for name in sorted(known, key=lambda n: (np.isfinite(numbers[n]), numbers[n] > 0)):
            trial = {**known, name: np.array(_TRIAL_VALUES)}
            (result,) = kernel({**unit, **parameters_from(self.load, trial), **trial})
            if not _fails(demand, result).all():
                return name
        return ""


def _fails(demand: _Demand, result: Floats) -> Flags:
    return np.asarray(~np.isfinite(result) | (result < demand.least))


def _demands(load: Load) -> Iterator[_Demand]:
    for parameter in load.parameters:
        if parameter.default not in (sympy.oo, -sympy.oo):  # Such a default means "no limit".
            yield _Demand(f"the parameter '{parameter.name}'", symbol(parameter.name))
    for state in load.states:
        yield _Demand(f"the first value of '{state.name}'", symbol(state.name))
    for index, mode in enumerate(load.modes):
        exits = [t for t in load.transitions if t.source == index]
        guards = tuple(t.when for t in exits if t.when is not None)
        demands = [
            _Demand(f"the {kind} of '{state.name}'", expression)
            for kind, expressions in (("flow", mode.flow), ("noise", mode.noise))
            for state, expression in zip(load.states, expressions, strict=True)
        ]
        for name, output in zip(load.outputs, mode.outputs, strict=True):
            demands.append(_Demand(f"the output '{name}'", output))
        for way in exits:
            if way.rate is not None:
                rate = sympy.Piecewise((way.rate, way.only_if), (0, True), evaluate=False)
                demands.append(_Demand(f"the rate of {way.place}", rate, least=0))
            demands.append(_Demand(f"{way.dwell_key} of {way.place}", way.min_dwell, least=0))
        for demand in demands:
            yield replace(demand, label=f"{demand.label} in mode '{mode.name}'", guards=guards)
