"""Test conservation, consistency and other properties, on random scenarios."""

import argparse

from hybridagg.cli import options
from hybridagg.cli.console import FAILED, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", nargs="?", help="a load or a scenario; by default random loads")
    add(
        "--schemes",
        metavar="A,B",
        help="names or module:Class; by default all with cells, and particles",
    )
    add(
        "--examples",
        metavar="N",
        help="how many to draw; by default 12, or fewer if slow",
    )
    add("--seed", metavar="N", help="for other examples; by default 0")


def execute(arguments: argparse.Namespace) -> None:
    from hybridagg.testing.verification import check

    with options.naming_flags(arguments):
        report = check(arguments.file, arguments.schemes, arguments.examples, arguments.seed or 0)
    say(str(report))
    if report.failed:
        raise SystemExit(FAILED)
