"""Measure hybridagg's accuracy and speed, and print the tables behind docs/accuracy.md.

With no part, it runs all that need no outside data; with --data, all the others too.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from hybridagg.errors import InputError

from . import (
    accuracy,
    agreement,
    charging,
    control,
    data,
    heating,
    matrices,
    meters,
    stated_errors,
    weather,
)
from .speed.contest import speed


@dataclass(frozen=True)
class Part:
    run: Callable[..., None]
    """It is given the folder of the data if it has files, and that for figures if it draws."""
    cpu_time: str
    about: str
    files: tuple[data.DataFile, ...] = ()
    packages: tuple[str, ...] = ()
    draws: bool = False


def _papers(out: Path, *words: str) -> None:
    from .papers.__main__ import main

    main([*words, "--out", str(out)])


def _papers_regd(folder: Path, out: Path) -> None:
    _papers(out, "regd", "--data", str(folder))


_WEATHER = (data.AMSTERDAM, data.GREENSBORO, data.NSRDB, data.LAS_VEGAS)
PARTS = {
    "cases": Part(accuracy.cases, "2 min", "the reference houses, beside GridLAB-D"),
    "tolerance": Part(accuracy.tolerance, "3 min", "those houses with a tighter tolerance"),
    "loads": Part(accuracy.loads, "2 min", "declared loads against their own simulators"),
    "matrices": Part(matrices.matrices, "4 min", "models under inputs that they have not seen"),
    "agreement": Part(agreement.agreement, "5 min", "more loads against the unit simulator"),
    "stated": Part(stated_errors.stated_errors, "10 min", "stated errors on random loads"),
    "scatter": Part(accuracy.scatter, "20 s", "the column power_kw_sd"),
    "heating": Part(heating.heating, "1 min", "heat_pump against GridLAB-D", (), ("gridlabd",)),
    "schemes": Part(accuracy.schemes, "5 min", "every grid scheme on two cases"),
    "control": Part(control.control, "1 min", "the model and the controller"),
    "plans": Part(control.plans, "4 min", "what plans promise and deliver"),
    "meters": Part(meters.simulated, "10 min", "fits to simulated meters"),
    "speed": Part(speed, "4 min", "time and memory", (), ("gridlabd", "numba"), draws=True),
    "papers": Part(_papers, "13 min", "docs/published-results.md", draws=True),
    "charging": Part(charging.charging, "5 s", "a real charging log", (data.TRONDHEIM,)),
    "weather": Part(weather.weather, "4 min", "three days of real weather", _WEATHER, ("pvlib",)),
    "year": Part(weather.year, "1 min", "a year of weather", (data.GREENSBORO,), ("pvlib",)),
    "regulation": Part(control.regulation, "1 min", "PJM's RegD test", (data.REGD,)),
    "papers-regd": Part(_papers_regd, "2 min", "the papers' RegD test", (data.REGD,), draws=True),
    "quebec": Part(meters.quebec, "1 min", "a fit to homes in Montréal", (data.QUEBEC,)),
    "hamelin": Part(meters.hamelin, "5 min", "fits to heat pumps in Hamelin", (data.HAMELIN,)),
}


def main(words: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(words)
    if unknown := [name for name in options.parts if name not in PARTS]:
        parser.error(f"there is no part '{unknown[0]}'; choose from {', '.join(PARTS)}")
    left_out = [n for n, p in PARTS.items() if p.files and not (options.parts or options.data)]
    chosen = {name: PARTS[name] for name in options.parts or PARTS if name not in left_out}
    if faults := _faults(list(chosen.values()), options.data):
        sys.exit("\n".join(faults))
    try:
        if any(part.draws for part in chosen.values()):
            options.out.mkdir(parents=True, exist_ok=True)
        for name, part in chosen.items():
            print(f"# {name}: {part.about}\n", flush=True)
            folders = [options.data.absolute()] if part.files else []
            with warnings.catch_warnings(record=True) as caught:  # They would break up a table.
                part.run(*folders, *[options.out] * part.draws)
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                print(f"warning: {message}", file=sys.stderr)
    except (InputError, OSError) as error:
        sys.exit(str(error))
    if left_out:
        print(f"Not run, as they need public data and --data FOLDER: {', '.join(left_out)}.")
        print("Run one without its files to learn where they are published.")


def _faults(parts: list[Part], folder: Path | None) -> list[str]:
    """All that is missing, so that it is known before any work."""
    files = dict.fromkeys(file for part in parts for file in part.files)
    packages = dict.fromkeys(name for part in parts for name in part.packages)
    return [fault for file in files if (fault := file.fault(folder))] + [
        f'The package {name} is needed. Install it from PyPI with: pip install -e ".[benchmark]"'
        for name in packages
        if not find_spec(name)
    ]


def _parser() -> argparse.ArgumentParser:
    lines = (
        f"  {name:<12}{part.cpu_time:>6}  {part.about}{' (needs --data)' * bool(part.files)}"
        for name, part in PARTS.items()
    )
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog="\n".join(["parts, with rough CPU times:", *lines]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help="see below")
    add("--data", type=Path, metavar="FOLDER", help="where the public files are")
    add(
        "--out",
        type=Path,
        default=Path("build/figures"),
        metavar="FOLDER",
        help="for the figures; by default %(default)s",
    )
    return parser


if __name__ == "__main__":
    main()
