"""From the units of any stepper to the cells of a model."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.constants import SAMPLE_ROWS
from hybridagg.grid.mesh.parcels import Parcels, piece_counts
from hybridagg.grid.stepper import DensityStepper
from hybridagg.grid.transport.deposit import deposit
from hybridagg.grid.transport.field import Field, stack
from hybridagg.scenario.population import Units, take_rows
from hybridagg.scenario.snapshot import Snapshot
from hybridagg.scenario.stepping import Stepper, probabilities


class Binning:
    def __init__(self, assembly: Assembly) -> None:
        self.cells, self._assembly, self._grid = assembly.cells, assembly, assembly.grid
        self._last: dict[int, tuple[Floats, Integers]] = {}
        """By cohort, the last coefficients and their clusters. A plant's seldom change."""

    def density(self, stepper: Stepper) -> Floats:
        shares, units = self.shares(stepper)
        return np.asarray(shares @ units)

    def shares(self, stepper: Stepper) -> tuple[Any, Floats]:
        """A sparse matrix from its snapshot's boxes to the cells, and the units in each box."""
        if isinstance(stepper, DensityStepper) and stepper.assembly.cells is self.cells:
            held = np.flatnonzero(stepper.q)
            return sparse.eye_array(len(self.cells), format="csc")[:, held], stepper.q[held]
        snapshot = self._checked(stepper)
        field = self._assembly.field(snapshot.inputs or self._grid.scenario.inputs_at(0))
        found = deposit(field, self._in_cells(field, snapshot))
        places = self.cells.locate(found.target)[0], found.source
        shape = len(self.cells), len(snapshot.units)
        return sparse.coo_array((found.weight, places), shape), snapshot.units

    def _checked(self, stepper: Any) -> Snapshot:
        if not hasattr(stepper, "snapshot"):
            raise InputError(f"A {type(stepper).__name__} is not a stepper", "Use make_stepper")
        snapshot: Snapshot = stepper.snapshot()
        load, needed = self._grid.scenario.load, self._grid.measured.cohorts[0].units.parameters
        lacking = snapshot.parameters is not None and needed.keys() - snapshot.parameters.keys()
        is_alike = snapshot.mode.max(initial=0) < len(load.modes) and not lacking
        if not (is_alike and len(snapshot.centre) == len(load.states)):
            cause = f"The stepper's units are not of the model's load, '{load.name}'"
            raise InputError(cause, "Make both from scenarios of one load")
        return snapshot

    def _in_cells(self, field: Field, snapshot: Snapshot) -> Iterator[Parcels]:
        """Each unit at the centre of its cell, except on an axis of which only the mean counts."""
        system, mesh, (box, cluster, share) = field.system, field.mesh, self._clusters(snapshot)
        dwell = np.full(len(box), np.inf) if snapshot.dwell is None else snapshot.dwell[box]
        phase, states = snapshot.mode[box], len(snapshot.centre)
        for index, own in enumerate(system.phases):  # Those with more locks come later.
            if own.locked:
                waits = stack(field.bind(own.waits, cluster)([]), len(box)).min(axis=0)
                phase = np.where((snapshot.mode[box] == own.mode) & (dwell < waits), index, phase)
        for index in np.unique(phase).tolist():
            own, here = system.phases[index], np.flatnonzero(phase == index)
            width, origin = (part[index][:, cluster[here]] for part in (mesh.width, mesh.origin))
            x, size = np.zeros((2, *width.shape))
            x[:states], size[:states] = snapshot.centre[:, box[here]], snapshot.width[:, box[here]]
            x[states:] = dwell[here] if own.locked else 0
            # Another grid's cells are cut into pieces that are no wider than these.
            pieces = piece_counts((size / width).T)
            for offset in product(*((np.arange(count) + 0.5) / count - 0.5 for count in pieces)):
                point = x + size * np.array(offset)[:, None]
                centre = origin + (np.floor((point - origin) / width) + 0.5) * width
                centre[own.lumped] = point[own.lumped]
                weight = share[here] / pieces.prod()
                yield Parcels(index, box[here], cluster[here], centre, weight, 0 * weight)

    def _clusters(self, snapshot: Snapshot) -> tuple[Integers, Integers, Floats]:
        """Boxes, each with a cluster and the share of its units that belongs to that."""
        groups, boxes = self._grid.clustering.groups, np.arange(len(snapshot.units))
        if snapshot.parameters is None:  # Each box then has the mix of the whole population.
            weight = groups[0].weight / groups[0].weight.sum()
            box, cluster = np.divmod(np.arange(len(boxes) * len(weight)), len(weight))
            return box, cluster, weight[cluster]
        cluster = np.zeros(len(boxes), np.int64)
        cohort = 0 * boxes if snapshot.arrived is None else snapshot.arrived * (len(groups) - 1)
        for index in np.unique(cohort).tolist():
            own = np.flatnonzero(cohort == index)
            units = Units(np.ones(len(own)), take_rows(snapshot.parameters, own))
            table = self._grid.measured.coefficients(units)
            if index not in self._last or not np.array_equal(self._last[index][0], table):
                parts = np.array_split(table, len(own) // (4 * SAMPLE_ROWS) + 1, axis=1)
                self._last[index] = table, np.hstack([self._labels(index, p) for p in parts])
            cluster[own] = groups[index].first + self._last[index][1]
        return boxes, cluster, np.ones(len(boxes))

    def _labels(self, cohort: int, table: Floats) -> Integers:
        """For each column of coefficients, the cluster of the row that behaves most like it."""
        from scipy.spatial import KDTree

        measured, clusters = self._grid.measured, self._grid.clustering.groups[cohort]
        if len(clusters) == 1:
            return np.zeros(table.shape[1], np.int64)
        places = measured.behaviour(cohort, np.hstack([measured.tables[cohort], table])).places
        known, given = np.split(places, [len(clusters.label)])
        return np.asarray(clusters.label[KDTree(known).query(given)[1]])


class PerCell:
    """A `Targeted` broadcast, with a probability for each cell of a model."""

    def __init__(self, binning: Binning, p: Any) -> None:
        cells = len(binning.cells)
        fix = f"Give a probability for each of the model's {cells:,} cells"
        try:
            given = np.array(p, float)
        except (TypeError, ValueError):
            raise InputError("per_cell is given what are not numbers", fix) from None
        if given.ndim and given.squeeze().shape != np.empty(cells).squeeze().shape:
            raise InputError(f"per_cell is given an array of shape {given.shape}", fix)
        self._binning = binning
        self._p = probabilities(np.resize(given, cells), "A probability of per_cell")

    def __repr__(self) -> str:
        return f"PerCell({len(self._p):,} probabilities up to {self._p.max():.3g})"

    def chances(self, stepper: Stepper) -> Floats:
        return np.asarray(self._binning.shares(stepper)[0].T @ self._p)
