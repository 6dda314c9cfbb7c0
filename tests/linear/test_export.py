"""The manual's plain SciPy loop over an exported file gives what `run` gives."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat

import hybridagg as ha
from hybridagg.cli import main
from hybridagg.grid import building
from hybridagg.linear import export as exporting
from hybridagg.solving import assemble_to_export

MIXED = {"count": 100, "parameters": {"lag": {"uniform": [1, 3]}}}
STEPS = {"setpoint": {"steps": [["0 h", 4], ["10 min", 5], ["31.5 min", 3.3]]}}
WEATHER = {"room": {"ramp": [["0 h", 20], ["1 h", 24]]}}
SLIDING = {"setpoint": {"ramp": [["10 min", 4], ["16 min", 3]]}}
COMMANDS = {
    "start": {"at": [["0 h", 0.2], ["10 min", 0.3], ["21 min", 1]]},
    "stop": {"at": [["10 min", 0.6], ["40 min", 0.1]]},
}
WARM = {"temperature": {"uniform": [3, 8]}}
CASES = {
    "steps": {"inputs": STEPS},
    "weather": {"inputs": WEATHER | STEPS},
    "a sliding guard": {"inputs": SLIDING},
    "commands": {"inputs": STEPS, "commands": COMMANDS},
    "a flow of arrivals": {"inputs": WEATHER, "arrivals": {"rate": 50, "values": WARM}},
    "arrivals at a change": {
        "inputs": STEPS,
        "arrivals": {"count": 40, "time": "10 min", "values": WARM},
    },
    "arrivals as a guard slides": {
        "inputs": SLIDING,
        "arrivals": {"count": 40, "time": "12 min", "values": WARM},
    },
    "random": {"door": True, "inputs": WEATHER | STEPS, "commands": COMMANDS},
}


@pytest.mark.parametrize(
    ("case", "scheme"),
    [
        *((case, "characteristic") for case in CASES),
        ("random", "upwind"),
        *(("steps", s) for s in ("second-order", "implicit", "exponential")),
        ("a flow of arrivals", "exponential"),
    ],
)
def test_a_plain_loop_reproduces_the_run(case, scheme, coolers, replay, tmp_path):
    scenario = coolers(population=MIXED, cell=0.25, **CASES[case])
    ha.assemble(scenario, scheme).export(tmp_path / "m.npz")
    power, off, on, degrees = replay(tmp_path / "m.npz").T
    run = ha.solve(scenario, scheme)
    assert power == pytest.approx(run["power_kw"], rel=1e-9)
    assert on == pytest.approx(run["units_on"], rel=1e-9)
    assert degrees / (off + on) == pytest.approx(run["mean_temperature"], rel=1e-9)
    assert np.ptp(power) > 1
    with np.load(tmp_path / "m.npz") as file:
        assert ("A_0_data" in file) == (scheme in ("implicit", "exponential"))


def test_weather_and_probabilities_need_few_matrices(coolers, tmp_path):
    chances = [[f"{minute} min", minute / 500] for minute in range(1, 60)]
    scenario = coolers(population=MIXED, inputs=WEATHER, commands={"stop": {"at": chances}})
    ha.assemble(scenario).export(tmp_path / "m.npz")
    with np.load(tmp_path / "m.npz") as file:
        steps, matrices = file["G_weights_shape"]
        assert steps == 60 + 59
        assert matrices < 10
        assert len(file["C"]) < 10 < len(file["time_h"])


def test_the_matlab_file_holds_the_same(coolers, tmp_path):
    model = ha.assemble(coolers(inputs=STEPS))
    for name in ("m.npz", "m.mat"):
        model.export(tmp_path / name)
    matlab = loadmat(tmp_path / "m.mat", squeeze_me=True)
    with np.load(tmp_path / "m.npz", allow_pickle=False) as file:
        for name in file:
            if not re.search("_(data|indices|indptr|shape)$", name):
                assert np.array_equal(matlab[name], file[name].squeeze()), name
        parts = tuple(file[f"G_1_{part}"] for part in ("data", "indices", "indptr"))
        assert (matlab["G"][1] != sparse.csr_array(parts, matlab["G"][1].shape)).nnz == 0
    assert matlab["format"] == 1
    assert list(matlab["commands"]) == ["start", "stop"]
    # The labels tell which units draw power, and where a steady population is.
    on, held = matlab["modes"][matlab["cell_mode"].astype(int)] == "on", matlab["q0"] > 1e-6
    assert matlab["q0"][on].sum() == pytest.approx(matlab["C"][0] @ matlab["q0"])
    assert matlab["cell_centre"][held].min() == pytest.approx(2, abs=0.1)
    assert matlab["cell_centre"][held].max() == pytest.approx(6, abs=0.1)


def test_too_large_a_file_is_refused_at_its_first_matrix(coolers, tmp_path, monkeypatch):
    model, made, make = ha.assemble(coolers(inputs=WEATHER), "upwind"), [], exporting._matrix
    monkeypatch.setattr(exporting, "MOST_NUMBERS", 30 * len(model.start))
    monkeypatch.setattr(exporting, "_matrix", lambda *given: made.append(1) or make(*given))
    with pytest.raises(ha.InputError, match=r"60 matrices G .* limit .* fewer clusters"):
        model.export(tmp_path / "m.npz")
    assert len(made) == 1
    assert not list(tmp_path.iterdir())


def test_too_many_steps_are_refused_before_any_cell_is_chosen(coolers, monkeypatch):
    monkeypatch.delattr(building, "measure")
    with pytest.raises(ha.InputError, match="more steps than"):
        assemble_to_export(coolers().replace({"solver.time_step": "0.001 s"}), "upwind", {})


def test_a_load_with_no_guards_or_commands_is_exported(lamps, replay, tmp_path):
    for name in ("m.mat", "m.npz"):
        ha.assemble(lamps).export(tmp_path / name)
    assert replay(tmp_path / "m.npz")[:, 0] == pytest.approx(25)


@pytest.fixture
def few(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("few.toml").write_text(
        'load = "refrigerator"\nduration = "10 min"\noutput_step = "2 min"\npopulation.count = 9\n'
        "inputs.setpoint.steps = [[0, 4], [0.1, 3]]"
    )


def test_the_command_writes_what_run_solves(few, replay, capsys):
    assert main(["export", "few.toml", "--out", "m.npz", "--cell-size", "temperature=0.3"]) == 0
    assert re.search(r"m\.npz .*\nestimated error [\d.]+%", capsys.readouterr().out)
    run = ha.solve("few.toml", "characteristic", cell_size={"temperature": 0.3})
    assert replay("m.npz")[:, 0] == pytest.approx(run["power_kw"], rel=1e-9)


def test_the_command_coarsens_a_grid_that_a_file_cannot_hold(few, replay, monkeypatch):
    assert main(["export", "few.toml", "--out", "whole.npz"]) == 0
    with np.load("whole.npz") as whole:
        cells = len(whole["q0"])
    monkeypatch.setattr(exporting, "MOST_NUMBERS", 10 * cells)
    monkeypatch.setattr(exporting, "SMALL_GRID", cells // 2)
    assert main(["export", "few.toml", "--out", "m.npz"]) == 0
    with np.load("m.npz") as coarse:
        assert len(coarse["q0"]) < cells / 2
    assert replay("m.npz")[:, 0] == pytest.approx(replay("whole.npz")[:, 0], rel=0.1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out m.csv", "ends in .npz or .mat"),
        ("--out nowhere/m.npz", "does not exist"),
        ("--out m.npz --scheme minmod", "not linear.* characteristic"),
        ("--out m.npz --scheme units", "--scheme: The unit simulator has no matrices"),
    ],
)
def test_the_command_refuses(flags, message, few, capsys):
    assert main(["export", "few.toml", *flags.split()]) == 2
    assert re.search(message, capsys.readouterr().err)
    assert [path.name for path in Path().iterdir()] == ["few.toml"]
