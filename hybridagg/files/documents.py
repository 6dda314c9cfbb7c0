"""TOML documents, as tables that know their own place and so can say where a fault is."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hybridagg.errors import InputError, suggest
from hybridagg.files.text import read_text

MAX_DOCUMENT_BYTES = 2_000_000
MAX_DOCUMENT_NESTING = 32

_QUOTED_OR_NO_BREAK = re.compile(r"""("[^"\n]*+"|'[^'\n]*+')|\u00a0""")


@dataclass(frozen=True)
class Section:
    """One table of a document, or of keyword arguments that stand for one."""

    data: Mapping[str, Any]
    file: str
    place: str = ""

    def place_of(self, key: str) -> str:
        return ".".join(part for part in (self.place, str(key)[:100]) if part)

    def error(self, key: str, cause: str, fix: str) -> InputError:
        """An error at this key, or at the table itself if the key is empty."""
        return InputError(cause, fix, self.file, self.place_of(key))

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Gives this file and place to any error inside that names none."""
        try:
            yield
        except InputError as error:
            if error.file not in ("", self.file):
                raise
            raise error.at(self.file, self.place_of(key)) from None

    def only(self, *known_keys: str) -> None:
        for key in self.data:
            if key not in known_keys:
                name = str(key)[:100]
                raise self.error(key, f"The key '{name}' is unknown", suggest(name, known_keys))

    def require(self, key: str) -> Any:
        if key not in self.data:
            raise self.error(key, f"The key '{key}' is missing", f"Add '{key}' with a value")
        return self.data[key]

    def section(self, key: str) -> "Section":
        """The table under this key, which is empty if the key is absent."""
        table = self.data.get(key, {})
        if not isinstance(table, Mapping):
            raise self.error(key, "This is not a table", f"Write {key} = {{ name = value, ... }}")
        return Section(table, self.file, self.place_of(key))

    def text(self, key: str, default: str | None = None) -> str:
        """The text under this key, which is required unless there is a default."""
        value = self.require(key) if default is None else self.data.get(key, default)
        if not isinstance(value, str):
            raise self.error(key, "This is not text", f'Write {key} = "...", in quotation marks')
        return value


def read_toml(path: str | Path) -> Section:
    file = str(path)
    text = read_text(path, MAX_DOCUMENT_BYTES)
    # Text pasted from a web page brings no-break spaces. Inside quotation marks they are kept.
    text = _QUOTED_OR_NO_BREAK.sub(lambda match: match[1] or " ", text)
    too_deep = InputError(
        f"Tables or lists are nested more than {MAX_DOCUMENT_NESTING} deep", "Flatten them", file
    )
    # The parser's time and memory are quadratic in the number of parts of a dotted key.
    part = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
    if re.search(rf"(?:\.[ \t]*+{part}[ \t]*+){{{MAX_DOCUMENT_NESTING}}}", text):
        raise too_deep
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise _syntax_error(str(error), text, file) from None
    if _nesting(data) > MAX_DOCUMENT_NESTING:
        raise too_deep
    return Section(data, file)


def _nesting(data: Any) -> int:
    depth, layer = 0, [data]
    while layer := [item for item in layer if isinstance(item, dict | list)]:
        layer = [x for item in layer for x in (item.values() if isinstance(item, dict) else item)]
        depth += 1
    return depth


def _syntax_error(message: str, text: str, file: str) -> InputError:
    cause, _, position = message.partition(" (at ")
    number = re.match(r"line (\d+)", position)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if re.search("[“”„‘’]", line):
        fix = 'Replace the curly quotation marks with straight ones (")'
    elif "\\" in line:
        fix = "Write a path with forward slashes, or between single quotation marks"
    elif "twice" in cause and line.strip() == "[transitions]":
        fix = "Begin each transition with [[transitions]], in double brackets"
    elif "overwrite" in cause or "twice" in cause:
        fix = "Give each key and each table once"
    else:
        fix = 'Write key = value, with text in quotation marks ("9 h") and decimals with a point'
    return InputError(f"This is not valid TOML: {cause[:200]}", fix, file, position.rstrip(")"))
