import pytest

import hybridagg as ha

COOLER = {
    "name": "cooler",
    "time_unit": "h",
    "states": {"temperature": {"unit": "degC", "typical": "setpoint"}},
    "parameters": {"lag": {"default": 2}},
    "inputs": {"room": {"default": 20}, "setpoint": {"default": 4}},
    "modes": {
        "off": {"flow": {"temperature": "(room - temperature) / lag"}, "outputs": {"power_kw": 0}},
        "on": {
            "flow": {"temperature": "(room - 40 - temperature) / lag"},
            "outputs": {"power_kw": "exp((room - 20) / 100 / lag)"},
        },
    },
}
TRANSITIONS = [
    {"from": "off", "to": "on", "when": "temperature >= setpoint + 2"},
    {"from": "on", "to": "off", "when": "temperature <= setpoint - 2"},
    {"from": "off", "to": "on", "command": "start", "only_if": "temperature > setpoint - 1"},
    {"from": "on", "to": "off", "command": "stop", "only_if": "temperature < setpoint + 1"},
]
DOOR = {"from": "off", "to": "off", "rate": 3, "reset": {"temperature": "temperature + 0.4"}}


@pytest.fixture(scope="session")
def coolers():
    """100 units of 1 kW that cycle between 2 and 6 degrees, in a room at 20."""
    loads = [
        ha.define_load(**COOLER, transitions=transitions)
        for transitions in (TRANSITIONS, [*TRANSITIONS, DOOR])
    ]

    def scenario(*, door=False, cell=0.1, **tables):
        usual = {"duration": "1 h", "output_step": "2 min", "population": {"count": 100}}
        solver = {"clusters": 2, "cell_size": {"temperature": cell}, "time_step": "1 min"}
        solver["check"] = False  # These grids are coarse on purpose.
        return ha.define_scenario(load=loads[door], **{**usual, "solver": solver, **tables})

    return scenario


@pytest.fixture(scope="session")
def lamps():
    """100 lamps of 1 kW that come on at the rate `use`, and go off at 3 an hour."""
    load = ha.define_load(
        name="lamp",
        time_unit="h",
        states={"wear": {"typical": 0}},
        inputs={"use": {"default": 1}},
        modes={
            name: {"flow": {"wear": 0}, "outputs": {"power_kw": kw}}
            for kw, name in enumerate(["off", "on"])
        },
        transitions=[
            {"from": "off", "to": "on", "rate": "use"},
            {"from": "on", "to": "off", "rate": 3},
        ],
    )
    population = {"count": 100}
    return ha.define_scenario(load=load, duration="1 h", output_step="1 min", population=population)
