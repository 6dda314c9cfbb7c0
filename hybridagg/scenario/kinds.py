"""Names and files that may stand for a load or for a scenario."""

from pathlib import Path

from hybridagg.errors import InputError, suggest
from hybridagg.files.documents import read_toml
from hybridagg.plugins import LOAD_SUFFIX, bundled_loads, bundled_scenarios

_LOAD_KEYS = ("modes", "states", "time_unit", "transitions")
_SCENARIO_KEYS = ("load", "duration", "output_step", "population", "populations")


def declarations(name: str | Path) -> list[Path]:
    """The file of this name; or the bundled load and scenario, which may share one."""
    if isinstance(name, Path):
        return [name]
    loads, scenarios = bundled_loads(), bundled_scenarios()
    if bundled := [files[name] for files in (loads, scenarios) if name in files]:
        return bundled
    if name.replace("-", "_").isidentifier() and len(name) < 100 and not Path(name).exists():
        fix = f"{suggest(name, {*loads, *scenarios})}, or give the path of a file"
        raise InputError(f"'{name}' is neither a bundled name nor a file", fix)
    return [Path(name)]


def is_load(path: Path) -> bool:
    """By most of its keys, so that one misspelt key is blamed, and not the kind of file."""
    keys = read_toml(path).data
    votes = sum(key in keys for key in _LOAD_KEYS) - sum(key in keys for key in _SCENARIO_KEYS)
    return votes > 0 or (votes == 0 and path.name.endswith(LOAD_SUFFIX))
