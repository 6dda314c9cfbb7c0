"""Write a scenario's matrices to a file for NumPy or MATLAB."""

import argparse
from pathlib import Path

from hybridagg.cli import options
from hybridagg.cli.console import say
from hybridagg.files.wording import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    add = parser.add_argument
    add("--out", metavar="FILE.npz", required=True, help="the file to write: .npz or .mat")
    add("--scheme", metavar="NAME", help="a linear one from 'hybridagg list'")
    options.add_resolution(parser)
    options.add_tolerance(parser)


def execute(arguments: argparse.Namespace) -> None:
    from hybridagg.cli import paths
    from hybridagg.files.matrices import ENDINGS
    from hybridagg.preparing import overrides_in
    from hybridagg.scenario.reader import read_scenario
    from hybridagg.solving import assemble_to_export
    from hybridagg.warning_capture import held_warnings

    scenario = read_scenario(arguments.scenario)
    paths.check_outputs({"--out": (arguments.out, ENDINGS)}, paths.input_files(scenario))
    with options.naming_flags(arguments):
        given = overrides_in({"tolerance": arguments.tolerance, **options.resolution(arguments)})
        model = assemble_to_export(scenario, arguments.scheme, given)
    solver, error = model.scenario.solver, None
    with held_warnings():  # The error is printed, however small.
        if solver.check:
            error = model.estimated_error if solver.max_cells else model.error_on(model.scenario)
    model.export(arguments.out)
    cells = counted(len(model.start), "cell")
    size = f"{cells}, {Path(arguments.out).stat().st_size / 1e6:,.1f} MB"
    say(f"{scenario.name}: the matrices of {model.scheme.name} are in {arguments.out} ({size})")
    if error is not None:
        also = " and under random inputs and broadcasts" * bool(solver.max_cells)
        say(f"estimated error {error:.2%}, on the scenario{also}")
