"""The term d: units join at their own times, and those that are done stay counted."""

import numpy as np
import pytest
from grid.systems import declare, units

import hybridagg as ha

POWER = {"parameters": {"power": {"default": 1}}}


def jobs(values=None, **timing):
    """Each draws its power until x, the work that is left, has run out."""
    return declare(
        {"busy": {"flow": {"x": -1}, "outputs": {"power_kw": "power"}}, "done": {"outputs": {}}},
        ("busy", "done", {"when": "x <= 0"}),
        load=POWER,
        arrivals=timing | ({"values": values} if values else {}),
        solver={"cell_size": {"x": 0.005}, "time_step": 0.1},
    )


def test_logged_units_move_from_their_own_time_and_keep_their_own_parameters(scheme):
    log = {"time_h": [0, 0.13, 0.2, 0.47], "x": [2, 3, 4, 5], "power": [1, 2, 4, 8]}
    solution = ha.solve(jobs(file=log, time="time_h"), scheme)

    age = solution.time[:, None] - log["time_h"]
    here = age > -1e-9
    assert units(solution) == pytest.approx(here.sum(axis=1))
    assert solution["power_kw"] == pytest.approx(here @ log["power"])
    work = (here * (log["x"] - age)).sum(axis=1)
    assert solution["mean_x"] * units(solution) == pytest.approx(work, abs=1e-6)


@pytest.mark.parametrize("timing", [{"rate": 10}, {"count": 10, "time": {"uniform": [0, 1]}}])
def test_a_stream_fills_a_mode_as_littles_law_says_even_if_jobs_end_within_a_step(scheme, timing):
    solution = ha.solve(jobs({"x": {"choice": [0.04, 0.26]}}, **timing), scheme)

    assert units(solution) == pytest.approx(10 * solution.time, abs=1e-6)
    assert solution["units_busy"][[1, 2, 5, 10]] == pytest.approx([0.7, 1.2, 1.5, 1.5], abs=0.03)


@pytest.mark.parametrize("time", [0, 0.2, 0.21, 0.26])
def test_units_that_all_come_at_one_time_move_from_that_time(time):
    solution = ha.solve(jobs({"x": 2}, count=3, time=time), "characteristic")

    here = solution.time > time - 1e-9
    assert units(solution) == pytest.approx(3 * here)
    assert solution["mean_x"][here] == pytest.approx(2 + time - solution.time[here], abs=2e-3)


def test_a_unit_that_arrives_past_a_guard_switches_at_once_under_the_new_inputs(scheme):
    scenario = declare(
        {"a": 0, "b": 0},
        ("a", "b", {"when": "x >= level"}),
        load={"inputs": {"level": {"default": 0}}},
        arrivals={"file": {"time_h": [0.1, 0.3, 0.5], "x": [1, 1, 1]}, "time": "time_h"},
        inputs={"level": {"steps": [[0, 0], [0.3, 2]]}},
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.1})

    assert solution["units_b"] == pytest.approx([0] + [1] * 10)
    assert solution["units_a"] == pytest.approx([0, 0, 0, 1, 1] + [2] * 6)


def test_arrivals_meet_random_transitions_from_their_own_time(scheme):
    scenario = declare(
        {"a": 0, "b": 0}, ("a", "b", {"rate": 2}), arrivals={"rate": 10, "values": {"x": 0}}
    )
    solution = ha.solve(scenario, scheme, cell_size={"x": 1}, time_step=0.02)

    assert solution["units_a"] == pytest.approx(5 * (1 - np.exp(-2 * solution.time)), rel=0.02)


def test_the_matrices_repeat_the_run(scheme):
    scenario = jobs({"x": {"uniform": [0.1, 0.5]}}, rate={"ramp": [[0, 0], [1, 10]]})
    model, power = ha.assemble(scenario, scheme), []
    q, (G, C) = model.start, model.matrices()
    for time in scenario.times:
        power.append(C[0] @ q)
        q = G @ q + model.arrivals(time)

    assert power == pytest.approx(ha.solve(scenario, scheme)["power_kw"], abs=1e-9)


def test_units_that_drift_on_in_a_final_mode_do_not_grow_the_grid():
    def run(hours):
        scenario = declare(
            {"busy": -1, "done": {"flow": {"x": -1}, "noise": {"x": 0.1}}},
            ("busy", "done", {"when": "x <= 0"}),
            arrivals={"rate": 1, "values": {"x": 0.5}},
            hours=hours,
            step=0.5,
        )
        return ha.solve(scenario, "characteristic", cell_size={"x": 0.05}, time_step=0.5)

    short, long = run(5), run(50)
    assert long.details["cells"] <= short.details["cells"] + 2 < 30
    assert units(long)[-1] == pytest.approx(50)
    assert long["mean_x"][-1] == pytest.approx(0.5 - 25, abs=0.1)
