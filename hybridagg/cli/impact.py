"""Run a scenario with and without an event, and give the power shed and the rebound."""

import argparse

from hybridagg.cli import options
from hybridagg.cli.console import say
from hybridagg.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    add = parser.add_argument
    for flag, wording in (
        ("with", "makes the event, such as 'commands.switch_off.at=[[2, 1]]'"),
        ("without", "takes it away, such as inputs.setpoint=20, or commands= to remove a key"),
    ):
        text = f"a change that {wording}; may be repeated"
        add(f"--{flag}", dest=f"{flag}_", metavar="KEY=VALUE", action="append", help=text)
    options.add_solver(parser)
    add("--out", metavar="FILE.csv", help="a row for each event; '-' is standard output")
    add("--plot", metavar="FILE.png", help="both runs, and their difference")


def execute(arguments: argparse.Namespace) -> None:
    from hybridagg.cli import paths
    from hybridagg.scenario.reader import read_scenario
    from hybridagg.studies.impact import impact

    if not (arguments.with_ or arguments.without_):
        fix = "Give --with or --without a change, such as --without inputs.setpoint=20"
        raise InputError("Nothing says what the event is", fix)
    scenario = read_scenario(arguments.scenario)
    both = [
        scenario.replace(dict(_change(pair, flag) for pair in pairs)) if pairs else scenario
        for flag, pairs in (("--with", arguments.with_), ("--without", arguments.without_))
    ]
    outputs = {"--out": (arguments.out, paths.TABLES), "--plot": (arguments.plot, paths.PICTURES)}
    paths.check_outputs(outputs, [file for own in both for file in paths.input_files(own)])
    with options.naming_flags(arguments):
        found = impact(both[0], both[1], **options.solver(arguments))
    paths.write_outputs({arguments.out: found.to_csv, arguments.plot: paths.picture(found.plot)})
    say(str(found), aside=paths.takes_standard_output(arguments.out))


def _change(pair: str, flag: str) -> tuple[str, object]:
    """With no value, the key is removed."""
    key, equals, text = (part.strip() for part in pair.partition("="))
    if not (key and equals):
        fix = "Write KEY=VALUE, such as inputs.setpoint=20, or KEY= to remove the key"
        raise InputError(f"'{pair[:100]}' lacks a key or an equals sign", fix, place=flag)
    return key, options.file_value(text, flag) if text else None
