"""Tables as the text of a TOML file, with their keys in order."""

import json
import re
import uuid
from collections.abc import Mapping
from datetime import date, time
from typing import Any

import tomli_w

_ARRAY = re.compile(r"\[\n((?: +[^ \]\n].*,\n)+) *\]")
_SHORT = 72


def toml_text(tables: Mapping[str, Any]) -> str:
    """Two levels down or more, a table that comes before a plain value is written in line.

    As a section it would come after that value, which may be an expression that reads it.
    """
    lines: dict[str, str] = {}

    def in_order(table: Mapping[str, Any], depth: int) -> dict[str, Any]:
        kept, is_before_value = {}, False
        for key, value in reversed(list(table.items())):
            if not isinstance(value, Mapping):
                kept[key], is_before_value = value, depth > 1
            elif is_before_value:
                kept[key] = uuid.uuid4().hex
                lines[kept[key]] = inline(value)
            else:
                kept[key] = in_order(value, depth + 1)
        return dict(reversed(kept.items()))

    text = _compact(tomli_w.dumps(in_order(tables, 0)))
    return re.sub(r'"([0-9a-f]{32})"', lambda match: lines.get(match[1], match[0]), text)


def pairs(table: Mapping[str, Any]) -> list[str]:
    """`key = value` for each of its keys, each on one line."""
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else inline(key)} = {inline(value)}"
        for key, value in table.items()
    ]


def inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    if isinstance(value, date | time):
        return value.isoformat()
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _compact(text: str) -> str:
    """With each short array on one line, and then each short array of those."""

    def joined(array: re.Match[str]) -> str:
        line = "[" + re.sub(r",\n +", ", ", array[1].strip()[:-1]) + "]"
        return line if len(line) <= _SHORT else array[0]

    return _ARRAY.sub(joined, _ARRAY.sub(joined, text))
