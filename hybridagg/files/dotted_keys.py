"""Values deep in nested tables, by keys such as "population.parameters.ua.normal.0"."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridagg.errors import InputError


def value_at(tables: Mapping[str, Any], key: str) -> Any:
    """None if a table on the way lacks its part of the key."""
    parts, value = key.split("."), tables
    for depth, part in enumerate(parts):
        if isinstance(value, Mapping):
            value = value.get(part)  # type: ignore[assignment]
        elif value is not None:
            value = value[_position(value, parts, depth)]
    return value


def with_value(tables: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """Copies only what lies on the way. None removes the key."""
    parts = key.split(".")

    def changed(holder: Any, depth: int) -> Any:
        place: Any = parts[depth]
        if isinstance(holder, Mapping):
            holder = dict(holder)
            holder.setdefault(place, {})
        else:
            place, holder = _position(holder, parts, depth), list(holder)
        holder[place] = changed(holder[place], depth + 1) if depth + 1 < len(parts) else value
        if holder[place] is None:
            del holder[place]
        return holder

    return dict(changed(tables, 0))


def flattened(tables: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Each value that is not a table, with its dotted key."""
    pairs = []
    for key, value in tables.items():
        if isinstance(value, Mapping):
            pairs += [(f"{key}.{inner}", item) for inner, item in flattened(value)]
        else:
            pairs.append((str(key), value))
    return pairs


def _position(items: Any, parts: list[str], depth: int) -> int:
    above, part = ".".join(parts[:depth])[:100], parts[depth]
    if not (isinstance(items, list | tuple) or (isinstance(items, np.ndarray) and items.ndim)):
        cause = f"'{above}' is a single value, with no keys inside"
        raise InputError(cause, f"Change '{above}' as a whole")
    if not (part.isdecimal() and len(part) < 10 and int(part) < len(items)):
        cause = f"'{above}' is a list of {len(items)}, with no item '{part[:40]}'"
        raise InputError(cause, f"Count its items from 0, as in '{above}.0', or change all of it")
    return int(part)
