"""The manual's own scheme, installed as a separate package, stands beside the bundled ones."""

import csv
import re
import sys
from functools import cache
from math import log
from pathlib import Path

import pytest

from hybridagg import plugins
from hybridagg.cli import main

PAGE = Path(__file__).resolve().parents[2] / "docs" / "writing-a-scheme.md"


@pytest.fixture
def source():
    return re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]


@pytest.fixture
def installed(source, tmp_path, monkeypatch):
    (tmp_path / "my_schemes.py").write_text(source, encoding="utf-8")
    (metadata := tmp_path / "my_schemes-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: my-schemes\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(
        "[hybridagg.schemes]\nstreamline = my_schemes:Streamline\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(plugins, "_entry_points", cache(plugins._entry_points.__wrapped__))
    yield
    sys.modules.pop("my_schemes", None)


def test_the_example_is_short(source):
    assert len(source.splitlines()) < 50


def test_it_is_listed(installed, capsys):
    assert main(["list"]) == 0
    assert re.search(r"^  streamline +Hops", capsys.readouterr().out, re.MULTILINE)


def test_it_is_compared(installed, tmp_path, capsys):
    scenario = tmp_path / "few.toml"
    scenario.write_text(
        'load = "refrigerator"\nduration = "20 min"\noutput_step = "2 min"\n'
        "population.count = 50\ninputs.door_rate = 0\nsolver.cell_size.temperature = 0.25"
    )
    # In steady state, 5 kW times the duty cycle.
    off, on = log(17.5 / 14.5), log(35.5 / 32.5)
    rows = "".join(f"{minute / 60},{5 * on / (on + off)}\n" for minute in range(0, 21, 2))
    (reference := tmp_path / "exact.csv").write_text(f"time_h,power_kw\n{rows}")
    options = ["--schemes", "streamline,upwind", "--reference", str(reference), "--out", "-"]
    assert main(["compare", str(scenario), *options]) == 0
    table = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert [row["scheme"] for row in table] == ["streamline", "upwind"]
    assert all(float(row["error"]) < 0.01 for row in table)
