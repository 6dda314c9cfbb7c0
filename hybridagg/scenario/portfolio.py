"""The tables `[populations.NAME]` and `[background]`."""

import re
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from hybridagg.errors import InputError
from hybridagg.files.documents import Section
from hybridagg.load.reader import define_load
from hybridagg.load.system import Load
from hybridagg.scenario.keys import LARGEST_SEED
from hybridagg.scenario.scenario import POWER, Scenario, check_table_size, with_tables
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
    """Each as a scenario of its own, with the times of the whole and the seeds of its name."""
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
        tables, seed = {key: table.data.get(key) for key in keys}, zlib.crc32(str(name).encode())
        if isinstance(tables["population"], Mapping):
            tables["population"] = {"seed": seed, **tables["population"]}
        with errors_within(table):
            found[name] = with_seed_added(scenario.replace(tables | shared), seed)
        check_table_size(scenario, found.values())
    return found


def with_seed_added(own: Scenario, seed: int | None) -> Scenario:
    """A population's solver has the sum of three seeds: its own, its name's and the whole's.

    So populations are independent, and none depends on which others there are, or on their order.
    """
    seed = ((own.solver.seed or 0) + (seed or 0)) % (LARGEST_SEED + 1)
    own = replace(own, solver=replace(own.solver, seed=seed))
    return with_tables(own, solver={**own.document.section("solver").data, "seed": seed})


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
        inheriting = replace(own, solver=replace(own.solver, **shared))
        found[name] = with_seed_added(inheriting, scenario.solver.seed)
    return found


def table_of(scenario: Scenario, name: str) -> Section:
    """That which declares one of the `members`."""
    if name in scenario.populations:
        return scenario.document.section("populations").section(name)
    return scenario.document
