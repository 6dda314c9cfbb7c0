"""Find how far power can be moved, up and down, against the time for which it is held."""

import argparse
from typing import Any

from hybridagg.cli import options
from hybridagg.cli.console import say
from hybridagg.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    add = parser.add_argument
    add("--start", metavar="TIME", help="such as '17:00'; by default that of [control], or 0")
    add("--durations", metavar="A,B", help="such as '30 min,2 h'; by default 15 min to 4 h")
    add("--notice", metavar="TIME", help="how long before the start the units may be prepared")
    add("--period", metavar="TIME", help="the time between broadcasts")
    add("--levers", metavar="INPUT=VALUE,...", help="inputs that may be used, such as supply=0")
    add("--scheme", metavar="NAME", help="a linear one from 'hybridagg list'")
    options.add_resolution(parser)
    add("--out", metavar="FILE.csv", help="the table; '-' is standard output")
    add("--plot", metavar="FILE.png", help="up and down against duration")


def execute(arguments: argparse.Namespace) -> None:
    from hybridagg.cli import paths
    from hybridagg.control.envelope import envelope
    from hybridagg.scenario.reader import read_scenario

    scenario = read_scenario(arguments.scenario)
    outputs = {"--out": (arguments.out, paths.TABLES), "--plot": (arguments.plot, paths.PICTURES)}
    paths.check_outputs(outputs, paths.input_files(scenario))
    keys: dict[str, Any] = {key: getattr(arguments, key) for key in ("start", "notice", "period")}
    keys["levers"] = arguments.levers and _levers(arguments.levers)
    durations = None if arguments.durations is None else arguments.durations.split(",")
    with options.naming_flags(arguments):
        keys |= {"scheme": arguments.scheme, **options.resolution(arguments)}
        found = envelope(scenario, durations, **{k: v for k, v in keys.items() if v is not None})
    paths.write_outputs({arguments.out: found.to_csv, arguments.plot: paths.picture(found.plot)})
    say(str(found), aside=paths.takes_standard_output(arguments.out))


def _levers(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(equals for _, equals, _ in pairs):
        fix = "Write INPUT=VALUE, such as supply=0"
        raise InputError(f"'{text[:100]}' lacks a value", fix, place="--levers")
    return {name.strip(): value for name, _, value in pairs}
