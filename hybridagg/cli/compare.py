"""Compare schemes with a reference, or refine one and see how it converges."""

import argparse
from pathlib import Path

from hybridagg.cli import options
from hybridagg.cli.console import say
from hybridagg.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    add = parser.add_argument
    add("--schemes", metavar="A,B", help="names from 'hybridagg list' or module:Class, or 'all'")
    add("--reference", metavar="FILE.csv", help="the truth; by default a large unit simulation")
    add("--reference-rows", metavar="KIND", help="whether it holds each 'instant', or the 'mean'")
    add("--copies", metavar="N", help="how many times that simulation runs each unit")
    add("--column", metavar="NAME", help="the column to compare; by default power_kw")
    add(
        "--refine",
        metavar="WHAT",
        help="cells, time_step, clusters, together, or the trade between clusters and cells",
    )
    add("--levels", metavar="N", help="with --refine: how many, each twice as fine; by default 4")
    options.add_resolution(parser)
    add("--out", metavar="FILE.csv", help="the table; '-' is standard output")
    add("--plot", metavar="FILE.png", help="traces, errors, and error against computing time")


def execute(arguments: argparse.Namespace) -> None:
    from hybridagg.cli import paths
    from hybridagg.scenario.reader import read_scenario
    from hybridagg.studies.comparing import compare

    scenario, reference = read_scenario(arguments.scenario), arguments.reference
    outputs = {"--out": (arguments.out, paths.TABLES), "--plot": (arguments.plot, paths.PICTURES)}
    paths.check_outputs(outputs, [*paths.input_files(scenario), Path(reference or "")])
    if arguments.levels is not None and arguments.refine is None:
        raise InputError("Nothing uses these levels", "Add --refine WHAT", place="--levels")
    with options.naming_flags(arguments):
        comparison = compare(
            scenario,
            arguments.schemes,
            reference,
            reference_rows=arguments.reference_rows,
            refine=arguments.refine and arguments.refine.replace("-", "_"),
            column=arguments.column,
            copies=arguments.copies,
            **({} if arguments.levels is None else {"levels": arguments.levels}),
            **options.resolution(arguments),
        )
    paths.write_outputs(
        {
            arguments.out: comparison.to_csv,
            arguments.plot: paths.picture(comparison.plot),
        }
    )
    say(str(comparison), aside=paths.takes_standard_output(arguments.out))
