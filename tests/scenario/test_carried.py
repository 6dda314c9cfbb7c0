"""Units that arrived before the start are in the state that they have reached by then."""

from math import exp

import numpy as np
import pytest
from pytest import approx

import hybridagg as ha

pytestmark = pytest.mark.filterwarnings("ignore:The grid's estimated error")
SCHEMES = ["particles", "units", "characteristic"]


def cars(arrivals=None, **tables):
    """A car of 3.6 kW plugs in at 20:00 and one at 23:00, each for 6 h, and one at noon for 1 h."""
    log = {
        "time": ["2025-07-01 20:00", "2025-07-01 23:00", "2025-07-02 12:00"],
        "charge_time": [6, 6, 1],
        "slack": [5, 5, 5],
    }
    usual = {"start_time": "2025-07-02 00:00", "duration": "24 h", "output_step": "5 min"}
    arrivals = {"file": log, "time": "time", **(arrivals or {})}
    return ha.define_scenario(load="phev", arrivals=arrivals, **usual | tables)


def lamps(transition, times, **tables):
    """Lamps of 1 kW that arrive lit, and whose state `dose` integrates an input."""
    load = ha.define_load(
        name="lamp",
        time_unit="h",
        states={"dose": {"typical": 0}},
        inputs={"outdoor_temperature": {"unit": "degC", "default": 0}},
        modes={
            "on": {"flow": {"dose": "outdoor_temperature"}, "outputs": {"power_kw": 1}},
            "off": {"outputs": {"power_kw": 0}},
        },
        transitions=[{"from": "on", "to": "off", **transition}],
    )
    arrivals = {"file": {"t": [*times, 4], "count": [4000] * len(times) + [1e-6]}, "time": "t"}
    usual = {"duration": "4 h", "output_step": "30 min"}
    return ha.define_scenario(
        load=load, arrivals=arrivals | {"values": {"dose": 0}}, **usual | tables
    )


def energy(scenario, scheme="particles"):
    return ha.solve(scenario, scheme).integrals["power_kw"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_sessions_go_on_charging(scheme):
    assert energy(cars(), scheme) == approx(3.6 * (2 + 5 + 1), rel=0.01)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_stepper_begins_with_them(scheme):
    stepper = ha.make_stepper(cars(), scheme)
    assert stepper.read()["power_kw"] == approx(7.2)
    assert stepper.integrals()["power_kw"] == approx(0, abs=1e-6)


def test_look_back_leaves_out_older_rows():
    assert energy(cars({"look_back": "2 h"})) == approx(3.6 * (5 + 1))
    assert energy(cars({"look_back": 0})) == approx(3.6)


@pytest.mark.parametrize(
    "start_slack",
    [
        {"steps": [["2025-07-01 12:00", 0], ["2025-07-01 22:00", np.inf]]},
        {"steps": [["17:00", 0], ["22:00", np.inf]], "repeat": "24 h"},
        {"file": {"time_h": [-12, -2, 24], "value": [0, 99, 99]}, "between": "hold"},
        "0 if time_h < -2 else 99",
    ],
)
def test_inputs_before_the_start_act_on_them(start_slack):
    assert energy(cars(inputs={"start_slack": start_slack})) == approx(3.6 * (4 + 5 + 1))


def test_a_ramp_that_ends_before_the_start_is_followed():
    inputs = {"outdoor_temperature": {"ramp": [[-4, 8], [0, 0]]}}
    run = ha.solve(lamps({"after": "9 h"}, [-2], inputs=inputs))
    assert run["mean_dose"][0] == approx(4)


def test_the_weather_before_the_start_is_read(write):
    rows = (f"2025-07-{1 + h // 24:02}T{h % 24:02}:00,{h}" for h in range(48))
    head = "latitude,longitude,utc_offset_seconds\n52,0,0\n\ntime,temperature_2m (°C)\n"
    weather = {"file": write(head + "\n".join(rows))}
    for start, dose in (("2025-07-02 00:00", 2 * 23), ("2025-07-01 00:00", 0)):
        run = ha.solve(lamps({"after": "9 h"}, [-2], start_time=start, weather=weather))
        assert run["mean_dose"][0] == approx(dose)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_broadcast_before_the_start_reaches_those_who_had_arrived(scheme):
    with pytest.warns(ha.ResultWarning, match="broadcast"):
        scenario = lamps({"command": "off"}, [-3, -1], commands={"off": {"at": [[-2, 1]]}})
    assert energy(scenario, scheme) == approx(4000 * 4)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_timer_has_been_running(scheme):
    scenario = lamps({"after": "3 h"}, [-4, -2, -0.5])
    assert energy(scenario, scheme) == approx(4000 * (0 + 1 + 2.5), rel=0.02)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_random_transitions_have_been_firing(scheme):
    run = ha.solve(lamps({"rate": 0.5}, [-2]), scheme)
    assert run["power_kw"][[0, 4]] == approx([4000 * exp(-1), 4000 * exp(-2)], abs=90)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_counted_units_that_are_due_before_the_start_are_carried_too(scheme):
    values = {"charge_time": {"uniform": [1, 3]}, "slack": 0}
    arrivals = {"count": 20_000, "time": {"uniform": [-4, 4]}, "values": values}
    scenario = ha.define_scenario(
        load="phev", duration="3 h", output_step="15 min", arrivals=arrivals
    )
    # By Little's law, 2,500 an hour that charge for 2 h are 5,000 at any time.
    assert ha.solve(scenario, scheme)["power_kw"] == approx(3.6 * 5000, rel=0.03)
