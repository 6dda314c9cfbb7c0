import pytest

import hybridagg as ha


@pytest.fixture(scope="session")
def scenario():
    """Ten units warm from 50 °F by 9 °F an hour, and draw 2 kW until they reach `limit`."""
    load = ha.define_load(
        name="ramp",
        time_unit="min",
        states={"heat": {"unit": "degF"}, "age": {"unit": "min"}},
        parameters={"offset": {"default": 0}},
        inputs={"limit": {"unit": "degF", "default": 59}},
        modes={
            "on": {"flow": {"heat": 0.15, "age": 1}, "outputs": {"power_kw": 2}},
            "done": {"outputs": {"power_kw": 0}},
        },
        transitions=[{"from": "on", "to": "done", "when": "heat >= limit + offset"}],
    )
    return ha.define_scenario(
        name=r"$\nonsense$",
        load=load,
        duration="2 h",
        output_step="30 min",
        population={"file": {"offset": [0] * 9 + [100]}},
        start={"mode": "on", "states": {"heat": 50, "age": {"uniform": [0, 10]}}},
        inputs={"limit": {"steps": [["0 h", 55.4], ["20 min", 60.8]]}},
        solver={"scheme": "units"},
    )


@pytest.fixture(scope="session")
def solution(scenario):
    return ha.solve(scenario)
