import re
from math import log

import pytest

LOAD = "cooler.load.toml"


def test_a_thermostat_has_its_closed_form_cycle(command):
    status, out, err = command(f"check {LOAD}")
    off, on = 120 * log(34 / 26), 120 * log(74 / 66)
    duty, *times = re.search(r"on +([\d.]+)%" + r" +(\d+) min (\d+) s" * 2, out).groups()
    stay, cycle = (int(times[i]) + int(times[i + 1]) / 60 for i in (0, 2))
    assert (status, err) == (0, "")
    assert float(duty) == pytest.approx(100 * on / (on + off), abs=0.1)
    assert (stay, cycle) == pytest.approx((on, on + off), abs=0.1)
    assert re.search(r"d temperature' / d temperature +-0.5 +-1/lag", out)
    assert re.search(r"d temperature' / d pull +-0.5", out)
    assert "off -> on  when temperature >= " in out


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("[[transitions]]", "[modes.defrost]\n[[transitions]]", "'defrost' cannot be reached"),
        ("setpoint + 4", "setpoint + 40", "from 'off' to 'on' is never met"),
        ("default = 100", "default = 20", "from 'on' to 'off' is never met"),
        ("setpoint + 4", "setpoint - 8", "endless.*off to on.*on to off"),
        ("setpoint + 4", "setpoint - 4", "endless"),
    ],
)
def test_a_fault_gets_one_warning(command, edit, old, new, warning):
    edit(LOAD, old, new)
    status, out, err = command(f"check {LOAD}")
    assert status == 0
    assert re.fullmatch(rf"warning: {LOAD}: .*{warning}.*\n", err)
    assert "Transitions" in out


def test_a_default_that_makes_a_flow_infinite_is_an_error(command, edit):
    edit(LOAD, "default = 2", "default = 0")
    status, out, err = command(f"check {LOAD}")
    assert (status, out) == (2, "")
    assert err.startswith(f"error: {LOAD}: ")
    assert "infinite" in err


def test_a_load_without_defaults_is_still_described(command, edit):
    edit(LOAD, ", default = 2", "")
    status, out, _ = command(f"check {LOAD}")
    assert status == 0
    assert "-1/lag" in out
    assert "lack of a default for lag" in out


def test_idle_heating_is_no_fault(command):
    status, out, err = command("check hvac")
    assert (status, err) == (0, "")
    assert "to 'heating' is idle, but fires with outdoor_temperature" in out


def test_a_job_is_followed_to_its_end(command):
    status, out, err = command("check phev")
    assert (status, err) == (0, "")
    assert "2 h in 'charging', and then stays in 'complete'" in out
    assert "3,000 units, in mode 'waiting'" in out


def test_a_scenario_is_described(command):
    status, out, _ = command("check day.toml")
    assert status == 0
    assert "3 units, starting in mode 'on'" in out
    assert re.search("lag +1 to 4", out)


def test_an_unknown_name_gets_the_nearest(command):
    status, _, err = command("check setbak")
    assert status == 2
    assert "Did you mean 'setback'" in err


def test_a_steady_start_needs_typical_states(command, edit):
    edit(LOAD, ', typical = "setpoint"', "")
    assert "for lack of a typical value: temperature" in command(f"check {LOAD}")[1]
    edit("day.toml", '[start]\nmode = "on"\nstates = { temperature = 200 }', "")
    status, _, err = command("check day.toml")
    assert status == 2
    assert "states.temperature" in err


def test_a_slow_load_is_followed_until_it_cycles(command, edit):
    edit(LOAD, "default = 2", "default = 8000")
    status, out, err = command(f"check {LOAD}")
    assert (status, err) == (0, "")
    assert "does not cycle" not in out


@pytest.mark.parametrize(("speed", "is_fault"), [(1, False), (-1, True), (0, True)])
def test_a_slow_guard_beside_a_quick_cycle_is_a_fault_only_if_nothing_nears_it(
    command, edit, speed, is_fault
):
    edit(LOAD, "[parameters]", "frost = { typical = 0 }\n[parameters]")
    edit(LOAD, 'pull - temperature) / lag"', f'pull - temperature) / lag", frost = {speed}')
    defrost = 'from = "on"\nto = "off"\nwhen = "frost >= 2000"\nreset = { frost = 0 }\n'
    edit(LOAD, "[[transitions]]", f"[[transitions]]\n{defrost}[[transitions]]")
    _, out, err = command(f"check {LOAD}")
    assert ("never met" in err) == is_fault
    assert ("still move towards it" in out) != is_fault


def test_a_guard_reads_as_it_was_written(command, edit):
    edit(LOAD, "setpoint - 4", "setpoint - 4.5")
    assert "when temperature <= setpoint - 4.5" in command(f"check {LOAD}")[1]


def test_a_guard_that_waits_for_a_request_is_not_warned_of(command):
    status, out, err = command("check home_battery")
    assert (status, err) == (0, "")
    assert "'empty' is idle, but fires with dispatch = 1" in out
