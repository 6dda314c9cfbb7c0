from pathlib import Path

import pytest

from hybridagg.cli import main

LOAD = """
name = "cooler"
time_unit = "h"
[states]
temperature = { unit = "degF", typical = "setpoint" }
[parameters]
lag = { unit = "h", default = 2 }
pull = { default = 100, plausible = [50, 200] }
[inputs]
room = { unit = "degF", default = 70 }
setpoint = { unit = "degF", default = 40 }
[modes.off]
flow = { temperature = "(room - temperature) / lag" }
outputs = { power_kw = 0 }
[modes.on]
flow = { temperature = "(room - pull - temperature) / lag" }
outputs = { power_kw = 2 }
[[transitions]]
from = "off"
to = "on"
when = "temperature >= setpoint + 4"
[[transitions]]
from = "on"
to = "off"
when = "temperature <= setpoint - 4"
"""
SCENARIO = """
load = "cooler.load.toml"
duration = "1 h"
output_step = "15 min"
[population]
file = "units.csv"
[start]
mode = "on"
states = { temperature = 200 }
[solver]
scheme = "units"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Three coolers that start so hot that they run flat out for the whole hour."""
    monkeypatch.chdir(tmp_path)
    Path("cooler.load.toml").write_text(LOAD)
    Path("day.toml").write_text(SCENARIO)
    Path("units.csv").write_text("lag,pull\n1,100\n2,100\n4,100\n")
    return tmp_path


@pytest.fixture
def command(capsys):
    def carry_out(line):
        return main(line.split()), *capsys.readouterr()

    return carry_out


@pytest.fixture
def edit():
    def replace(file, old, new):
        text = Path(file).read_text(encoding="utf-8")
        assert old in text
        Path(file).write_text(text.replace(old, new, 1), encoding="utf-8")

    return replace
