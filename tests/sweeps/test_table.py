import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hybridagg as ha
from hybridagg.studies.sweeping.payload import Packer, unpack

LAG = "population.parameters.lag"


def test_every_combination_in_order_against_the_closed_form(here):
    vary = {"inputs.room": np.array([60, 80]), LAG: ["30 min", "4 h"]}
    result = ha.sweep("day.toml", vary, executor=here)
    table = result.to_pandas()
    assert list(table)[:6] == ["run", "scenario", "inputs.room", LAG, "time_h", "power_kw"]
    assert table["run"].tolist() == np.repeat([1, 2, 3, 4], 3).tolist()
    assert table[LAG].tolist() == np.repeat(["30 min", "4 h"] * 2, 3).tolist()
    room, lag = np.array([60, 60, 80, 80]), np.array([0.5, 4, 0.5, 4])
    exact = 3 * (100 - room) * np.exp(-np.array([[0], [0.5], [1]]) / lag)
    np.testing.assert_allclose(table["power_kw"], exact.T.ravel(), rtol=1e-4)
    summary = result.summary()
    np.testing.assert_allclose(summary["peak_power_kw"], exact[0])
    np.testing.assert_allclose(summary["mean_power_kw"], lag * (exact[0] - exact[2]), rtol=1e-3)


def test_scenarios_with_other_columns_units_and_calendars_share_the_table(here):
    day = ha.read_scenario("day.toml")
    text = Path("tank.load.toml").read_text()
    Path("si.load.toml").write_text(text.replace("power_kw", "heat_kw").replace("degF", "degC"))
    other = day.replace({"name": "si", "load": "si.load.toml", "start_time": "2024-07-01 06:00"})
    with pytest.warns(ha.ResultWarning, match="'mean_temperature' mixes degC and degF"):
        result = ha.sweep([day, other], executor=here)
    assert result["scenario"].tolist() == ["day"] * 3 + ["si"] * 3
    assert np.isnan(result["heat_kw"]).tolist() == [True] * 3 + [False] * 3
    assert [stamp and stamp.hour for stamp in result["timestamp"]] == [None] * 3 + [6, 6, 7]
    converted = ha.sweep([day, other], executor=here, si=True)
    assert converted["mean_temperature"][[0, 3]] == pytest.approx([68 / 1.8, 100])


def test_tables_from_python_can_be_varied(here):
    tables = [pd.DataFrame({"size": [1.0]}), {"size": np.array([2.0, 3.0])}]
    result = ha.sweep("day.toml", {"population.file": tables}, executor=here)
    assert result.summary()["peak_power_kw"] == pytest.approx([30, 150])


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"inputs.room": [60, "3 kg"]}, {}, "in the run day with inputs.room=3 kg"),
        ({"inputs.rom": [60]}, {}, "Did you mean 'room'"),
        ({"solver.scheme": ["units", "unit"]}, {}, "'unit' is unknown"),
        ({"population.file": ["../data/units.csv", "gone.csv"]}, {}, "no such file"),
        ({"control.period": ["1 min"]}, {}, "answers no command"),
        ({"duration": "2 h"}, {}, "not a list"),
        ({"duration": []}, {}, "no values"),
        ({"inputs.": [1]}, {}, "not a key"),
        ({"inputs.room": [1], "inputs": [{}]}, {}, "would overwrite"),
        ({"solver.seed": [1, 2]}, {"seed": 3}, "both varied and set"),
        ({"inputs.room": range(1000), LAG: range(1000)}, {}, "past the limit"),
        ({}, {"workers": 2}, "two are given"),
        ({}, {"checkpoint": "day.toml"}, "cannot be made"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(vary, options, message, here):
    with pytest.raises(ha.InputError, match=message):
        ha.sweep("day.toml", vary, executor=here, **options)
    assert here.runs == 0


def test_warnings_name_their_run_and_the_users_file_even_from_threads():
    Path("big.csv").write_text("size\n5000\n")
    vary = {"population.file": ["../data/units.csv", "big.csv", "../data/units.csv"]}
    with ThreadPoolExecutor(3) as threads, pytest.warns(ha.ResultWarning) as caught:
        result = ha.sweep("day.toml", vary, executor=threads)
    (message,) = [str(warning.message) for warning in caught]
    assert message.startswith(f"Run 2 (day with population.file=big.csv): {Path.cwd() / 'big.csv'}")
    assert [len(run.warnings) for run in result.runs] == [0, 1, 0]


def test_a_worker_needs_none_of_the_files(here, folder):
    Path("room.csv").write_text("time_h,room\n0,50\n1,50\n")
    here.before = lambda: [shutil.rmtree(path) for path in folder.iterdir()]
    vary = {"inputs.room": [{"file": str(Path("room.csv").absolute())}]}
    result = ha.sweep("day.toml", vary, executor=here)
    assert not list(folder.iterdir())
    assert result["power_kw"][0] == pytest.approx(150)


def test_files_that_control_reads_late_travel_too(here):
    Path("signal.csv").write_text("time_h,kw\n0,40\n1,40\n")
    changes = {"duration": "2 min", "population.count": 20, "solver.clusters": 1}
    changes["control"] = {"reference": {"file": Path("signal.csv").absolute()}, "period": "1 min"}
    scenario = ha.read_scenario("setback").replace({**changes, "control.controller": "none"})
    here.before = Path("signal.csv").unlink
    assert ha.sweep(scenario, executor=here)["reference_kw"][0] == 40


def test_a_scenario_that_another_names_brings_its_own_files(folder):
    with Path("day.toml").open("a") as file:
        file.write('[more]\n"a b" = [inf, 2024-07-01T06:00:00, true, { c = "é\\n\\"" }]\n')
    tables, files = Packer().pack({"network": {"buses": [{"scenario": "day.toml"}]}}, Path.cwd())
    (folder / "worker").mkdir()
    path = unpack(files, folder / "worker") / tables["network"]["buses"][0]["scenario"]
    arrived, sent = (tomllib.loads(p.read_text(encoding="utf-8")) for p in (path, Path("day.toml")))
    assert arrived["more"] == sent["more"]
    units = (path.parent / arrived["population"]["file"]).resolve()
    assert units.is_relative_to(folder / "worker")
    assert units.read_text() == "size\n1\n2\n"
