"""The steady start: where units are once they have forgotten how they began.

Without randomness, a unit runs until it repeats itself or comes to rest, and its copies are spread
in time around that cycle. With randomness, or where no cycle is found, particles run for random
times that double, until the population no longer changes. No particle's own history decides when
it stops, as that would favour some phases over others.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridagg.arrays import Floats, Integers, Values
from hybridagg.errors import InputError
from hybridagg.files.wording import time_text
from hybridagg.kernel.equations import DWELL, MODE
from hybridagg.kernel.particles import ANY, NONE
from hybridagg.kernel.program import Totals
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Load
from hybridagg.particles.ensemble import Ensemble
from hybridagg.particles.schedule import segment
from hybridagg.particles.time_scales import MINUTE, jacobians, slowest_decay
from hybridagg.progress import progress

LONGEST_WARM_UP, MOST_STEPS = 366 * 24.0, 20_000
"""In hours, and per particle. A load that still changes at either is refused."""
CYCLE_TOLERANCE = 3e-3
"""A cycle closes when each state returns to within this share of its swing."""
REST_TOLERANCE = 1e-5
COARSE_NOISE_STEP, FINE_SHARE = 4 * MINUTE, 1 / 4
"""Noise takes long steps, but for this last share of a warm-up, in which their bias dies away."""
_MOST_RETURNS = 500
_FIRST_WAIT, _FIRST_STAGE = 16.0, 0.1
_FEWEST_TO_COMPARE = 10


def has_cycles(load: Load) -> bool:
    """Whether a unit's path is fixed while no command comes."""
    own = [t for t in load.transitions if t.command is None]
    return not (load.noisy or any(t.rate is not None or t.draws for t in own))


def steady_start(
    units: Ensemble,
    inputs: Mapping[str, float],
    copy: Callable[[Floats], tuple[Integers, Floats]],
    rng: np.random.Generator,
) -> Ensemble:
    """Copies of units that are at their typical states, in the steady state at time 0.

    `copy` is given each unit's period. It returns each copy's unit, and its phase from 0 to 1.
    """
    load, typical = units.load, units.particles.copy()
    with progress(1, "Warming up") as update:
        cyclic = has_cycles(load)
        periods = _find_cycles(units, inputs, update) if cyclic else np.full(len(units), np.nan)
        rows, phases = copy(periods)
        ensemble, restless = units.take(rows), np.isnan(periods[rows])
        ensemble.seed(rng)
        searched = ensemble.particles.time[restless]
        if cyclic:
            _run_for(ensemble, inputs, np.where(restless, 0, periods[rows] * phases))
        if restless.any():
            part = ensemble.take(restless)
            stage = max(_FIRST_STAGE, np.median(searched) / 16)
            ensemble.warm_up = _mix(part, inputs, stage, rng, update)
            ensemble.particles.put(restless, part.particles)
    p = ensemble.particles
    for row in units.program.accumulators:
        p.states[row][:] = typical.states[row][rows]
    p.begin_run()
    p.last[:] = NONE
    return replace(ensemble, on_cycles=not restless.any())


def _run_for(
    ensemble: Ensemble,
    inputs: Mapping[str, float],
    hours: Values,
    update: Callable[[float], None] = lambda share: None,
    **options: float,
) -> Totals:
    """Each particle's clock is set back, and runs up to 0."""
    ensemble.particles.time[:] = -hours
    return ensemble.run(segment(ensemble.load, 0, 0, inputs), update, **options)


def _lasting(ensemble: Ensemble, rows: list[Floats]) -> list[Floats]:
    """One row for each state, without those of the states that only count something up."""
    counting = ensemble.program.accumulators
    return [row for index, row in enumerate(rows) if index not in counting]


@dataclass
class _Search:
    """Per unit that is still searching."""

    unit: Integers
    point: Floats
    """Where it is: of shape (coordinates, units), like `mark`."""
    mark: Floats
    since_mark: Floats
    returns: Floats
    patience: Floats
    """After so many returns the mark moves up."""
    wait: Floats
    """For how long it waits for the next return."""
    elapsed: Floats


def _find_cycles(
    units: Ensemble, inputs: Mapping[str, float], update: Callable[[float], None]
) -> Floats:
    """Run each unit onto its cycle, and give its period: 0 at rest, and nan if there is none.

    This is Brent's search on the map from one firing of a transition to its next. Each return is
    compared with a marked one, and the mark moves up at growing intervals, so that a cycle of any
    number of returns is found. A unit's clock is left at how long the search took.
    """

    def locate(ensemble: Ensemble) -> Floats:
        p = ensemble.particles
        return np.array(
            [*_lasting(ensemble, p.states), np.minimum(p.dwell, ensemble.longest_lock())]
        )

    size, own = len(units), units.copy()
    periods, zeros = np.full(size, np.nan), np.zeros(size)
    s = _Search(
        np.arange(size),
        locate(own),
        locate(own),
        *(zeros, zeros, zeros + 1),
        zeros + _FIRST_WAIT,
        zeros,
    )
    own.particles.until[:] = ANY
    for round_ in range(1, _MOST_RETURNS + 1):
        _run_for(own, inputs, s.wait, lambda _: update(1 - len(s.unit) / size))  # noqa: B023
        p, before, s.point = own.particles, s.point, locate(own)
        switched, marked, spent = p.time < 0, p.until != ANY, s.wait + p.time
        s.since_mark, s.elapsed, s.returns = s.since_mark + spent, s.elapsed + spent, s.returns + 1
        negligible = REST_TOLERANCE * abs(s.point) + 1e-8
        swing = np.array([*_lasting(own, p.travel), s.point[-1]]) / 2
        close = abs(s.point - s.mark) <= CYCLE_TOLERANCE * swing + negligible / 10
        repeats = switched & marked & close.all(axis=0)
        rests = ~switched & ~marked & (abs(s.point - before) <= negligible).all(axis=0)
        periods[s.unit[repeats]], periods[s.unit[rests]] = s.since_mark[repeats], 0

        keep = marked & (s.returns < s.patience)
        s.mark, s.patience = np.where(keep, s.mark, s.point), s.patience * np.where(keep, 1, 1.3)
        s.since_mark, s.returns, s.wait = (
            s.since_mark * keep,
            s.returns * keep,
            s.wait * (2 - switched),
        )
        p.until[:] = np.where(switched, p.last, ANY)
        for travel in p.travel:
            travel *= keep
        over = repeats | rests | (s.elapsed > LONGEST_WARM_UP) | (round_ == _MOST_RETURNS)
        if over.any():
            done, left = np.flatnonzero(over), np.flatnonzero(~over)
            p.time[:] = s.elapsed
            units.particles.put(s.unit[done], p.take(done))
            if not len(left):
                break
            own, s = own.take(left), _Search(*(values[..., left] for values in vars(s).values()))
    units.particles.until[:] = NONE
    return periods


