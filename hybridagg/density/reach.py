"""The one fixed set of cells that a model needs."""

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.density.assembly import Assembly
from hybridagg.density.cells import Cells
from hybridagg.density.coupling import Coupling
from hybridagg.density.grid import TRIMMED
from hybridagg.density.plan import Plan
from hybridagg.density.stepper import DensityStepper, first_density
from hybridagg.progress import progress
from hybridagg.scenario.timeline import run

_SETTINGS = 6
_GROWTH, _AMPLE_CELLS = 3, 500_000
"""The search ends at the larger of these. A stepper warns if its units then reach the edge."""
_MOST_RINGS = 400
_LUMPS = 3


def explore(plan: Plan) -> tuple[Assembly, Floats]:
    """An assembly on all cells that the scenario fills, and q at time 0 on them.

    It also has the cells that the units reach if the extreme inputs and the commands come in any
    order, at any time.
    """
    assembly, start = first_density(plan)
    first_keys = assembly.cells.keys[: len(start)].copy()
    seen = [first_keys]

    def remember(cells: Cells) -> None:
        seen[:] = [_distinct(np.concatenate([*seen, cells.keys]))]

    stepper = DensityStepper(assembly, start, remember)
    run(plan.scenario, stepper)
    remember(stepper.assembly.cells)
    if plan.system.is_random:
        # Random moves reach ever further, so here the units themselves say how far matters.
        for inputs in plan.conditions.representatives(_SETTINGS)[::-1]:
            stepper.apply(inputs)
            stepper.advance(min(plan.scenario.duration, 2 * plan.period))
        remember(stepper.assembly.cells)
    keys = _closure(plan, seen[0])
    swept = _swept(plan, _distinct(keys & ~TRIMMED))
    cells = Cells(plan.grid, _distinct(np.concatenate([keys, swept, swept | TRIMMED])), fixed=True)
    return Assembly(plan, cells), np.bincount(cells.find(first_keys), start, len(cells)).astype(
        float
    )


def _distinct(keys: Integers) -> Integers:
    keys = np.sort(keys)
    return np.asarray(keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]])


def _closure(plan: Plan, keys: Integers) -> Integers:
    """The cells that these lead to, step by step, within the scenario's duration."""
    scenario, assembly = plan.scenario, Assembly(plan, Cells(plan.grid, keys), any_cell=True)
    count, dt = plan.steps(scenario.output_step)
    couplings: list[Coupling] = []
    for inputs in plan.conditions.representatives(_SETTINGS):
        couplings += [coupling for _, coupling in assembly.transport(inputs, dt)]
        couplings += [assembly.switching(inputs)]
        couplings += [assembly.command(name, inputs) for name in scenario.load.commands]
    couplings = list(dict.fromkeys(couplings))
    steps, rings, size = count * (len(scenario.times) - 1), 0, 0
    most = max(_GROWTH * len(keys), _AMPLE_CELLS)
    with progress(steps, "Finding cells") as update:
        while size < len(assembly.cells):
            size, rings = len(assembly.cells), rings + 1
            for coupling in couplings:
                waiting = coupling.waiting
                coupling.visit((waiting < size) & _near(plan, assembly.cells.keys[waiting]))
            rings_per_step = max(1, *(coupling.fastest_rate * dt for coupling in couplings))
            update(rings / rings_per_step)
            if rings >= min(rings_per_step * steps, _MOST_RINGS) or size > most:
                break
    return assembly.cells.keys


def _near(plan: Plan, keys: Integers) -> Flags:
    """Whether cells lie among the first few on each lumped axis. Only traces ever go further."""
    lumped = np.zeros(plan.grid.width.shape[:2], bool)
    for flags, phase in zip(lumped, plan.system.phases, strict=True):
        flags[phase.lumped] = True
    far = (np.abs(plan.grid.index(keys)) > _LUMPS).T & lumped[
        plan.grid.patch(keys) // plan.cluster_count
    ]
    return ~np.asarray(far.any(axis=1))


def _swept(plan: Plan, keys: Integers) -> Integers:
    """The cells in which a guard may stand between the extreme inputs.

    Each needs its twin, or the S in G would switch some of its units early at every step.
    """
    fields = [plan.field(inputs) for inputs in plan.conditions.representatives(_SETTINGS + 2)]
    swept = np.zeros(len(keys), bool)
    for cells in plan.grid.parcels(keys):
        for guard in fields[0].phase(cells).guards:
            past = [field.surface(guard.region, cells).past for field in fields]
            swept[cells.source] |= np.ptp(past, axis=0) > 0
    return keys[swept]
