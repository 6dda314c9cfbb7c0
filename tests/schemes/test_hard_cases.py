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
