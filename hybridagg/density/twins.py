"""Room for a guard to stand anywhere between the places that a model's inputs give it.

A cell that a guard cuts has a twin for the units that are short of the guard. Without it they would
be taken to fill the whole cell, and the S in G would switch some of them early at every step.
"""

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.density.assembly import Assembly
from hybridagg.density.cells import Cells
from hybridagg.density.conditions import Inputs
from hybridagg.density.grid import TRIMMED
from hybridagg.density.plan import Plan

_SETTINGS = 8
_NUDGE = 1e-6


def with_twins(assembly: Assembly, q: Floats) -> tuple[Assembly, Floats]:
    """The assembly and q, with both twins of each cell that a guard sweeps over."""
    plan, keys = assembly.plan, assembly.cells.keys
    swept = _swept(plan, np.unique(keys & ~TRIMMED))
    if not len(swept):
        return assembly, q
    cells = Cells(plan.grid, np.unique(np.concatenate([keys, swept, swept | TRIMMED])), fixed=True)
    wider = np.zeros(len(cells))
    wider[cells.find(keys)] = q
    return Assembly(plan, cells), wider


def _swept(plan: Plan, keys: Integers) -> Integers:
    fields = [plan.field(inputs) for inputs in plan.conditions.representatives(_SETTINGS)]
    swept = np.zeros(len(keys), bool)
    for cells in plan.grid.parcels(keys):
        for guard in fields[0].phase(cells).guards:
            past = [field.surface(guard.region, cells).past for field in fields]
            swept[cells.source] |= np.ptp(past, axis=0) > 0
    return keys[swept]


def one_cell_of(assembly: Assembly, inputs: Inputs, name: str) -> float | None:
    """The change of an input that moves its guards by about a cell; None if it moves none."""
    plan, nudge = assembly.plan, _NUDGE * max(abs(inputs[name]), 1)
    here, there = plan.field(inputs), plan.field({**inputs, name: inputs[name] + nudge})
    moved = [np.zeros(0)]
    for cells in plan.grid.parcels(assembly.cells.keys):
        for guard in here.phase(cells).guards:
            old, new = (field.surface(guard.region, cells) for field in (here, there))
            near = np.abs(old.level) < 2 * old.reach
            moved.append(np.abs(new.level[near] - old.level[near]) / (2 * old.reach[near]))
    shares = np.concatenate(moved)
    return float(nudge / np.median(shares[shares > 0])) if (shares > 0).any() else None
