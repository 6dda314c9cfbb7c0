"""The weekly background: a value for each hour of a weekday, and of a weekend day."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Flags, Floats
from hybridagg.fitting.meter import Readings
from hybridagg.scenario.scenario import Scenario

HOURS = 48
"""Those of a weekday, and then those of a weekend day."""
_OF_THE_WEEK = np.arange(168) % 24 + 24 * (np.arange(168) >= 120)
_A_MONDAY = datetime(2024, 1, 1)


def hour_shares(scenario: Scenario, readings: Readings) -> sparse.csr_array:
    """Of shape (readings, HOURS): how much of each reading falls in each hour on the wall clock.

    A run without a calendar starts at midnight on a Monday.
    """
    context, start = scenario.context, scenario.start_time or _A_MONDAY
    since_monday = 24 * start.weekday() + context.start_clock
    wall = np.arange(int(since_monday) - 2, since_monday + scenario.duration + 3)
    # An hour that the clock skips in spring has no length.
    edges = np.minimum.accumulate(context.elapsed(wall - since_monday)[::-1])[::-1]
    begins = readings.times + 1e-6 * readings.step
    ends = begins + 1e-6 * readings.step if readings.ends is None else readings.ends
    cuts = np.unique(np.concatenate([edges, begins, ends]))
    middles = (cuts[:-1] + cuts[1:]) / 2
    reading = begins.searchsorted(middles) - 1
    inside = (reading >= 0) & (middles < ends[reading])
    reading, hour = reading[inside], wall[edges.searchsorted(middles[inside]) - 1].astype(int)
    shares = np.diff(cuts)[inside] / (ends - begins)[reading]
    return sparse.csr_array((shares, (reading, _OF_THE_WEEK[hour % 168])), (len(begins), HOURS))


def neighbours() -> Floats:
    """Each row takes from an hour the next one, or the same hour of the other kind of day."""
    next_hour = np.eye(24) - np.roll(np.eye(24), 1, axis=1)
    return np.vstack([np.kron(np.eye(2), next_hour), np.kron([1, -1], np.eye(24))])


@dataclass(frozen=True, eq=False)
class Background:
    """Least squares for the background, on some of the readings."""

    shares: sparse.csr_array
    """Of all readings. It has no columns where no background is fitted."""
    used: Flags

    @cached_property
    def _design(self) -> sparse.csr_array:
        return self.shares[self.used]

    @cached_property
    def _normal_matrix(self) -> Floats:
        """A slight pull between neighbours fills in the hours that have no reading."""
        size, ties = self.shares.shape[1], neighbours()
        pull = 1e-9 * (ties.T @ ties)[:size, :size]
        return np.asarray((self._design.T @ self._design).toarray() + pull)

    def solve(self, left: Floats) -> Floats:
        """The values that come nearest to what is left of all readings, or to each column of it."""
        return np.linalg.solve(self._normal_matrix, self._design.T @ left[self.used])

    def residuals(self, left: Floats) -> Floats:
        """What the best background leaves of that, at the readings that are used."""
        return np.asarray((left - self.shares @ self.solve(left))[self.used])

    @property
    def unseen(self) -> int:
        """How many of its hours have no reading."""
        return int(np.count_nonzero(self._design.sum(axis=0) < 1e-3))


def weekly_steps(values: Floats, start: datetime) -> dict[str, Any]:
    """As a scenario gives a signal. Dates tie it to the weekdays, whenever a run starts."""
    monday = datetime(start.year, start.month, start.day) - timedelta(start.weekday())
    steps = [
        [f"{monday + timedelta(hours=hour):%Y-%m-%d %H:%M}", float(f"{value:.6g}")]
        for hour, value in enumerate(values[_OF_THE_WEEK])
    ]
    return {"repeat": "7 d", "steps": steps}
