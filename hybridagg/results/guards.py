"""Where the guards lie, for a unit with the population's median parameters."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.load.calculus import level
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import symbol
from hybridagg.scenario.population import Units
from hybridagg.scenario.scenario import Scenario

_SAMPLE = 2000
_FAR = 1e30


class Guard(NamedTuple):
    source: str
    target: str
    level: Kernel

    def on(self, values: Mapping[str, float], axes: Mapping[str, Floats]) -> Floats:
        """The level function over a grid of some states; it changes sign at the guard."""
        mesh = np.meshgrid(*axes.values(), indexing="ij")
        (result,) = self.level({**values, **dict(zip(axes, mesh, strict=True))})
        return np.broadcast_to(np.clip(result, -_FAR, _FAR), mesh[0].shape)


def guards_over(scenario: Scenario, states: Sequence[str]) -> list[Guard]:
    """The guards that read any of these states."""
    load = scenario.load
    symbols = [symbol(state.name) for state in load.states]
    guards = [
        Guard(
            load.modes[t.source].name, load.modes[t.target].name, Kernel([level(t.when, symbols)])
        )
        for t in load.transitions
        if t.when is not None
    ]
    return [guard for guard in guards if not guard.level.names.isdisjoint(states)]


def median_parameters(scenario: Scenario) -> dict[str, float]:
    samples: list[Units] = []
    if scenario.population:
        stride = 1 if scenario.population.weight is None else scenario.population.rows // _SAMPLE
        batches = scenario.population.batches(_SAMPLE)
        samples = [batch.take(np.arange(0, len(batch), stride or 1)) for batch in batches]
    elif scenario.arrivals:
        samples = [scenario.arrivals.sample(_SAMPLE)]
    weight = np.concatenate([units.weight for units in samples])
    medians = {}
    for name in samples[0].parameters:
        values = np.concatenate([np.broadcast_to(s.parameters[name], len(s)) for s in samples])
        middle = (
            np.quantile(values, 0.5, weights=weight, method="inverted_cdf") if len(weight) else 0
        )
        medians[name] = float(middle)
    return medians
