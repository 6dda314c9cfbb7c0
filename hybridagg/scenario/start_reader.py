"""The `[start]` table, and the columns of the population's table that it reads."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, suggest
from hybridagg.files.documents import Section
from hybridagg.files.tables import Table
from hybridagg.load.distributions import parse_distribution
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Distribution, Load
from hybridagg.scenario.columns import Source, find_sources, named_column
from hybridagg.scenario.context import Context
from hybridagg.scenario.keys import choice, one_of
from hybridagg.scenario.population import MODE, Start
from hybridagg.scenario.recipes import Recipe
from hybridagg.scenario.values import Rows, read_columns, read_recipe, readable_columns


def read_start(document: Section, load: Load, context: Context) -> tuple[Start | None, Rows]:
    """The start, if there is one, and what it takes from each row."""
    section, population = document.section("start"), document.section("population")
    section.only("mode", "states")
    keys = section.section("states")
    if "start" not in document.data:
        return None, Rows(keys, Recipe())
    table = context.table(population) if "file" in population.data else None
    rows = _read_states(keys, population, table, load, context)
    steps = dict(rows.recipe.steps)
    for state in (state for state in load.states if state.name not in rows.given):
        if state.typical is None:
            cause = f"the state '{state.name}' has no value at the start, and no `typical` one"
            raise keys.error(state.name, cause, f"Add {state.name} = ... to the states of [start]")
        steps[state.name] = Kernel([state.typical])
    names = [mode.name for mode in load.modes]
    if not isinstance(section.data.get("mode"), Mapping):
        modes = [choice(section, "mode", names)]
        steps[MODE] = float(modes[0])
    elif _kind(spec := section.section("mode")) == "choice":
        modes, steps[MODE] = _drawn_modes(spec, names)
    elif table is None:
        raise spec.error("column", "the population has no table", "Give [population] a `file`")
    else:
        source = Source(named_column(spec, "column", table), spec)
        listed = _listed_modes(table, source.column, names)
        modes = listed.astype(int).tolist()
        rows = replace(
            rows, sources={**rows.sources, MODE: source}, columns={**rows.columns, MODE: listed}
        )
    states = tuple(state.name for state in load.states)
    return Start(tuple(sorted(set(modes))), states, Recipe(steps)), rows


def _read_states(
    keys: Section, population: Section, table: Table | None, load: Load, context: Context
) -> Rows:
    units = {state.name: state.unit for state in load.states}
    known = [p.name for p in load.parameters] + [item.name for item in load.inputs]
    if table is None:
        return Rows(keys, read_recipe(keys, units, context, known))
    mapped = find_sources(population, table, [*known[: len(load.parameters)], *units])
    sources = readable_columns(keys, table, [*known, *units])
    sources |= {name: source for name, source in mapped.items() if name not in known}
    recipe = read_recipe(keys, units, context, [*known, *sources])
    needed = {*recipe.reads, *(name for name in units if name not in recipe.steps)}
    sources = {name: source for name, source in sources.items() if name in needed}
    columns = read_columns(population, table, sources, units, context)
    return Rows(keys, recipe, table, sources, columns)


def _kind(spec: Section) -> str:
    spec.only("choice", "weights", "column")
    kind = one_of(spec, "choice", "column")
    spec.only(kind, *["weights"] * (kind == "choice"))
    return kind


def _drawn_modes(spec: Section, names: list[str]) -> tuple[list[int], Distribution]:
    given = spec.data["choice"]
    if not isinstance(given, list | tuple):
        raise spec.error("choice", "it is not a list of modes", f'Write choice = ["{names[0]}"]')
    each = (replace(spec, data={"choice": name}) for name in given)
    modes = [choice(own, "choice", names) for own in each]
    with spec.at(""):
        return modes, parse_distribution({**spec.data, "choice": modes}, None)


def _listed_modes(table: Table, column: str, names: list[str]) -> Floats:
    """Per row, the index of the mode that it names, in any case."""
    indices = {name.casefold(): i for i, name in enumerate(names)}
    indices |= {name: i for i, name in enumerate(names)}
    texts = [text.strip() for text in table.texts(column)]
    modes = np.array([indices.get(text, indices.get(text.casefold(), -1)) for text in texts], float)
    if len(wrong := np.flatnonzero(modes < 0)):
        text = texts[wrong[0]][:60]
        cause = f"{text!r} in the column '{column}' is not a mode of the load"
        raise InputError(cause, suggest(text, names), table.file, table.place(wrong[0]))
    return modes
