"""Means that are easily lost: of rare units, of noise, and of states that count something up."""

import numpy as np
import pytest
from grid.systems import declare, start

import hybridagg as ha

RARE = {"choice": [1, 1e6], "weights": [0.999999, 0.000001]}
LAWS = [
    ({"choice": [1, 500], "weights": [0.999, 0.001]}, 1.499),
    (RARE, 1.999999),
    ({"lognormal": [1, 2]}, np.exp(2)),
]
LOAD = {"parameters": {"p": {"default": 1}}}


@pytest.mark.parametrize(("law", "mean"), LAWS)
def test_clusters_keep_the_mean_of_a_rare_choice_or_a_heavy_tail(law, mean):
    population = {"count": 1000, "expected": True, "parameters": {"p": law}}
    scenario = declare({"a": {"outputs": {"power_kw": "p"}}}, load=LOAD, population=population)
    assert ha.solve(scenario, clusters=4)["power_kw"] == pytest.approx(1000 * mean, rel=1e-3)


@pytest.mark.parametrize(("law", "mean"), LAWS)
def test_so_does_a_start(law, mean):
    scenario = declare(
        {"a": {"flow": {"x": "-x"}, "outputs": {"power_kw": "x"}}}, start=start(x=law)
    )
    power = ha.solve(scenario, cell_size={"x": 0.1}, time_step=0.1)["power_kw"]
    assert power == pytest.approx(mean * np.exp(-scenario.times), rel=0.01)


def test_so_do_the_clusters_of_arrivals():
    arrivals = {"rate": 10, "values": {"x": 0, "p": RARE}}
    scenario = declare({"a": {"outputs": {"power_kw": "p"}}}, load=LOAD, arrivals=arrivals)
    assert ha.solve(scenario, clusters=2)["power_kw"] == pytest.approx(20 * scenario.times, 1e-3)


def test_a_random_reset_keeps_the_mean_of_a_rare_choice():
    reset = {"when": "x <= 0", "reset": {"_size": RARE, "x": "_size"}}
    scenario = declare({"a": 0, "b": 0}, ("a", "b", reset), start=start("a", x=0))
    assert ha.solve(scenario, "characteristic")["mean_x"] == pytest.approx(2, rel=1e-3)


def test_a_rare_transition_has_its_rate(scheme):
    scenario = declare({"a": 0, "b": 0}, ("a", "b", {"rate": 1e-7}), start=start("a", x=0), step=1)
    assert ha.solve(scenario, scheme)["power_kw"] == pytest.approx([0, 1e-7], rel=1e-3)


def test_noise_between_walls_stays_uniform(scheme):
    mode = {"noise": {"x": 60}, "outputs": {"power_kw": "x**2"}}
    load, spread = {"states": {"x": {"bounds": [0, 1]}}}, start(x={"uniform": [0, 1]})
    solution = ha.solve(declare({"a": mode}, load=load, start=spread, hours=0.2), scheme)
    assert solution["power_kw"] == pytest.approx(1 / 3, rel=0.005)


def test_the_energy_of_noise_does_not_need_many_rows(scheme):
    mode = {"noise": {"x": 1}, "outputs": {"power_kw": "x**2"}}
    solution = ha.solve(declare({"a": mode}, start=start(x=0), hours=3, step=1), scheme)
    assert solution.integrals["power_kw"] == pytest.approx(4.5, rel=0.005)


@pytest.mark.parametrize(
    ("moves", "reset", "power"),
    [
        ({"flow": {"y": 0.5}}, {}, "y"),
        ({}, {"reset": {"y": "y + 1"}}, "y"),
        ({"noise": {"y": 0.5**0.5}}, {}, "y**2"),
    ],
)
def test_a_state_that_counts_begins_at_zero_in_a_steady_start(scheme, moves, reset, power):
    """A cycle takes two hours, and the power rises by one in each."""

    def mode(speed):
        flow = {"x": speed, **moves.get("flow", {})}
        return moves | {"flow": flow, "outputs": {"power_kw": power}}

    scenario = declare(
        {"up": mode(1), "down": mode(-1)},
        ("up", "down", {"when": "x >= 1", **reset}),
        ("down", "up", {"when": "x <= 0"}),
        load={"states": {"x": {"typical": 0.5}, "y": {"typical": 0}}},
        step=0.5,
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.1, "y": 0.1}, time_step=0.1)
    assert solution["power_kw"] == pytest.approx(scenario.times / 2, abs=0.01)
