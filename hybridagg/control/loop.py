"""A scenario with a `[control]` table, run: the plant, the meter and the controller."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.control.controller import Controller, Policy, prepare_model
from hybridagg.control.outcome import Expected, Outcome, Trace, report
from hybridagg.control.plant import Plants, drive
from hybridagg.control.settings import Settings, Tuning, is_planned, read_settings
from hybridagg.control.variants import in_steps_of, with_commands
from hybridagg.errors import InputError, warn
from hybridagg.grid.stepper import DensityStepper
from hybridagg.preparing import Overrides, prepare
from hybridagg.results.events import stretches
from hybridagg.runs import UNITS, begin_density
from hybridagg.scenario import timeline
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT, Signal

REACH_TOLERANCE = 0.01
"""A gap of less than this share of the mean baseline does not count as out of reach."""
_DAMPING = 0.9
"""Of the trend by which a reference is carried on to the middle of the period."""


class _Loop:
    """The meter and the controller, with a record of each period."""

    def __init__(self, scenario: Scenario, settings: Settings, scheme: Any, policy: Policy | None):
        tuning, self._settings = settings.tuning, settings
        keys = {
            k: v for k, v in scenario.document.section("control").data.items() if k in Tuning.KEYS
        }
        if policy is None and settings.controller == "none":
            policy = _silence
        believed = replace(settings.believed, solver=settings.plant.solver)
        self._controller = Controller(believed, policy, scheme=scheme, **keys)
        quick = replace(in_steps_of(settings.baseline, tuning.period), solver=believed.solver)
        left_alone = self._controller.model.copy()
        if not (believed.load is quick.load and believed.inputs == quick.inputs):
            assert isinstance(left_alone, DensityStepper)
            left_alone = begin_density(quick, scheme, left_alone.assembly.grid.resolution)
        self.baseline = Signal(quick.times, timeline.run(quick, left_alone)[tuning.output], True)
        self.ticks = quick.times[quick.times <= scenario.duration + INSTANT]
        aimed = self.ticks + (tuning.lead or 0) * tuning.period
        # The baseline is known ahead, but a reference is known only as it comes.
        usual = self.baseline.at(aimed + (tuning.lead is None) * tuning.period / 2)
        self._reference = settings.reference_for(aimed, usual)
        if tuning.lead is None:
            self._reference += _DAMPING * _trend(self._reference - usual) / 2
        self._ceiling = settings.ceiling_for(aimed, usual)
        # The meter has a stream of its own, so that the commands replay on the same plant.
        rng, count = np.random.default_rng([scenario.solver.seed or 0, 1]), len(self.ticks)
        self._meter = 1 + tuning.noise * rng.standard_normal((count, 2))
        self._meter[rng.random(count) < settings.dropouts] = np.nan
        self._readings, self._energy = np.zeros((count, 2)), 0.0
        self._before, self._after, self.shortfall = np.zeros((3, count))
        self.sent = {name: np.zeros(count) for name in scenario.load.commands}

    def decide(self, tick: int, power: float, energy: float) -> dict[str, float]:
        tuning, wanted = self._settings.tuning, (self._reference[tick], self._ceiling[tick])
        mean, self._energy = (energy - self._energy) / tuning.period, energy
        self._readings[tick], taken = self._meter[tick] * (power, mean), tick - tuning.delay
        measured, metered = self._readings[taken] if taken >= 0 else (None, None)
        commands = self._controller.step(measured, *wanted, metered=metered)
        seen = self._controller.observation
        assert seen
        self._before[tick], self._after[tick] = self._controller.predicted, self._controller.power
        self.shortfall[tick] = seen.wanted - min(max(seen.wanted, seen.lowest), seen.highest)
        for name, chance in commands.items():
            self.sent[name][tick] = chance
        return commands

    @property
    def model_power(self) -> Signal:
        """Between broadcasts it runs straight from one estimate to the prediction for the next."""
        values = np.column_stack([self._before, self._after]).ravel()
        return Signal(self.ticks.repeat(2), values, linear=True)


def _trend(values: Floats) -> Floats:
    """Each rise from the last value, limited to twice the rise before: a step has no trend."""
    rise = np.nan_to_num(np.diff(values, prepend=np.nan))
    before = np.append(0, rise[:-1])
    return np.asarray(np.sign(rise) * np.minimum(abs(rise), 2 * abs(before)) * (rise * before > 0))


def _silence(_: object) -> None:
    return None


def solve_controlled(
    scenario: Scenario,
    scheme: Any,
    copies: int,
    policy: Policy | None,
    given: Overrides,
    traced: str | None = None,
) -> Outcome:
    """`copies` and `traced` are the plant's. The scheme and the options are the model's."""
    plants = Plants(prepare(scenario, UNITS, copies)[2], traced)
    scenario, scheme = prepare_model(scenario, scheme, given)
    if scenario.solver.tolerance is not None:
        warn("A run under control does not use the tolerance. Set clusters or cell_size instead.")
    if is_planned(scenario):
        if policy is not None:
            cause, fix = "A plan has no controller", "Remove the goal, or the controller"
            raise InputError(cause, fix, scenario.file, "control.goal")
        from hybridagg.control.planning import plan, play  # The optimiser is slow to import.

        return play(plan(scenario, scheme), plants)
    started = time.perf_counter()
    settings = read_settings(scenario, own_controller=policy is not None)
    output, times = settings.tuning.output, scenario.times
    loop = _Loop(scenario, settings, scheme, policy)
    run = drive(settings.plant, plants, output, loop.ticks, loop.decide)
    model, baseline = (
        Trace(own.at(times), own.means(times)) for own in (loop.model_power, loop.baseline)
    )
    matters = np.abs(loop.shortfall) > REACH_TOLERANCE * np.abs(baseline.instants).mean()
    reference = Trace(*(settings.reference_for(times, own) for own in baseline))
    expected = Expected(model, baseline, reference)
    played = with_commands(settings.plant, loop.ticks, loop.sent)
    left_alone = drive(settings.baseline, plants, output)
    return report(
        settings, played, plants, (run, left_alone), expected, started,
        out_of_reach=stretches(loop.ticks, loop.shortfall * matters, times[-1]),
    )  # fmt: skip
