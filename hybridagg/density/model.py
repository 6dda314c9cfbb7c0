"""The density model as matrices: q(k+1) = G q(k) + d(k), y(k) = C q(k)."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.density.assembly import Assembly
from hybridagg.density.conditions import Bounds
from hybridagg.density.inflow import Inflow
from hybridagg.density.operators import Operator, Product, add, multiply_out
from hybridagg.density.plan import make_plan
from hybridagg.density.reach import explore
from hybridagg.density.readout import cell_outputs
from hybridagg.density.scheme import RateScheme, Scheme, Semidiscrete
from hybridagg.density.steady import steady_state
from hybridagg.density.stepper import DensityStepper, first_density
from hybridagg.errors import InputError, suggest
from hybridagg.files.quantities import to_hours, to_number
from hybridagg.plugins import load_scheme, scheme_names
from hybridagg.scenario.scenario import Scenario

GivenInputs = Mapping[str, float | str] | None


@dataclass(frozen=True, eq=False)
class Labels:
    """What each entry of q stands for."""

    mode: Integers
    """An index into the load's modes."""
    locked: Flags
    """Whether its units are under a min_dwell."""
    cluster: Integers
    centre: Floats
    """Of shape (states, cells)."""
    width: Floats


class Model:
    """The matrices of a scenario, all on one fixed set of cells. Make one with `assemble`.

    Inputs are given by name; those left out keep their values at time 0. A time is a number of
    hours, or text such as "30 s". `dt` is the scenario's output step unless it is given.
    """

    def __init__(self, assembly: Assembly, start: Floats) -> None:
        self._assembly, self._plan = assembly, assembly.plan
        self.scenario, self.scheme = self._plan.scenario, self._plan.scheme
        self.start = start
        """q at time 0."""

    def __repr__(self) -> str:
        size = f"clusters={self._plan.cluster_count}, cells={len(self.start)}"
        return f"Model({self.scenario.name!r}, scheme={self.scheme.name!r}, {size})"

    @property
    def rows(self) -> tuple[str, ...]:
        """The names of C's rows: the outputs, the units in each mode, and the sum of each state."""
        load = self.scenario.load
        counted = load.columns[: len(load.outputs) + len(load.modes)]
        return (*counted, *(f"sum_{state.name}" for state in load.states))

    @cached_property
    def cells(self) -> Labels:
        cells, phases = self._assembly.cells, self._plan.system.phases
        phase, cluster = np.divmod(cells.patch.astype(np.int64), self._plan.cluster_count)
        states = slice(len(self.scenario.load.states))
        return Labels(
            np.array([own.mode for own in phases])[phase],
            np.array([own.locked for own in phases])[phase],
            cluster,
            cells.centres[states],
            cells.grid.widths(cells.keys)[states],
        )

    def matrices(
        self, inputs: GivenInputs = None, dt: float | str | None = None
    ) -> tuple[Any, Floats]:
        """G and C. Both begin with the switching of units that these inputs leave past a guard.

        G is a sparse array, or a `LinearOperator` where it would be dense.
        """
        step = Product((self.step(inputs, dt), self.switching(inputs)))
        return multiply_out(step, len(self.start)), self.output_matrix(inputs)

    def step(self, inputs: GivenInputs = None, dt: float | str | None = None) -> Operator:
        """G without that switching, as sparse factors that act with `@` and have a `.T`."""
        if not self.scheme.linear:
            raise InputError(
                f"The scheme '{self.scheme.name}' is not linear, so it has no fixed matrix G",
                use_a_linear_scheme(),
            )
        count, step = self._plan.steps(self._hours(dt))
        return Product((self._assembly.step(self._inputs(inputs), step),) * count)

    def output_matrix(self, inputs: GivenInputs = None) -> Floats:
        """C, with one row for each of `rows`."""
        outputs = cell_outputs(self._plan.field(self._inputs(inputs)), self._assembly.cells.keys)
        in_mode = self.cells.mode == np.arange(len(self.scenario.load.modes))[:, None]
        return np.asarray(np.vstack([outputs, in_mode, self.cells.centre]) @ self.switching(inputs))

    def switching(self, inputs: GivenInputs = None) -> Any:
        """S, which switches the units that are past a guard under these inputs."""
        return self._assembly.switching(self._inputs(inputs)).matrix()

    def command(self, name: str, inputs: GivenInputs = None) -> Any:
        """B: a broadcast with probability p turns a switched q into (1 - p) q + p B q."""
        if name not in self.scenario.load.commands:
            cause = f"The load has no command '{name}'"
            raise InputError(cause, suggest(name, self.scenario.load.commands))
        return self._assembly.command(name, self._inputs(inputs)).matrix()

    def generator(self, inputs: GivenInputs = None) -> Any:
        """A of dq/dt = A q, per hour, for a switched q."""
        if not (isinstance(self.scheme, RateScheme) and self.scheme.linear):
            cause = f"The scheme '{self.scheme.name}' has no generator"
            raise InputError(cause, use_a_linear_scheme(RateScheme))
        known, assembly = self._inputs(inputs), self._assembly
        rates = assembly.matrix(assembly.transport(known, 0) + assembly.scatter(known))
        return self.scheme.generator(Semidiscrete(rates, self._plan.field(known), assembly.cells))

    def arrivals(
        self,
        time: float | str,
        inputs: GivenInputs = None,
        dt: float | str | None = None,
        next_inputs: GivenInputs = None,
    ) -> Floats:
        """d for the step that begins at `time`.

        Units that arrive just at its end meet `next_inputs`, if the inputs change then.
        """
        d, held, assembly = np.zeros(len(self.start)), self._inputs(inputs), self._assembly
        if self._inflow is None:
            return d
        count, step = self._plan.steps(self._hours(dt))
        for done in range(count):
            begins = to_hours(time, 1) + done * step
            met = self._inputs(next_inputs) if next_inputs and done == count - 1 else held
            d = assembly.step(held, step) @ d if done else d
            d = add(d, self._inflow.within(assembly, held, begins, step))
            d = add(d, self._inflow.at(assembly, met, begins + step))
        return d

    def steady_state(self, inputs: GivenInputs = None, dt: float | str | None = None) -> Floats:
        """The q to which the first population comes if the inputs are held and none arrive."""
        guess, (_, step) = self.switching(inputs) @ self.start, self._plan.steps(self._hours(dt))
        return steady_state(self._assembly, guess, self._inputs(inputs), step)

    def stepper(self) -> DensityStepper:
        """A `Stepper` at time 0, whose `q` may be read and replaced."""
        return DensityStepper(self._assembly, self.start.copy())

    @cached_property
    def _inflow(self) -> Inflow | None:
        return Inflow(self._plan) if self._plan.has_arrivals else None

    def _hours(self, dt: float | str | None) -> float:
        hours = self.scenario.output_step if dt is None else to_hours(dt, 1)
        if not 0 < hours <= 1e6 * self._plan.time_step:
            raise InputError(f"A step of {hours:g} h is not usable", 'Give a time such as "1 min"')
        return hours

    def _inputs(self, given: GivenInputs) -> dict[str, float]:
        inputs = self.scenario.inputs_at(0)
        for name, value in (given or {}).items():
            inputs[name] = _input_value(self.scenario, name, value)
            low, high = self._plan.conditions.values(name)[[0, -1]]
            if not low - 1e-6 <= inputs[name] <= high + 1e-6:
                raise InputError(
                    f"The cells cover {name} from {low:g} to {high:g}, not {inputs[name]:g}",
                    f"Assemble it with wider bounds, as in bounds={{'{name}': (low, high)}}",
                )
        return inputs


