"""From a scenario file, or keywords that mirror one, to a checked scenario."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

from hybridagg.files.dates import parse_start_time
from hybridagg.files.documents import Section, read_toml
from hybridagg.files.dotted_keys import with_value
from hybridagg.files.wording import time_text
from hybridagg.files.zones import parse_time_zone
from hybridagg.load.reader import FORMAT, load_from, read_load
from hybridagg.load.system import Load
from hybridagg.plugins import find_declaration, is_name
from hybridagg.scenario.arrivals_reader import read_arrivals
from hybridagg.scenario.context import Context
from hybridagg.scenario.inputs_reader import read_commands, read_inputs
from hybridagg.scenario.keys import (
    LARGEST_SEED,
    choice,
    finite_number,
    flag,
    length_of_time,
    whole_number,
)
from hybridagg.scenario.population_reader import read_population
from hybridagg.scenario.portfolio import no_load, with_portfolio
from hybridagg.scenario.scenario import Bins, Scenario, SolverOptions, check_table_size
from hybridagg.scenario.schedules import difference_unit
from hybridagg.scenario.signals import INSTANT

ROWS = ("instant", "mean")
MOST_STEPS = 5_000_000
MOST_CLUSTERS, MOST_CELLS = 1_000_000, 1_000_000_000
_KEYS = (
    *("format", "name", "description", "load", "duration", "output_step", "start_time"),
    *("time_zone", "population", "start", "inputs", "weather", "arrivals", "commands", "solver"),
    *("control", "network", "rows", "populations", "background", "fit"),
)


def read_scenario(name_or_path: str | Path) -> Scenario:
    """A bundled scenario by its name, or the scenario in a file.

    Its load and its data are read and checked too; paths in it are relative to the file.
    """
    path = find_declaration(name_or_path, "scenario")
    return _read(read_toml(path), path.stem, path.parent)


def define_scenario(**tables: Any) -> Scenario:
    """A scenario from keywords that mirror a scenario file.

    `load` may also be a `Load`, and a `file` may be a DataFrame or a dict of arrays. Paths are
    relative to the working directory.
    """
    return _read(Section(_copy(tables), ""), "scenario", Path())


def reread(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """The scenario with other values at dotted keys."""
    tables = scenario.document.data
    for key, value in changes.items():
        if key not in _KEYS and (whole := _whole_key(scenario.load, key)):
            raise scenario.document.error(key, "this is not a key of a scenario", f"Write {whole}")
        with scenario.document.at(key):
            tables = with_value(tables, key, _copy(value))
    load = None if any(key.partition(".")[0] == "load" for key in changes) else scenario.load
    return _read(Section(tables, scenario.file), scenario.name, scenario.folder, load)


def _whole_key(load: Load, name: str) -> str | None:
    """The dotted key under which a scenario sets this name of the load."""
    tables = {item.name: "inputs" for item in load.inputs}
    tables |= {parameter.name: "population.parameters" for parameter in load.parameters}
    return f"{tables[name]}.{name}" if name in tables else None


def _copy(value: Any) -> Any:
    """A copy of the nested tables that shares the data in them."""
    return {k: _copy(v) for k, v in value.items()} if isinstance(value, Mapping) else value


def _read(document: Section, name: str, folder: Path, load: Load | None = None) -> Scenario:
    _check_kind(document)
    is_bare = "populations" in document.data and "load" not in document.data
    load = no_load(document) if is_bare else load or _read_load(document, folder)
    duration, output_step = read_times(document)
    start_time, zone = _read_calendar(document)
    context = Context(duration, load.hours_per_time_unit, folder, start_time, zone, not start_time)
    solver = read_solver(document.section("solver"), load, duration)
    inputs = read_inputs(document, load, context)
    start = population = arrivals = None
    if "arrivals" in document.data:
        arrivals = read_arrivals(document.section("arrivals"), load, context, inputs)
    commands = read_commands(document.section("commands"), load, context)
    if "population" in document.data:
        population, start = read_population(document, load, context, inputs)
    elif (has_start := "start" in document.data) or (arrivals is None and not is_bare):
        cause = "the scenario has no units" + " for [start] to place" * has_start
        fix = "Add a [population] with a `count` or a `file`" + ", or [arrivals]" * (not has_start)
        raise document.error("population", cause, fix)
    scenario = Scenario(
        name=document.text("name", name),
        file=document.file,
        description=document.text("description", ""),
        load=load,
        duration=duration,
        output_step=output_step,
        population=population,
        start=start,
        inputs=inputs,
        arrivals=arrivals,
        commands=commands,
        solver=solver,
        start_time=context.start,
        document=document,
        folder=folder.absolute(),
        has_means=bool(choice(document, "rows", ROWS)),
    )
    if scenario.has_means and "network" in document.data:
        raise document.error("rows", "a power flow is solved at instants", "Remove this key")
    check_table_size(scenario)
    return with_portfolio(scenario)


def _check_kind(document: Section) -> None:
    if not document.data:
        fix = "Give load, duration, output_step and [population], or copy one with 'hybridagg init'"
        raise document.error("", "the scenario is empty", fix)
    if "modes" in document.data and "load" not in document.data:
        fix = 'Give a scenario file that names it, with load = "..."'
        raise document.error("", "this declares a load, not a scenario", fix)
    if finite_number(document, "format", FORMAT) != FORMAT:
        cause = f"this version of hybridagg reads only format {FORMAT}"
        raise document.error("format", cause, f"Write format = {FORMAT}, or upgrade hybridagg")
    document.only(*_KEYS)


def read_times(document: Section) -> tuple[float, float]:
    """The duration and the output step, in hours."""
    duration, step = length_of_time(document, "duration"), length_of_time(document, "output_step")
    _check_steps(document, "output_step", duration, step)
    steps = round(duration / step)
    if abs(steps * step - duration) > INSTANT:
        fewer = max(int(duration / step), 1)
        # It is to be copied, so it is not rounded.
        size, unit = (1, "s") if round(3600 * step * fewer, 6) % 60 else (60, "min")
        raise document.error(
            "duration",
            f"{time_text(duration)} is not a whole number of output steps of {time_text(step)}",
            f'Change output_step, or make the duration "{3600 * step * fewer / size:.10g} {unit}"',
        )
    return duration, duration / steps


def _check_steps(section: Section, key: str, duration: float, step: float) -> None:
    if duration / step > MOST_STEPS + 0.5:
        cause = f"{duration / step:.3g} steps are past the limit of {MOST_STEPS:,}"
        raise section.error(key, cause, "Give a longer step, or a shorter duration")


def _read_load(document: Section, folder: Path) -> Load:
    given = document.require("load")
    if isinstance(given, Load):
        return given
    if isinstance(given, Mapping):
        return load_from(document.section("load"))
    name = given if isinstance(given, Path) else document.text("load")
    with document.at("load"):
        is_bundled = is_name(name) and not (folder / name).is_file()
        return read_load(find_declaration(name, "load", folder) if is_bundled else folder / name)


def _read_calendar(document: Section) -> tuple[datetime | None, tzinfo | None]:
    given, name = document.data.get("start_time"), document.data.get("time_zone")
    with document.at("time_zone"):
        zone = None if name is None else parse_time_zone(name)
    with document.at("start_time"):
        return None if given is None else parse_start_time(given, name), zone


def read_solver(section: Section, load: Load, duration: float) -> SolverOptions:
    """A `[solver]` table, or the arguments that override one."""
    section.only(*(item.name for item in fields(SolverOptions)))
    given: dict[str, Any] = {}
    if "scheme" in section.data:
        given["scheme"] = section.text("scheme")
    check = flag(section, "check", True)
    counts = ("clusters", 1, MOST_CLUSTERS), ("max_cells", 1, MOST_CELLS), ("seed", 0, LARGEST_SEED)
    for key, least, most in counts:
        if key in section.data:
            given[key] = whole_number(section, key, least, most)
    if "time_step" in section.data:
        given["time_step"] = length_of_time(section, "time_step", load.hours_per_time_unit)
        _check_steps(section, "time_step", duration, given["time_step"])
    if "tolerance" in section.data:
        given["tolerance"] = finite_number(section, "tolerance", 0)
        if not 0 < given["tolerance"] < 1:
            fix = "Give a share of the mean power, such as 0.01"
            raise section.error("tolerance", "it is not between 0 and 1", fix)
    sizes, units = section.section("cell_size"), {state.name: state.unit for state in load.states}
    sizes.only(*units)
    cell_size = {n: finite_number(sizes, n, 0, difference_unit(units[n])) for n in sizes.data}
    for name, size in cell_size.items():
        if size <= 0:
            raise sizes.error(name, f"the size of a cell is {size:g}", "Give a positive size")
    (tables := section.section("grid")).only(*units)
    grid = {name: _read_bins(tables.section(name), units[name]) for name in tables.data}
    for name in sorted(grid.keys() & cell_size.keys()):
        raise tables.error(name, "the state has a cell_size too", "Give only one of the two")
    return SolverOptions(cell_size=cell_size, grid=grid, check=check, **given)


def _read_bins(section: Section, unit: str | None) -> Bins:
    section.only("range", "bins")
    ends, fix = section.require("range"), "Give the lower end and then the upper, as in [70, 80]"
    if not (isinstance(ends, list | tuple) and len(ends) == 2):
        raise section.error("range", "it is not a pair", fix)
    low, high = (
        finite_number(replace(section, data={"range": end}), "range", 0, unit) for end in ends
    )
    if not 0 < high - low < math.inf:
        raise section.error("range", f"{low:g} is not below {high:g}", fix)
    return Bins(low, high, whole_number(section, "bins", 1, MOST_CELLS))
