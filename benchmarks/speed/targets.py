"""The project's targets for speed and scale, each measured beside what it is compared with."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..markdown_tables import table
from .bench import Bench
from .houses import error
from .measuring import Measurement
from .numerals import figure, megabytes, seconds
from .scenarios import REFERENCE_CASES, expected_power


@dataclass(frozen=True)
class Target:
    what: str
    value: float
    unit: str
    basis: str
    """The figures behind the value, or why there is none."""
    least: float = -math.inf
    most: float = math.inf


def report(targets: Iterable[Target]) -> str:
    return table(("what", "measured", "target", "met", "from"), map(_row, targets))


def _row(target: Target) -> tuple[str, ...]:
    side, bound = ("≥", target.least) if target.most == math.inf else ("≤", target.most)
    met = "yes" if target.least <= target.value <= target.most else "**no**"
    return (
        target.what,
        figure(target.value, target.unit),
        f"{side} {figure(bound, target.unit)}",
        "not measured" if math.isnan(target.value) else met,
        target.basis,
    )


def _ratio(what: str, above: Measurement, below: Measurement, **bound: float) -> Target:
    basis = f"{seconds(above.seconds)} / {seconds(below.seconds)}"
    whole = [result.seconds + result.preparation for result in (above, below)]
    if not math.isnan(sum(whole)):
        basis += f"; with the input, {seconds(whole[0])} / {seconds(whole[1])}"
    basis = above.failure or below.failure or basis
    return Target(what, above.seconds / below.seconds, "×", basis, **bound)


def against_gridlabd(bench: Bench) -> Iterator[Target]:
    rival, name = bench.gridlabd(), bench.gridlabd_name
    yield _ratio(f"{name} / `solve`", rival, bench.solve(bench.setback), least=100)
    command = bench.command("run", bench.setback, "--out", bench.folder / "out.csv")
    yield _ratio(f"{name} / `hybridagg run`", rival, command, least=30)
    usage = bench.command("--help")
    yield Target("`hybridagg --help`", usage.seconds, " s", usage.failure, most=0.3)


def accuracy(bench: Bench) -> Iterator[Target]:
    if not bench.has_reference:
        why = "needs the reference cases and their 5,000 houses"
        yield Target("default error on the reference cases", math.nan, "%", why, most=1.5)
        return
    for path in sorted(REFERENCE_CASES.glob("*.toml")):
        run = bench.solve(path)
        off = math.nan if run.power is None else error(run.power, expected_power(path.stem))
        basis = run.failure or f"in {seconds(run.seconds)}"
        yield Target(f"default error on `{path.stem}`", 100 * off, "%", basis, most=1.5)


def weather(bench: Bench) -> Iterator[Target]:
    setback, day = bench.solve(bench.setback), bench.solve(bench.scenarios.summer(1, 10))
    yield _ratio("a day with new weather every 10 min / setback", day, setback, most=6)
    restless = bench.solve(bench.scenarios.summer(1, 1))
    yield _ratio("a day with new weather at every step / setback", restless, setback, most=10)


def long_runs(bench: Bench) -> Iterator[Target]:
    ten, one = (bench.solve(bench.scenarios.summer(days, 10)) for days in (10, 1))
    yield _ratio("ten days / one day, time", ten, one, most=11)
    peaks = " / ".join(megabytes(run.memory) for run in (ten, one))
    gains = " / ".join(megabytes(run.memory - run.idle_memory) for run in (ten, one))
    basis = ten.failure or one.failure or f"{peaks}; beyond the imports, {gains}"
    yield Target("ten days / one day, memory", ten.memory / one.memory, "×", basis, most=1.5)


def scale(bench: Bench) -> Iterator[Target]:
    few, many, most = bench.sizes.houses, bench.sizes.many, bench.sizes.most
    for drawn, source in ((False, "a table"), (True, "distributions")):
        large, small = (bench.solve(bench.scenarios.setback(n, drawn)) for n in (many, few))
        yield _ratio(f"{many:,} / {few:,} houses from {source}", large, small, most=3)
        what = f"Monte Carlo / `solve`, {many:,} houses from {source}"
        yield _ratio(what, bench.monte_carlo(many), large, least=1)
    for source, run in (
        ("a table of arrays", bench.solve(bench.setback, table_rows=most)),
        ("distributions", bench.solve(bench.scenarios.setback(most, drawn=True))),
    ):
        basis = run.failure or f"in {seconds(run.seconds + run.preparation)}"
        what = f"memory for {most:,} houses from {source}"
        yield Target(what, run.memory / 1e9, " GB", basis, most=2)


def sweep(bench: Bench) -> Iterator[Target]:
    runs = bench.sizes.sweep_runs
    values = ",".join(f"{value:.2f}" for value in np.linspace(82, 90, runs))
    words = ("sweep", bench.setback, "--vary", f"inputs.outdoor_temperature={values}")
    one, two = (
        bench.command(*words, "--out", bench.folder / f"{n}.csv", "--workers", n, patience=2)
        for n in (1, 2)
    )
    yield _ratio(f"`hybridagg sweep` of {runs} runs, one worker / two", one, two, least=1.7)


PARTS: dict[str, Callable[[Bench], Iterator[Target]]] = {
    "gridlabd": against_gridlabd,
    "accuracy": accuracy,
    "weather": weather,
    "long": long_runs,
    "scale": scale,
    "sweep": sweep,
}
