"""The work that is timed. Imports and compilation come before the clock starts."""

import statistics
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import hybridagg as ha
from hybridagg.preparing import find_scheme
from hybridagg.runs import UNITS, solve_once

from .houses import draw_houses, thermal_parameters
from .measuring import Measurement, peak_memory


def solve(path: Path, scheme: str | None, effort: float, table_rows: int) -> Measurement:
    """`effort` is the simulator's copies, or a scheme's refinement; 1 is the default.

    With `table_rows`, the population is that many houses, given as arrays.
    """
    _import_everything()
    idle = peak_memory()
    table = {"population": {"file": draw_houses(table_rows)}} if table_rows else None
    began = time.perf_counter()
    scenario = ha.read_scenario(path)
    if table:
        scenario = scenario.replace(table)
    read = time.perf_counter()
    if scheme == UNITS or effort == 1:
        solution = ha.solve(scenario, scheme, copies=int(effort))
    else:
        solution = solve_once(scenario, find_scheme(scenario, scheme), effort)
    seconds = time.perf_counter() - read
    return Measurement(seconds, read - began, peak_memory(), idle, solution["power_kw"])


def _import_everything() -> None:
    """The library imports late. A small run of another load leaves nothing of use to houses."""
    small = {"duration": "2 min", "population.count": 20, "solver.clusters": 2}
    for scheme in (None, UNITS):
        ha.solve(ha.read_scenario("refrigerator").replace(small), scheme)


def monte_carlo(houses: int, copies: int, seeds: int) -> Measurement:
    """The median time over the seeds, and a row of power for each."""
    from . import compiled

    compiled.monte_carlo(thermal_parameters(draw_houses(2)), 1)
    idle, buildings, began = peak_memory(), draw_houses(houses), time.perf_counter()
    thermal = thermal_parameters(buildings)
    result = Measurement(preparation=time.perf_counter() - began, idle_memory=idle)
    times, traces = [], []
    for seed in range(seeds):
        began = time.perf_counter()
        traces.append(compiled.monte_carlo(thermal, copies, seed))
        times.append(time.perf_counter() - began)
    seconds = statistics.median(times)
    return replace(result, seconds=seconds, memory=peak_memory(), power=np.array(traces))
