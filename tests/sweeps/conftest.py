import pickle
from concurrent.futures import Executor, Future
from pathlib import Path

import pytest

LOAD = """
name = "tank"
time_unit = "h"
[states]
temperature = { unit = "degF" }
[parameters]
lag = { unit = "h", default = 2 }
size = { default = 1, plausible = [0, 10] }
[inputs]
room = { unit = "degF", default = 70 }
[modes.idle]
flow = { temperature = "(room - temperature) / lag" }
outputs = { power_kw = "size * (temperature - room)" }
"""
SCENARIO = """
load = "tank.load.toml"
duration = "1 h"
output_step = "30 min"
[population]
file = "../data/units.csv"
[start]
states = { temperature = 100 }
[solver]
scheme = "units"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Tanks of total size 3 that cool freely: power is 3 (100 - room) exp(-t / lag)."""
    for name in ("study", "data"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "study")
    Path("tank.load.toml").write_text(LOAD)
    Path("day.toml").write_text(SCENARIO)
    Path("../data/units.csv").write_text("size\n1\n2\n")
    return tmp_path


class InThisProcess(Executor):
    """Pickles as a real executor does, counts the runs, and calls `before` ahead of each."""

    def __init__(self):
        self.runs, self.before = 0, lambda: None

    def submit(self, fn, *args):
        self.before()
        self.runs += 1
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(fn(*pickle.loads(pickle.dumps(args))))))
        return future


@pytest.fixture
def here():
    return InThisProcess()
