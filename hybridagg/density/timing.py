"""The length of a time step."""

from math import ceil

from hybridagg.density.scales import Scales
from hybridagg.errors import InputError, warn
from hybridagg.scenario.scenario import Scenario

MOST_STEPS = 20_000_000

_BEARABLE_ALIASING, _ALARMING_ALIASING = 0.01, 0.03


def equal_steps(hours: float, longest: float) -> tuple[int, float]:
    count = max(ceil(hours / longest - 1e-9), 1)
    return count, hours / count


def choose_step(scenario: Scenario, scales: Scales, fineness: float, *, continuous: bool) -> float:
    """A `continuous` scheme takes the random transitions with the flow, so it has no aliasing."""
    longest, row = scenario.solver.time_step, scenario.output_step
    if longest is None:
        # A short run needs no shorter steps than a long one, once the load's own scale is known.
        short = max(scenario.duration / 48, scales.step / 2 if scales.step < float("inf") else 0)
        count = max(ceil(row * fineness / min(scales.step, short) - 0.25), 1)
        while not continuous and _aliasing(row / count, scales) > _BEARABLE_ALIASING / fineness:
            count = ceil(1.1 * count)
        longest = row / count
    if scenario.duration / longest > MOST_STEPS:
        raise InputError(
            f"Steps of {longest * 3600:.3g} s would be more than the limit of {MOST_STEPS:,}",
            "Shorten the duration or set a longer time_step",
            place="solver.time_step",
        )
    return longest


def warn_if_too_long(dt: float, scales: Scales) -> None:
    if (aliasing := _aliasing(dt, scales)) > _ALARMING_ALIASING:
        warn(
            f"Steps of {60 * dt:.3g} min are long for this load's short stays or fast changes, so "
            f"its output or energy may be off by up to {aliasing:.0%}. Give a shorter time_step."
        )


def _aliasing(dt: float, scales: Scales) -> float:
    return max(aliasing(dt) for aliasing in scales.aliasing)