def _mix(
    ensemble: Ensemble,
    inputs: Mapping[str, float],
    stage: float,
    rng: np.random.Generator,
    update: Callable[[float], None],
) -> float:
    """Run the particles in stages of random lengths, until they are steady. Returns the steps."""
    p, modes = ensemble.particles, np.arange(len(ensemble.load.modes))[:, None]
    elapsed = steps = done = 0.0
    was_steady = False
    coarse = 1 - FINE_SHARE * ensemble.load.noisy
    run = partial(_run_for, ensemble, inputs, update=lambda _: update(done))

    def locate() -> tuple[Floats, Floats]:
        return 1.0 * (p.mode == modes), np.reshape(_lasting(ensemble, p.states), (-1, len(p)))

    while True:
        mode, states = locate()
        lengths = stage * rng.uniform(0.5, 1.5, len(p))
        totals = run(lengths, counting=1, noise_step=COARSE_NOISE_STEP)
        elapsed, steps = elapsed + stage, steps + totals.steps / len(p)
        new_mode, reached = locate()
        centre = reached.mean(axis=1, keepdims=True)
        floor = REST_TOLERANCE * abs(centre) + 1e-8
        steady = (
            _unchanged(new_mode - mode, np.zeros(1))
            and _unchanged(reached - states, floor)
            and _unchanged(abs(reached - centre) - abs(states - centre), floor)
        )
        needed = coarse * _memory(ensemble, inputs, totals.firings / stage)
        if (
            2 * elapsed > LONGEST_WARM_UP
            or 2 * steps > MOST_STEPS
            or (steady and elapsed >= needed)
        ):
            if not (steady or was_steady):  # One stage alone may fail the test by chance.
                raise InputError(
                    f"The load '{ensemble.load.name}' has no steady state under the first inputs: "
                    f"its units were still changing after {time_text(elapsed)}",
                    "Say where they begin, in a [start]",
                    place="start",
                )
            fine = run(elapsed * (1 / coarse - 1), noise_step=MINUTE).steps if coarse < 1 else 0
            return steps * len(p) + fine
        was_steady = steady
        stage = min(2 * stage, max(needed - elapsed, stage / 2)) if steady else 2 * stage
        done = coarse * elapsed / max(needed, elapsed + stage)


def _unchanged(changes: Floats, negligible: Floats) -> bool:
    """Whether the mean of each row is within three standard errors of zero."""
    size = changes.shape[1]
    if size < _FEWEST_TO_COMPARE:
        return True
    allowed = 3 * changes.std(axis=1, ddof=1) / np.sqrt(size) + negligible.ravel()
    return bool((abs(changes.mean(axis=1)) <= allowed).all())


def _memory(ensemble: Ensemble, inputs: Mapping[str, float], flux: Floats) -> float:
    """For how long units remember their start. `flux` has each transition's firings per hour."""
    load, weight, sample = ensemble.load, ensemble.particles.weight, ensemble.spread()
    occupancy = np.bincount(ensemble.particles.mode.astype(np.int64), weight, len(load.modes))
    p, rates = sample.particles, dict(ensemble.program.equations.rates)
    values = sample.values(inputs) | {MODE.name: p.mode, DWELL.name: p.dwell}
    declared = np.array([np.mean(rate) * weight.sum() for rate in Kernel(rates.values())(values)])
    flux[list(rates)] = np.fmax(flux[list(rates)], declared)
    generator = np.zeros((len(load.modes),) * 2)
    for t, through in zip(load.transitions, flux, strict=True):
        generator[t.source, t.target] += through / max(occupancy[t.source], weight.min())
    np.fill_diagonal(generator, 0)
    changes = occupancy @ generator.sum(axis=1) / weight.sum()
    generator -= np.diag(generator.sum(axis=1))
    # A thermostat makes a state forget within some cycles, however slowly it would relax alone.
    relaxing = 5 * slowest_decay(jacobians(load, values)[0])
    return max(
        8 * slowest_decay(generator),
        min(relaxing, 20 / changes if changes else np.inf),
        3 * weight.sum() / declared.sum() if declared.any() else 0.0,
        8 * float((sample.longest_lock() - p.dwell).max(initial=0)),
    )
