"""One unit without randomness, by scipy's `solve_ivp`. It shares no stepping with the kernel."""

import numpy as np
from scipy.integrate import solve_ivp

from hybridagg.load.kernels import Kernel


def follow(scenario):
    """The mode and the states at each row. Guards are bisected on the solver's dense output."""
    load, (unit,) = scenario.load, scenario.population.batches()
    names = [state.name for state in load.states]
    flows = [Kernel(mode.flow) for mode in load.modes]
    guards = [(t, Kernel([t.when, t.min_dwell])) for t in load.transitions if t.when is not None]

    def known(time, x):
        return {**unit.parameters, **scenario.inputs_at(time), **dict(zip(names, x, strict=True))}

    def due(time, x):
        for t, kernel in guards:
            holds, dwell = kernel(known(time, x)) if t.source == mode else (False, 0)
            if holds and time - entered >= dwell:
                return t
        return None

    def slope(time, x):
        return np.array(flows[mode](known(time, x)), dtype=float)

    (mode,), x = scenario.start.place(unit.parameters, scenario.inputs_at(0), np.zeros((0, 1)))
    time, x, entered, rows = 0.0, x[:, 0], -np.inf, []
    for end in scenario.times:
        while True:
            while t := due(time, x):
                values, x = Kernel(t.reset.values())(known(time, x)), x.copy()
                x[list(t.reset)] = values
                mode, entered = t.target, entered if t.target == mode else time
            if time >= end:
                break
            path = solve_ivp(slope, (time, end), x, dense_output=True, rtol=1e-10, atol=1e-12).sol
            samples = np.linspace(time, end, 60)
            first = next((k for k, s in enumerate(samples) if due(s, path(s))), None)
            low, time = (end, end) if first is None else samples[first - 1 : first + 1]
            while time - low > 1e-13:
                middle = (low + time) / 2
                low, time = (low, middle) if due(middle, path(middle)) else (middle, time)
            x = path(time)
        rows.append([mode, *x])
    return np.array(rows)
