"""The error that comes of events that all fall between two steps.

Chance acts only there, and so do commands and changes of inputs. What follows such an event is
summed by the trapezoid rule, with the event on a node.

If a guard follows after a fixed lag, as a kettle's switch does, the lag counts as a whole number of
steps and a half. That is wrong by a sawtooth in lag / step, which only lags that vary average away.
And if the event changes the slope of the output, the sum is wrong by step² / 12 times that change.

A guard that ramps moves only there too. It is half a step behind at the end of each, which is
wrong for the units in between.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.density.field import Field
from hybridagg.density.functions import Function
from hybridagg.density.parcels import Parcels
from hybridagg.density.scatter import jump_rate
from hybridagg.density.survey import Survey
from hybridagg.density.switching import fire, settle
from hybridagg.load.calculus import derivative
from hybridagg.load.system import symbol

_HARMONICS = 3
"""So many of the sawtooth's amplitudes add up to a little more than its peak."""
_MOMENT, _WHILE = 1e-5, 1e-3
"""Hours of flow, and of noise, over which differences are taken."""
_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Aliasing:
    """What the probes saw. Its effects are shares of the mean output."""

    lag: Floats
    """Of each switch at a guard, since the last event."""
    effect: Floats
    """Of that switch, if it came an hour sooner."""
    setting: Integers
    kinks: Floats
    """Per setting, how fast events change the slope of the output."""
    slip: float
    """The error from a ramping guard, per hour of the step."""

    def __call__(self, dt: float) -> float:
        """How large the error can be with this step, under the worst setting."""
        errors = np.abs(self.kinks) * dt**2 / 12
        for k in range(1, _HARMONICS + 1):
            angle = 2 * np.pi * k * self.lag / dt
            sine, cosine = (
                np.bincount(self.setting, self.effect * wave(angle), len(errors))
                for wave in (np.sin, np.cos)
            )
            errors += np.hypot(sine, cosine) * dt / (np.pi * k)
        return max(float(errors.max()), self.slip * dt)


@np.errstate(all="ignore")
def measure_aliasing(
    seen: Survey, units: Floats, settings: int, ramps: Mapping[str, Floats]
) -> Aliasing:
    """`units` is the number that each probe stands for, and `ramps` are the inputs' slopes."""
    field, (probe, lag, rise) = seen.field, seen.echoes
    weight = np.divide(units, seen.hours, out=np.zeros(len(units)), where=seen.hours > 0)
    setting = np.arange(len(units)) * settings // len(units)
    total, kinks = 0.0, np.zeros(settings)
    for path in seen.paths:
        hours = weight[path.source] * path.weight
        total += float(np.nansum(hours * np.abs(field.main_output(path))))
        if any(phase.outputs.reads_state for phase in field.system.phases):
            first = path.take(np.flatnonzero(path.left == 0))
            rising = weight[first.source] * _slope(field, first)
            kinks += np.bincount(setting[first.source], rising, settings)
            every = len(path) // _POINTS + 1
            some = path.take(np.arange(0, len(path), every))
            bent = every * hours[::every] * _bending(field, some)
            kinks += np.bincount(setting[some.source], bent, settings)
    probe, scale = probe.astype(np.int64), settings / (total or np.inf)
    slip = _slip(seen, weight, ramps) * scale / settings
    return Aliasing(lag, weight[probe] * rise * scale, setting[probe], kinks * scale, slip)


def _slip(seen: Survey, weight: Floats, ramps: Mapping[str, Floats]) -> float:
    """The output that the worst ramp switches at the wrong time, per hour of the step."""
    field, slips = seen.field, [0.0]
    for guard, met in seen.crossings.items():
        level = guard.region.level
        ramping = level.names & ramps.keys()
        # Noise leaves no units next to a guard.
        if not ramping or set(guard.region.axes) & set(field.phase(met).noisy_axes):
            continue
        surface = field.surface(guard.region, met)
        approach = (surface.normal * field.velocity(met)[surface.axes]).sum(axis=0)
        rise = field.main_output(fire(field, guard, met)) - field.main_output(met)
        for name in ramping:
            push = Function([derivative(level.expressions[0], symbol(name))], field.system.axes)
            pace = np.abs(np.outer(ramps[name], field.evaluate(push, met)[0] / approach))
            # No unit catches up within a step with a guard that is twice as fast.
            wrong = np.maximum(1 - np.abs(pace - 1), 0) / 2
            slips.append(np.nansum(wrong * np.abs(rise) * weight[met.source], axis=1).max())
    return float(max(slips))


def _bending(field: Field, points: Parcels) -> Floats:
    """The expected change in the slope of the output, in an hour of random events."""
    phase, slope, count = field.phase(points), _slope(field, points), len(points)
    points, change = points.but(source=np.arange(count)), np.zeros(count)
    for jump in phase.jumps:
        rate = jump_rate(field, jump, points)
        for after in settle(field, [fire(field, jump, points.take(np.flatnonzero(rate)))]):
            change[after.source] += rate[after.source] * (
                _slope(field, after) - slope[after.source]
            )
    for axis in phase.noisy_axes:
        hop = np.zeros_like(points.x)
        hop[axis] = field.evaluate(phase.noise, points)[axis] * np.sqrt(_WHILE)
        around = sum(_slope(field, points.but(x=points.x + way * hop)) for way in (-1, 1))
        change += (around / 2 - slope) / _WHILE
    return change


def _slope(field: Field, points: Parcels) -> Floats:
    ahead = points.x + _MOMENT * field.evaluate(field.phase(points).flow, points)
    rise = field.main_output(points.but(x=ahead)) - field.main_output(points)
    return np.where(np.isfinite(rise), rise / _MOMENT, 0)
