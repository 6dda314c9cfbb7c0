"""Which directions a grid's error comes from, and how to refine them for the least work.

Each direction is taken to add a share of the error that falls as a power of its fineness. For a
given work, the sum is then least where the shares are as their costs: the water-filling rule.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hybridagg.arrays import Flags, Floats
from hybridagg.grid.constants import CLUSTER_ORDER, MANY_POINTS, MOST_GROWTH, ROUNDING, TRUST
from hybridagg.grid.resolution.resolution import CLUSTERS, STEP, Resolution
from hybridagg.grid.search.grids import Grids
from hybridagg.grid.search.trials import Trial, Trials


@dataclass(frozen=True)
class ErrorBudget:
    """The arrays have an entry for each direction of a `Resolution`."""

    free: Flags
    saving: Flags
    """Whether a coarser grid has fewer cells. With a timer that then diffuses, it has more."""
    shares: Floats
    """Only their ratios count."""
    elasticities: Floats
    """The power of a direction's fineness by which the cells that hold units grow."""
    total: float = 0.0
    """The sum of the errors from the cells and the clusters, if none cancelled."""

    @property
    def orders(self) -> Floats:
        orders = np.ones(len(self.free))
        orders[CLUSTERS] = CLUSTER_ORDER
        return orders

    @property
    def costs(self) -> Floats:
        """The same for the work. Finer grids fill their cells more evenly, so it is nearer to 1."""
        return (1 + self.elasticities) / 2

    def ladder(self, *, is_fresh: bool, rings: bool) -> Floats:
        """Factors for each direction, of shape (rungs, directions), from coarse to fine.

        Only a fresh budget may coarsen a direction. Where a cluster `rings` unless numerical
        diffusion damps it, finer cells uncover an error that no probe shows. So the clusters then
        keep up with the cells.
        """
        levels = self.shares.max() * np.geomspace(MANY_POINTS, ROUNDING, MANY_POINTS)[:, None]
        factors = (self.shares / self.elasticities / levels).clip(max=MOST_GROWTH) ** (
            1 / self.orders
        )
        factors = np.maximum(factors, np.where(self.saving & is_fresh, 1 / 2, 1))
        if rings and self.free[CLUSTERS] and (cells := self.shares[:CLUSTERS]).any():
            finer = np.prod(factors[:, :CLUSTERS] ** (cells / cells.sum()), axis=1)
            lag = (self.shares[CLUSTERS] / self.shares.max()) ** (TRUST[1] * is_fresh)
            factors[:, CLUSTERS] = np.maximum(
                factors[:, CLUSTERS], lag * finer ** (1 / CLUSTER_ORDER)
            )
        return np.asarray(factors)

    def left_by(self, factors: Floats) -> Floats:
        """The share of the error that refining by these factors is expected to leave."""
        return np.asarray((self.shares / factors**self.orders).sum(axis=-1) / self.shares.sum())

    def after(self, factors: Floats) -> tuple["ErrorBudget", float]:
        """The budget on the finer grid, and by what factor the error should have fallen."""
        finer = replace(self, shares=self.shares / factors**self.orders)
        return finer, 1 / float(self.left_by(factors))


def even_budget(grids: Grids) -> ErrorBudget:
    """Where nothing is known. A shorter step adds diffusion, so it waits for a probe."""
    shares = grids.free.astype(float)
    shares[STEP] = ROUNDING
    return ErrorBudget(grids.free, grids.free, shares, np.ones(len(shares)))


def probe(
    trials: Trials, here: Trial, run: Callable[[Resolution], Trial], trust: float
) -> ErrorBudget:
    """Measure the budget, by a trial that is twice as coarse in each direction in turn.

    A direction in which that changes nothing is made finer. The shares are drawn towards each
    other by the power `trust`, since each error hides a part of the others.
    """
    free, probes, factors = trials.grids.free, [], np.full(len(trials.grids.free), 1 / 2)
    for direction, chosen in enumerate(np.diag(free)):
        for factor in (1 / 2, 2, 4) if chosen.any() else (1 / 2,):
            other, factors[direction] = trials.grids.finer(here.resolution, factor**chosen), factor
            if trials.grids.key(other) != trials.grids.key(here.resolution):
                break
        probes.append(run(other))
    # To first order the error goes as 1 / factor. These scales give what doubling would change.
    scales = 1 / (2 - 2 / factors)
    misfits = np.array([trials.misfit(trial) for trial in [*probes, here]])
    gains, residual = (misfits[-1] - misfits[:-1]) * scales, trials.residual(here)
    changes = np.array([trials.residual(trial) - residual for trial in probes]) * scales[:, None]
    sizes = np.linalg.norm(changes, axis=1)
    # Diffusion that damps the clusters' ringing is no error, so the cells' gains count too.
    shares = np.maximum(sizes + gains, 0) / 2
    shares[CLUSTERS] = CLUSTER_ORDER * sizes[CLUSTERS]
    shares[STEP] = _share_of_step(residual, changes, gains)
    shares[STEP] *= shares[STEP] > shares.max() / 3  # A smaller one is mostly the probes' noise.
    if 4 * sizes[:STEP].sum() < misfits[-1] < 4 * sizes[STEP]:
        shares[STEP] = sizes[STEP]  # Only the step can explain the error, though it rose with it.
    if not 8 * sizes.sum() > misfits[-1]:
        # The error comes from what the user has given, or else is beyond what the probes can see.
        shares = misfits[-1] * free * (not trials.grids.options.grid_keys)
    shares[~(shares > ROUNDING)] = 0
    shares[:STEP] = shares.max() * (shares[:STEP] / (shares.max() or 1)) ** trust
    growth = np.log([trial.filled / here.filled for trial in probes]) / np.log(factors)
    growth[STEP] = free[STEP]
    elasticities, saving = np.abs(growth).clip(0.4, 1), (factors < 1) & (growth > 0)
    return ErrorBudget(free, saving, shares, elasticities, float(sizes[:STEP].sum()))


def _share_of_step(residual: Floats, changes: Floats, gains: Floats) -> float:
    """A shorter step also diffuses as coarser cells would. Only the rest of its gain counts."""
    from scipy.optimize import lsq_linear

    cells = changes[:CLUSTERS].T
    rest = changes[STEP] - cells @ lsq_linear(cells, changes[STEP], (-3 / 2, 0), "bvls").x
    projected = np.linalg.norm(residual) - np.linalg.norm(residual + rest)
    return float(max(projected, gains[STEP] + 2 * np.minimum(gains[:CLUSTERS], 0).sum(), 0))
