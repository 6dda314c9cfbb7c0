"""Fit the numbers that a scenario's [fit] names to a meter's readings."""

import argparse

from hybridagg.cli import options
from hybridagg.cli.console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    add = parser.add_argument
    add("--out", metavar="FILE.toml", help="the fitted scenario")
    add("--plot", metavar="FILE.png", help="the meter, the fit and the residuals")
    add("--seed", metavar="N", help="for the solver's random numbers")


def execute(arguments: argparse.Namespace) -> None:
    from hybridagg.cli import paths
    from hybridagg.fitting.fit import fit
    from hybridagg.scenario.reader import read_scenario

    scenario = read_scenario(arguments.scenario)
    outputs = {"--out": (arguments.out, (".toml",)), "--plot": (arguments.plot, paths.PICTURES)}
    paths.check_outputs(outputs, paths.input_files(scenario))
    with options.naming_flags(arguments):
        found = fit(scenario, seed=arguments.seed)
    paths.write_outputs({arguments.out: found.save, arguments.plot: paths.picture(found.plot)})
    say(str(found))
