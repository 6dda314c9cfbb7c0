"""Figures that need no pyplot and no screen, and that show users' text as it was written."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC
from typing import Any

import matplotlib
import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybridagg.arrays import Floats
from hybridagg.scenario.scenario import Scenario


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Without pyplot, a notebook would show only the figure's name."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@contextmanager
def drawing(width: float, height: float) -> Iterator[Figure]:
    """A new figure, in inches. Text that is added within this block is never markup."""
    with matplotlib.rc_context(
        {
            "text.parse_math": False,
            "text.usetex": False,
            "axes.formatter.use_mathtext": False,
            "axes.formatter.useoffset": False,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "legend.frameon": False,
        }
    ):
        yield _NotebookFigure(figsize=(width, height), dpi=120, layout="constrained")


def time_axis(ax: Axes, scenario: Scenario, hours: Floats) -> Floats:
    """Mark the axis with dates, or else with hours. Gives the places of these hours along it."""
    if (start := scenario.start_time) is None:
        ax.set_xlabel("time (h)")
        return hours
    dates: Any = matplotlib.dates  # It has no annotations.
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(tz=start.tzinfo or UTC))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=start.tzinfo or UTC))
    return np.asarray(dates.date2num(start) + hours / 24)


def legend_entry(name: str) -> str:
    """matplotlib leaves a label out of the legend if it begins with an underscore."""
    return f" {name}" if name.startswith("_") else name
