"""Rare choices, heavy tails and rare transitions: either sampled, or in the stated error."""

from math import exp

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from hybridagg import ResultWarning, solve
from hybridagg.particles import replicates
from hybridagg.results.scores import relative_error

MANY = 10**9
RARE = {"choice": [1, 500], "weights": [0.999, 0.001]}
PARAMETERS = {"parameters": {"p": {"default": 1}, "q": {"default": 1}}}


def drawing(power):
    return {"a": {"outputs": {"power_kw": power}}}


def assert_within_stated(solution, expected):
    truth = np.broadcast_to(expected, len(solution["power_kw"]))
    assert relative_error(solution["power_kw"], truth) <= 2.5 * solution.estimated_error + 1e-7
    assert solution.estimated_error <= 0.005


@pytest.mark.parametrize(
    ("power", "laws", "mean"),
    [
        ("p", {"p": RARE}, 1.499),
        ("p", {"p": {"lognormal": [1, 2]}}, exp(2)),
        ("1 / p", {"p": {"lognormal": [1, 3]}}, exp(4.5)),
        ("exp(2 * p)", {"p": {"normal": [0, 1]}}, exp(2)),
        ("p**-0.6", {"p": {"uniform": [0, 1]}}, 2.5),
        ("1e6 if p > 0.999999 else 1", {"p": {"uniform": [0, 1]}}, 2),
        ("p * q", {"p": RARE, "q": {"lognormal": [1, 1]}}, 1.499 * exp(0.5)),
        (
            "p",
            {"p": {"choice": [1, {"lognormal": [1e6, 1]}, 3], "weights": [1e6, 2, 1e6]}},
            2 + exp(0.5),
        ),
    ],
)
def test_rare_parameters_keep_their_mean(scenario, power, laws, mean):
    population = {"count": MANY, "parameters": laws}
    solution = solve(scenario(drawing(power), step="1 h", load=PARAMETERS, population=population))
    assert_within_stated(solution, MANY * mean)
    assert solution["units_a"] == approx(MANY, rel=1e-12)


def test_a_rare_choice_is_exact_and_has_its_scatter_in_a_steady_start(scenario):
    population = {"count": 10**6, "parameters": {"p": RARE}}
    solution = solve(scenario(drawing("p"), x=None, load=PARAMETERS, population=population))
    assert solution["power_kw"] == approx(1_499_000)
    assert solution["power_kw_sd"] == approx(499 * 999**0.5)


def test_rare_starts_and_rare_arrivals(scenario):
    rare = {"choice": [1, 1e7], "weights": [1 - 1e-7, 1e-7]}
    assert_within_stated(solve(scenario(drawing("x"), x=rare, count=50)), 100)
    case = scenario(drawing("x"), count=0, arrivals={"rate": 1000, "values": {"x": rare}})
    assert_within_stated(solution := solve(case), 2000 * case.times)
    assert solution["units_a"] == approx(1000 * case.times)


@pytest.mark.parametrize(
    ("rate", "hazard"), [(1e-7, [0, 1e-7, 2e-7]), ("2e-9 * x", [0, 1e-9, 4e-9])]
)
def test_a_rare_rate(scenario, rate, hazard):
    case = scenario({"a": 1, "b": 0}, [("a", "b", {"rate": rate})], count=MANY, hours=2, step="1 h")
    assert_within_stated(solution := solve(case), MANY * np.array(hazard))
    assert solution["units_a"] + solution["units_b"] == approx(MANY, rel=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_replicates_that_agree_by_chance_do_not_end_a_run(scenario, seed):
    """One or two of the first batch's particles fall into the window."""
    modes = drawing("101 if 0.3 < x < 0.3001 else 1")
    solution = solve(scenario(modes, x={"uniform": [0, 1]}, count=MANY, step="1 h"), seed=seed)
    assert_within_stated(solution, 1.01 * MANY)


@pytest.mark.parametrize(
    ("first", "ways", "share"),
    [
        ({"noise": {"x": 1}}, [("a", "b", {"when": "x >= 5.5"})], 2 * norm.sf(5.5)),
        (0, [("a", "a", {"rate": 2}), ("a", "b", {"rate": 1e-8})], 1e-8),
    ],
)
def test_what_no_particle_meets_is_in_the_stated_error(scenario, monkeypatch, first, ways, share):
    monkeypatch.setattr(replicates, "MOST_PARTICLES", 40_000)
    with pytest.warns(ResultWarning, match="estimated error is 100%"):
        solution = solve(scenario({"a": first, "b": 0}, ways, count=MANY, step="1 h"))
    assert abs(solution["power_kw"][-1] / (MANY * share) - 1) <= solution.estimated_error


def test_a_steady_state_with_a_mode_too_rare_to_see(scenario, monkeypatch):
    monkeypatch.setattr(replicates, "MOST_PARTICLES", 40_000)
    chain = [("a", "b", {"rate": 1e-7}), ("b", "a", {"rate": 1})]
    with pytest.warns(ResultWarning, match="estimated error is 100%"):
        solve(scenario({"a": 0, "b": 0}, chain, x=None, count=MANY, step="1 h"))


def test_a_jump_in_the_output_that_noise_seldom_reaches(scenario, monkeypatch):
    monkeypatch.setattr(replicates, "MOST_PARTICLES", 40_000)
    mode = {"noise": {"x": 1}, "outputs": {"power_kw": "1e7 if x > 5 else 1"}}
    with pytest.warns(ResultWarning, match="estimated error"):
        solution = solve(scenario({"a": mode}, count=MANY, step="1 h"))
    truth = MANY * np.array([1, 1 + 1e7 * norm.sf(5)])
    assert relative_error(solution["power_kw"], truth) <= solution.estimated_error


def test_a_window_of_a_parameter_that_no_particle_falls_into(scenario, monkeypatch):
    monkeypatch.setattr(replicates, "MOST_PARTICLES", 40_000)
    population = {"count": MANY, "parameters": {"p": {"uniform": [0, 1]}}}
    modes = drawing("1e8 if 0.3 < p < 0.30000001 else 1")
    with pytest.warns(ResultWarning, match="estimated error"):
        solution = solve(scenario(modes, load=PARAMETERS, population=population))
    assert relative_error(solution["power_kw"], np.full(11, 2.0 * MANY)) <= solution.estimated_error


def test_a_jump_too_rare_to_be_drawn_is_in_the_stated_error(scenario, monkeypatch):
    monkeypatch.setattr(replicates, "MOST_PARTICLES", 40_000)
    size = {"choice": [1, 1e9], "weights": [1 - 1e-9, 1e-9]}
    jump = [("a", "a", {"rate": 5, "reset": {"_size": size, "x": "x + _size"}})]
    with pytest.warns(ResultWarning, match="estimated error"):
        solution = solve(scenario(drawing("x"), jump, count=MANY, step="1 h"))
    assert solution.estimated_error == approx(0.5, abs=0.02)
