import io
import shlex
from pathlib import Path

import pandas as pd
import pytest

from hybridagg.cli import main
from hybridagg.studies.sweeping import jobs, sweep


@pytest.fixture
def command(capsys, here, monkeypatch):
    monkeypatch.setattr(sweep, "LocalProcesses", lambda count: here)
    return lambda line: (main(["sweep", *shlex.split(line)]), *capsys.readouterr())


def test_values_may_be_numbers_quantities_tables_and_text(command):
    rooms = "inputs.room=50, 15 degC,{ steps = [[0, 80], [0.5, 90]] }"
    names = """--vary 'name=plain#1,"a, b"'"""
    status, out, err = command(f"day.toml --vary '{rooms}' {names} --out t.csv --summary -")
    summary = pd.read_csv(io.StringIO(out))
    assert (status, err.splitlines()[0]) == (0, "6 runs")
    assert summary["name"].tolist() == ["plain#1", "a, b"] * 3
    assert summary["peak_power_kw"].tolist() == pytest.approx([150, 150, 123, 123, 60, 60])
    assert len(pd.read_csv("t.csv")) == 18
    assert not Path("t.csv.checkpoint").exists()


def test_a_failed_run_is_reported_and_alone_is_tried_again(command, here, monkeypatch):
    def solve(scenario, real=jobs.solve, **options):
        return real(scenario, **options) if here.runs != 2 else [][0]

    monkeypatch.setattr(jobs, "solve", solve)
    line = "day.toml --vary inputs.room=50,60,70 --out t.csv"
    status, _, err = command(line)
    assert status == 1
    assert "Run 2 (day with inputs.room=60) failed: IndexError" in err
    assert set(pd.read_csv("t.csv")["run"]) == {1, 3}
    status, out, _ = command(line)
    assert (status, here.runs, out.splitlines()[0]) == (0, 4, "3 runs, 2 from the checkpoint")
    assert set(pd.read_csv("t.csv")["run"]) == {1, 2, 3}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary inputs.room", "--vary: 'inputs.room' lacks a value"),
        ("--vary inputs.room=1,,2", "lacks a value"),
        ("--vary inputs.room=1 --vary inputs.room=2", "given twice"),
        ("--vary inputs.room={steps=[1,2}", "not valid TOML"),
        ("--vary inputs.room=60,warm --out t.csv", "inputs.room=warm"),
        ("--workers 0", "--workers: 0 is not"),
        ("--clusters none", "--clusters"),
        ("--scheduler ''", "not an address"),
        ("--out ../data/units.csv", "is an input"),
        ("--out t.csv --summary t.csv", "also given to --out"),
        ("--out - --summary -", "standard output"),
    ],
)
def test_bad_input_gives_one_message_and_no_file(flags, message, command, here):
    before = sorted(Path().iterdir())
    status, out, err = command(f"day.toml {flags}")
    assert (status, out, err.count("\n"), here.runs) == (2, "", 1, 0)
    assert message in err
    assert sorted(Path().iterdir()) == before
