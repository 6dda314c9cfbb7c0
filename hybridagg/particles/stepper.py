"""An ensemble as a `Stepper`, for callers that decide the inputs as they go."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.files.wording import counted, time_text
from hybridagg.kernel.particles import FIRST_ARRIVING, Particles
from hybridagg.kernel.program import Totals
from hybridagg.particles import columns
from hybridagg.particles.ensemble import Ensemble
from hybridagg.particles.schedule import OVERRUN, READING, integrals, segment
from hybridagg.particles.time_scales import longest_hold
from hybridagg.scenario.assumptions import warn_broken
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT
from hybridagg.scenario.snapshot import Snapshot
from hybridagg.scenario.stepping import Signals, Targeted, read_commands, read_inputs, read_step


class _View(NamedTuple):
    """A copy of the particles, brought to the present instant."""

    ensemble: Ensemble
    firings: Floats


class ParticleStepper:
    """Particles rest at the beginning of the step that holds the present time.

    So their paths do not depend on how time is cut up, until an input changes or a command comes.
    """

    def __init__(self, scenario: Scenario, ensemble: Ensemble) -> None:
        self.time = self._rounding = self._since = 0.0
        self._scenario, self._load, self._ensemble = scenario, scenario.load, ensemble
        self._inputs, self._slopes = scenario.inputs_at(0.0), dict[str, float]()
        """Each input is its value here, plus its slope times the time since `_since`."""
        self._firings = np.zeros(len(self._load.transitions))
        self._behind = False
        """Whether some particles rest before the present time."""
        self._queue: tuple[Floats, ...] = ()
        """Segments that are yet to be run. One call for several saves a pass over the particles."""
        self._unsettled = False
        """Whether the switches that the latest inputs cause are yet to be queued."""
        self._targeted = 0
        """How many broadcasts have had a probability for each cell."""
        self._view: _View | None = None
        self._sums: Floats | None = None
        self.longest_step = longest_hold(scenario, ensemble.spread().values(self._inputs))
        self._now()

    def __repr__(self) -> str:
        present = f"{counted(len(self._present()), 'particle')} at {time_text(self.time)}"
        return f"{type(self).__name__}({self._load.name!r}, {present})"

    def _segment(self, end: float) -> Floats:
        """From the last change of the inputs."""
        return segment(self._load, self._since, end, self._inputs, self._slopes)

    def _instant(self, length: float = 0.0, chances: Mapping[str, float] | None = None) -> Floats:
        now = self._inputs_now()
        return segment(self._load, self.time, self.time + length, now, self._slopes, chances)

    def _inputs_now(self) -> dict[str, float]:
        gone = self.time - self._since
        return self._inputs | {n: self._inputs[n] + s * gone for n, s in self._slopes.items()}

    def _run(self, *segments: Floats, soft: bool = False) -> Floats:
        """Run the queue and these. Returns the sums now, if `soft`."""
        queue, self._queue, self._unsettled, self._behind = self._queue, (), False, soft
        row = self._row() if soft else {}
        totals = self._ensemble.run(np.vstack([*queue, *segments]), counting=1, soft=soft, **row)
        self._firings = self._firings + totals.firings
        return totals.sums

    def _row(self) -> dict[str, Any]:
        return {"rows": 1, "first_row": self.time, "row_step": 1 + self.time}

    def _catch_up(self) -> list[Floats]:
        """What brings every particle to the present instant."""
        return [self._segment(self.time + OVERRUN)] * self._behind

    def _copy_and_run(self, last: Floats, **options: Any) -> tuple[Ensemble, Totals]:
        """Those that arrive at this instant switch in the copy alone, as inputs may yet change."""
        if self._queue or self._unsettled:
            self._run(*[self._instant()] * self._unsettled)
        ensemble = self._ensemble.copy()
        return ensemble, ensemble.run(np.vstack([*self._catch_up(), last]), **options)

    def apply(self, inputs: Signals = None, commands: Signals = None) -> None:
        """Now: change some inputs, then broadcast commands, with the switching that each causes.

        Commands that are given together are one broadcast, to which a unit answers at most once.
        """
        given, sent = read_inputs(self._load, inputs), read_commands(self._load, commands)
        changed = {n: v for n, v in given.items() if v != self._inputs[n] or n in self._slopes}
        uniform = {name: chance for name, chance in sent.items() if isinstance(chance, float)}
        if len(uniform) < len(sent):
            self._change(changed, {}, {})
            self._target(sent)
        elif changed or uniform:
            self._change(changed, {}, uniform)

    def _target(self, sent: Mapping[str, float | Targeted]) -> None:
        """The kernel knows one chance for all, so who hears what is drawn here."""
        ensemble, firings = self._now().ensemble.copy(), self._now().firings
        present = np.flatnonzero(ensemble.particles.time <= self.time + INSTANT)
        self._targeted += 1
        rng = np.random.default_rng([self._scenario.solver.seed or 0, self._targeted])
        chances = (c if isinstance(c, float) else c.chances(self) for c in sent.values())
        heard = np.array([rng.random(len(present)) < chance for chance in chances])
        for commands in np.unique(heard[:, heard.any(axis=0)], axis=1).T:
            which = present[(commands == heard.T).all(axis=1)]
            told, certain = ensemble.take(which), dict(zip(sent, 1.0 * commands, strict=True))
            firings = firings + told.run(self._instant(0.0, certain), counting=1).firings
            ensemble.particles.put(which, told.particles)
        self._ensemble, self._firings, self._view, self._sums = ensemble, firings, None, None

    def ramp(self, inputs: Mapping[str, float], slopes: Mapping[str, float]) -> None:
        """Let inputs that ramp in the scenario go on from these values, at slopes per hour."""
        self._change(inputs, slopes, {})

    def _change(
        self, inputs: Mapping[str, float], slopes: Mapping[str, float], chances: Mapping[str, float]
    ) -> None:
        self._queue += (*self._catch_up(), *[self._instant()] * self._unsettled)
        self._inputs = self._inputs_now() | {name: float(value) for name, value in inputs.items()}
        self._slopes = {n: s for n, s in self._slopes.items() if n not in inputs} | dict(slopes)
        self._since, self._behind, self._unsettled = self.time, False, not any(chances.values())
        self._queue += (self._instant(0.0, chances),) * (not self._unsettled)
        self._view = self._sums = None

    def advance(self, dt: float | str) -> None:
        """Move on by `dt` under the present inputs, with the arrivals in (time, time + dt]."""
        dt = read_step(dt)
        # Kahan's sum: a year of short steps must still meet an arrival at its own instant.
        step = dt - self._rounding
        time = self.time + step
        self._rounding, self.time = (time - self.time) - step, time
        if dt:  # A step with noise cannot be cut short afterwards, so it has to end in time.
            self._view = self._sums = None
            sums = self._run(self._segment(time + OVERRUN), soft=not self._load.noisy)
            # The row is whole unless some particle switches or arrives at this very instant.
            if self._behind and not (abs(self._ensemble.particles.time - time) <= READING).any():
                self._sums = sums
        if self._load.state_assumptions and time - dt < self._scenario.duration - INSTANT <= time:
            warn_broken(self._load, self.ensemble().broken(time))

    def _now(self) -> _View:
        if self._view is None:
            ensemble, totals = self._copy_and_run(self._instant(), counting=1)
            self._view = _View(ensemble, self._firings + totals.firings)
        return self._view

    def ensemble(self) -> Ensemble:
        """The particles now, to read. Those yet to arrive wait at their own time."""
        return self._now().ensemble

    def _present(self) -> Ensemble:
        ensemble = self._now().ensemble
        arrived = ensemble.particles.time <= self.time + INSTANT
        return ensemble if arrived.all() else ensemble.take(arrived)

    def sums(self) -> Floats:
        """The kernel's sums at this instant, as one row."""
        if self._sums is None:
            self._sums = self._copy_and_run(self._instant(READING), **self._row())[1].sums
        return self._sums

    def read(self) -> dict[str, float]:
        """The present value of each result column."""
        return {name: float(v[0]) for name, v in columns.totals(self._load, self.sums()).items()}

    def integrals(self) -> dict[str, float]:
        """Each output's integral over time so far, in its unit times hours."""
        return dict(zip(self._load.outputs, integrals(self._now().ensemble).tolist(), strict=True))

    def snapshot(self) -> Snapshot:
        """Each particle's mode and state. One keeps its place, and arrivals join at the end."""
        p: Particles = (present := self._present()).particles
        centre = np.array(p.states).reshape(len(p.states), len(p))
        return Snapshot(
            p.mode.astype(np.int64), centre, np.zeros_like(centre), p.weight.copy(),
            dwell=p.dwell.copy(), parameters=present.parameters, arrived=p.group >= FIRST_ARRIVING,
            inputs=self._inputs_now(),
        )  # fmt: skip

    @property
    def firings(self) -> list[float]:
        """How many times each of the load's transitions has fired since time 0."""
        return [float(count) for count in self._now().firings]

    @property
    def switches(self) -> float:
        """How many changes of mode the units have made since time 0."""
        changing = [t.source != t.target for t in self._load.transitions]
        return float(self._now().firings[changing].sum())

    def locked(self) -> float:
        """How many units a `min_dwell` now keeps from some transition out of their mode."""
        present = self._present()
        return float(
            present.particles.weight[present.particles.dwell < present.longest_lock()].sum()
        )

    def copy(self) -> Self:
        """A stepper that goes on from here by itself, and meets the same random events."""
        other = copy.copy(self)
        other._ensemble = self._ensemble.copy()
        return other
