"""Run a scenario, and write its table and plots."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from hybridagg.cli import options
from hybridagg.cli.console import say
from hybridagg.errors import InputError

if TYPE_CHECKING:
    from hybridagg.results.solution import Solution
    from hybridagg.scenario.scenario import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_solver(parser)
    add = parser.add_argument
    add("--si", action="store_true", help="convert US units in the table and the plots")
    add("--out", metavar="FILE.csv", help="the table; '-' is standard output")
    add("--plot", metavar="FILE.png", help="outputs and inputs over time")
    add("--density-plot", metavar="FILE.png", help="the density of each mode, with its guards")
    add("--at", metavar="TIME", help="for --density-plot, such as '90 min'; by default the end")
    add("--animation", metavar="FILE.gif", help="the density through the run")
    add("--states", metavar="A[,B]", help="the states of those two; by default the first two")


def execute(arguments: argparse.Namespace) -> None:
    from hybridagg.cli import paths
    from hybridagg.scenario.reader import read_scenario
    from hybridagg.solving import solve

    scenario = read_scenario(arguments.scenario)
    outputs = {
        "--out": (arguments.out, paths.TABLES),
        "--plot": (arguments.plot, paths.PICTURES),
        "--density-plot": (arguments.density_plot, paths.PICTURES),
        "--animation": (arguments.animation, (".gif",)),
    }
    paths.check_outputs(outputs, paths.input_files(scenario))
    time, states = _density_view(arguments, scenario)
    with options.naming_flags(arguments):
        solution = solve(scenario, **options.solver(arguments))
    if arguments.si:
        solution = solution.in_si()
    paths.write_outputs(_writers(arguments, solution, time, states))
    say(_summary(solution), aside=paths.takes_standard_output(arguments.out))


def _summary(solution: Solution) -> str:
    from hybridagg.network.solution import NetworkSolution
    from hybridagg.results.summary import summarise

    if not isinstance(solution, NetworkSolution):
        return summarise(solution)
    from hybridagg.network.report import summarise_network

    return f"{summarise(solution)}\n{summarise_network(solution)}"


def _density_view(arguments: argparse.Namespace, scenario: Scenario) -> tuple[float, list[str]]:
    """The time and the states of the density plots, checked before the run."""
    from hybridagg.results.axes import plotted_axes
    from hybridagg.results.replay import read_time

    if arguments.at is not None and not arguments.density_plot:
        raise InputError("Nothing uses this time", "Add --density-plot FILE.png", place="--at")
    if arguments.states is not None and not (arguments.density_plot or arguments.animation):
        fix = "Add --density-plot FILE.png or --animation FILE.gif"
        raise InputError("Nothing uses these states", fix, place="--states")
    with options.at_flag("--at"):
        time = scenario.duration if arguments.at is None else read_time(scenario, arguments.at)
    names = arguments.states and [name.strip() for name in arguments.states.split(",")]
    if arguments.density_plot or arguments.animation:
        with options.at_flag("--states"):
            plotted_axes(scenario.load, names)
    return time, names


def _writers(
    arguments: argparse.Namespace, solution: Solution, time: float, states: list[str]
) -> dict[str | None, Callable[[Path], object]]:
    from hybridagg.cli import paths

    return {
        arguments.out: solution.to_csv,
        arguments.plot: paths.picture(solution.plot),
        arguments.density_plot: paths.picture(lambda: solution.density(time).plot(states)),
        arguments.animation: lambda path: solution.animate(states).save(path, "pillow", dpi=80),
    }
