"""The setpoints that make a wanted cut, found by trial on a simulated sample of the houses."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from scipy.optimize import brentq

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.progress import progress
from hybridagg.scenario.census import resample, with_units
from hybridagg.scenario.stepping import Stepper
from hybridagg.scenario.timeline import Interval, intervals
from hybridagg.solving import make_stepper

from .events import DEEPEST, RESOLUTION, Event
from .physics import houses

REHEARSAL_UNITS = 10_000
_REHEARSAL_SEED = 2019


def rehearsed_depths(event: Event, cut: float, times: Floats, guesses: Floats) -> list[float]:
    """The depths at which a simulated sample of the houses makes the cut in every interval."""
    sample = resample(houses(event.scenario), REHEARSAL_UNITS)
    trial = with_units(event.scenario, sample, REHEARSAL_UNITS)
    usual = make_stepper(trial, "units", seed=_REHEARSAL_SEED)
    stretches: list[list[Interval]] = [[]]
    for interval in intervals(trial, usual.longest_step, times):
        if interval.extra == len(times) - 1:
            break
        if interval.extra is not None:
            stretches.append([])
        stretches[-1].append(interval)
    _play(usual, stretches.pop(0), {})
    stepper, depths = usual.copy(), []
    with progress(len(stretches), "Rehearsing") as update:
        for stretch, guess in zip(stretches, guesses, strict=True):
            wanted = (1 - cut) * _play(usual, stretch, {})
            depths.append(_depth_for(event, stepper, stretch, wanted, guess))
            _play(stepper, stretch, {event.thermostat.setpoint: event.setpoint(depths[-1])})
            update(len(depths))
    return depths


def _play(stepper: Stepper, stretch: Sequence[Interval], setpoint: dict[str, float]) -> float:
    """Move the stepper over a stretch, and give the energy that it takes."""
    before = stepper.integrals()["power_kw"]
    for interval in stretch:
        interval._replace(inputs=interval.inputs | setpoint).begin(stepper)
        interval.finish(stepper)
    return stepper.integrals()["power_kw"] - before


def _depth_for(
    event: Event, stepper: Stepper, stretch: Sequence[Interval], energy: float, guess: float
) -> float:
    @cache
    def excess(depth: float) -> float:
        setpoint = {event.thermostat.setpoint: event.setpoint(depth)}
        return _play(stepper.copy(), stretch, setpoint) - energy

    low, high = 0.0, max(guess, RESOLUTION)
    if excess(low) <= 0:
        return low
    while excess(high) > 0:
        if high >= DEEPEST:
            cause = f"No setpoint makes this cut from {stretch[0].time:g} h"
            raise InputError(cause, "Ask for less, or give a longer interval", place="cut")
        low, high = high, min(2 * high, DEEPEST)
    return float(brentq(excess, low, high, xtol=RESOLUTION / 2))
