"""A load's scales of time and state, from the pilot run."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy
from scipy.linalg import expm

from hybridagg.arrays import Floats, Integers
from hybridagg.grid.constants import MEMORY_CYCLES, POINTS_PER_MODE, RARE_SHARE, SHORTEST_STEP
from hybridagg.grid.equations.functions import Region
from hybridagg.grid.equations.phases import System
from hybridagg.grid.mesh.mesh import Mesh
from hybridagg.grid.mesh.parcels import Parcels, points
from hybridagg.grid.resolution.cohorts import by_weight
from hybridagg.grid.resolution.pilot import Frame, Pilot
from hybridagg.grid.transport.field import Field
from hybridagg.grid.transport.stochastic import jump_rate
from hybridagg.grid.transport.switching import fire


@dataclass(frozen=True, eq=False)
class Points:
    """Pilot particles in frames. In `field` each is a cluster, with its coefficients and inputs."""

    field: Field
    batches: list[Parcels]
    """One for each mode that was seen. A point's weight is the share of all that it stands for."""
    particle: Integers


@dataclass(frozen=True, eq=False)
class Scales:
    """The arrays are of shape (modes, states), and nan for a mode that was not seen."""

    period: float
    """T: the median cycle, or else the median time for which units go on switching."""
    cycles: bool
    jitter: float
    """ρ: how much chance makes one unit's cycles differ, as a share of their length."""
    speed: Floats
    """The mean size of the flow."""
    jump_speed: Floats
    """How far random transitions move a unit in an hour."""
    noise: Floats
    """The median σ."""
    diffusivity: Floats
    """The variance per hour that would scatter the times of the switches by T; inf for none."""
    covariance: Floats
    """Of the states among like units, of shape (frames, modes, states, states); nan for none."""
    swing: Floats
    """Per state, its median range in one unit's cycle under the first inputs."""
    ends: Floats
    """The least and the greatest value of each state in any frame, of shape (2, states)."""


def sample_points(system: System, pilot: Pilot, coefficients: dict[str, Floats]) -> Points:
    """`coefficients` are those of the pilot's particles."""
    frames = pilot.frames
    frame = np.repeat(np.arange(len(frames)), [len(own.particle) for own in frames])
    particle = np.concatenate([own.particle for own in frames])
    mode = np.concatenate([own.ensemble.particles.mode for own in frames])
    states = np.hstack([own.ensemble.particles.states for own in frames])
    batches, chosen = [], np.empty(0, np.int64)
    for index in np.unique(mode).astype(int).tolist():
        own = np.flatnonzero(mode == index)
        some = own[by_weight(np.ones(len(own)), POINTS_PER_MODE)]
        numbers = len(chosen) + np.arange(len(some))
        batch = points(len(system.axes), index, numbers, states[:, some])
        batches.append(batch.but(weight=batch.weight * len(own) / len(some) / len(mode)))
        chosen = np.append(chosen, some)
    values = {name: row[particle[chosen]] for name, row in coefficients.items()}
    for name in frames[0].inputs:
        values[name] = np.array([own.inputs[name] for own in frames])[frame[chosen]]
    shape = len(system.phases), len(system.axes), len(chosen)
    mesh = Mesh(np.full(shape, 1e-9), np.zeros(shape))  # Cells so small that they are points.
    return Points(Field(system, mesh, values), batches, particle[chosen])


def measure_scales(pilot: Pilot, seen: Points, features: Floats, duration: float) -> Scales:
    """`features` tell the pilot's particles apart, and are of shape (some, particles)."""
    field, load = seen.field, seen.field.system.load
    states = slice(len(load.states))
    period, cycles, jitter = _timing(field.system, pilot, duration)
    speed, jump_speed, noise, diffusivity = np.full((4, len(load.modes), len(load.states)), np.nan)
    met = _busy_guards(field.system, pilot)
    for batch in seen.batches:
        mode, jumping = batch.phase, _jump_speed(field, batch)
        speed[mode] = np.abs(field.velocity(batch)).mean(axis=1)[states]
        jump_speed[mode] = jumping.mean(axis=1)[states]
        noise[mode] = np.median(np.abs(field.evaluate(field.phase(batch).noise, batch)), axis=1)
        memory = period * (MEMORY_CYCLES if cycles else 1)
        bounds = [_diffusivity(field, batch, own, jumping, memory) for own in met.get(mode, [])]
        diffusivity[mode] = period**2 * np.min(bounds, axis=0)[states] if bounds else np.inf
    x = np.hstack([own.ensemble.particles.states for own in pilot.frames])
    low, high = x.min(axis=1), x.max(axis=1)
    covariance = np.array([_covariances(frame, features) for frame in pilot.frames])
    swing = np.median(pilot.switches[0].swing, axis=1) if pilot.switches else high - low
    ends = np.array([low, high])
    return Scales(
        period, cycles, jitter, speed, jump_speed, noise, diffusivity, covariance, swing, ends
    )


