"""A solution in a few lines of text."""

from collections.abc import Iterable, Sequence

import numpy as np

from hybridagg.results.solution import Solution

_COUNTS = ("clusters", "cells")


def summarise(solution: Solution) -> str:
    scenario, details = solution.scenario, solution.details
    units = sum(solution[f"units_{mode.name}"] for mode in scenario.load.modes)
    first, last = (f"{count:,.0f}" for count in np.asarray(units)[[0, -1]])
    count = first if first == last else f"{first} to {last}"
    method = [f"{details[key]:,} {key}" for key in _COUNTS if key in details]
    if "time_step" in details:
        method.append(f"steps of {duration(details['time_step'])}")
    if details.get("copies", 1) > 1:
        method.append(f"{details['copies']:,} copies")
    if "seed" in details:
        method.append(f"seed {details['seed']}")
    if solution.estimated_error is not None:
        method.append(f"estimated error {solution.estimated_error:.2%}")
    if "seconds" in details:
        method.append(f"solved in {details['seconds']:.2f} s")
    lines = [
        f"{scenario.name}: {count} units of {scenario.load.name} over {scenario.duration:g} h",
        ", ".join([f"scheme {solution.scheme}", *method]),
    ]
    rows = [_figures(solution, output) for output in scenario.load.outputs]
    header = ("output", "mean", "peak", "peak at", "integral")
    return "\n".join([*lines, *(aligned([header, *rows]) if rows else [])])


def _figures(solution: Solution, output: str) -> tuple[str, ...]:
    values, integral = solution[output], solution.integrals[output]
    peak, unit = int(np.argmax(np.abs(values))), solution.unit(output)
    energy = f"{unit}h" if unit in ("W", "kW", "MW") else f"{unit}·h" if unit else "× h"
    return (
        output,
        number(integral / solution.scenario.duration),
        number(values[peak]),
        f"{solution.time[peak]:.2f} h",
        f"{number(integral)} {energy}",
    )


def number(value: float) -> str:
    """Four significant digits, or all of the whole ones."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value + 0.0:.4g}"


def duration(hours: float) -> str:
    """Three significant digits, in the unit that suits."""
    value, unit = (hours, "h") if hours >= 2 else (hours * 60, "min")
    if hours < 1 / 60:
        value, unit = hours * 3600, "s"
    return f"{number(float(f'{value:.3g}'))} {unit}"


def aligned(rows: Iterable[Sequence[str]]) -> list[str]:
    """Indented lines whose cells stand under each other."""
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
