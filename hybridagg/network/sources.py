"""Where a pandapower network comes from: a built-in case, a JSON file, or Python."""

import copy
import math
import warnings
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from hybridagg.errors import warn
from hybridagg.files.documents import Section
from hybridagg.files.extras import require
from hybridagg.network.net_file import is_data, read_net_file
from hybridagg.scenario.keys import choice, one_of, where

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
            net.update({k: copy.deepcopy(v) for k, v in source.items() if is_data(k)})
        else:
            path = folder / (source if isinstance(source, Path) else section.text(key))
            net = read_net_file(path, pandapower())
    if not 0 < len(net.bus) <= MOST_BUSES:
        cause = f"the network has {len(net.bus):,} buses"
        raise section.error(key, cause, f"Give one with 1 to {MOST_BUSES:,}")
    for name in ("f_hz", "sn_mva"):
        if not (isinstance(net[name], Real) and 0 < net[name] < math.inf):
            cause = f"the network's {name} is {repr(net[name])[:100]}"
            raise section.error(key, cause, "Make it a positive number, without quotes")
    if net.controller.in_service.any():
        warn(f"{where(section, key)}the network's own controllers are not run, so its taps stay.")
    return net
