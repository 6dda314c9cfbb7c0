"""The contents of an exported file. docs/matrices.md describes them."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, warn
from hybridagg.files.wording import counted
from hybridagg.grid.assembly.assembly import Assembly, relevant
from hybridagg.grid.assembly.inflow import Inflow
from hybridagg.grid.assembly.readout import cell_outputs
from hybridagg.grid.building import working_on
from hybridagg.grid.clustering.input_samples import Inputs
from hybridagg.grid.constants import (
    FEW_VALUES,
    MOST_INTERVALS,
    MOST_NUMBERS,
    MOST_STEPS,
    NEGLIGIBLE,
    SMALL_GRID,
)
from hybridagg.grid.operators import Product, is_sparse, multiply_out
from hybridagg.grid.resolution.resolution import STEP
from hybridagg.grid.scheme import RateScheme
from hybridagg.grid.search.choice import Choice
from hybridagg.linear.labels import counting_rows, label_cells, row_names
from hybridagg.linear.unrolling import Step, Term, generator_of, unroll
from hybridagg.progress import progress
from hybridagg.scenario.scenario import Scenario
from hybridagg.warning_capture import held_warnings

FORMAT = 1
_LABELS = "mode", "locked", "cluster", "centre", "width"


def _too_large(what: str) -> InputError:
    return InputError(
        f"{what} would take the file past its limit of {MOST_NUMBERS:,} numbers",
        "Use fewer clusters, larger cells, a shorter duration, or inputs that change less often",
    )


class _Room:
    def __init__(self) -> None:
        self.left = MOST_NUMBERS

    def take(self, numbers: int, what: str, *, times: int = 1) -> None:
        """Refuses at once if so many `times` as much would not fit."""
        if numbers * times > self.left:
            raise _too_large(what)
        self.left -= numbers


def check_steps(scenario: Scenario, time_step: float | None) -> None:
    most = MOST_STEPS // 20  # Unlike a run, a file keeps a record of each step in memory.
    if scenario.duration / min(time_step or np.inf, scenario.output_step) > most:
        cause = f"The scenario has more steps than the limit of {most:,} for a file"
        raise InputError(cause, "Shorten the duration, or lengthen the steps", scenario.file)


def _kinds(steps: Sequence[Step]) -> dict[Hashable, bool]:
    """For each distinct matrix, whether it takes time. Those of one kind are alike in size."""
    return {term.key: step.dt > 0 for step in steps for term in step.terms}


def fitting_a_file(choice: Choice) -> Choice:
    """The same grid, or one that is coarser in every direction if a file cannot hold its cover."""
    grids, resolution, room = choice.grids, choice.resolution, _Room()
    if grids.options.grid_keys or grids.options.tolerance or not grids.free[:STEP].any():
        return choice
    with working_on(grids.measured.scenario), held_warnings():
        # A sample of few cells, with as many matrices, shows the numbers that a cell takes.
        few = grids.fixed(grids.within(resolution, SMALL_GRID // 3, fill=False), cut=False)
        levels = grids.at(resolution).interpolation
        sample = Assembly(replace(few.grid, interpolation=levels), few.cells)
        inflow = Inflow(sample.grid) if sample.grid.has_arrivals else None
        gather(sample, inflow, np.zeros(len(sample.cells)), room)
        # Half of the limit leaves room for the sample's error, and keeps the memory under 2 GB.
        most = len(sample.cells) * MOST_NUMBERS // (2 * (MOST_NUMBERS - room.left))
        if (share := most / grids.size(resolution)) >= 1:
            return choice
        open_ = np.append(grids.free[:STEP], False)
        coarser = grids.finer(resolution, share ** (open_ / open_.sum()))
        return Choice(grids, grids.within(coarser, most, fill=False))


def gather(
    assembly: Assembly, inflow: Inflow | None, start: Floats, room: _Room | None = None
) -> dict[str, Any]:
    scenario, labels = assembly.grid.scenario, label_cells(assembly)
    check_steps(scenario, assembly.grid.time_step)
    if "control" in scenario.document.data:
        warn("The file holds the population left alone: [control] is not a part of it.")
    load, unrolled, room = scenario.load, unroll(assembly, inflow), room or _Room()
    steps, first = unrolled.steps, scenario.inputs_at(0)
    contents = {
        "format": FORMAT,
        "scenario": scenario.name,
        "scheme": assembly.grid.scheme.name,
        "q0": start,
        **_transitions(assembly, steps, room),
        **_readouts(assembly, [inputs for _, inputs in unrolled.rows], room),
        "d": _arrivals(steps, len(start), room),
        "time_h": scenario.times,
        "steps_done": np.array([done for done, _ in unrolled.rows]),
        "step_time_h": np.array([step.time for step in steps]),
        "dt_h": np.array([step.dt for step in steps], float),
        "step_inputs": np.array([list(step.inputs.values()) for step in steps], float),
        "B": [assembly.command(name, first).matrix() for name in load.commands],
        "rows": row_names(load),
        "inputs": tuple(first),
        "commands": tuple(load.commands),
        "modes": tuple(mode.name for mode in load.modes),
        "states": tuple(state.name for state in load.states),
        "state_units": tuple(state.unit or "" for state in load.states),
        **{f"cell_{name}": getattr(labels, name) for name in _LABELS},
    }
    room.take(sum(matrix.nnz for matrix in contents["B"]), "The matrices of the commands")
    return contents


def _transitions(assembly: Assembly, steps: Sequence[Step], room: _Room) -> dict[str, Any]:
    """G and A, each step's weights on them, and how often the step is repeated."""
    moving = _kinds(steps)
    waiting = Counter(moving.values())
    matrices: dict[str, list[Any]] = {"G": [], "A": []}
    weights = {name: sparse.dok_array((len(steps), len(moving))) for name in matrices}
    stored: dict[Hashable, tuple[str, int, int]] = {}
    repeats = np.ones(len(steps), np.int64)
    with progress(len(moving), "Making matrices") as update:
        for k, step in enumerate(steps):
            for term in step.terms:
                if term.key not in stored:
                    name, matrix, substeps = _matrix(assembly, step, term)
                    alike = waiting[moving[term.key]]
                    room.take(
                        matrix.nnz,
                        f"{counted(len(moving), 'matrix', 'matrices')} {name}",
                        times=alike,
                    )
                    waiting[moving[term.key]] -= 1
                    stored[term.key] = name, len(matrices[name]), substeps
                    matrices[name].append(matrix)
                    update(len(stored))
                name, index, substeps = stored[term.key]
                weights[name][k, index] += term.weight
                repeats[k] = step.repeats * substeps
    used = {f"{name}_weights": weights[name].tocsr()[:, : len(matrices[name])] for name in weights}
    return {**matrices, **used, "repeats": repeats}


