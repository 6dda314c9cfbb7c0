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
    signal = {"file": SHARED / "data" / "pjm_regd_test.csv", "column": 2, "step": "2 s"}
    control = {"period": "10 s", "basis": "around_baseline", "reference": signal | {"scale": -2500}}
    return ha.solve(houses("40 min", "10 s", lockout, control=control | keys))


def regulation() -> None:
    for lockout in ("5 min", "10 min"):
        solution = regd(lockout)
        print(f"lockout {lockout}: baseline {solution['baseline_kw'].mean():.0f} kW")
        print(summarise(solution), flush=True)


def wrong_model() -> None:
    for estimator in ("offset", "correction", "kalman", "none"):
        solution = regd(noise=0.01, model={"parameters": WRONG_MODEL}, estimator=estimator)
        print(f"{estimator}: precision {solution.event.precision:.3f}", flush=True)


def open_loop() -> None:
    """A signed probability, drawn anew every 15 s."""
    signed = np.random.default_rng(0).uniform(-0.2, 0.2, 240)
    commands = {
        name: {"at": [[f"{15 * k} s", sign * p] for k, p in enumerate(signed) if sign * p > 0]}
        for name, sign in (("switch_on", 1), ("switch_off", -1))
    }
    scenario = houses("1 h", "15 s", commands=commands)
    truth = ha.solve(scenario, "units", copies=10)["power_kw"]
    solution = ha.solve(scenario, "characteristic")
    error = np.sqrt(np.mean((solution["power_kw"] - truth) ** 2)) / truth.mean()
    print(f"error against 50,000 units: {error:.2%} with {solution.details}", flush=True)


def step_time() -> None:
    scenario = houses("40 min", "10 s")
    for estimator in ("offset", "correction", "kalman"):
        controller, plant = (
            ha.Controller(scenario, estimator=estimator),
            ha.make_stepper(scenario, "units"),
        )
        baseline, seconds = plant.read()["power_kw"], []
        for hours in scenario.times:
            measured, began = plant.read()["power_kw"], time.process_time()
            commands = controller.step(measured, baseline + 2000 * np.sin(40 * hours))
            seconds.append(time.process_time() - began)
            plant.apply(None, commands)
            plant.advance(scenario.output_step)
        median, most, worst = 1000 * np.quantile(seconds, [0.5, 0.99, 1])
        print(f"{estimator}: median {median:.1f} ms, 99% {most:.1f} ms, worst {worst:.1f} ms")


def peak_shave() -> None:
    solution = ha.solve("peak-shave")
    baseline, minutes = solution["baseline_kw"], (60 * solution.time).round(6)
    held, capped = (minutes >= 10) & (minutes < 70), (minutes >= 70) & (minutes < 150)
    for column in ("metered_kw", "plain_kw"):
        share = solution[column] / baseline
        print(
            f"{column}: held {share[held].min():.1%} to {share[held].max():.1%}, recovery at most "
            f"{share[capped].max():.1%}, after release {np.nanmax(share[minutes >= 150]):.1%}"
        )


def plans() -> None:
    capped = {"goal": "reduce", "ceiling": 1.2, "basis": "share_of_baseline"}
    hour = {"start": "10 min", "stop": "70 min", **capped}
    heaters = ha.read_scenario("water-heater").replace({"inputs.supply": 1})
    vehicles = ha.read_scenario("phev").replace({"inputs.start_slack": np.inf, "duration": "36 h"})
    evening = {"goal": "reduce", "start": "17 h", "period": "15 min"}
    for name, scenario, keys in (
        ("houses", houses("160 min", "1 min", "0 min"), hour),
        ("houses with a lockout", houses("160 min", "1 min"), hour),
        ("water heaters", heaters, evening | capped | {"stop": "19 h", "levers": {"supply": 0}}),
        (
            "vehicles",
            vehicles,
            evening | {"stop": "21 h", "ceiling": 2000, "levers": {"start_slack": 0}},
        ),
    ):
        played = ha.plan(scenario, **keys).play()
        promised, delivered = played.event.reductions.values()
        print(f"{name}: promised {promised:.0f} kW, delivered {delivered:.0f}, {highest(played)}")


def highest(played: ha.Solution) -> str:
    return f"at most {np.nanmax(played['metered_kw'] / played['ceiling_kw']):.1%} of the ceiling"


def prices() -> None:
    played = ha.solve("price-response")
    print(summarise(played), highest(played), sep="\n")


PARTS = {
    part.__name__: part
    for part in (regulation, wrong_model, open_loop, step_time, peak_shave, plans, prices)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        began = time.process_time()
        print(f"== {name}", flush=True)
        PARTS[name]()
        print(f"({time.process_time() - began:.0f} s of CPU)", flush=True)
