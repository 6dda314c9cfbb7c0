"""The heating systems, heat-pump and layered tanks, the vehicle and the battery."""

import numpy as np
import pytest
from scipy.optimize import brentq

import hybridagg as ha
from hybridagg.load.kernels import Kernel
from hybridagg.load.parameters import complete_parameters, default_inputs

GRIDLABD = {
    1: {0: 309.13, 10: 232.94, 30: 83.02, 50: 25.40},
    2: {0: 316.99, 10: 266.06, 30: 164.97, 50: 63.39},
    3: {0: 6.73, 10: 5.65, 30: 3.50, 50: 1.35},
}
"""kWh a day for the default house, by heating system and °F outdoors: `benchmarks/heating.py`."""
COARSE = {"tolerance": 0.03}


def solve(load, hours=24, parameters=None, **tables):
    usual = {"population": {"count": 1, "parameters": parameters or {}}, "output_step": "15 min"}
    return ha.solve(ha.define_scenario(load=load, duration=f"{hours} h", **usual | tables))


@pytest.mark.parametrize("system", GRIDLABD)
def test_the_daily_energy_is_that_of_gridlabd(system):
    for outdoor, energy in GRIDLABD[system].items():
        inputs = {"outdoor_temperature": outdoor}
        found = solve("heat_pump", 24, {"heating_system": system}, inputs=inputs, solver=COARSE)
        assert found.integrals["power_kw"] == pytest.approx(energy, rel=0.01), outdoor


def test_with_its_strips_locked_out_a_heat_pump_is_that_of_hvac():
    inputs = {"outdoor_temperature": 0, "heating_setpoint": 70}
    with pytest.warns(ha.ResultWarning, match="heating_keeps_up"):
        hvac = solve("hvac", 1, inputs=inputs, solver=COARSE)
    with pytest.warns(ha.ResultWarning, match="heating_keeps_up"):
        own = solve("heat_pump", 1, inputs=inputs | {"auxiliary_allowed": 0}, solver=COARSE)
    for column in ("power_kw", "mean_air_temperature"):
        assert own[column] == pytest.approx(hvac[column], rel=1e-3)


def test_baseboards_draw_what_the_house_loses():
    found = solve("baseboard", 6, {"ua": 500, "internal_gain": 3000}, solver=COARSE)
    assert found.integrals["power_kw"] == pytest.approx(6 * (500 * 40 - 3000) / 3412, rel=0.01)


def test_an_inverter_settles_at_the_speed_that_meets_the_load():
    given = {"ua": 500, "internal_gain": 0, "heating_capacity": 20000}
    found = solve("variable_speed_heat_pump", 1, given, inputs={"outdoor_temperature": 47})
    speed = brentq(lambda s: 20000 * s - 500 * (70 - 2 * (s - 0.3) / 0.7 - 47), 0.3, 1)
    rated = 20000 * speed / 3412 / 3.3
    assert found["units_heating"] == pytest.approx(1)
    assert found["power_kw"] == pytest.approx(rated * (1 - 0.3 * (1 - speed)), rel=2e-3)


def test_a_tank_loads_up_to_its_setpoint_and_waits_out_a_shed():
    def top(first, **requests):
        start = {"states": {"upper_temperature": first, "lower_temperature": first}}
        inputs = {"draw_rate": 0, **requests}
        found = solve(
            "heat_pump_water_heater", 3, {"ua": 0.5}, start=start, inputs=inputs, solver=COARSE
        )
        return found["mean_upper_temperature"][-1], found.integrals["power_kw"]

    assert top(118)[1] == top(105, shed=1)[1] == top(105, shed=1, load_up=1)[1] == 0
    for first, (last, energy) in (118, top(118, load_up=1)), (105, top(105)):
        assert last == pytest.approx(125, abs=1.5)
        assert 2.5 < (last - first) * 50 * 8.3 / 3412 / energy < 4


def test_a_draw_moves_the_layers_up_as_a_plug():
    load = ha.read_load("stratified_water_heater")
    draw = next(t for t in load.transitions if t.rate is not None)
    values = complete_parameters(load, {"tank_volume": 60.0, "large_draw": 25.0})
    values |= default_inputs(load) | dict.fromkeys(draw.draws, 3)
    values |= {f"temperature_{i}": 60 + 10 * i for i in range(1, 7)}
    assert Kernel(draw.reset.values())(values) == pytest.approx([60, 60, 65, 75, 85, 95])


def test_a_vehicle_tapers_exponentially_and_can_finish_at_the_last_minute():
    constant, start = 0.2 * 60 / (0.9 * 7.2), {"states": {"state_of_charge": 0.5}}
    knee, whole = 1.5 * constant, (1.5 + np.log(10)) * constant
    for slack, begin in ((np.inf, 0), (0, 10 - whole)):
        found = solve("tapering_vehicle", 11, start=start, inputs={"start_slack": slack})
        t = found.time - begin
        power = 7.2 * np.exp(-np.maximum(t - knee, 0) / constant) * (t >= 0) * (t < whole - 0.01)
        rows = found.time != 10
        assert found["power_kw"][rows] == pytest.approx(power[rows], rel=2e-3)
        assert found.integrals["power_kw"] == pytest.approx(0.48 * 60 / 0.9, rel=1e-3)


def test_a_battery_gives_and_takes_its_usable_energy_and_else_serves_the_home():
    dispatch = {"steps": [[0, 1], [3, -1], [6, 0]]}
    found = solve("home_battery", 7, start={}, inputs={"dispatch": dispatch, "home_demand": 2})
    empty, full = 0.7 * 13.5 * 0.95 / 5, 3 + 0.8 * 13.5 / 0.95 / 5
    t = found.time
    power = np.select([t < empty, t < 3, t < full, t < 6], [-5, 0, 5, 0], -2)
    assert found["power_kw"] == pytest.approx(power)
    assert found["meter_kw"] == pytest.approx(power + 2)
    assert found["mean_state_of_charge"][-1] == pytest.approx(1 - 2 / 0.95 / 13.5, rel=1e-4)
