"""The properties of particles, each of which can be followed by itself."""

from itertools import pairwise

import numpy as np

from hybridagg.particles.replicates import WeightedStepper
from hybridagg.scenario import timeline
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT
from hybridagg.testing import balances
from hybridagg.testing.example import PARTICLES, ROUNDING, Table
from hybridagg.testing.outcomes import NotJudged, demand, judge_only_if
from hybridagg.testing.probes import MOMENT
from hybridagg.testing.trial import Trial

_CHANCE = 3 / PARTICLES**0.5
"""Six standard deviations of a share of independent particles."""
_NEAR = 1e-5
"""Of a state's range. A particle this near a surface may be on either side."""
_BESIDE = 1e-3
"""Of the time between rows."""


class ParticleTrial(Trial):
    @property
    def table(self) -> Table:
        return self.example.run[0]

    def run_with_rows_of(self, scenario: Scenario) -> Table:
        return timeline.run(scenario, WeightedStepper(scenario, [PARTICLES]))

    def conservation(self, slack: float = 0.0) -> None:
        """Arrivals come in whole particles, at stratified times."""
        arrivals, end = self.example.scenario.arrivals, self.example.scenario.duration
        super().conservation(8 / PARTICLES * arrivals.expected(-1, end) if arrivals else 0)

    def no_negative_density(self) -> None:
        lowest = min(frame.weight.min() for frame in self.example.frames)
        demand(lowest >= 0, f"A particle stands for {lowest:.3g} units")

    def column_sums(self) -> None:
        raise NotJudged

    convergence = column_sums

    def guards_and_bounds(self) -> None:
        load, nudge = self.example.scenario.load, _NEAR * self.example.span
        star = np.hstack([np.diag(nudge[:, 0]), -np.diag(nudge[:, 0])])[..., None]
        for row, frame in enumerate(self.example.frames):
            p, declared, present = frame.ensemble.particles, frame.declared, frame.weight > 0
            low, high = declared.bounds(frame.x)
            outside = present & ((frame.x < low - nudge) | (frame.x > high + nudge)).any(axis=0)
            demand(not outside.any(), f"{self.at(row)} particles lie beyond a bound")
            for guard in (t for t in load.transitions if t.when is not None):
                free = p.dwell > declared.at([guard.min_dwell], frame.x)[0] + INSTANT
                beyond = declared.holds(guard.when, frame.x[:, None] + star).all(axis=0)
                resting = present & free & beyond & (p.mode == guard.source)
                demand(not resting.any(), f"{self.at(row)} particles rest beyond {guard.place}")

    def lockouts(self) -> None:
        transitions, judged = self.example.scenario.load.transitions, False
        for row, (before, after) in enumerate(pairwise(self.example.frames), 1):
            old, new = before.ensemble.particles, after.ensemble.particles
            for index, t in enumerate(transitions):
                if t.min_dwell != 0 and t.source != t.target:
                    # A switch right beside a row may show in it, and yet come just after.
                    hours = after.time - before.time
                    fired = (new.last == index) & (new.dwell < (1 - _BESIDE) * hours)
                    longest = (1 + _BESIDE) * hours - new.dwell
                    longest += old.dwell * ((old.mode == t.source) | (before.weight == 0))
                    least = after.declared.at([t.min_dwell], after.x)[0]
                    judged |= (fired & (least > 0)).any()
                    message = f"{self.at(row)} {t.place} has fired within its min_dwell"
                    demand((longest >= least)[fired].all(), message)
        judge_only_if(judged)

    def coupling(self) -> None:
        """The units in each mode change by the transitions that fired, and by the arrivals."""
        scenario, frames = self.example.scenario, self.example.frames
        judge_only_if((fired := frames[-1].firings - frames[0].firings).any())
        expected, found = (
            np.bincount(own.mode, own.weight, len(scenario.load.modes))
            for own in (frames[0], frames[-1])
        )
        for t, count in zip(scenario.load.transitions, fired, strict=True):
            expected[t.source] -= count
            expected[t.target] += count
        if scenario.arrivals:
            expected[scenario.arrivals.mode] += (frames[-1].weight - frames[0].weight).sum()
        mode = np.abs(found - expected).argmax()
        demand(
            abs(found[mode] - expected[mode]) <= ROUNDING * (found.sum() + fired.sum()),
            f"'{scenario.load.modes[mode].name}' ends with {found[mode]:.8g} units, but the "
            f"transitions that fired leave {expected[mode]:.8g}",
        )

    def output_step(self) -> None:
        """Rows end the steps of noise and the strata of arrivals, and so lead to other draws."""
        scenario = self.example.scenario
        is_redrawn = scenario.load.noisy or scenario.arrivals
        self.same_with_more_rows(2, _CHANCE if is_redrawn else 4 / PARTICLES)

    def consistency(self) -> None:
        """Over a moment, each particle that does not switch moves as its flow says."""
        scenario, frame = self.example.scenario, self.example.frames[-1]
        stepper, dt = self.example.run[2].copy(), MOMENT * scenario.duration
        stepper.advance(dt)
        old, new = frame.ensemble.particles, stepper.ensemble().particles
        x, (low, high), judged = np.array(new.states), frame.declared.bounds(frame.x), False
        for index, mode in enumerate(scenario.load.modes):
            flow, later = (frame.declared.flow(index, own) for own in (frame.x, x))
            smooth = np.isclose(flow, later, rtol=0.01, atol=0) & (low < x) & (x < high)
            smooth &= (frame.declared.at(mode.noise, x) == 0) & (frame.weight > 0)
            smooth &= (old.mode == index) & (new.dwell > dt / 2) & (new.hazard >= old.hazard)
            rounding = ROUNDING * (1 + np.abs(x))
            wrong = np.abs(x - frame.x - flow * dt) > 0.02 * np.abs(flow * dt) + rounding
            judged |= bool(smooth.any())
            # A few may jump meanwhile.
            few = np.count_nonzero(wrong & smooth) <= 0.05 * np.count_nonzero(smooth) + len(x)
            demand(few, f"Particles in '{mode.name}' do not move as its flow says")
        judge_only_if(judged)

    def balances(self) -> None:
        balances.check_declaration(self.example)
        balances.check_particles(self.example)
