"""Say what is wrong with a load or a scenario, or what it describes."""

import argparse
from pathlib import Path

from hybridagg.cli.console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a load or a scenario: a file or a name")


def execute(arguments: argparse.Namespace) -> None:
    from hybridagg.load.reader import read_load
    from hybridagg.scenario.kinds import declarations, is_load
    from hybridagg.studies.explanation import explain_load

    texts = [
        explain_load(read_load(path)) if is_load(path) else _explain_scenario(path)
        for path in declarations(arguments.file)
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
