"""The inputs and commands before the start, which act on units that arrived before it."""

from contextlib import suppress
from dataclasses import replace
from datetime import UTC, timedelta
from weakref import WeakKeyDictionary

from hybridagg.errors import InputError
from hybridagg.scenario.arrivals import Arrivals
from hybridagg.scenario.inputs_reader import read_commands, read_inputs
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.schedules import read_signal, within_run
from hybridagg.scenario.signals import INSTANT, Impulses, Signal
from hybridagg.warning_capture import held_warnings

_known = WeakKeyDictionary[Arrivals, tuple[dict[str, Signal], dict[str, Impulses]]]()


def history(scenario: Scenario) -> Scenario:
    """A scenario that begins at the earliest arrival of this one, and ends at its start.

    An input that is not given for that time keeps its first value.
    """
    arrivals = scenario.arrivals
    assert arrivals is not None
    hours = -arrivals.earliest
    if arrivals not in _known:
        try:
            with held_warnings():  # Reading the scenario has already given them.
                _known[arrivals] = _inputs(scenario, hours), _commands(scenario, hours)
        except InputError as error:
            fix = f"{error.fix}. This time matters because units arrive before the start"
            raise InputError(error.cause, fix, error.file, error.place) from None
    inputs, commands = _known[arrivals]
    return replace(scenario, duration=hours, output_step=hours, inputs=inputs, commands=commands)


def _inputs(scenario: Scenario, hours: float) -> dict[str, Signal]:
    section, context = scenario.document.section("inputs"), replace(scenario.context, begin=-hours)
    signals = _weather(scenario, hours)
    for item in scenario.load.inputs:
        if item.name in section.data:
            given = read_signal(section, item.name, item.unit, context)
            signals[item.name] = within_run(replace(given, times=given.times + hours), hours)
    return signals


def _weather(scenario: Scenario, hours: float) -> dict[str, Signal]:
    """Every input: from the weather file if that covers the time, or else at its first value."""
    document, start, first = scenario.document, scenario.start_time, scenario.inputs_at(0.0)
    if "weather" in document.data and start:
        earlier = (start.astimezone(UTC) if start.tzinfo else start) - timedelta(hours=hours)
        earlier = earlier.astimezone(start.tzinfo) if start.tzinfo else earlier
        given = {name: first[name] for name in document.section("inputs").data}
        document = replace(document, data={**document.data, "inputs": given})
        context = replace(scenario.context, start=earlier, duration=hours)
        with suppress(InputError):
            return read_inputs(document, scenario.load, context)
    return {name: Signal.constant(value) for name, value in first.items()}


def _commands(scenario: Scenario, hours: float) -> dict[str, Impulses]:
    context, commands = replace(scenario.context, begin=-hours), {}
    section = scenario.document.section("commands")
    for name, sent in read_commands(section, scenario.load, context).items():
        early = sent.times < -INSTANT
        commands[name] = Impulses(sent.times[early] + hours, sent.probabilities[early])
    return commands
