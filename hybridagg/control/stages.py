"""A model cut into the periods of a plan, over each of which it is linear in each lever."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.density.model import Model
from hybridagg.density.operators import Product
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT
from hybridagg.scenario.timeline import intervals


@dataclass(frozen=True)
class Passage:
    """One period: q becomes G q + d, and the mean readings over the period are C q + e."""

    G: Product
    d: Floats | float
    C: Floats
    e: Floats | float


@dataclass(frozen=True)
class Stage:
    switching: Any
    """For the inputs with which the period begins."""
    commands: tuple[Any, ...]
    passages: tuple[Passage, ...]
    """As it is, and, if a plan can dim inputs, with them dimmed in full."""


class _Step(NamedTuple):
    time: float
    dt: float
    inputs: dict[str, float]


class Stages:
    """Makes stages from one model. `rows` names the readings, from among `Model.rows`."""

    def __init__(self, model: Model, rows: Sequence[str]) -> None:
        self.model, self._rows = model, [model.rows.index(row) for row in rows]
        self._longest_step = model.stepper().longest_step
        self._made: dict[Hashable, Any] = {}

    def between(
        self, edges: Floats, scenario: Scenario, dimmed: Mapping[str, float] | None = None
    ) -> list[Stage]:
        """A stage from each edge to the next, under the inputs of this scenario."""
        steps = list(self._steps(edges, scenario))
        firsts = np.searchsorted([step.time for step in steps], edges - INSTANT)
        stages = []
        for first, last in pairwise(firsts):
            own, inputs = steps[first:last], steps[first].inputs
            following = steps[min(last, len(steps) - 1)].inputs
            passages = (
                self._passage([s._replace(inputs=s.inputs | change) for s in own], following)
                for change in ([{}, dict(dimmed)] if dimmed else [{}])
            )
            commands = (self.model.command(name, inputs) for name in scenario.load.commands)
            stages.append(Stage(self.model.switching(inputs), tuple(commands), tuple(passages)))
        return stages

    def _steps(self, edges: Floats, scenario: Scenario) -> Iterator[_Step]:
        without_rows = replace(scenario, output_step=scenario.duration)
        inputs = scenario.inputs_at(0)
        for interval in intervals(without_rows, self._longest_step, edges):
            inputs = inputs | interval.inputs | interval.held
            if edges[0] - INSTANT < interval.time < edges[-1] + INSTANT:
                count = max(math.ceil(interval.dt / self._longest_step - 1e-6), 1)
                dt = interval.dt / count
                yield from (_Step(interval.time + k * dt, dt, inputs) for k in range(count))

    def _passage(self, steps: list[_Step], following: dict[str, float]) -> Passage:
        key = tuple((step.dt, *step.inputs.values()) for step in steps)
        G, C = self._once(("G", key), lambda: self._without_arrivals(steps))
        if not self.model.scenario.arrivals:
            return Passage(G, 0.0, C, 0.0)
        key = "d", steps[0].time, key, *following.values()
        d, e = self._once(key, lambda: self._of_arrivals(steps, following))
        return Passage(G, d, C, e)

    def _without_arrivals(self, steps: list[_Step]) -> tuple[Product, Floats]:
        """The mean is taken by the trapezoid rule, from the last step back to the first."""
        factors, C = [], np.zeros((len(self.model.start), len(self._rows)))
        for _, G, half in reversed(list(self._matrices(steps))):
            C = G.T @ (C + half.T) + half.T
            factors.append(G)
        return Product(tuple(factors)), np.ascontiguousarray(C.T)

    def _of_arrivals(
        self, steps: list[_Step], following: dict[str, float]
    ) -> tuple[Floats, Floats]:
        d, e = np.zeros(len(self.model.start)), np.zeros(len(self._rows))
        nexts = [*(step.inputs for step in steps[1:]), following]
        for (step, G, half), inputs in zip(self._matrices(steps), nexts, strict=True):
            after = G @ d + self.model.arrivals(step.time, step.inputs, step.dt, inputs)
            d, e = after, e + half @ (d + after)
        return d, e

    def _matrices(self, steps: list[_Step]) -> Iterator[tuple[_Step, Any, Floats]]:
        """Each step with its G, and with its C weighted by half its share of the period."""
        length, before = sum(step.dt for step in steps), steps[0].inputs
        for step in steps:
            G: Any = self.model.step(step.inputs, step.dt)
            if step.inputs != before:
                G, before = Product((G, self.model.switching(step.inputs))), step.inputs
            yield step, G, self._readings(step.inputs) * (step.dt / length / 2)

    def _readings(self, inputs: dict[str, float]) -> Floats:
        key = "C", *inputs.values()
        C: Floats = self._once(key, lambda: self.model.output_matrix(inputs)[self._rows])
        return C

    def _once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]
