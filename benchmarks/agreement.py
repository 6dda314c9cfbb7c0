"""A scheme against the unit simulator, for the bundled loads and for invented ones.

    python benchmarks/agreement.py [NAME ...] [--scheme NAME] [--save]

The reference is the mean of two simulations, and their difference gives its noise. The error is
what remains beyond that noise. `--save` renews the references that the tests keep beside the
invented loads.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from markdown_tables import header, row

import hybridagg as ha
from hybridagg.arrays import Floats
from hybridagg.files.output import write_csv
from hybridagg.results.scores import score
from hybridagg.runs import PARTICLES
from hybridagg.scenario.scenario import Scenario

INVENTED = Path(__file__).resolve().parents[1] / "tests" / "grid" / "loads"
BUNDLED = ("phev", "water-heater", "cold-load-pickup", "refrigerator", "dryer", "washer")
UNITS = 500_000
"""In each of the two simulations, at least."""


def scenarios() -> dict[str, Scenario]:
    found = {name: ha.read_scenario(name) for name in BUNDLED}
    found["two-node-tank"] = found["water-heater"].replace({"load": "water_heater_two_node"})
    files = [path for path in sorted(INVENTED.glob("*.toml")) if ".load" not in path.suffixes]
    return found | {path.stem: ha.read_scenario(path) for path in files}


def simulated_power(scenario: Scenario, seed: int) -> Floats:
    units = scenario.population.count if scenario.population else 0
    units += scenario.arrivals.expected(-1, scenario.duration) if scenario.arrivals else 0
    return ha.solve(scenario, "units", seed=seed, copies=int(np.ceil(UNITS / units)))["power_kw"]


def compare(name: str, scenario: Scenario, scheme: str, *, save: bool) -> str:
    one, other = (simulated_power(scenario, seed) for seed in (0, 1))
    reference = (one + other) / 2
    if save and (INVENTED / f"{name}.toml").exists():
        rounded = np.array([float(f"{value:.5g}") for value in reference])
        write_csv(INVENTED / f"{name}.expected.csv", {"power_kw": rounded})
    began = time.process_time()
    solution = ha.solve(scenario, scheme)
    seconds = time.process_time() - began
    found, noise = score(solution["power_kw"], reference), score(one, reference).error
    error = np.sqrt(max(found.error**2 - noise**2, 0))
    estimate = "" if solution.estimated_error is None else f"{solution.estimated_error:.2%}"
    figures = f"{error:.2%}", estimate, f"{found.bias:+.2%}", f"{noise:.2%}"
    return row(name, *figures, f"{solution.details['cells']:,}", f"{seconds:.1f}")


def main() -> None:
    known = scenarios()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--scheme", default=PARTICLES)
    parser.add_argument("--save", action="store_true")
    options = parser.parse_args()
    ha.make_stepper("dryer", options.scheme)  # Imports are not the first scenario's cost.
    size = PARTICLES if options.scheme == PARTICLES else "cells"
    print(header("scenario", "error", "estimate", "bias", "reference noise", size, "CPU seconds"))
    for name in options.names or known:
        print(compare(name, known[name], options.scheme, save=options.save), flush=True)


if __name__ == "__main__":
    main()
