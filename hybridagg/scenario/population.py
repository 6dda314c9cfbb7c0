"""The units that are present from the start, and where they begin."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers, Values
from hybridagg.errors import InputError
from hybridagg.load.kernels import Kernel
from hybridagg.load.parameters import complete_parameters
from hybridagg.load.system import Load
from hybridagg.scenario.recipes import Recipe
from hybridagg.scenario.sampling import seeded_shares

BATCH_ROWS = 100_000
FEWEST_SAMPLED = 10_000
"""Fewer drawn units are taken as the population's seed gives them, like the rows of a table."""
# No declared name has a space, so these are free.
MODE = "the mode"
FOR_START = "start: "
"""Begins the name under which a row carries, among its parameters, a column that [start] reads."""


@dataclass(frozen=True, eq=False)
class Units:
    """A batch of rows, each of which stands for some number of identical units."""

    weight: Floats
    """How many units each row stands for."""
    parameters: dict[str, Values]
    """Every parameter of the load; a scalar where all rows agree by construction."""
    states: Floats | None = None
    """Of shape (states, rows), for units that start or arrive."""
    time: Floats | None = None
    """When each row arrives."""

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, indices: Integers | Flags | slice) -> "Units":
        return Units(
            self.weight[indices],
            take_rows(self.parameters, indices),
            None if self.states is None else self.states[:, indices],
            None if self.time is None else self.time[indices],
        )


def take_rows(values: Mapping[str, Any], indices: Integers | Flags | slice) -> dict[str, Values]:
    return {name: v[indices] if np.ndim(v) else v for name, v in values.items()}


def join_rows(parts: Sequence[Mapping[str, Values]], sizes: Sequence[int]) -> dict[str, Values]:
    """The values of several batches as one. What is the same scalar in all stays a scalar."""
    joined: dict[str, Values] = {}
    for name, first in parts[0].items():
        values = [part[name] for part in parts]
        if len(parts) == 1 or all(np.ndim(value) == 0 and value == first for value in values):
            joined[name] = first
        else:
            joined[name] = np.concatenate(list(map(np.broadcast_to, values, sizes)), dtype=float)
    return joined


def join_units(parts: Sequence[Units]) -> Units:
    states = [part.states for part in parts if part.states is not None]
    times = [part.time for part in parts if part.time is not None]
    return Units(
        np.concatenate([part.weight for part in parts]),
        join_rows([part.parameters for part in parts], list(map(len, parts))),
        np.hstack(states) if states else None,
        np.concatenate(times) if times else None,
    )


def parameters_from(load: Load, values: Mapping[str, Values]) -> dict[str, Values]:
    """Every parameter: from `values` where it is among them, or else from its default."""
    given = {p.name: values[p.name] for p in load.parameters if p.name in values}
    carried = {name: value for name, value in values.items() if name.startswith(FOR_START)}
    return complete_parameters(load, given) | carried


def require_typical(load: Load) -> None:
    """Refuse a load that cannot say from where its steady state is reached."""
    for state in load.states:
        if state.typical is None:
            cause = f"The state '{state.name}' has no typical value to find a steady state from"
            fix = "Give it `typical`, or give the scenario a [start]"
            raise InputError(cause, fix, load.file, f"states.{state.name}")


def typical_states(load: Load, units: Units, inputs: Mapping[str, float]) -> Floats:
    """Of shape (states, rows): the points from which these units reach their steady state."""
    require_typical(load)
    names = [state.name for state in load.states]
    values = Kernel([state.typical for state in load.states])({**units.parameters, **inputs})
    for name, value in zip(names, values, strict=True):
        if not np.isfinite(value).all():
            cause = "The typical value is not finite under the first inputs"
            fix = "Give one that is, or give the scenario a [start]"
            raise InputError(cause, fix, load.file, f"states.{name}.typical")
    return stack_states(names, dict(zip(names, values, strict=True)), len(units))


def stack_states(names: Sequence[str], values: Mapping[str, Values], size: int) -> Floats:
    states = np.empty((len(names), size))
    for state, name in zip(states, names, strict=True):
        state[:] = values[name]
    return states


@dataclass(frozen=True, eq=False)
class Population:
    """Units from a table, from distributions, or from both. They are made batch by batch."""

    load: Load
    count: float
    """The number of units."""
    rows: int
    recipe: Recipe = field(default_factory=Recipe)
    seed: int = 0
    columns: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    """Those of a table's columns that are used, in an order that their values alone decide."""
    weight: Floats | None = field(default=None, repr=False)
    """Per row of a table, its number of units. Without a table, all rows weigh the same."""

    def batches(self, most_rows: int | None = None) -> Iterator[Units]:
        """The same units at every call. Their weights sum to `count`.

        A population without a table gives only its first `most_rows` units, with more weight.
        """
        rows = self.rows
        if self.weight is None and most_rows is not None:
            rows = min(rows, most_rows)
        for batch, first in enumerate(range(0, rows, BATCH_ROWS)):
            size = min(BATCH_ROWS, rows - first)
            part = slice(first, first + size)
            shares = seeded_shares((self.seed, batch), self.recipe.drawn, size)
            values = self.recipe.evaluate(take_rows(self.columns, part), shares)
            weight = np.full(size, self.count / rows) if self.weight is None else self.weight[part]
            yield Units(weight, parameters_from(self.load, values))


@dataclass(frozen=True, eq=False)
class Start:
    """The modes and the states in which a population begins."""

    modes: tuple[int, ...]
    """Those in which some units begin."""
    names: tuple[str, ...]
    """Of the load's states."""
    recipe: Recipe
    """Gives the states and the index of the `MODE`, where no column does."""

    @property
    def dimension(self) -> int:
        """How many uniform numbers one unit needs."""
        return len(self.recipe.drawn)

    def place(
        self, parameters: Mapping[str, Values], inputs: Mapping[str, float], shares: Floats
    ) -> tuple[Integers, Floats]:
        """The modes of n units and their states, as (states, n), from shares as (dimension, n)."""
        known = {name.removeprefix(FOR_START): value for name, value in parameters.items()}
        values, size = self.recipe.evaluate(known | dict(inputs), shares), shares.shape[1]
        return np.full(size, values[MODE]).astype(np.int64), stack_states(self.names, values, size)
