"""Say what is wrong with a load or a scenario, or what it describes."""

import argparse
from pathlib import Path

from hybridagg.cli.console import say
from hybridagg.errors import InputError, suggest

_LOAD_KEYS = ("modes", "states", "time_unit", "transitions")
_SCENARIO_KEYS = ("load", "duration", "output_step", "population")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a load or a scenario: a file or a name")


def execute(arguments: argparse.Namespace) -> None:
    from hybridagg.load.reader import read_load
    from hybridagg.studies.explanation import explain_load

    texts = [
        explain_load(read_load(path)) if _is_load(path) else _explain_scenario(path)
        for path in _files(arguments.file)
    ]
    say("\n\n".join(texts))


def _explain_scenario(path: Path) -> str:
    from hybridagg.scenario.reader import read_scenario
    from hybridagg.studies.explanation import explain_scenario

    text = explain_scenario(scenario := read_scenario(path))
    if "network" not in scenario.document.data:
        if "control" in scenario.document.data:
            from hybridagg.control.goals import check_control

            check_control(scenario)
        return text
    from hybridagg.network.report import explain_network

    return f"{text}\n\n{explain_network(scenario)}"


def _files(name: str) -> list[Path]:
    """The file of this name; or the bundled load and scenario, which may share one."""
    from hybridagg.plugins import bundled_loads, bundled_scenarios

    loads, scenarios = bundled_loads(), bundled_scenarios()
    if bundled := [files[name] for files in (loads, scenarios) if name in files]:
        return bundled
    if name.replace("-", "_").isidentifier() and len(name) < 100 and not Path(name).exists():
        fix = f"{suggest(name, {*loads, *scenarios})}, or give the path of a file"
        raise InputError(f"'{name}' is neither a bundled name nor a file", fix)
    return [Path(name)]


def _is_load(path: Path) -> bool:
    """By most of its keys, so that one misspelt key is blamed, and not the kind of file."""
    from hybridagg.files.documents import read_toml
    from hybridagg.plugins import LOAD_SUFFIX

    keys = read_toml(path).data
    votes = sum(key in keys for key in _LOAD_KEYS) - sum(key in keys for key in _SCENARIO_KEYS)
    return votes > 0 or (votes == 0 and path.name.endswith(LOAD_SUFFIX))
