"""Guards, rates, resets, noise and walls, one at a time against closed forms."""

import numpy as np
import pytest
from grid.systems import declare, start
from scipy.stats import norm

import hybridagg as ha

EVEN = {"uniform": [0, 1]}
LEVEL = {"inputs": {"level": {"default": 2}}}


def test_a_guard_that_jumps_switches_the_units_past_it_and_leaves_their_states(scheme):
    steps = [[0, np.inf], [0.2, 0.73], [0.3, 0.731], [0.45, 2], [0.6, 0.53], [0.8, -np.inf]]
    scenario = declare(
        {"a": 0, "b": 0},
        ("a", "b", {"when": "x >= level"}),
        load=LEVEL,
        start=start(x=EVEN),
        inputs={"level": {"steps": steps}},
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.05})

    assert solution["units_b"] == pytest.approx([0, 0, *[0.27] * 4, 0.47, 0.47, 1, 1, 1], abs=2e-3)
    assert solution["mean_x"] == pytest.approx(0.5, abs=2e-3)


@pytest.mark.parametrize("speed", [0, 0.1])
def test_a_ramping_guard_sweeps_up_the_units(scheme, speed):
    scenario = declare(
        {"a": speed, "b": 0},
        ("a", "b", {"when": "x >= level"}),
        load=LEVEL,
        start=start(x=EVEN),
        inputs={"level": {"ramp": [[0, 0.9], [1, 0.5]]}},
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.04}, time_step=0.02)

    assert solution["units_b"] == pytest.approx(0.1 + (0.4 + speed) * solution.time, abs=0.01)


def test_a_guard_within_a_cell_is_met_on_time(scheme):
    scenario = declare(
        {"a": 1, "b": 0},
        ("a", "b", {"when": "x >= level"}),
        load=LEVEL,
        start=start(x={"uniform": [0, 0.3]}),
        inputs={"level": {"steps": [[0, 2], [0.02, 0.62]]}},
        hours=2,
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.1}, time_step=0.02)

    # The mean time to the guard is right to half a cell, however the cells blur it.
    assert 2 - solution.integrals["power_kw"] == pytest.approx(0.62 - 0.15, abs=0.055)


def test_two_guards_that_cut_one_cell_share_out_its_units(scheme):
    scenario = declare(
        {"a": {}, "b": {}, "c": {}},
        ("a", "b", {"when": "x >= level"}),
        ("a", "c", {"when": "y >= level"}),
        states="xy",
        load=LEVEL,
        start=start(x=EVEN, y=EVEN),
        inputs={"level": {"steps": [[0, 2], [0.1, 0.53]]}},
        hours=0.1,
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.1, "y": 0.1})

    shares = [solution[f"units_{mode}"][-1] for mode in "abc"]
    assert shares == pytest.approx([0.53**2, 0.47, 0.53 * 0.47], abs=2e-3)


def test_the_first_of_two_guards_that_hold_wins_and_else_the_first_that_is_met(scheme):
    scenario = declare(
        {"a": 1, "b": 0, "c": 0},
        ("a", "b", {"when": "x >= 0.8"}),
        ("a", "c", {"when": "x >= 0.75"}),
        start=start(x=EVEN),
        hours=2,
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.01}, time_step=0.1)

    assert solution["units_b"] == pytest.approx(0.2, abs=2e-3)
    assert solution["units_c"][[0, -1]] == pytest.approx([0.05, 0.8], abs=2e-3)


@pytest.mark.parametrize(
    ("flow", "guard", "remaining"),
    [
        ({"x": 1, "y": -0.5}, "x + y >= 1", lambda t: (1 - t / 2) ** 2 / 2),
        ({"x": 1, "y": -1}, "x + y >= 1", lambda t: 0.5 + 0 * t),
        ({"x": "x / 2", "y": "y / 2"}, "x**2 + y**2 >= 1", lambda t: np.pi / 4 * np.exp(-t)),
    ],
    ids=["tilted", "sliding", "curved"],
)
def test_the_flux_is_that_along_the_normal(scheme, flow, guard, remaining):
    scenario = declare(
        {"a": {"flow": flow}, "b": {}},
        ("a", "b", {"when": guard}),
        states="xy",
        start=start(x=EVEN, y=EVEN),
        hours=0.5,
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.025, "y": 0.015}, time_step=0.05)

    assert solution["units_a"] == pytest.approx(remaining(solution.time), abs=0.015)


