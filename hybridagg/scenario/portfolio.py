"""The tables `[populations.NAME]` and `[background]`."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from hybridagg.errors import InputError
from hybridagg.files.documents import Section
from hybridagg.load.reader import define_load
from hybridagg.load.system import Load
from hybridagg.scenario.scenario import POWER, Scenario, with_tables
from hybridagg.scenario.schedules import read_signal

MOST_POPULATIONS = 100
BACKGROUND = "background_kw"
_OWN_TABLES = ("population", "start", "arrivals", "inputs", "weather", "commands", "control")
_SHARED_TABLES = ("populations", "background", "network", "fit")


def no_load(document: Section) -> Load:
    """It stands in where a portfolio has no population of its own."""
    for key in (key for key in _OWN_TABLES if key in document.data):
        cause = "a scenario with no `load` has no units of its own"
        raise document.error(key, cause, f"Move it to [populations.NAME.{key}]")
    modes = {"none": {"outputs": {POWER: 0}}}
    return define_load(name="portfolio", time_unit="h", states={"unused": {}}, modes=modes)


def with_portfolio(scenario: Scenario) -> Scenario:
    """The scenario with the populations and the background that its document has."""
    document, background = scenario.document, None
    if not (keys := [key for key in ("populations", "background") if key in document.data]):
        return scenario
    if "network" in document.data:
        fix = "Use [network.populations.NAME], and the network's own loads"
        raise document.error(keys[0], "on a network, all power needs its buses", fix)
    if "control" in document.data:
        fix = "Give that population as [populations.NAME], with [populations.NAME.control]"
        raise document.error("control", "a controller steers one population, not a total", fix)
    if "background" in document.data:
        (table := document.section("background")).only(POWER)
        background = read_signal(table, POWER, "kW", scenario.context)
        if not np.isfinite(background.values).all():
            raise table.error(POWER, "a value is infinite", "Give finite powers")
    section = document.section("populations")
    populations = read_populations(section, scenario)
    if "populations" in keys and not populations:
        raise section.error("", "there is no population", "Add a table [populations.NAME]")
    require_power(scenario, document)
    for name, own in populations.items():
        require_power(own, section.section(name))
    if "load" in document.data and (name := own_name(scenario)) in populations:
        raise section.error(name, "the scenario's own load has this name", "Choose another")
    return replace(scenario, populations=populations, background=background)


def read_populations(
    section: Section, scenario: Scenario, other_keys: Collection[str] = ()
) -> dict[str, Scenario]:
    """Each as a scenario of its own, with the times of the whole."""
    if len(section.data) > MOST_POPULATIONS:
        cause = f"there are more than the limit of {MOST_POPULATIONS} populations"
        raise section.error("", cause, "Join those of one load")
    found, keys = {}, ("load", *_OWN_TABLES, "solver")
    shared = dict.fromkeys(_SHARED_TABLES) | {"start_time": scenario.start_time}
    for name in section.data:
        if not re.fullmatch(r"[^\W\d]\w{0,99}", str(name)):
            fix = "Use letters, digits and underscores"
            raise section.error(name, "this name cannot begin the name of a column", fix)
        table = section.section(name)
        table.only(*keys, *other_keys)
        table.require("load")
        with errors_within(table):
            found[name] = scenario.replace({key: table.data.get(key) for key in keys} | shared)
    return found


@contextmanager
def errors_within(table: Section) -> Iterator[None]:
    """An error at a key of a population's own scenario blames that key in its table."""
    try:
        yield
    except InputError as error:
        if error.file != table.file:
            raise
        raise table.error(error.place, error.cause, error.fix) from None


def require_power(scenario: Scenario, section: Section) -> None:
    if POWER not in scenario.load.outputs:
        cause = f"the load '{scenario.load.name}' has no output '{POWER}' to add to the total"
        raise section.error("", cause, f"Give its modes an output '{POWER}'")


def own_name(scenario: Scenario) -> str:
    """Of the population that a portfolio declares at its top level."""
    return re.sub(r"\W", "_", scenario.load.name)


def members(scenario: Scenario) -> dict[str, Scenario]:
    """Every population of a portfolio. Each takes from `[solver]` what it leaves open."""
    found = {}
    if "load" in scenario.document.data:
        alone = replace(scenario, populations={}, background=None)
        found[own_name(scenario)] = with_tables(alone, populations=None, background=None)
    for name, own in scenario.populations.items():
        given = {"cell_size", "grid", *own.document.section("solver").data}
        shared = {key: value for key, value in vars(scenario.solver).items() if key not in given}
        # Populations of one load would otherwise draw the same random numbers.
        like = sum(earlier.load.name == own.load.name for earlier in found.values())
        if like and "seed" in shared:
            shared["seed"] = (shared["seed"] or 0) + like
        found[name] = replace(own, solver=replace(own.solver, **shared))
    return found


def table_of(scenario: Scenario, name: str) -> Section:
    """That which declares one of the `members`."""
    if name in scenario.populations:
        return scenario.document.section("populations").section(name)
    return scenario.document
