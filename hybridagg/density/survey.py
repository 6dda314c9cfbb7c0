"""A few units followed as points, to learn a load's own scales before any grid exists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers, Values
from hybridagg.density.characteristics import Crossing, stride
from hybridagg.density.crossing import enter
from hybridagg.density.field import Field
from hybridagg.density.grid import Grid
from hybridagg.density.parcels import POINT, Parcels, merge
from hybridagg.density.phases import Switch, System
from hybridagg.density.scatter import jump_rate, total_jump_rate
from hybridagg.density.switching import fire, settle

_SWITCHES = 6
"""A probe has been seen enough after this many."""
_ROUNDS, _ROUNDS_IF_NONE_IS_DONE = 200, 2000


@dataclass(frozen=True, eq=False)
class Survey:
    """Each probe is a cluster of its own in `field`, and the source of its parcels."""

    field: Field
    paths: list[Parcels]
    """By phase, the points at which strides began. The weight of each is the stride's hours,
    and `left` is the time at which it began."""
    crossings: dict[Switch, Parcels]
    """The points at which guards were met."""
    first_switches: Floats
    """Of shape (4, probes): the times of its first switches, or nan."""
    stay: Floats
    """Of shape (modes, probes): the hours of its latest stays in each mode, or nan."""
    recurs: Flags
    """Of the same shape: whether the probe came back to the mode."""
    hours: Floats
    """For how long each probe was followed."""
    echoes: Floats
    """A column for each guard that was met after a command or a random event: the probe, the hours
    since that event, and the rise of the main output."""

    @cached_property
    def period(self) -> Floats:
        """Per probe, the length of its cycle; nan if it has none."""
        period = np.where(self.recurs, self.stay, 0).sum(axis=0)
        return np.where(period > 0, period, np.nan)

    @property
    def modes(self) -> set[int]:
        return {self.field.phase(path).mode for path in self.paths}

    @cached_property
    def late_paths(self) -> list[Parcels]:
        """The paths when the beginning is forgotten: the last cycle, or else the last half."""
        since = self.hours - np.fmin(self.period, self.hours / 2)
        ends = [(p, p.left + p.weight >= since[p.source]) for p in self.paths]
        return merge(path.take(np.flatnonzero(late)) for path, late in ends)


def survey(
    system: System,
    values: Mapping[str, Values],
    mode: int,
    states: Floats,
    horizon: Floats,
    first_stride: float,
    *,
    commanded: bool = False,
) -> Survey:
    """Follow a probe from each column of `states`, under its own coefficients and inputs.

    If they are `commanded`, each obeys the first command that it can.
    """
    count, rng = states.shape[1], np.random.default_rng(0)
    shape = len(system.phases), len(system.axes), count
    field = Field(system, Grid(np.full(shape, 1e-9), np.zeros(shape)), values)
    probes = points(system, mode, np.arange(count), states).but(weight=rng.random(count))
    moving = settle(field, [probes.but(x=field.confine(probes, probes.x))])
    log = _Log(len(system.load.modes), count, first_stride)
    paths: list[Parcels] = []
    crossings: dict[Switch, list[Parcels]] = {}
    for rounds in range(_ROUNDS_IF_NONE_IS_DONE):
        done = (log.switches >= _SWITCHES * (1 + 3 * system.is_random)) | (log.now >= horizon)
        if done.mean() > 0.95 or (rounds > _ROUNDS and done.any()):
            break
        onward: list[Parcels] = []
        for batch in merge(b.take(np.flatnonzero(~done[b.source])) for b in moving):
            began = log.now[batch.source]
            allowed = np.minimum(log.stride[batch.source], horizon[batch.source] - began)
            allowed = np.minimum(allowed, _longest_stride(field, batch))
            log.allowed[batch.source] = allowed
            moved, crossed = stride(field, batch.but(left=allowed))
            log.spend(moved, moved.left)
            for crossing in crossed:
                crossings.setdefault(crossing.guard, []).append(crossing.parcels)
                onward += _cross(field, log, crossing)
            if commanded:
                moved, obeyed = _command(field, log, moved)
                onward += obeyed
            onward += _shake(field, log, moved, rng) if system.is_random else [moved]
            paths.append(batch.but(weight=log.now[batch.source] - began, left=began))
        moving = onward
    met = {guard: merge(batches)[0] for guard, batches in crossings.items()}
    recurs, echoes = log.visits > 1, np.hstack(log.echoes)
    return Survey(field, merge(paths), met, log.times[:4], log.stay, recurs, log.now, echoes)


def points(system: System, mode: int, cluster: Integers, states: Floats) -> Parcels:
    """Unlocked units, each its own source."""
    count = len(cluster)
    x = np.vstack([states, np.zeros((len(system.axes) - len(states), count))])
    return Parcels(mode, np.arange(count), cluster, x, np.ones(count), np.zeros(count), POINT)


class _Log:
    """The clock of each probe, and its stays in each mode."""

    def __init__(self, modes: int, count: int, first_stride: float) -> None:
        self.now, self._entered, self.allowed = np.zeros((3, count))
        self.stride, self._first_stride = np.full(count, first_stride), first_stride
        self.switches, self.visits = np.zeros(count, int), np.zeros((modes, count), int)
        self.times, self.stay = np.full((5, count), np.nan), np.full((modes, count), np.nan)
        self.event, self.echoes = np.full(count, np.nan), [np.empty((3, 0))]

    def spend(self, probes: Parcels, unused: Floats) -> None:
        self.now[probes.source] += self.allowed[probes.source] - unused
        self.stride[probes.source] *= 1.2

    def mark_event(self, probes: Integers) -> None:
        self.event[probes] = self.now[probes]

    def leave(self, probes: Integers, mode: int, *, memory: float) -> None:
        stay, before = self.now[probes] - self._entered[probes], self.stay[mode, probes]
        self.stay[mode, probes] = np.where(before > 0, stay + memory * (before - stay), stay)
        self.times[np.minimum(self.switches[probes], 4), probes] = self.now[probes]
        self._entered[probes], self.stride[probes] = self.now[probes], self._first_stride
        self.switches[probes] += 1
        self.visits[mode, probes] += 1


def _cross(field: Field, log: _Log, crossing: Crossing) -> list[Parcels]:
    parcels = crossing.parcels
    log.spend(parcels, parcels.left)
    mode = field.phase(parcels).mode
    entered = enter(field, crossing.guard, parcels, 0)
    for batch in entered:
        if field.phase(batch).mode != mode or not crossing.guard.releases:
            log.leave(batch.source, mode, memory=0.7 * field.system.is_random)
    if np.isfinite(log.event[parcels.source]).any():
        before = np.zeros(len(log.now))
        before[parcels.source] = field.main_output(parcels)
        for batch in entered:
            probe = batch.source
            rise = field.main_output(batch) - before[probe]
            echoes = np.array([probe, log.now[probe] - log.event[probe], rise])
            log.echoes.append(echoes[:, np.isfinite(echoes).all(axis=0)])
    if field.phase(parcels).noisy_axes:  # On a grid it is the noise that takes them over.
        log.mark_event(parcels.source)
    return entered


def _command(field: Field, log: _Log, probes: Parcels) -> tuple[Parcels, list[Parcels]]:
    """Those that stay, and those that obey."""
    obeying, phase = [], field.phase(probes)
    for switch in phase.commands:
        able = (field.share_in(switch.region, probes) > 0) & np.isnan(log.event[probes.source])
        obeying.append(fire(field, switch, probes.take(np.flatnonzero(able))))
        log.mark_event(probes.source[able])
        probes = probes.take(np.flatnonzero(~able))
    return probes, settle(field, obeying)


def _longest_stride(field: Field, probes: Parcels) -> Floats:
    rate = total_jump_rate(field, probes, on_paths=True)
    return 0.5 / np.maximum(rate, field.stiffness(probes))


def _shake(field: Field, log: _Log, probes: Parcels, rng: np.random.Generator) -> Sequence[Parcels]:
    """The random part of the last stride. It need only be roughly right."""
    phase, hours = field.phase(probes), log.allowed[probes.source] - probes.left
    sigma = field.checked(phase.noise, probes, "The noise")
    x = probes.x.copy()
    x[: len(sigma)] += sigma * np.sqrt(hours) * rng.standard_normal(sigma.shape)
    shaken, luck = probes.but(x=field.confine(probes, x)), rng.random(len(probes))
    batches = []
    for jump in phase.jumps:
        chance = jump_rate(field, jump, probes) * hours
        jumping = np.flatnonzero((luck >= 0) & (luck < chance))
        batches.append(fire(field, jump, shaken.take(jumping)))
        log.mark_event(probes.source[jumping])
        luck -= chance
    batches = settle(field, [*batches, shaken.take(np.flatnonzero(luck >= 0))])
    for batch in batches:
        if field.phase(batch).mode != phase.mode:
            log.leave(batch.source, phase.mode, memory=0.7)
            log.mark_event(batch.source)
    return batches
