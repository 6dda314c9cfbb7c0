"""Run many scenarios, or one over lists of values, into one table."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hybridagg.cli import options
from hybridagg.cli.console import FAILED, say
from hybridagg.errors import InputError
from hybridagg.files.wording import counted

if TYPE_CHECKING:
    from hybridagg.studies.sweeping.result import Sweep

_RUNS_SHOWN = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenarios", metavar="SCENARIO", nargs="+", help="scenario files, or bundled names")
    add(
        "--vary",
        metavar="KEY=V1,V2",
        action="extend",
        nargs="+",
        default=[],
        help="the values of a dotted key, such as population.count=100,1000; repeat it for every "
        "combination of several keys",
    )
    add("--out", metavar="FILE.csv", help="a row for each run and time; '-' is standard output")
    add("--summary", metavar="FILE.csv", help="a row for each run: mean, peak and integral")
    add("--checkpoint", metavar="FOLDER", help="keep each finished run here, and resume from here")
    add("--workers", metavar="N", help="how many local processes; by default one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    options.add_solver(parser)
    add("--si", action="store_true", help="convert US units in the table")


def execute(arguments: argparse.Namespace) -> None:
    from hybridagg.cli import paths
    from hybridagg.files.output import write_csv
    from hybridagg.studies.sweeping import checkpoint
    from hybridagg.studies.sweeping.sweep import choose_workers, run_variants
    from hybridagg.studies.sweeping.variants import plan

    if arguments.out == arguments.summary == paths.STANDARD_OUTPUT:
        raise InputError("--out also goes to standard output", "Name a file", place="--summary")
    with options.naming_flags(arguments):
        place = choose_workers(arguments.workers, None, arguments.scheduler)
        vary, solver = _read_vary(arguments.vary), options.solver(arguments)
        variants = plan(arguments.scenarios, vary, solver, arguments.si)
    inputs = {Path(variant.job.outline.file) for variant in variants}
    inputs |= {file.origin for variant in variants for file in variant.job.files}
    outputs = {"--out": arguments.out, "--summary": arguments.summary}
    paths.check_outputs({flag: (name, paths.TABLES) for flag, name in outputs.items()}, [*inputs])
    folder = _checkpoint_folder(arguments)
    try:
        with options.naming_flags(arguments):
            result = run_variants(variants, place, folder)
        if len(result.failures) < len(result.runs):
            summary = partial(write_csv, columns=result.summary())
            paths.write_outputs({arguments.out: result.to_csv, arguments.summary: summary})
    except (InputError, KeyboardInterrupt):
        if folder and folder.is_dir() and not arguments.checkpoint and not any(folder.iterdir()):
            folder.rmdir()
        raise
    say(_overview(result), aside=paths.takes_standard_output(*outputs.values()))
    if result.failures:
        again = " The same command tries only those again." * bool(folder)
        runs = counted(len(result.runs), "run")
        say(f"error: {len(result.failures):,} of {runs} failed.{again}", aside=True)
        raise SystemExit(FAILED)
    if folder and not arguments.checkpoint:
        checkpoint.remove(folder)


def _read_vary(pairs: list[str]) -> dict[str, list[Any]]:
    vary: dict[str, list[Any]] = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        items = _split(text)
        if not (equals and all(items)):
            fix = "Write KEY=V1,V2, such as population.count=100,1000"
            raise InputError(f"'{pair[:100]}' lacks a value", fix, place="--vary")
        if key in vary:
            raise InputError(f"'{key[:100]}' is given twice", "Join its values", place="--vary")
        vary[key] = [options.file_value(item, "--vary") for item in items]
    return vary


def _split(text: str) -> list[str]:
    """At each comma that is outside all brackets and quotation marks."""
    items, start, depth, quote = [], 0, 0, ""
    for index, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'" and not text[index - 1 : index].isalnum():
            quote = character
        elif character == "," and depth <= 0:
            items.append(text[start:index].strip())
            start = index + 1
        else:
            depth += (character in "([{") - (character in ")]}")
    return [*items, text[start:].strip()]


def _checkpoint_folder(arguments: argparse.Namespace) -> Path | None:
    """The one that is named, or else one beside the first file to be written."""
    if arguments.checkpoint:
        return Path(arguments.checkpoint)
    for name in (arguments.out, arguments.summary):
        if name and name != "-" and not name.startswith("/dev/"):
            return Path(f"{name}.checkpoint")
    return None


def _overview(result: Sweep) -> str:
    from hybridagg.results.labels import integral_unit
    from hybridagg.results.summary import aligned, number

    def cell(column: str, value: Any) -> str:
        if column == "error" or value is None or value != value:
            return "failed" * (column == "error" and value is not None)
        is_figure = isinstance(value, float) and column not in result.runs[0].values
        return number(value) if is_figure else str(value)

    outputs = {name for run in result.runs for name in run.integrals}
    # An integral over hours is an amount only for a power, or another rate per hour.
    hidden = {f"integral_{name}" for name in outputs if (integral_unit(name) or [0])[0] != 1}
    columns = {name: values for name, values in result.summary().items() if name not in hidden}
    shown = min(len(result.runs), _RUNS_SHOWN)
    rows = [[cell(name, values[row]) for name, values in columns.items()] for row in range(shown)]
    heading = counted(len(result.runs), "run")
    if resumed := sum(run.resumed for run in result.runs):
        heading += f", {resumed:,} from the checkpoint"
    if shown < len(result.runs):
        heading += f"; here are the first {shown}"
    return "\n".join([heading, *aligned([[*list(columns)[:-1], ""], *rows])])
