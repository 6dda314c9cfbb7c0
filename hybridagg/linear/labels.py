"""What the entries of q and the rows of C stand for."""

from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.clustering.clusters import Clusters
from hybridagg.load.system import Load
from hybridagg.scenario.scenario import Scenario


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
    parameters: dict[str, Floats]
    """By name, the mean of each cluster's units, of shape (clusters,). Index it by `cluster`."""
    weight: Floats
    """The units in each cluster, with all that arrive within the scenario, of shape (clusters,)."""


def label_cells(assembly: Assembly) -> Labels:
    grid, cells = assembly.grid, assembly.cells
    phase, cluster = np.divmod(cells.patch.astype(np.int64), len(grid.clustering))
    states = slice(len(grid.scenario.load.states))
    groups = grid.clustering.groups
    parameters = groups[0].cohort.units.parameters
    return Labels(
        np.array([own.mode for own in grid.system.phases])[phase],
        np.array([own.locked for own in grid.system.phases])[phase],
        cluster,
        cells.centres[states],
        cells.mesh.widths(cells.keys)[states],
        {name: np.hstack([_mean(group, name) for group in groups]) for name in parameters},
        np.hstack([_units(grid.scenario, group) for group in groups]),
    )


def _mean(clusters: Clusters, parameter: str) -> Floats:
    units = clusters.cohort.units
    sums = np.bincount(clusters.label, units.weight * units.parameters[parameter])
    return np.asarray(sums / clusters.weight)


def _units(scenario: Scenario, clusters: Clusters) -> Floats:
    if not (clusters.cohort.arrives and scenario.arrivals):
        return clusters.weight
    arriving = scenario.arrivals.expected(-1, scenario.duration)
    return np.asarray(clusters.weight * (arriving / clusters.weight.sum()))


def row_names(load: Load) -> tuple[str, ...]:
    counted = load.columns[: len(load.outputs) + len(load.modes)]
    return (*counted, *(f"sum_{state.name}" for state in load.states))


def counting_rows(load: Load, labels: Labels) -> Floats:
    """The rows of C that follow those of the outputs, and that no input changes."""
    return np.vstack([labels.mode == np.arange(len(load.modes))[:, None], labels.centre])
