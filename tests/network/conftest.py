from pathlib import Path

import pytest

import hybridagg as ha
from hybridagg.cli import main

LOAD = """
name = "lamp"
time_unit = "s"
states.x = {}
[inputs]
level = { default = 1 }
voltage = { default = 1 }
frequency = { unit = "Hz", default = 50 }
[modes]
on.outputs.power_kw = "level * voltage**2"
paused.outputs.power_kw = 0
[[transitions]]
from = "on"
to = "paused"
rate = "max(50 - frequency, 0)"
[[transitions]]
from = "paused"
to = "on"
rate = 0.2
"""
SCENARIO = """
load = "lamp.load.toml"
duration = "2 min"
output_step = "1 min"
population.count = 900
start = { mode = "on", states = { x = 0 } }
inputs.level.steps = [["0 min", 1], ["1 min", 2]]
solver.scheme = "units"
[network]
file = "net.json"
buses = { Farm = 1, Village = 2 }
power_factor = 0.8
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """900 lamps of 1 kW, which double after a minute."""
    monkeypatch.chdir(tmp_path)
    Path("lamp.load.toml").write_text(LOAD)
    Path("day.toml").write_text(SCENARIO)
    return tmp_path


@pytest.fixture(scope="session")
def pp():
    return pytest.importorskip("pandapower")


@pytest.fixture(scope="session")
def ring(pp):
    """A transformer that feeds a ring of three buses."""
    net = pp.create_empty_network(f_hz=50)
    names = {"Grid": 110, "Station": 20, "Farm": 20, "Village": 20}
    grid, station, farm, village = (
        pp.create_bus(net, kv, name, index=10 * number + 5)
        for number, (name, kv) in enumerate(names.items())
    )
    pp.create_ext_grid(net, grid, 1.02, name="Supply")
    pp.create_transformer(net, grid, station, "25 MVA 110/20 kV", name="Main")
    ends = {"North": (station, farm), "South": (station, village), "Tie": (farm, village)}
    for name, buses in ends.items():
        pp.create_line(net, *buses, 6, "NA2XS2Y 1x95 RM/25 12/20 kV", name=name)
    pp.create_load(net, village, 1.5, 0.3, scaling=0.8)
    pp.create_sgen(net, farm, 0.2, name="Solar")
    return net, pp.to_json(net)


@pytest.fixture
def day(ring, folder):
    """The lamps on the ring."""
    Path("net.json").write_text(ring[1])
    return ha.read_scenario("day.toml")


@pytest.fixture
def command(capsys):
    return lambda line: (main(line.split()), *capsys.readouterr())
