"""Schedules run on particles and scored against the goal, free of the model's error."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.control.goals import Goal
from hybridagg.control.scheduling import distinct, scheduled
from hybridagg.control.settings import Settings
from hybridagg.control.variants import in_steps_of
from hybridagg.particles.replicates import WeightedStepper
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT
from hybridagg.scenario.timeline import intervals
from hybridagg.warning_capture import held_warnings

_FEW, _MANY = 1000, 25_000
"""Particles in a rough run, and in a fine one. A noisy load gets twice as many there."""
_LEAST_NOISE = 0.04
"""Of a rough run. The baseline, on which it is measured, can be far quieter than a plan."""

Rank = tuple[float, float]
"""How far the limits are broken, and then the aim. Less is better."""


class Answer(NamedTuple):
    """A schedule, and what is expected of it."""

    goal: Goal
    """With the values and the times at which this schedule has its inputs."""
    schedule: Floats
    power: Floats
    """The mean in each period."""
    baseline: Floats
    depth: float
    """The departure from the baseline that is held from start to stop, in the goal's direction."""
    cost: float
    """From the plan's first period to its last."""
    saving: float


class Score(NamedTuple):
    """How well a schedule does on particles."""

    answer: Answer
    aim: float
    """The depth or the saving, as a share of the usual power or cost, with its sign reversed."""
    departures: Floats
    """Of each comfort state at each period's end, as a share of its limit."""
    excess: float
    """The greatest share by which a limit is passed."""
    broken: float
    """The sum of the shares by which limits are passed, beyond what is allowed."""
    worst: tuple[str, float, str]
    """The limit that is passed furthest, when, and by how much."""

    @property
    def rank(self) -> Rank:
        return self.broken, self.aim


class Casts:
    """Particles at the time when a plan begins. All schedules meet the same random events."""

    def __init__(self, settings: Settings) -> None:
        self._load, self._made = settings.believed.load, dict[object, WeightedStepper]()

    def __call__(self, scenario: Scenario, count: int, time: float, draw: int) -> WeightedStepper:
        """Just before `time`, under the inputs of this scenario."""
        scenario = replace(scenario, load=self._load, output_step=scenario.duration)
        key = count, time, draw, *(scenario.inputs if time else scenario.inputs_at(0)).values()
        if key not in self._made:
            stepper = self._made[key] = WeightedStepper(scenario, [count], draw)
            for interval in intervals(scenario, np.inf, [time]):
                if interval.extra is not None:
                    break
                interval.begin(stepper)
                interval.finish(stepper)
        return self._made[key].copy()


class _Run(NamedTuple):
    energy: Floats
    """The output's integral up to each time."""
    states: Floats
    """The mean of each comfort state at each time."""


class Rehearsals(NamedTuple):
    rough: "Rehearsal"
    """For a search. It reads the power once a period."""
    fine: "Rehearsal"
    """For a choice between schedules."""
    finest: "Rehearsal"
    """For figures that are reported."""


def rehearsals_for(goal: Goal, casts: Casts) -> Rehearsals:
    """They score schedules for the goal, and for those that differ from it in inputs alone."""
    edges, step = goal.edges, min(goal.settings.baseline.output_step, goal.period)
    rows = in_steps_of(goal.settings.baseline, step).times
    rows = np.r_[
        edges[0], rows[(rows > edges[0] + INSTANT) & (rows < edges[-1] - INSTANT)], edges[-1]
    ]
    rough = Rehearsal(goal, casts, edges, _FEW)
    first, second = (np.diff(rough.run(None, draw).energy) / np.diff(edges) for draw in (0, 1))
    scale = float(np.abs(first).mean()) or 1.0
    noise = max(float(np.sqrt(np.mean((first - second) ** 2) / 2)) / scale, _LEAST_NOISE)
    many = _MANY * (2 if noise > 1.5 * _LEAST_NOISE else 1)
    finer = (
        Rehearsal(goal, casts, rows, count, scale, noise * (_FEW / count) ** 0.5)
        for count in (many, 4 * many)
    )
    return Rehearsals(replace(rough, scale=scale, noise=noise), *finer)


