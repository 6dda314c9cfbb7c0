"""An input as an expression of time."""

import numpy as np
import pytest
import sympy

import hybridagg as ha
from hybridagg.scenario.formulas import tabulate

TIMES = np.append(np.random.default_rng(1).uniform(0, 6, 5000), 2.3)


@pytest.mark.parametrize(
    ("given", "truth"),
    [
        ("80 + 5 * sin(2 * pi * time_h / 0.25)", lambda t: 80 + 5 * np.sin(8 * np.pi * t)),
        ("sqrt(time_h)", np.sqrt),
        ("2 * 35", lambda t: 70 + 0 * t),
        ("exp(-((time_h - 2.3) / 0.002)**2)", lambda t: np.exp(-(((t - 2.3) / 0.002) ** 2))),
        ("time_h % 0.7 + (time_h > 3)", lambda t: t % 0.7 + (t > 3)),
        (sympy.Symbol("time_h") ** 2, np.square),
        ({"expression": "time_h", "unit": "degC", "offset": 1}, lambda t: 33 + 1.8 * t),
        ({"expression": "time_h**2", "repeat": "90 min"}, lambda t: (t % 1.5) ** 2),
    ],
)
def test_the_signal_is_within_a_thousandth_of_the_range(make, given, truth):
    signal = make(inputs={"outdoor_temperature": given}).inputs["outdoor_temperature"]
    assert np.abs(signal.at(TIMES) - truth(TIMES)).max() <= 1.01e-3 * np.ptp(truth(TIMES))
    assert len(signal.times) < 3000


@pytest.mark.parametrize(
    ("large", "after"),
    [
        ("1e6 * (time_h < 12)", 12),
        ("1e30 * (time_h < 12)", 12),
        ("1e6 * exp(-((time_h - 5.3) / 0.001)**2)", 5.31),
        ("1e6 / (1 + exp(50 * (time_h - 20)))", 20.6),
    ],
)
def test_detail_is_kept_beside_a_large_value(large, after):
    t = np.linspace(after, 24, 5000)
    signal = tabulate(f"3 + 2 * sin(time_h) + {large}", 24)
    assert signal.at(t) == pytest.approx(3 + 2 * np.sin(t), abs=0.01)


@pytest.mark.parametrize(
    ("given", "hours", "area"),
    [
        ("1 if time_h % 24 < 20 / 3600 else 0", 8760, 365 * 20 / 3600),
        ("1 if (time_h + 5.3) % 24 < 1 / 3.6e6 else 0", 8760, 365 / 3.6e6),
        ("1 if abs(time_h - 4000.3) < 1e-6 else 0", 1e6, 2e-6),
        ("1 if sin(time_h) > cos(1e-5) else 0", 200 * np.pi, 100 * 2e-5),
        ("1 if floor(time_h) % 2 == 0 else 0", 60, 30),
        ("exp(-((time_h - 4000.3) / 1e-4)**2)", 8760, 1e-4 * np.sqrt(np.pi)),
        ("max(0, 1 - abs(time_h - 7.77) / 1e-4)", 8760, 1e-4),
        ("1 / cosh((time_h % 24 - 7) / 1e-3)", 240, 1e-2 * np.pi),
        ("sin(time_h) + abs(sin(time_h))", 8 * np.pi, 16),
        ("max(0, time_h - 6) - max(0, time_h - 12)", 24, 90),
    ],
)
def test_no_pulse_or_bump_is_missed(given, hours, area):
    assert tabulate(given, hours).integral(0, hours) == pytest.approx(area, rel=1e-3)


def test_steps_stay_steps_at_their_own_instants_however_short(make):
    given = "inf if 1 < time_h < 1.000001 else 2 * (time_h > 0) + (time_h >= 6)"
    load = {"name": "a", "time_unit": "h", "states": {"x": {"typical": 0}}, "modes": {"on": {}}}
    signal = make(load=load | {"inputs": {"u": {}}}, inputs={"u": given}).inputs["u"]
    assert not signal.linear
    assert signal.times == pytest.approx([0, 1, 1.000001, 6], abs=1e-9)
    assert signal.values.tolist() == [2, np.inf, 2, 3]


@pytest.mark.parametrize("scheme", ["particles", "units", "characteristic"])
def test_a_lag_follows_a_sine_as_in_closed_form(make, scheme):
    mode = {"flow": {"x": "u - x"}, "outputs": {"power_kw": "x"}}
    load = {"name": "lag", "time_unit": "h", "states": {"x": {}}, "inputs": {"u": {}}}
    scenario = make(
        load=load | {"modes": {"on": mode}},
        output_step="30 min",
        start={"states": {"x": 1.5}},
        inputs={"u": "2 + sin(time_h)"},
    )
    t, found = scenario.times, ha.solve(scenario, scheme, check=False)["mean_x"]
    assert found == pytest.approx(2 + (np.sin(t) - np.cos(t)) / 2, abs=0.005)


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ("70 + sin(t)", "'t' is not declared.*time_h"),
        ("time_h * setpoint", "'setpoint' is not declared"),
        ("sqrt(time_h - 1)", "undefined at 0"),
        ("1 / (time_h - 1.1)", "too fast to follow near 1 h 6 min"),
        ("log(time_h)", "infinite"),
        ("sin(1e6 * time_h)", "limit of 1,000,000"),
        ("floor(1e9 * time_h)", "limit of 1,000,000"),
        ("1e9 if 1 < time_h < 1 + 1e-9 else 0", "pulse at 1 h is shorter"),
        ("1 if time_h % 24 == 5 else 0", "Give a span"),
        ("time_h > 3", "is a condition"),
        ("open(time_h)", "unknown"),
    ],
)
def test_a_bad_expression_is_refused(make, given, told):
    with pytest.raises(ha.InputError, match=told) as caught:
        make(inputs={"outdoor_temperature": given})
    assert caught.value.place == "inputs.outdoor_temperature"
