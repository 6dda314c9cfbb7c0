"""The scheme `particles`: batches are added until their replicates put the error low enough."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import warn
from hybridagg.particles import columns
from hybridagg.particles.ensemble import Ensemble, join
from hybridagg.particles.sampling import draw_batch, table_rows
from hybridagg.particles.schedule import Run, play, quiet_rows
from hybridagg.particles.stepper import ParticleStepper
from hybridagg.progress import progress
from hybridagg.results.scores import main_column, relative_error
from hybridagg.scenario.assumptions import warn_broken
from hybridagg.scenario.scenario import Scenario
from hybridagg.warning_capture import held_warnings

TOLERANCE = 0.005
FIRST_BATCH = 30_000
"""Particles at that tolerance. The number goes as the inverse square of the tolerance."""
SMALLEST_BATCH, LARGEST_BATCH = 256, 250_000
MOST_WORK, PATIENCE = 1.5e12, 10
"""In instructions, since a limit on seconds would keep a result from repeating. A run that is given
a tolerance may take PATIENCE times as many."""
MOST_PARTICLES, MOST_STEPPED = 20_000_000, 500_000
"""In all batches, and in those that a stepper holds."""
CONFIDENCE, LEAST_MARGIN = 2.0, 1.2
"""The estimate lies so many standard deviations below the tolerance, and at least this factor."""
FEWEST_DEGREES = 8
"""Of freedom, for an estimate to be trusted that is not a twentieth of the tolerance or less."""
_PILOT = 16
_STREAM = 0x70617274
"""Sets the solver's random numbers apart from those of a population with the same seed."""


@dataclass
class Estimate:
    """The mean of the batches so far, each weighted by its number of particles."""

    scenario: Scenario
    requests: list[int] = field(default_factory=list)
    """The size that was asked of each batch, from which it can be drawn again."""
    particles: int = 0
    steps: float = 0.0
    work: float = 0.0
    broken: Floats | float = 0.0
    _sums: Floats | float = 0.0
    _integrals: Floats | float = 0.0
    _variance: Floats | float = 0.0
    _squares: float = 0.0
    _degrees: float = 1.0

    def add(self, request: int, ensemble: Ensemble, run: Run) -> None:
        size = max(len(ensemble), 1)
        self.work += work(self.scenario, ensemble, run.steps)
        self.requests.append(request)
        self.broken = self.broken + size * run.broken
        self.particles, self.steps = self.particles + size, self.steps + run.steps
        self._sums, self._integrals = (
            self._sums + size * run.sums,
            self._integrals + size * run.integrals,
        )
        discrepancy = columns.discrepancy(self.scenario.load, run.sums)
        self._variance, self._squares = (
            self._variance + (size * discrepancy) ** 2,
            self._squares + size**2,
        )
        self._degrees += (degrees_of_freedom(discrepancy) - self._degrees) * size / self.particles

    @property
    def table(self) -> dict[str, Floats]:
        scenario, sums = self.scenario, np.asarray(self._sums / self.particles)
        return columns.totals(scenario.load, sums) | columns.deviations(
            scenario, sums, scenario.row_times
        )

    @property
    def integrals(self) -> dict[str, float]:
        means = np.asarray(self._integrals / self.particles).tolist()
        return dict(zip(self.scenario.load.outputs, means, strict=True))

    @property
    def error(self) -> float:
        """The root mean square over the rows, as a share of the main column's mean size."""
        main = self.table[main_column(self.scenario.load)]
        return relative_error(main + np.sqrt(self._variance) / self.particles, main)

    @property
    def degrees(self) -> float:
        """Of freedom, in `error`."""
        return self._degrees * self.particles**2 / self._squares

    @property
    def bound(self) -> float:
        """What the true error is unlikely to pass. Both it and its estimate are random."""
        deviation = math.sqrt((1 / self._degrees + 1 / self.degrees) / 2)
        return self.error * max(1 + CONFIDENCE * deviation, LEAST_MARGIN)

    @property
    def details(self) -> dict[str, float]:
        """A particle has parameters of its own and holds units, as a cluster and a cell do."""
        scenario, counts = self.scenario, ("particles", "clusters", "cells")
        refined = {"refinement": sum(self.requests) / FIRST_BATCH}
        return {
            **dict.fromkeys(counts, self.particles),
            "replicates": 2 * len(self.requests),
            "time_step": scenario.duration * self.particles / max(self.steps, self.particles),
            "seed": scenario.solver.seed or 0,
            **(refined if scenario.solver.tolerance else {}),
        }

    def stepped_requests(self) -> list[int]:
        """Those of the batches that a stepper can hold."""
        sizes = np.cumsum(self.requests) * (self.particles / sum(self.requests))
        return self.requests[: max(int(sizes.searchsorted(MOST_STEPPED, side="right")), 1)]


def degrees_of_freedom(series: Floats) -> float:
    """How many independent rows a series is worth, if it is smooth or if a few rows dominate it.

    These are Satterthwaite's formula on its spectrum and on its squares.
    """
    if not (peak := abs(series).max()):
        return len(series)
    parts = (4, abs(np.fft.rfft(series / peak)) ** 2), (3, (series / peak) ** 2)
    return float(max(min(n * part.sum() ** 2 / (part**2).sum() for n, part in parts) - 2, 1))


