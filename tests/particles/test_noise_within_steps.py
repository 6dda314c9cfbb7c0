"""Means, integrals and rates of loads with noise, against closed forms, at any spacing of rows."""

from math import exp, pi, sqrt

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.stats import norm

from hybridagg import solve
from hybridagg.results.scores import relative_error

WALLS = {"states": {"x": {"bounds": [0, 1]}}}


def wander(power, sigma=60, flow=0):
    """By default the variance of x grows by 1 a second."""
    return {"a": {"flow": {"x": flow}, "noise": {"x": sigma}, "outputs": {"power_kw": power}}}


def assert_within_stated(solution, expected, at_most=0.01):
    error = relative_error(
        solution["power_kw"], np.broadcast_to(expected, len(solution["power_kw"]))
    )
    assert error < 2.5 * solution.estimated_error < 2.5 * at_most


@pytest.mark.parametrize("scheme", ["particles", "units"])
def test_the_mean_of_a_square_grows_within_a_row(scenario, scheme):
    case = scenario(wander("x**2"), count=20_000, hours=0.05, step="1 min", rows="mean")
    solution = solve(case, scheme)
    assert solution["power_kw"] == approx([0.6e6, 1.8e6, 3e6], rel=0.03)
    assert solution.integrals["power_kw"] == approx(90_000, rel=0.03)


@pytest.mark.parametrize("step", ["3 min", "20 s"])
@pytest.mark.parametrize(
    ("power", "mean"),
    [
        ("abs(x)", lambda seconds: sqrt(2 * seconds / pi)),
        ("1 if x > 2 else 0", lambda seconds: norm.sf(2 / sqrt(seconds))),
        ("1 + cos(x / 2)", lambda seconds: 1 + exp(-seconds / 8)),
    ],
)
def test_an_integral_does_not_depend_on_the_rows(scenario, power, mean, step):
    solution = solve(scenario(wander(power), hours=0.05, step=step), tolerance=0.01)
    expected = quad(mean, 0, 180)[0] / 3600
    assert solution.integrals["power_kw"] == approx(expected, rel=2 * solution.estimated_error)


def test_noise_between_two_walls_stays_uniform(scenario):
    options = {"x": {"uniform": [0, 1]}, "count": 20_000, "load": WALLS}
    solution = solve(scenario(wander("x**2"), hours=1 / 6, step="5 min", **options))
    assert_within_stated(solution, 20_000 / 3)
    assert solution["mean_x"] == approx(0.5, abs=0.005)


def test_a_drift_between_two_walls_gives_an_exponential_density(scenario):
    """From the very middle, where both walls are equally far."""
    case = scenario(wander("x", 20, 400), x=0.5, hours=1 / 30, step="1 min", load=WALLS)
    mean = 1 / (1 - exp(-2)) - 1 / 2
    assert_within_stated(solve(case, tolerance=0.01), [0.5, mean, mean])


def test_of_two_guards_that_face_each_other_the_nearer_is_met_more_often(scenario):
    guards = [("a", "b", {"when": "x >= 1"}), ("a", "c", {"when": "x <= 0"})]
    modes = wander(0, 200) | {"b": 0, "c": {"outputs": {"power_kw": 0}}}
    solution = solve(scenario(modes, guards, x=0.8, hours=1 / 60, step="1 min"))
    assert solution["units_b"][-1] == approx(0.8, abs=0.006)


def test_a_rate_feels_the_noise_within_a_step(scenario):
    """Cameron and Martin's formula: E exp(-a² / 2 ∫ W² dt) = 1 / √cosh(a t)."""
    leaving = [("a", "b", {"rate": "200 * x**2"})]
    case = scenario(
        wander(1, 1) | {"b": {"outputs": {"power_kw": 0}}}, leaving, hours=0.1, step="2 min"
    )
    assert_within_stated(solve(case), np.cosh(20 * case.times) ** -0.5)


def test_a_flow_feels_the_noise_within_a_step(scenario):
    mode = {"flow": {"y": "x**2"}, "noise": {"x": 60}, "outputs": {"power_kw": "y"}}
    load = {"states": {"x": {}, "y": {}}}
    case = scenario({"a": mode}, x={"x": 0, "y": 0}, hours=0.05, step="1 min", load=load)
    assert_within_stated(solve(case, tolerance=0.01), 1800 * case.times**2)


def test_noise_that_grows_within_a_step(scenario):
    mode = {"flow": {"t": 1}, "noise": {"x": "t"}, "outputs": {"power_kw": "x**2"}}
    load = {"states": {"x": {}, "t": {}}}
    case = scenario({"a": mode}, x={"x": 0, "t": 0}, hours=0.1, step="2 min", load=load)
    assert_within_stated(solve(case, tolerance=0.01), case.times**3 / 3)


def test_steps_are_shortened_until_their_bias_is_within_the_tolerance(scenario):
    """The noise of y is x, which is itself noise. Steps of a minute would miss a tenth of y²."""
    mode = {"noise": {"x": 1, "y": "x"}, "outputs": {"power_kw": "y**2"}}
    load = {"states": {"x": {}, "y": {}}}
    case = scenario({"a": mode}, x={"x": 0, "y": 0}, hours=0.1, step="3 min", load=load)
    solution = solve(case, tolerance=0.02)
    assert_within_stated(solution, case.times**2 / 2, at_most=0.02)
    assert solution.details["time_step"] < 10 / 3600
