"""How fast the rows of some units change, and on what time scales."""

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.simulator.fleet import Fleet, Frame

_SAMPLED_UNITS = 256


class Drift:
    """The rate of change of each row, with the units' modes and sides of all surfaces held."""

    def __init__(self, frame: Frame) -> None:
        formulas = frame.formulas
        self.frame, self.states = frame, len(formulas.states)
        frame.freeze()
        matrix = np.zeros((self.states + 1, *frame.rows.shape))
        for (row, column), name in formulas.matrix.items():
            matrix[column, row] = frame[name]
        self.offset, self.columns = matrix[0], matrix[1:]
        pinned = frame.stack(formulas.pinned, bool)
        self.pinned = [(wall[0], at) for wall, at in zip(formulas.walls, pinned, strict=True)]

    def __call__(self, rows: Floats) -> Floats:
        slope: Floats = np.einsum("sru,su->ru", self.columns, rows[: self.states])
        slope += self.offset
        if nonlinear := self.frame.formulas.nonlinear_rows:
            slope[nonlinear] += self._remainders(rows)
        for row, pinned in self.pinned:
            slope[row, pinned] = 0
        return slope

    def _remainders(self, rows: Floats) -> Floats:
        frame, here = self.frame, self.frame.rows
        frame.move(rows)
        values: Floats = frame.stack(frame.formulas.remainders)
        frame.move(here)
        if not np.isfinite(values).all():
            # A formula need not have a value beyond its own region, or beyond a wall.
            beyond = Frame(frame.fleet, frame.units, frame.confine(rows.copy()), frame.time)
            values = np.where(np.isfinite(values), values, beyond.stack(frame.formulas.remainders))
        return values


def sampled_jacobians(fleet: Fleet, units: Integers) -> tuple[Floats, Floats]:
    """Of the flows and of the noise, for some of the units: (modes, units, states, states)."""
    frame = fleet.frame(units[:: len(units) // _SAMPLED_UNITS + 1])
    modes, states = len(fleet.formulas.load.modes), len(fleet.formulas.states)
    entries = np.nan_to_num(frame.stack(fleet.formulas.jacobians), posinf=0, neginf=0)
    both = entries.reshape(modes, 2, states, states, len(frame.units)).transpose(1, 0, 4, 2, 3)
    return both[0], both[1]


def paces(fleet: Fleet) -> Floats:
    """Per state, the rate per hour at which it answers to a change, in the quicker units."""
    flow, noise = sampled_jacobians(fleet, np.arange(len(fleet)))
    # A product of opposite entries does not depend on the units in which the states are given.
    coupling = np.sqrt(abs(flow * flow.swapaxes(2, 3))).sum(axis=3)
    pace = (coupling + 5 * np.diagonal(noise, axis1=2, axis2=3) ** 2).max(axis=0)
    return np.quantile(pace, 0.9, axis=0) if len(fleet) else pace.sum(axis=0)
