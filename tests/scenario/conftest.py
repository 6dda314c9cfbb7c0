import pytest

from hybridagg.load.reader import define_load
from hybridagg.scenario.reader import define_scenario


def _cooler(time_unit):
    return define_load(
        name="cooler",
        time_unit=time_unit,
        states={"temperature": {"unit": "degF", "typical": "setpoint", "bounds": [-100, 200]}},
        parameters={
            "time_constant": {"unit": time_unit, "default": "2 h"},
            "floor_area": {"unit": "ft^2", "default": 100, "plausible": [50, 5000]},
            "rated_power": {"unit": "kW", "default": "floor_area / 100"},
        },
        inputs={
            "outdoor_temperature": {"unit": "degF", "default": 85},
            "setpoint": {"unit": "degF", "default": 75, "plausible": [50, 90]},
            "trips": {"default": 0},
        },
        modes={
            "off": {
                "flow": {"temperature": "(outdoor_temperature - temperature) / time_constant"},
                "outputs": {"power_kw": 0},
            },
            "on": {"flow": {"temperature": -5}, "outputs": {"power_kw": "rated_power"}},
        },
        transitions=[
            {"from": "off", "to": "on", "when": "temperature >= setpoint + 1"},
            {"from": "on", "to": "off", "when": "temperature <= setpoint - 1"},
            {"from": "on", "to": "off", "rate": "trips"},
            {"from": "on", "to": "off", "command": "shed"},
        ],
    )


@pytest.fixture(scope="session")
def make():
    """Defines a scenario for a small cooler; a keyword that is None is left out."""
    loads = {unit: _cooler(unit) for unit in ("h", "min")}

    def scenario(time_unit="h", **tables):
        usual = {"duration": "6 h", "output_step": "1 min", "population": {"count": 10}}
        tables = {"load": loads[time_unit], **usual, **tables}
        return define_scenario(**{key: value for key, value in tables.items() if value is not None})

    return scenario


@pytest.fixture
def write(tmp_path):
    def file(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return str(tmp_path / name)

    return file
