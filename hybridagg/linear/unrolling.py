"""A scenario as a list of steps q ← G q + d, in the order in which a stepper takes them.

Switching and broadcasts are steps that take no time. Each step's matrix is a weighted sum of stored
ones, so that weather and the probabilities of commands do not need a new matrix at every step.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import compress, product
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Floats
from hybridagg.grid.assembly.assembly import Assembly, relevant
from hybridagg.grid.assembly.inflow import Inflow
from hybridagg.grid.clustering.input_samples import Inputs
from hybridagg.grid.operators import add
from hybridagg.grid.scheme import RateScheme, Semidiscrete
from hybridagg.scenario.timeline import intervals


@dataclass(frozen=True)
class Term:
    weight: float
    key: Hashable
    """Terms with the same key have the same operator."""
    make: Callable[[], Any]


@dataclass(frozen=True)
class Step:
    time: float
    inputs: Inputs
    terms: list[Term]
    dt: float = 0
    repeats: int = 1
    """How often the matrix acts, before d is added."""
    arrivals: Callable[[], Any] | None = None


@dataclass(frozen=True)
class Unrolled:
    steps: list[Step] = field(default_factory=list)
    rows: list[tuple[int, Inputs]] = field(default_factory=list)
    """For each, how many steps come before it, and its inputs."""


def unroll(assembly: Assembly, inflow: Inflow | None) -> Unrolled:
    """No matrix is made here, so the size of the whole can be judged first."""
    grid, unrolled = assembly.grid, Unrolled()
    inputs, steps = grid.scenario.inputs_at(0), unrolled.steps
    newcomers: Inflow | None = None  # They meet the inputs that are set last at their instant.

    def change(time: float, values: Inputs) -> None:
        nonlocal inputs
        before, inputs, names = inputs, inputs | dict(values), grid.system.switching.names
        if relevant(before, names) != relevant(inputs, names):
            key = "S", *relevant(before, names), *relevant(inputs, names)
            term = Term(1, key, partial(_switching, assembly, before, inputs))
            again = (
                partial(_readmitted, assembly, newcomers, time, before, inputs)
                if newcomers
                else None
            )
            steps.append(Step(time, inputs, [term], arrivals=again))

    for interval in intervals(grid.scenario, grid.time_step):
        time, dt = interval.time, interval.dt
        change(time, interval.inputs)
        if interval.commands:
            steps.append(Step(time, inputs, list(_broadcast(assembly, interval.commands, inputs))))
            newcomers = None
        if interval.row is not None:
            unrolled.rows.append((len(steps), inputs))
        change(time, interval.held)
        if dt:
            count, step = grid.steps(dt)
            arrivals = (
                partial(arrivals_over, assembly, inflow, time, dt, inputs, inputs)
                if inflow
                else None
            )
            steps.append(Step(time, inputs, _motion(assembly, inputs, step), dt, count, arrivals))
            newcomers = inflow
    return unrolled


def arrivals_over(
    assembly: Assembly, inflow: Inflow, time: float, dt: float, held: Inputs, last: Inputs
) -> Floats:
    """d for a stretch. Those who arrive just at its end meet the inputs `last`."""
    d, (count, step) = np.zeros(len(assembly.cells)), assembly.grid.steps(dt)
    for done in range(count):
        begins, met = time + done * step, last if done == count - 1 else held
        d = assembly.step(held, step) @ d if d.any() else d
        d = add(d, inflow.within(assembly, held, begins, step))
        d = add(d, inflow.at(assembly, met, begins + step))
    return d


def generator_of(assembly: Assembly, inputs: Inputs) -> Any:
    grid = assembly.grid
    assert isinstance(grid.scheme, RateScheme)
    rates = assembly.matrix(assembly.transport(inputs, 0) + assembly.stochastic_rates(inputs))
    return grid.scheme.generator(Semidiscrete(rates, grid.field(inputs), assembly.cells))


def _switching(assembly: Assembly, old: Inputs, new: Inputs) -> Any:
    return assembly.switching(new, old).matrix()


def _readmitted(assembly: Assembly, inflow: Inflow, time: float, old: Inputs, new: Inputs) -> Any:
    """What puts those who have just arrived where the new inputs would have put them."""
    none = np.zeros(len(assembly.cells))
    before, after = (add(none, inflow.at(assembly, inputs, time)) for inputs in (old, new))
    return after - _switching(assembly, old, new) @ before


def _motion(assembly: Assembly, inputs: Inputs, dt: float) -> list[Term]:
    grid, system = assembly.grid, assembly.grid.system
    terms: list[tuple[float, Inputs]] = [(1, inputs)]
    # Only then is a step linear in the matrices that the engine interpolates.
    if not isinstance(grid.scheme, RateScheme) and system.stochastic.names.isdisjoint(
        grid.interpolation.levels
    ):
        terms = grid.interpolation(inputs, system.transport.names)
    names = system.transport.names | system.stochastic.names
    return [
        Term(weight, ("G", round(dt, 12), *relevant(own, names)), partial(assembly.step, own, dt))
        for weight, own in terms
    ]


def _broadcast(assembly: Assembly, chances: Mapping[str, float], inputs: Inputs) -> Iterator[Term]:
    """One term for each set of commands that a unit may be told to obey."""
    sent = [name for name in assembly.grid.scenario.load.commands if chances.get(name)]
    names = assembly.grid.system.commanding.names
    for heard in product((False, True), repeat=len(sent)):
        shares = (chances[c] if own else 1 - chances[c] for c, own in zip(sent, heard, strict=True))
        told = tuple(compress(sent, heard))
        if weight := prod(shares):
            key = "B", told, *(relevant(inputs, names) if told else ())
            yield Term(weight, key, partial(_obeying, assembly, told, inputs))


def _obeying(assembly: Assembly, commands: tuple[str, ...], inputs: Inputs) -> Any:
    """Each unit answers the first of the commands that it can."""
    matrix = sparse.eye_array(len(assembly.cells), format="csr")
    for name in reversed(commands):
        staying = assembly.command(name, inputs, only_staying=True).matrix()
        matrix = assembly.command(name, inputs).matrix() - staying + matrix @ staying
    return matrix
