"""The keys that settle how a table is read, where the file itself leaves a doubt."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import tzinfo
from numbers import Real
from typing import Any

from hybridagg.errors import InputError
from hybridagg.files.zones import parse_time_zone

_CHOICES = {
    "decimal": (".", ","),
    "thousands": (",", ".", " ", "'", ""),
    "date_order": ("dmy", "mdy", "ymd"),
}
_SYNONYMS = {
    "delimiter": {"tab": "\t", "\\t": "\t", "space": " "},
    "date_order": {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"},
}


@dataclass(frozen=True)
class TableOptions:
    """How to read a table. Whatever is None is found from the file."""

    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    """A sheet's name, or its number from 1."""
    header: bool | int | None = None
    """The line that holds the names, from 1; or whether there is such a line."""
    date_order: str | None = None
    # Later fields stay out of the repr, which is part of the promised signature of read_table.
    time_zone: str | None = field(default=None, kw_only=True, repr=False)
    """The file's own, for times that carry no offset."""
    records: str | None = field(default=None, kw_only=True, repr=False)
    """The dotted path to a table within JSON."""
    where: Mapping[str, Any] | None = field(default=None, kw_only=True, repr=False)
    """Only the rows that have these values, or one of a list, in these columns."""
    missing: Any = field(default=None, kw_only=True, repr=False)
    """A word or a number that stands for a missing value, or a list of them."""
    totals: bool | None = field(default=None, kw_only=True, repr=False)
    """Whether a first or last row that sums or averages the others is a summary, and not data."""

    def __post_init__(self) -> None:
        for key in TABLE_KEYS:
            value = getattr(self, key)
            if value is not None and (fix := _fault(key, value)):
                raise InputError(f"`{key}` cannot be {value!r:.40}", fix, place=key)
        if self.decimal and self.decimal == self.thousands:
            raise InputError("`decimal` and `thousands` are the same", "Change one of them")

    @property
    def decimal_mark(self) -> str | None:
        return self.decimal or {",": ".", ".": ","}.get(self.thousands or "")

    @property
    def zone(self) -> tzinfo | None:
        return None if self.time_zone is None else parse_time_zone(self.time_zone)


TABLE_KEYS = tuple(each.name for each in fields(TableOptions))


def table_options(mapping: Mapping[str, Any]) -> TableOptions:
    """The options among the keys of a scenario's table. Other keys are left to the caller."""
    chosen = {key: mapping[key] for key in TABLE_KEYS if key in mapping}
    for key, synonyms in _SYNONYMS.items():
        if isinstance(word := chosen.get(key), str):
            chosen[key] = synonyms.get(word.lower().replace("_", "-"), word)
    return TableOptions(**chosen)


def _fault(key: str, value: Any) -> str | None:
    if key in _CHOICES and value not in _CHOICES[key]:
        return "Use one of: " + ", ".join(f'"{choice}"' for choice in _CHOICES[key])
    if key == "delimiter" and not (isinstance(value, str) and _is_separator(value)):
        return 'Give one character, such as ";", or "tab"'
    if key == "sheet" and not (isinstance(value, str) or (type(value) is int and value > 0)):
        return "Give the sheet's name, or its number from 1"
    if key == "header" and not (isinstance(value, int) and value >= 0):
        return "Give the number of the line that holds the column names, or false if none does"
    if key == "records" and not isinstance(value, str):
        return "Give the name under which the JSON holds the table"
    if key == "where" and not (isinstance(value, Mapping) and all(map(_are_cells, value.values()))):
        return 'Give columns and their values, as in where = { zone = "North" }'
    if key == "missing" and not _are_cells(value):
        return 'Give the words and numbers that mean no value, as in missing = [-999, "off"]'
    if key == "totals" and not isinstance(value, bool):
        return "Write totals = true or false"
    if key == "time_zone":
        try:
            parse_time_zone(value)
        except InputError as error:
            return error.fix
    if key == "encoding":
        try:
            "a".encode(value)
        except (LookupError, TypeError, ValueError):
            return 'Name an encoding, such as "utf-8", "cp1250" or "shift_jis"'
    return None


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _are_cells(value: Any) -> bool:
    return all(isinstance(each, str | Real) for each in listed(value))


def _is_separator(text: str) -> bool:
    return len(text) == 1 and not text.isalnum() and text not in '"\r\n\0.'
