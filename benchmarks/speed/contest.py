"""Every method on the setback, side by side; and the cost of larger work."""

import os
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

import hybridagg as ha
from hybridagg.results.scores import relative_error

from ..data import CASES, trace
from ..markdown_tables import print_table
from . import tasks
from .measuring import Measurement, in_new_process, megabytes, seconds, time_solve

GOAL = 0.01
MILLION = 1_000_000
COPIES = (1, 2, 4, 8, 16, 32, 64)
SETTINGS = {
    "particles": [{"tolerance": 0.02}, {"tolerance": 0.01}, {}, {"tolerance": 0.002}],
    "characteristic": [{"max_cells": 5000}, {"max_cells": 25000}, {}, {"tolerance": 0.01}],
    "units": [{}, {"copies": 4}, {"copies": 16}],
}


@dataclass(frozen=True)
class Entry:
    method: str
    setting: str
    measured: Measurement
    error: float


def speed(out: Path) -> None:
    print(_machine(), end="\n\n", flush=True)
    entries = list(_entries())
    usual = next(e for e in entries if (e.method, e.setting) == ("particles", "default"))

    def cost(run: Measurement) -> tuple[str, ...]:
        ratio = run.seconds / usual.measured.seconds
        decimals = (ratio < 10) + (ratio < 0.1)
        return seconds(run.seconds), f"{ratio:,.{decimals}f}×", megabytes(run.memory)

    costs = ("time", "ratio", "peak memory")
    rows = ((e.method, e.setting, f"{e.error:.2%}", *cost(e.measured)) for e in entries)
    print_table(("method", "setting", "error", *costs), rows)
    _draw(entries, out / "speed.png")
    print_table(("work", *costs), ((name, *cost(run)) for name, run in _other_work()))


def _entries() -> Iterator[Entry]:
    expected = trace("hvac/setback")
    # The error is that of the stored run of all the houses.
    error = relative_error(trace("hvac/setback", "gridlabd"), expected)
    yield Entry("GridLAB-D", "one run", tasks.gridlabd(), error)
    for copies in COPIES:
        run = in_new_process(tasks.monte_carlo, tasks.COUNT, copies)
        yield Entry("Monte Carlo", f"copies={copies}", run, relative_error(run.power, expected))
    for scheme, settings in SETTINGS.items():
        for options in settings:
            run = in_new_process(time_solve, tasks.setback, scheme, **options)
            setting = ", ".join(f"{name}={value}" for name, value in options.items())
            yield Entry(scheme, setting or "default", run, relative_error(run.power, expected))


def _other_work() -> Iterator[tuple[str, Measurement]]:
    solves = {
        "a million houses from a table": partial(tasks.from_table, MILLION),
        "a million from distributions": partial(tasks.from_distributions, MILLION),
        "ten million from distributions": partial(tasks.from_distributions, 10 * MILLION),
        "`summer_day`, with new weather every 10 min": partial(
            ha.read_scenario, CASES / "hvac" / "summer_day.toml"
        ),
    }
    yield "a million houses in the Monte Carlo", in_new_process(tasks.monte_carlo, MILLION, 1)
    for name, read in solves.items():
        yield name, in_new_process(time_solve, read)
    yield "assembling `setback` with no `max_cells`", in_new_process(tasks.assemble)
    yield "compiling `hvac`", in_new_process(tasks.compile_load)
    yield "the whole of `hybridagg run`, with a plot", tasks.command()


def _machine() -> str:
    about = Path("/proc/cpuinfo")
    lines = about.read_text().splitlines() if about.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    processor = next(names, platform.machine())
    return (
        f"One thread of {processor} ({os.cpu_count()} cores), Python {platform.python_version()}."
    )


def _draw(entries: list[Entry], path: Path) -> None:
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    for method, marker in zip(dict.fromkeys(e.method for e in entries), "Dso^v", strict=True):
        points = [(e.measured.seconds, 100 * e.error) for e in entries if e.method == method]
        line = "-" if method in SETTINGS else "--" * (len(points) > 1)
        label = f"hybridagg {method}" if method in SETTINGS else method
        axes.loglog(*zip(*points, strict=True), linestyle=line, marker=marker, label=label)
    axes.axhline(100 * GOAL, color="0.4", linewidth=0.8, linestyle=":")
    axes.set(xlabel="Time (s)", ylabel="Error (% of mean power)")
    axes.set_title(f"Error against time: a setback of {tasks.COUNT:,} houses")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=130)
