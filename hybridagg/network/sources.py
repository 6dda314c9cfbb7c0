"""Where a pandapower network comes from: a built-in case, a JSON file, or Python."""

import copy
import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hybridagg.errors import InputError
from hybridagg.files.documents import Section
from hybridagg.files.extras import require
from hybridagg.files.text import read_text
from hybridagg.scenario.keys import choice, one_of

MOST_BYTES = 50_000_000
MOST_BUSES = 20_000
CASES = {
    **{f"case{n}": f"case{n}" for n in ("9", "14", "30", "33bw", "39", "57", "118", "300")},
    "cigre_hv": "create_cigre_network_hv",
    "cigre_mv": "create_cigre_network_mv",
    "cigre_lv": "create_cigre_network_lv",
    "mv_oberrhein": "mv_oberrhein",
    "open_ring": "simple_mv_open_ring_net",
}
"""Our names for functions in `pandapower.networks`."""

_NETWORK = ("pandapower.auxiliary", "pandapowerNet")
_TABLES = (("pandas.core.frame", "DataFrame"), ("pandas", "DataFrame"))
_TABLE_KEYS = frozenset(
    ("_module", "_class", "_object", "orient", "dtype", "is_multiindex", "is_multicolumn")
) | {"index_name", "index_names", "column_name", "column_names"}
_NUMPY_NUMBER = re.compile(r"(u?int|float|bool)_?\d*")


def pandapower(module: str = "") -> Any:
    return require(f"pandapower.{module}".rstrip("."), "A scenario with a [network]")


def read_network(section: Section, folder: Path) -> Any:
    """The network that `case` or `file` gives, as a copy that is ours to change."""
    key = one_of(section, "case", "file")
    with section.at(key), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandapower warns of the age of its own cases.
        if key == "case":
            function = list(CASES.values())[choice(section, "case", list(CASES))]
            net = getattr(pandapower("networks"), function)()
        elif isinstance(source := section.data["file"], Mapping):
            net = pandapower().create_empty_network()
            net.update({k: copy.deepcopy(v) for k, v in source.items() if _is_data(k)})
        else:
            net = _read_file(folder / (source if isinstance(source, Path) else section.text(key)))
    if not 0 < len(net.bus) <= MOST_BUSES:
        cause = f"the network has {len(net.bus):,} buses"
        raise section.error(key, cause, f"Give one with 1 to {MOST_BUSES:,}")
    return net


def _is_data(key: str) -> bool:
    """The rest is what an earlier power flow left behind."""
    return not key.startswith(("_", "res_"))


def _read_file(path: Path) -> Any:
    # pandapower's loader imports any module that a file names, builds objects from it, and reads
    # a table from another path. So it never sees the file, only the plain data that we write anew.
    text, loader = read_text(path, MOST_BYTES), pandapower().from_json_string
    try:
        document = json.loads(text)
        if not isinstance(document, dict) or _kind(document) != _NETWORK:
            raise ValueError("it does not hold a pandapowerNet")
        entries = document["_object"]
        entries = json.loads(entries) if isinstance(entries, str) else entries
        plain = {key: _entry(value, key) for key, value in entries.items() if _is_data(key)}
        checked = {"_module": _NETWORK[0], "_class": _NETWORK[1], "_object": plain}
        net = loader(json.dumps(checked), convert=True)
        for key, table in pandapower().create_empty_network().items():
            if hasattr(table, "columns") and not hasattr(net[key], "columns"):
                raise ValueError(f"'{key}' is not a table")
    except InputError as error:
        raise error.at(str(path)) from None
    except Exception as error:  # The loader has no error of its own.
        cause = f"this cannot be read as a pandapower network ({str(error)[:200]})"
        raise InputError(cause, "Save it with pandapower.to_json", str(path)) from None
    return net


def _kind(value: Mapping[str, Any]) -> tuple[Any, Any]:
    return value.get("_module"), value.get("_class")


def _entry(value: Any, place: str) -> Any:
    if not (isinstance(value, dict) and _kind(value) in _TABLES):
        return _plain(value, place)
    if unknown := value.keys() - _TABLE_KEYS:  # They would be arguments to pandas.read_json.
        raise ValueError(f"the table '{place}' has the key '{min(unknown)}'")
    cells = _plain(json.loads(value["_object"]), place)
    if not isinstance(cells, dict):
        raise ValueError(f"'{place}' is not a table")
    return {key: _plain(item, place) for key, item in value.items()} | {
        "_object": json.dumps(cells)
    }


def _plain(value: Any, place: str) -> Any:
    """Numbers, text, and lists and tables of them."""
    if isinstance(value, list):
        return [_plain(item, place) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value and "_class" not in value:
        return {key: _plain(item, place) for key, item in value.items()}
    module, name = _kind(value)
    if module == "numpy" and _NUMPY_NUMBER.fullmatch(str(name)):
        number = value["_object"]
        if name.startswith("bool"):
            return number in (True, "true")
        return float(number) if name.startswith("float") else int(number)
    raise InputError(
        f"it names the Python object {str(module)[:100]}.{str(name)[:100]}, and only plain "
        "tables are read",
        "Remove controllers and other objects from the network, and save it again",
        place=place[:100],
    )
