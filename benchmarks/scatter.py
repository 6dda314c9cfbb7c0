"""How well the column power_kw_sd tells the scatter of a finite population.

    python benchmarks/scatter.py

It needs the reference cases beside the checkout, and some minutes.
"""

from pathlib import Path

import numpy as np

import hybridagg as ha

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "cases" / "hvac"
SEEDS = 100


def power(path: Path) -> np.ndarray:
    return np.genfromtxt(path, delimiter=",", names=True)["power_kw"]


def cover_gridlabd() -> bool:
    inside = []
    for trace in sorted(FOLDER.glob("*.gridlabd.csv")):
        case = trace.name.removesuffix(".gridlabd.csv")
        deviation = ha.solve(FOLDER / f"{case}.toml")["power_kw_sd"]
        apart = np.abs(power(trace) - power(FOLDER / f"{case}.expected.csv"))
        inside.append(apart <= 2 * deviation)
        print(f"{case}: {inside[-1].mean():.1%} of {len(apart)} rows", flush=True)
    share = np.concatenate(inside).mean()
    print(f"Two deviations cover {share:.1%} of GridLAB-D's rows; the target is 90%.", flush=True)
    return bool(share >= 0.9)


def match_simulations() -> bool:
    steady = {"duration": "3 h", "inputs.cooling_setpoint": 73}
    scenario = ha.read_scenario(FOLDER / "setback.toml")
    runs = [ha.solve(scenario.replace(steady), "units", seed=s)["power_kw"] for s in range(SEEDS)]
    rows = len(runs[0]) - 1  # The setback begins at the last.
    measured = np.sqrt(np.var(runs, axis=0, ddof=1)[:rows].mean())
    told = ha.solve(scenario)["power_kw_sd"][:rows]
    low, high = told.min() / measured - 1, told.max() / measured - 1
    print(
        f"{SEEDS} simulations scatter by {measured:.1f} kW. power_kw_sd is {told.mean():.1f} kW, "
        f"and from {low:+.1%} to {high:+.1%} off; the target is 10%."
    )
    return bool(max(-low, high) <= 0.1)


if __name__ == "__main__":
    if not FOLDER.is_dir():
        print(f"Skipped: there is no {FOLDER}")
    elif not all([cover_gridlabd(), match_simulations()]):
        raise SystemExit("A target is missed.")
