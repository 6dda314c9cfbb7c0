"""The values of units as a scenario gives them: by keys, and by the columns of a table."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError, suggest
from hybridagg.files.documents import Section
from hybridagg.files.header_words import is_duration, side
from hybridagg.files.quantities import is_quantity, to_number
from hybridagg.files.tables import Table
from hybridagg.files.time_columns import joined, role
from hybridagg.load.distributions import is_distribution, parse_distribution
from hybridagg.load.expressions import parse_expression
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Distribution, Load, symbol
from hybridagg.scenario.checks import Locate
from hybridagg.scenario.columns import (
    Source,
    check_unused,
    column_values,
    count_column,
    find_sources,
    ignored_columns,
    read_counts,
    without_codes,
)
from hybridagg.scenario.context import Context
from hybridagg.scenario.keys import flag
from hybridagg.scenario.recipes import Recipe

MOST_KEYS = 1000
_NAME = re.compile(r"[^\W\d]\w*")


def read_recipe(
    section: Section, units: Mapping[str, str | None], context: Context, known: Collection[str] = ()
) -> Recipe:
    """`units` has the names that may be set, and `known` those that expressions may read."""
    if len(section.data) > MOST_KEYS:
        raise section.error("", f"it is past the limit of {MOST_KEYS} keys", "Give fewer")
    names = {name: symbol(name) for name in known}
    steps: dict[str, float | Kernel | Distribution] = {}
    for name, value in section.data.items():
        if name not in units and not (isinstance(name, str) and re.fullmatch(r"_\w+", name)):
            fix = f"{suggest(str(name), units)}. A helper's name begins with _"
            raise section.error(name, f"the load has no '{name}' that can be set here", fix)
        with section.at(name):
            if hasattr(value, "atoms") or (isinstance(value, str) and not is_quantity(value)):
                steps[name] = Kernel([parse_expression(value, names)])
            elif name in units:
                steps[name] = _number_or_draw(value, units[name])
            else:
                steps[name] = _helper(value, context)
        names[name] = symbol(name)
    return Recipe(steps)


def _number_or_draw(value: object, unit: str | None) -> float | Distribution:
    if isinstance(value, list):
        fix = "Write { uniform = [low, high] } or { choice = [...] }, or give a table as `file`"
        raise InputError("a list does not say how its values are spread over the units", fix)
    return parse_distribution(value, unit) if is_distribution(value) else to_number(value, unit)


def _helper(value: object, context: Context) -> float | Distribution:
    """A helper has no declared unit, so it holds plain numbers, or times in the load's unit."""
    try:
        return _number_or_draw(value, None)
    except InputError:
        return _number_or_draw(value, context.time_unit)


@dataclass(frozen=True)
class Rows:
    """What a scenario says of some units, before any row is left out or put in order."""

    keys: Section
    recipe: Recipe
    table: Table | None = None
    sources: Mapping[str, Source] = field(default_factory=dict)
    columns: Mapping[str, Floats] = field(default_factory=dict)
    counts: Floats = field(default_factory=lambda: np.ones(0))
    count_column: str | None = None

    @property
    def given(self) -> list[str]:
        return list({**self.columns, **self.recipe.steps})

    def cells(self) -> dict[str, Floats]:
        """The numbers that are needed, by the header of their column."""
        cells = {self.sources[name].column: values for name, values in self.columns.items()}
        return {**cells, self.count_column: self.counts} if self.count_column else cells

    def locator(self, origin: Callable[[int], int | Integers]) -> Locate:
        """`origin` gives the row of the table from which a row of the units was made."""

        def locate(name: str, row: int) -> tuple[str, str]:
            step = self.recipe.steps.get(name)
            if name and step is None and name not in self.columns:
                return self.keys.file, f"inputs.{name}"
            if self.table is None or not (step is None or isinstance(step, Kernel)):
                return self.keys.file, self.keys.place_of(name)
            line = self.table.place(int(origin(row)))
            if step is not None:
                return (
                    self.keys.file,
                    f"{self.keys.place_of(name)}, for {line} of {self.table.file}",
                )
            column = f", column '{self.sources[name].column}'" if name else ""
            return self.table.file, line + column

        return locate


