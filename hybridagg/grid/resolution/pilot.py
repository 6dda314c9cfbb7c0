"""The pilot run: a few particles through the scenario, from which the resolution follows.

It records two things. *Frames* show where the particles are at some instants. From the frames,
copies go on under constant inputs, and the times of their next switches are noted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError
from hybridagg.grid.constants import (
    PILOT_FRAMES,
    PILOT_HORIZON,
    PILOT_PARTICLES,
    PILOT_SETTINGS,
    PILOT_SWITCHES,
    RARE_SHARE,
)
from hybridagg.grid.resolution.cohorts import Cohort, by_weight
from hybridagg.grid.resolution.input_samples import Inputs, InputSamples, most_unlike
from hybridagg.grid.transport.field import stack
from hybridagg.kernel.particles import ANY, LONG_AGO, NONE
from hybridagg.load.kernels import Kernel
from hybridagg.particles.ensemble import Ensemble, join, make_ensemble
from hybridagg.particles.sampling import STEP_TOLERANCE
from hybridagg.particles.schedule import READING, play, segment, segments
from hybridagg.particles.steady import steady_start
from hybridagg.progress import progress
from hybridagg.results.scores import main_column
from hybridagg.scenario.arrivals import CountedArrivals, RateArrivals
from hybridagg.scenario.assumptions import warn_broken
from hybridagg.scenario.population import Units
from hybridagg.scenario.sampling import turns
from hybridagg.scenario.scenario import Scenario, with_rows
from hybridagg.warning_capture import held_warnings


class Frame(NamedTuple):
    """The particles that are present at one instant."""

    inputs: Inputs
    particle: Integers
    """The number of each among all of the pilot's."""
    ensemble: Ensemble
    stay: Floats
    """For how long each has been in its mode, or since it began."""


class Switches(NamedTuple):
    """What some particles did under one set of inputs. The arrays are (switches, particles).

    Row 0 is the switch with which each had entered its mode.
    """

    particle: Integers
    time: Floats
    """In hours from the frame; nan for a switch that did not come."""
    transition: Integers
    rise: Floats
    """Of the main output, as a share of the particles' whole energy, per hour."""
    swing: Floats
    """The range of each state over a particle's switches, of shape (states, particles)."""
    output: float
    """The mean size of the main output meanwhile."""


@dataclass(frozen=True, eq=False)
class Pilot:
    rows: list[Integers]
    """Per cohort, the row of each particle. They are numbered through all cohorts."""
    frames: list[Frame]
    switches: list[Switches]
    traces: Floats
    """The main column at each row, of shape (2, rows): from each half of the particles."""


def run_pilot(scenario: Scenario, cohorts: Sequence[Cohort], inputs: InputSamples) -> Pilot:
    rows = [by_weight(cohort.units.weight, PILOT_PARTICLES) for cohort in cohorts]
    ensemble = join(scenario, list(map(place_particles, [scenario] * len(rows), cohorts, rows)))
    ensemble.particles.group[:] = np.random.default_rng(0).integers(0, 2, len(ensemble))
    load = scenario.load
    with progress(1, "Measuring") as update:
        run = play(with_rows(scenario, means=False), ensemble.copy(), update)
        frames = list(_frames(scenario, ensemble, inputs))
    warn_broken(load, run.broken)  # A density does not tell where a unit has been.
    traces = run.sums[:2, load.columns.index(main_column(load))]
    return Pilot(rows, frames, list(_switches(scenario, frames, cohorts[0].steady)), traces)


def place_particles(
    scenario: Scenario, cohort: Cohort, rows: Integers, copies: int = 1
) -> Ensemble:
    """A particle for each of these rows, at time 0 or waiting to arrive; `copies` if steady."""
    units, rng = cohort.units.take(rows), np.random.default_rng(0)
    count, time, arrivals = float(cohort.units.weight.sum()), units.time, scenario.arrivals
    if cohort.arrives and isinstance(arrivals, RateArrivals | CountedArrivals):
        arrived = np.maximum.accumulate(arrivals.arrived(scenario.times))
        count, shares = arrived[-1], turns(np.arange(len(rows)) + 0.5, root_of=3)
        time = np.interp(shares * count, arrived, scenario.times)
    weight, (modes, states) = np.full(len(rows), count / len(rows)), cohort.place(units)
    units = Units(weight, units.parameters, states, time)
    ensemble = make_ensemble(scenario, units, modes, STEP_TOLERANCE)
    ensemble.seed(rng)
    if not cohort.steady:
        return ensemble
    unit, copy = np.divmod(np.arange(len(rows) * copies), copies)
    phases = (copy + turns(unit + 0.5, root_of=5)) / copies
    with held_warnings() as doubts:
        settled = steady_start(
            ensemble.copy(), scenario.inputs_at(0), lambda _: (unit, phases), rng
        )
    # Where particles find no steady state the grid seeks its own, and says if there is none.
    return ensemble.take(unit) if doubts else settled


