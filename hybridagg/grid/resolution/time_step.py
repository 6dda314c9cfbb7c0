"""The length of a time step: the longest at which each error of the step is within a share ε."""

from dataclasses import dataclass
from math import ceil, inf

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.constants import (
    NEXT_TRIAL,
    SHORT_RUN,
    SHORTEST_STEP,
    SPARE_STEP,
    STEPS_PER_PERIOD,
)
from hybridagg.grid.equations.functions import Function, Region
from hybridagg.grid.resolution.measurements import Measurements
from hybridagg.grid.resolution.scales import comparisons
from hybridagg.grid.transport.stochastic import total_jump_rate
from hybridagg.load.calculus import derivative
from hybridagg.load.system import symbol
from hybridagg.particles.schedule import READING


@dataclass(frozen=True, eq=False)
class TimeScales:
    period: float
    rate: float
    """λ, per hour: of the random transitions where they fire, or of an output's relaxation."""
    sweep: float
    """Per hour, the share of its units' range over which the fastest ramp moves a guard."""
    lags: list[tuple[Floats, Floats]]
    """From an event between two steps to each later guard, and the output's rise there."""

    def step(self, row: float, share: float, *, split: bool) -> float:
        """A whole fraction of the output step `row`, for the error `share`.

        A `split` scheme takes the random transitions between its steps, and not with the flow.
        """
        longest = min(
            self.period / STEPS_PER_PERIOD,
            np.sqrt(3 * share) / self.rate if self.rate else inf,  # The error is (λ dt)² / 3.
            share / self.sweep if self.sweep else inf,  # A guard is half a step behind its ramp.
        )
        shortest = SHORTEST_STEP * self.period
        count = max(ceil(row / max(longest, shortest) - SPARE_STEP), 1)
        while split and row / count > shortest and self._aliasing(row / count) > share:
            count = ceil(NEXT_TRIAL * count)
        return row / count

    def _aliasing(self, dt: float) -> float:
        """Such a stay counts as a whole number of steps and a half, and so errs by a sawtooth.

        This is its amplitude, as far as stays of different lengths do not cancel it.
        """
        sums = [abs(rise @ np.exp(2j * np.pi * lag / dt)) for lag, rise in self.lags]
        return float(np.max(sums, initial=0)) * dt / 2


def equal_steps(hours: float, longest: float) -> tuple[int, float]:
    """How many equal steps of at most `longest` make `hours`, and their length."""
    count = max(ceil(hours / longest - 1e-9), 1)
    return count, hours / count


def measure_time_scales(measured: Measurements) -> TimeScales:
    load, field = measured.system.load, measured.points.field
    rate = firings = squares = sweep = 0.0
    for batch in measured.points.batches:
        phase, jumping = field.phase(batch), total_jump_rate(field, batch)
        firings += float(batch.weight @ jumping)
        squares += float(batch.weight @ jumping**2)
        if phase.outputs.reads_state:
            rate = max(rate, float(np.median(field.stiffness(batch))))
        guards = [t.when for t in field.system.exits(batch.phase) if t.when is not None]
        for part in (part for guard in guards for part in comparisons(guard)):
            region = Region(part, field.system.axes, field.system.counters)
            if not region.axes or set(region.axes) & set(phase.noisy_axes):
                continue  # Noise leaves no units next to a guard.
            for name in region.level.names & measured.inputs.ramping:
                push = Function([derivative(region.level.expressions[0], symbol(name))], [])
                speed = np.median(np.abs(field.evaluate(push, batch)))
                speed *= np.abs(measured.scenario.inputs[name].slopes).max(initial=0)
                level = field.evaluate(region.level, batch)
                sweep = max(sweep, speed / (np.abs(level).max() or inf))
    # Index -1 stands for no transition. On a grid, noise takes units over a guard between steps.
    noisy = [bool(phase.noisy_axes) for phase in measured.system.phases]
    at_guard = np.array([*(t.when is not None for t in load.transitions), False])
    between = np.array([*(t.when is None or noisy[t.source] for t in load.transitions), False])
    lags = []
    for _, time, transition, rise, *_ in measured.pilot.switches:
        began = np.fmax.accumulate(np.where(between[transition], time, np.nan))
        lag = time[1:] - began[:-1]
        aliased = at_guard[transition[1:]] & (lag > READING)
        lags.append((lag[aliased], rise[1:][aliased]))
    scales = measured.scales
    of_run, of_cycle = SHORT_RUN
    least = of_cycle * scales.period * scales.cycles
    period = np.clip(of_run * measured.scenario.duration, least, scales.period)
    return TimeScales(float(period), max(rate, squares / (firings or inf) / 2), float(sweep), lags)
