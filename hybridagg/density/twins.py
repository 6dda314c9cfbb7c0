"""Room for a guard to stand anywhere between the places that a model's inputs give it.

A cell that a guard cuts has a twin for the units that are short of the guard. Without it they would
be taken to fill the whole cell, and the S in G would switch some of them early at every step.
"""

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.density.assembly import Assembly
from hybridagg.density.cells import Cells
from hybridagg.density.grid import TRIMMED
from hybridagg.density.plan import Plan

_SETTINGS = 8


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
