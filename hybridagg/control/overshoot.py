"""Whether units that played a plan kept its ceiling, and if not, why."""

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import warn

_SLIGHT = 0.02
"""Of the ceiling."""
_BY_CHANCE = 3.5
"""Standard deviations. The highest of a few hundred rows seldom lies further out."""


def warn_of_overshoot(
    times: Floats, power: Floats, ceiling: Floats, expected: Floats, scatter: Floats
) -> None:
    """Per row: the units' power, its cap or inf, and the model's mean and standard deviation."""
    excess = power - ceiling
    # A ceiling of zero is judged by the usual power.
    slight = _SLIGHT * np.maximum(np.abs(ceiling), np.abs(power).mean())
    passed = excess > slight
    if not passed.any():
        return
    row = int(np.argmax(np.where(passed, excess, 0)))
    if (passed & (power - expected > np.maximum(_BY_CHANCE * scatter, slight))).any():
        why = "That is more than chance explains: plan with more clusters or a smaller cell_size"
    elif expected[row] - ceiling[row] > excess[row] / 2:
        why = "The model expects that too: give a shorter period, or a higher ceiling"
    else:
        why = f"They scatter about the plan, with a deviation of {scatter[row]:.3g}: leave a margin"
    warn(
        f"The units pass the ceiling: at {times[row]:.3g} h they reach {power[row]:,.5g}, against "
        f"{ceiling[row]:,.5g}. {why}."
    )
