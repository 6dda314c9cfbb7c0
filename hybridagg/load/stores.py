"""Finds a state that only fills or drains, such as a battery's charge under a constant request.

Its steady state is to be full or empty, which says nothing of where real units begin.
"""

from collections.abc import Mapping

import numpy as np
import sympy

from hybridagg.arrays import Flags, Values
from hybridagg.load.calculus import derivative
from hybridagg.load.intervals import Limits, enclose
from hybridagg.load.kernels import Expression, Kernel
from hybridagg.load.system import Load, State, symbol


def one_way_state(load: Load, values: Mapping[str, Values]) -> State | None:
    """A state that runs until it is stopped in some unit, and can turn back in none.

    `values` has the constant inputs, and the parameters of the units.
    """
    limits: dict[Expression, Limits] = {symbol(name): (v, v) for name, v in values.items()}
    limits |= {symbol(state.name): tuple(Kernel(state.bounds)(values)) for state in load.states}
    reached = _reached(load, limits)
    guarded = Kernel(t.when for t in load.transitions if t.when is not None).names
    for row, state in enumerate(load.states):
        is_reset = any(row in t.reset for t in load.transitions)
        if is_reset or any(mode.noise[row] is not sympy.S.Zero for mode in load.modes):
            continue
        falls = rises = runs = rests = np.asarray(False)
        flows, own = [mode.flow[row] for mode in load.modes], symbol(state.name)
        for flow, there, (least, most) in zip(flows, reached, enclose(flows, limits), strict=True):
            falls, rises = falls | (there & (least < 0)), rises | (there & (most > 0))
            # A flow that fades as the state nears its goal is a lag, and has a true steady state.
            is_cut_off = own in flow.free_symbols and derivative(flow, own) is sympy.S.Zero
            runs = runs | (there & ((least > 0) | (most < 0) | (is_cut_off & (least != most))))
            is_stopped = (least <= 0) & (most >= 0) & (is_cut_off or state.name in guarded)
            rests = rests | (there & is_stopped)
        low, high = limits[own]
        rests = rests | (falls & np.isfinite(low)) | (rises & np.isfinite(high))
        if (runs & rests).any() and not (falls & rises).any():
            return state
    return None


def _reached(load: Load, limits: Mapping[Expression, Limits]) -> list[Flags]:
    """Per mode, the units that may get there from the first mode without a command."""
    ways = [t for t in load.transitions if t.command is None]
    conditions = enclose([t.only_if if t.when is None else t.when for t in ways], limits)
    rates = enclose([sympy.S.One if t.rate is None else t.rate for t in ways], limits)
    reached = [np.asarray(index == 0) for index in range(len(load.modes))]
    for _ in load.modes[1:]:
        for t, (_, may_hold), (_, rate) in zip(ways, conditions, rates, strict=True):
            reached[t.target] = reached[t.target] | (
                reached[t.source] & (may_hold > 0) & (rate > 0)
            )
    return reached
