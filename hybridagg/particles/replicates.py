"""The scheme `particles`: batches are added until their replicates put the error low enough."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hybridagg.errors import warn
from hybridagg.load.accumulators import accumulators
from hybridagg.particles import columns
from hybridagg.particles.batches import draw_batch
from hybridagg.particles.ensemble import USUAL_PACE, Ensemble, Pace, join
from hybridagg.particles.estimate import Estimate, work
from hybridagg.particles.rare import PILOT
from hybridagg.particles.sampling import table_rows
from hybridagg.particles.schedule import play, quiet_rows
from hybridagg.particles.step_bias import (
    coarse_pace,
    first_pace,
    may_be_biased,
    scaled_pace,
    shortening,
)
from hybridagg.particles.stepper import ParticleStepper
from hybridagg.progress import progress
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
FEWEST_DEGREES = 8
"""Of freedom, for an estimate to be trusted."""
_SAMPLE = 32
"""The particles at which the load's time constants are read."""
_STREAM = 0x70617274
"""Sets the solver's random numbers apart from those of a population with the same seed."""
_COARSE = 0x636F
"""Sets those of a coarse run apart from its batch's."""


def _request(wanted: float) -> int:
    return math.ceil(min(max(wanted, SMALLEST_BATCH), LARGEST_BATCH))


def first_request(scenario: Scenario) -> int:
    return _request(FIRST_BATCH * (TOLERANCE / (scenario.solver.tolerance or TOLERANCE)) ** 2)


def batch(scenario: Scenario, request: int, *numbers: int, pace: Pace = USUAL_PACE) -> Ensemble:
    """The same particles for the same seed and numbers, and independent ones for others."""
    rng = np.random.default_rng([_STREAM, scenario.solver.seed or 0, *numbers])
    return draw_batch(scenario, request, rng, pace)


def estimate(
    scenario: Scenario,
    most_work: float | None = None,
    *,
    for_stepper: bool = False,
    draw: Callable[[Scenario, int, int], Ensemble] = batch,
) -> Estimate:
    """Run batches until the error is within the tolerance, or a limit is reached.

    A stepper has to hold all batches at once, and cannot pass over a stationary stretch. `draw`
    gives the batches that have the usual pace.
    """
    is_checked = may_be_biased(scenario, partial(batch, scenario, _SAMPLE))
    total = Estimate(scenario, first_pace(scenario) if is_checked else USUAL_PACE)
    tolerance = scenario.solver.tolerance or TOLERANCE
    most_work = most_work or MOST_WORK * (PATIENCE if scenario.solver.tolerance else 1)
    most_particles = MOST_STEPPED if for_stepper else MOST_PARTICLES
    wanted: float = first_request(scenario)
    changing = for_stepper or scenario.start or scenario.arrivals or accumulators(scenario.load)
    quiet = 0 if changing else quiet_rows(scenario)
    with held_warnings() as messages:  # Each batch would repeat them.
        while wanted >= 1:
            request, index = _request(wanted), len(total.requests)
            own = draw if total.pace == USUAL_PACE else partial(batch, pace=total.pace)
            ensemble = own(scenario, request, index)
            # With few rows, the degrees of freedom have to come from several batches.
            first_work = most_work / (1 if len(scenario.times) > 10 * FEWEST_DEGREES else 4)
            while not index and request > SMALLEST_BATCH:
                if (fits := first_work / _expected_work(scenario, ensemble, quiet)) >= 1:
                    break
                request = _request(0.95 * min(request, fits * len(ensemble)))
                ensemble = own(scenario, request, 0)
            with progress(1, "Running") as update:
                report = _overall(update, sum(total.requests), request, wanted)
                run = play(scenario, ensemble, report, quiet * ensemble.on_cycles)
                total.add(request, ensemble, run)
                if is_checked:
                    ensemble = batch(scenario, request, index, _COARSE, pace=coarse_pace(total))
                    total.add_coarse(ensemble, play(scenario, ensemble))
            wanted = _more(total, tolerance, most_work, most_particles)
            if factor := shortening(total, tolerance, most_work, is_done=wanted < 1):
                most_work, wanted = most_work - total.work, first_request(scenario)
                total = Estimate(scenario, scaled_pace(scenario, total.pace.scale / factor))
    for message in messages:
        warn(message)
    warn_broken(scenario.load, np.asarray(total.broken))
    return total


def details(found: Estimate) -> dict[str, float]:
    """A particle has parameters of its own and holds units, as a cluster and a cell do."""
    scenario, counts = found.scenario, ("particles", "clusters", "cells")
    refined = {"refinement": sum(found.requests) / FIRST_BATCH}
    return {
        **dict.fromkeys(counts, found.particles),
        "replicates": 2 * len(found.requests),
        "time_step": found.time_step,
        "bias": found.hidden,
        "seed": scenario.solver.seed or 0,
        **(refined if scenario.solver.tolerance else {}),
    }


def stepped_requests(found: Estimate) -> list[int]:
    """Those of the batches that a stepper can hold."""
    sizes = np.cumsum(found.requests) * (found.particles / sum(found.requests))
    return found.requests[: max(int(sizes.searchsorted(MOST_STEPPED, side="right")), 1)]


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
    if not len(pilot := ensemble.spread(PILOT)):
        return 1
    with progress(1, "Running") as update:
        steps = play(scenario, pilot, update, quiet * pilot.on_cycles).steps
    return work(scenario, ensemble, steps * len(ensemble) / len(pilot))


def _more(total: Estimate, tolerance: float, most_work: float, most_particles: int) -> float:
    """What to ask of further batches, if the error falls as one over the root of their size."""
    bound = math.hypot(total.margin * total.sampling, total.unseen)
    allowed = math.sqrt(tolerance**2 - min(total.bias, tolerance / 2) ** 2)
    if bound <= allowed and total.degrees >= FEWEST_DEGREES:
        return 0
    # At most tripled, since an early estimate is rough. Small batches confirm a small error.
    growth = min(max((bound / allowed) ** 2 - 1, 1 / 3 if bound > allowed / 4 else 1 / 16), 2)
    room = min(most_work / total.work, most_particles / total.particles) - 1
    # A sample of a table's rows would spoil the batches that have all of them.
    rows = table_rows(total.scenario)
    least = rows if max(total.requests) >= rows else 0
    if room < max(0.05, 2 * least / total.particles):
        return 0
    if (lacking := FEWEST_DEGREES / total.degrees) > 1:
        room /= math.ceil((lacking - 1) * (len(total.requests) - 0.5))
    return max(min(growth, room) * sum(total.requests), least, 1)


class WeightedStepper(ParticleStepper):
    """Some batches of the scheme together. Its rows have the outputs' deviations too."""

    def __init__(
        self, scenario: Scenario, requests: Sequence[int], *numbers: int, pace: Pace = USUAL_PACE
    ) -> None:
        parts = [batch(scenario, n, index, *numbers, pace=pace) for index, n in enumerate(requests)]
        for part in parts:
            part.particles.weight *= len(part) / (sum(map(len, parts)) or 1)
        super().__init__(scenario, join(scenario, parts))

    def read(self) -> dict[str, float]:
        deviations = columns.deviations(self._scenario, self.sums(), self.time)
        return super().read() | {name: float(value[0]) for name, value in deviations.items()}

    def discrepancy(self) -> float:
        """In the main column, now. It varies as the error does."""
        return float(columns.discrepancy(self._load, self.sums())[0])
