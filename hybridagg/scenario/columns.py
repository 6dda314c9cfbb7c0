"""A table with one row per unit: which columns are used, under what names and in what units."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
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
_MISSING_CODES = (-99999, -9999.9, -9999, -9900, -999.9, -999, 999.9, 9999.9)
_DOUBTFUL_CODES = (-99.9, -99, 999, 9999, 99999)
"""People also write these for no limit."""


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


def listing(columns: Sequence[str]) -> str:
    return ", ".join(f"'{column}'" for column in columns[:20])


def column_values(spec: Section, table: Table, column: str, unit: str | None) -> Floats:
    """The numbers in `unit`, from the one in the `unit` key or else in the header."""
    stated, hours = spec.text("unit", ""), table.durations(column)
    numbers = without_codes(table, column) if hours is None else hours
    try:
        return convert(numbers, (stated or table.unit(column)) if hours is None else "h", unit)
    except InputError as error:
        if stated:
            raise error.at(spec.file, spec.place_of("unit")) from None
        fix = f"{error.fix}; a `unit` key in the scenario overrides the header"
        raise InputError(error.cause, fix, table.file, f"column '{column}'") from None


def without_codes(table: Table, column: str) -> Floats:
    """The column's numbers. A code such as -999 is missing, if it lies far from all the others."""
    numbers = table.numbers(column)
    is_code = np.isin(numbers, _MISSING_CODES + _DOUBTFUL_CODES)
    if table.options.missing is not None or not is_code.any():
        return numbers
    others = np.abs(numbers[~is_code & np.isfinite(numbers)])
    is_code &= np.abs(numbers) > 2 * (others.max() if len(others) else np.inf)
    if not is_code.any():
        return numbers
    is_doubtful = is_code & np.isin(numbers, _DOUBTFUL_CODES)
    row = (is_doubtful if is_doubtful.any() else is_code).argmax()
    codes = ", ".join(f"{code:g}" for code in np.unique(numbers[is_code]))
    fix = f"Set missing = [{codes}] if it is a code, or missing = [] if it is not"
    cell, place = f"{numbers[row]:g} in '{column}'", table.place(row)
    if is_doubtful.any():
        raise InputError(f"{cell} may be a code for a missing value", fix, table.file, place)
    warn(f"{table.file}: {place}: {cell} is taken for a missing value. {fix}.")
    return np.where(is_code, np.nan, numbers)


def find_sources(section: Section, table: Table, declared: Collection[str]) -> dict[str, Source]:
    """The columns that `columns` maps to names, and those that bear a declared name themselves."""
    mapping, sources = section.section("columns"), {}
    for name, value in mapping.data.items():
        if name not in declared and not str(name).startswith("_"):
            fix = f'{suggest(str(name), declared)}. The form is name = "the file\'s column"'
            raise mapping.error(name, f"the load has no '{name}' that a column could give", fix)
        if isinstance(value, Mapping):
            spec = mapping.section(name)
            spec.only("column", "unit", *["duration"] * (name not in declared))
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
            is_input = unusable[column] in (item.name for item in load.inputs)
            what = "an input, which all units share" if is_input else "a state"
            needs = "Give it under [inputs] and" if is_input else "Add a [start] to read it, or"
            cause = f"the column cannot be used, as '{unusable[column]}' is {what}"
            raise InputError(cause, f"{needs} {ignore}", table.file, place)
        if likeness >= _SURELY_MISSPELT:
            raise InputError(f"the column looks like a misspelt '{meant}'", fix, table.file, place)
        if _is_part(name, _plain(meant)) and table.has_numbers(column):
            raise InputError(f"the column may be '{meant}'", fix, table.file, place)
        if likeness >= _PERHAPS_MISSPELT:
            warn(f"{where(section)}the column '{column}' is not used, but may be '{meant}'. {fix}.")


def _plain(header: str) -> str:
    return re.sub(r"[(\[].*|[\W_]", "", header[:100]).lower()


def _is_part(header: str, name: str) -> bool:
    """Whether the header is the name with more after it, or its last words, as "area" is."""
    return min(len(header), len(name)) >= 4 and (header.startswith(name) or name.endswith(header))


def _likeness(header: str, name: str) -> float:
    contained = _is_part(header, name) or _is_part(name, header)
    if sorted(header) == sorted(name):  # Swapped letters or words.
        return _SURELY_MISSPELT
    return max(difflib.SequenceMatcher(None, header, name).ratio(), _PERHAPS_MISSPELT * contained)
