import pytest

import hybridagg as ha


@pytest.fixture(scope="session")
def tank():
    """A 1 kW thermostat whose level fills in 15 min and drains in 45: a battery of 3/16 kWh."""
    switch = {"min_dwell": "lockout"}
    return ha.define_load(
        name="tank",
        time_unit="h",
        states={"level": {"typical": 0.5}},
        parameters={"lockout": {"unit": "h", "default": 0}, "pace": {"default": 1}},
        inputs={"supply": {"default": 1}},
        modes={
            "off": {"flow": {"level": "-4 / 3 * pace"}, "outputs": {"power_kw": 0}},
            "on": {
                "flow": {"level": "(16 / 3 * supply - 4 / 3) * pace"},
                "outputs": {"power_kw": "supply"},
            },
        },
        transitions=[
            {"from": "off", "to": "on", "when": "level <= 0", **switch},
            {"from": "on", "to": "off", "when": "level >= 1"},
            {"from": "off", "to": "on", "command": "switch_on", "only_if": "level < 1", **switch},
            {"from": "on", "to": "off", "command": "switch_off", "only_if": "level > 0"},
        ],
    )


@pytest.fixture(scope="session")
def tanks(tank):
    """Makes a scenario of 4,000 tanks, whose baseline is 1,000 kW."""

    def make(duration="20 min", lockout=0, count=4000, **tables):
        parameters = {"pace": {"uniform": [0.8, 1.2]}, "lockout": lockout}
        usual = {"output_step": "30 s", "solver": {"clusters": 2}}
        return ha.define_scenario(
            load=tank,
            duration=duration,
            population={"count": count, "parameters": parameters},
            **(usual | tables),
        )

    return make
