"""Into how many clusters the units of a scenario are divided."""

import numpy as np

from hybridagg.density.clusters import Clusterer, Clusters
from hybridagg.density.cohorts import Cohort
from hybridagg.density.conditions import Conditions
from hybridagg.density.effort import count_events, is_calm
from hybridagg.density.probing import Prober
from hybridagg.errors import InputError
from hybridagg.scenario.scenario import Scenario

MOST_CLUSTERS = 5000

_USUAL_BY_STATES = (120, 120, 110, 24)
_FEWEST, _MOST_UNASKED = 8, 1000
_BLUR_OF_RATES = 5
"""A scheme of rates has use for this many times fewer clusters, for each state."""
_USUAL_CREST = 3.7
"""Output in shorter pulses than this shows each error of timing more, and gets more clusters."""
_WIDE_SPREAD = 0.045
"""No cells can stand in for more spread than this, so such clusters would ring. They have few
cells each, which pays for more of them."""


class Division:
    """A first set of clusters for each cohort, and smaller sets if the grid cannot serve those."""

    def __init__(
        self,
        scenario: Scenario,
        prober: Prober,
        everyone: list[Cohort],
        conditions: Conditions,
        fineness: float,
        *,
        continuous: bool,
    ) -> None:
        self._given, self._fineness, self._continuous = (
            scenario.solver.clusters,
            fineness,
            continuous,
        )
        if self._given and self._given > MOST_CLUSTERS:
            cause = f"{self._given:,} clusters are more than the limit of {MOST_CLUSTERS:,}"
            fix = "Ask for fewer, or use the scheme 'units'"
            raise InputError(cause, fix, place="solver.clusters")
        self._clusterers = [Clusterer(prober, own, scenario.solver.seed or 0) for own in everyone]
        self._events = count_events(scenario, prober.system, conditions)
        # Runs of different fineness must not share their clusters, or they hide that error.
        self._fewest, states = _FEWEST * fineness, len(scenario.load.states)
        self._most = _USUAL_BY_STATES[states] * fineness**1.5
        self._most /= _BLUR_OF_RATES**states if continuous else 1
        if not is_calm(scenario, prober.system, conditions):
            crest = max(own.crest for own in self._clusterers)
            self._most *= float(np.clip((crest / _USUAL_CREST) ** 2, 1, 2.2))
        self.surplus = 1.0
        """How many times more clusters the user has asked for than the solver would take."""

    def first(self, effort: float) -> list[Clusters]:
        """`effort` is the share of the usual number that can be afforded."""
        self._most *= effort
        if self._given:
            made = [own.make(self._given) for own in self._clusterers]
            self.surplus = max(sum(map(len, made)) / sum(self._counts()), 1)
            return made
        made = self._make()
        spread = max(float(np.median(own.spread)) for own in made) * self._fineness**0.5
        if spread > _WIDE_SPREAD and not self._continuous:
            self._most *= min((spread / _WIDE_SPREAD) ** 1.5, 4**effort)
            made = self._make()
        return made

    @property
    def can_shrink(self) -> bool:
        return not self._given and min(self._most, max(self._counts())) > self._fewest

    def fewer(self, factor: float) -> list[Clusters]:
        self._most = min(self._most, _MOST_UNASKED, max(self._counts())) / factor
        return self._make()

    def _counts(self) -> list[int]:
        most = min(max(self._most, self._fewest), _MOST_UNASKED)
        return [own.useful(most, self._fineness, self._events) for own in self._clusterers]

    def _make(self) -> list[Clusters]:
        return [
            own.make(count) for own, count in zip(self._clusterers, self._counts(), strict=True)
        ]
