"""The steady-state start: units run under the first inputs until they have forgotten their start.

Without randomness, each unit runs until it repeats itself or comes to rest, and is then stopped
at a uniformly random time within one cycle. With randomness, or where no cycle is found, units run
for random times that double, until the population no longer changes. No unit's own history decides
when it stops there, as that would favour some phases over others.
"""

from collections.abc import Callable

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.errors import warn
from hybridagg.progress import progress
from hybridagg.simulator.drift import sampled_jacobians
from hybridagg.simulator.fleet import Fleet, blocks
from hybridagg.simulator.motion import plan, run
from hybridagg.simulator.switching import NONE, rates, settle

LONGEST_WARM_UP = 366 * 24.0
MOST_ROUNDS = 20_000
"""A warm-up that reaches either limit ends with a warning."""
CYCLE_TOLERANCE = 3e-3
"""A cycle closes when each state returns to within this share of its swing."""
REST_TOLERANCE = 1e-5
_ROUNDS_TO_FIND_A_CYCLE = 2000
_QUIET_STEPS = 16
_FIRST_STAGE = 0.1
_FEWEST_TO_COMPARE = 10


def warm_up(fleet: Fleet, units: Integers, rng: np.random.Generator) -> None:
    """Take the units from their typical states to the steady state, with their clocks at 0."""
    formulas = fleet.formulas
    tallies = formulas.load.tallies
    lasting = np.delete(np.arange(len(formulas.states)), tallies)
    kept = np.array([*tallies, *range(len(formulas.moving), formulas.rows)], np.int64)
    as_given = fleet.last[np.ix_(kept, units)]
    with progress(len(units), "Warming up") as update:
        restless = units
        draws = any(t.draws for t in formulas.load.transitions if t.command is None)
        if not (formulas.random or formulas.noisy or draws):
            left = []
            for number, block in enumerate(parts := blocks(units)):
                left.append(_close_cycles(fleet, block, lasting, rng))
                update(len(units) * (number + 1) / len(parts))
            restless = np.concatenate(left)
        settled = not len(restless) or _mix(
            fleet, restless, lasting, rng, lambda share: update(share * len(units))
        )
    if not settled:
        warn(
            f"{len(restless):,} units were still changing when the warm-up ended, so the run does "
            "not start in a steady state. The load may have none: give the scenario a [start]."
        )
    fleet.last[np.ix_(kept, units)] = as_given
    fleet.entered[units] -= fleet.end[units]
    fleet.end[units] = fleet.burst[units] = fleet.burst_began[units] = fleet.fired[:] = 0


def _stop_at(fleet: Fleet, units: Integers, times: Floats) -> int:
    goal = np.zeros(len(fleet))
    goal[units] = times
    rounds = run(fleet, units, goal)
    for block in blocks(units):
        fleet.cut(block, goal[block])
    return rounds


class _Mark:
    """Per unit, a point of its path to compare later ones with, and how far it has swung since."""

    def __init__(self, points: Floats) -> None:
        size = points.shape[1]
        self.point, self.swing = points.copy(), np.zeros_like(points)
        self.time, self.count = np.zeros(size), np.zeros(size, dtype=np.int64)

    def gap(self, index: Integers, points: Floats) -> Floats:
        gap = abs(points - self.point[:, index])
        self.swing[:, index] = np.maximum(self.swing[:, index], gap)
        return gap

    def renew(self, index: Integers, chosen: Flags, points: Floats, time: Floats) -> None:
        index = index[chosen]
        self.point[:, index], self.time[index] = points[:, chosen], time[chosen]
        self.swing[:, index] = self.count[index] = 0


def _close_cycles(
    fleet: Fleet, units: Integers, lasting: Integers, rng: np.random.Generator
) -> Integers:
    """Run each unit until it rests or repeats, and then to a random phase. Returns the others.

    This is Brent's search for a cycle: each switch is compared with a marked one, and the mark
    moves up at growing intervals, so that a cycle of any number of switches is found.
    """

    def locate(own: Integers) -> Floats:
        frame = fleet.frame(own)
        waits = frame.stack(fleet.formulas.waits)
        return np.vstack([frame.rows[lasting], np.where(np.isfinite(waits), waits, 0)])

    size = len(units)
    cycle, rest = _Mark(locate(units)), _Mark(locate(units))
    marked, patience = np.full(size, NONE), np.ones(size)
    switched_at, period = np.zeros(size), np.full(size, np.nan)
    index = np.arange(size)
    for _ in range(_ROUNDS_TO_FIND_A_CYCLE):
        made = settle(fleet, units[index])
        points, time, switched = locate(units[index]), fleet.end[units[index]], made != NONE
        negligible = REST_TOLERANCE * abs(points) + 1e-8

        close = (
            cycle.gap(index, points) <= CYCLE_TOLERANCE * cycle.swing[:, index] + negligible / 10
        )
        repeats = switched & (made == marked[index]) & close.all(axis=0)
        period[index[repeats]] = (time - cycle.time[index])[repeats]
        cycle.count[index] += switched
        stale = cycle.count[index] >= patience[index]
        cycle.renew(index, stale, points, time)
        marked[index[stale]] = made[stale]
        patience[index[stale]] *= 1.3

        rest.gap(index, points)
        rest.count[index] += 1
        switched_at[index[switched]] = time[switched]
        long_enough = time - rest.time[index] > (time - switched_at[index]) / 4 + 1 / 3600
        judged = (rest.count[index] >= _QUIET_STEPS) & long_enough & ~switched
        rests = judged & (rest.swing[:, index] <= negligible).all(axis=0)
        period[index[rests]] = 0
        rest.renew(index, judged | switched, points, time)

        if not len(index := index[~(repeats | rests) & (time < LONGEST_WARM_UP)]):
            break
        plan(fleet, units[index])
    found = np.isfinite(period)
    done = units[found]
    _stop_at(fleet, done, fleet.end[done] + period[found] * rng.random(len(done)))
    return np.compress(~found, units)


