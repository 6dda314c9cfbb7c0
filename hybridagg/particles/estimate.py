"""The mean of some batches of particles, and how far it may be from the truth."""

import math
from dataclasses import dataclass, field

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.particles import columns, rare
from hybridagg.particles.ensemble import USUAL_PACE, Ensemble, Pace
from hybridagg.particles.sampling import leaves_to_chance
from hybridagg.particles.schedule import Run
from hybridagg.particles.strata import unsampled_share
from hybridagg.results.scores import main_column
from hybridagg.scenario.scenario import Scenario

CONFIDENCE, LEAST_MARGIN = 2.0, 1.2
"""`margin` is so many standard deviations, and at least this factor."""
_BIAS_RATIO = 2.0
"""What steps four times as long change, over the bias: 3 at first order, and 1 at half order."""


@dataclass
class Estimate:
    """The mean of the batches so far, each weighted by its number of particles.

    Errors are those of the main column, as a share of its mean size: the root mean square over the
    rows, or the error of its integral if that is larger.
    """

    scenario: Scenario
    pace: Pace = USUAL_PACE
    requests: list[int] = field(default_factory=list)
    """The size that was asked of each batch, from which it can be drawn again."""
    particles: int = 0
    steps: float = 0.0
    work: float = 0.0
    broken: Floats | float = 0.0
    is_exact: bool = False
    """Whether every unit has been run, and nothing is left to chance."""
    unseen: float = 0.0
    """The error from modes and draws that are too rare for so many particles."""
    _sums: Floats | float = 0.0
    _integrals: Floats | float = 0.0
    _mean: Floats = field(default_factory=lambda: np.zeros(1))
    """This and the next two are series as `_series` gives them."""
    _scatter: Floats = field(default_factory=lambda: np.zeros(1))
    """The sum over the replicates of their sizes times their squared distances from the mean."""
    _coarse: Floats | None = None
    """The mean of the runs with longer steps."""
    _rows: float = 1.0
    """How many independent rows the error is worth."""
    _seen: Floats | float = 0.0
    _jumps: Floats | float = 0.0

    def add(self, request: int, ensemble: Ensemble, run: Run) -> None:
        """Take in a batch that has been run."""
        scenario, size = self.scenario, max(len(ensemble), 1)
        self.requests.append(request)
        self.work += work(scenario, ensemble, run.steps)
        self.broken = self.broken + size * run.broken
        self.particles, self.steps = self.particles + size, self.steps + run.steps
        self._sums = self._sums + size * run.sums
        self._integrals = self._integrals + size * run.integrals
        # Welford's update. The batches differ in size, so they seldom agree by chance.
        (mean, apart), share = self._series(ensemble, run), size / self.particles
        self._scatter = self._scatter + size * (apart**2 + (1 - share) * (mean - self._mean) ** 2)
        self._mean = self._mean + share * (mean - self._mean)
        self._rows += (degrees_of_freedom(apart[:-1]) - self._rows) * share
        is_whole = ensemble.particles.paired.all() and not leaves_to_chance(scenario)
        self.is_exact = bool(is_whole and not apart.any()) or not len(ensemble)
        self._seen = self._seen + rare.visitors(ensemble)
        self._jumps = self._jumps + rare.jump_counts(scenario, ensemble)
        self.unseen = 0.0 if self.is_exact else self._unseen_share(ensemble)

    def add_coarse(self, ensemble: Ensemble, run: Run) -> None:
        """Take in a second run of the latest batch's size, with longer steps."""
        self.work += work(self.scenario, ensemble, run.steps)
        before = 0.0 if self._coarse is None else self._coarse
        share = len(ensemble) / self.particles if self._coarse is not None else 1.0
        self._coarse = before + share * (self._series(ensemble, run)[0] - before)

    def _series(self, ensemble: Ensemble, run: Run) -> tuple[Floats, Floats]:
        """The main column and then its mean over time; and half the replicates' difference."""
        load, p = self.scenario.load, ensemble.particles
        column, areas = load.columns.index(main_column(load)), np.zeros(2)
        if column < len(load.outputs):
            gap = np.sum((1 - 2 * (p.group % 2)) * p.weight * p.integrals[column])
            areas = np.array([run.integrals[column], gap]) / self.scenario.duration
        rows = run.sums[:, column].sum(axis=0), columns.discrepancy(load, run.sums)
        return np.append(rows[0], areas[0]), np.append(rows[1], areas[1])

    def _unseen_share(self, ensemble: Ensemble) -> float:
        load, size = self.scenario.load, self._size
        modes = np.asarray(self._sums)[:, len(load.outputs) :][:, : len(load.modes)]
        units = modes.sum(axis=0).max(axis=1) / self.particles
        outputs = rare.mode_outputs(self.scenario, ensemble)
        doubt = max(
            rare.unseen_modes(
                self.scenario, units, np.asarray(self._seen), outputs, self.particles
            ),
            rare.unseen_jumps(np.asarray(self._jumps), self.particles),
        )
        if not size:  # A result of zero is in doubt while a particle stands for several units.
            return float(doubt > 0 and units.max() > self.particles)
        laws = {law for t in load.transitions for law in t.draws.values()}
        return min(max([doubt / size, *(unsampled_share(law, self.particles) for law in laws)]), 1)

    @property
    def _size(self) -> float:
        """The main column's mean size over the rows."""
        return float(abs(self._mean[:-1]).mean())

    def _relative(self, squares: Floats) -> float:
        """Squared errors of a series as one share."""
        rows, whole = max(squares[:-1].mean(), 0), max(squares[-1], 0)
        sizes = self._size, max(self._size, abs(self._mean[-1]))
        pairs = zip((rows, whole), sizes, strict=True)
        return max((math.sqrt(square) / size for square, size in pairs if size), default=0.0)

    @property
    def table(self) -> dict[str, Floats]:
        scenario, sums = self.scenario, np.asarray(self._sums / self.particles)
        deviations = columns.deviations(scenario, sums, scenario.row_times)
        return columns.totals(scenario.load, sums) | deviations

    @property
    def integrals(self) -> dict[str, float]:
        means = np.asarray(self._integrals / self.particles).tolist()
        return dict(zip(self.scenario.load.outputs, means, strict=True))

    @property
    def time_step(self) -> float:
        """The mean length of a step."""
        return self.scenario.duration * self.particles / max(self.steps, self.particles)

    @property
    def _variance(self) -> Floats:
        return self._scatter / ((2 * len(self.requests) - 1) * self.particles)

    @property
    def sampling(self) -> float:
        """The standard error, by the scatter of the replicates."""
        return self._relative(self._variance)

    @property
    def bias(self) -> float:
        """From the length of the steps of a load with noise."""
        if self._coarse is None:
            return 0.0
        return self._relative((self._mean - self._coarse) ** 2 - 2 * self._variance) / _BIAS_RATIO

    @property
    def hidden(self) -> float:
        """The error that replicates do not show: the bias, and what no particle has met."""
        return math.hypot(self.bias, self.unseen)

    @property
    def error(self) -> float:
        """The best estimate of the whole error."""
        return math.hypot(self.sampling, self.hidden)

    @property
    def stated_error(self) -> float:
        """`error`, widened where it rests on so few rows and replicates that it is a guess."""
        # Twice this covers 19 cases in 20 of Student's distribution, down to 1 degree of freedom.
        widening = 1 + self._spread**2 + 4 / self.degrees**2
        return math.hypot(widening * self.sampling, self.hidden)

    @property
    def degrees(self) -> float:
        """Of freedom, in `sampling`."""
        return math.inf if self.is_exact else self._rows * (2 * len(self.requests) - 1)

    @property
    def _spread(self) -> float:
        """The relative deviation of the true error over its estimate. Both are random."""
        return math.sqrt((1 / self._rows + 1 / self.degrees) / 2)

    @property
    def margin(self) -> float:
        """The factor on `sampling` that the true sampling error is unlikely to pass."""
        return max(1 + CONFIDENCE * self._spread, LEAST_MARGIN)


def degrees_of_freedom(series: Floats) -> float:
    """How many independent rows a series is worth, if it is smooth or if a few rows dominate it.

    These are Satterthwaite's formula on its spectrum and on its squares.
    """
    if not (peak := abs(series).max()):
        return 1.0
    parts = (4, abs(np.fft.rfft(series / peak)) ** 2), (3, (series / peak) ** 2)
    return float(max(min(n * part.sum() ** 2 / (part**2).sum() for n, part in parts) - 2, 1))


def work(scenario: Scenario, ensemble: Ensemble, steps: float) -> float:
    """A step counts the kernel's instructions, and a particle's row 20 for each column."""
    rows, steps = len(ensemble) * len(scenario.times), steps + ensemble.warm_up
    return steps * ensemble.program.instructions + 20 * len(scenario.load.columns) * rows + 1
