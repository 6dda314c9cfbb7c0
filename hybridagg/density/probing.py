"""Surveys of a scenario's units under its representative inputs."""

from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats, Values
from hybridagg.density.cohorts import Coefficients, Cohort
from hybridagg.density.conditions import TOUR, Inputs
from hybridagg.density.phases import System
from hybridagg.density.survey import Survey, survey
from hybridagg.scenario.population import Units, typical_states

_SETTLING_HOURS = 2000.0
"""For how long, at most, probes are followed on their way to a steady state."""


@dataclass(frozen=True, eq=False)
class Prober:
    system: System
    coefficients: Coefficients
    settings: list[Inputs]
    """The first are the inputs at time 0."""
    duration: float
    tour: dict[str, Floats]
    """Many values of each input, from all over the run."""
    commands: frozenset[str]
    """Those that are sent."""

    def occasions(self, seen: Survey) -> list[dict[str, float]]:
        """The inputs of the tour, each with a state from anywhere on the paths."""
        x = np.hstack([path.x for path in seen.paths])
        hours = np.cumsum(np.concatenate([path.weight for path in seen.paths]))
        shares = (np.arange(TOUR) + 0.5) * np.sqrt(2) % 1
        states = x[:, np.searchsorted(hours, shares * hours[-1])]
        values = self.tour | {s.name: states[i] for i, s in enumerate(self.system.load.states)}
        return [{name: row[i] for name, row in values.items()} for i in range(TOUR)]

    def needs_commanding(self, seen: Survey) -> bool:
        """Whether commands take units where probes that are left alone do not go."""
        phases, visited = self.system.phases, {seen.field.phase(path).mode for path in seen.paths}
        switches = [s for phase in phases for s in phase.commands if s.command in self.commands]
        states = len(self.system.load.states)
        moves = any(axis < states for switch in switches for axis in switch.reset_axes)
        return moves or any(phases[switch.target].mode not in visited for switch in switches)

    def survey(
        self,
        cohort: Cohort,
        units: Units,
        table: Floats,
        *,
        jolted: bool = False,
        commanded: bool = False,
    ) -> Survey:
        """Probes that begin like `units` and have the coefficients in `table`.

        There is one for each unit under the first setting, then one for each under the next.
        A population in steady state begins in that of the first setting. Where it is `jolted`, the
        probes for the first setting begin in that of the second, as when an event ends.
        """
        settings = len(self.settings)
        values: dict[str, Values] = self.coefficients.by_name(np.tile(table, settings))
        for name in self.settings[0]:
            each = np.array([setting[name] for setting in self.settings])
            values[name] = np.repeat(each, len(units)) if (each != each[0]).any() else each[0]
        states = np.tile(cohort.first_states(units), settings)
        if jolted and cohort.steady and settings > 1:
            states[:, : len(units)] = typical_states(self.system.load, units, self.settings[1])
        # Under other inputs units may drift for ever, and only what the scenario reaches counts.
        horizon = np.full(states.shape[1], self.duration)
        settling = slice(None if jolted else len(units))
        horizon[settling] = max(self.duration, _SETTLING_HOURS * cohort.steady)
        stride = self.duration / 64
        return survey(
            self.system, values, cohort.mode, states, horizon, stride, commanded=commanded
        )
