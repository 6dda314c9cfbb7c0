"""A model's response to a small step, held against that of particles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import warn
from hybridagg.grid.constants import RARE_SHARE, RESPONSE_ERROR
from hybridagg.particles.replicates import MOST_WORK, estimate
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import Impulses, Signal
from hybridagg.warning_capture import held_warnings

Step = tuple[float, float]
"""Two values of an input, or two probabilities of a command."""


@dataclass(frozen=True)
class Channel:
    """From one input or command to some rows of C."""

    scenario: Scenario
    """It holds the inputs of the steady state, and has one row more than the response."""
    name: str
    rows: Sequence[str]

    def check(self, response: Floats, small: Step, gain: Floats, wide: Step | None) -> None:
        """Warn if a response of shape (steps, rows), or the gain at rest, is not the particles'.

        These take a `small` step for the one, and begin steady at the ends of a `wide` one for the
        other. A command has no steady start, so its gain is judged only as part of its response.
        """
        found: dict[str, list[str]] = {row: [] for row in self.rows}
        truth, noise = self._slopes(small, at_rest=False)
        size, peak = np.square(truth).mean(axis=0), np.abs(truth).max(axis=0)
        missed = np.square(response - truth).mean(axis=0) - np.square(2 * noise).mean(axis=0)
        for k in np.flatnonzero((missed > RESPONSE_ERROR**2 * size) & (size > 0)).tolist():
            found[self.rows[k]].append(f"is {np.sqrt(missed[k] / size[k]):.0%} off")
        if wide:
            truth, noise = self._slopes(wide, at_rest=True)
            scale = np.maximum(np.abs(truth[0]), RARE_SHARE * peak)
            is_off = np.abs(gain - truth[0]) > RESPONSE_ERROR / 2 * scale + 2 * noise[0]
            for k in np.flatnonzero(is_off & (size > 0)).tolist():
                words = f"has a gain at rest of {gain[k]:.3g}, where they have {truth[0, k]:.3g}"
                found[self.rows[k]].append(words)
        for row in filter(found.get, found):
            warn(
                f"Against particles, the linear response of {row} to {self.name} "
                f"{', and '.join(found[row])}. Assemble the model with more cells."
            )

    def _slopes(self, step: Step, *, at_rest: bool) -> tuple[Floats, Floats]:
        """The change for a unit step, and its error, which is half the gap between two seeds."""
        runs = np.array([[self._run(end, seed, at_rest) for end in step] for seed in (0, 1)])
        slopes = (runs[:, 1] - runs[:, 0]) / (step[1] - step[0])
        return slopes.mean(axis=0), np.ptp(slopes, axis=0) / 2

    def _run(self, value: float, seed: int, at_rest: bool) -> Floats:
        """From the second row on, at which the step comes. At rest, it is the mean of all rows."""
        scenario, times = self.scenario, self.scenario.times
        solver = replace(scenario.solver, seed=(scenario.solver.seed or 0) + seed, tolerance=None)
        inputs, commands = dict(scenario.inputs), {}
        if self.name in inputs:
            before = value if at_rest else scenario.inputs_at(0)[self.name]
            inputs[self.name] = Signal(times[:2], np.array([before, value]))
        else:
            commands[self.name] = Impulses(times[1:], np.full(len(times) - 1, float(value)))
        scenario = replace(scenario, solver=solver, inputs=inputs, commands=commands)
        with held_warnings():
            table = estimate(scenario, MOST_WORK).table
        units = sum(table[f"units_{mode.name}"] for mode in scenario.load.modes)
        table |= {f"sum_{s.name}": table[f"mean_{s.name}"] * units for s in scenario.load.states}
        values = np.transpose([table[row][1:] for row in self.rows])
        return np.asarray(values.mean(axis=0, keepdims=True) if at_rest else values)
