"""The kernel: takes particles from event to event, through segments of time.

Within a segment each input is linear in time, and commands come only at its beginning. Each lane
has its own clock, so one round of the loop makes at most one switch and one step in every lane.
"""

from dataclasses import dataclass
from math import inf

from hybridagg.kernel.equations import DWELL, HAZARD, MODE, Equations
from hybridagg.kernel.lanes import NO, Lane, Lanes, any_of, flatten, is_finite
from hybridagg.kernel.motion import Motion
from hybridagg.kernel.particles import ANY, NONE, Particles, Settings
from hybridagg.kernel.point import Point
from hybridagg.kernel.readout import Readout
from hybridagg.kernel.sliding import back_on_slides, on_slide, slope_of
from hybridagg.kernel.switching import choose, confined, fire
from hybridagg.load.system import Expression
from hybridagg.scenario.signals import INSTANT

ARRAYS = ("particles", "settings", "segments", "draws", "sums", "traces", "counts", "stop")
"""`counts` has the steps taken, and then the weight that each transition has moved."""
MOST_STEPS_A_SECOND, MOST_EFFORT = 200.0, 2000.0
"""A particle that is MOST_EFFORT steps ahead of this pace is at fault: it would never be done."""
_STALL = 1e-6
_PROJECTIONS = 2
_NUDGE = INSTANT / 10
"""Particles that go round in circles may lie exactly on two guards that face each other. An instant
of flow takes them through, if both modes flow the same way."""


class Segment:
    """A row of the array `segments`: its ends, each input's value and slope, and the chances."""

    def __init__(
        self, xp: Lanes, eq: Equations, index: Lane, parameters: dict[Expression, Lane]
    ) -> None:
        inputs = len(eq.inputs)
        size = 2 + 2 * inputs + len({command for *_, command in eq.commands})
        self.begin, self.end, *rest = (xp.read("segments", index * size + k) for k in range(size))
        self._xp, self._eq, self.number = xp, eq, index + 1.0
        self._fixed = parameters | dict(zip(eq.inputs, rest[:inputs], strict=True))
        self.slopes = {name: rest[inputs + eq.inputs.index(name)] for name in eq.ramping}
        self._fixed |= {slope_of(name): slope for name, slope in self.slopes.items()}
        self.chances = rest[2 * inputs :]

    def moving(self, p: Particles, ago: float = 0.0) -> dict[Expression, Lane]:
        """The values of the symbols that change within a step."""
        moving = dict(zip(self._eq.states, p.states, strict=True))
        for name, slope in self.slopes.items():
            moving[name] = self._fixed[name] + slope * (p.time - self.begin - ago)
        return moving | {DWELL: p.dwell, HAZARD: p.hazard}

    def point(self, p: Particles, ago: float = 0.0) -> Point:
        point = Point(self._xp, self._fixed | {MODE: p.mode}, self.moving(p, ago))
        for slide in self._eq.slides:
            point = on_slide(slide, point)
        return point


@dataclass
class _Progress:
    segment: Lane = 0.0
    steps: Lane = 0.0


@dataclass
class _Status:
    active: Lane
    unheard: Lane


def advance(xp: Lanes, eq: Equations) -> None:
    """Take every particle through every segment, and add up the rows on the way."""
    settings = Settings(*(xp.read("settings", index) for index in range(len(Settings._fields))))
    for _ in xp.blocks():
        _advance_block(xp, eq, settings)


def _advance_block(xp: Lanes, eq: Equations, settings: Settings) -> None:
    p = Particles.blank(len(eq.states), len(eq.outputs), len(eq.assumptions))
    fields = len(flatten(p))
    p = p.with_rows([xp.load(row) for row in range(fields)])
    parameters = {name: xp.load(row) for row, name in enumerate(eq.parameters, fields)}
    p.states = confined(eq, Point(xp, parameters, {}), p.states)
    readout, progress = Readout(xp, eq, settings, p), _Progress()
    for _ in xp.while_any(lambda: progress.segment < settings.segments, p, progress):
        segment = Segment(xp, eq, progress.segment, parameters)
        # One that arrives at the very end is left to meet the next segment's inputs.
        present = p.time <= segment.begin + INSTANT
        active = (present | (p.time < segment.end - INSTANT)) & (p.fault == 0)
        status = _Status(active, present & any_of(chance > 0 for chance in segment.chances))
        for _ in xp.while_any(lambda: status.active, p, status, progress):  # noqa: B023
            progress.steps = progress.steps + xp.where(status.active, 1.0, 0.0)
            _step(xp, eq, settings, segment, readout, p, status)
        progress.segment = segment.number
    readout.finish()
    xp.accumulate("counts", 0, progress.steps)
    for row, value in enumerate(flatten(p)):
        xp.store(row, value)


