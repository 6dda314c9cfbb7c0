"""The quick ends of `python -m benchmarks.papers`."""

from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _benchmarks_on_path(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[1])


def test_the_setback_saves_the_published_share():
    setbacks = import_module("benchmarks.papers.setbacks")
    saved = setbacks.steady_reduction(setbacks.setback(outdoors=78), 73, 75)
    assert saved == pytest.approx(0.18, abs=0.01)


def test_a_part_prints_its_table_and_writes_its_figure(tmp_path, capsys):
    import_module("benchmarks.papers.__main__").main(["four-state", "--out", str(tmp_path / "new")])
    assert "| HVAC" + " | 0.13, 0.13, 0.37, 0.37" * 3 in capsys.readouterr().out
    assert (tmp_path / "new" / "four-state.png").read_bytes().startswith(b"\x89PNG")
