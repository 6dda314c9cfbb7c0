"""The default solution against the reference cases, and against the simulator in real weather.

    python benchmarks/accuracy.py [PART ...] [--cache FOLDER]

The parts are `cases`, `tolerance`, `weather` and `year`. They need the reference cases and the
public data in the folder `shared` beside the checkout. `--cache` keeps the simulations.
"""

import argparse
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from markdown_tables import header, row

import hybridagg as ha
from hybridagg.results.scores import score

SHARED = Path(__file__).resolve().parents[2] / "shared"
NSRDB_SITE = {"latitude": 40.53, "longitude": -108.54, "utc_offset": -7}
TABLES = {"las_vegas_july.csv": {"date_order": "mdy"}, "las_vegas_july.xlsx": {"step": "1 h"}}
WEATHER = [
    ("amsterdam.epw", "2025-01-15"),
    ("greensboro_tmy3.csv", "2025-07-15"),
    ("nsrdb_tmy.csv", "2025-01-15"),
    ("nsrdb_tmy.csv", "2025-07-15"),
    ("las_vegas_july.csv", "2017-07-03"),
    ("las_vegas_july.xlsx", "2017-07-01"),
]


def timed(scenario, **options):
    began = time.process_time()
    return ha.solve(scenario, **options), f"{time.process_time() - began:.1f}"


def reference_cases():
    for file in sorted(SHARED.glob("cases/*/*.expected.csv")):
        name = file.name.removesuffix(".expected.csv")
        expected = np.genfromtxt(file, delimiter=",", names=True)
        yield name, ha.read_scenario(file.with_name(f"{name}.toml")), expected


def cases(_):
    print(header("case", "error", "bias", "air, °F", "clusters", "cells", "CPU seconds"))
    for name, scenario, expected in reference_cases():
        solution, seconds = timed(scenario)
        found, air = score(solution["power_kw"], expected["power_kw"]), "mean_air_temperature"
        worst = f"{np.abs(solution[air] - expected[air]).max():.3f}" if air in solution else ""
        size = solution.details["clusters"], f"{solution.details['cells']:,}"
        print(
            row(name, f"{found.error:.2%}", f"{found.bias:+.2%}", worst, *size, seconds), flush=True
        )


def tolerance(_):
    print(header("case", "estimate", "true error", "refinement", "CPU seconds"))
    for name, scenario, expected in reference_cases():
        solution, seconds = timed(scenario, tolerance=0.01)
        error = score(solution["power_kw"], expected["power_kw"]).error
        refinement = f"{solution.details['refinement']:.1f}"
        print(
            row(name, f"{solution.estimated_error:.2%}", f"{error:.2%}", refinement, seconds),
            flush=True,
        )


def houses_in(file, start, duration, step):
    path, inputs = SHARED / "data" / file, {"cooling_setpoint": 75, "heating_setpoint": 68}
    tables = {"weather": {"file": path} | (NSRDB_SITE if file.startswith("nsrdb") else {})}
    if file in TABLES:
        tables, series = {}, {"file": path, "column": "Dry-bulb (C)", **TABLES[file]}
        inputs["outdoor_temperature"] = series
    return ha.define_scenario(
        load="hvac",
        start_time=f"{start} 00:00",
        duration=duration,
        output_step=step,
        population={"file": SHARED / "cases" / "hvac" / "houses.csv"},
        inputs=inputs,
        **tables,
    )


def weather(cache):
    figures = "error", "noise", "of half-hour means", "bias", "most on", "CPU seconds"
    print(header("file", "from", *figures))
    for file, start in WEATHER:
        scenario = houses_in(file, start, "3 d", "5 min")
        if not (kept := cache / f"{file}.{start}.npy").exists():
            np.save(kept, [ha.solve(scenario, "units", seed=s)["power_kw"] for s in range(4)])
        runs, (solution, seconds) = np.load(kept), timed(scenario)
        found = score(solution["power_kw"], runs.mean(axis=0))
        noise = np.sqrt(runs.var(axis=0, ddof=1).mean() / len(runs)) / runs.mean()
        on = 1 - solution["units_off"].min() / scenario.population.count
        means = (y[1:].reshape(-1, 6).mean(axis=1) for y in (solution["power_kw"], runs.mean(0)))
        errors = (f"{share:.2%}" for share in (found.error, noise, score(*means).error))
        print(row(file, start, *errors, f"{found.bias:+.2%}", f"{on:.0%}", seconds), flush=True)


def year(_):
    solution, seconds = timed(houses_in("greensboro_tmy3.csv", "2025-01-01", "364 d", "1 h"))
    counts = sum(solution[name] for name in solution if name.startswith("units_"))
    idle = np.count_nonzero(solution["units_off"] > 0.999 * counts)
    print(f"A year: {seconds} s, {solution.details}, {idle} hours with no unit on, ", end="")
    print(f"units kept to {np.ptp(counts) / counts[0]:.1e}")


PARTS = {part.__name__: part for part in (cases, tolerance, weather, year)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--cache", type=Path)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*34 ")  # The rows of the charging log that have no stay.
    ha.make_stepper("refrigerator", clusters=2)  # Imports are not the first case's cost.
    with TemporaryDirectory() as scratch:
        cache = options.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        for name in options.parts or PARTS:
            PARTS[name](cache)
            print()


if __name__ == "__main__":
    main()
