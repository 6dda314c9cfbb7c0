"""The work that is timed. Imports come before the clock starts."""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import hybridagg as ha
from hybridagg.kernel.program import make_program
from hybridagg.kernel.threads import THREADS
from hybridagg.particles.sampling import STEP_TOLERANCE
from hybridagg.plugins import scheme_names
from hybridagg.preparing import find_scheme
from hybridagg.runs import solve_once

from .houses import draw_houses, thermal_parameters
from .measuring import Measurement, peak_memory

WARM_RUNS = 5


def solve(
    path: Path,
    scheme: str | None,
    *,
    warm: bool = False,
    every_core: bool = False,
    table_rows: int = 0,
    refinement: float = 1,
    **options: float,
) -> Measurement:
    """If `warm`, the best of some runs after one that compiled the load.

    With `table_rows`, the population is that many houses, given as arrays.
    """
    os.environ[THREADS] = "" if every_core else "1"
    small = {"duration": "2 min", "population.count": 20}  # The library imports late.
    small |= {"solver.clusters": 2} if scheme in scheme_names() else {}
    ha.solve(ha.read_scenario("refrigerator").replace(small), scheme)
    times = []
    table = {"population": {"file": draw_houses(table_rows)}} if table_rows else None
    for _ in range(1 + warm * WARM_RUNS):  # Read anew, as what is derived from a table is kept.
        began = time.perf_counter()
        scenario = ha.read_scenario(path)
        scenario = scenario.replace(table) if table else scenario
        read = time.perf_counter()
        if refinement == 1:
            solution = ha.solve(scenario, scheme, **options)
        else:
            solution = solve_once(scenario, find_scheme(scenario, scheme), refinement)
        times.append(time.perf_counter() - read)
    seconds, results = min(times[warm:]), solution["power_kw"]
    return Measurement(seconds, read - began, peak_memory(), results, solution.estimated_error)


def compile_load(source: str | Path) -> Measurement:
    """From the declaration to machine code, with every input free to ramp."""
    load, began = ha.read_load(source), time.perf_counter()
    assert make_program(load, [given.name for given in load.inputs], STEP_TOLERANCE)._compiled
    return Measurement(time.perf_counter() - began)


def monte_carlo(houses: int, copies: int, seeds: int) -> Measurement:
    """The best time over the seeds, and a row of power for each."""
    from . import compiled

    compiled.monte_carlo(thermal_parameters(draw_houses(2)), 1)
    buildings, began = draw_houses(houses), time.perf_counter()
    thermal = thermal_parameters(buildings)
    result = Measurement(preparation=time.perf_counter() - began)
    times, traces = [], []
    for seed in range(seeds):
        began = time.perf_counter()
        traces.append(compiled.monte_carlo(thermal, copies, seed))
        times.append(time.perf_counter() - began)
    return replace(result, seconds=min(times), memory=peak_memory(), power=np.array(traces))
