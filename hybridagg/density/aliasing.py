"""The error that comes of letting random transitions happen only between steps.

If a guard follows such a transition after a fixed lag, as a kettle's switch does, all units meet it
at the same point of a step. The lag then counts as a whole number of steps and a half, which is
wrong by a sawtooth in lag / step. Lags that vary by a step or more average this away.
"""

from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.density.survey import Survey

_HARMONICS = 3
"""So many of the sawtooth's amplitudes add up to a little more than its peak."""


@dataclass(frozen=True, eq=False)
class Echoes:
    """The probes' switches at guards, each some time after a random transition."""

    lag: Floats
    effect: Floats
    """The relative change in the mean output, if this switch came an hour sooner."""
    setting: Integers

    def aliasing(self, dt: float) -> float:
        """How large that error can be, as a share of the mean output, under the worst setting."""
        amplitudes = np.zeros(self.setting.max(initial=0) + 1)
        for k in range(1, _HARMONICS + 1):
            angle = 2 * np.pi * k * self.lag / dt
            sine, cosine = (
                np.bincount(self.setting, self.effect * wave(angle), len(amplitudes))
                for wave in (np.sin, np.cos)
            )
            amplitudes += np.hypot(sine, cosine) * dt / (np.pi * k)
        return float(amplitudes.max())


def find_echoes(seen: Survey, weight: Floats, settings: int) -> Echoes:
    """`weight` is the number of units that each probe stands for."""
    probe, lag, rise = seen.echoes
    probe, total = probe.astype(np.int64), 0.0
    weight = np.divide(weight, seen.hours, out=np.zeros(len(weight)), where=seen.hours > 0)
    for path in seen.paths if len(probe) else []:
        output = np.abs(seen.field.main_output(path))
        total += float((weight[path.source] * path.weight * output).sum())
    effect = weight[probe] * rise * settings / (total or np.inf)
    return Echoes(lag, effect, probe * settings // len(weight))
