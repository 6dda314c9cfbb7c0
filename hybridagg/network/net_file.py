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
_UNUSED_COLUMNS = {"controller": "object"}
"""It holds Python objects that no power flow needs."""


def is_data(key: str) -> bool:
    """The rest is what an earlier power flow left behind, or serves only to draw the network."""
    return not (key.startswith(("_", "res_")) or key.endswith("_geodata"))


def read_net_file(path: Path, pandapower: Any) -> Any:
    text, net = read_text(path, MOST_BYTES), pandapower.create_empty_network()
    try:
        document = json.loads(text)
        if not isinstance(document, dict) or _kind(document) != _NETWORK:
            raise ValueError("it does not hold a pandapowerNet")
        for key, value in _content(document).items():
            if isinstance(value, dict) and _kind(value) in _TABLES and is_data(key):
                net[key] = _table(value, key)
            elif is_data(key):
                if hasattr(net.get(key), "columns"):
                    raise ValueError(f"'{key}' is not a table")
                net[key] = _plain(value, key)
        pandapower.convert_format(net)
    except InputError as error:
        raise error.at(str(path)) from None
    except Exception as error:  # pandas and pandapower meet a faulty table in many ways.
        detail = " ".join(str(error).split())[:200]
        cause = f"this cannot be read as a pandapower network ({detail})"
        raise InputError(cause, "Save it with pandapower.to_json", str(path)) from None
    return net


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
        if column in ("geo", _UNUSED_COLUMNS.get(name)):
            table[column] = None
            continue
        table[column] = pd.Series([_plain(v, name) for v in table[column]], table.index, object)
        if _NUMBER.fullmatch(dtype := str(value.get("dtype", {}).get(column))):
            table[column] = table[column].astype(dtype)
    return table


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
