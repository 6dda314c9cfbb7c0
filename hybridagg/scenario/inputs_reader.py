"""The `[inputs]`, `[weather]` and `[commands]` tables."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hybridagg.errors import warn
from hybridagg.files.documents import Section
from hybridagg.files.quantities import convert
from hybridagg.files.weather import Site, read_weather
from hybridagg.files.wording import time_text
from hybridagg.load.system import Input, Load
from hybridagg.scenario.caching import once
from hybridagg.scenario.context import Context
from hybridagg.scenario.keys import finite_number, where
from hybridagg.scenario.ranges import implausible, is_no_share, no_share, warn_implausible
from hybridagg.scenario.schedules import read_impulses, read_signal, within_run
from hybridagg.scenario.signals import Impulses, Signal

_SITE_KEYS = ("latitude", "longitude", "utc_offset")


def read_inputs(document: Section, load: Load, context: Context) -> dict[str, Signal]:
    section = document.section("inputs")
    for name in (p.name for p in load.parameters if p.name in section.data):
        fix = "Set it under [population.parameters], or declare it as an input of the load"
        raise section.error(name, f"'{name}' is a parameter, which is fixed in time", fix)
    section.only(*(item.name for item in load.inputs))
    signals = _read_weather(document, load, context) if "weather" in document.data else {}
    # Files come first, because one with dates may set the start that clock times count from.
    for item in sorted(load.inputs, key=lambda item: not _is_file(section.data.get(item.name))):
        if item.name in section.data:
            signals[item.name] = read_signal(section, item.name, item.unit, context)
            _check_range(item, signals[item.name], section, item.name, context)
        elif item.name not in signals:
            if item.default is None:
                cause = f"the input '{item.name}' has no value, and no default in the load"
                raise section.error(item.name, cause, f"Add {item.name} = ... to [inputs]")
            signals[item.name] = Signal.constant(item.default)
    return {item.name: signals[item.name] for item in load.inputs}


def _is_file(value: object) -> bool:
    return isinstance(value, Mapping) and "file" in value


def _check_range(item: Input, signal: Signal, section: Section, key: str, context: Context) -> None:
    wrong = is_no_share(item, signal.values)
    if len(odd := np.flatnonzero(wrong if wrong.any() else implausible(item, signal.values))):
        when = f" at {time_text(signal.times[odd[0]], context.start)}" * (len(signal.times) > 1)
        if wrong.any():
            raise no_share(item, signal.values[odd[0]], when).at(
                section.file, section.place_of(key)
            )
        warn_implausible(where(section, key), item, signal.values[odd[0]], when)


def _read_weather(document: Section, load: Load, context: Context) -> dict[str, Signal]:
    section = document.section("weather")
    section.only("file", *_SITE_KEYS)
    site = {key: finite_number(section, key, 0) for key in _SITE_KEYS if key in section.data}
    file = section.require("file")
    path = context.folder / (file if isinstance(file, Path) else section.text("file"))
    with section.at(""):
        weather = once(read_weather, path, context.start, context.duration, Site(**site))
    series = weather.series
    if context.start is None:
        if context.zone:
            cause = "a weather file with a time_zone needs to know when the run starts"
            raise document.error("start_time", cause, 'Add start_time = "2024-07-01 00:00"')
        context.start = weather.start
    given = document.section("inputs").data
    signals = {}
    for item in load.inputs:
        if item.name in series and item.name not in given:
            found = series[item.name]
            with section.at(item.name):
                values = convert(found.values, found.unit, item.unit)
            signal = Signal(found.hours, values, linear=found.between == "linear")
            signals[item.name] = within_run(signal, context.duration)
            _check_range(item, signals[item.name], section, "", context)
    if not any(item.name in series for item in load.inputs):
        cause = f"the weather gives {', '.join(series)}, and the load has no input of such a name"
        raise section.error("", cause, "Give the load's inputs these names, or remove [weather]")
    if not signals:
        warn(f"{where(section)}the weather is not used, as [inputs] sets all that it gives.")
    return signals


def read_commands(section: Section, load: Load, context: Context) -> dict[str, Impulses]:
    section.only(*load.commands)
    given = (name for name in load.commands if name in section.data)
    return {name: read_impulses(section, name, context) for name in given}