def work(scenario: Scenario, ensemble: Ensemble, steps: float) -> float:
    """A step counts the kernel's instructions, and a particle's row 20 for each column."""
    rows = len(ensemble) * len(scenario.times)
    return steps * ensemble.program.instructions + 20 * len(scenario.load.columns) * rows + 1


def _request(wanted: float) -> int:
    return math.ceil(min(max(wanted, SMALLEST_BATCH), LARGEST_BATCH))


def first_request(scenario: Scenario) -> int:
    return _request(FIRST_BATCH * (TOLERANCE / (scenario.solver.tolerance or TOLERANCE)) ** 2)


def batch(scenario: Scenario, request: int, *numbers: int) -> Ensemble:
    """The same particles for the same seed and numbers, and independent ones for others."""
    rng = np.random.default_rng([_STREAM, scenario.solver.seed or 0, *numbers])
    return draw_batch(scenario, request, rng)


def estimate(
    scenario: Scenario,
    most_work: float | None = None,
    *,
    for_stepper: bool = False,
    draw: Callable[[Scenario, int, int], Ensemble] = batch,
) -> Estimate:
    """Run batches until the error is within the tolerance, or a limit is reached.

    A stepper has to hold all batches at once, and cannot pass over a stationary stretch.
    """
    tolerance, total = scenario.solver.tolerance or TOLERANCE, Estimate(scenario)
    most_work = most_work or MOST_WORK * (PATIENCE if scenario.solver.tolerance else 1)
    most_particles = MOST_STEPPED if for_stepper else MOST_PARTICLES
    wanted: float = first_request(scenario)
    changing = for_stepper or scenario.start or scenario.arrivals or scenario.load.tallies
    quiet = 0 if changing else quiet_rows(scenario)
    with held_warnings() as messages:  # Each batch would repeat them.
        while wanted >= 1:
            request = _request(wanted)
            ensemble = draw(scenario, request, len(total.requests))
            while not total.requests and request > SMALLEST_BATCH:
                if (fits := most_work / _expected_work(scenario, ensemble, quiet)) >= 1:
                    break
                request = _request(0.95 * min(request, fits * len(ensemble)))
                ensemble = draw(scenario, request, 0)
            with progress(1, "Running") as update:
                report = _overall(update, sum(total.requests), request, wanted)
                run = play(scenario, ensemble, report, quiet * ensemble.on_cycles)
            total.add(request, ensemble, run)
            wanted = _more(total, tolerance, most_work, most_particles)
    for message in messages:
        warn(message)
    warn_broken(scenario.load, np.asarray(total.broken))
    return total


def warn_above_tolerance(scenario: Scenario, error: float, obstacle: str) -> None:
    if error > (tolerance := scenario.solver.tolerance or TOLERANCE):
        warn(
            f"The estimated error is {100 * error:.3g}%, above the tolerance of "
            f"{100 * tolerance:.3g}%. {obstacle}."
        )


def _overall(
    update: Callable[[float], None], done: int, request: int, wanted: float
) -> Callable[[float], None]:
    return lambda share: update((done + share * request) / (done + max(wanted, request)))


def _expected_work(scenario: Scenario, ensemble: Ensemble, quiet: int) -> float:
    """Of this batch, by a run of a few of its particles."""
    if not len(pilot := ensemble.spread(_PILOT)):
        return 1
    with progress(1, "Running") as update:
        steps = play(scenario, pilot, update, quiet * pilot.on_cycles).steps
    return work(scenario, ensemble, steps * len(ensemble) / len(pilot))


def _more(total: Estimate, tolerance: float, most_work: float, most_particles: int) -> float:
    """What to ask of further batches, if the error falls as one over the root of their size."""
    trusted = total.degrees >= FEWEST_DEGREES or total.error < tolerance / 20
    if trusted and total.bound <= tolerance:
        return 0
    # At most tripled, since an early estimate is rough.
    growth = min(max((total.bound / tolerance) ** 2 - 1, 1 / 3), 2)
    room = min(most_work / total.work, most_particles / total.particles) - 1
    # A sample of a table's rows would spoil the batches that have all of them.
    rows = table_rows(total.scenario)
    least = rows if max(total.requests) >= rows else 0
    if room < max(0.05, 2 * least / total.particles):
        return 0
    return max(min(growth, room) * sum(total.requests), least)


class WeightedStepper(ParticleStepper):
    """Some batches of the scheme together. Its rows have the outputs' deviations too."""

    def __init__(self, scenario: Scenario, requests: Sequence[int], *numbers: int) -> None:
        parts = [batch(scenario, size, index, *numbers) for index, size in enumerate(requests)]
        for part in parts:
            part.particles.weight *= len(part) / (sum(map(len, parts)) or 1)
        super().__init__(scenario, join(scenario, parts))

    def read(self) -> dict[str, float]:
        deviations = columns.deviations(self._scenario, self.sums(), self.time)
        return super().read() | {name: float(value[0]) for name, value in deviations.items()}

    def discrepancy(self) -> float:
        """In the main column, now. It varies as the error does."""
        return float(columns.discrepancy(self._load, self.sums())[0])
