from datetime import datetime
from math import inf
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hybridagg.errors import InputError, ResultWarning


@pytest.fixture
def signal(make):
    def read(given, **tables):
        return make(inputs={"outdoor_temperature": given}, **tables).inputs["outdoor_temperature"]

    return read


def test_steps_are_right_continuous_despite_rounding(signal):
    steps = signal({"steps": [[0, 1], ["18 min", "10 degC"], ["2 h", inf]]})
    assert steps.at(np.array([0, 0.29, 0.3 - 1e-12, 2])).tolist() == [1, 1, 50, inf]
    assert steps.integral(0.1, 2) == approx(0.2 + 1.7 * 50)


def test_a_ramp_is_level_beyond_its_ends_and_may_jump(signal):
    ramp = signal({"ramp": [[1, 10], [3, 20], [3, 0], [13, 100]]})
    assert ramp.at(np.array([0, 2, 3, 6.0])) == approx([10, 15, 0, 30])
    assert ramp.integral(0, 6) == approx(10 + 30 + 45)


def test_bare_times_are_in_the_time_unit_of_the_load(signal):
    assert signal({"steps": [[0, 1], [90, 2]]}, time_unit="min").times.tolist() == [0, 1.5]


def test_a_repeating_ramp_closes_its_cycle(signal):
    ramp = signal({"ramp": [[0.5, 0], [1.5, 10]], "repeat": "2 h"})
    assert ramp.at(np.array([0, 1, 2, 2.5, 5.5, 6])) == approx([5, 5, 5, 0, 10, 5])
    saw = signal({"ramp": [[0, 0], [2, 10]], "repeat": "2 h"})
    assert saw.at(np.array([0, 1, 2, 5.9])) == approx([0, 5, 0, 9.5])


@pytest.mark.parametrize(
    ("start", "times"),
    [("2024-03-09 12:00", [0, 10, 17, 33, 41]), ("2024-11-02 12:00", [0, 10, 19, 35, 43])],
)
def test_a_daily_schedule_follows_the_wall_clock(signal, start, times):
    daily = {"steps": [["06:00", 70], ["22:00", 60]], "repeat": "24 h"}
    steps = signal(daily, start_time=start, time_zone="America/New_York", duration="2 d")
    assert steps.times.tolist() == times
    assert steps.values.tolist() == [70, 60, 70, 60, 70]


def test_timestamps_and_clock_times_count_from_the_start(signal):
    pairs = [["00:00", 1], ["23:30", 2], ["2024-03-31 04:00", 3], ["2024-03-31T03:00Z", 4]]
    steps = signal({"steps": pairs}, start_time="2024-03-30 23:00", time_zone="Europe/Oslo")
    assert steps.times.tolist() == [0, 0.5, 4, 5]


def test_a_file_is_sorted_and_converted(signal, write):
    file = write("time [min];Outdoor temperature (C)\n360;30,0\n0;10,0\n180;20,5\n0;10,0\n")
    assert signal({"file": file}).at(np.array([0, 1.5, 6])) == approx([50, 59.45, 86])


def test_rounded_hours_fall_on_their_second(signal):
    table = {"time_h": [0, 0.166667, 0.333333], "value": [1, 2, 3]}
    assert signal({"file": table, "between": "hold"}, duration="30 min").at(1 / 6) == 2


def test_rows_without_times_take_a_step_a_scale_and_an_offset(signal, write):
    spec = {"file": write("1,0.5\n2,-1\n3,0\n"), "column": 2, "step": "3 h"}
    assert signal({**spec, "scale": 10, "offset": "5 degC"}).values == approx([14, -1, 9])


def test_the_first_dated_file_sets_a_missing_start(make, write):
    file = write("Date/Time,value\n2024-07-01 10:00,1\n2024-07-01 16:00,7\n")
    steps = {"steps": [["00:00", 70], ["12:00", 72]]}
    scenario = make(inputs={"outdoor_temperature": steps, "trips": {"file": file}})
    assert scenario.start_time == datetime(2024, 7, 1, 10)
    assert scenario.inputs_at(2) == approx({"outdoor_temperature": 72, "setpoint": 75, "trips": 3})