def _covariances(frame: Frame, features: Floats) -> Floats:
    """By mode, without the part that is linear in the features, as that lies between clusters."""
    p, modes = frame.ensemble.particles, len(frame.ensemble.load.modes)
    x, found = np.array(p.states), np.full((modes, *[len(p.states)] * 2), np.nan)
    for mode in np.unique(p.mode).astype(int):
        own = np.flatnonzero(p.mode == mode)
        known = np.vstack([np.ones(len(own)), features[:, frame.particle[own]]])
        rest = x[:, own] - np.linalg.lstsq(known.T, x[:, own].T)[0].T @ known
        found[mode] = rest @ rest.T / max(len(own) - len(known), 1)
    return found


def _cycles(system: System, pilot: Pilot) -> Floats:
    """From each switch, the time to its transition's next firing, of shape (switches, particles).

    Jumps within a mode make no cycle.
    """
    counts = [t.rate is None or t.source != t.target for t in system.load.transitions]
    counted = np.array([*counts, False])  # The last stands for no transition.
    time = np.hstack([own.time[1:] for own in pilot.switches])
    transition = np.hstack([own.transition[1:] for own in pilot.switches])
    cycles = np.full(time.shape, np.nan)
    for k in range(len(time) - 1, 0, -1):
        again = (transition[k:] == transition[:-k]) & counted[transition[:-k]]
        cycles[:-k] = np.where(again & (time[k:] > time[:-k]), time[k:] - time[:-k], cycles[:-k])
    return cycles


def _timing(system: System, pilot: Pilot, duration: float) -> tuple[float, bool, float]:
    """The period, whether it is a cycle's, and the jitter."""
    if not pilot.switches:
        return duration, False, 0.0
    cycles = _cycles(system, pilot)
    cycles = cycles[:, np.isfinite(cycles).any(axis=0)]
    if cycles.shape[1] > RARE_SHARE * sum(len(own.particle) for own in pilot.switches):
        middle, is_random = np.nanmean(cycles, axis=0), system.is_random or system.has_draws
        jitter = np.median(np.nanstd(cycles, axis=0) / middle) * is_random
        return float(np.median(middle)), True, float(jitter)
    ends = [
        np.fmax.reduce(own.time[1:]) - np.fmax(own.time[0], -duration) for own in pilot.switches
    ]
    times = np.concatenate(ends)
    times = times[times > SHORTEST_STEP * duration]
    return float(np.median(times)) if len(times) else duration, False, 0.0


def _busy_guards(system: System, pilot: Pilot) -> dict[int, list[Region]]:
    """By mode, the comparisons in those guards that more than a few of the particles met."""
    fired = np.concatenate([[-1], *(own.transition.ravel() for own in pilot.switches)])
    traffic = np.bincount(fired[fired >= 0], minlength=len(system.load.transitions))
    met: dict[int, list[Region]] = {}
    for t, count in zip(system.load.transitions, traffic, strict=True):
        if t.when is not None and count > RARE_SHARE * traffic.max():
            regions = (Region(part, system.axes, system.counters) for part in comparisons(t.when))
            met.setdefault(t.source, []).extend(region for region in regions if region.axes)
    return met


def comparisons(expression: sympy.Basic) -> Iterator[sympy.Basic]:
    """The inequalities in an expression, in an order that is the same in every process."""
    return (part for part in sympy.preorder_traversal(expression) if hasattr(part, "gts"))


def _jump_speed(field: Field, batch: Parcels) -> Floats:
    speed = np.zeros_like(batch.x)
    for jump in field.phase(batch).jumps:
        which = np.flatnonzero(rate := jump_rate(field, jump, batch, on_paths=True))
        moved = fire(field, jump, batch.take(which)).x - batch.x[:, which]
        speed[:, which] += rate[which] * np.abs(moved)
    return speed


@np.errstate(all="ignore")
def _diffusivity(
    field: Field, batch: Parcels, guard: Region, jumping: Floats, memory: float
) -> Floats:
    """Per axis, the variance per hour that gives the time of a switch a variance of 1 h².

    A shift e of the state, a time s before a guard with normal n, delays the switch by
    n · exp(J s) e / n · f, where J is the Jacobian of the flow f. The squares of these add up.
    """
    axes, normal = len(batch.x), np.zeros_like(batch.x)
    normal[guard.axes] = np.nan_to_num(field.evaluate(guard.normal, batch))
    approach = np.abs((normal * field.velocity(batch)).sum(axis=0))
    approach = float(np.median(approach + np.abs(normal * jumping).sum(axis=0)))
    slopes = np.median(field.evaluate(field.phase(batch).jacobian, batch), axis=1)
    jacobian = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(axes, axes)
    # An unstable flow does not last: a guard ends it.
    jacobian -= np.eye(axes) * max(np.linalg.eigvals(jacobian).real.max(), 0)
    lags = memory * np.append(0, 0.5 ** np.arange(10, -1, -1))
    delays = np.square(normal.T @ expm(jacobian * lags[:, None, None])).mean(axis=1)
    return np.asarray((approach or np.inf) ** 2 / np.trapezoid(delays, lags, axis=0))
