"""Files of the first release still open, and still mean the same.

shops.expected.csv is the mean of 5,000 copies of each unit, by the unit simulator. shops.npz is an
export on a very coarse grid, and shops.exported.csv the run on that grid.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import hybridagg as ha

HERE = Path(__file__).parent
SHOPS = HERE / "shops.toml"
COLUMNS = ("time_h", "power_kw", "units_off", "units_on", "mean_temperature", "power_kw_sd")
COARSE = {"clusters": 2, "cell_size": {"temperature": 0.5}, "time_step": "2 min"}

pytestmark = pytest.mark.filterwarnings("ignore:.*grid's estimated error")


def stored(name):
    return np.genfromtxt(HERE / name, delimiter=",", names=True)


def error(values, expected):
    return np.sqrt(np.mean((values - expected) ** 2)) / expected.mean()


def test_the_load_opens():
    load = ha.read_load(HERE / "cooler.load.toml")
    assert load.columns == ("power_kw", "units_off", "units_on", "mean_temperature")
    assert (load.commands, load.hours_per_time_unit) == (("switch_off",), pytest.approx(1 / 60))


def test_the_scenario_gives_its_stored_result():
    solution, expected = ha.solve(SHOPS), stored("shops.expected.csv")
    assert solution.columns == COLUMNS
    assert solution.time == pytest.approx(expected["time_h"])
    assert solution["units_on"] + solution["units_off"] == pytest.approx(4 + 1.2 * solution.time)
    assert error(solution["power_kw"], expected["power_kw"]) < 0.03
    assert error(solution["mean_temperature"], expected["mean_temperature"]) < 0.005


def test_the_manuals_reader_replays_the_stored_export(replay):
    power = replay(HERE / "shops.npz")[:, 0]
    assert power == pytest.approx(stored("shops.exported.csv")["power_kw"], rel=1e-6)


def test_a_new_export_holds_what_the_stored_one_does(replay, tmp_path):
    ha.assemble(SHOPS, **COARSE).export(tmp_path / "new.npz")
    with np.load(HERE / "shops.npz") as old, np.load(tmp_path / "new.npz") as new:
        for name in old:
            if not name.startswith("G_") or name.startswith(("G_0", "G_weights")):
                assert (new[name].ndim, new[name].dtype.kind) == (
                    old[name].ndim,
                    old[name].dtype.kind,
                )
        for name in ("format", "rows", "inputs", "commands", "modes", "states", "state_units"):
            assert new[name].tolist() == old[name].tolist()
    # So coarse a grid leaves the numerics much room to be corrected.
    assert error(replay(tmp_path / "new.npz")[:, 0], replay(HERE / "shops.npz")[:, 0]) < 0.15


def test_the_columns_of_a_comparison():
    comparison = ha.compare(SHOPS, "characteristic", HERE / "shops.expected.csv", **COARSE)
    assert comparison.columns == (
        *("scheme", "error", "largest_error", "bias", "peak_error", "lost_units", "lowest_density"),
        *("clusters", "cells", "time_step_h", "seconds", "cell_size_temperature", "failure"),
    )


def test_the_columns_of_a_sweep():
    with ThreadPoolExecutor(1) as executor:
        result = ha.sweep(SHOPS, {"duration": ["32 min"]}, executor=executor, **COARSE)
    assert result.columns == ("run", "scenario", "duration", *COLUMNS)
    assert tuple(result.summary())[3:] == (
        "mean_power_kw",
        "peak_power_kw",
        "integral_power_kw",
        "error",
    )


def test_the_columns_of_a_run_under_control():
    changes = dict.fromkeys(["commands", "arrivals", "inputs"]) | {"duration": "4 min"}
    changes |= {"start.states.temperature": 5, "control": {"period": "2 min", "reference": 0}}
    assert ha.solve(ha.read_scenario(SHOPS).replace(changes), **COARSE).columns == (
        *COLUMNS[:-1],
        *("model_power_kw", "reference_kw", "baseline_kw", "metered_kw"),
        *("command_switch_off", "locked_share"),
    )
