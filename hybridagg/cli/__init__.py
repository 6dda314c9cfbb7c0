"""The `hybridagg` command.

Each subcommand is a module whose docstring is its help, with `add_arguments(parser)` and
`execute(arguments)`. It imports the engine only inside `execute`, so that help comes at once.
"""

import argparse
import atexit
import difflib
import gc
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from hybridagg import __version__
from hybridagg.cli.console import BAD_INPUT, report, say
from hybridagg.progress import show_progress

__all__ = ["main"]

SUBCOMMANDS = {
    "run": "run",
    "compare": "compare",
    "export": "export",
    "sweep": "sweep",
    "envelope": "envelope",
    "fit": "fit",
    "impact": "impact",
    "check": "check",
    "verify": "verify",
    "list": "listing",
    "init": "init",
}
"""The module of each."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"error: {message}. See '{self.prog} --help'.\n")

    def _print_message(self, message: str, file: object = None) -> None:
        """Help, the version and errors. argparse's own method ignores a failure to write."""
        say(message.removesuffix("\n"), aside=file is sys.stderr)

    def refuse(self, unknown: Sequence[str]) -> NoReturn:
        flags = re.findall(r"--[\w-]+", self.format_usage())
        nearest = difflib.get_close_matches(unknown[0].partition("=")[0][:100], flags, n=1)
        hint = "".join(f" (the nearest flag is {flag})" for flag in nearest)
        self.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")


def main(argv: Sequence[str] | None = None) -> int:
    """Carry out a command line, and give its exit status."""
    if argv is None:
        # The process is ours. Searching the imported libraries for garbage costs it a second.
        gc.set_threshold(300_000)
        atexit.register(gc.freeze)
    return report(lambda: _execute(sys.argv[1:] if argv is None else argv))


def _execute(argv: Sequence[str]) -> None:
    arguments, unknown = _parser().parse_known_args(argv or ["--help"])
    if unknown:
        arguments.parser.refuse(unknown)
    with show_progress():
        arguments.execute(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hybridagg",
        description="Predict and control what a large population of electric loads does.",
        epilog="To begin: hybridagg run setback --plot setback.png",
    )
    parser.add_argument("--version", action="version", version=f"hybridagg {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module_name in SUBCOMMANDS.items():
        module = import_module(f"{__name__}.{module_name}")
        # Without abbreviations, a new flag cannot change what a user's script means.
        subparser = subparsers.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(subparser)
        subparser.set_defaults(execute=module.execute, parser=subparser)
    return parser
