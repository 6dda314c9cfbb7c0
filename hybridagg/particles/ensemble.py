"""Particles together with their parameters and their load's kernel."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers, Values
from hybridagg.errors import InputError
from hybridagg.kernel import faults
from hybridagg.kernel.draws import new_streams
from hybridagg.kernel.equations import ZERO
from hybridagg.kernel.lanes import flatten
from hybridagg.kernel.particles import LONG_AGO, NONE, Particles, Settings
from hybridagg.kernel.program import Program, Totals, make_program
from hybridagg.kernel.sliding import is_rough, with_sliding
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression, Load
from hybridagg.particles.time_scales import MINUTE, noise_step
from hybridagg.scenario.population import Units, join_rows, take_rows
from hybridagg.scenario.sampling import random_shares
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT

_SAMPLED = 256


class Pace(NamedTuple):
    """How long the steps of a load with noise are."""

    scale: float = 1.0
    """A factor on every step."""
    longest: float = MINUTE
    """Hours, before that factor."""
    past_rows: bool = False
    """Whether steps pass rows, and do not end at each."""


USUAL_PACE = Pace()


@dataclass(eq=False)
class Ensemble:
    """The arrays of `particles` change in place as it runs."""

    program: Program
    particles: Particles
    parameters: Mapping[str, Values]
    on_cycles: bool = False
    """Whether every particle is at a uniform phase of a limit cycle, or at rest."""
    pace: Pace = USUAL_PACE
    warm_up: float = 0.0
    """The steps that its particles took in all to mix into a steady state."""

    def __len__(self) -> int:
        return len(self.particles)

    @property
    def load(self) -> Load:
        return self.program.load

    def take(self, which: Integers | Flags | slice) -> Self:
        """A copy of some particles, or a view of a slice."""
        parameters = take_rows(self.parameters, which)
        return replace(self, particles=self.particles.take(which), parameters=parameters)

    def copy(self) -> Self:
        return replace(self, particles=self.particles.copy())

    def spread(self, size: int = _SAMPLED) -> Self:
        """A copy of at most so many particles, taken evenly."""
        return self.take(np.arange(0, len(self), len(self) // size + 1))

    def seed(self, rng: np.random.Generator) -> None:
        """Give each particle random numbers of its own."""
        self.particles.stream[:] = new_streams(rng, len(self))
        if self.program.equations.rates:
            self.particles.hazard[:] = np.log(random_shares(rng, 1, len(self))[0])

    def values(self, inputs: Mapping[str, float]) -> dict[str, Any]:
        """All that a load's expressions read."""
        states = zip(self.load.states, self.particles.states, strict=True)
        return {**self.parameters, **inputs, **{state.name: x for state, x in states}}

    def evaluate(self, expressions: Sequence[Expression], inputs: Mapping[str, float]) -> Floats:
        """Of shape (expressions, particles)."""
        values = np.empty((len(expressions), len(self)))
        for row, value in zip(values, Kernel(expressions)(self.values(inputs)), strict=True):
            row[:] = value
        return values

    def longest_lock(self) -> Floats:
        """Per particle, the longest dwell that a transition out of its mode asks for."""
        locks = [t for t in self.load.transitions if t.min_dwell is not ZERO]
        here = np.equal.outer([t.source for t in locks], self.particles.mode)
        dwells = self.evaluate([t.min_dwell for t in locks], {})
        return np.asarray((dwells * here).max(axis=0, initial=0))

    def broken(self, until: float) -> Floats:
        """How many units have broken each assumption on the states, and then how many there are."""
        p = self.particles
        rows = [*(hours > 0 for hours in p.broken), p.time <= until + 3 * INSTANT]
        return np.array([p.weight[own].sum() for own in rows])

    def run(
        self,
        segments: Floats,
        update: Callable[[float], None] = lambda share: None,
        **options: float,
    ) -> Totals:
        """Go through the segments. The options are those of the kernel's `Settings`."""
        scale, longest, past_rows = self.pace
        settings = Settings(longest, scale, past_rows)._replace(**options)
        if self.load.noisy:
            names = [given.name for given in self.load.inputs]
            sample, some = self.spread(), segments[:: len(segments) // 16 + 1, 2:]
            points = (sample.values(dict(zip(names, row, strict=False))) for row in some)
            step = min(noise_step(self.load, values, settings.noise_step) for values in points)
            settings = settings._replace(noise_step=step * scale)
        before = self.particles.copy() if is_rough(self.program.equations) else None
        totals = self.program.run(self.particles, self.parameters, segments, settings, update)
        if before is not None and self.particles.fault.any():
            self.particles.put(slice(None), before)
            self.program = replace(self.program, equations=with_sliding(self.program.equations))
            totals = self.program.run(self.particles, self.parameters, segments, settings, update)
        faults.check(self.program, self.particles, self.parameters, segments, settings)
        return totals


def make_ensemble(
    scenario: Scenario, units: Units, mode: int | Integers, tolerance: float
) -> Ensemble:
    """One particle for each row, at its time of arrival or else at 0. Only timed modes lock it."""
    load = scenario.load
    p = Particles.blank(len(load.states), len(load.outputs), len(load.state_assumptions))
    p = p.with_rows(np.zeros((len(flatten(p)), len(units))))
    p.weight[:], p.mode[:] = units.weight, mode
    p.dwell[:] = np.where(np.isin(mode, load.timed_modes), 0, LONG_AGO)
    p.time[:], p.last[:], p.until[:] = 0 if units.time is None else units.time, NONE, NONE
    assert units.states is not None
    for state, values in zip(p.states, units.states, strict=True):
        state[:] = values
    program = _program(scenario, units.parameters, tolerance)
    read = {name.name for name in program.equations.parameters}
    read |= Kernel(t.min_dwell for t in load.transitions).names
    return Ensemble(program, p, {n: v for n, v in units.parameters.items() if n in read})


def join(scenario: Scenario, parts: Sequence[Ensemble]) -> Ensemble:
    if len(parts) == 1:
        return parts[0]
    fields = zip(*(flatten(part.particles) for part in parts), strict=True)
    particles = parts[0].particles.with_rows(list(map(np.concatenate, fields)))
    parameters = join_rows([part.parameters for part in parts], list(map(len, parts)))
    program = _program(scenario, parameters, parts[0].program.tolerance)
    on_cycles = all(part.on_cycles for part in parts)
    warm_up = sum(part.warm_up for part in parts)
    return Ensemble(program, particles, parameters, on_cycles, parts[0].pace, warm_up)


def _program(scenario: Scenario, parameters: Mapping[str, Values], tolerance: float) -> Program:
    """Without the locks that are zero for every unit, and with the ramps that the scenario has."""
    load, transitions = scenario.load, []
    dwells = Kernel(t.min_dwell for t in load.transitions)(parameters)
    for transition, dwell in zip(load.transitions, dwells, strict=True):
        if not (np.isfinite(dwell) & (dwell >= 0)).all():
            raise InputError(
                "The time is negative or not finite for some units",
                "Give parameters that make it a finite time, zero or more",
                load.file,
                f"{transition.place}.{transition.dwell_key}",
            )
        transitions.append(transition if dwell.any() else replace(transition, min_dwell=ZERO))
    load = replace(load, transitions=tuple(transitions))
    return make_program(load, ramping_inputs(scenario), tolerance)


def ramping_inputs(scenario: Scenario) -> list[str]:
    return [name for name, s in scenario.inputs.items() if s.linear and s.slopes.any()]
