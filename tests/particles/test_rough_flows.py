"""Sliding along jumps, roots that reach zero, and guards that are only approached."""

import numpy as np
import pytest
from pytest import approx

from hybridagg import solve

TWO_STATES = {"states": {"x": {}, "y": {}}}
both_schemes = pytest.mark.parametrize("scheme", ["particles", "units"])


def mode(power, **flow):
    return {"a": {"flow": flow, "outputs": {"power_kw": power}}}


@both_schemes
@pytest.mark.parametrize(
    ("flow", "power"),
    [
        ("-3 if x > 0.5 else 1", "0 if x > 0.5 else 1"),
        ("1 if 2 * x <= 1 else -3", "1 if x - 0.5 < 0 else 0"),
        ("-1 - 2 * sign(x - 0.5)", "1 - floor(2 * x)"),
        ("1 - 4 * floor(2 * x)", "0 if x >= 0.5 else 1"),
    ],
)
def test_a_sliding_unit_has_the_mean_power_of_both_sides(scenario, scheme, flow, power):
    solution = solve(scenario(mode(power, x=flow), x=None, count=1000), scheme)
    assert solution["power_kw"] == approx(750)
    assert solution["mean_x"] == approx(0.5)
    assert solution.integrals["power_kw"] == approx(750)


def test_a_unit_slides_until_one_side_lets_it_go(scenario):
    """The load y grows until the heater, of power 2, no longer holds x at 0."""
    modes = mode("2 if x < 0 else 0", x="(2 if x < 0 else 0) - y", y=1)
    case = scenario(modes, x={"x": 0.125, "y": 0}, hours=3, step="20 min", load=TWO_STATES)
    solution, t = solve(case), case.times
    assert solution["power_kw"] == approx(np.where(t < 0.5, 0, np.minimum(t, 2)), abs=1e-6)
    assert solution["mean_x"][-1] == approx(-0.5)


def test_sliding_follows_a_setpoint_that_ramps(scenario):
    case = scenario(
        mode("4 if x < u else 0", x="(4 if x < u else 0) - x"),
        x=1,
        rows="mean",
        load={"inputs": {"u": {"default": 0}}},
        inputs={"u": {"ramp": [["0 h", 1], ["1 h", 2]]}},
    )
    assert solve(case)["power_kw"] == approx(2 + case.row_times + 0.05, rel=1e-5)


def test_sliding_round_a_circle(scenario):
    push = "(1 if x**2 + y**2 < 1 else -3)"
    modes = mode("1 if x**2 + y**2 < 1 else 0", x=f"{push} * x - y", y=f"{push} * y + x")
    case = scenario(modes, x={"x": 1, "y": 0}, hours=6, step="1 h", load=TWO_STATES)
    solution = solve(case)
    assert solution["power_kw"] == approx(0.75, abs=1e-4)
    assert solution["mean_x"] == approx(np.cos(case.times), abs=2e-3)


def test_two_states_slide_at_once(scenario):
    power = "(1 if x < 0 else 0) + (10 if y < 0 else 0)"
    modes = mode(power, x="1 if x < 0 else -3", y="1 if y < 0 else -1")
    case = scenario(modes, x={"x": 0.01, "y": -0.02}, load=TWO_STATES)
    assert solve(case)["power_kw"][1:] == approx(5.75)


def test_a_little_noise_does_not_change_the_mix(scenario):
    modes = mode("1 if x < 0 else 0", x="1 if x < 0 else -3")
    modes["a"]["noise"] = {"x": 1e-3}
    solution = solve(scenario(modes, x=0.06, hours=0.06, step="72 s", rows="mean"), tolerance=0.02)
    assert solution["power_kw"] == approx([0, 0.75, 0.75], abs=0.005)
    assert solution["mean_x"][1:] == approx(0, abs=1e-4)


def test_a_rate_is_mixed_too(scenario):
    leaving = [("a", "b", {"rate": "4 if x < 0 else 0"})]
    case = scenario({"a": "1 if x < 0 else -3", "b": 0}, leaving)
    assert solve(case)["units_a"] == approx(np.exp(-3 * case.times), abs=0.01)


@both_schemes
@pytest.mark.parametrize(
    "flow", ["sign(x - y) * sqrt(abs(x - y))", "sqrt(x - y)", "(x - y) / sqrt(abs(x - y))"]
)
def test_two_tanks_level_out_in_a_finite_time(scenario, scheme, flow):
    modes = mode("x - y", x=f"-({flow})", y=flow)
    case = scenario(modes, x={"x": 2, "y": 1}, hours=2, step="15 min", load=TWO_STATES)
    assert solve(case, scheme)["power_kw"] == approx(np.maximum(1 - case.times, 0) ** 2, abs=1e-6)


@pytest.mark.parametrize("power", [0.5, 0.3, 0.75])
def test_a_tank_empties_with_neither_a_guard_nor_a_wall(scenario, power):
    case = scenario(mode(f"x**{power}", x=f"-x**{power}"), x=1, hours=5, step="50 min")
    solution, level = solve(case), np.maximum(1 - (1 - power) * case.times, 0) ** (1 / (1 - power))
    assert solution["mean_x"] == approx(level, abs=1e-5)
    assert solution.integrals["power_kw"] == approx(1, rel=1e-4)


def test_every_tank_reaches_a_guard_at_the_zero_of_its_root(scenario):
    empty = [("a", "b", {"when": "x <= 0"})]
    case = scenario(
        {"a": "-sqrt(x)", "b": 0}, empty, x={"uniform": [0.25, 1]}, hours=3, step="0.5 h"
    )
    assert solve(case)["units_a"] == approx([1, 1, 1, 7 / 12, 0, 0, 0], abs=1e-3)


@both_schemes
@pytest.mark.parametrize(
    ("flow", "start", "guard"),
    [
        ("1 - x", 0, "x >= 1"),
        ("-40 * x", 1, "x <= 0"),
        ("(72.3 - x) / 0.7", 20, "x >= 72.3"),
        ("3 * x * (1 - x)", 0.01, "x >= 1"),
        ("1 - sqrt(x)", 0.2, "x >= 1"),
    ],
)
def test_a_guard_that_is_only_approached_never_fires(scenario, scheme, flow, start, guard):
    case = scenario(
        {"a": flow, "b": 0}, [("a", "b", {"when": guard})], x=start, hours=960, step="4 d"
    )
    assert solve(case, scheme).integrals["power_kw"] == 0
