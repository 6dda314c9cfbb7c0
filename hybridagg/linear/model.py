"""The density model as matrices: q(k+1) = G q(k) + d(k), y(k) = C q(k)."""

import math
import os
import pickle
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError, suggest
from hybridagg.files.documents import Section
from hybridagg.files.matrices import check_matrix_file, write_matrices
from hybridagg.files.quantities import to_hours
from hybridagg.files.wording import time_text
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.assembly.inflow import Inflow
from hybridagg.grid.assembly.readout import cell_outputs
from hybridagg.grid.assembly.steady import steady_state
from hybridagg.grid.building import choose, fix_cells, warn_if_large, working_on
from hybridagg.grid.constants import MOST_ORDER, MOST_STEPS
from hybridagg.grid.mesh.cells import Cells
from hybridagg.grid.operators import Operator, Product, multiply_out
from hybridagg.grid.resolution.discretisation import Discretisation
from hybridagg.grid.scheme import RateScheme, Scheme
from hybridagg.grid.search.choice import choose_for_model
from hybridagg.grid.stepper import DensityStepper
from hybridagg.linear.binning import Binning, PerCell
from hybridagg.linear.export import gather
from hybridagg.linear.labels import Labels, counting_rows, label_cells, row_names
from hybridagg.linear.response import linear_response
from hybridagg.linear.spectrum import slowest_eigenvalues
from hybridagg.linear.unrolling import arrivals_over, generator_of
from hybridagg.linear.validation import error_on, error_on_unseen
from hybridagg.load.pickling import dumps
from hybridagg.plugins import load_scheme, scheme_names
from hybridagg.scenario.keys import whole_number
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.stepping import ROUND_OFF, Stepper, plain, read_inputs

GivenInputs = Mapping[str, Any] | None


