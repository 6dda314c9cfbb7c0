"""A load as a hybrid system: modes, a vector field in each, and transitions between them.

Everything here is checked and ready for use. Definitions are substituted, and time is in hours,
whatever unit the declaration used.
"""

import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import sympy

from hybridagg.arrays import Floats
from hybridagg.load.kernels import Expression as Expression
from hybridagg.load.pickling import dumps


def symbol(name: str) -> Expression:
    """What stands for a state, a parameter or an input in every expression."""
    return sympy.Symbol(name, real=True)


class Distribution(Protocol):
    """A random number, as the inverse of its cumulative distribution."""

    def quantile(self, share: Floats) -> Floats:
        """Values that follow the distribution when `share` is uniform on (0, 1)."""


@dataclass(frozen=True)
class State:
    """A continuous quantity of one unit, such as its temperature."""

    name: str
    unit: str | None
    typical: Expression | None
    """Of parameters and inputs: a point from which the steady state is reached."""
    bounds: tuple[Expression, Expression]
    """Of parameters: walls that the state cannot pass, infinite where there is none."""


@dataclass(frozen=True)
class Parameter:
    """Fixed in time, and may differ between units."""

    name: str
    unit: str | None
    default: Expression | None
    """Of parameters that come earlier in `Load.parameters`."""
    plausible: tuple[float, float] | None


@dataclass(frozen=True)
class Input:
    """The same for all units, and may change in time."""

    name: str
    unit: str | None
    default: float | None
    plausible: tuple[float, float] | None


@dataclass(frozen=True)
class Mode:
    """A discrete state, in which the states x follow dx = flow dt + noise dW."""

    name: str
    flow: tuple[Expression, ...]
    """Per state, its change per hour."""
    noise: tuple[Expression, ...]
    """Per state, the σ of σ dW (Itô), per √h."""
    outputs: tuple[Expression, ...]
    """In the order of `Load.outputs`."""


@dataclass(frozen=True)
class Transition:
    """One way out of one mode. Exactly one of `when`, `rate` and `command` is set."""

    source: int
    target: int
    """Both are indices into `Load.modes`."""
    place: str
    """Where it was declared, for messages."""
    when: Expression | None = None
    """The guard: a region, in which a unit switches at once."""
    rate: Expression | None = None
    """Per hour."""
    command: str | None = None
    only_if: Expression = sympy.true
    """Where the rate or the command acts."""
    reset: Mapping[int, Expression] = field(default_factory=dict)
    """By index of the state: its new value, from the values just before the transition."""
    draws: Mapping[str, Distribution] = field(default_factory=dict)
    """Names in `reset` that are drawn afresh at each firing, such as the volume of a draw."""
    min_dwell: Expression = sympy.S.Zero
    """Of parameters, in hours."""
    timed: bool = False
    """Whether it was declared with `after`: a guard that always holds, behind a `min_dwell`."""

    @property
    def dwell_key(self) -> str:
        """Under which the declaration gives `min_dwell`."""
        return "after" if self.timed else "min_dwell"


@dataclass(frozen=True)
class Balance:
    """A law that the load claims: on average, what a unit has `stored` changes at the `rate`."""

    name: str
    stored: tuple[Expression, ...]
    """Per mode, of states and parameters."""
    rate: tuple[Expression, ...]
    """Per mode, and per hour."""


@dataclass(frozen=True, repr=False)
class Load:
    """A declared load. Make one with `read_load` or `define_load`."""

    name: str
    file: str
    hours_per_time_unit: float
    states: tuple[State, ...]
    parameters: tuple[Parameter, ...]
    inputs: tuple[Input, ...]
    modes: tuple[Mode, ...]
    outputs: tuple[str, ...]
    transitions: tuple[Transition, ...]
    """In the order of the declaration, one for each mode of a `from` list."""
    description: str = ""
    assumptions: Mapping[str, Expression] = field(default_factory=dict, hash=False)
    """Conditions outside which the equations make no sense."""
    balances: tuple[Balance, ...] = ()
    declaration: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The tables as they were given."""
    mismatches: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    """Where its units certainly disagree, as a place and a cause. Such a load does not run."""

    @property
    def commands(self) -> tuple[str, ...]:
        """The names of the broadcasts that its transitions answer."""
        return tuple(dict.fromkeys(t.command for t in self.transitions if t.command))

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the result's columns, after `time_h`."""
        units = (f"units_{mode.name}" for mode in self.modes)
        means = (f"mean_{state.name}" for state in self.states)
        return (*self.outputs, *units, *means)

    @property
    def noisy(self) -> bool:
        return any(sigma is not sympy.S.Zero for mode in self.modes for sigma in mode.noise)

    @property
    def state_assumptions(self) -> dict[str, Expression]:
        """Those that read a state, and so can only be judged during a run."""
        states = {symbol(state.name) for state in self.states}
        return {name: own for name, own in self.assumptions.items() if own.free_symbols & states}

    @property
    def timed_modes(self) -> list[int]:
        """Those that end after a fixed time. A unit that begins in one has just entered it."""
        return sorted({t.source for t in self.transitions if t.timed})

    @property
    def tallies(self) -> list[int]:
        """The states that only count something up, and so have no steady value to be found."""
        read = {name.name for expression in self._expressions() for name in expression.free_symbols}
        reset = {row for t in self.transitions for row in t.reset}
        return [
            row
            for row, state in enumerate(self.states)
            if state.name not in read and row not in reset
            if all(bound.is_infinite for bound in state.bounds)
        ]

    def _expressions(self) -> Iterator[Expression]:
        """All that may read a state."""
        for mode in self.modes:
            yield from (*mode.flow, *mode.noise, *mode.outputs)
        for t in self.transitions:
            parts = t.when, t.rate, t.only_if, *t.reset.values()
            yield from (part for part in parts if part is not None)

    def __repr__(self) -> str:
        states, modes = [s.name for s in self.states], [m.name for m in self.modes]
        return f"Load({self.name!r}, states={states}, modes={modes})"

    def __getstate__(self) -> bytes:
        return dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))