def read_rows(
    section: Section,
    key: str,
    load: Load,
    units: Mapping[str, str | None],
    context: Context,
    also_used: Collection[str] = (),
    also_mapped: Collection[str] = (),
) -> Rows:
    """The values under `key`, and the columns of the section's file if it has one.

    The caller reads the columns `also_used`, and those of the names `also_mapped`.
    """
    keys = section.section(key)
    if "file" not in section.data:
        return Rows(keys, read_recipe(keys, units, context))
    table = context.table(section)
    sources = find_sources(section, table, [*units, *also_mapped])
    others = readable_columns(keys, table, units)
    recipe = read_recipe(keys, units, context, {**others, **sources})
    needed = [*(n for n in sources if n in units and n not in recipe.steps), *recipe.reads]
    used = {*also_used, *(source.column for source in sources.values())}
    sources = {name: {**others, **sources}[name] for name in needed}
    used |= {source.column for source in sources.values()}
    counted_by = count_column(section, table, used)
    used |= {counted_by} if counted_by else set()
    check_unused(section, table, load, used, set(units) - {*sources, *recipe.steps})
    if not used:
        raise InputError(
            f"none of the columns ({', '.join(table.columns[:8])[:200]}) is used",
            f"Name them as the load's parameters ({', '.join(list(units)[:30])}), or map them in "
            f"[{section.place}.columns]",
            table.file,
            "header",
        )
    columns = read_columns(section, table, sources, units, context)
    return Rows(keys, recipe, table, sources, columns, read_counts(table, counted_by), counted_by)


def readable_columns(keys: Section, table: Table, declared: Collection[str]) -> dict[str, Source]:
    """The columns that the expressions under `keys` can read by a name that is not declared."""
    mentioned = {n for v in keys.data.values() for n in _NAME.findall(str(v)[:10_000])}
    plain = Section({}, keys.file)
    found = {n: table.find(n) for n in mentioned if not n.startswith("_")}
    found |= {column: column for column in table.columns if column.isidentifier()}
    return {n: Source(column, plain) for n, column in found.items() if column and n not in declared}


def read_columns(
    section: Section,
    table: Table,
    sources: Mapping[str, Source],
    units: Mapping[str, str | None],
    context: Context,
) -> dict[str, Floats]:
    with section.at("file"):
        return {
            name: column_values(source.spec, table, source.column, units[name])
            if name in units
            else _helper_values(section, table, source, sources.values(), context)
            for name, source in sources.items()
        }


def _helper_values(
    section: Section, table: Table, source: Source, read: Collection[Source], context: Context
) -> Floats:
    """A column that only expressions read. Times count in the load's time unit."""
    if "unit" in source.spec.data:
        fix = "Remove it, and convert the numbers in the expression that reads them"
        raise source.spec.error("unit", "a helper has no declared unit to convert to", fix)
    column, header = source.column, table.header(source.column)
    hours, is_stated = table.durations(column), "duration" in source.spec.data
    seems_duration = hours is not None and (
        is_duration(header) or (np.nanmax(hours) > 24 and not side(header))
    )
    if hours is not None and flag(source.spec, "duration", bool(seems_duration)):
        return hours / context.hours_per_unit
    columns: tuple[str, ...] = (column,)
    timed = {c for s in read if role(table, c := s.column) and not table.is_numeric(c)}
    # With no calendar or on a folded one, only a difference of two dates means anything.
    if column in timed and (len(timed) > 1 or (context.start and "fold" not in section.data)):
        columns = joined(table, column, timed | ignored_columns(section, table))
    if (stamps := context.stamps(table, columns)) is None:
        return without_codes(table, column)
    is_clear = is_stated or stamps.dated or len(timed) != 1 or side(header)
    is_arrival = isinstance(named := section.data.get("time"), str) and table.find(named) == column
    if not (is_clear or is_arrival) and context.start and context.start_clock:
        raise InputError(
            "the cells may be times of day or durations",
            f'Add _x = {{ column = "{column}", duration = true }} to [{section.place}.columns], '
            "with false for times of day, and read _x in the expression",
            table.file,
            f"column '{column}'",
        )
    return context.hours_between(stamps) / context.hours_per_unit


def require_values(section: Section, load: Load, given: Collection[str]) -> None:
    for parameter in load.parameters:
        if parameter.default is None and parameter.name not in given:
            cause = f"the parameter '{parameter.name}' has no value, and no default in the load"
            fix = f"Add {parameter.name} = ... to [{section.place}], or a column of that name"
            raise section.error(parameter.name, cause, fix)
