"""A solution's columns over time, above the inputs that drive them."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.files.quantities import convert
from hybridagg.results.figures import drawing
from hybridagg.results.labels import SCATTER_SUFFIX, declared_unit, label, sign, unit_in_name, words
from hybridagg.scenario.signals import Signal

if TYPE_CHECKING:
    from hybridagg.results.solution import Solution

_FIRST_HEIGHT, _HEIGHT, _INPUT_HEIGHT = 3.2, 1.8, 1.3
_LABEL_WIDTH = 16
_CLOCK_STEPS = (1, 2, 3, 6, 12, 24, 48)
_DASHED = ("model_", "reference", "ceiling")
_FAMILIES = {"units_": "units", "command_": "probability"}


def plot_traces(solution: Solution, columns: Iterable[str] | None, inputs: bool) -> Figure:
    scenario = solution.scenario
    panels = _panels(solution, _usual_columns(solution) if columns is None else columns)
    if not panels:
        raise InputError("There is no column to plot", "Name at least one")
    courses = {name: _course(s, scenario.duration) for name, s in scenario.inputs.items()}
    changing = [name for name, (_, values) in courses.items() if values.min() < values.max()]
    below = _panels(solution, changing if inputs else [])
    heights = [_FIRST_HEIGHT, *[_HEIGHT] * (len(panels) - 1), *[_INPUT_HEIGHT] * len(below)]
    with drawing(9, sum(heights) + 0.9) as figure:
        axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        for index, (ax, (title, names)) in enumerate(zip(axes[:, 0], panels + below, strict=True)):
            if index < len(panels):
                _draw_columns(ax, solution, names)
            else:
                _draw_inputs(ax, solution, {name: courses[name] for name in names})
            _finish(ax, title)
        since = f" from {scenario.start_time:%Y-%m-%d %H:%M %Z}" if scenario.start_time else ""
        ax.set(xlim=(0, scenario.duration), xlabel=f"time (h{since.rstrip()})")
        if step := next((s for s in _CLOCK_STEPS if 4 <= scenario.duration / s <= 10), None):
            ax.xaxis.set_major_locator(MultipleLocator(step))
        figure.suptitle(f"{scenario.name[:80]} ({solution.scheme})")
        figure.align_ylabels()
    return figure


def _usual_columns(solution: Solution) -> list[str]:
    """The outputs, and all that other layers have added; without any, the units in each mode."""
    load = solution.scenario.load
    hidden = {*load.columns[len(load.outputs) :], *(c + SCATTER_SUFFIX for c in solution.table)}
    hidden |= {
        name
        for name, values in solution.table.items()
        if solution.event and name not in load.outputs
        if name.startswith("metered") or not np.nan_to_num(values).any()
    }
    shown = [name for name in solution.table if name not in hidden]
    return shown or [f"units_{mode.name}" for mode in load.modes]


def _panels(solution: Solution, names: Iterable[str]) -> list[tuple[str, list[str]]]:
    """The names that share a unit, and so an axis, under the label of that axis."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(_family(solution, name) or solution.unit(name) or name, []).append(name)
    return [
        (label(words(own[0]), solution.unit(own[0])) if len(own) == 1 else sign(shared), own)
        for shared, own in groups.items()
    ]


def _family(solution: Solution, name: str) -> str | None:
    if name in (*solution.scenario.load.outputs, *solution.scenario.inputs):
        return None
    return next((kind for start, kind in _FAMILIES.items() if name.startswith(start)), None)


def _draw_columns(ax: Axes, solution: Solution, names: Sequence[str]) -> None:
    time = solution.time
    for name in names:
        values, family = solution[name], _family(solution, name)
        (line,) = ax.plot(
            time,
            values,
            label=words(name.partition("_")[2] if family else name),
            linewidth=1.0 if family == "probability" else 1.4,
            linestyle="--" if name.startswith(_DASHED) else "-",
            drawstyle="steps-mid" if family == "probability" else "default",
        )
        if name.startswith("reference"):
            line.set(color="black", linewidth=1.0)
        if name + SCATTER_SUFFIX in solution.table:
            reach = 2 * solution[name + SCATTER_SUFFIX]
            ax.fill_between(
                time,
                values - reach,
                values + reach,
                facecolor=line.get_color(),
                alpha=0.25,
                label="±2 standard deviations" if name == names[0] else None,
            )
    # Powers, energies and counts are read against zero; a temperature or a frequency is not.
    amounts = _family(solution, names[0]) or unit_in_name(names[0])
    if amounts and not any((solution[name] < 0).any() for name in names):
        ax.set_ylim(bottom=0)


def _course(signal: Signal, duration: float) -> tuple[Floats, Floats]:
    """The corners of a signal's graph within the run."""
    within = (signal.times > 0) & (signal.times <= duration)
    times = np.concatenate([[0], signal.times[within], [duration]])
    values = np.concatenate([[signal.at(0.0)], signal.values[within], [signal.at(duration)]])
    return (times, values) if signal.linear else (times.repeat(2)[1:], values.repeat(2)[:-1])


def _draw_inputs(
    ax: Axes, solution: Solution, courses: Mapping[str, tuple[Floats, Floats]]
) -> None:
    load = solution.scenario.load
    shown = {
        name: convert(values, declared_unit(load, name), solution.unit(name))
        for name, (_, values) in courses.items()
    }
    every = np.concatenate(list(shown.values()))
    finite = every[np.isfinite(every)] if np.isfinite(every).any() else np.zeros(1)
    low, high = finite.min(), finite.max()
    # An infinite value is drawn a little beyond the finite ones, at a tick of its own.
    gap = (high - low) / 2 or 1.0
    for index, (name, values) in enumerate(shown.items()):
        drawn = np.clip(values, low - gap, high + gap)
        colour = f"C{index + 1}" if index else "dimgrey"
        ax.plot(courses[name][0], drawn, color=colour, linewidth=1.4, label=words(name))
    if len(finite) < len(every):
        ticks = {value: f"{value:.4g}" for value in (low, high)}
        ends = ((-np.inf, low - gap, "−∞"), (np.inf, high + gap, "∞"))
        ticks |= {place: text for value, place, text in ends if value in every}
        ax.set_yticks(list(ticks), list(ticks.values()))
    ax.margins(y=0.12)


def _finish(ax: Axes, title: str) -> None:
    ax.set_ylabel(textwrap.fill(title, _LABEL_WIDTH))
    ax.grid(alpha=0.25)
    if (entries := len(ax.get_legend_handles_labels()[0])) > 1:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=min(entries, 4), borderaxespad=0)
