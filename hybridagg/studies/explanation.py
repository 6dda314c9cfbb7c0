"""What a load or a scenario describes, in words and tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from hybridagg.files.wording import counted, time_text
from hybridagg.grid.constants import MOST_STATES
from hybridagg.grid.equations.phases import require_few_states
from hybridagg.grid.scheme import Scheme
from hybridagg.load.calculus import derivative
from hybridagg.load.parameters import default_values, value_of
from hybridagg.load.system import Expression, Input, Load, Parameter, State, Transition, symbol
from hybridagg.preparing import find_scheme
from hybridagg.results.summary import aligned, number
from hybridagg.scenario.population import require_typical
from hybridagg.scenario.portfolio import members
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import Signal
from hybridagg.studies.diagnosis import diagnose

_LONGEST_FORMULA = 90
_DECIMALS = 12
"""A flow that is smaller is a rounding error of zero."""
_SAMPLE = 5000


def explain_load(load: Load) -> str:
    """Its declarations, its Jacobians, and what it does at its defaults. Faults are warned of."""
    values = default_values(load)
    sections = {
        "States, with their typical values": _declared(load.states, values),
        "Parameters, with their defaults": _declared(load.parameters, values),
        "Inputs, with their defaults": _declared(load.inputs, values),
        "Modes, with flows per hour (values are at the defaults)": aligned(_modes(load, values)),
        "Transitions": aligned(_transition(load, t) for t in load.transitions),
        "Jacobians of the flows, per hour (zeros are left out)": aligned(_jacobians(load, values)),
        "Balances, which 'verify' tests": aligned(_balances(load)),
        "At the defaults": diagnose(load),
        "Grid": _too_many_states(load),
    }
    return _page(f"Load {load.name}", load.description, sections)


def explain_portfolio(scenario: Scenario) -> str:
    facts = [("populations", ", ".join(members(scenario)))]
    if scenario.background:
        facts.append(("background (kW)", _course(scenario.background, scenario)))
    return _page(f"Portfolio {scenario.name}", scenario.description, {"Total": aligned(facts)})


def explain_scenario(scenario: Scenario) -> str:
    """Its times, its units, and what happens to them."""
    load, population, arrivals = scenario.load, scenario.population, scenario.arrivals
    is_named = scenario.solver.scheme is not None or scenario.solver.grid_keys
    if is_named and isinstance(find_scheme(scenario), Scheme):
        require_few_states(load)
    if population and not scenario.start:
        require_typical(load)
    rows = counted(len(scenario.row_times), "mean" if scenario.has_means else "row")
    rows += f", one every {time_text(scenario.output_step)}"
    facts = [("load", load.name), ("duration", f"{time_text(scenario.duration)}: {rows}")]
    if scenario.start_time:
        facts.append(("start time", str(scenario.start_time)))
    if population:
        modes = [f"'{load.modes[i].name}'" for i in scenario.start.modes] if scenario.start else []
        start = f"mode {' or '.join(modes)}" if modes else "steady state"
        facts.append(("population", f"{counted(population.count, 'unit')}, starting in {start}"))
    if arrivals:
        count = arrivals.expected(-1, scenario.duration)
        facts.append(
            ("arrivals", f"{counted(count, 'unit')}, in mode '{load.modes[arrivals.mode].name}'")
        )
    facts.append(("outputs", ", ".join(load.outputs)))
    inputs = [
        (i.name, _course(scenario.inputs[i.name], scenario), i.unit or "") for i in load.inputs
    ]
    sections = {
        "Run": aligned(facts),
        "Parameters that differ between units": aligned(_spreads(scenario)),
        "Inputs": aligned(inputs),
        "Commands": aligned(
            (n, counted(len(c.times), "broadcast")) for n, c in scenario.commands.items()
        ),
        "Solver": aligned((k, str(v)) for k, v in scenario.document.section("solver").data.items()),
        "Grid": _too_many_states(load),
    }
    return _page(f"Scenario {scenario.name}", scenario.description, sections)


def _too_many_states(load: Load) -> list[str]:
    if len(load.states) <= MOST_STATES:
        return []
    return [
        f"  Too many states for a grid: the load has {len(load.states)}, and a grid takes "
        f"{MOST_STATES} at most.",
        "  The schemes 'particles' and 'units' run it. It has no matrices, controller or plan.",
    ]


def _page(title: str, description: str, sections: Mapping[str, Sequence[str]]) -> str:
    parts = ("\n".join([heading, *lines]) for heading, lines in sections.items() if lines)
    return "\n\n".join([f"{title}\n{description}".strip(), *parts])


def _declared(items: Iterable[State | Parameter | Input], values: Mapping[str, float]) -> list[str]:
    return aligned(
        (item.name, number(values[item.name]) if item.name in values else "none", item.unit or "")
        for item in items
    )


def _formula(expression: Expression) -> str:
    text = _printed(expression, "none")
    if len(text) <= 2 * _LONGEST_FORMULA:  # Tidying a large expression could take very long.
        text = _printed(expression.doit(), None)
    return text if len(text) <= _LONGEST_FORMULA else f"{text[: _LONGEST_FORMULA - 4]} ..."


def _printed(expression: Expression, order: str | None) -> str:
    printer = StrPrinter({"order": order, "full_prec": False})
    printer._print_Float = lambda value: f"{float(value):.6g}"
    return str(printer.doprint(expression))


def _equation(left: str, expression: Expression, values: Mapping[str, float]) -> tuple[str, ...]:
    value = value_of(expression, values)
    formula = _formula(expression) if expression.free_symbols else ""
    return left, "" if value is None else number(round(value, _DECIMALS)), formula


def _modes(load: Load, values: Mapping[str, float]) -> Iterator[tuple[str, ...]]:
    for mode in load.modes:
        flows = zip(load.states, mode.flow, mode.noise, strict=True)
        terms = []
        for state, flow, noise in flows:
            terms += [(f"{state.name}'", flow)]
            terms += [(f"noise of {state.name}", noise)] * (not noise.is_zero)
        terms += zip(load.outputs, mode.outputs, strict=True)
        for index, (left, expression) in enumerate(terms):
            yield "" if index else mode.name, *_equation(left, expression, values)


def _balances(load: Load) -> Iterator[tuple[str, ...]]:
    for name, sides in load.declaration.get("balances", {}).items():
        yield name, f"{sides['stored']} changes at the rate {sides['rate']}"


def _jacobians(load: Load, values: Mapping[str, float]) -> Iterator[tuple[str, ...]]:
    """With respect to the states; then, as values only, to the parameters."""
    for mode in load.modes:
        title = mode.name
        for variables in (load.states, load.parameters):
            for state, flow in zip(load.states, mode.flow, strict=True):
                for name in (v.name for v in variables if symbol(v.name) in flow.free_symbols):
                    slope = derivative(flow, symbol(name))
                    left, value, formula = _equation(f"d {state.name}' / d {name}", slope, values)
                    if not slope.is_zero:
                        yield title, left, value, formula * (variables is load.states or not value)
                        title = ""
        if title:
            yield title, "all zero", "", ""


def _transition(load: Load, t: Transition) -> tuple[str, str]:
    if t.when is not None:
        parts = [] if t.timed else [f"when {_formula(t.when)}"]
    else:
        parts = [f"on {t.command}" if t.rate is None else f"at {_formula(t.rate)} per hour"]
    if t.only_if is not sympy.true:
        parts.append(f"only if {_formula(t.only_if)}")
    if not t.min_dwell.is_zero:
        dwell = t.min_dwell
        shown = f"{_formula(dwell)} h" if dwell.free_symbols else time_text(float(dwell))
        parts.append(f"after {shown}")
    if t.reset:
        parts.append(f"resets {' and '.join(load.states[index].name for index in t.reset)}")
    return f"{load.modes[t.source].name} -> {load.modes[t.target].name}", ", ".join(parts)


def _course(signal: Signal, scenario: Scenario) -> str:
    within = signal.values[(signal.times > 0) & (signal.times <= scenario.duration)]
    values = np.array([signal.at(0.0), *within, signal.at(scenario.duration)])
    if values.min() == values.max():
        return number(values[0])
    kind = "varies" if signal.linear else "steps"
    return f"{kind} between {number(values.min())} and {number(values.max())}"


def _spreads(scenario: Scenario) -> Iterator[tuple[str, ...]]:
    batches = list(scenario.population.batches(_SAMPLE)) if scenario.population else []
    batches += [scenario.arrivals.sample(_SAMPLE)] if scenario.arrivals else []
    for parameter in scenario.load.parameters:
        values = np.hstack([batch.parameters[parameter.name] for batch in batches])
        if len(values) and values.min() < values.max():
            span = f"{number(values.min())} to {number(values.max())}"
            yield parameter.name, span, parameter.unit or ""
