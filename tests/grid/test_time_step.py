"""The default step resolves what a load does, however far apart the rows are."""

import numpy as np
import pytest
from grid.systems import declare, start
from scipy.integrate import quad

import hybridagg as ha


def _kettles(minutes, flow=1, **tables):
    """They are switched on at random, twice an hour, and off when x has come to `minutes`."""
    return declare(
        {"idle": 0, "boiling": flow},
        ("idle", "boiling", {"rate": 2, "reset": {"x": 0}}),
        ("boiling", "idle", {"when": f"x >= {minutes / 60}"}),
        hours=1,
        step=0.25,
        **tables,
    )


@pytest.mark.parametrize("minutes", [11, 15])
@pytest.mark.parametrize("flow", [1, "1 - x"])
def test_a_stay_that_begins_at_random_has_its_length_whatever_the_rows(minutes, flow):
    stay = minutes / 60 if flow == 1 else -np.log(1 - minutes / 60)
    solution = ha.solve(_kettles(minutes, flow), "characteristic")

    assert solution["power_kw"] == pytest.approx(stay / (stay + 0.5), rel=0.01)


def test_such_a_stay_needs_only_a_few_steps():
    solution = ha.solve(_kettles(11), "characteristic", time_step="5 min")
    assert solution["power_kw"] == pytest.approx(11 / 41, rel=0.01)


@pytest.mark.long
def test_a_stay_that_noise_begins_has_its_length():
    scenario = declare(
        {"filling": {"flow": {"x": 2}, "noise": {"x": 0.4}}, "pumping": -5},
        ("filling", "pumping", {"when": "x >= 1"}),
        ("pumping", "filling", {"when": "x <= 0"}),
        step=0.25,
    )
    assert ha.solve(scenario, "characteristic")["power_kw"] == pytest.approx(
        0.2 / (0.2 + 0.5), rel=0.015
    )


def test_an_output_that_decays_after_each_jump_has_its_mean():
    mode = {"flow": {"x": "-8 * x"}, "outputs": {"power_kw": "x"}}
    scenario = declare({"a": mode}, ("a", "a", {"rate": 2, "reset": {"x": "x + 1"}}), step=0.5)
    assert ha.solve(scenario, "characteristic")["power_kw"] == pytest.approx(2 / 8, rel=0.015)


@pytest.mark.long
def test_noise_against_a_stiff_flow_has_its_variance():
    mode = {"flow": {"x": "-10 * x"}, "noise": {"x": 2}, "outputs": {"power_kw": "x**2"}}
    solution = ha.solve(declare({"a": mode}, step=0.5), "characteristic")
    assert solution["power_kw"] == pytest.approx(2**2 / (2 * 10), rel=0.02)


def test_steep_rates_give_the_stays_of_their_hazards():
    scenario = declare(
        {"off": 1, "on": -5},
        ("off", "on", {"rate": "exp(12 * (x - 1))", "reset": {"x": 1}}),
        ("on", "off", {"rate": "5 * exp(-12 * x)", "reset": {"x": 0}}),
        step=0.5,
    )
    off, on = (
        quad(lambda t, v=v: np.exp(-(np.exp(12 * (v * t - 1)) - np.exp(-12)) / 12), 0, 2 / v)[0]
        for v in (1, 5)
    )
    assert ha.solve(scenario, "characteristic")["power_kw"] == pytest.approx(
        on / (on + off), rel=0.015
    )


def test_a_short_stay_after_a_command_has_its_energy():
    scenario = declare(
        {"idle": 0, "running": 1},
        ("idle", "running", {"command": "go", "reset": {"x": 0}}),
        ("running", "idle", {"when": "x >= 0.07"}),
        hours=4,
        step=0.25,
        start=start("idle", x=0),
        commands={"go": {"at": [[1, 0.5]]}},
    )
    assert ha.solve(scenario, "characteristic").integrals["power_kw"] == pytest.approx(
        0.5 * 0.07, rel=0.015
    )


def test_a_fast_decay_has_its_energy():
    mode = {"flow": {"x": "-20 * x"}, "outputs": {"power_kw": "x"}}
    solution = ha.solve(declare({"a": mode}, hours=6, step=0.5, start=start(x=1)), "characteristic")
    assert solution.integrals["power_kw"] == pytest.approx(1 / 20, rel=0.02)


@pytest.mark.parametrize("speed", [0.3, -0.4])
def test_guards_that_ramp_are_followed_between_distant_rows(speed):
    scenario = declare(
        {"off": "pace", "on": "-3 * pace"},
        ("off", "on", {"when": "x >= shift + 1"}),
        ("on", "off", {"when": "x <= shift"}),
        load={"inputs": {"shift": {"default": 0}}, "parameters": {"pace": {"default": 1}}},
        population={"file": {"pace": np.linspace(0.9, 1.1, 200)}},
        inputs={"shift": {"ramp": [[0, 0], [2, 2 * speed]]}},
        hours=2,
        step=1,
    )
    # Seen from the guards, the units go round at other speeds. They begin evenly spread in x.
    pace, x = np.meshgrid(np.linspace(0.9, 1.1, 200), (np.arange(2000) + 0.5) / 2000)
    off, on = 1 / (pace - speed), 1 / (3 * pace + speed)
    phases = np.array([x * off, off + x * on])
    shares = [((phases + t) % (off + on) > off).mean(axis=(1, 2)) @ [0.75, 0.25] for t in range(3)]

    assert ha.solve(scenario, "characteristic")["power_kw"] / 200 == pytest.approx(shares, rel=0.02)
