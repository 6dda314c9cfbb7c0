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


BATTERY = {"load": "home_battery", "duration": "12 h", "output_step": "1 h", "rows": "mean"}
ONE = {"population": {"count": 1}}


def charged(value):
    return {"population": {"count": 50}, "start": {"states": {"state_of_charge": value}}}


@pytest.mark.parametrize(
    ("tables", "told"),
    [
        (charged(50), "start.states.state_of_charge.*at 50, outside its bounds of 0 to 1"),
        (charged(-0.1), "at -0.1"),
        (charged({"normal": [0.6, 0.2]}), "`within`"),
        (charged({"choice": [0.5, 2], "weights": [999, 1]}), "at 2"),
        (
            {"population": {"file": {"state_of_charge": [0.5] * 150_000 + [7]}}, "start": {}},
            "150.*at 7",
        ),
        ({"arrivals": {"rate": 1, "values": {"state_of_charge": 80}}}, "arrivals.values.*at 80"),
    ],
)
def test_a_state_may_not_begin_outside_its_bounds(tables, told):
    with pytest.raises(ha.InputError, match=told):
        ha.define_scenario(**BATTERY | tables)


@pytest.mark.parametrize(("tables", "share"), [(charged("50 %"), 0.5), (ONE | {"start": {}}, 0.9)])
def test_a_battery_gives_what_it_holds_above_its_reserve(tables, share):
    scenario = ha.define_scenario(**BATTERY | tables, inputs={"dispatch": 1})
    energy = ha.solve(scenario).integrals["power_kw"] / scenario.population.count
    assert energy == pytest.approx(-13.5 * (share - 0.2) * 0.95)


def one_mode(flow, **state):
    states, inputs = {"x": {"typical": 0.5, **state}}, {"u": {"default": 1}}
    modes = {"on": {"flow": {"x": flow}, "outputs": {"power_kw": "x"}}}
    return {"name": "a", "time_unit": "h", "states": states, "inputs": inputs, "modes": modes}


@pytest.mark.parametrize(
    "tables",
    [
        {"inputs": {"dispatch": 1}},
        {"inputs": {"home_demand": 0.5}},
        {"inputs": {"solar_output": 0.5}},
        {"load": "tapering_vehicle"},
        {"load": one_mode("-u - 0.01 * x", bounds=[0, 1])},
        {"load": one_mode("-u if x > 0 else 0")},
    ],
)
def test_a_store_does_not_begin_empty_or_full_unasked(tables):
    with pytest.raises(ha.InputError, match=r"start: .*Add a \[start\]"):
        ha.define_scenario(**BATTERY | ONE | tables)


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"load": one_mode("u - x", bounds=[0, 1])},
        {"load": one_mode("u", bounds=[0, np.inf])},
        {"load": "water_heater", "inputs": {"supply": 0}},
    ],
)
def test_a_state_that_rests_settles_or_only_counts_needs_no_start(tables):
    assert ha.define_scenario(**BATTERY | ONE | tables).start is None
