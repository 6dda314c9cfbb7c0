"""From q to the columns of the result."""

from functools import cached_property

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.grid.assembly.assembly import Assembly, relevant
from hybridagg.grid.clustering.input_samples import Inputs
from hybridagg.grid.mesh.cells import GrowingArray
from hybridagg.grid.resolution.discretisation import Discretisation
from hybridagg.grid.transport.field import Field, stack
from hybridagg.results.labels import SCATTER_SUFFIX
from hybridagg.scenario.arrivals import RateArrivals


def cell_outputs(field: Field, keys: Integers) -> Floats:
    """The outputs of one unit in each cell."""
    outputs = np.empty((len(field.system.load.outputs), len(keys)))
    for cells in field.mesh.parcels(keys):
        outputs[:, cells.source] = field.checked(field.phase(cells).outputs, cells, "An output")
    return outputs


class Readout:
    def __init__(self, grid: Discretisation) -> None:
        self._grid = grid
        phases, self._columns = grid.system.phases, grid.scenario.load.columns
        self._names = frozenset().union(*(phase.outputs.names for phase in phases))
        self._by_cell = any(phase.outputs.reads_state for phase in phases)
        self._modes = np.array([phase.mode for phase in phases])
        self._unevenness = np.concatenate([group.unevenness for group in grid.clustering.groups])

    def __call__(self, assembly: Assembly, q: Floats, inputs: Inputs) -> dict[str, float]:
        """The load's own columns."""
        cells, states = assembly.cells, len(self._grid.scenario.load.states)
        units = cells.sum_by_patch(q).reshape(len(self._modes), -1)
        # With `@`, BLAS would keep every other core spinning between the steps.
        if self._by_cell:
            totals = np.einsum("oc,c->o", self._of_cells(assembly, inputs)[:, : len(q)], q)
        else:
            totals = np.einsum("opk,pk->o", self._of_patches(assembly, inputs, units), units)
            if not np.isfinite(totals).all():
                self._of_cells(assembly, inputs)  # It finds the place, and says what is wrong.
        by_mode = np.bincount(self._modes, units.sum(axis=1))
        means = np.einsum("sc,c->s", cells.centres[:states, : len(q)], q) / (units.sum() or np.nan)
        values = [*totals.tolist(), *by_mode.tolist(), *means.tolist()]
        return dict(zip(self._columns, values, strict=True))

    def deviations(self, assembly: Assembly, q: Floats, inputs: Inputs) -> dict[str, float]:
        """The columns with the standard deviation of each output."""
        cells, names = assembly.cells, self._grid.scenario.load.outputs
        if self._by_cell:
            outputs = self._of_cells(assembly, inputs)[:, : len(q)]
            weighted = q * outputs
            sums = [list(map(cells.sum_by_patch, rows)) for rows in (weighted, weighted * outputs)]
            shape = 2, len(names), len(self._modes), len(self._grid.clustering)
            first, second = np.reshape(sums, shape).sum(axis=2)
        else:
            units = cells.sum_by_patch(q).reshape(len(self._modes), -1)
            outputs = self._of_patches(assembly, inputs, units)
            first, second = ((outputs**power * units).sum(axis=1) for power in (1, 2))
        deviations = self._from_sums(first, second).tolist()
        return {name + SCATTER_SUFFIX: sd for name, sd in zip(names, deviations, strict=True)}

    def _of_patches(self, assembly: Assembly, inputs: Inputs, units: Floats) -> Floats:
        key = "C by patch", *relevant(inputs, self._names)
        return np.where(units != 0, assembly.cache.get(key, lambda: self._table(inputs)), 0)

    def _table(self, inputs: Inputs) -> Floats:
        """Outputs that do not read the state, of shape (outputs, phases, clusters)."""
        field, cluster = self._grid.field(inputs), np.arange(len(self._grid.clustering))
        anywhere = np.zeros(len(field.system.axes))
        tables = [field.bind(phase.outputs, cluster)(anywhere) for phase in field.system.phases]
        return np.stack([stack(table, len(cluster)) for table in tables], axis=1)

    def _of_cells(self, assembly: Assembly, inputs: Inputs) -> Floats:
        empty = np.empty((len(self._grid.scenario.load.outputs), 0))
        known = assembly.cache.get(
            ("C", *relevant(inputs, self._names)), lambda: GrowingArray(empty)
        )
        if len(new := assembly.cells.keys[known.array.shape[1] :]):
            known.append(cell_outputs(self._grid.field(inputs), new))
        return np.asarray(known.array)

    def _from_sums(self, first: Floats, second: Floats) -> Floats:
        """Of a finite population around the mean, from each cluster's sums of y and y².

        Units are independent. The n units that share one distribution add Σy² - (Σy)² / n.
        """
        variance = np.zeros(len(first))
        for group, count in zip(self._grid.clustering.groups, self._counts, strict=True):
            own = slice(group.first, group.first + len(group))
            if count is not None:
                sums = first[:, own] if np.ndim(count) else first[:, own].sum(axis=1, keepdims=True)
                unevenness = self._unevenness[own]
                variance += second[:, own] @ unevenness
                variance -= (sums**2 / count * (unevenness if np.ndim(count) else 1)).sum(axis=1)
        return np.sqrt(np.maximum(variance, 0))

    @cached_property
    def _counts(self) -> list[Floats | float | None]:
        """Per group, the n of each cluster or of all together; None without any chance."""
        scenario, system = self._grid.scenario, self._grid.system
        chance = system.is_random or system.has_draws or bool(scenario.commands)
        counts: list[Floats | float | None] = []
        for clusters in self._grid.clustering.groups:
            cohort, arrivals = clusters.cohort, scenario.arrivals
            if arrivals is None or not cohort.arrives:
                counts.append(
                    clusters.weight if chance or cohort.steady or cohort.is_drawn else None
                )
            elif arrivals.timed:
                counts.append(clusters.weight if chance or arrivals.recipe.drawn else None)
            elif isinstance(arrivals, RateArrivals):
                counts.append(np.inf)
            else:
                counts.append(arrivals.expected(-1, scenario.duration) or np.inf)
        return counts
