"""Units that join during the run: at a rate, at times from a distribution, or from a log.

A time of arrival may be negative. The solvers carry such a unit into the run.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError
from hybridagg.load.system import Distribution, Load
from hybridagg.scenario.population import Units, parameters_from, stack_states
from hybridagg.scenario.recipes import Recipe
from hybridagg.scenario.sampling import even_shares, random_shares
from hybridagg.scenario.signals import INSTANT, JUST, Signal

MOST_SINGLE_ARRIVALS = 20_000_000
"""In a draw for the unit simulator."""
QUANTILES = 2**15
"""How finely a distribution of arrival times is tabulated."""


@dataclass(frozen=True, eq=False)
class Arrivals(ABC):
    """When units arrive, and with what states and parameters. They begin unlocked."""

    load: Load
    mode: int
    duration: float
    recipe: Recipe
    timed: ClassVar[bool] = False
    """Whether the rows of a sample carry their own times, as those of a log do."""

    @abstractmethod
    def expected(self, t0: float, t1: float) -> float:
        """The expected number of arrivals in (t0, t1]. From t0 < 0, of all up to t1."""

    @property
    def earliest(self) -> float:
        """The time of the first arrival if that is before the start, or else 0."""
        return 0.0

    @property
    def carried(self) -> float:
        """The expected number of arrivals before the start."""
        return 0.0

    def sample(self, size: int) -> Units:
        """About `size` evenly spread units, the same at every call; their weights sum to 1."""
        size = size if self.recipe.drawn else 1
        return self.units(np.full(size, 1 / size), even_shares(len(self.recipe.drawn), size))

    def draw(self, rng: np.random.Generator) -> Units:
        """One random outcome of the whole run: single units, in order of time."""
        _limit_draws(self.expected(-1, self.duration))
        time, columns = self._draw_times(rng)
        shares = random_shares(rng, len(self.recipe.drawn), len(time))
        return replace(self.units(np.ones(len(time)), shares, columns), time=time)

    @abstractmethod
    def _draw_times(self, rng: np.random.Generator) -> tuple[Floats, Mapping[str, Floats]]:
        """Sorted times of arrival, and the values that come with them."""

    def units(
        self, weight: Floats, shares: Floats, columns: Mapping[str, Floats] | None = None
    ) -> Units:
        """The units that these uniform shares give, with the values of a log's columns."""
        values = self.recipe.evaluate(columns or {}, shares)
        states = stack_states([state.name for state in self.load.states], values, len(weight))
        return Units(weight, parameters_from(self.load, values), states)


def _limit_draws(total: float) -> None:
    if total > MOST_SINGLE_ARRIVALS:
        raise InputError(
            f"{total:.3g} arrivals are too many to draw one by one; the limit is "
            f"{MOST_SINGLE_ARRIVALS:,}",
            "Let fewer units arrive, or use a density scheme",
            place="arrivals",
        )


@dataclass(frozen=True, eq=False)
class RateArrivals(Arrivals):
    """A Poisson process."""

    rate: Signal
    """Units per hour."""

    def expected(self, t0: float, t1: float) -> float:
        return self.rate.integral(max(t0, 0), max(t1, 0))

    def arrived(self, times: Floats) -> Floats:
        """The expected number of arrivals up to each of these times, from 0 on."""
        edges, totals = self._totals
        piece = edges.searchsorted(times, side="right") - 1
        since = times - edges[piece]
        return totals[piece] + since * self.rate.at(times - since / 2)

    @cached_property
    def _totals(self) -> tuple[Floats, Floats]:
        """The ends of the rate's pieces, and the expected arrivals up to each."""
        edges = np.unique(np.clip([0, *self.rate.times, self.duration], 0, self.duration))
        widths = np.diff(edges)
        return edges, np.append(0, np.cumsum(widths * self.rate.at(edges[:-1] + widths / 2)))

    def _draw_times(self, rng: np.random.Generator) -> tuple[Floats, Mapping[str, Floats]]:
        edges = self._totals[0]
        widths = np.diff(edges)
        first, mean = self.rate.at(edges[:-1]), self.rate.at(edges[:-1] + widths / 2)
        piece = np.repeat(np.arange(len(widths)), rng.poisson(mean * widths))
        # Within a piece the density is a + 2 (1 - a) x on (0, 1): invert its integral.
        a, (share,) = first[piece] / mean[piece], random_shares(rng, 1, len(piece))
        x = 2 * share / (a + np.sqrt(a**2 + 4 * (1 - a) * share))
        return np.sort(edges[piece] + x * widths[piece]), {}


