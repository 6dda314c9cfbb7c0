import io

import pytest

from hybridagg import progress as module
from hybridagg.progress import progress, show_progress


def stderr(monkeypatch, terminal, quiet_seconds=0):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(module, "QUIET_SECONDS", quiet_seconds)
    return stream


def work():
    with progress(4, "outer") as update, progress(1, "inner") as inner:
        inner(1)
        update(1)


def test_only_the_outermost_bar_is_drawn_and_then_wiped(monkeypatch):
    stream = stderr(monkeypatch, terminal=True)
    with show_progress():
        work()
    _, bar, wipe, _ = stream.getvalue().split("\r")
    assert (bar[:5], bar[-3:], wipe) == ("outer", "25%", " " * len(bar))


def test_nothing_is_drawn_unasked(monkeypatch):
    stream = stderr(monkeypatch, terminal=True)
    work()
    assert not stream.getvalue()


@pytest.mark.parametrize(("terminal", "quiet_seconds"), [(False, 0), (True, 3600)])
def test_nothing_is_drawn_into_a_file_or_for_short_work(monkeypatch, terminal, quiet_seconds):
    stream = stderr(monkeypatch, terminal, quiet_seconds)
    with show_progress():
        work()
    assert not stream.getvalue()
