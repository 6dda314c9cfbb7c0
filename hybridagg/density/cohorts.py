"""The units of a scenario as tables of coefficients, whatever their number."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.density.coefficients import SeparatedLoad
from hybridagg.density.field import stack
from hybridagg.errors import InputError
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Load
from hybridagg.scenario.population import Units
from hybridagg.scenario.sampling import even_shares
from hybridagg.scenario.scenario import Scenario

SAMPLE_ROWS = 20_000
DRAWN_ROWS = 200_000
"""Of a population drawn from distributions, this many units stand for all of them."""
ARRIVAL_ROWS = 32_768


@dataclass(frozen=True, eq=False)
class Cohort:
    """The population, or the arrivals."""

    mode: int
    arrives: bool
    steady: bool
    """Whether it begins in its steady state."""
    sample: Units
    """Distinct rows in an order that depends on their values alone, and is as good as random."""
    rest: Callable[[], Iterable[Units]] | None
    """Every unit, if the sample is not all of them."""
    first_states: Callable[[Units], Floats]
    """Where these rows begin, evenly spread over any distribution."""
    is_drawn: bool
    """Whether the first states are random."""


class Coefficients:
    """Evaluates all coefficients of a load for rows of units."""

    def __init__(self, separated: SeparatedLoad) -> None:
        self.names = [*separated.motion, *separated.output]
        self.is_output = np.array([name in separated.output for name in self.names], bool)
        self._kernel = Kernel([*separated.motion.values(), *separated.output.values()])

    def __call__(self, units: Units) -> Floats:
        return stack(self._kernel(units.parameters), len(units))

    def by_name(self, table: Floats) -> dict[str, Floats | float]:
        """The rows of a table; one that is the same throughout as a scalar, which is faster."""
        rows = zip(self.names, table, strict=True)
        return {name: row[0] if (row == row[0]).all() else row for name, row in rows}


def cohorts(scenario: Scenario) -> Iterator[Cohort]:
    population, start, arrivals = scenario.population, scenario.start, scenario.arrivals
    inputs = scenario.inputs_at(0)
    if population is not None and population.count > 0:

        def first_states(units: Units) -> Floats:
            if start is None:
                return typical_states(scenario.load, units, inputs)
            return start.states(units.parameters, inputs, even_shares(start.dimension, len(units)))

        def batches() -> Iterator[Units]:
            return population.batches(DRAWN_ROWS)

        sample, is_whole = _distinct_rows(batches())
        rest = None if is_whole else batches
        mode, is_drawn = (start.mode, start.dimension > 0) if start else (0, False)
        yield Cohort(mode, False, start is None, sample, rest, first_states, is_drawn)
    if arrivals is not None and len(units := arrivals.sample(ARRIVAL_ROWS)):
        order = np.argsort(_fingerprints(units), kind="stable")
        yield Cohort(arrivals.mode, True, False, units.take(order), None, _own_states, False)


def _own_states(units: Units) -> Floats:
    assert units.states is not None
    return units.states


def typical_states(load: Load, units: Units, inputs: Mapping[str, float]) -> Floats:
    for state in load.states:
        if state.typical is None:
            raise InputError(
                "The steady state cannot be found without a typical value of this state",
                "Give the state `typical`, or give the scenario a [start] table",
                load.file,
                f"states.{state.name}",
            )
    typical = Kernel([state.typical for state in load.states])
    return stack(typical({**units.parameters, **inputs}), len(units))


def _fingerprints(units: Units) -> Integers:
    columns = [*units.parameters.values(), *([] if units.states is None else units.states)]
    prints = np.zeros(len(units), np.uint64)
    for column in columns:
        if np.ndim(column):
            prints ^= np.ascontiguousarray(column, np.float64).view(np.uint64)
            prints ^= prints >> np.uint64(29)
            prints *= np.uint64(0x9E3779B97F4A7C15)
    return (prints >> np.uint64(1)).astype(np.int64)


def _distinct_rows(batches: Iterable[Units]) -> tuple[Units, bool]:
    """The rows with the smallest fingerprints, and whether they are all that there are."""
    kept, prints, is_whole = None, np.empty(0, np.int64), True
    for units in batches:
        own = _fingerprints(units)
        if not is_whole:
            low = np.flatnonzero(own <= prints[-1])
            units, own = units.take(low), own[low]
        if kept is not None:
            parameters = {
                name: np.concatenate([old, units.parameters[name]]) if np.ndim(old) else old
                for name, old in kept.parameters.items()
            }
            units = Units(np.concatenate([kept.weight, units.weight]), parameters)
        prints, first, row = np.unique(np.append(prints, own), True, True)
        is_whole &= len(prints) <= SAMPLE_ROWS
        weight, prints = np.bincount(row, units.weight)[:SAMPLE_ROWS], prints[:SAMPLE_ROWS]
        kept = Units(weight.astype(float), units.take(first[:SAMPLE_ROWS]).parameters)
    assert kept is not None
    return kept, is_whole
