"""A controller that has a density model of its own, and sees only the measured total power."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from hybridagg.control.estimators import Correction, Estimator, Offset
from hybridagg.control.inverse import Authority
from hybridagg.control.settings import Tuning, read_tuning
from hybridagg.control.variants import check_controllable, in_steps_of
from hybridagg.errors import InputError
from hybridagg.files.documents import Section
from hybridagg.files.wording import time_text
from hybridagg.grid.building import begin, choose
from hybridagg.grid.search.choice import choose_for_stepper
from hybridagg.preparing import DEFAULT_SCHEME, Overrides, find_scheme, overrides_in, prepare
from hybridagg.runs import ParticleScheme, Rival
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.stepping import Stepper, plain, read_commands
from hybridagg.scenario.timeline import intervals

_LEARNING = 0.25
"""The weight of the latest period in the bias of the mean."""


@dataclass(frozen=True)
class Observation:
    """What is known just before a broadcast. Powers are in the unit of the measured output."""

    time: float
    """Hours from the start."""
    measured: float
    """The reading that has just come in; nan if none has."""
    reference: float
    """nan while there is none."""
    ceiling: float
    """inf while there is none."""
    power: float
    """The estimate of the mean power over the coming period, if nothing is sent."""
    lowest: float
    """The least that commands can make of it."""
    highest: float
    model: Stepper = field(repr=False)
    """A copy of the estimated density, on which commands may be tried."""
    commands_for: Callable[[float], dict[str, float]] = field(repr=False)
    """The model's inverse: the commands that bring the power nearest to a value."""

    @property
    def wanted(self) -> float:
        """The reference, or without one the power as it is; but no more than the ceiling."""
        return min(self.power if math.isnan(self.reference) else self.reference, self.ceiling)


Policy = Callable[[Observation], Mapping[str, float] | None]


def inverse(seen: Observation) -> dict[str, float]:
    return {} if seen.wanted == seen.power else seen.commands_for(seen.wanted)


def prepare_model(
    source: Scenario | str | Path, scheme: Any, given: Overrides
) -> tuple[Scenario, Any]:
    """The scenario and the scheme of a model: a density, even if the simulator is asked for."""
    scenario, default, _ = prepare(source, DEFAULT_SCHEME, 1, {**given, "check": False})
    if (scheme := find_scheme(scenario, scheme)) is None or isinstance(scheme, ParticleScheme):
        scheme = default
    if isinstance(scheme, Rival):
        cause = f"The model '{scheme.name}' cannot serve a controller"
        raise InputError(cause, f"Use a density scheme, such as {DEFAULT_SCHEME}", place="scheme")
    return scenario, scheme


