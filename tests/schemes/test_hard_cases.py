"""A guard that is thinner than a cell, and noise that grows with the state."""

import numpy as np
import pytest
from grid.systems import declare, start

import hybridagg as ha


def band(when="2.5 <= x <= 2.51", speed=1):
    return declare(
        {"a": speed, "b": 0},
        ("a", "b", {"when": when}),
        start=start(x={"uniform": [0, 1]}),
        hours=10,
        step=1,
    )


@pytest.mark.parametrize("scheme", ["characteristic", "upwind", "implicit"])
def test_a_narrow_guard_takes_all_units_on_time(scheme):
    assert ha.solve(band(), scheme)["power_kw"][3:] == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(
    ("when", "speed"), [("2.5 <= x <= 2.51", 1), ("(x + 1.53)**2 <= 1e-5", -1)]
)
def test_cells_that_are_wider_than_a_guard_let_no_unit_through(scheme, when, speed):
    solution = ha.solve(band(when, speed), scheme, cell_size={"x": 0.07}, time_step=0.1)
    assert solution["power_kw"][-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("scheme", ["characteristic", "upwind"])
def test_noise_in_proportion_to_the_state_has_its_second_moment(scheme):
    mode = {"noise": {"x": "0.3 * x"}, "outputs": {"power_kw": "x**2"}}
    solution = ha.solve(declare({"a": mode}, start=start(x=1), hours=4, step=0.25), scheme)
    assert solution["power_kw"] == pytest.approx(np.exp(0.09 * solution.time), rel=0.005)


def test_a_ramp_a_wall_and_a_tilted_guard(scheme, tmp_path):
    """x = t + t² / 2 and y = min(t, 0.5), so the unit switches at exactly 1 h."""
    (tmp_path / "slope.load.toml").write_text(
        """name = "slope"
        time_unit = "h"
        states = { x = {}, y = { bounds = [-1, 0.5] } }
        inputs.speed.default = 1
        modes.first = { flow = { x = "speed", y = 1 }, outputs = { power_kw = 0 } }
        modes.second.outputs.power_kw = 1
        transitions = [{ from = "first", to = "second", when = "x + y >= 2" }]"""
    )
    (tmp_path / "slope.toml").write_text(
        """load = "slope.load.toml"
        duration = "2 h"
        output_step = "6 min"
        population.count = 1
        start = { mode = "first", states = { x = 0, y = 0 } }
        inputs.speed.ramp = [["0 h", 1], ["2 h", 3]]"""
    )
    sizes = {"x": 0.1, "y": 0.05}
    solution = ha.solve(
        tmp_path / "slope.toml", scheme, cell_size=sizes, time_step=0.05, check=False
    )
    assert solution["units_first"] + solution["units_second"] == pytest.approx(1, rel=1e-12)
    assert solution["units_first"].min() >= 0 or not scheme.non_negative
    assert solution["mean_y"][-1] == pytest.approx(0.5, abs=sizes["y"])
    assert np.trapezoid(solution["power_kw"], solution.time) == pytest.approx(1, abs=0.05)


def test_a_mode_with_less_than_half_a_cell_between_its_guard_and_a_wall_holds_units(scheme):
    """They enter at 0.9 and stand still, short of the guard at 0.8."""
    scenario = declare(
        {"a": 0, "b": 0, "c": 0},
        ("a", "b", {"command": "go", "reset": {"x": 0.9}}),
        ("b", "c", {"when": "x <= 0.8"}),
        load={"states": {"x": {"bounds": [0, 1]}}},
        start=start("a", x=0.5),
        commands={"go": {"at": [[0.2, 1]]}},
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.5})
    assert solution["units_b"][-1] == pytest.approx(1)
    assert solution["mean_x"][-1] == pytest.approx(0.9, abs=0.25)
