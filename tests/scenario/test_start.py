"""Starts over several modes and from a table, and modes that end after a fixed time."""

import numpy as np
import pytest

import hybridagg as ha

SCHEMES = ["particles", "units", "characteristic", "upwind"]
TIMER = ha.define_load(
    name="timer",
    time_unit="min",
    states={"x": {"unit": "degF", "typical": 50}},
    parameters={"length": {"unit": "min", "default": 40}},
    modes={"idle": {}, "held": {}, "running": {"outputs": {"power_kw": 1}}},
    transitions=[{"from": "running", "to": "idle", "after": "length"}],
)


def timers(**tables):
    return ha.define_scenario(
        **{"load": TIMER, "duration": "2 h", "output_step": "30 min"} | tables
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_start_is_spread_by_its_weights(scheme):
    mode = {"choice": ["idle", "held"], "weights": [3, 1]}
    scenario = timers(population={"count": 20_000}, start={"mode": mode})
    held = ha.solve(scenario, scheme, check=False)["units_held"]
    assert held == pytest.approx(5000, abs=200 if scheme == "units" else 5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_table_gives_modes_and_states(scheme, write):
    file = write("x [degC],Extra heat,status,count\n10,1,idle,6\n30,5, Held,3\n20,0,held,1\n")
    start = {"mode": {"column": "status"}, "states": {"x": "x + extra_heat"}}
    solution = ha.solve(timers(population={"file": file}, start=start), scheme, check=False)
    assert solution["units_held"][0] == pytest.approx(4)
    assert solution["mean_x"][0] == pytest.approx((6 * 51 + 3 * 91 + 68) / 10, rel=1e-3)


@pytest.mark.parametrize(
    ("population", "mean"),
    [
        ({"file": {"x": [60, 80]}}, 70),
        ({"file": {"T": [10, 30]}, "columns": {"x": {"column": "T", "unit": "degC"}}}, 68),
        ({"file": {"x": [60, 80], "length": [1, 2]}, "ignore": ["x"]}, 50),
        ({"file": {"x": np.linspace(0, 80, 100_001)}}, 40),  # So long that it is sampled.
    ],
)
def test_a_column_of_a_state_needs_no_key(population, mean):
    solution = ha.solve(timers(population=population, start={}))
    assert solution["mean_x"][0] == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize(
    ("table", "mode", "told"),
    [
        (None, {"choice": ["idle", "hold"]}, "start.mode.choice.*'held'"),
        (None, {"choice": "idle"}, "not a list"),
        (None, {"choice": ["idle"], "weights": [1, 2]}, "start.mode.*one weight for each"),
        (None, {"idle": 1}, "start.mode.idle.*choice"),
        (None, {"column": "m"}, "has no table"),
        ("m,x\nidle,1\nhold,2\n", {"column": "m"}, "line 3.*'hold'.*'held'"),
        ("m,x\nidle,1\nheld,\n", {"column": "m"}, "line 3.*'x' has no value"),
    ],
)
def test_a_bad_start_is_refused(table, mode, told, write):
    with pytest.raises(ha.InputError, match=told):
        timers(population={"file": write(table)} if table else {"count": 1}, start={"mode": mode})


@pytest.mark.parametrize("scheme", SCHEMES[:3])
def test_units_that_start_or_arrive_in_a_timed_mode_stay_their_time(scheme):
    scenario = timers(
        population={"file": {"length": [45, 75], "count": [6, 4]}},
        start={"mode": "running"},
        arrivals={"count": 5, "time": "65 min", "mode": "running", "values": {"x": 50}},
    )
    solution = ha.solve(scenario, scheme, check=False)
    assert solution["units_running"] == pytest.approx([10, 10, 4, 5, 0], abs=0.05)
    if scheme != "characteristic":  # A grid's integrals are no finer than its step.
        assert solution.integrals["power_kw"] == pytest.approx(4.5 + 5 + 5 * 2 / 3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_cycle_of_timed_modes_has_their_shares(scheme):
    back = {"from": "idle", "to": "running", "after": "2 h"}
    load = TIMER.declaration | {"transitions": [*TIMER.declaration["transitions"], back]}
    solution = ha.solve(timers(load=load, population={"count": 20_000}), scheme, check=False)
    assert solution["power_kw"] == pytest.approx(5000, rel=0.04 if scheme == "units" else 0.01)
