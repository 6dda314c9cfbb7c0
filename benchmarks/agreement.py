"""The default solution against the unit simulator, for the bundled loads and for invented ones.

    python benchmarks/agreement.py [NAME ...] [--cache FOLDER] [--save]

The reference is the mean of two simulations, and their difference gives its noise. The error is
what remains beyond that noise. `--cache` keeps the simulations, which take minutes, for the next
time. `--save` renews the references that the tests keep beside the invented loads.
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from markdown_tables import header, row

import hybridagg as ha
from hybridagg.arrays import Floats
from hybridagg.files.output import write_csv
from hybridagg.results.scores import score
from hybridagg.scenario.scenario import Scenario

INVENTED = Path(__file__).resolve().parents[1] / "tests" / "density" / "loads"
BUNDLED = ("phev", "water-heater", "cold-load-pickup", "refrigerator", "dryer", "washer")
UNITS = 100_000
"""In each of the two simulations, at least. A fifth as many of a load with random transitions
or noise and a steady start, whose warm-up is long."""


def scenarios() -> dict[str, Scenario]:
    found = {name: ha.read_scenario(name) for name in BUNDLED}
    found["two-node-tank"] = found["water-heater"].replace({"load": "water_heater_two_node"})
    files = [path for path in sorted(INVENTED.glob("*.toml")) if ".load" not in path.suffixes]
    return found | {path.stem: ha.read_scenario(path) for path in files}


def simulated_power(scenario: Scenario, seed: int, file: Path) -> Floats:
    if not file.exists():
        units = scenario.population.count if scenario.population else 0
        units += scenario.arrivals.expected(-1, scenario.duration) if scenario.arrivals else 0
        is_random = any(transition.rate is not None for transition in scenario.load.transitions)
        is_random |= any(any(mode.noise) for mode in scenario.load.modes)
        wanted = UNITS / 5 if is_random and scenario.population and not scenario.start else UNITS
        ha.solve(scenario, "units", seed=seed, copies=int(np.ceil(wanted / units))).to_csv(file)
    return np.genfromtxt(file, delimiter=",", names=True)["power_kw"]


def compare(name: str, scenario: Scenario, cache: Path, *, save: bool) -> str:
    one, other = (simulated_power(scenario, seed, cache / f"{name}.{seed}.csv") for seed in (0, 1))
    reference = (one + other) / 2
    if save and (INVENTED / f"{name}.toml").exists():
        rounded = np.array([float(f"{value:.5g}") for value in reference])
        write_csv(INVENTED / f"{name}.expected.csv", {"power_kw": rounded})
    began = time.process_time()
    solution = ha.solve(scenario)
    seconds = time.process_time() - began
    found, noise = score(solution["power_kw"], reference), score(one, reference).error
    error = np.sqrt(max(found.error**2 - noise**2, 0))
    size = solution.details["clusters"], f"{solution.details['cells']:,}"
    return row(name, f"{error:.2%}", f"{found.bias:+.2%}", f"{noise:.2%}", f"{seconds:.1f}", *size)


def main() -> None:
    known = scenarios()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--save", action="store_true")
    options = parser.parse_args()
    ha.make_stepper("refrigerator", clusters=2)  # Imports are not the first scenario's cost.
    print(
        header("scenario", "error", "bias", "reference noise", "CPU seconds", "clusters", "cells")
    )
    with TemporaryDirectory() as scratch:
        cache = options.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        for name in options.names or known:
            print(compare(name, known[name], cache, save=options.save), flush=True)


if __name__ == "__main__":
    main()
