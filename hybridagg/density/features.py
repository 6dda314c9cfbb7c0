"""The numbers of which a unit's behaviour is taken to be a linear function."""

from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Flags, Floats, Integers
from hybridagg.density.cohorts import Coefficients
from hybridagg.density.probing import Prober
from hybridagg.density.thresholds import Thresholds, find_thresholds

HUGE = 1e30


@dataclass(frozen=True, eq=False)
class Features:
    coefficients: Coefficients
    varying: Integers
    """The coefficients that differ between units."""
    relative: Flags
    """For each of them, whether it keeps its sign, so that its logarithm is used."""
    scale: Floats
    thresholds: Thresholds | None

    def __call__(self, table: Floats) -> Floats:
        """A row for each coefficient that varies, and then one for each threshold."""
        scaled = _finite(table[self.varying]) / self.scale[:, None]
        scaled[self.relative] = np.log(np.maximum(scaled[self.relative], 1 / HUGE))
        if self.thresholds is None:
            return scaled
        shares = self.thresholds(self.coefficients.by_name(table), table.shape[1])
        return np.vstack([scaled, shares])


def find_features(prober: Prober, table: Floats, occasions: list[dict[str, float]]) -> Features:
    varying = np.flatnonzero((table != table[:, :1]).any(axis=1))
    finite = _finite(table[varying])
    relative = np.asarray((finite > 0).all(axis=1) | (finite < 0).all(axis=1))
    size = np.fmax(np.sqrt(np.square(finite).mean(axis=1)), 1 / HUGE)
    scale = np.where(relative, np.sign(finite[:, 0]), 1) * size
    some = table[:, :: table.shape[1] // 1024 + 1]
    by_name = prober.coefficients.by_name(some)
    thresholds = find_thresholds(prober.system, prober.commands, occasions, by_name, some.shape[1])
    return Features(prober.coefficients, varying, relative, scale, thresholds)


def _finite(table: Floats) -> Floats:
    return np.where(np.isinf(table), 0, table)
