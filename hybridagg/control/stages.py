"""A model cut into the periods of a plan, over each of which it is linear in each lever."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.operators import Product
from hybridagg.linear.model import Model
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT
from hybridagg.scenario.timeline import intervals

POWERS = MEAN, AT_START = range(2)
"""The readings of the output: over a period, and just after its broadcast."""
_NODES = 4
DIMMING_LEVELS = 9
"""Between them the matrices are interpolated. Two would stand for units that get all or nothing."""


@dataclass(frozen=True)
class Passage:
    """One period: q becomes G q + d, and the readings are C q + e.

    The first readings are those of `POWERS`. Any others are values at the period's end.
    """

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
    """As it is, and then at even steps of dimming, if the plan has inputs to dim."""


class _Step(NamedTuple):
    time: float
    dt: float
    inputs: dict[str, float]

    @property
    def kind(self) -> tuple[float, ...]:
        return self.dt, *self.inputs.values()

    def dimmed(self, ends: Mapping[str, float], share: float) -> "_Step":
        moved = {name: (1 - share) * self.inputs[name] + share * end for name, end in ends.items()}
        return self._replace(inputs=self.inputs | moved)


class Stages:
    """Makes stages from one model. `output` and the other readings are from `Model.rows`."""

    def __init__(self, model: Model, output: str, others: Sequence[str]) -> None:
        self.model = model
        self._rows = [model.rows.index(row) for row in (*[output] * len(POWERS), *others)]
        self._means: dict[Hashable, Floats] = {}
        self._longest_step = model.stepper().longest_step
        self._made: dict[Hashable, Any] = {}

    def between(
        self, edges: Floats, scenario: Scenario, dimmed: Mapping[str, float] | None = None
    ) -> list[Stage]:
        """A stage from each edge to the next, under the inputs of this scenario."""
        steps = list(self._steps(edges, scenario))
        spans = list(pairwise(np.searchsorted([step.time for step in steps], edges - INSTANT)))
        following, levels = [*(step.inputs for step in steps[1:]), steps[-1].inputs], []
        # The model remembers only a few matrices, so like ones are asked for together.
        for share in np.linspace(0, 1, DIMMING_LEVELS if dimmed else 1).tolist():
            own = [step.dimmed(dimmed or {}, share) for step in steps[: spans[-1][1]]]
            self._find_means(own)
            levels.append([self._passage(own[a:b], following[b - 1]) for a, b in spans])
        return [
            Stage(
                self.model.switching(steps[first].inputs),
                tuple(self.model.command(c, steps[first].inputs) for c in scenario.load.commands),
                passages,
            )
            for (first, _), passages in zip(spans, zip(*levels, strict=True), strict=True)
        ]

    def _steps(self, edges: Floats, scenario: Scenario) -> Iterator[_Step]:
        without_rows = replace(scenario, output_step=scenario.duration)
        inputs = scenario.inputs_at(0)
        for interval in intervals(without_rows, self._longest_step, edges):
            inputs = inputs | interval.inputs | interval.held
            if edges[0] - INSTANT < interval.time < edges[-1] + INSTANT:
                count = max(math.ceil(interval.dt / self._longest_step - 1e-6), 1)
                dt = interval.dt / count
                yield from (_Step(interval.time + k * dt, dt, inputs) for k in range(count))

    def _find_means(self, steps: list[_Step]) -> None:
        """For each kind of step, the row that gives the output's mean over it.

        Units that a broadcast leaves near a guard switch back within moments, which the ends of a
        step would not show. So it is sampled inside, by shorter steps that add no diffusion to q.
        """
        new = {step.kind: step for step in steps if step.kind not in self._means}
        for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
            for kind, (_, dt, inputs) in new.items():
                part: Any = self.model.step(inputs, float(dt * (1 + node) / 2))
                row = weight / 2 * (part.T @ self._readings(inputs)[MEAN])
                self._means[kind] = self._means.get(kind, 0) + row

    def _passage(self, steps: list[_Step], following: dict[str, float]) -> Passage:
        kinds = tuple(step.kind for step in steps)
        G, C = self._once(("G", kinds), lambda: self._without_arrivals(steps))
        if not self.model.scenario.arrivals:
            return Passage(G, 0.0, C, 0.0)
        key = "d", steps[0].time, kinds, *following.values()
        d, e = self._once(key, lambda: self._of_arrivals(steps, following))
        return Passage(G, d, C, e)

    def _without_arrivals(self, steps: list[_Step]) -> tuple[Product, Floats]:
        """C is carried from the end of the period back to its start."""
        factors, C = [], self._readings(steps[-1].inputs).T.copy()
        C[:, MEAN] = 0
        for step, share, S in reversed(list(self._parts(steps))):
            G: Any = self.model.step(step.inputs, step.dt)
            C = G.T @ C
            C[:, MEAN] += share * self._means[step.kind]
            C = S.T @ C
            factors += [G, S]
        C[:, AT_START] = self._readings(steps[0].inputs)[AT_START]
        return Product(tuple(factors)), np.ascontiguousarray(C.T)

    def _of_arrivals(
        self, steps: list[_Step], following: dict[str, float]
    ) -> tuple[Floats, Floats]:
        d, mean = np.zeros(len(self.model.start)), 0.0
        nexts = [*(step.inputs for step in steps[1:]), following]
        for (step, share, S), inputs in zip(self._parts(steps), nexts, strict=True):
            d, halfway = S @ d, self.model.arrivals(step.time, step.inputs, step.dt / 2)
            mean += share * (
                self._means[step.kind] @ d + self._readings(step.inputs)[MEAN] @ halfway
            )
            new = self.model.arrivals(step.time, step.inputs, step.dt, inputs)
            d = self.model.step(step.inputs, step.dt) @ d + new
        return d, np.r_[mean, 0, self._readings(steps[-1].inputs)[len(POWERS) :] @ d]

    def _parts(self, steps: list[_Step]) -> Iterator[tuple[_Step, float, Any]]:
        """Each step with its share of the period, and the switching with which it begins."""
        length = sum(step.dt for step in steps)
        for before, step in pairwise([steps[0], *steps]):
            same = step.inputs == before.inputs
            yield step, step.dt / length, Product() if same else self.model.switching(step.inputs)

    def _readings(self, inputs: dict[str, float]) -> Floats:
        key = "C", *inputs.values()
        C: Floats = self._once(key, lambda: self.model.output_matrix(inputs)[self._rows])
        return C

    def _once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]
