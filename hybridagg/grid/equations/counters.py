"""States that are counters or flags: they never flow, and only ever hold whole numbers.

Each whole number gets a cell of its own, and a comparison of them is exact, not a surface.
"""

from collections.abc import Mapping

import numpy as np
import sympy

from hybridagg.arrays import Floats, Values
from hybridagg.grid.constants import SOME_POINTS
from hybridagg.grid.equations.quadrature import quadrature
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Load, Transition


def find_counters(load: Load, first_states: Floats, values: Mapping[str, Values]) -> list[int]:
    """`values` holds the coefficients of some units, and the inputs."""
    counters = [
        i
        for i, row in enumerate(first_states)
        if _whole(row) and all(m.flow[i] == m.noise[i] == sympy.S.Zero for m in load.modes)
    ]
    while True:
        kept = [
            i
            for i in counters
            if all(_stays_whole(load, t, i, counters, values) for t in load.transitions)
        ]
        if kept == counters:
            return counters
        counters = kept


def _whole(values: Values) -> bool:
    return bool(np.all(values == np.round(values)))


def _stays_whole(
    load: Load, transition: Transition, axis: int, counters: list[int], values: Mapping[str, Values]
) -> bool:
    """Tried on random states, in which only the counters are whole."""
    if axis not in transition.reset:
        return True
    rng = np.random.default_rng(0)
    trial = {name: np.resize(value, SOME_POINTS) for name, value in values.items()}
    for i, state in enumerate(load.states):
        trial[state.name] = rng.integers(0, 9, SOME_POINTS) + rng.random(SOME_POINTS) * (
            i not in counters
        )
    for name, distribution in transition.draws.items():
        trial[name] = np.resize(quadrature([distribution], SOME_POINTS)[0], SOME_POINTS)
    return _whole(Kernel([transition.reset[axis]])(trial)[0])