def _matrix(assembly: Assembly, step: Step, term: Term) -> tuple[str, Any, int]:
    """Its name, the matrix, and its substeps. Multiplied together, those would fill it."""
    operator, substeps = term.make(), 1
    if isinstance(assembly.grid.scheme, RateScheme) and not is_sparse(operator):
        return "A", generator_of(assembly, step.inputs), 1
    if isinstance(operator, Product) and len(set(map(id, operator.factors))) == 1:
        operator, substeps = operator.factors[0], len(operator.factors)
    if not sparse.issparse(matrix := multiply_out(operator, len(assembly.cells))):
        raise _too_large("A matrix G")
    return "G", matrix, substeps


def _readouts(assembly: Assembly, rows: Sequence[Inputs], room: _Room) -> dict[str, Any]:
    """C, and each row's weights on it. Under weather, a few of them make up all the others."""
    grid, keys = assembly.grid, assembly.cells.keys
    names = frozenset().union(*(phase.outputs.names for phase in grid.system.phases))
    counts = counting_rows(grid.scenario.load, label_cells(assembly))
    distinct = {relevant(inputs, names): inputs for inputs in rows}
    kept: list[Floats] = []
    found: dict[Hashable, Floats] = {}
    span = None
    with progress(len(distinct), "Making outputs") as update:
        for key, inputs in distinct.items():
            outputs = cell_outputs(grid.field(inputs), keys)
            if span is None or (weights := span.weights(outputs)) is None:
                alike = len(distinct) - len(found) if len(kept) > MOST_INTERVALS else 1
                numbers = outputs.size + counts.size + len(rows)
                room.take(numbers, f"{counted(len(distinct), 'matrix', 'matrices')} C", times=alike)
                weights = np.append(np.zeros(len(kept)), 1)
                kept.append(outputs)
                span = _Span(kept) if FEW_VALUES <= len(kept) <= MOST_INTERVALS else None
            found[key] = weights
            update(len(found))
    table = np.zeros((len(rows), len(kept)))
    for row, inputs in zip(table, rows, strict=True):
        weights = found[relevant(inputs, names)]
        row[: len(weights)] = weights
    return {"C": np.array([np.vstack([outputs, counts]) for outputs in kept]), "C_weights": table}


class _Span:
    """The weighted means of some tables of outputs. They leave the rest of C as it is."""

    def __init__(self, tables: Sequence[Floats]) -> None:
        size = np.abs(tables).max(axis=(0, 2))
        self._scale = 1 / np.where(size > 0, size, 1)[:, None]
        self._origin, *others = ((table * self._scale).ravel() for table in tables)
        self._basis = np.transpose(others - self._origin)
        self._inverse = np.linalg.pinv(self._basis, NEGLIGIBLE)

    def weights(self, table: Floats) -> Floats | None:
        """None unless they give the table to rounding."""
        wanted = (table * self._scale).ravel() - self._origin
        weights = self._inverse @ wanted
        weights += self._inverse @ (wanted - self._basis @ weights)
        missed = np.abs(self._basis @ weights - wanted).max(initial=0)
        # Large weights would magnify the rounding errors of whoever reads the file.
        if missed > NEGLIGIBLE or np.abs(weights).sum() > 1000:
            return None
        return np.append(1 - weights.sum(), weights)


def _arrivals(steps: Sequence[Step], cells: int, room: _Room) -> Any:
    """One row for each step."""
    if not any(step.arrivals for step in steps):
        return sparse.csr_array((len(steps), cells))
    rows = []
    with progress(len(steps), "Making arrivals") as update:
        for step in steps:
            rows.append(sparse.csr_array(step.arrivals()[None] if step.arrivals else (1, cells)))
            room.take(rows[-1].nnz, "The arrivals")
            update(len(rows))
    return sparse.vstack(rows, "csr")