def test_a_step_does_not_carry_units_through_a_region_with_two_sides():
    scenario = declare(
        {"a": 1, "b": 0}, ("a", "b", {"when": "1 <= x <= 1.06"}), start=start(x=EVEN), step=0.2
    )
    solution = ha.solve(scenario, "characteristic", cell_size={"x": 0.005}, time_step=0.2)

    assert solution["units_b"] == pytest.approx(solution.time, abs=0.01)


def test_a_rate_acts_with_the_state_and_only_in_its_region(scheme):
    scenario = declare(
        {"a": 0, "b": 0}, ("a", "b", {"rate": "3 * x", "only_if": "x > 0.5"}), start=start(x=EVEN)
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.02}, time_step=0.005)

    t = solution.time[1:]
    remaining = 0.5 + (np.exp(-1.5 * t) - np.exp(-3 * t)) / (3 * t)
    assert solution["units_a"][1:] == pytest.approx(remaining, abs=4e-3)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("level", lambda t: t + t**2),
        ("level + 1", lambda t: 2 * t + t**2),
        ("level**2", lambda t: ((1 + 2 * t) ** 3 - 1) / 6),
    ],
)
def test_a_rate_follows_an_input_of_many_values(rate, integral):
    scenario = declare(
        {"a": 0, "b": 0},
        ("a", "b", {"rate": rate}),
        load=LEVEL,
        start=start(x=EVEN),
        inputs={"level": {"ramp": [[0, 1], [1, 3]]}},
    )
    solution = ha.solve(scenario, "characteristic", time_step=0.01)

    assert solution["units_a"] == pytest.approx(np.exp(-integral(solution.time)), abs=2e-3)


def test_a_random_reset_has_its_distribution():
    scenario = declare(
        {"a": 1, "b": 0, "c": 0},
        ("a", "b", {"when": "x >= 1", "reset": {"_d": {"normal": [1, 0.5]}, "x": "x + _d"}}),
        ("b", "c", {"when": "x >= 2.5"}),
        start=start(x=EVEN),
        hours=1.5,
    )
    solution = ha.solve(scenario, "characteristic", cell_size={"x": 0.02})

    assert solution["mean_x"][-1] == pytest.approx(2, abs=5e-3)
    assert solution["units_c"][-1] == pytest.approx(norm.sf(1), abs=0.015)


def test_a_reset_at_a_guard_keeps_the_period(scheme):
    scenario = declare(
        {"a": 1, "b": 1},
        *[
            ("a", "b", {"when": "x >= 1", "reset": {"x": {"uniform": [0.5, 0.9]}}}),
            ("b", "a", {"when": "x >= 1", "reset": {"x": 0.1}}),
        ],
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.05}, time_step=0.02)

    assert solution["units_b"] == pytest.approx(0.3 / 1.2, rel=0.01)


def test_noise_carries_units_to_a_guard_as_the_reflection_principle_says(scheme):
    scenario = declare(
        {"a": {"noise": {"x": 1}}, "b": 0}, ("a", "b", {"when": "x >= 1"}), start=start(x=0)
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.04})

    passed = 2 * norm.sf(1 / np.sqrt(solution.time[1:]))
    assert solution["units_b"][1:] == pytest.approx(passed, abs=3e-3)


def test_a_wall_stops_the_flow_and_reflects_the_noise(scheme):
    scenario = declare(
        {"a": {"flow": {"x": 1}, "noise": {"y": 1}}},
        load={"states": {"x": {"bounds": [0, 0.5]}, "y": {"bounds": [0, np.inf]}}},
        start=start(x=0.1, y=0),
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.02, "y": 0.07})

    assert solution["mean_x"][[2, -1]] == pytest.approx([0.3, 0.5], abs=0.011)
    assert solution["mean_y"][-1] == pytest.approx(np.sqrt(2 / np.pi), abs=5e-3)


