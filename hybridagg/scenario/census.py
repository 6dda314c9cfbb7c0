"""Sums over a population, and samples that stand for it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from hybridagg.arrays import Floats, Values
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression
from hybridagg.scenario.population import Population
from hybridagg.scenario.scenario import Scenario

MOST_DRAWN = 200_000
"""A drawn population that is larger is represented by this many of its units."""


def totals(
    population: Population, expressions: Iterable[Expression], inputs: Mapping[str, float]
) -> Floats:
    """The sum over all units of each expression of parameters and inputs."""
    kernel = Kernel(expressions)
    sums = [
        [np.sum(units.weight * value) for value in kernel({**units.parameters, **inputs})]
        for units in population.batches(MOST_DRAWN)
    ]
    return np.asarray(np.sum(sums, axis=0))


def resample(population: Population, size: int) -> dict[str, Values]:
    """The parameters of `size` units of equal weight, taken evenly through the population."""
    places = (np.arange(size) + 0.5) * population.count / size
    passed, parts = 0.0, []
    for units in population.batches(size):
        ends = passed + np.cumsum(units.weight)
        rows = ends.searchsorted(places[(places > passed) & (places <= ends[-1])])
        parts.append(units.take(rows).parameters)
        passed = ends[-1]
    return {
        name: np.concatenate([part[name] for part in parts]) if np.ndim(first) else first
        for name, first in parts[0].items()
    }


def with_units(scenario: Scenario, parameters: Mapping[str, Values], size: int) -> Scenario:
    """The scenario with `size` other units, which have these parameters."""
    columns = {name: np.asarray(value) for name, value in parameters.items()}
    population = Population(scenario.load, size, size, columns=columns, weight=np.ones(size))
    return replace(scenario, population=population)
