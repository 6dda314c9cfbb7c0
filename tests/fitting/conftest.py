import numpy as np
import pytest

import hybridagg as ha
from hybridagg.warning_capture import held_warnings

HEATER = {
    "name": "heater",
    "time_unit": "h",
    "states": {"air": {"unit": "degC", "typical": "setpoint"}},
    "parameters": {
        "ua": {"unit": "kW/K", "default": 0.2},
        "capacity": {"unit": "kWh/K", "default": 2},
        "gain": {"unit": "kW/K", "default": 1},
        "efficiency": {"default": 1},
    },
    "inputs": {"outdoor": {"unit": "degC"}, "setpoint": {"unit": "degC"}},
    "definitions": {"heat": "gain * (setpoint - air)"},
    "modes": {
        "on": {
            "flow": {"air": "(heat + ua * (outdoor - air)) / capacity"},
            "outputs": {"power_kw": "heat / efficiency"},
        }
    },
}


class Heaters:
    """Linear heaters, whose hourly mean power has a closed form. The run starts on a Thursday."""

    load = ha.define_load(**HEATER)

    def __init__(self, days=8):
        self.hours = np.arange(24.0 * days)
        self.outdoor = 5 * np.sin(2 * np.pi * self.hours / 24) + 6 * np.sin(self.hours / 17)
        self.setpoint = 20 - 3.0 * (self.hours % 31 > 26)

    def power(self, count=100, ua=0.2, capacity=2):
        rate, means = (1 + ua) / capacity, []
        settled = (self.setpoint + ua * self.outdoor) / (1 + ua)
        air = settled[0]
        for goal in settled:
            means.append(goal + (air - goal) * (1 - np.exp(-rate)) / rate)
            air = goal + (air - goal) * np.exp(-rate)
        return count * (self.setpoint - means)

    def scenario(self, **changes):
        inputs = {
            name: {"steps": np.column_stack([self.hours, getattr(self, name)])}
            for name in ("outdoor", "setpoint")
        }
        return ha.define_scenario(
            load=self.load,
            start_time="2025-01-02 00:00",
            duration=f"{len(self.hours)} h",
            output_step="1 h",
            rows="mean",
            population={"count": 100},
            inputs=inputs,
        ).replace(changes)

    def meter(self, power, hours=None):
        return {"file": {"time_h": self.hours if hours is None else hours, "kw": power}}

    def noise(self, size=5, seed=0):
        return size * np.random.default_rng(seed).standard_normal(len(self.hours))


@pytest.fixture(scope="session")
def heaters():
    return Heaters()


@pytest.fixture(scope="session")
def fit():
    """Gives the fit, and its warnings as one text."""

    def call(scenario, **keys):
        with held_warnings() as messages:
            return ha.fit(scenario, **keys), "\n".join(messages)

    return call