@dataclass(frozen=True, eq=False)
class CountedArrivals(Arrivals):
    """`count` units per round, at times from a distribution."""

    count: int
    time: Distribution
    """In hours from the beginning of a round."""
    rounds: Floats
    """When each round begins."""

    def expected(self, t0: float, t1: float) -> float:
        earliest, latest = self._cumulative.times[[0, -1]]
        window = [t0 - latest - 1 if t0 >= 0 else -np.inf, t1 - earliest + 1]
        rounds = self.rounds[slice(*self.rounds.searchsorted(window))]
        before, after = (self._cumulative.at(t - rounds) * (t >= 0) for t in (t0, t1))
        return self.count * float(np.sum(after - before))

    @property
    def earliest(self) -> float:
        return float(self.rounds[0] + self._cumulative.times[0]) if self.carried else 0.0

    @cached_property
    def carried(self) -> float:
        early = float(self.arrived(np.array([-JUST]))[0]) if len(self.rounds) else 0.0
        # Tabulating a distribution that begins at 0 may move part of one quantile before it.
        return early if early >= self.count / QUANTILES else 0.0

    def early_times(self, shares: Floats) -> Floats:
        """The times by which these shares of the carried units have arrived."""
        knots = np.add.outer(self.rounds[:1], self._cumulative.times).ravel()
        times = np.union1d(np.linspace(self.earliest, -JUST, QUANTILES), knots[knots < -JUST])
        return np.interp(shares * self.carried, np.maximum.accumulate(self.arrived(times)), times)

    def arrived(self, times: Floats) -> Floats:
        """The expected number of arrivals up to each of these times."""
        earliest, latest = self._cumulative.times[[0, -1]]
        over = self.rounds.searchsorted(times - latest - INSTANT)
        begun = self.rounds.searchsorted(times - earliest + 2 * INSTANT, side="right")
        rounds: Floats = over.astype(float)
        for later in range(int((begun - over).max(initial=0))):
            since = times - self.rounds[np.minimum(over + later, len(self.rounds) - 1)]
            rounds += self._cumulative.at(since) * (over + later < begun)
        return self.count * rounds

    @cached_property
    def _cumulative(self) -> Signal:
        """The share of a round that has arrived, by the time since its beginning."""
        # Each quantile is spread towards its nearer neighbour, so a fixed time stays a jump.
        points = np.sort(self.time.quantile(even_shares(1, QUANTILES)[0]))
        gaps = np.pad(np.diff(points), 1, mode="edge")
        reach = np.minimum(gaps[:-1], gaps[1:]) / 2
        times = np.maximum.accumulate(np.column_stack([points - reach, points + reach]).ravel())
        return Signal(times, np.arange(1, len(times) + 1) // 2 / QUANTILES, linear=True)

    def _draw_times(self, rng: np.random.Generator) -> tuple[Floats, Mapping[str, Floats]]:
        _limit_draws(self.count * len(self.rounds))
        shares = random_shares(rng, len(self.rounds), self.count)
        time = self.rounds[:, None] + self.time.quantile(shares)
        time = np.sort(time[time <= self.duration + INSTANT])
        return np.clip(time, self.earliest, self.duration), {}


@dataclass(frozen=True, eq=False)
class LoggedArrivals(Arrivals):
    """One entry per row of a log and repeat of it, up to the end and in order of time."""

    time: Floats = field(repr=False)
    weight: Floats = field(repr=False)
    columns: Mapping[str, Floats] = field(repr=False)
    timed: ClassVar[bool] = True

    def expected(self, t0: float, t1: float) -> float:
        edges = [t + INSTANT if t >= 0 else -np.inf for t in (t0, t1)]
        return float(self.weight[slice(*self.time.searchsorted(edges, side="right"))].sum())

    @property
    def earliest(self) -> float:
        return float(self.time[:1].min(initial=0))

    @property
    def carried(self) -> float:
        return float(self.weight[self.time < 0].sum())

    def sample(self, size: int) -> Units:
        """Every arrival, with its time. One with random values is split into several rows."""
        copies = -(-size // max(len(self.time), 1)) if self.recipe.drawn else 1
        rows = np.repeat(np.arange(len(self.time)), copies)
        shares = even_shares(len(self.recipe.drawn), len(rows))
        units = self.units(self.weight[rows] / copies, shares, self._columns(rows))
        return replace(units, time=self.time[rows])

    def _draw_times(self, rng: np.random.Generator) -> tuple[Floats, Mapping[str, Floats]]:
        counts = np.floor(self.weight + rng.random(len(self.weight))).astype(np.int64)
        rows = np.repeat(np.arange(len(counts)), counts)
        return self.time[rows], self._columns(rows)

    def _columns(self, rows: Integers) -> dict[str, Floats]:
        return {name: column[rows] for name, column in self.columns.items()}
