"""What a load does at its defaults, found by simulating it."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy

from hybridagg.arrays import Floats
from hybridagg.errors import ResultWarning
from hybridagg.load.system import Load
from hybridagg.scenario.reader import define_scenario
from hybridagg.simulator.simulator import Simulator

LONGEST_TRIAL = 30 * 24.0
MOST_FIRINGS = 300
"""Per unit. A trial ends at either limit, or when it has taken `PATIENCE_SECONDS`."""
PATIENCE_SECONDS = 4.0
_FIRST_STAGE = 1 / 60
_ENOUGH_SWITCHES = 40
_RANDOM_UNITS, _STEADY_UNITS = 50, 1000


@dataclass(frozen=True)
class Trial:
    """What the average unit did."""

    hours: float
    firings: Floats
    """Per transition."""
    time_in_mode: Floats
    integrals: dict[str, float]
    final_shares: Floats
    """Per mode, the share of the units that ended there."""
    still_switching: bool
    """Whether modes changed in the later half of the trial."""


def is_random(load: Load) -> bool:
    noisy = any(not sigma.is_zero for mode in load.modes for sigma in mode.noise)
    return noisy or any(t.rate is not None or t.draws for t in load.transitions)


def follow(load: Load, mode: int = 0, inputs: Mapping[str, float] | None = None) -> Trial:
    """Follow units from their typical state in a mode, until there is nothing new to see."""
    count = _RANDOM_UNITS if is_random(load) else 1
    start = {"mode": load.modes[mode].name}
    return _observe(load, count, start=start, inputs=dict(inputs or {}))


def steady(load: Load) -> Trial | None:
    """Follow many units in their steady state, if they have one."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", ResultWarning)
        try:
            return _observe(load, _STEADY_UNITS)
        except ResultWarning:
            return None


def _observe(load: Load, count: int, **tables: object) -> Trial:
    scenario = define_scenario(
        load=_with_clocks(load),
        duration=f"{LONGEST_TRIAL} h",
        output_step=f"{LONGEST_TRIAL} h",
        population={"count": count},
        **tables,
    )
    simulator = Simulator(scenario)
    give_up = time.monotonic() + PATIENCE_SECONDS
    while True:
        before = simulator.switches
        simulator.advance(min(simulator.time or _FIRST_STAGE, LONGEST_TRIAL - simulator.time))
        firings, switches = np.array(simulator.firings) / count, simulator.switches
        # Without a [start] the units are steady, and the trial only has to measure them.
        seen_all = "start" not in tables or not unmet_guards(load, firings)
        if (
            (seen_all and switches >= _ENOUGH_SWITCHES * count)
            or firings.sum() >= MOST_FIRINGS
            or simulator.time >= LONGEST_TRIAL - _FIRST_STAGE
            or time.monotonic() > give_up
        ):
            break
    totals, row = np.array(list(simulator.integrals().values())) / count, simulator.read()
    return Trial(
        hours=simulator.time,
        firings=firings,
        time_in_mode=totals[len(load.outputs) :],
        integrals=dict(zip(load.outputs, totals.tolist(), strict=False)),
        final_shares=np.array([row[f"units_{mode.name}"] for mode in load.modes]) / count,
        still_switching=switches > before,
    )


def unmet_guards(load: Load, firings: Floats) -> list[int]:
    """The guards that did not fire. One with several source modes need fire only from one."""
    met = {t.place for t, count in zip(load.transitions, firings, strict=True) if count}
    return [i for i, t in enumerate(load.transitions) if t.when is not None and t.place not in met]


def _with_clocks(load: Load) -> Load:
    """The load with one more output per mode, whose integral is the exact time spent there."""
    modes = tuple(
        replace(mode, outputs=(*mode.outputs, *(sympy.Integer(int(m is mode)) for m in load.modes)))
        for mode in load.modes
    )
    clocks = (f"time in: {mode.name}" for mode in load.modes)
    return replace(load, modes=modes, outputs=(*load.outputs, *clocks))
