"""A table with one row per unit: which columns are used, under what names and in what units."""

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, suggest, warn
from hybridagg.files.documents import Section
from hybridagg.files.quantities import convert
from hybridagg.files.tables import Table
from hybridagg.load.system import Load
from hybridagg.scenario.context import FILE_KEYS
from hybridagg.scenario.keys import MOST_UNITS, where

UNIT_TABLE_KEYS = (*FILE_KEYS, "columns", "count_column", "ignore")
_COUNT_LIKE = re.compile(
    r"(sample|building|bldg|unit)?(weights?|counts?)|(n|num|numberof)(units|houses|homes)|units"
)
_SURELY_MISSPELT, _PERHAPS_MISSPELT = 0.85, 0.7


@dataclass(frozen=True)
class Source:
    """The column behind a name, and the table of keys that may state its unit."""

    column: str
    spec: Section


def named_column(section: Section, key: str, table: Table) -> str:
    """The column that a key gives by its name, or by its number from 1."""
    name = section.require(key)
    with section.at(key):
        if type(name) is int and 1 <= name <= len(table.columns):
            return table.columns[name - 1]
        if not isinstance(name, str):
            fix = f"Give its name in quotation marks, or its number from 1 to {len(table.columns)}"
            raise InputError(f"this is not a column of {table.file}", fix)
        return table.column(name)


def listing(table: Table) -> str:
    return ", ".join(f"'{column}'" for column in table.columns[:20])


def column_values(spec: Section, table: Table, column: str, unit: str | None) -> Floats:
    """The numbers in `unit`, from the one in the `unit` key or else in the header."""
    stated, hours = spec.text("unit", ""), table.durations(column)
    numbers = table.numbers(column) if hours is None else hours
    try:
        return convert(numbers, (stated or table.unit(column)) if hours is None else "h", unit)
    except InputError as error:
        if stated:
            raise error.at(spec.file, spec.place_of("unit")) from None
        fix = f"{error.fix}; a `unit` key in the scenario overrides the header"
        raise InputError(error.cause, fix, table.file, f"column '{column}'") from None


def find_sources(section: Section, table: Table, declared: Collection[str]) -> dict[str, Source]:
    """The columns that `columns` maps to names, and those that bear a declared name themselves."""
    mapping, sources = section.section("columns"), {}
    for name, value in mapping.data.items():
        if name not in declared and not str(name).startswith("_"):
            fix = f'{suggest(str(name), declared)}. The form is name = "the file\'s column"'
            raise mapping.error(name, f"the load has no '{name}' that a column could give", fix)
        if isinstance(value, Mapping):
            spec = mapping.section(name)
            spec.only("column", "unit")
            own = table.find(name) if "column" not in value else None
            sources[name] = Source(own or named_column(spec, "column", table), spec)
        else:
            sources[name] = Source(named_column(mapping, name, table), Section({}, section.file))
    taken = {source.column for source in sources.values()} | ignored_columns(section, table)
    for name in declared:
        column = None if name in sources else table.find(name)
        # Of two names that differ only in case, the column belongs to the one that it spells.
        if column and column not in taken and (column == name or column not in declared):
            sources[name] = Source(column, Section({}, section.file))
    return sources


def ignored_columns(section: Section, table: Table) -> set[str]:
    names = section.data.get("ignore", [])
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise section.error("ignore", "it is not a list of columns", 'Write ignore = ["a", "b"]')
    with section.at("ignore"):
        return {table.column(name) for name in names}


def count_column(section: Section, table: Table, used: Collection[str]) -> str | None:
    if "count_column" in section.data:
        return named_column(section, "count_column", table)
    column = table.find("count")
    return None if column in {*used, *ignored_columns(section, table)} else column


def read_counts(table: Table, column: str | None) -> Floats:
    """How many units each row stands for; nan where the cell is empty."""
    if column is None:
        return np.ones(table.rows)
    counts = table.numbers(column)
    if len(wrong := np.flatnonzero((counts < 0) | (counts > MOST_UNITS))):
        cause = f"the count in '{column}' is {counts[wrong[0]]:g}"
        fix = f"Give a number from 0 to the limit of {MOST_UNITS:,}"
        raise InputError(cause, fix, table.file, table.place(wrong[0]))
    if np.nansum(counts) > MOST_UNITS:
        cause = f"the counts add up to more than the limit of {MOST_UNITS:,} units"
        raise InputError(cause, "Give smaller counts", table.file, f"column '{column}'")
    return counts


def check_unused(
    section: Section, table: Table, load: Load, used: Collection[str], lacking: Collection[str]
) -> None:
    """Speak up about a column that seems meant for use. `lacking` are the names not yet given."""
    plain = {_plain(name): name for name in lacking}
    others = [item.name for item in load.inputs] + [state.name for state in load.states]
    unusable = {table.find(name): name for name in others}
    ignored = ignored_columns(section, table)
    for column in table.columns:
        if column in used or column in ignored:
            continue
        ignore = f'add ignore = ["{column}"] to [{section.place}]'
        name, place = _plain(column), f"column '{column}'"
        if _COUNT_LIKE.fullmatch(name) and "count_column" not in section.data:
            fix = f'If it counts units, add count_column = "{column}"; if not, {ignore}'
            raise InputError("the column may say how many units a row is", fix, table.file, place)
        likeness, meant = max(((_likeness(name, p), plain[p]) for p in plain), default=(0, ""))
        fix = (
            f'If it is, rename it or add {meant} = "{column}" to [{section.place}.columns]; '
            f"if not, {ignore}"
        )
        if column in unusable:
            warn(
                f"{where(section)}the column '{column}' is not used, because '{unusable[column]}' "
                f"is an input, or a state with no [start] to read it. To accept this, {ignore}."
            )
        elif likeness >= _SURELY_MISSPELT:
            raise InputError(f"the column looks like a misspelt '{meant}'", fix, table.file, place)
        elif likeness >= _PERHAPS_MISSPELT:
            warn(f"{where(section)}the column '{column}' is not used, but may be '{meant}'. {fix}.")


def _plain(header: str) -> str:
    return re.sub(r"[(\[].*|[\W_]", "", header[:100]).lower()


def _likeness(header: str, name: str) -> float:
    shorter, longer = sorted((header, name), key=len)
    contained = len(shorter) >= 4 and (longer.startswith(shorter) or longer.endswith(shorter))
    if sorted(header) == sorted(name):  # Swapped letters or words.
        return _SURELY_MISSPELT
    return max(difflib.SequenceMatcher(None, header, name).ratio(), _PERHAPS_MISSPELT * contained)
