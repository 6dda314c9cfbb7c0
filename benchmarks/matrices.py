"""Models against particles, under inputs and broadcasts that they were not fitted to."""

import time

import numpy as np

import hybridagg as ha

from .markdown_tables import print_table

ROWS, SEEDS = 240, 4
SLACK = "start_slack", (0, 10)
MODELS = [
    *(("setback", "cooling_setpoint", (73, 75), cells) for cells in (2000, 20_000, None)),
    ("water-heater", "setpoint", (120, 130), 2000),
    ("refrigerator", "setpoint", (3, 5), 2000),
    ("baseboard", "heating_setpoint", (68, 72), 2000),
    ("heat-pump", "heating_setpoint", (63, 67), 2000),
    ("heat-pump-water-heater", "setpoint", (110, 140), 2000),
    ("variable-speed", "heating_setpoint", (68, 72), 2000),
    *((name, *SLACK, 2000) for name in ("phev", "tapering-vehicle", "washer")),
]


def matrices() -> None:
    columns = ("scenario", "bounds", "`max_cells`", "cells", "error", "estimate", "time")
    print_table(columns, (_measure(*model) for model in MODELS))


def _measure(name: str, lever: str, bounds: tuple[float, float], most: int | None) -> list[str]:
    """The time is a multiple of that of a warm run of the bundled scenario on particles."""
    scenario = ha.read_scenario(name)
    changes = {f"inputs.{key}": value for key, value in scenario.inputs_at(0).items()}
    still = scenario.replace({**changes, "commands": None})
    still = still.replace({"duration": f"{ROWS * scenario.output_step} h"})
    ha.assemble(still, bounds={lever: bounds}, max_cells=500, check=False)  # Imports and compiles.
    ha.solve(scenario)
    began = time.perf_counter()
    ha.solve(scenario)
    solved = time.perf_counter()
    model = ha.assemble(still, bounds={lever: bounds}, max_cells=most)
    ratio = (time.perf_counter() - solved) / (solved - began)
    errors = [model.error_on(_used(still, lever, bounds, seed)) for seed in range(SEEDS)]
    return [
        f"`{name}`",
        f"`{lever}` {bounds[0]} to {bounds[1]}",
        f"{most:,}" if most else "",
        f"{len(model.start):,}",
        f"{np.sqrt(np.mean(np.square(errors))):.1%}",
        f"{model.estimated_error:.1%}",
        f"{ratio:.0f}×",
    ]


def _used(still: ha.Scenario, lever: str, bounds: tuple[float, float], seed: int) -> ha.Scenario:
    """With five random steps of the lever, and six broadcasts of up to 50%."""
    rng = np.random.default_rng(seed)
    hours = rng.permutation(still.times[1:]).tolist()
    steps = [[f"{at} h", rng.uniform(*bounds)] for at in sorted(hours[:5])]
    changes = {f"inputs.{lever}": {"steps": [["0 h", still.inputs_at(0)[lever]], *steps]}}
    for at in sorted(hours[5:11]):
        sent = changes.setdefault(f"commands.{rng.choice(still.load.commands)}", {"at": []})
        sent["at"].append([f"{at} h", rng.uniform(0, 0.5)])
    return still.replace(changes)
