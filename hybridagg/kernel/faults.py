"""Why a particle could not go on, as a message. The kernel only marks it and leaves it there."""

from collections.abc import Mapping

import numpy as np

from hybridagg.arrays import Floats, Values
from hybridagg.errors import InputError
from hybridagg.kernel.equations import LOWEST_RATE
from hybridagg.kernel.lanes import Lanes
from hybridagg.kernel.particles import Particles, Settings
from hybridagg.kernel.point import Point
from hybridagg.kernel.program import Program
from hybridagg.kernel.step import MOST_EFFORT, MOST_STEPS_A_SECOND, Segment
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Load
from hybridagg.scenario.population import take_rows

_REPLAYED_STEPS = 200


@np.errstate(all="ignore")
def check(
    program: Program,
    particles: Particles,
    parameters: Mapping[str, Values],
    segments: Floats,
    settings: Settings,
) -> None:
    """Raise an `InputError` for the first particle that a run has left at fault."""
    if not len(first := np.flatnonzero(particles.fault)[:1]):
        return
    load, eq, p = program.load, program.equations, particles.take(first)
    own, segment = take_rows(parameters, first), segments[min(int(p.fault[0]), len(segments)) - 1]
    states = ", ".join(f"{s.name} = {x[0]:.6g}" for s, x in zip(load.states, p.states, strict=True))
    mode = load.modes[int(p.mode[0])].name
    where = f"for a unit in mode '{mode}'" + (f" at {states}" if states else "")
    if p.effort[0] > MOST_EFFORT:
        p.effort[:], p.fault[:], p.weight[:] = MOST_EFFORT - _REPLAYED_STEPS, 0, 1
        p.until[:] = len(load.transitions)
        replay = program.run(p, own, segment[None], settings._replace(counting=1, rows=0))
        raise _too_many_steps(load, replay.firings, replay.steps, mode, where)

    values = {name: np.atleast_1d(own[name.name]).astype(float) for name in eq.parameters}
    point = Segment(Lanes({"segments": segment}, 1), eq, 0.0, values).point(p)
    for index, rate in eq.rates:
        if not LOWEST_RATE <= (value := np.ravel(point.value(rate))[0]) < np.inf:
            cause = f"The rate is {'negative' if value < 0 else 'not finite'} {where}"
            fix = "Keep it finite and at zero or more, for example with max(0, ...) or with only_if"
            raise InputError(cause, fix, load.file, f"{load.transitions[index].place}.rate")
    names = [state.name for state in load.states]
    parts = (
        ("flow", eq.flow, names),
        ("outputs", eq.outputs, load.outputs),
        ("noise", eq.noise, names),
    )
    for kind, expressions, keys in (*parts, ("flow", eq.states, names)):
        for expression, key in zip(expressions, keys, strict=True):
            if not np.isfinite(value := np.ravel(point.value(expression))[0]):
                raise InputError(
                    f"This is {value} {where}",
                    "Look for a division by zero, an infinite input, the root or logarithm of a "
                    "negative number, or a state that grows without limit",
                    load.file,
                    f"modes.{mode}.{kind}.{key}",
                )
    raise _failed_reset(load, point, int(p.last[0]), mode, where)


def _too_many_steps(load: Load, firings: Floats, steps: float, mode: str, where: str) -> InputError:
    if firings.sum() < steps / 10:
        return InputError(
            f"The flow needs over {MOST_STEPS_A_SECOND:g} steps a second {where}",
            "Replace a state that settles within milliseconds, or that noise carries from wall to "
            "wall in that time, by its mean. Look also for a division by nearly zero, and for "
            "several jumps in the flow that hold a unit at once",
            load.file,
            f"modes.{mode}.flow",
        )
    names = ", ".join(
        f"{t.place} ({load.modes[t.source].name} to {load.modes[t.target].name})"
        for t, count in zip(load.transitions, firings, strict=True)
        if count
    )
    return InputError(
        f"Switching is endless {where}: {names} fired many times a second",
        "Leave a gap between the guards, reset a state out of the guard's region, or give a "
        "min_dwell",
        load.file,
        "transitions",
    )


def _failed_reset(load: Load, point: Point, last: int, mode: str, where: str) -> InputError:
    if last < 0 or not (t := load.transitions[last]).reset:
        cause = f"The numbers are too large {where}"
        fix = "Look for a state that grows without limit"
        return InputError(cause, fix, load.file, f"modes.{mode}")
    shares = np.linspace(0, 1, 1001)
    known = {name.name: value for name, value in {**point.fixed, **point.moving}.items()}
    known |= {name: law.quantile(shares) for name, law in t.draws.items()}
    finite = [np.isfinite(value).all() for value in Kernel(t.reset.values())(known)]
    state = load.states[list(t.reset)[int(np.argmin(finite))]].name
    where = where.replace(f"'{mode}'", f"'{load.modes[t.source].name}'", 1)
    fix = "Look for a division by zero, or an infinite input"
    return InputError(f"This is not finite {where}", fix, load.file, f"{t.place}.reset.{state}")
