"""Say what is wrong with a load or a scenario, or what it describes."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from hybridagg.cli.console import say

if TYPE_CHECKING:
    from hybridagg.scenario.scenario import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a load or a scenario: a file or a name")


def execute(arguments: argparse.Namespace) -> None:
    from hybridagg.load.dimensions import require_agreeing_units
    from hybridagg.load.reader import read_load
    from hybridagg.scenario.kinds import declarations, is_load
    from hybridagg.scenario.reader import read_scenario
    from hybridagg.studies.explanation import explain_load

    texts = []
    for path in declarations(arguments.file):
        if not is_load(path):
            texts.append(_explain_all(read_scenario(path)))
            continue
        texts.append(explain_load(load := read_load(path)))
        if load.mismatches:
            say(texts[-1])
            require_agreeing_units(load)
    say("\n\n".join(texts))


def _explain_all(scenario: Scenario) -> str:
    if "fit" not in scenario.document.data:
        return _explain(scenario)
    from hybridagg.fitting.settings import read_settings

    return f"{_explain(scenario)}\n\n{read_settings(scenario)}"


def _explain(scenario: Scenario) -> str:
    from hybridagg.preparing import each_member
    from hybridagg.studies.explanation import explain_portfolio, explain_scenario

    if scenario.is_portfolio:
        texts = [explain_portfolio(scenario)]
        for member in each_member(scenario, {}):
            with member.naming():
                texts.append(_explain(replace(member.scenario, name=member.name, description="")))
        return "\n\n".join(texts)
    text = explain_scenario(scenario)
    if "network" not in scenario.document.data:
        if "control" in scenario.document.data:
            from hybridagg.control.goals import check_control

            check_control(scenario)
        return text
    from hybridagg.network.report import explain_network

    return f"{text}\n\n{explain_network(scenario)}"
