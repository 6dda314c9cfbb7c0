"""A network from a file that `pandapower.to_json` wrote, read as data alone.

pandapower's own loader imports any module that a file names, builds objects from it, and reads a
table from any path that stands in its place. So it never sees the file: we build the tables.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hybridagg.errors import InputError
from hybridagg.files.text import read_text

MOST_BYTES = 50_000_000
_NETWORK = ("pandapower.auxiliary", "pandapowerNet")
_TABLES = (("pandas.core.frame", "DataFrame"), ("pandas", "DataFrame"))
_SEQUENCES = (("builtins", "tuple"), ("builtins", "set"), ("numpy", "array"))
_NUMBER = re.compile(r"(u?int|float|bool|boolean)_?(8|16|32|64)?", re.IGNORECASE)
_UNUSED_COLUMNS = {"controller": ("object", "controller")}
"""They hold Python objects that no power flow needs."""
_CURVES = {
    "characteristic": ("tap_dependent_impedance", ("trafo", "trafo3w")),
    "q_capability_characteristic": ("reactive_capability_curve", ("gen", "sgen")),
}
"""Tables of Python objects, each with the flag by which elements make a power flow need it."""


def is_data(key: str) -> bool:
    """The rest is what an earlier power flow left behind, or serves only to draw the network."""
    return not (key.startswith(("_", "res_")) or key.endswith("_geodata"))


def read_net_file(path: Path, pandapower: Any) -> Any:
    text, net = read_text(path, MOST_BYTES), pandapower.create_empty_network()
    try:
        document = json.loads(text)
        if not isinstance(document, dict) or _kind(document) != _NETWORK:
            raise ValueError("it does not hold a pandapowerNet")
        _fill(net, _content(document))
        # The conversion of an older file would look into the controllers, which were not built.
        controllers, net.controller = net.controller, net.controller.iloc[:0].copy()
        pandapower.convert_format(net)
        net.controller = controllers
    except InputError as error:
        raise error.at(str(path)) from None
    except json.JSONDecodeError as error:
        whole = error.doc == text  # Each table is JSON of its own, within a string.
        cause = f"{'it' if whole else 'a table in it'} is not JSON: {error.msg.lower()}"
        raise InputError(
            f"this cannot be read as a pandapower network ({cause})",
            "Correct it, or save the network again with pandapower.to_json",
            str(path),
            f"line {error.lineno}" if whole else "",
        ) from None
    except Exception as error:  # pandas and pandapower meet a faulty table in many ways.
        detail = " ".join(str(error).split())[:200]
        cause = f"this cannot be read as a pandapower network ({detail})"
        raise InputError(cause, "Save it with pandapower.to_json", str(path)) from None
    return net


def _fill(net: Any, entries: Mapping[str, Any]) -> None:
    """Studies leave other things in a network, such as profiles, writers and fuses. No power flow
    reads those, so they are left out where they are not plain data."""
    needed = {key for key in net if key not in _CURVES}
    needed |= {key for key in entries if key.endswith("_characteristic_table")}
    unread = {}
    for key in filter(is_data, entries):
        try:
            net[key] = _entry(entries[key], key, hasattr(net.get(key), "columns"))
        except (InputError, ValueError) as error:
            if key in needed:
                raise
            unread[key] = error
    for key, (flag, tables) in _CURVES.items():
        for table in tables if key in unread else ():
            if flag in net[table] and net[table][flag].eq(True).any():
                cause = f"{flag} is set, and its curves are Python objects, which are not read"
                fix = f"Clear {flag}, or pass the network itself from Python"
                raise InputError(cause, fix, place=table)


def _entry(value: Any, key: str, must_be_table: bool) -> Any:
    if isinstance(value, dict) and _kind(value) in _TABLES:
        return _table(value, key)
    if must_be_table:
        raise ValueError(f"'{key}' is not a table")
    return _plain(value, key)


def _kind(value: Mapping[str, Any]) -> tuple[Any, Any]:
    return value.get("_module"), value.get("_class")


def _content(value: Mapping[str, Any]) -> Any:
    content = value["_object"]
    return json.loads(content) if isinstance(content, str) else content


def _table(value: Mapping[str, Any], name: str) -> Any:
    import pandas as pd

    cells = _content(value)
    if value.get("orient") == "split":
        table = pd.DataFrame(cells["data"], cells["index"], cells["columns"], dtype=object)
    else:
        table = pd.DataFrame(dict(cells), dtype=object)
    if table.empty or value.get("orient") != "split":
        table.index = pd.to_numeric(table.index, errors="coerce").fillna(-1).astype("int64")
    if not (table.index.is_unique or value.get("is_multiindex")):
        raise ValueError(f"two rows of '{name}' have one index")
    for column in table:
        if column in ("geo", *_UNUSED_COLUMNS.get(name, ())):
            table[column] = None
            continue
        table[column] = pd.Series([_plain(v, name) for v in table[column]], table.index, object)
        if _NUMBER.fullmatch(dtype := str(value.get("dtype", {}).get(column))):
            table[column] = _typed(table[column], dtype, f"{name}.{column}"[:100])
    return table


def _typed(column: Any, dtype: str, place: str) -> Any:
    """A plain cast would take the text "false" for true, and bus 2.7 for bus 2."""
    kind = dtype.lower().removeprefix("u")
    may_be_empty = kind.startswith("float") or dtype == "boolean" or dtype[0].isupper()
    for index, value in column.items():
        if value is None or value != value:
            fits, wanted = may_be_empty, "a value"
        elif kind.startswith("bool"):
            fits, wanted = value in (True, False), "true or false"
        elif kind.startswith("int"):
            fits, wanted = isinstance(value, int | float) and value % 1 == 0, "a whole number"
        else:
            fits, wanted = isinstance(value, int | float), "a number"
        if not fits:
            cause = f"the row with index {index} holds {json.dumps(value)[:100]}"
            raise InputError(cause, f"Write {wanted} there, without quotes", place=place)
    return column.astype(dtype)


def _plain(value: Any, place: str) -> Any:
    """Numbers, text, and lists and tables of them."""
    if isinstance(value, list):
        return [_plain(item, place) for item in value]
    if not isinstance(value, dict):
        return value
    module, name = _kind(value)
    if module is None and name is None:
        return {key: _plain(item, place) for key, item in value.items()}
    if (module, name) in _SEQUENCES:
        return _plain(list(value["_object"]), place)
    if module == "numpy" and _NUMBER.fullmatch(str(name)):
        number = value["_object"]
        if name.startswith("bool"):
            return number in (True, "true")
        return float(number) if name.startswith("float") else int(number)
    raise InputError(
        f"it names the Python object {str(module)[:100]}.{str(name)[:100]}, and only plain "
        "tables are read",
        "Remove that from the network, and save it again",
        place=place[:100],
    )
