"""How fine a grid is: its cells along each axis, its clusters and its step."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from hybridagg.arrays import Floats

CLOCK, CLUSTERS, STEP = -3, -2, -1
"""The directions in which a grid can be refined. Those from 0 on are the states."""


@dataclass(frozen=True)
class Resolution:
    widths: tuple[float, ...]
    """Of the cells along each state, and then along the clock, as a share of the dwell time."""
    clusters: int
    """The most for each cohort."""
    time_step: float
    """The longest, in hours."""
    by_speed: bool = False
    """Whether a fast mode gets wider cells. See `Measurements.speed_ratios`."""

    def finer(self, factors: Floats, output_step: float) -> "Resolution":
        """By a factor in each direction. A step that changes still divides the output step."""
        step = self.time_step
        if factors[STEP] != 1:
            step = output_step / max(round(factors[STEP] * equal_steps(output_step, step)[0]), 1)
        widths = tuple(np.divide(self.widths, factors[:CLUSTERS]).tolist())
        clusters = max(round(self.clusters * factors[CLUSTERS]), 1)
        return Resolution(widths, clusters, step, self.by_speed)


def equal_steps(hours: float, longest: float) -> tuple[int, float]:
    """How many equal steps of at most `longest` make `hours`, and their length."""
    count = max(ceil(hours / longest - 1e-9), 1)
    return count, hours / count
