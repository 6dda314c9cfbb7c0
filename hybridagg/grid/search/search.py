"""The search for a resolution: try a grid, probe what each direction is worth, and refine."""

import math
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.grid.constants import (
    AIM,
    LEAST_WORK,
    MOST_GROWTH,
    SMALL_CHANGE,
    SMALL_ERROR,
    SMALL_GRID,
    TRUST,
    USUAL_WORK,
)
from hybridagg.grid.resolution.resolution import Resolution
from hybridagg.grid.search.budget import ErrorBudget, even_budget, probe
from hybridagg.grid.search.trials import Trial, Trials
from hybridagg.grid.work import OutOfWork
from hybridagg.progress import progress


@dataclass(frozen=True)
class Goal:
    """The search stops at whichever it comes to first."""

    tolerance: float
    work: float
    cells: int
    by_speed: bool = False
    """That of every `Resolution` that it tries."""


class Search:
    def __init__(self, trials: Trials, goal: Goal) -> None:
        self._trials, self._grids, self._goal = trials, trials.grids, goal
        self._tried: dict[Hashable, Trial] = {}
        self._left = math.inf
        """The work that may yet be done."""

    def best(self, first: Resolution) -> Trial:
        """Search from `first`, and give the trial that came nearest to the particles."""
        with progress(self._goal.work, "Choosing cells") as self._update:
            # The first trial is made however long it takes, and its faults are the scenario's.
            fills = self._goal.cells < SMALL_GRID
            first = replace(first, by_speed=self._goal.by_speed)
            here = self._try(self._within(first, fill=fills))
            self._left = max(self._goal.work, MOST_GROWTH**2 / 2 * here.work.total)
            with suppress(OutOfWork, InputError):
                self._refine(here)
                if not self._is_done(best := self._best()) and self._room(best) > 1 / AIM:
                    self._try(self._within(best.resolution, fill=True))  # A probe may have won.
        return self._best()

    def _refine(self, here: Trial) -> None:
        trials, budget, is_stale = self._trials, even_budget(self._grids), True
        trust = TRUST[self._room(here) < MOST_GROWTH]
        setbacks = 0
        while not self._is_done(here) and setbacks < 2:
            misfit, cost = trials.misfit(here), here.work.total
            # Probes pay unless the tolerance is near, if they leave work for a trial after them.
            wants_probes = is_stale or misfit > 3 / 2 * self._tolerance
            probes = wants_probes and 3 / 2 * (self._grids.free.sum() + 2) * cost < self._left
            if probes:
                budget, trust = probe(trials, here, self._try, trust), TRUST[1]
                if self._is_done(self._best()) or not budget.shares.any():
                    return
            elif is_stale and len(self._tried) > 1:
                return
            factors = self._factors(here, budget, is_fresh=probes)
            proposal = self._finer(here, factors)
            if self._grids.key(proposal) in self._tried or not (probes or factors.prod() > 1 / AIM):
                return
            before, here = here, self._try(proposal)
            if self._room(before) < 1 / AIM and trials.misfit(here) > (1 + AIM) / 2 * misfit:
                # At the limit on cells, a new shape that gains little has overshot or is the best.
                self._try(self._finer(before, factors**0.5))
                return
            setbacks = 0 if trials.misfit(here) < (1 - SMALL_CHANGE) * misfit else setbacks + 1
            if setbacks and not probes:  # A guess gained nothing, so probe where that is cheaper.
                here, is_stale = before, True
                continue
            budget, expected = budget.after(factors)
            is_stale = trials.misfit(here) > max(misfit / expected ** (1 / 3), self._tolerance)

    def _factors(self, here: Trial, budget: ErrorBudget, *, is_fresh: bool) -> Floats:
        """By how much to refine each direction next."""
        misfit, bulk, room = self._trials.misfit(here), here.work.bulk, self._room(here)
        if is_fresh and misfit > self._tolerance:
            misfit = max(misfit, budget.total)  # Errors that cancel here need not on a finer grid.
        system, is_free = self._grids.measured.system, room > 2
        rings = self._grids.measured.cycle and not system.is_random
        ladder = budget.ladder(is_fresh=is_fresh, rings=bool(rings and is_free))
        ladder = self._grids.allowed(here.resolution, ladder if is_free else ladder.clip(max=2))
        growth = np.prod(ladder**budget.costs, axis=1)
        enough = budget.left_by(ladder) * misfit <= AIM * self._tolerance
        wanted = growth[enough & (growth * bulk >= LEAST_WORK)].min(initial=np.inf)
        # A large trial is reached in stages, unless the limit on cells leaves room for only one.
        if wanted * bulk > USUAL_WORK / MOST_GROWTH and room > 2 * MOST_GROWTH:
            wanted = min(wanted, MOST_GROWTH)
        affordable = (2 / 3 * self._left - here.work.overhead) / bulk
        rung = growth.searchsorted(min(wanted, room, affordable))
        return np.asarray(ladder[min(rung, len(ladder) - 1)])

    def _finer(self, trial: Trial, factors: Floats) -> Resolution:
        resolution = self._grids.finer(trial.resolution, factors)
        fills = factors[:-1].prod() > AIM * self._room(trial)
        return self._within(resolution, fill=fills)

    def _within(self, resolution: Resolution, *, fill: bool) -> Resolution:
        """Only `max_cells` is a strict limit."""
        most = self._grids.options.max_cells
        return self._grids.within(resolution, most, fill=fill) if most else resolution

    def _try(self, resolution: Resolution) -> Trial:
        if (key := self._grids.key(resolution)) not in self._tried:
            self._tried[key] = self._trials.run(resolution, self._left)
            self._left -= self._tried[key].work.total
            self._update(sum(trial.work.total for trial in self._tried.values()))
        return replace(self._tried[key], resolution=resolution)

    def _room(self, trial: Trial) -> float:
        return float(self._goal.cells / trial.details["cells"])

    @property
    def _tolerance(self) -> float:
        """An error of less than half the particles' own cannot be measured."""
        return max(self._goal.tolerance, self._trials.noise / 2)

    def _is_done(self, trial: Trial) -> bool:
        """A cheap trial is refined beyond the tolerance, for as long as that can gain anything."""
        is_cheap = 2 * trial.work.bulk < LEAST_WORK and self._room(trial) >= 1 / AIM
        least = max(SMALL_ERROR, self._trials.noise / 2) if is_cheap else math.inf
        return self._trials.misfit(trial) <= min(self._tolerance, least)

    def _best(self) -> Trial:
        """A shorter step must earn its cost. Of trials that are alike, the finest wins."""

        def rank(trial: Trial) -> tuple[bool, float, float]:
            misfit = max(self._trials.misfit(trial), self._trials.noise / 2)
            weighed = misfit / trial.resolution.time_step**SMALL_CHANGE
            return misfit > self._tolerance, weighed, -trial.work.bulk

        most = self._grids.options.max_cells or math.inf
        return min((own for own in self._tried.values() if own.details["cells"] <= most), key=rank)
