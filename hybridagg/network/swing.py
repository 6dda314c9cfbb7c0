"""One frequency for the whole network: the swing equation, with a governor on each machine.

    Σ M df/dt = Σ P - demand - damping · own load · Δf / f0        M = 2 H S / f0
    T dP/dt   = limited(schedule - S Δf / (R f0)) - P

The state is Δf in Hz, followed by the mechanical power P of each machine in MW.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

from hybridagg.arrays import Floats
from hybridagg.errors import warn
from hybridagg.network.study import Generator, Machine
from hybridagg.scenario.signals import Signal

SAMPLES = 16


class Forcing(NamedTuple):
    """What the machines meet at one instant, in MW."""

    demand: float
    """All that they must supply at the nominal frequency, with the losses."""
    own_load: float
    """The part of it that follows the frequency."""
    schedules: Floats


class Swing:
    def __init__(
        self, machines: Sequence[Machine], outputs: Floats, nominal: float, damping: float
    ) -> None:
        """In balance at the nominal frequency, with these outputs."""
        self.state = np.concatenate([[0.0], outputs])
        self._damping = damping / nominal
        self._inertia = np.array([2 * m.inertia * m.rating / nominal for m in machines])
        self._gain = np.array([m.rating / (m.droop * nominal) for m in machines])
        self._lag = np.array([m.governor_time for m in machines])
        self._least, self._most = np.array([(m.least, m.most) for m in machines]).T.copy()

    def trip(self, machine: int) -> None:
        self._inertia[machine] = self._least[machine] = self._most[machine] = 0
        self.state[1 + machine] = 0

    @property
    def load_factor(self) -> float:
        """By which the present frequency multiplies the network's own loads."""
        return float(1 + self._damping * self.state[0])

    def outputs(self, forcing: Forcing) -> Floats:
        """Each machine's electrical power: its turbine's, and what its rotor gives up."""
        slope = self._slope(self.state, forcing.demand, forcing.own_load)
        return np.asarray(self.state[1:] - self._inertia * slope)

    def _slope(self, state: Floats, demand: float, own_load: float) -> float:
        surplus = state[1:].sum() - demand - self._damping * own_load * state[0]
        return float(surplus / self._inertia.sum())

    def course(self, dt: float, first: Forcing, last: Forcing) -> Floats:
        """The states at evenly spaced times from now to `dt`, under a forcing that is linear."""
        start, end = (np.array([f.demand, f.own_load, *f.schedules]) for f in (first, last))
        rise = (end - start) / dt

        def rates(state: Floats, time: float) -> Floats:
            now, change = start + rise * time, np.empty_like(state)
            wanted = now[2:] - self._gain * state[0]
            allowed = np.minimum(np.maximum(wanted, self._least), self._most)
            change[0] = self._slope(state, now[0], now[1])
            change[1:] = (allowed - state[1:]) / self._lag
            return change

        times = np.linspace(0, dt, SAMPLES + 1)
        return np.asarray(odeint(rates, self.state, times, rtol=1e-7, atol=1e-7, mxstep=100_000))


def able_machine(generator: Generator, first: float) -> Machine:
    """Its machine, with limits that admit its first output and its schedule."""
    machine, asked = generator.machine, (generator.schedule or Signal.constant(first)).values
    assert machine
    least, most = min(machine.least, asked.min()), max(machine.most, asked.max())
    if (least, most) != (machine.least, machine.most):
        warn(
            f"'{generator.element.label}' is asked for an output outside its limits of "
            f"{machine.least:g} to {machine.most:g} MW. They are taken as {least:g} to {most:g} MW."
        )
    return replace(machine, least=least, most=most)
