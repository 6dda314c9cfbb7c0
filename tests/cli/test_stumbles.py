"""The mistakes of a first hour each get the fix that they need."""

from pathlib import Path

import pytest

LOAD, SCENARIO, GUARD = "cooler.load.toml", "day.toml", "temperature >= setpoint + 4"


@pytest.mark.parametrize(
    ("file", "old", "new", "fix"),
    [
        (LOAD, GUARD, "temperature = setpoint", "with >= or <="),
        (LOAD, GUARD, "temperature >= 44 degF", "no unit inside an expression"),
        (LOAD, GUARD, "temperature >= 2setpoint", "Write * between"),
        (LOAD, GUARD, f"{GUARD} && room > 0", "the words and, or"),
        (LOAD, GUARD, "(temperature >= 1e3 if room > 2 else 0", "brackets"),
        (SCENARIO, LOAD, "cooler", f"whole name, {LOAD}"),
        (SCENARIO, "[start]", "[inputs]\nlag = 3\n[start]", "under [population.parameters]"),
        (SCENARIO, 'file = "units.csv"', "count = 3\nparameters.lag = [1, 4]", "{ uniform ="),
    ],
)
def test_a_mistake_in_a_file(command, edit, file, old, new, fix):
    edit(file, old, new)
    status, _, err = command(f"check {file}")
    assert status == 2
    assert fix in err


def test_transitions_in_single_brackets(command, edit):
    for _ in range(2):
        edit(LOAD, "[[transitions]]", "[transitions]")
    assert "in double brackets" in command(f"check {LOAD}")[2]


@pytest.mark.parametrize(("file", "key"), [(LOAD, "time_unit"), (SCENARIO, "output_step")])
def test_an_empty_file_is_told_all_that_it_needs(command, file, key):
    Path(file).write_text("")
    assert key in command(f"check {file}")[2]


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("run day", "whole name, day.toml"),
        ("compare day.toml --scheme units", "--schemes). See 'hybridagg compare --help'"),
        ("run hvac", "It is a load"),
        ("sweep day.toml --vary room=60,70", "Write inputs.room"),
        ("sweep day.toml --vary lag=1,2", "Write population.parameters.lag"),
    ],
)
def test_a_mistake_on_the_command_line(command, line, fix):
    status, _, err = command(line)
    assert status == 2
    assert fix in err