def _frames(scenario: Scenario, ensemble: Ensemble, inputs: InputSamples) -> Iterator[Frame]:
    """At even times, just after events, and then on the way to each corner of any bounds."""
    load, duration, p = scenario.load, scenario.duration, ensemble.particles
    events = segments(scenario)[:, 0]
    events = events[np.linspace(0, len(events) - 1, PILOT_FRAMES).astype(int)]
    times = np.union1d(events + READING, np.linspace(0, duration, PILOT_FRAMES + 1)[1:])
    table = segments(scenario, cuts=times)
    ends = np.unique(np.append(0, table[:, 0].searchsorted(times - READING / 4)))
    entered = p.time.copy()
    if scenario.start is None and scenario.population:
        entered[:PILOT_PARTICLES] = -np.inf

    def frame(time: float, held: Inputs) -> Frame:
        present = np.flatnonzero(p.time <= time + READING)
        stay = np.minimum(p.dwell, time - entered)
        return Frame(held, present, ensemble.take(present), stay[present])

    for first, last in pairwise(ends):
        ensemble.run(table[first:last])
        yield frame(table[last - 1, 1], scenario.inputs_at(table[last - 1, 1]))
    time = duration
    for corner in inputs.corners:
        for hours in (READING, duration / PILOT_FRAMES, duration):
            ensemble.run(segment(load, time, time + hours, corner))
            yield frame(time := time + hours, corner)


def _switches(scenario: Scenario, frames: list[Frame], steady: bool) -> Iterator[Switches]:
    """From a few unlike frames, each together with all frames that have the same inputs.

    A frame at which an event has just brought units into step stands by itself.
    """
    frames = [frame for frame in frames if len(frame.particle)]
    in_step = [np.mean(frame.stay < 2 * READING) > RARE_SHARE for frame in frames]
    rows = zip(*(frame.inputs.values() for frame in frames), strict=True)
    table = np.array([*rows, np.cumsum(in_step) * in_step])
    for chosen in most_unlike(table, PILOT_SETTINGS):
        inputs = frames[chosen].inputs
        alike = list(compress(frames, (table == table[:, [chosen]]).all(axis=0)))
        particle = np.concatenate([frame.particle for frame in alike])
        some = np.unique(by_weight(np.ones(len(particle)), PILOT_PARTICLES))
        ensemble = join(scenario, [frame.ensemble for frame in alike]).take(some)
        # A steady start needs a whole cycle, however short the run is.
        horizon = max(scenario.duration, PILOT_HORIZON * (steady and chosen == 0))
        try:
            switches = _follow(ensemble, particle[some], inputs, horizon)
        except InputError:
            continue  # Inputs that are held for so long may take units where the run does not.
        stay = np.concatenate([frame.stay for frame in alike])[some]
        switches.time[0] = np.where(stay < LONG_AGO, -stay, np.nan)
        yield switches


def _follow(ensemble: Ensemble, particle: Integers, inputs: Inputs, horizon: float) -> Switches:
    load, p, each = ensemble.load, ensemble.particles, np.arange(len(ensemble))
    time, transition, rise = np.full((3, PILOT_SWITCHES + 1, len(p)), np.nan)
    transition[0], p.until[:] = p.last, ANY
    for values in (p.time, *p.integrals):
        values[:] = 0
    main = load.columns.index(main_column(load))
    outputs = Kernel(output for mode in load.modes for output in mode.outputs[main : main + 1])
    visited = [np.array(p.states)]
    for k in range(1, PILOT_SWITCHES + 1):
        before = p.mode.astype(int)
        ensemble.run(segment(load, 0, horizon, inputs))
        if not (halted := p.time < horizon - READING).any():
            break
        time[k, halted], transition[k, halted] = p.time[halted], p.last[halted]
        visited.append(np.where(halted, np.array(p.states), visited[-1]))
        if load.outputs:
            by_mode = stack(outputs(ensemble.values(inputs)), len(p))
            rise[k] = by_mode[p.mode.astype(int), each] - by_mode[before, each]
    energy = float(np.abs(p.integrals[main]).sum()) if load.outputs else 0
    rise = np.nan_to_num(rise, posinf=0, neginf=0) / (energy or np.inf)
    fired = np.nan_to_num(transition, nan=NONE).astype(np.int64)
    return Switches(
        particle, time, fired, rise, np.ptp(visited, axis=0), energy / (p.time.sum() or 1)
    )
