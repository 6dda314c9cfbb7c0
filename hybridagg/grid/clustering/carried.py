"""The points at which a grid takes up units that arrived before the start."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hybridagg.grid.clustering.clusters import Clusters
from hybridagg.grid.clustering.measurements import Measurements
from hybridagg.grid.constants import SAMPLE_ROWS
from hybridagg.grid.mesh.parcels import Parcels, points
from hybridagg.particles.carrying import carry_in
from hybridagg.particles.ensemble import make_ensemble
from hybridagg.particles.sampling import STEP_TOLERANCE
from hybridagg.scenario.arrivals import CountedArrivals
from hybridagg.scenario.sampling import turns


def carried_points(measured: Measurements, clusters: Clusters) -> Iterator[Parcels]:
    """By mode, where particles are at time 0 that have run from those units' arrivals."""
    scenario, system, units = measured.scenario, measured.system, clusters.cohort.units
    if not (arrivals := scenario.arrivals) or not arrivals.carried:
        return
    rows = np.arange(len(units)) if units.time is None else np.flatnonzero(units.time < 0)
    rows = rows.repeat(-(-SAMPLE_ROWS // len(rows)))  # Copies of a unit may take different paths.
    units, rng = units.take(rows), np.random.default_rng(0)
    if isinstance(arrivals, CountedArrivals):
        assert units.states is not None
        # Similar units get times that are far apart, so that each kind covers them evenly.
        rank = np.argsort(np.lexsort([*units.states, clusters.label[rows]]))
        units = replace(units, time=arrivals.early_times(turns(rank + 0.5)))
    ensemble = make_ensemble(scenario, units, arrivals.mode, STEP_TOLERANCE)
    ensemble.seed(rng)
    p = carry_in(scenario, ensemble).particles
    weight = units.weight * (arrivals.carried / units.weight.sum())
    label, locked = clusters.first + clusters.label[rows], p.dwell < ensemble.longest_lock()
    x = np.array([*p.states, *[p.dwell * locked] * system.has_clock])
    # A locked unit gets all the locks of its mode. Landing releases those whose time has passed.
    most_locked = {phase.mode: index for index, phase in enumerate(system.phases)}
    phase = np.where(locked, [most_locked[int(mode)] for mode in p.mode], p.mode).astype(np.int64)
    for index in np.unique(phase).tolist():
        own = phase == index
        yield points(len(x), index, label[own], x[:, own]).but(weight=weight[own])
