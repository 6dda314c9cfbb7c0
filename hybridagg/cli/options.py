"""The arguments that subcommands share."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hybridagg.errors import InputError


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario file, or a bundled name")


def add_solver(parser: argparse.ArgumentParser) -> None:
    """The flags that `solver` reads."""
    add = parser.add_argument
    add("--scheme", metavar="NAME", help="one from 'hybridagg list'; 'units' simulates each unit")
    add_resolution(parser)
    add_tolerance(parser)
    add("--copies", metavar="N", default=1, help="with --scheme units: the mean of N of each unit")
    wording = "do not measure a grid's error against particles"
    add("--no-check", dest="check", action="store_false", default=None, help=wording)


def add_tolerance(parser: argparse.ArgumentParser) -> None:
    wording = "refine until the estimated error is below this; 0.005 by default for particles"
    parser.add_argument("--tolerance", metavar="SHARE", help=wording)


def solver(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `solve`, which checks the values."""
    plain = ("scheme", "tolerance", "copies", "check")
    return {**{key: getattr(arguments, key) for key in plain}, **resolution(arguments)}


def add_resolution(parser: argparse.ArgumentParser) -> None:
    """The flags that `resolution` reads."""
    add = parser.add_argument
    add("--clusters", metavar="K", help="how many groups of like units to follow")
    add(
        "--cell-size",
        metavar="STATE=SIZE",
        action="append",
        default=[],
        help="a cell's size along a state; repeat it for each state",
    )
    add("--time-step", metavar="TIME", help="the longest step, such as '30 s'")
    add("--max-cells", metavar="N", help="take the best grid that has at most so many cells")
    add("--seed", metavar="N", help="for the solver's random numbers")


def resolution(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `solve` or `assemble`, which check the values."""
    sizes = {}
    for pair in arguments.cell_size:
        state, equals, size = pair.partition("=")
        if not equals:
            fix = "Write STATE=SIZE, such as temperature=0.1"
            raise InputError(f"'{pair[:100]}' names no state", fix, place="--cell-size")
        sizes[state.strip()] = size
    if arguments.time_step is not None:
        from hybridagg.files.quantities import to_hours

        with at_flag("--time-step"):
            to_hours(arguments.time_step)  # Nothing here would say what a bare number means.
    return {
        "clusters": arguments.clusters,
        "cell_size": sizes or None,
        "time_step": arguments.time_step,
        "max_cells": arguments.max_cells,
        "seed": arguments.seed,
    }


def file_value(text: str, flag: str) -> Any:
    """As it would be in a scenario file, except that text needs no quotation marks."""
    import tomllib

    try:
        if "#" not in text or text[0] in "\"'[{":  # In bare text it starts no comment.
            return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text[0] in "\"'[{":
            fix = "Write it as in a scenario file, such as { uniform = [1, 2] }"
            raise InputError(f"{text[:100]} is not valid TOML", fix, place=flag) from None
    return text


@contextmanager
def at_flag(flag: str) -> Iterator[None]:
    """Places an error inside at this flag."""
    try:
        yield
    except InputError as error:
        raise error.at("", flag) from None


@contextmanager
def naming_flags(arguments: argparse.Namespace) -> Iterator[None]:
    """An error inside that blames a keyword, such as time_step, blames its flag instead."""
    try:
        yield
    except InputError as error:
        key, _, rest = error.place.partition(".")
        if error.file or not getattr(arguments, key, None):
            raise
        flag = f"--{key.replace('_', '-')} {rest}".strip()
        raise InputError(error.cause, error.fix, place=flag) from None
