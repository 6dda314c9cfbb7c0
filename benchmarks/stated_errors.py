"""The stated error of particles against the true one, on random loads.

Each load has noise, rates and a heavy-tailed parameter. The truth is
a run with MORE times the particles, other random numbers, and steps FINER times as short. Its own
error counts against the run that is judged.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import hybridagg as ha
from hybridagg.particles import replicates
from hybridagg.particles.estimate import Estimate
from hybridagg.particles.schedule import play
from hybridagg.particles.step_bias import scaled_pace
from hybridagg.results.scores import relative_error

from .markdown_tables import print_table

CASES, MORE, FINER = 100, 10, 3
MOST_WORK = replicates.MOST_WORK / 100
"""A hundredth of the usual limit, or the finer runs would take days. Many runs end at it."""


def stated_errors() -> None:
    stated, true = np.transpose([measure(seed) for seed in range(CASES)])
    ratios = true / stated
    row = [
        f"{np.sum(ratios < 2)} of {CASES}",
        *(f"{ratio:.2f}" for ratio in np.quantile(ratios, [0.5, 0.95, 1])),
        *(f"{errors.max():.2%}" for errors in (true, stated)),
    ]
    header = (
        "true < 2 × stated",
        "median ratio",
        "95th",
        "largest",
        "largest true",
        "largest stated",
    )
    print_table(header, [row])


def measure(seed: int) -> tuple[float, float]:
    """The stated and the true error of one case."""
    scenario = random_scenario(seed)
    with warnings.catch_warnings(action="ignore", category=ha.ResultWarning):
        found = replicates.estimate(scenario, MOST_WORK)
    other = replace(scenario, solver=replace(scenario.solver, seed=CASES + seed))
    pace = scaled_pace(scenario, found.pace.scale / FINER)
    truth = Estimate(other, pace)
    while truth.particles < MORE * found.particles:
        size = min(MORE * sum(found.requests), replicates.LARGEST_BATCH)
        ensemble = replicates.batch(other, size, len(truth.requests), pace=pace)
        truth.add(size, ensemble, play(other, ensemble))
    return found.stated_error, relative_error(found.table["power_kw"], truth.table["power_kw"])


def random_scenario(seed: int) -> ha.Scenario:
    """A noisy thermostat on x that may also rest at random, with time in minutes."""
    rng = np.random.default_rng(seed)

    def one(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    def between(low: float, high: float) -> float:
        return round(float(np.exp(rng.uniform(np.log(low), np.log(high)))), 12)

    speed, sigma = between(0.08, 0.4), between(0.05, 0.3)
    noise = {"x": one(sigma, sigma, f"{sigma} * (1 + 0.5 * tanh(x))", f"{sigma} * level")}
    power = one("1", "1 + x**2", "exp(x)", "abs(x)", "2 if x > 0.2 else 1")
    drag = one("0", "x", "tanh(2 * x)")
    modes = {
        "off": {"flow": {"x": f"{speed} * (1.5 - {drag})"}, "outputs": {"power_kw": 0}},
        "on": {
            "flow": {"x": f"-{speed} * (1.5 + {drag})"},
            "outputs": {"power_kw": f"size * ({power})"},
        },
        "idle": {"flow": {"x": f"-{speed} * x"}, "outputs": {"power_kw": one(0, "size / 2", 30)}},
    }
    # A warm-up takes many times as long as these runs, so few cases have one, with a plain rate.
    is_steady, rate = rng.random() < 0.15, between(0.02, 0.2)
    rates = [2 * rate] if is_steady else [rate, f"{rate} * x**2", f"{rate} if x > 0 else 0"]
    transitions = [
        {"from": "off", "to": "on", "when": "x >= level / 2"},
        {"from": "on", "to": "off", "when": "x <= level / 2 - 1"},
        {
            "from": ["off", "on"],
            "to": "idle",
            "rate": one(*rates),
        },
        {"from": "idle", "to": "off", "rate": between(0.3, 1)},
        *_maybe(
            rng, {"from": "off", "rate": between(0.01, 0.2), "reset": {"x": {"normal": [0, 0.3]}}}
        ),
    ]
    load = {
        "name": "random",
        "time_unit": "min",
        "states": {"x": {"typical": 0, **one({}, {"bounds": [-0.7, 0.9]})}},
        "parameters": {"size": {"default": 1}},
        "inputs": {"level": {"default": 1}},
        "modes": {name: mode | {"noise": noise} for name, mode in modes.items()},
        "transitions": transitions,
    }
    rare = between(1e-6, 1e-2)
    size = one(
        {"lognormal": [1, between(0.7, 1.8)]},
        {"choice": [1, between(0.1, 3) / rare], "weights": [1 - rare, rare]},
    )
    start = {"mode": one("off", "on"), "states": {"x": one(0, {"uniform": [-0.5, 0.5]})}}
    return ha.define_scenario(
        load=load,
        duration="12 min",
        output_step=one("30 s", "2 min", "6 min", "12 min"),
        rows=one("instant", "mean"),
        population={"count": 10**6, "parameters": {"size": size}},
        inputs={
            "level": one(
                1, {"steps": [[0, 1], ["5 min", 0.5]]}, {"ramp": [[0, 1], ["12 min", 1.5]]}
            )
        },
        solver={"seed": seed},
        **({} if is_steady else {"start": start}),
    )


def _maybe(rng: np.random.Generator, item: Any) -> Iterator[Any]:
    if rng.random() < 0.5:
        yield item
