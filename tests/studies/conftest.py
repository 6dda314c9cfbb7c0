import numpy as np
import pytest

import hybridagg as ha

LOAD = """
name = "timer"
time_unit = "h"
states.progress = { typical = 0 }
parameters.speed = { default = 1 }
modes.running = { flow.progress = "speed", outputs.power_kw = 1 }
modes.done = { flow.progress = 0, outputs.power_kw = 0 }
transitions = [{ from = "running", to = "done", when = "progress >= 1" }]
"""
SCENARIO = """
load = "timer.load.toml"
duration = "1 h"
output_step = "5 min"
population.count = 100
start = { mode = "running", states.progress = { normal = [0.4, 0.1] } }
"""


@pytest.fixture
def timers(tmp_path, monkeypatch):
    """100 timers of 1 kW, each of which runs until its progress is 1. Also as timers.toml."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "timer.load.toml").write_text(LOAD)
    (tmp_path / "timers.toml").write_text(SCENARIO)
    return ha.read_scenario("timers.toml")


@pytest.fixture
def exact():
    """Their power, as a table."""
    from scipy.stats import norm

    hours = np.arange(13) / 12
    return {"time_h": hours, "power_kw": 100 * norm.cdf(1 - hours, 0.4, 0.1)}
