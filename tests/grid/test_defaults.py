"""What the solver chooses by itself, on loads that are not plain thermostats."""

from math import log

import numpy as np
import pytest
from grid.systems import declare, start, thermostat
from hypothesis import given
from hypothesis import strategies as st

import hybridagg as ha
from hybridagg.grid.mesh.index import CellIndex

EVEN = {"uniform": [0, 1]}


def test_a_counter_counts_exactly():
    scenario = declare(
        {"a": 1, "b": 0},
        ("a", "b", {"when": "y >= 2"}),
        ("a", "a", {"when": "x >= 1", "reset": {"x": 0, "y": "y + 1"}}),
        states="xy",
        start=start(x=EVEN, y=0),
        hours=2.5,
    )
    solution = ha.solve(scenario, "characteristic")
    assert solution["units_b"] == pytest.approx(np.clip(solution.time - 1, 0, 1), abs=0.005)


def test_a_flag_that_is_down_holds_all_its_units_back():
    scenario = declare(
        {"a": 1, "b": 0},
        ("a", "b", {"when": "x >= 1 and y > 0"}),
        states="xy",
        start=start(x=EVEN, y={"choice": [0, 1], "weights": [0.7, 0.3]}),
        hours=1.5,
    )
    assert ha.solve(scenario, "characteristic")["units_b"][-1] == pytest.approx(0.3, abs=0.002)


def test_a_meter_starts_at_its_typical_value_in_a_steady_state():
    scenario = declare(
        {"off": "2 - x", "on": {"flow": {"x": "-4 - x", "y": 1}}},
        ("off", "on", {"when": "x >= 1"}),
        ("on", "off", {"when": "x <= 0"}),
        states="xy",
    )
    solution, duty = ha.solve(scenario, "characteristic"), log(1.25) / log(2.5)
    assert solution["mean_y"] == pytest.approx(0.5 + duty * solution.time, abs=0.002)


def test_a_timer_that_runs_out_on_a_row_has_switched_in_that_row():
    scenario = declare(
        {"a": 1, "b": 1, "c": 0},
        ("a", "b", {"when": "x >= 0.33"}),
        ("b", "c", {"when": "x >= 0.7"}),
        start=start(x=0),
    )
    assert ha.solve(scenario, "characteristic")["units_c"] == pytest.approx(
        [0] * 7 + [1] * 4, abs=1e-6
    )


def test_no_unit_steps_over_a_thin_region():
    scenario = declare(
        {"a": 1, "b": 0}, ("a", "b", {"when": "1.5 <= x <= 1.51"}), start=start(x=EVEN), hours=2
    )
    assert ha.solve(scenario, "characteristic", time_step=0.1)["units_b"][-1] == pytest.approx(
        1, abs=0.002
    )


def test_an_input_that_stalls_the_cycle_does_not_stretch_the_cells():
    scenario = declare(
        {"off": -1, "on": "4 * supply - 1"},
        ("off", "on", {"when": "x <= 0"}),
        ("on", "off", {"when": "x >= 1"}),
        load={"inputs": {"supply": {"default": 1}}},
        inputs={"supply": {"steps": [[0, 1], [0.1, 0]]}},
        hours=0.6,
    )
    solution = ha.solve(scenario, "characteristic")
    # The units that are off lie evenly on 0 to 1, and sink at 1 per hour.
    expected = 0.75 * (1 - np.maximum(solution.time - 0.1, 0))
    assert solution["units_off"] == pytest.approx(expected, abs=0.005)


def test_a_cycle_of_dwell_times_alone_has_a_steady_state():
    scenario = declare(
        {"a": 0, "b": 0},
        ("a", "b", {"when": "x > -1", "min_dwell": 0.33}),
        ("b", "a", {"when": "x > -1", "min_dwell": 0.21}),
    )
    assert ha.solve(scenario, "characteristic")["units_b"] == pytest.approx(0.21 / 0.54, abs=0.015)


def test_a_cycle_of_thousands_of_steps_has_a_steady_state():
    solution = ha.solve(thermostat(hours=0.002, step=0.0004), "characteristic")
    assert solution["power_kw"] == pytest.approx(log(1.25) / log(2.5), rel=0.005)


def test_the_same_scenario_in_si_and_in_us_units_gives_the_same_power():
    def power(area, band, outdoors, low, high):
        scenario = ha.define_scenario(
            load="hvac",
            duration="40 min",
            output_step="1 min",
            population={"count": 300, "parameters": {"floor_area": area, "deadband": band}},
            inputs={
                "outdoor_temperature": outdoors,
                "cooling_setpoint": {"steps": [[0, high], ["10 min", low]]},
            },
        )
        return ha.solve(scenario, "characteristic")["power_kw"]

    us = power({"uniform": [1500, 3000]}, 1.8, 95, 73.4, 77)
    areas = {"uniform": ["139.35456 m^2", "278.70912 m^2"]}
    si = power(areas, "1 degC", "35 degC", "23 degC", "25 degC")
    assert si == pytest.approx(us, rel=1e-6)


@given(st.lists(st.lists(st.integers(0, 300) | st.integers(0, 2**61), max_size=40), max_size=5))
def test_the_directory_numbers_keys_as_a_dict_would(batches):
    directory, known = CellIndex(), {}
    for batch in batches:
        keys = np.array(batch, np.int64)
        assert directory.find(keys).tolist() == [known.get(key, -1) for key in batch]
        numbers, new = directory.enter(keys, len(known))
        assert new.tolist() == sorted({*batch} - {*known})
        known |= {key: len(known) + i for i, key in enumerate(new.tolist())}
        assert numbers.tolist() == [known[key] for key in batch]


@pytest.mark.parametrize("rest", [0, 2.05])
def test_a_state_that_has_come_to_rest_gets_cells_of_a_usable_size(scheme, rest):
    """All units have left b, where x would run towards 3, and sit at the rest point of a."""
    scenario = declare(
        {"b": "3 - x", "a": f"{rest} - x"},
        ("b", "a", {"rate": 1}),
        ("a", "b", {"command": "go"}),
        commands={"go": {"at": [[0.5, 0]]}},
    )
    solution = ha.solve(scenario, scheme)
    assert solution["mean_x"] == pytest.approx(rest, abs=0.01)
