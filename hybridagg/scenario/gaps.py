"""Stretches of a series that have no values: short ones are bridged, and long ones refused."""

from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import warn
from hybridagg.files.documents import Section
from hybridagg.files.weather import MAX_GAP_H
from hybridagg.files.wording import counted, time_text
from hybridagg.scenario.context import Context
from hybridagg.scenario.keys import length_of_time, where
from hybridagg.scenario.timing import usual_step

_FEWEST_LOGGED = 12
"""A series with fewer values may be a schedule that lists only its changes."""
_DAY, _MINOR_SHARE = 24.0, 0.05
"""Gaps of up to a day are bridged too, if together they are at most this share of the run."""
_SLACK_H = 1e-4


class Spacing(NamedTuple):
    """How the values of a series follow each other."""

    step: float
    is_regular: bool
    values: int
    is_linear: bool
    longest: float
    """A longer interval between two values means that rows are missing."""

    @property
    def is_logged(self) -> bool:
        return self.is_regular and self.values >= _FEWEST_LOGGED


def spacing_of(times: Floats, linear: bool) -> Spacing:
    """From the times that have a value."""
    step, regular = usual_step(times)
    longest = 1.5 * step if regular else np.inf
    # A sensor may report at uneven times. A setting that is held may stay for any length of time.
    if linear and not regular and len(times) >= _FEWEST_LOGGED:
        longest = max(10 * np.quantile(np.diff(times), 0.9, method="lower"), step + MAX_GAP_H)
    return Spacing(step, regular, len(times), linear, longest)


def check_gaps(
    spec: Section,
    file: str,
    times: Floats,
    empty: Floats,
    spacing: Spacing,
    period: float | None,
    context: Context,
) -> None:
    """`times` are those of the values that the run needs, and `empty` those of rows with none."""
    is_stated = "max_gap" in spec.data
    allowed = length_of_time(spec, "max_gap", context.hours_per_unit) if is_stated else _DAY
    edges = times if period is None else np.append(times, times[0] + period)
    since = np.where(np.diff(edges) > spacing.longest, edges[:-1] + spacing.step, np.inf)
    # Among mostly empty cells, as in a column that records only changes, none marks a gap.
    if not spacing.is_regular and (spacing.is_linear or len(empty) <= spacing.values):
        empty = empty[(empty > edges[0]) & (empty < edges[-1]) & ~np.isin(empty, edges)]
        np.minimum.at(since, edges.searchsorted(empty) - 1, empty)
    missing = (edges[1:] - since)[is_gap := since < (np.inf if period else context.duration)]
    if not len(missing):
        return
    share = missing[missing > MAX_GAP_H + _SLACK_H].sum() / (
        period or context.duration - context.begin
    )
    if not is_stated and spacing.values >= _FEWEST_LOGGED and share > _MINOR_SHARE:
        allowed = MAX_GAP_H
    start = None if period else context.start
    longest = f"{time_text(missing.max())} from {time_text(since[is_gap][missing.argmax()], start)}"
    bridge = "a straight line" if spacing.is_linear else "the value before it"
    if missing.max() > allowed + _SLACK_H:
        raise spec.error(
            "file",
            f"{file} has no values for {longest}, which is too long to bridge",
            f'Fill the gap, or add max_gap = "{np.ceil(missing.max()):.0f} h" to accept {bridge}',
        )
    if not is_stated:
        warn(
            f"{where(spec)}{file} has {counted(len(missing), 'gap')}; the longest is {longest}. "
            f"A gap is bridged by {bridge}."
        )