def test_units_that_the_flow_holds_against_a_wall_are_on_it(scheme):
    scenario = declare(
        {
            "a": {"flow": {"x": 2}, "outputs": {"power_kw": "1 if x < 1 else 0"}},
            "b": {"outputs": {}},
            "c": 0,
        },
        ("a", "b", {"rate": 2, "only_if": "x >= 1"}),
        ("a", "c", {"command": "go", "only_if": "x >= 1"}),
        load={"states": {"x": {"bounds": [0, 1]}}},
        start=start(x=0.5),
        commands={"go": {"at": [[0.1, 1], [0.9, 1]]}},
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.005}, time_step=0.01)

    assert solution["power_kw"][:9] == pytest.approx([1] * 3 + [0] * 6, abs=0.03)
    assert solution["units_c"] == pytest.approx([0] * 9 + [np.exp(-2 * 0.65)] * 2, abs=0.01)


@pytest.mark.parametrize(
    "units",
    [
        {"start": start(x=0)},
        {"arrivals": {"file": {"time_h": [0], "x": [0]}, "time": "time_h"}},
        {"arrivals": {"count": 1, "time": 0, "values": {"x": 0, "y": EVEN}}},
    ],
    ids=["start", "log", "many points"],
)
def test_units_that_begin_alike_each_draw_for_themselves(units):
    scenario = declare(
        {"a": 0, "b": -1, "c": 0},
        ("a", "b", {"when": "x > -1", "reset": {"x": EVEN}}),
        ("b", "c", {"when": "x <= 0"}),
        load={"parameters": {"y": {"default": 0}}},
        **units,
    )
    solution = ha.solve(scenario, "characteristic", cell_size={"x": 0.01})

    assert solution["units_c"] == pytest.approx(solution.time, abs=0.01)


def test_a_command_reaches_its_share_of_the_eligible_units(scheme):
    scenario = declare(
        {"a": 0, "b": 0},
        ("a", "b", {"command": "go", "only_if": "x > 0.37"}),
        start=start(x=EVEN),
        commands={"go": {"at": [[0.2, 0.5], [0.55, 1], [0.8, 1]]}},
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.02})

    assert solution["units_b"] == pytest.approx([0, 0, *[0.315] * 4, *[0.63] * 5], abs=8e-3)


@pytest.mark.parametrize("scheme", ["characteristic", "upwind"])
@pytest.mark.parametrize("noise_while_on", [0, 0.1])
def test_noisy_stays_have_their_lengths_on_a_coarse_grid(scheme, noise_while_on):
    scenario = declare(
        {
            "off": {"flow": {"x": 0.3}, "noise": {"x": 0.15}},
            "on": {"flow": {"x": -0.9}, "noise": {"x": noise_while_on}},
        },
        ("off", "on", {"when": "x >= 1"}),
        ("on", "off", {"when": "x <= 0"}),
    )
    solution = ha.solve(scenario, scheme=scheme, cell_size={"x": 0.1}, time_step="1 min")
    # Noise does not change the mean time of a passage with the flow.
    assert solution["power_kw"] == pytest.approx(0.25, rel=0.003)


def test_a_random_delay_lets_units_go_evenly():
    scenario = declare(
        {
            name: {"flow": {"x": "-x", "y": -(name == "waiting")}}
            for name in ("cut", "waiting", "on")
        },
        ("cut", "waiting", {"command": "restore", "reset": {"y": {"uniform": [0, 1]}}}),
        ("waiting", "on", {"when": "y <= 0"}),
        states="xy",
        start=start(x=1, y=0),
        commands={"restore": {"at": [[0, 1]]}},
        hours=0.7,
        step=0.07,
    )
    solution = ha.solve(scenario, "characteristic")
    assert solution["units_on"] == pytest.approx(solution.time, abs=0.005)
