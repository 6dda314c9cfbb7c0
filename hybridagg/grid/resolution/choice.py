"""The choice of resolution. One number, the scatter s, sets the clusters, the cells and the step.

A cluster moves as one, so it would ring for ever while its real units drift apart. Numerical
diffusion stands in for that drift. The two errors cancel only if they are refined together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Values
from hybridagg.grid import constants as c
from hybridagg.grid.resolution.cell_size import cell_widths, count_cells
from hybridagg.grid.resolution.measurements import Measurements
from hybridagg.grid.resolution.time_step import TimeScales, equal_steps, measure_time_scales
from hybridagg.grid.scheme import RateScheme, Scheme


@dataclass(frozen=True)
class Resolution:
    scatter: float
    """s: the scatter in the times of the switches that the cells cause, as a share of a period."""
    clusters: tuple[int, ...]
    """Per cohort."""
    time_step: float
    """The longest, in hours."""
    cells: float
    """About how many hold units at one time."""
    work: float
    """About how many columns a run multiplies by."""


class Resolutions:
    """The resolution of a scenario for any scatter. The solver's options hold in all of them."""

    def __init__(self, measured: Measurements, scheme: Scheme) -> None:
        self.measured, self.scheme = measured, scheme
        self._times: TimeScales = measure_time_scales(measured)
        table = np.hstack([behaviour.table for behaviour in measured.behaviours])
        middle = np.quantile(table, [0.5], axis=1, method="nearest").T
        self._usual: dict[str, Values] = measured.coefficients.by_name(middle)
        chance = c.SCATTER_PER_JITTER * measured.scales.jitter
        wanted = np.hypot(c.SCATTER / np.sqrt(max(_ringing(measured), c.LEAST_RINGING)), chance)
        self.wanted = min(float(wanted), c.MOST_SCATTER)
        spread = np.hypot(c.SPREAD, chance / c.SCATTER_PER_SPREAD)
        self._spread = min(float(spread), self.wanted / c.SCATTER_PER_SPREAD)

    def default(self) -> Resolution:
        """The wanted scatter; a larger if that is too much work, or a smaller if it is little."""
        affordable = self._least(lambda own: own.work <= c.USUAL_WORK, self.wanted)
        return self._least(lambda own: own.work <= c.AMPLE_WORK, most=affordable.scatter)

    def finest(self, cells: float, work: float = c.USUAL_WORK) -> Resolution:
        """That of the least scatter which needs only so many cells, and so much work."""
        return self._least(lambda own: own.cells <= cells and own.work <= work)

    def _least(
        self, fits: Callable[[Resolution], bool], least: float = c.LEAST_SCATTER, most: float = 1
    ) -> Resolution:
        """By bisection. It is that of `most` if none fits."""
        if fits(resolution := self.at(min(least, most))):
            return resolution
        while most > c.SCATTER_PRECISION * least:
            middle = (least * most) ** 0.5
            least, most = (least, middle) if fits(self.at(middle)) else (middle, most)
        return self.at(most)

    def at(self, scatter: float, refinement: float = 1.0) -> Resolution:
        """`refinement` divides the scatter and the error of the step."""
        measured, scenario = self.measured, self.measured.scenario
        options, continuous = scenario.solver, isinstance(self.scheme, RateScheme)
        share = c.STEP_ERROR * max(scatter / self.wanted, 1) / refinement
        scatter /= refinement
        spread = self._spread * scatter / self.wanted
        needed = (
            min(int(np.count_nonzero(own > spread)) + 1, len(own)) for own in measured.spreads
        )
        clusters = tuple(options.clusters or int(count) for count in needed)
        longest = options.time_step or self._times.step(
            scenario.output_step, share, split=not continuous
        )
        dt = equal_steps(scenario.output_step, longest)[1]
        moved = 0 if continuous else dt
        width = cell_widths(measured, np.array([scatter]), moved, self._usual)[..., 0]
        states = width[: len(measured.scales.speed), : len(scenario.load.states)]
        crossings = np.nansum(measured.scales.speed / states, axis=1).max() * continuous
        hops = np.nansum(np.square(measured.scales.noise / states), axis=1).max()
        if continuous and not options.time_step:
            longest = dt = equal_steps(dt, c.COURANT_NUMBER / (crossings or c.TINY))[1]
        distinct = sum(map(min, clusters, (len(own.units) for own in measured.cohorts)))
        cells = distinct * count_cells(measured, width, moved)
        products = scenario.duration * (1 / dt + crossings + min(hops, c.MOST_HOPS / dt))
        products *= (1 + self._blended) * (
            1 + c.JUMP_COST * measured.system.has_jumps * (1 + measured.system.has_draws)
        )
        work = cells * (products + c.ASSEMBLY_COST * self._matrices(dt))
        return Resolution(scatter, clusters, longest, cells, work * (1 + c.RATE_COST * continuous))

    @property
    def _blended(self) -> int:
        """How many inputs have their matrices interpolated."""
        system, inputs = self.measured.system, self.measured.inputs
        names = (system.transport_names | system.stochastic_names) - system.switching_names
        return sum(inputs.takes_many_values(name) for name in inputs.names if name in names)

    def _matrices(self, dt: float) -> float:
        """How many a run makes: one, and another each time that an input moves a guard."""
        scenario, count = self.measured.scenario, 1.0
        for name, signal in scenario.inputs.items():
            if name in self.measured.system.switching_names:
                hours = np.diff(signal.times.clip(0, scenario.duration))
                hours = hours[signal.values[1:] != signal.values[:-1]]
                count += np.ceil(hours / dt).sum() if signal.linear else np.count_nonzero(hours)
        return min(count, scenario.duration / dt + 1)


def _ringing(measured: Measurements) -> float:
    """R: the root mean square of the pilot's output about its mean over a period, over its mean.

    It is the product of the two halves of the pilot, in which their noise cancels.
    """
    from scipy.ndimage import uniform_filter1d

    traces = measured.pilot.traces
    rows = np.clip(round(measured.scales.period / measured.scenario.output_step), 2, traces.size)
    one, other = traces - uniform_filter1d(traces, int(rows), mode="nearest")
    size = np.prod(np.abs(traces).mean(axis=1))
    return float(np.sqrt(max(np.mean(one * other) / (size or np.inf), 0)))
