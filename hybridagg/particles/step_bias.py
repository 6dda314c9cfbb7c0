"""How long the steps of a load with noise are, by the bias that they leave.

Each batch is run again with longer steps, and the difference gives the bias. While that is too
large, the run begins again with shorter ones.
"""

from collections.abc import Callable
from functools import cache

import sympy

from hybridagg.kernel.equations import ZERO
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression, Load
from hybridagg.particles.ensemble import USUAL_PACE, Ensemble, Pace
from hybridagg.particles.estimate import Estimate
from hybridagg.particles.schedule import segments, some_inputs
from hybridagg.particles.time_scales import MINUTE, relaxation_rates
from hybridagg.scenario.scenario import Scenario

COARSER = 4.0
"""The factor on the steps of the second run."""
SHORTEST_MEAN_STEP = 0.02 / 3600
"""Hours. Steps are not shortened beyond this."""
SLOW = 0.01
"""A flow is slow if it relaxes by less than this share in one step."""


def scaled_pace(scenario: Scenario, scale: float) -> Pace:
    """Steps `scale` times as long as the usual ones, which rows and segments cut short."""
    return Pace(scale, min(MINUTE, scenario.output_step, _segment_length(scenario)))


def coarse_pace(found: Estimate) -> Pace:
    return scaled_pace(found.scenario, COARSER * found.pace.scale)._replace(past_rows=True)


def first_pace(scenario: Scenario) -> Pace:
    """No step passes the end of a segment, so a comparison needs two steps in each."""
    is_crowded = _segment_length(scenario) < 2 * min(MINUTE, scenario.output_step)
    return scaled_pace(scenario, 0.5) if is_crowded else USUAL_PACE


def _segment_length(scenario: Scenario) -> float:
    return scenario.duration / len(segments(scenario))


def shortening(found: Estimate, tolerance: float, most_work: float, is_done: bool) -> float:
    """The factor by which to shorten the steps and begin again, or 0 to go on."""
    bias, sampling = found.bias, found.sampling
    if bias <= max(tolerance / 2, sampling if is_done else 3 * found.margin * sampling):
        return 0
    factor = 4 if bias > tolerance else 2
    # What is left of the work must halve the error, at least.
    is_affordable = (1 + factor * max(2 * sampling / bias, 1 / 2) ** 2) * found.work < most_work
    return factor if is_affordable and found.time_step > factor * SHORTEST_MEAN_STEP else 0


def may_be_biased(scenario: Scenario, sample: Callable[[], Ensemble]) -> bool:
    """Whether the bias is worth measuring. `sample` gives some of the scenario's particles."""
    if not (load := scenario.load).noisy or not _is_brownian(load):
        return load.noisy
    points = map(sample().values, some_inputs(scenario))
    return any(relaxation_rates(load, values).max() * MINUTE > SLOW for values in points)


def _is_brownian(load: Load) -> bool:
    """Whether a step is exact but for the change of the flow within it, as in a noisy thermostat.

    Flows, outputs and guards are then affine, noise and rates read no state, and noise itself
    carries units over every guard and against no wall.
    """
    states = {state.name: row for row, state in enumerate(load.states)}

    @cache
    def degree(node: Expression) -> int:
        """In the states: 0, 1, or more for anything else."""
        if node.is_Piecewise:
            return max(max(degree(value), 2 * degree(when)) for value, when in node.args)
        parts = [degree(part) for part in node.args] or [node.is_Symbol and node.name in states]
        is_linear = node.is_Add or node.is_Symbol or not isinstance(node, sympy.Expr)
        return sum(parts) if node.is_Mul else max(parts) * (1 if is_linear else 2)

    guards = [(t.when, load.modes[t.source]) for t in load.transitions if t.when is not None]
    rates = [part for t in load.transitions if t.rate is not None for part in (t.rate, t.only_if)]
    affine = [part for mode in load.modes for part in (*mode.flow, *mode.outputs)]
    return (
        all(degree(part) <= 1 for part in (*affine, *(when for when, _ in guards)))
        and not any(map(degree, [*rates, *(sigma for mode in load.modes for sigma in mode.noise)]))
        and all(bound.is_infinite for state in load.states for bound in state.bounds)
        and all(
            mode.noise[states[name]] is not ZERO
            for when, mode in guards
            for name in Kernel([when]).names.intersection(states)
        )
    )
