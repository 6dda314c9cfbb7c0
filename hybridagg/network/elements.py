"""The buses, branches and generators of a network, by the names that users give them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from hybridagg.errors import InputError, suggest, warn

BRANCHES = ("line", "trafo", "trafo3w")
GENERATORS = ("ext_grid", "gen", "sgen")
_NAMES_SHOWN = 12


@dataclass(frozen=True)
class Element:
    table: str
    index: int
    label: str
    """Its name, or else such as "line 3"."""
    stem: str
    """The beginning of its columns in a result."""


class Elements:
    """Those of a network that are in service."""

    def __init__(self, net: Any) -> None:
        self._tables: dict[str, list[Element]] = {}
        self._named: dict[str, list[Element]] = defaultdict(list)
        self._numbered: set[Element] = set()
        """Those whose name is a number and not text, as in the IEEE cases."""
        for table in ("bus", *BRANCHES, *GENERATORS):
            rows = net[table][net[table].in_service.astype(bool)]
            names = [name if isinstance(name, str) else "" for name in rows.name]
            self._tables[table] = _elements(table, rows.index.tolist(), names)
            for element, name in zip(self._tables[table], rows.name, strict=True):
                if isinstance(name, Real) and name % 1 == 0:
                    self._numbered.add(element)
                    name = f"{name:.0f}"
                if name and isinstance(name, str):
                    self._named[name].append(element)

    def of(self, *tables: str) -> list[Element]:
        return [element for table in tables for element in self._tables[table]]

    def find(self, given: object, tables: Sequence[str], kind: str) -> Element:
        """By its name, or by its table and index. With one table, the index alone will do."""
        text, candidates = str(given), self.of(*tables)
        named = [element for element in self._named.get(text, []) if element.table in tables]
        place = f"{tables[0]} {text}" if len(tables) == 1 and text.isdecimal() else text
        indexed = next((e for e in candidates if place == f"{e.table} {e.index}"), None)
        is_text = isinstance(given, str)
        if indexed and (not named or (indexed in named and text.isdecimal())):
            return indexed
        if len(named) > 1:
            fix = f"Give its table and index, such as '{named[0].table} {named[0].index}'"
            raise InputError(f"more than one {kind} is called '{text[:100]}'", fix)
        if indexed and (not is_text or named[0] in self._numbered):
            cause = f"{text} is the name of one {kind} and the index of another"
            fix = f'Write "{named[0].table} {named[0].index}" for the first, or "{place}"'
            if named[0] not in self._numbered:
                raise InputError(cause, f"{fix} for the second")
            taken = "name" if is_text else "index"
            warn(f"{cause}, and is taken as the {taken}. {fix} for the second.")
            return named[0] if is_text else indexed
        if named:
            return named[0]
        labels = [element.label for element in candidates]
        fix = suggest(text, labels)
        if text.isdecimal() or (fix.startswith("Use") and len(labels) > _NAMES_SHOWN):
            more = ", ..." * (len(labels) > _NAMES_SHOWN)
            fix = f"Use one of: {', '.join(labels[:_NAMES_SHOWN])}{more}"
        raise InputError(f"the network has no {kind} '{text[:100]}' in service", fix)


def _elements(table: str, indices: list[int], names: list[str]) -> list[Element]:
    """Under their names if these tell them all apart, and else under their indices."""
    stems = [_stem(table, name) for name in names]
    if len(set(stems)) < len(stems) or not all(re.search(r"[^\W\d_]", name) for name in names):
        names = [f"{table} {index}" for index in indices]
    return [Element(table, i, n, _stem(table, n)) for i, n in zip(indices, names, strict=True)]


def _stem(table: str, name: str) -> str:
    words = "_".join(re.findall(r"[^\W_]+", name.lower()))
    return words if words.startswith(f"{table}_") else f"{table}_{words}"
