"""The estimators of a fit, on linear models whose answers are known."""

import numpy as np
import pytest
from scipy import signal, sparse

from hybridagg.fitting.background import Background
from hybridagg.fitting.meter import Readings
from hybridagg.fitting.screening import spikes, step_in_level
from hybridagg.fitting.slopes import without_noise
from hybridagg.fitting.uncertainty import long_run_variance
from hybridagg.fitting.validation import held_out, regression

HOURS = np.arange(28 * 24.0)
SHARES = sparse.csr_array(np.eye(48)[(HOURS % 24 + 24 * (HOURS % 168 >= 120)).astype(int)])


def readings(power, times=HOURS):
    return Readings(times, times + 1, power, 1.0, 0)


@pytest.mark.parametrize(
    ("memory", "column"),
    [(0, np.ones(672)), (0.9, np.ones(672)), (0.9, np.sin(HOURS / 4)), (0.8, HOURS // 6 == 50)],
    ids=["white", "slow", "daily", "one event"],
)
def test_intervals_hold_the_truth_nine_times_in_ten(memory, column):
    rng, jacobian = np.random.default_rng(0), 1.0 * column[:, None]
    influence, held = np.linalg.pinv(jacobian), 0
    for _ in range(200):
        errors = signal.lfilter([1], [1, -memory], rng.standard_normal(800))[-len(HOURS) :]
        estimate = influence @ errors
        variance = long_run_variance(
            influence, jacobian, errors - jacobian @ estimate, 1 + 0 * HOURS
        )
        held += abs(estimate[0]) <= 1.782 * np.sqrt(variance[0])
    assert 170 <= held <= 194


def test_noise_in_the_slopes_is_no_information():
    rng = np.random.default_rng(0)
    true = np.outer(rng.standard_normal(20_000), [1, 2])
    error, other = rng.standard_normal((2, *true.shape))
    jacobian = without_noise(true + error, other)
    assert jacobian.T @ jacobian == pytest.approx(5 / 6 * true.T @ true, rel=0.05)
    assert np.linalg.matrix_rank(jacobian) == 1


def test_peaks_that_return_and_noise_that_grows_with_power_are_no_spikes():
    rng, model = np.random.default_rng(0), 100.0 * (HOURS % 100 < 12)
    power = (3 * model + 200 * (HOURS % 24 == 7)) * (1 + 0.1 * rng.standard_normal(len(HOURS)))
    power[[40, 550]] += 150
    assert np.flatnonzero(spikes(power, model, SHARES)).tolist() == [40, 550]


def test_a_spike_shows_in_a_single_day():
    model = 100 + 50 * np.sin(HOURS[:24] / 4)
    power = model + 3 * np.random.default_rng(0).standard_normal(24) + 36 * (HOURS[:24] == 12)
    assert np.flatnonzero(spikes(power, model, SHARES[:24])).tolist() == [12]


@pytest.mark.parametrize("size", [0, 30, -30])
def test_a_step_is_placed_and_sized(size):
    noise = 10 * np.random.default_rng(0).standard_normal(len(HOURS))
    power = 100 + noise + size * (HOURS >= 240)
    step = step_in_level(readings(power), np.full(len(HOURS), power.mean()), HOURS < 0)
    assert step == (pytest.approx((240, size), abs=3) if size else None)


@pytest.mark.parametrize(
    ("hours", "days"), [(30, []), (48, [1]), (97, [3]), (120, [4]), (240, [1, 5, 9])]
)
def test_the_last_day_and_every_fourth_before_it_are_held_out(hours, days):
    held = held_out(readings(HOURS[:hours], HOURS[:hours]), 24)
    assert (np.flatnonzero(held)[::24] // 24).tolist()[: len(days) or None] == days
    assert held.sum() == 24 * len(days) + (hours == 97)


def test_the_regression_learns_hours_and_temperature_from_the_other_readings_alone():
    degrees, held = 10 * np.sin(HOURS / 30), HOURS >= 504
    truth = SHARES @ np.arange(48.0) + 3 * np.maximum(np.median(degrees[~held]) - degrees, 0)
    found = regression(truth + 1000 * held, Background(SHARES, ~held), degrees)
    assert found == pytest.approx(truth, abs=1e-3)