def use_a_linear_scheme(kind: type = Scheme) -> str:
    """The fix where matrices are wanted: the installed schemes of this kind that have them."""
    able = []
    for name in scheme_names():
        with suppress(InputError):  # A broken plug-in is not what the user asked about.
            scheme = load_scheme(name)
            if isinstance(scheme, Scheme) and isinstance(scheme, kind) and scheme.linear:
                able.append(name)
    return f"Use one of: {', '.join(able)}"


def _input_value(scenario: Scenario, name: str, value: float | str) -> float:
    units = {item.name: item.unit for item in scenario.load.inputs}
    if name not in units:
        raise InputError(f"The load has no input '{name}'", suggest(name, units))
    return to_number(value, units[name])


@contextmanager
def _errors_in(scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.at(scenario.file) from None


def build_model(
    scenario: Scenario,
    scheme: Scheme,
    bounds: Mapping[str, tuple[float | str, float | str]] | None = None,
    refinement: float = 1.0,
) -> Model:
    limits: Bounds = {
        name: (_input_value(scenario, name, low), _input_value(scenario, name, high))
        for name, (low, high) in (bounds or {}).items()
    }
    with _errors_in(scenario):
        return Model(*explore(make_plan(scenario, scheme, limits, refinement), any_timing=True))


def begin(scenario: Scenario, scheme: Scheme, refinement: float = 1.0) -> DensityStepper:
    """A stepper at time 0. If the scheme allows, its cells follow the units, which is faster."""
    with _errors_in(scenario):
        plan = make_plan(scenario, scheme, {}, refinement)
        if isinstance(scheme, RateScheme):
            return DensityStepper(*explore(plan, any_timing=True))
        return DensityStepper(*first_density(plan))
