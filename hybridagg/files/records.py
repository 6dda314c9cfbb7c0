"""JSON as a table: a list of records, an object of equal lists, or one record on each line."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from hybridagg.errors import InputError, suggest
from hybridagg.files.layout import Grid, check_size
from hybridagg.files.table_options import TableOptions
from hybridagg.files.text import read_text

MAX_JSON_BYTES = 100_000_000

_OPENING = re.compile(
    rb'[\xef\xbb\xbf\xff\xfe]*\s*(?:(?://|```).*\n)*+\s*(?:\{\s*["}]|\[\s*[\[{\]])'
)


def is_json(opening: bytes) -> bool:
    return bool(_OPENING.match(opening[:1000].replace(b"\0", b"")))


def read_json(path: Path, options: TableOptions) -> Grid:
    try:
        return _grid(_parse(read_text(path, MAX_JSON_BYTES, options.encoding)), options.records)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        reason = getattr(error, "msg", "too deeply nested, or a number is too long").lower()
        place = f"line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        cause = f"the file begins as JSON, but is not valid ({reason})"
        raise InputError(cause, "Check that it was saved whole", place=place) from None


def _parse(text: str) -> Any:
    decoder, values, end = json.JSONDecoder(), [], 0
    while start := re.compile(r"\S").search(text, end):
        value, end = decoder.raw_decode(text, start.start())
        values.append(value)
    return values[0] if len(values) == 1 else values


def _grid(document: Any, wanted: str | None) -> Grid:
    tables = dict(_tables(document, ""))
    if not tables:
        cause = "this is JSON, but it holds no list of records"
        raise InputError(cause, 'Save it as CSV, or as [{"name": value, ...}, ...]')
    if wanted is not None and wanted not in tables:
        raise InputError(f"the JSON has no records under '{wanted}'", suggest(wanted, tables))
    if wanted is None and len(tables) > 1:
        cause = f"the JSON holds several tables: {', '.join(map(repr, list(tables)[:10]))}"
        raise InputError(cause, "Name one with the key `records`")
    key = next(iter(tables)) if wanted is None else wanted
    columns = tables[key]
    if isinstance(columns, list):
        records = [dict(_fields(record, "")) for record in columns]
        names = dict.fromkeys(chain.from_iterable(records))
        check_size(len(records), len(names))
        columns = {name: [record.get(name) for record in records] for name in names}
    cells = list(columns.values())
    rows = len(cells[0]) if cells else 0
    check_size(rows, len(cells))
    about = dict(_fields(document, "")) if isinstance(document, dict) else {}
    units = {name: about.get(f"{key}_units.{name}") for name in columns}
    return Grid(
        [f"{name} [{unit}]" if unit else name for name, unit in units.items()],
        rows,
        cells.__getitem__,
        lambda row: f"record {row + 1}",
        above=[(name, value) for name, value in about.items() if not isinstance(value, list)],
    )


def _tables(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Each table outside any other, under its dotted path."""
    if isinstance(value, list):
        if all(isinstance(item, list) for item in value):  # A list for each sensor.
            value = list(chain.from_iterable(value))
        if value and all(isinstance(item, dict) for item in value):
            yield path, value
    elif isinstance(value, dict):
        lists = [v for v in value.values() if isinstance(v, list) and v]
        lists = [v for v in lists if not isinstance(v[0], list | dict)]
        if len(lists) == len(value) and len(set(map(len, lists))) == 1:
            yield path, value
        else:
            for key, item in value.items():
                yield from _tables(item, f"{path}.{key}".removeprefix("."))


def _fields(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