@pytest.mark.parametrize(
    ("times", "values", "message", "at_three"),
    [
        ([0, 1, 2, 4, 5, 6], [0, 1, 2, 8, 5, 6], "gap", 5),
        ([0, 3, 6], [0, np.nan, 12], "gap", 6),
        ([0, 2, 4], [0, 2, 4], "nearest value", 3),
    ],
)
def test_filling_in_is_never_silent(signal, times, values, message, at_three):
    with pytest.warns(ResultWarning, match=message):
        assert signal({"file": {"time_h": times, "value": values}}).at(3.0) == at_three


def test_a_short_series_is_refused_unless_it_may_be_extended(signal):
    spec = {"file": {"time_h": [0, 1], "value": [1, 2]}}
    with pytest.raises(InputError, match="runs from 0 h to 1 h"):
        signal(spec)
    assert signal({**spec, "extend": True}).at(6.0) == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"steps": [[1, 1]]}, "no value before"),
        ({"steps": [[0, 1], [2, 1], [1, 1]]}, r"steps\[3\].*not later"),
        ({"step": [[0, 1]]}, "exactly one of"),
        ({"ramp": [[0, 1], [1, inf]]}, "infinite"),
        ({"steps": [["2024-01-01 00:00", 1]]}, "start_time"),
        ({"steps": [[0, 1], [3, 1]], "repeat": "2 h"}, "runs into the next"),
        ({"steps": [[0, 1]], "repeat": "1 ms"}, "limit of 1,000,000 repeats"),
        ({"file": {"time_h": [0, 3, 3, 6], "v": [1, 2, 3, 4]}}, "same time"),
        ({"file": {"time": [0, 3600, 7200], "v": [1, 2, 3]}}, "in what unit"),
        ({"file": {"time_h": [0, np.nan, 6], "v": [1, 2, 3]}}, "no time"),
        ("3 kW", "not a temperature"),
    ],
)
def test_faulty_inputs_are_named(signal, given, message):
    with pytest.raises(InputError, match=message):
        signal(given)


def test_celsius_given_as_fahrenheit_draws_a_warning(make):
    with pytest.warns(ResultWarning, match="inputs.setpoint: setpoint is 24 degF"):
        make(inputs={"setpoint": 24})


def test_a_rate_that_turns_negative_later_is_found_at_once(make):
    with pytest.raises(InputError, match=r"inputs.trips: trips = -1 .* negative \(-1\) at 4 h"):
        make(inputs={"trips": {"steps": [[0, 1], [4, -1]]}})


def test_commands_are_sorted_and_repeated(make):
    shed = make(commands={"shed": {"at": [[1, "50 %"], [0, 1]], "repeat": "3 h"}}).commands["shed"]
    assert shed.times.tolist() == [0, 1, 3, 4, 6]
    assert shed.probabilities.tolist() == [1, 0.5, 1, 0.5, 1]
    table = {"time_h": [0, 1, 2], "shed": [0.1, np.nan, 0.3]}
    assert make(commands={"shed": {"file": table}}).commands["shed"].times.tolist() == [0, 2]
    with pytest.raises(InputError, match="probability at 1 h is 30"):
        make(commands={"shed": {"at": [[1, 30]]}})
    with pytest.warns(ResultWarning, match="does nothing"):
        make(commands={"shed": {"at": [[60, 1]]}})


def test_weather_feeds_the_inputs_that_bear_its_names(make, shared):
    pytest.importorskip("pvlib")
    file = shared / "data" / "amsterdam.epw"
    hour_three = file.read_text(encoding="latin-1").splitlines()[8 + 24 + 2].split(",")
    scenario = make(weather={"file": file}, start_time="2023-01-02 00:00")
    assert scenario.inputs_at(3)["outdoor_temperature"] == approx(float(hour_three[6]) * 1.8 + 32)
    with pytest.raises(InputError, match=r"\[weather\]"):
        make(inputs={"outdoor_temperature": {"file": file}})


def test_weather_that_gives_no_input_of_the_load_is_refused(make):
    file = Path(pytest.importorskip("pvlib").__file__).parent / "data" / "723170TYA.CSV"
    with pytest.raises(InputError, match=r"weather: .*outdoor_temperature.*no input of such"):
        make(load="dryer", weather={"file": file}, start={})
