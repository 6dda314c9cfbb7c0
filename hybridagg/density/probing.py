"""Surveys of a scenario's units under its representative inputs."""

from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats, Values
from hybridagg.density.cohorts import Coefficients, Cohort
from hybridagg.density.conditions import TOUR, Inputs
from hybridagg.density.parcels import Parcels
from hybridagg.density.phases import Switch, System
from hybridagg.density.survey import Survey, survey
from hybridagg.scenario.population import Units, typical_states
from hybridagg.scenario.sampling import turns

_STRIDES = 64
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

    def touring(self, seen: Survey) -> dict[str, Floats]:
        """Other inputs for each probe, which take in the whole tour between them."""
        spaced = (turns(np.arange(len(seen.hours)), root_of=3) * TOUR).astype(np.int64)
        return {name: values[spaced] for name, values in self.tour.items()}

    def occasions(self, paths: list[Parcels]) -> list[dict[str, float]]:
        """The inputs of the tour, each with a state from anywhere on the paths."""
        x = np.hstack([path.x for path in paths])
        hours = np.cumsum(np.concatenate([path.weight for path in paths]))
        shares = turns(np.linspace(0.5, TOUR - 0.5, TOUR))
        states = x[:, np.searchsorted(hours, shares * hours[-1])]
        values = self.tour | {s.name: states[i] for i, s in enumerate(self.system.load.states)}
        return [{name: row[i] for name, row in values.items()} for i in range(TOUR)]

    def moves_by_command(self, switch: Switch) -> bool:
        """Whether this is a command that is sent, and that resets a state."""
        states = len(self.system.load.states)
        return switch.command in self.commands and any(i < states for i in switch.reset_axes)

    def needs_commanding(self, seen: Survey) -> bool:
        """Whether commands take units where probes that are left alone do not go."""
        phases = self.system.phases
        sent = [s for phase in phases for s in phase.commands if s.command in self.commands]
        return any(
            self.moves_by_command(s) or phases[s.target].mode not in seen.modes for s in sent
        )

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
        states = np.tile(cohort.first_states(units), settings)
        if jolted and cohort.steady and settings > 1:
            states[:, : len(units)] = typical_states(self.system.load, units, self.settings[1])
        # Under other inputs units may drift for ever, and only what the scenario reaches counts.
        horizon = np.full(states.shape[1], self.duration)
        settling = slice(None if jolted else len(units))
        horizon[settling] = max(self.duration, _SETTLING_HOURS * cohort.steady)
        values, stride = self._values(table), self.duration / _STRIDES
        return survey(
            self.system, values, cohort.mode, states, horizon, stride, commanded=commanded
        )

    def follow(self, table: Floats, phase: int, states: Floats) -> Survey:
        """Probes in the same order that begin in these states, and go on for the run's length."""
        horizon = np.full(states.shape[1], self.duration)
        values, stride = self._values(table), self.duration / _STRIDES
        return survey(self.system, values, phase, states, horizon, stride)

    def _values(self, table: Floats) -> dict[str, Values]:
        values: dict[str, Values] = self.coefficients.by_name(np.tile(table, len(self.settings)))
        for name in self.settings[0]:
            each = np.array([setting[name] for setting in self.settings])
            values[name] = each.repeat(table.shape[1]) if (each != each[0]).any() else each[0]
        return values
