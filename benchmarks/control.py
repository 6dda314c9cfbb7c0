"""How well controllers and plans do on the unit simulator.

    python benchmarks/control.py [PART ...]

The parts are listed in PARTS. Those on the reference houses and PJM's test signal need the
reference cases and data beside the checkout.
"""

import sys
import time
from pathlib import Path

import numpy as np

import hybridagg as ha
from hybridagg.results.summary import summarise

SHARED = Path(__file__).resolve().parents[2] / "shared"
WRONG_MODEL = {
    "ua": "1.15 * ua",
    "air_heat_capacity": "0.85 * air_heat_capacity",
    "mass_heat_capacity": "0.85 * mass_heat_capacity",
}


def houses(duration: str, step: str, lockout: str = "5 min", **tables: object) -> ha.Scenario:
    return ha.define_scenario(
        load="hvac",
        duration=duration,
        output_step=step,
        population={
            "file": SHARED / "cases" / "hvac" / "houses.csv",
            "parameters": {"min_off_time": lockout},
        },
        inputs={"outdoor_temperature": 85, "cooling_setpoint": 75, "heating_setpoint": 30},
        **tables,
    )


def regd(lockout: str = "5 min", **keys: object) -> ha.Solution:
    """The rows are 2 s apart, so the error between broadcasts counts too."""
    signal = {"file": SHARED / "data" / "pjm_regd_test.csv", "column": 2, "step": "2 s"}
    control = {"period": "10 s", "basis": "around_baseline", "reference": signal | {"scale": 2500}}
    return ha.solve(houses("40 min", "2 s", lockout, control=control | keys))


def precisions(solution: ha.Solution) -> str:
    error = np.abs(solution["power_kw"] - solution["reference_kw"])[::5]
    asked = np.abs(solution["reference_kw"] - solution["baseline_kw"])[::5]
    at_broadcasts = 1 - error.mean() / asked.mean()
    return f"precision {solution.event.precision:.3f} every 2 s, {at_broadcasts:.3f} at broadcasts"


def regulation() -> None:
    for lockout in ("5 min", "10 min"):
        solution = regd(lockout)
        print(f"lockout {lockout}: baseline {solution['baseline_kw'].mean():.0f} kW")
        print(precisions(solution), summarise(solution), sep="\n")


def wrong_model() -> None:
    for estimator in ("offset", "correction", "kalman", "none"):
        solution = regd(noise=0.01, model={"parameters": WRONG_MODEL}, estimator=estimator)
        print(f"{estimator}: {precisions(solution)}")


def open_loop() -> None:
    """A signed probability, drawn anew every 15 s."""
    signed = np.random.default_rng(0).uniform(-0.2, 0.2, 240)
    commands = {
        name: {"at": [[f"{15 * k} s", sign * p] for k, p in enumerate(signed) if sign * p > 0]}
        for name, sign in (("switch_on", 1), ("switch_off", -1))
    }
    scenario = houses("1 h", "15 s", commands=commands)
    truth = ha.solve(scenario, "units", copies=20)["power_kw"]
    error = np.sqrt(np.mean((ha.solve(scenario)["power_kw"] - truth) ** 2)) / truth.mean()
    print(f"error against 100,000 units: {error:.2%}")


def step_time() -> None:
    scenario = houses("40 min", "10 s")
    for estimator in ("offset", "correction", "kalman"):
        controller, plant = ha.Controller(scenario, estimator=estimator), ha.make_stepper(scenario, "units")
        baseline, seconds = plant.read()["power_kw"], []
        for hours in scenario.times:
            measured, began = plant.read()["power_kw"], time.process_time()
            commands = controller.step(measured, baseline + 2000 * np.sin(40 * hours))
            seconds.append(time.process_time() - began)
            plant.apply(None, commands)
            plant.advance(scenario.output_step)
        median, most, worst = 1000 * np.quantile(seconds, [0.5, 0.99, 1])
        print(f"{estimator}: median {median:.1f} ms, 99% {most:.1f} ms, worst {worst:.1f} ms")


PARTS = {part.__name__: part for part in (regulation, wrong_model, open_loop, step_time)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        began = time.process_time()
        print(f"== {name}", flush=True)
        PARTS[name]()
        print(f"({time.process_time() - began:.0f} s of CPU)", flush=True)
