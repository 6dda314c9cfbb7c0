"""Outputs that cannot be written, and signals that arrive meanwhile."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from hybridagg.files import output

resource = pytest.importorskip("resource", reason="it needs the limits and signals of POSIX")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no full device")
@pytest.mark.parametrize("line", ["run day.toml --out -", "check day.toml", "--help"])
def test_a_full_standard_output_is_one_line_of_error(line):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "hybridagg", *line.split()]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("error: standard output: ")
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("flag", ["--out a.csv", "--plot a.png", "--plot a.pdf", "--plot a.JPG"])
def test_a_file_that_has_no_room_is_named_and_kept_as_it_was(command, folder, flag):
    (file := folder / flag.split()[1]).write_text("old")
    before, limits = set(folder.iterdir()), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50, limits[1]))
    try:
        status, _, error = command(f"run day.toml {flag}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2
    assert error.splitlines()[-1].startswith(f"error: {file.name}: the file cannot be written")
    assert (set(folder.iterdir()), file.read_text()) == (before, "old")


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT"])
def test_a_signal_during_a_write_leaves_nothing_behind(command, folder, monkeypatch, name):
    number = getattr(signal, name)
    if (handler := signal.getsignal(number)) == signal.SIG_IGN:
        pytest.skip("the signal is ignored here")
    (folder / "a.csv").write_text("old")
    before = set(folder.iterdir())
    monkeypatch.setattr(output, "_cell", lambda value: os.kill(os.getpid(), number))
    assert command("run day.toml --out a.csv")[0] == 128 + number
    assert (set(folder.iterdir()), (folder / "a.csv").read_text()) == (before, "old")
    assert signal.getsignal(number) == handler


def test_a_sweep_with_too_many_rows_is_refused_before_its_runs_are_read(command):
    counts = ",".join(["unreadable"] * 60)
    times = "duration=1000000s output_step=1s,2s"
    status, _, error = command(f"sweep day.toml --vary {times} population.seed={counts}")
    assert status == 2
    assert "90,000,120 rows" in error
