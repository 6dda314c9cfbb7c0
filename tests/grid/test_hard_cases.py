"""Loads on which finite volumes easily go wrong, each against a closed form, with no options."""

import numpy as np
import pytest
from grid.systems import declare, start

import hybridagg as ha
from hybridagg.grid.assembly.growing_steps import ScoutedStep
from hybridagg.results.scores import relative_error


def power(scenario, **options):
    return ha.solve(scenario, "characteristic", **options)["power_kw"]


def slow_sawtooth(limit, **tables):
    """x takes 10 h from 0 to the limit, which is 1 at first, and as long to come back."""
    return declare(
        {"off": 0.1, "on": -0.1},
        ("off", "on", {"when": "x >= limit"}),
        ("on", "off", {"when": "x <= 0"}),
        load={"inputs": {"limit": {"default": 1}}},
        inputs={"limit": {"steps": limit}},
        start=start("off", x={"uniform": [0, 1]}),
        hours=0.03,
        step=0.01,
        **tables,
    )


@pytest.mark.parametrize(
    "cells", [{"cell_size": {"x": 0.1}}, {"grid": {"x": {"range": [0, 1], "bins": 10}}}]
)
def test_a_guard_that_moves_within_a_cell_switches_its_units_at_once(cells):
    scenario = slow_sawtooth([[0, 1], [0.01, 0.97], [0.02, 0.92]])
    assert power(scenario, **cells) == pytest.approx([0, 0.031, 0.082, 0.083], abs=0.003)


def test_so_does_a_matrix_which_knows_nothing_of_the_last_inputs():
    model = ha.assemble(slow_sawtooth([[0, 1]]), cell_size={"x": 0.1}, bounds={"limit": (0.9, 1)})
    G, C = model.matrices({"limit": 0.97})
    assert [C[0] @ model.start, C[0] @ G @ model.start] == pytest.approx([0.03, 0.031], abs=0.002)


def test_units_with_thresholds_of_their_own_follow_a_ramp_without_stairs():
    scenario = declare(
        {"off": 0, "on": 0},
        ("off", "on", {"when": "price >= bid"}),
        load={"inputs": {"price": {"default": 0}}, "parameters": {"bid": {"default": 0}}},
        population={"file": {"bid": (np.arange(1000) + 0.5) / 1000}},
        inputs={"price": {"ramp": [[0, 0], [1, 1]]}},
        start=start("off", x=0),
        step=0.01,
    )
    assert relative_error(power(scenario), 1000 * scenario.times) < 0.015


def test_units_that_rest_at_one_state_wake_and_drift_apart_as_they_should():
    paces = np.linspace(0.8, 1.2, 2000)
    scenario = declare(
        {"off": "pace * awake", "on": "-pace * awake"},
        ("off", "on", {"when": "x >= 1"}),
        ("on", "off", {"when": "x <= 0"}),
        load={"inputs": {"awake": {"default": 0}}, "parameters": {"pace": {"default": 1}}},
        population={"file": {"pace": paces}},
        inputs={"awake": {"steps": [[0, 0], [1, 1]]}},
        start=start("off", x=0.5),
        hours=8,
    )
    travelled = 0.5 + np.maximum(scenario.times - 1, 0)[:, None] * paces
    assert relative_error(power(scenario), (travelled % 2 >= 1).sum(axis=1)) < 0.02


@pytest.mark.parametrize("lock", [0.33, 0.37])
def test_a_lockout_that_a_command_starts_has_its_length(lock):
    scenario = declare(
        {"idle": 0, "busy": 0},
        ("idle", "busy", {"command": "go"}),
        ("busy", "idle", {"when": "x > -1", "min_dwell": lock}),
        start=start("idle", x=0),
        commands={"go": {"at": [[0.2, 1]]}},
    )
    solution = ha.solve(scenario, "characteristic")
    assert solution["power_kw"] == pytest.approx([0, 0, 1, 1, 1, 1, 0, 0, 0, 0, 0], abs=0.02)
    assert solution.integrals["power_kw"] == pytest.approx(lock, rel=0.02)


@pytest.mark.parametrize("cells", [{}, {"cell_size": {"x": 0.25}}])
def test_a_command_reaches_right_up_to_the_guard_by_which_units_came(cells):
    scenario = declare(
        {"off": 1, "on": -1},
        ("off", "on", {"when": "x >= 1"}),
        ("on", "off", {"when": "x <= 0"}),
        ("on", "off", {"command": "stop", "only_if": "x < 1"}),
        commands={"stop": {"at": [[0.1, 1]]}},
        hours=0.1,
    )
    assert power(scenario, **cells) == pytest.approx([0.5, 0], abs=0.005)


def test_units_that_rest_against_a_wall_switch_when_an_input_opens_its_guard():
    scenario = declare(
        {"filling": 1, "full": 0},
        ("filling", "full", {"when": "x >= 1 and open > 0"}),
        load={"inputs": {"open": {"default": 0}}, "states": {"x": {"bounds": [0, 1]}}},
        inputs={"open": {"steps": [[0, 0], [1.5, 1]]}},
        start=start("filling", x={"uniform": [0, 1]}),
        hours=2,
        step=0.5,
    )
    assert power(scenario) == pytest.approx([0, 0, 0, 1, 1], abs=0.005)


@pytest.mark.parametrize("bounds", [{}, {"bounds": [0, 1]}])
def test_a_tank_that_drains_by_torricellis_law_runs_empty_in_time(bounds):
    """From the level x it takes 2 √x hours."""
    scenario = declare(
        {"draining": "-sqrt(x)", "empty": 0},
        ("draining", "empty", {"when": "x <= 0"}),
        load={"states": {"x": {"typical": 0.5, **bounds}}},
        start=start("draining", x={"uniform": [0, 1]}),
        hours=2,
    )
    assert relative_error(power(scenario), scenario.times**2 / 4) < 0.015


def test_a_rate_may_be_negative_or_huge_beside_the_paths_of_the_units():
    """They go from 0 to 1 in an hour, and leave with the hazard 3 x (1 - x) or none at all."""
    scenario = declare(
        {"going": 1, "left": 0, "there": 0},
        ("going", "left", {"rate": "3 * x * (1 - x) * exp(40 * max(x - 1, 0))"}),
        ("going", "there", {"when": "x >= 1"}),
        start=start("going", x=0),
        hours=0.9,
    )
    hazard = 3 * (scenario.times**2 / 2 - scenario.times**3 / 3)
    left = ha.solve(scenario, "characteristic")["units_left"]
    assert left == pytest.approx(1 - np.exp(-hazard), abs=0.005)


def test_the_scouts_of_a_scheme_of_rates_stay_near_the_units(monkeypatch):
    """Units that drift on for ever keep finding new cells, and each find sends out a scout."""
    steps, scout = [], ScoutedStep._scout
    monkeypatch.setattr(ScoutedStep, "_scout", lambda *a: steps.append(scout(*a)) or steps[-1])
    scenario = declare(
        {"off": 1, "on": 0},
        ("off", "on", {"when": "x >= 100"}),
        start=start("off", x={"uniform": [0, 1]}),
    )
    stepper = ha.make_stepper(scenario, "second-order", cell_size={"x": 0.1}, time_step=0.1)
    stepper.advance(20)
    assert stepper.read()["mean_x"] == pytest.approx(20.5, abs=0.01)
    assert len(steps) > 5 and max(steps) < 10