@dataclass(frozen=True)
class Rehearsal:
    goal: Goal
    casts: Casts
    rows: Floats
    """The times between which the mean power must keep the ceiling."""
    count: int
    """Of particles."""
    scale: float = 1.0
    """The usual power."""
    noise: float = 0.0
    """Of a row, as a share of `scale`."""

    def __call__(self, goal: Goal, schedule: Floats, allowance: float = 0.0) -> Score:
        """A limit counts as kept within the noise, and this `allowance` as a share of it."""
        run, alone = self.run(scheduled(goal, schedule)), self._left_alone
        power, baseline = (self._means(own, goal.edges) for own in (run, alone))
        depth = float((goal.sign * (baseline - power))[goal.event].min())
        prices = goal.prices(self._times)
        cost, usual = (float(prices @ self._means(own, self._times)) for own in (run, alone))
        answer = Answer(goal, schedule, power, baseline, depth, cost, usual - cost)
        departures = np.nan_to_num(run.states - alone.states)[self._places(goal.edges[1:])]
        departures /= list(goal.comfort.values())
        excess, worst = self._excess(run, departures)
        broken = float(np.maximum(excess - self.noise - allowance, 0).sum())
        return Score(answer, self.aim(answer), departures, float(excess.max()), broken, worst)

    def aim(self, answer: Answer) -> float:
        prices = np.abs(self.goal.prices(self._times)).sum() or 1
        return -float(answer.depth if self.goal.sign else answer.saving / prices) / self.scale

    def _excess(self, run: _Run, departures: Floats) -> tuple[Floats, tuple[str, float, str]]:
        """The share by which each limit is passed at each time, and the worst of these."""
        goal, rows = self.goal, self.rows
        ceiling = goal.settings.ceiling_for(rows, self._means(self._left_alone, rows))
        over = self._means(run, rows) - ceiling
        power = over / np.maximum(np.abs(np.nan_to_num(ceiling, posinf=0)), self.scale)
        row = power.argmax()
        found = [(power[row], ("ceiling", float(rows[row]), f"{over[row]:.4g}"))]
        for name, own in zip(goal.comfort, states := np.abs(departures.T) - 1, strict=True):
            time = float(goal.edges[own.argmax() + 1])
            found.append((own.max(), (f"comfort limit on {name}", time, f"{own.max():.1%}")))
        return np.r_[power, states.ravel()], max(found)[1]

    @cached_property
    def _times(self) -> Floats:
        return distinct(np.r_[self.rows, self.goal.edges])

    def _places(self, times: Floats) -> Integers:
        return self._times.searchsorted(times - INSTANT)

    def _means(self, run: _Run, times: Floats) -> Floats:
        return np.asarray(np.diff(run.energy[self._places(times)]) / np.diff(times))

    @cached_property
    def _left_alone(self) -> _Run:
        return self.run(None)

    def run(self, played: Scenario | None, draw: int = 0) -> _Run:
        """Of a scenario from `scheduled`, or without one of the baseline."""
        settings, times = self.goal.settings, self._times
        scenario, before = (played, settings.plant) if played else (settings.baseline,) * 2
        without_rows = replace(scenario, output_step=scenario.duration)
        columns = [f"mean_{state}" for state in self.goal.comfort]
        run = _Run(np.empty(len(times)), np.empty((len(times), len(columns))))
        with held_warnings():  # They are given once, when the plan is played.
            stepper = self.casts(before, self.count, float(times[0]), draw)
            for interval in intervals(without_rows, np.inf, times):
                if interval.time < times[0] - INSTANT:
                    continue
                interval.begin(stepper)
                if (index := interval.extra) is not None:
                    run.energy[index] = stepper.integrals()[settings.tuning.output]
                    run.states[index] = [stepper.read()[column] for column in columns]
                    if index == len(times) - 1:
                        break
                interval.finish(stepper)
        return run