class Model:
    """The matrices of a scenario, all on one fixed set of cells. Make one with `assemble`.

    Inputs are given by name; those left out keep their values at time 0. A time is a number of
    hours, or text such as "30 s". `dt` is the scenario's output step unless it is given.
    """

    def __init__(self, assembly: Assembly, start: Floats) -> None:
        self._assembly, self._grid = assembly, assembly.grid
        self.scenario, self.scheme = self._grid.scenario, self._grid.scheme
        self.start = start
        """q at time 0: the units in each cell, of shape (cells,)."""
        self._error: float | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """The matrices are made again when they are asked for."""
        return _unpickled, (dumps(self._grid), self._assembly.cells.keys, self.start, self._error)

    def __repr__(self) -> str:
        size = f"clusters={len(self._grid.clustering)}, cells={len(self.start)}"
        return f"Model({self.scenario.name!r}, scheme={self.scheme.name!r}, {size})"

    @property
    def rows(self) -> tuple[str, ...]:
        """The names of C's rows: the outputs, the units in each mode, and the sum of each state."""
        return row_names(self.scenario.load)

    @property
    def estimated_error(self) -> float:
        """Against particles, as a share of the mean power. It warns above 2%.

        It is the larger of the errors on the model's scenario, and on random inputs and broadcasts
        that the cells were not fitted to. After `check=False` it is measured when first asked for.
        """
        if self._error is None:
            self._validate(self.error_on(self.scenario))
        assert self._error is not None
        return self._error

    def _validate(self, on_scenario: float) -> None:
        unseen, against = error_on_unseen(self._assembly, self.start), "particles"
        self._error = max(on_scenario, unseen)
        against += " under random inputs and broadcasts" * (unseen > on_scenario)
        warn_if_large(self.scenario, self._error, against)

    def error_on(self, scenario: Scenario | str | os.PathLike[str]) -> float:
        """The error against particles under a scenario's inputs and commands, for its duration.

        It is the root mean square over the rows, as a share of the mean power. The units are the
        model's own, and begin as in its scenario, but under the other's first inputs.
        """
        return error_on(self._assembly, self.start, scenario, self._inputs)

    def density(self, stepper: Stepper) -> Floats:
        """The q of any stepper's present units, of shape (cells,). Each counts in its own cell.

        A unit belongs to the cluster of the model's unit that behaves most like it.
        """
        return self._binning.density(stepper)

    def per_cell(self, p: Any) -> PerCell:
        """A probability for each cell, as a command's value for any stepper's `apply`.

            plant.apply(commands={"switch_off": model.per_cell(p)})

        Each unit answers with the probability of its cell. On the model, q becomes
        q + (B - I) (p * q).
        """
        return PerCell(self._binning, p)

    @cached_property
    def cells(self) -> Labels:
        """What each entry of q stands for."""
        return label_cells(self._assembly)

    def matrices(
        self, inputs: GivenInputs = None, dt: float | str | None = None
    ) -> tuple[Any, Floats]:
        """G and C. Both begin with the switching of units that these inputs leave past a guard.

        G is of shape (cells, cells): a sparse array, or a `LinearOperator` where it would be dense.
        C is a dense array of shape (rows, cells).
        """
        step = Product((self.step(inputs, dt), self.switching(inputs)))
        return multiply_out(step, len(self.start)), self.output_matrix(inputs)

    def step(self, inputs: GivenInputs = None, dt: float | str | None = None) -> Operator:
        """G without that switching, as sparse factors that act with `@` and have a `.T`."""
        require_matrices(self.scheme)
        count, step = self._grid.steps(self._hours(dt))
        return Product((self._assembly.step(self._inputs(inputs), step),) * count)

    def output_matrix(self, inputs: GivenInputs = None) -> Floats:
        """C, of shape (rows, cells): what one unit in each cell adds to each of `rows`."""
        outputs = cell_outputs(self._grid.field(self._inputs(inputs)), self._assembly.cells.keys)
        counts = counting_rows(self.scenario.load, self.cells)
        return np.asarray(np.vstack([outputs, counts]) @ self.switching(inputs))

    def switching(self, inputs: GivenInputs = None) -> Any:
        """S, sparse and (cells, cells). It switches the units past a guard under these inputs."""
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
        return generator_of(self._assembly, self._inputs(inputs))

    def arrivals(
        self,
        time: float | str,
        inputs: GivenInputs = None,
        dt: float | str | None = None,
        next_inputs: GivenInputs = None,
    ) -> Floats:
        """d for the step that begins at `time`: units in each cell, of shape (cells,).

        Units that arrive just at its end meet `next_inputs`, if the inputs change then.
        """
        held, hours = self._inputs(inputs), self._hours(dt)
        if self._inflow is None:
            return np.zeros(len(self.start))
        last = self._inputs(next_inputs) if next_inputs else held
        return arrivals_over(
            self._assembly, self._inflow, to_hours(plain(time), 1), hours, held, last
        )

    def steady_state(self, inputs: GivenInputs = None, dt: float | str | None = None) -> Floats:
        """The q to which the first population comes if the inputs are held and none arrive."""
        guess, (_, step) = self.switching(inputs) @ self.start, self._grid.steps(self._hours(dt))
        return steady_state(self._assembly, guess, self._inputs(inputs), step)

    def eigenvalues(
        self, count: int = 6, inputs: GivenInputs = None, dt: float | str | None = None
    ) -> Any:
        """Up to `count` of log(G) / dt, per hour and slowest first, without the zeros."""
        count = whole_number(Section({"count": count}, ""), "count", 1, MOST_ORDER)
        step, hours = Product((self.step(inputs, dt), self.switching(inputs))), self._hours(dt)
        return slowest_eigenvalues(
            step, self.cells.cluster, hours, self._grid.measured.period, count
        )

    def linear_response(
        self,
        to: str | Sequence[str],
        output: str | Sequence[str] | None = None,
        *,
        order: int | None = None,
        change: float | Mapping[str, float] | None = None,
        inputs: GivenInputs = None,
        dt: float | str | None = None,
    ) -> Any:
        """A small `scipy.signal.StateSpace` from inputs and commands to rows of C.

        It is discrete with the step `dt`, in hours, and relates departures from the steady state
        under `inputs`.

        - `to`: an input or a command, or a list of them; one column of B and D for each. An input
          is in its declared unit, and a command is a probability per step.
        - `output`: one of `rows`, or a list of them; by default the power.
        - `order`: the number of states; by default the lowest that fits to 1%.
        - `change`: the size of the step that is fitted, for all or by name.
        """
        held, hours = self._inputs(inputs), self._hours(dt)
        return linear_response(self, self._assembly, to, output, order, change, held, hours)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the matrices of the whole scenario to a .npz or a .mat file."""
        check_matrix_file(path)
        require_matrices(self.scheme)
        with working_on(self.scenario):
            contents = gather(self._assembly, self._inflow, self.start)
        write_matrices(path, contents)

    def stepper(self) -> DensityStepper:
        """A `Stepper` at time 0, whose `q` may be read and replaced."""
        return DensityStepper(self._assembly, self.start.copy())

    @cached_property
    def _binning(self) -> Binning:
        return Binning(self._assembly)

    @cached_property
    def _inflow(self) -> Inflow | None:
        return Inflow(self._grid) if self._grid.has_arrivals else None

    def _hours(self, dt: float | str | None) -> float:
        hours = self.scenario.output_step if dt is None else to_hours(plain(dt), 1)
        if not 0 < hours <= MOST_STEPS * self._grid.time_step:
            cause = f"A step of {time_text(hours)} is not usable"
            raise InputError(cause, 'Give a time such as "1 min"')
        return hours

    def _inputs(self, given: GivenInputs) -> dict[str, float]:
        inputs = self.scenario.inputs_at(0)
        for name, value in read_inputs(self.scenario.load, given).items():
            low, high = self._grid.measured.inputs.values(name)[[0, -1]].tolist()
            inputs[name] = min(max(value, low), high)
            if not math.isclose(inputs[name], value, rel_tol=ROUND_OFF, abs_tol=ROUND_OFF):
                raise InputError(
                    f"The cells cover {name} from {low:g} to {high:g}, not {value:g}",
                    f"Assemble it with wider bounds, as in bounds={{'{name}': (low, high)}}",
                )
        return inputs


def require_matrices(scheme: Scheme) -> None:
    if not scheme.linear:
        cause = f"The scheme '{scheme.name}' is not linear, so it has no fixed matrix G"
        raise InputError(cause, use_a_linear_scheme())


def use_a_linear_scheme(kind: type = Scheme) -> str:
    """The fix where matrices are wanted: the installed schemes of this kind that have them."""
    able = []
    for name in scheme_names():
        with suppress(InputError):  # A broken plug-in is not what the user asked about.
            scheme = load_scheme(name)
            if isinstance(scheme, Scheme) and isinstance(scheme, kind) and scheme.linear:
                able.append(name)
    return f"Use one of: {', '.join(able)}"


def _unpickled(pickled: bytes, keys: Integers, start: Floats, error: float | None) -> Model:
    grid: Discretisation = pickle.loads(pickled)
    model = Model(Assembly(grid, Cells(grid.mesh, keys, fixed=True)), start)
    model._error = error
    return model


def build_model(
    scenario: Scenario,
    scheme: Scheme,
    bounds: Mapping[str, tuple[float | str, float | str]] | None = None,
    *,
    quick: bool = False,
) -> Model:
    """A `quick` model is small enough for a controller or an optimiser."""
    limits = {}
    for name, (low, high) in (bounds or {}).items():
        ends = [read_inputs(scenario.load, {name: end})[name] for end in (low, high)]
        limits[name] = ends[0], ends[1]
    search = partial(choose_for_model, quick=quick, has_bounds=bool(limits))
    choice = choose(scenario, scheme, search, limits)
    model = Model(*fix_cells(choice))
    if scenario.solver.check and choice.is_of_model and choice.truth and choice.trial:
        model._validate(choice.truth.error_of(choice.trial.outcomes[0].table))
    elif scenario.solver.check:
        model._validate(model.error_on(scenario))
    return model