class Controller:
    """Call `step` once a period, from time 0. `scenario` is what the controller believes.

    `policy` turns an `Observation` into commands; by default it is the one-step inverse. The
    arguments from `scheme` to `seed` are those of `solve`, and the other keywords those of
    `[control]`: period, estimator, lead, noise, delay and output.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path,
        policy: Policy | None = None,
        *,
        scheme: Any = None,
        clusters: int | None = None,
        cell_size: Mapping[str, float | str] | None = None,
        time_step: float | str | None = None,
        max_cells: int | None = None,
        grid: Mapping[str, Mapping[str, Any]] | None = None,
        seed: int | None = None,
        **keys: Any,
    ) -> None:
        scenario, scheme = prepare_model(scenario, scheme, overrides_in(locals()))
        check_controllable(scenario)
        if policy is not None and not callable(policy):
            fix = "Give a function that takes an observation and returns commands"
            raise InputError("This controller cannot be called", fix, place="controller")
        (given := Section(keys, "")).only(*Tuning.KEYS)
        self._tuning = tuning = read_tuning(given, scenario)
        self._policy, self._load = policy or inverse, scenario.load
        scenario = in_steps_of(scenario, tuning.period)
        self._estimator = _estimator(scenario, scheme, tuning)
        self._intervals = intervals(scenario, self.model.longest_step)
        self._interval = next(self._intervals)
        self._expected: deque[float] = deque(maxlen=tuning.delay + 1)
        """The estimates for the instants whose readings are still on their way."""
        self._means: deque[float] = deque(maxlen=tuning.delay + 1)
        """Likewise for the means over past periods."""
        self._bias = 0.0
        """By how much those means fall short. No reading at a broadcast shows that."""
        self.observation: Observation | None = None
        """That of the last step."""
        self.predicted = self.power
        """The power that the model expected at the last step, before it took in the reading."""

    def __repr__(self) -> str:
        period = f"period={time_text(self._tuning.period)}"
        return f"Controller({self._load.name!r}, {period}, at {time_text(self._interval.time)})"

    @property
    def model(self) -> Stepper:
        """The estimated density, just after the last broadcast."""
        return self._estimator.model

    @property
    def power(self) -> float:
        """The estimated power, just after the last broadcast."""
        return self._estimator.power

    def step(
        self,
        measured: float | None,
        reference: float | None,
        ceiling: float = math.inf,
        *,
        metered: float | None = None,
    ) -> dict[str, float]:
        """The commands to broadcast now. None or nan stands for no reading, or no reference.

        `metered` is the mean power over the period that ended with the reading, if it is known.
        """
        measured, reference = (math.nan if v is None else float(v) for v in (measured, reference))
        if math.isinf(measured) or math.isnan(ceiling):
            fix = "Give None for a missing reading, and inf for no ceiling"
            raise InputError("The reading is infinite, or the ceiling is not a number", fix)
        if self.observation is not None:
            before = self.model.integrals()[self._tuning.output]
            self._advance()
            area = self.model.integrals()[self._tuning.output] - before
            self._means.append(area / self._tuning.period + self._estimator.offset)
        self._take_in(measured)
        tuning, offset = self._tuning, self._estimator.offset
        if tuning.lead is None and tuning.estimator != "none":
            if metered is not None and math.isfinite(metered) and len(self._means) > tuning.delay:
                self._bias += _LEARNING * (metered - self._means[0] - self._bias)
            offset += self._bias
        can = Authority(self.model, tuning.output, self._load.commands, tuning.lead, tuning.period)
        seen = self.observation = Observation(
            self._interval.time,
            measured,
            reference,
            ceiling,
            can.free + offset,
            can.lowest + offset,
            can.highest + offset,
            self.model.copy(),
            lambda power: can.commands_for(power - offset),
        )
        commands = self._checked(self._policy(seen))
        self._estimator.apply({}, commands)
        return commands

    def _advance(self) -> None:
        if not self._interval.dt:
            raise InputError(
                "The controller has reached the scenario's end", "Give a longer duration"
            )
        while True:
            self._estimator.apply(self._interval.held, {})
            self._estimator.advance(self._interval.dt)
            self._interval = next(self._intervals)
            self._estimator.apply(self._interval.inputs, {})
            if self._interval.row is not None:
                return

    def _take_in(self, measured: float) -> None:
        """A late reading is set against the estimate for its own instant, as corrected since."""
        self.predicted = self.power
        self._expected.append(self.predicted)
        if math.isnan(measured) or len(self._expected) <= self._tuning.delay:
            return
        variance = (self._tuning.noise * measured) ** 2
        self._estimator.correct(measured - self._expected[0], variance)
        shift = self.power - self.predicted
        self._expected.extend([value + shift for value in list(self._expected)][1:])

    def _checked(self, answer: Any) -> dict[str, float]:
        answer = {} if answer is None else answer
        try:
            commands = {name: float(plain(p)) for name, p in answer.items()}
        except (AttributeError, TypeError, ValueError):
            fix = f"Return probabilities by command, such as {{'{self._load.commands[0]}': 0.1}}"
            raise InputError(f"The controller returned {answer!r:.60}", fix) from None
        sent = read_commands(self._load, commands)
        return {name: chance for name, chance in sent.items() if isinstance(chance, float)}


def _estimator(scenario: Scenario, scheme: Any, tuning: Tuning) -> Estimator:
    if tuning.estimator == "kalman":
        from hybridagg.control.kalman import Kalman
        from hybridagg.linear.model import build_model

        return Kalman(build_model(scenario, scheme, quick=True), tuning.output)
    kind = {"offset": Offset, "correction": Correction, "none": Estimator}[tuning.estimator]
    model = begin(choose(scenario, scheme, partial(choose_for_stepper, quick=True)))
    return kind(model, tuning.output, scenario.load.commands)
