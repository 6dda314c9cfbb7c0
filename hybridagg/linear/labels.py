"""What the entries of q and the rows of C stand for."""

from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.load.system import Load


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


def label_cells(assembly: Assembly) -> Labels:
    grid, cells = assembly.grid, assembly.cells
    phase, cluster = np.divmod(cells.patch.astype(np.int64), grid.cluster_count)
    states = slice(len(grid.scenario.load.states))
    return Labels(
        np.array([own.mode for own in grid.system.phases])[phase],
        np.array([own.locked for own in grid.system.phases])[phase],
        cluster,
        cells.centres[states],
        cells.mesh.widths(cells.keys)[states],
    )


def row_names(load: Load) -> tuple[str, ...]:
    counted = load.columns[: len(load.outputs) + len(load.modes)]
    return (*counted, *(f"sum_{state.name}" for state in load.states))


def counting_rows(load: Load, labels: Labels) -> Floats:
    """The rows of C that follow those of the outputs, and that no input changes."""
    return np.vstack([labels.mode == np.arange(len(load.modes))[:, None], labels.centre])