def _mix(
    fleet: Fleet,
    units: Integers,
    lasting: Integers,
    rng: np.random.Generator,
    update: Callable[[float], None],
) -> bool:
    """Run the units in stages of random lengths. Returns whether they reached a steady state."""
    modes = np.arange(len(fleet.formulas.load.modes))[:, None]
    stage, elapsed, rounds = max(_FIRST_STAGE, float(np.median(fleet.end[units])) / 16), 0.0, 0
    while True:
        mode, states = fleet.mode[units], fleet.last[np.ix_(lasting, units)]
        fleet.fired[:] = 0
        lengths = stage * rng.uniform(0.5, 1.5, len(units))
        rounds += _stop_at(fleet, units, fleet.end[units] + lengths)
        for block in blocks(units):
            settle(fleet, block)
        elapsed += stage
        reached = fleet.last[np.ix_(lasting, units)]
        centre = reached.mean(axis=1, keepdims=True)
        floor = REST_TOLERANCE * abs(centre) + 1e-8
        steady = (
            _unchanged(1.0 * (fleet.mode[units] == modes) - (mode == modes), np.zeros(1))
            and _unchanged(reached - states, floor)
            and _unchanged(abs(reached - centre) - abs(states - centre), floor)
        )
        needed = _memory(fleet, units, stage)
        exhausted = 2 * elapsed > LONGEST_WARM_UP or 2 * rounds > MOST_ROUNDS
        if exhausted or (steady and elapsed >= needed):
            return steady
        update(elapsed / max(needed, 2 * elapsed))
        stage *= 2


def _unchanged(changes: Floats, negligible: Floats) -> bool:
    """Whether the mean of each row is within three standard errors of zero."""
    size = changes.shape[1]
    if size < _FEWEST_TO_COMPARE:
        return True
    allowed = 3 * changes.std(axis=1, ddof=1) / np.sqrt(size) + negligible.ravel()
    return bool((abs(changes.mean(axis=1)) <= allowed).all())


def _memory(fleet: Fleet, units: Integers, stage: float) -> float:
    """For how long the units remember their start, by the load's own time scales."""
    formulas, load = fleet.formulas, fleet.formulas.load
    frame = fleet.frame(units[:: len(units) // 1000 + 1])
    weight = fleet.weight[units]
    occupancy = np.bincount(fleet.mode[units], weight, len(load.modes))
    # Transitions per hour: as counted in the last stage, or as declared if that is more.
    flux = fleet.fired / stage
    declared = rates(frame).mean(axis=1) * weight.sum()
    flux[formulas.random] = np.maximum(flux[formulas.random], declared)
    generator = np.zeros((len(load.modes),) * 2)
    for t, through in zip(load.transitions, flux, strict=True):
        generator[t.source, t.target] += through / max(occupancy[t.source], weight.min())
    np.fill_diagonal(generator, 0)
    changes = occupancy @ generator.sum(axis=1) / weight.sum()
    generator -= np.diag(generator.sum(axis=1))
    # A thermostat makes a state forget within some cycles, however slowly it would relax alone.
    relaxing = 5 * _slowest(sampled_jacobians(fleet, units)[0])
    waits = frame.stack(formulas.waits)
    return max(
        8 * _slowest(generator),
        min(relaxing, 20 / changes if changes else np.inf),
        3 * weight.sum() / declared.sum() if declared.any() else 0.0,
        8 * float(waits[np.isfinite(waits)].max(initial=0)),
    )


def _slowest(matrices: Floats) -> float:
    """The longest time constant of any decaying solution of dx/dt = A x, or 0 if there is none."""
    decay = -np.linalg.eigvals(matrices).real
    return float(1 / decay[decay > 1e-9].min(initial=np.inf))
