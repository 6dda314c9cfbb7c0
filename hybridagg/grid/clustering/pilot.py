"""The pilot run: a few particles through the scenario, which show how units differ.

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
from hybridagg.grid.clustering.cohorts import Cohort, by_weight
from hybridagg.grid.clustering.input_samples import Inputs, InputSamples, most_unlike
from hybridagg.grid.constants import (
    FRAMES,
    PILOT_HORIZON,
    PILOT_PARTICLES,
    RARE_SHARE,
    SETTINGS,
)
from hybridagg.kernel.particles import ANY, LONG_AGO, NONE
from hybridagg.particles.carrying import carry_in
from hybridagg.particles.ensemble import Ensemble, join, make_ensemble
from hybridagg.particles.sampling import STEP_TOLERANCE
from hybridagg.particles.schedule import READING, segment, segments
from hybridagg.particles.steady import steady_start
from hybridagg.progress import progress
from hybridagg.results.scores import main_column
from hybridagg.scenario.arrivals import CountedArrivals, RateArrivals
from hybridagg.scenario.assumptions import warn_broken
from hybridagg.scenario.population import Units
from hybridagg.scenario.sampling import turns
from hybridagg.scenario.scenario import Scenario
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
    output: float
    """The mean size of the main output meanwhile."""


@dataclass(frozen=True, eq=False)
class Pilot:
    rows: list[Integers]
    """Per cohort, the row of each particle. They are numbered through all cohorts."""
    frames: list[Frame]
    switches: list[Switches]


def run_pilot(scenario: Scenario, cohorts: Sequence[Cohort], inputs: InputSamples) -> Pilot:
    rows = [by_weight(cohort.units.weight, PILOT_PARTICLES) for cohort in cohorts]
    ensemble = join(scenario, list(map(place_particles, [scenario] * len(rows), cohorts, rows)))
    frames = []
    with progress(scenario.duration, "Measuring") as update:
        for frame in _frames(scenario, ensemble, inputs):
            frames.append(frame)
            update(ensemble.particles.time.min())
    return Pilot(rows, frames, list(_switches(scenario, frames, cohorts[0].steady)))


def place_particles(
    scenario: Scenario, cohort: Cohort, rows: Integers, copies: int = 1
) -> Ensemble:
    """A particle for each of these rows, at time 0 or waiting to arrive; `copies` if steady."""
    units, rng = cohort.units.take(rows), np.random.default_rng(0)
    count, time, arrivals = float(cohort.units.weight.sum()), units.time, scenario.arrivals
    if cohort.arrives and isinstance(arrivals, RateArrivals | CountedArrivals):
        times = np.union1d(arrivals.earliest, scenario.times)
        arrived = np.maximum.accumulate(arrivals.arrived(times))
        count, shares = arrived[-1], turns(np.arange(len(rows)) + 0.5, root_of=3)
        time = np.interp(shares * count, arrived, times)
    weight, (modes, states) = np.full(len(rows), count / len(rows)), cohort.place(units)
    units = Units(weight, units.parameters, states, time)
    ensemble = make_ensemble(scenario, units, modes, STEP_TOLERANCE)
    ensemble.seed(rng)
    if not cohort.steady:
        return carry_in(scenario, ensemble)
    unit, copy = np.divmod(np.arange(len(rows) * copies), copies)
    phases = (copy + turns(unit + 0.5, root_of=5)) / copies
    with held_warnings() as doubts:
        inputs = scenario.inputs_at(0)
        settled = steady_start(ensemble.copy(), inputs, lambda _: (unit, phases), rng)
    # Where particles find no steady state the grid seeks its own, and says if there is none.
    return ensemble.take(unit) if doubts else settled


def _frames(scenario: Scenario, ensemble: Ensemble, inputs: InputSamples) -> Iterator[Frame]:
    """At even times, just after events, and then on the way to each corner of any bounds."""
    load, duration, p = scenario.load, scenario.duration, ensemble.particles
    events = segments(scenario)[:, 0]
    events = events[np.linspace(0, len(events) - 1, FRAMES).astype(int)]
    times = np.union1d(events + READING, np.linspace(0, duration, FRAMES + 1)[1:])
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
    warn_broken(load, ensemble.broken(duration))  # A density does not tell where a unit has been.
    time = duration
    for corner in inputs.corners:
        for hours in (READING, duration / FRAMES, duration):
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
    for chosen in most_unlike(table, SETTINGS):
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
    load, p = ensemble.load, ensemble.particles
    time, transition = np.full((2, FRAMES + 1, len(p)), np.nan)
    transition[0], p.until[:] = p.last, ANY
    for values in (p.time, *p.integrals):
        values[:] = 0
    for k in range(1, len(time)):
        ensemble.run(segment(load, 0, horizon, inputs))
        if not (halted := p.time < horizon - READING).any():
            break
        time[k, halted], transition[k, halted] = p.time[halted], p.last[halted]
    main = load.columns.index(main_column(load))
    energy = float(np.abs(p.integrals[main]).sum()) if load.outputs else 0
    fired = np.nan_to_num(transition, nan=NONE).astype(np.int64)
    return Switches(particle, time, fired, energy / (p.time.sum() or 1))
