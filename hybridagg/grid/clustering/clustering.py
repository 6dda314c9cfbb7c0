"""The clusters of all cohorts together, and the points at which their units begin."""

from functools import cached_property

import numpy as np

from hybridagg.arrays import Floats, Integers, Values
from hybridagg.grid.clustering.carried import carried_points
from hybridagg.grid.clustering.clusters import Clusters, make_clusters
from hybridagg.grid.clustering.measurements import Measurements
from hybridagg.grid.clustering.pilot import place_particles
from hybridagg.grid.constants import FEW_POINTS, MANY_POINTS, PILOT_PARTICLES, SAMPLE_ROWS
from hybridagg.grid.equations.quadrature import weighted_shares
from hybridagg.grid.mesh.parcels import Parcels, points
from hybridagg.scenario.sampling import turns


class Clustering:
    """Nothing here depends on the cells, so all grids with this many clusters share it."""

    def __init__(self, measured: Measurements, count: int) -> None:
        """Each cohort gets up to `count` clusters."""
        self.measured = measured
        self.groups: list[Clusters] = []
        """One for each cohort."""
        is_output, seed = measured.coefficients.is_output, measured.scenario.solver.seed or 0
        for cohort, behaviour in zip(measured.cohorts, measured.behaviours, strict=True):
            self.groups.append(make_clusters(cohort, behaviour, is_output, count, seed, len(self)))
        self.table = np.hstack([group.coefficients for group in self.groups])
        self.coefficients = measured.coefficients.by_name(self.table)
        """By name, a scalar or one value for each cluster."""

    def __len__(self) -> int:
        return sum(map(len, self.groups))

    @cached_property
    def points(self) -> list[Parcels]:
        """By mode, where the pilot's particles were, each in its cluster."""
        pairs, seen = zip(self.groups, self.measured.piloted, strict=True), self.measured.points
        label = np.concatenate([group.first + group.label[rows] for group, rows in pairs])
        return [batch.but(cluster=label[seen.particle[batch.cluster]]) for batch in seen.batches]

    @cached_property
    def starting(self) -> list[Parcels]:
        """By mode, the population at time 0. For a steady start it is a guess, from particles."""
        clusters = self.groups[0]
        if clusters.cohort.arrives:
            return []
        sample = self._on_cycles if clusters.cohort.steady else self._as_declared
        modes, label, states, weight = sample(clusters)
        weight = weight * (clusters.weight / np.bincount(label, weight))[label]
        return [
            self._points(
                mode, label[modes == mode], states[:, modes == mode], weight[modes == mode]
            )
            for mode in np.unique(modes).tolist()
        ]

    def _as_declared(self, clusters: Clusters) -> tuple[Integers, Integers, Floats, Floats]:
        scenario, units, count = self.measured.scenario, clusters.cohort.units, len(clusters)
        start, inputs = scenario.start, scenario.inputs_at(0)
        if not (start and start.dimension):
            modes, states = clusters.cohort.place(units)
            return modes, clusters.label, states, units.weight

        def probe(shares: Floats) -> list[Values]:
            central = units.take(clusters.central[:1].repeat(shares.shape[1]))
            modes, states = start.place(central.parameters, inputs, shares)
            return [*(1.0 * (modes == mode) for mode in start.modes), *states]

        # Each cluster gets a whole set of evenly spread points.
        each = max(SAMPLE_ROWS // count, PILOT_PARTICLES)
        shares, weight = weighted_shares(start.recipe.laws, probe, each)
        members = units.take(clusters.members(len(weight)))
        modes, states = start.place(members.parameters, inputs, np.tile(shares, count))
        return modes, np.arange(count).repeat(len(weight)), states, np.tile(weight, count)

    def _on_cycles(self, clusters: Clusters) -> tuple[Integers, Integers, Floats, Floats]:
        """Copies of each cluster's central unit, at even phases of its cycle."""
        each = max(MANY_POINTS // len(clusters), FEW_POINTS)
        p = place_particles(self.measured.scenario, clusters.cohort, clusters.central, each)
        modes, states = p.particles.mode.astype(np.int64), np.array(p.particles.states)
        return modes, np.arange(len(clusters)).repeat(each), states, np.ones(len(modes))

    @cached_property
    def arriving(self) -> tuple[Parcels, Floats]:
        """The units that arrive, with the time of each, or its share of any stretch of time."""
        arrivals, group = self.measured.scenario.arrivals, self.groups[-1]
        units = group.cohort.units
        assert arrivals and units.states is not None
        if units.time is None:
            rows = np.arange(len(units)).repeat(-(-MANY_POINTS // len(units)))
            # Neighbours get times that are far apart, and so cover a step evenly.
            rows = rows[np.lexsort([*units.states[:, rows], group.label[rows]])]
            time = turns(np.arange(len(rows)) + 0.5)
            weight = units.weight[rows] * len(units) / len(rows)
        else:
            rows = np.argsort(units.time, kind="stable")
            time, weight = units.time[rows], units.weight[rows]
        label = group.first + group.label[rows]
        return self._points(arrivals.mode, label, units.states[:, rows], weight), time

    @cached_property
    def carried(self) -> list[Parcels]:
        """By mode, the units that arrived before the start, as they are at time 0."""
        return list(carried_points(self.measured, self.groups[-1]))

    def _points(self, mode: int, label: Integers, states: Floats, weight: Floats) -> Parcels:
        system = self.measured.system
        return points(len(system.axes), system.first_phase(mode), label, states).but(weight=weight)
