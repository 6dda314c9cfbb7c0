"""The error and the CPU time of every scheme on two reference cases, with default settings.

    python benchmarks/schemes.py [SCHEME ...]

It needs the reference cases beside the checkout. `pytest tests/schemes/test_order.py -rP` measures
the orders.
"""

import sys
import time
from pathlib import Path

import numpy as np
from markdown_tables import header, row

import hybridagg as ha
from hybridagg.grid.scheme import Scheme
from hybridagg.plugins import load_scheme, scheme_names

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "cases"
CASES = ("custom/refrigerator", "hvac/step_down")


def main(names: list[str]) -> None:
    if not FOLDER.is_dir():
        print(f"Skipped: there is no {FOLDER}")
        return
    names = names or [name for name in scheme_names() if isinstance(load_scheme(name), Scheme)]
    print(header("case", "scheme", "error", "CPU seconds", "clusters", "cells"))
    for case in CASES:
        scenario = ha.read_scenario(FOLDER / f"{case}.toml")
        table = np.genfromtxt(FOLDER / f"{case}.expected.csv", delimiter=",", names=True)
        expected = table["power_kw"]
        ha.make_stepper(scenario, clusters=2)  # Imports are not the first scheme's cost.
        for name in names:
            began = time.process_time()
            solution = ha.solve(scenario, name)
            seconds = time.process_time() - began
            error = np.sqrt(np.mean((solution["power_kw"] - expected) ** 2)) / expected.mean()
            size = solution.details["clusters"], f"{solution.details['cells']:,}"
            print(row(case, name, f"{error:.2%}", f"{seconds:.1f}", *size), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