def _step(
    xp: Lanes,
    eq: Equations,
    settings: Settings,
    segment: Segment,
    readout: Readout,
    p: Particles,
    status: _Status,
) -> None:
    here = segment.point(p)
    switch = choose(eq, here, p, status.active, status.unheard, segment.chances)
    fire(eq, here, p, switch)
    fired = NO | (switch.transition != NONE)
    for _ in xp.if_any(fired & (settings.counting > 0)):
        for index in range(len(eq.jumps)):
            moved = xp.where(switch.transition == float(index), p.weight, 0.0)
            xp.accumulate("counts", 1 + index, moved)

    here = segment.point(p)
    guarded = any_of(here.value(guard) for _, guard in eq.guards)
    due = guarded | ((p.hazard >= 0) if eq.rates else NO) | (switch.unheard if eq.commands else NO)
    values = [here.value(node) for node in (*eq.flow, *eq.outputs, *eq.noise, eq.total_rate)]
    negative = here.value(eq.invalid_rate)
    if eq.rates and eq.ramping:  # A ramp that ends at a rate of zero overshoots for an instant.
        negative = negative & segment.point(p, ago=4 * INSTANT).value(eq.invalid_rate)
    invalid = ~is_finite(sum(p.states + values, 0.0)) | negative
    faulty = status.active & (switch.failed | (invalid & ~due) | (p.effort > MOST_EFFORT))
    halted = fired & ((p.until == ANY) | (p.until == switch.transition))
    going = status.active & ~faulty & ~halted
    p.fault = xp.where(faulty, segment.number, p.fault)

    motion, stuck = Motion(eq, here, segment.slopes, p.time), p.stalls > eq.modes + 1.0
    left = xp.maximum(segment.end - p.time, 0.0)
    soft = (settings.soft > 0) & (segment.number == settings.segments)
    planned = xp.minimum(motion.longest_step(settings.tolerance), xp.where(soft, inf, left))
    if motion.noise:  # Only the ends of a step have the whole variance, so steps end at rows.
        to_row = readout.next_row(p.time) + 2 * _NUDGE - p.time
        planned = xp.minimum(motion.noise.longest_step(settings, p.time), planned)
        planned = xp.minimum(xp.where(settings.past_rows > 0, inf, to_row), planned)
    span = motion.first_event(xp.where(going & ~due, planned, 0.0), settings.tolerance)
    stalled = due | ((span < planned) & (span < _STALL))
    resting = going & (span > left + 0.8 * INSTANT)
    going = going & ~resting
    span = xp.where(going, xp.where(guarded & stuck & ~invalid, _NUDGE, span), 0.0)

    span = motion.move(p, going & (span > 0), span)
    held = zip(p.broken, map(here.value, eq.assumptions), strict=True)
    p.broken = [hours + xp.where(holds, 0.0, span) for hours, holds in held]
    arrived = going & ~due & (span >= left)
    time = xp.where(going & (span >= left), xp.maximum(segment.end, p.time), p.time + span)
    readout.sample(motion, p.mode, p.time, xp.where(resting, inf, time))
    p.time, p.dwell = time, p.dwell + span
    for _ in range(_PROJECTIONS if eq.slides else 0):
        p.states = back_on_slides(eq, here.but(segment.moving(p)))
    p.states = confined(eq, here, p.states)
    p.stalls = xp.where(going, xp.where(stalled, p.stalls + 1.0, 0.0), p.stalls)
    effort = xp.maximum(p.effort + 1.0 - span * (3600 * MOST_STEPS_A_SECOND), 0.0)
    p.effort = xp.where(going & ~arrived, effort, p.effort)
    status.active, status.unheard = going & ~arrived, switch.unheard
