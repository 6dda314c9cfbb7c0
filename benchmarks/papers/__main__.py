"""Reproduce the papers' experiments: print Markdown tables, and write the figures.

    python -m benchmarks.papers [PART ...] --out docs/figures

docs/published-results.md sets them beside the published ones.
"""

import argparse
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from hybridagg.errors import InputError

from . import curtailment, four_state, matrix, setbacks, sheds, tracking, vehicles, virtual_house
from .report import save

PARTS = {
    "setbacks": setbacks.reproduce,
    "vehicles": vehicles.reproduce,
    "regulation": tracking.reproduce_regulation,
    "curtailment": curtailment.reproduce,
    "matrix": matrix.reproduce,
    "sheds": sheds.reproduce,
    "references": tracking.reproduce_references,
    "virtual-house": virtual_house.reproduce,
    "four-state": four_state.reproduce,
}


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.papers",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default, all")
    add("--out", type=Path, required=True, metavar="FOLDER", help="for the figures")
    add("--signal", type=Path, metavar="FILE", help="PJM's RegD test, in place of a made-up signal")
    options = parser.parse_args(words)
    if unknown := [name for name in options.parts if name not in PARTS]:
        parser.error(f"there is no part '{unknown[0]}'; choose from {', '.join(PARTS)}")
    try:
        tracking.regulation(options.signal)  # A missing file should not wait its turn.
        options.out.mkdir(parents=True, exist_ok=True)
        parts = PARTS | {"regulation": partial(PARTS["regulation"], options.signal)}
        for name in options.parts or parts:
            began, report = time.process_time(), parts[name]()
            for stem, figure in report.figures.items():
                save(figure, options.out / f"{stem}.png")
            heading = f"## {name} ({time.process_time() - began:.0f} s of CPU)"
            print(heading, *report.tables, sep="\n\n", end="\n\n", flush=True)
    except (InputError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
