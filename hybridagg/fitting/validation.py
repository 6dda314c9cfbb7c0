"""Readings that are held out of a fit, and the regression that it has to beat on them."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hybridagg.arrays import Flags, Floats
from hybridagg.errors import InputError
from hybridagg.files.quantities import convert
from hybridagg.fitting.background import Background
from hybridagg.fitting.meter import Readings
from hybridagg.fitting.screening import spikes
from hybridagg.scenario.portfolio import members
from hybridagg.scenario.scenario import Scenario

ONE_IN = 4
PIECES = 4
"""Straight pieces in the regression on temperature, each with as many readings."""


class Score(NamedTuple):
    """Prediction minus meter, as shares of the mean reading."""

    cv_rmse: float
    bias: float


def scores(
    power: Floats,
    fitted: Floats,
    hours: sparse.csr_array,
    degrees: Floats | None,
    held: Flags,
    left_out: Flags,
) -> dict[str, Score]:
    """On the readings that are held out. The regression learns from the same others as the fit."""
    regressed = regression(power, Background(hours, ~(left_out | held)), degrees)
    # A reading that only the fit is far from is no spike, but the fit's error.
    scored = held & ~(left_out & spikes(power, regressed, hours))
    predicted = {"fit": fitted, "regression": regressed} if scored.any() else {}
    return {name: _score(values[scored], power[scored]) for name, values in predicted.items()}


def _score(predicted: Floats, metered: Floats) -> Score:
    errors = (predicted - metered) / (abs(metered.mean()) or np.nan)
    return Score(float(np.sqrt(np.mean(errors**2))), float(errors.mean()))


def held_out(readings: Readings, length: float) -> Flags:
    """The last block of so many hours, and every fourth before it, but never the first.

    Only blocks with readings count. A last one of less than half the length joins the one before.
    """
    since = readings.times - readings.times[0] + readings.step / 2
    last = max(round(since[-1] / length) - 1, 0)
    blocks = np.unique(np.minimum(since // length, last), return_inverse=True)[1]
    return np.asarray(((blocks[-1] - blocks) % ONE_IN == 0) & (blocks > 0))


def temperature(scenario: Scenario, readings: Readings) -> tuple[str, Floats] | None:
    """Of the inputs in °C or °F, the one that varies most at the readings: its name and values."""
    found = []
    for own in members(scenario).values():
        for item in own.load.inputs:
            values = own.at_rows(own.inputs[item.name])
            with suppress(InputError):
                if item.unit and np.isfinite(values).all():
                    found.append((item.name, convert(readings.of(own, values), item.unit, "degC")))
    varying = (pair for pair in found if np.ptp(pair[1]) > 1e-6)
    return max(varying, key=lambda pair: pair[1].std(), default=None)


def regression(power: Floats, hours: Background, degrees: Floats | None) -> Floats:
    """At all readings, from those that are used: a value for each hour, and a broken line."""
    if degrees is not None:
        knots = np.quantile(degrees[hours.used], np.arange(1, PIECES) / PIECES)
        terms = np.column_stack([degrees, np.maximum(np.subtract.outer(degrees, knots), 0)])
        # If the hours explain all of the temperature, only rounding errors are left to fit.
        least = 1e-6 * np.sum(degrees**2) ** 0.5
        matrix = np.vstack([hours.residuals(terms), least * np.eye(PIECES)])
        line = terms @ np.linalg.lstsq(matrix, np.append(hours.residuals(power), [0] * PIECES))[0]
    else:
        line = np.zeros(len(power))
    return np.asarray(line + hours.shares @ hours.solve(power - line))
