"""Expressions against declared units: what is certainly wrong is refused, and nothing else."""

import pickle
import subprocess
import sys
import tomllib

import pytest
import sympy

import hybridagg as ha
from hybridagg.cli import main

TANK = """
name = "tank"
time_unit = "h"
[states]
temperature = { unit = "degC", typical = 55 }
timer = { unit = "h", typical = 0 }
[parameters]
capacity = { unit = "kWh/K", default = 0.2 }
ua = { unit = "kW/K", default = 0.01 }
power = { unit = "kW", default = 3 }
deadband = { unit = "delta_degC", default = 4 }
longest_run = { unit = "h", default = 2 }
lag = { unit = "min", default = 5 }
fan = { unit = "W", default = 50 }
efficiency = { unit = "%", default = 95 }
share = { unit = "1", default = 0.5 }
[inputs]
room = { unit = "degC", default = 20 }
setpoint = { unit = "degC", default = 55 }
[definitions]
loss = "ua * (temperature - room)"
[modes.off]
flow = { temperature = "-loss / capacity" }
[modes.on]
flow = { temperature = "(power - loss) / capacity", timer = 1 }
outputs = { power_kw = "power" }
[[transitions]]
from = "off"
to = "on"
when = "temperature <= setpoint - deadband"
reset = { timer = 0 }
[[transitions]]
from = "on"
to = "off"
when = "temperature >= setpoint or timer >= longest_run"
"""
WATTS = ('"kW/K", default = 0.01', '"W/K", default = 10')
KILOJOULES = ('"kWh/K", default = 0.2', '"kJ/K", default = 720')
MINUTES = ('time_unit = "h"', 'time_unit = "min"')
FAHRENHEIT = ('"degC", default = 20', '"degF", default = 68')
KELVIN = ('"degC", default = 20', '"K", default = 293')
LAG = (">= longest_run", ">= lag")
RUN = {"duration": "1 h", "output_step": "30 min", "population": {"count": 1}, "start": {}}


def power(text):
    return 'power_kw = "power"', f'power_kw = "{text}"'


def leaving(keys):
    return 'when = "temperature >= setpoint or timer >= longest_run"', keys


def added(line):
    return "[inputs]", f"{line}\n[inputs]"


def edited(*edits):
    text = TANK
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    return text


def tank(*edits):
    return ha.define_load(**tomllib.loads(edited(*edits)))


@pytest.mark.parametrize(
    ("edits", "told"),
    [
        ([WATTS], "on.flow.temperature: 'power' is in kW, but 'loss' is in W: a factor of 1000"),
        ([KILOJOULES], "off.flow.temperature.*kJ.*K/h: a factor of 3600"),
        ([MINUTES], "K/h.*K/min: a factor of 60"),
        ([FAHRENHEIT], "definitions.loss.*degC.*degF: a factor of 1.8"),
        ([('"delta_degC"', '"delta_degF"')], r"transitions\[1\].when.*1.8"),
        ([KELVIN], "definitions.loss.*273.15"),
        ([('"degC", default = 55', '"K", default = 328')], r"transitions\[2\].when.*273.15"),
        ([("timer >= longest_run", "not 0 < timer < lag")], "in h.*in min.*60"),
        ([("-loss / capacity", "-loss * capacity")], "another kind"),
        ([("-loss / capacity", "(20 - temperature) / lag")], "K/min.*K/h"),
        ([("(power - loss)", "(0.95 * fan + fan - loss)")], "1000"),
        ([("timer = 1 }", 'timer = 1 }\nnoise.temperature = "deadband / sqrt(lag)"')], "7.746"),
        ([("timer = 0 }", 'timer = "lag" }')], "reset.timer.*60"),
        ([("timer = 0 }", 'timer = "_a", _a = "max(lag, 0)" }')], "reset.timer.*60"),
        ([("timer = 0 }", 'temperature = "temperature + loss / capacity" }')], "another kind"),
        ([("typical = 0", 'typical = "lag"')], "states.timer.typical.*60"),
        ([("typical = 0", 'typical = 0, bounds = [0, "lag"]')], "bounds.high.*60"),
        ([("default = 3", 'default = "fan"')], "parameters.power.default.*1000"),
        ([leaving('rate = "share / lag"')], "rate.*60"),
        ([leaving('rate = "lag"')], "rate.*another kind"),
        ([leaving('after = "lag + lag"')], "after.*60"),
        ([leaving('command = "stop"\nonly_if = "power > fan"')], "only_if.*1000"),
        ([power("fan")], "outputs.power_kw.*in W.*in kW.*1000"),
        ([power("power * efficiency")], "percent.*a factor of 100[.]"),
        ([power("power / power")], "another kind"),
        ([power("min(power, fan, 2)")], "1000"),
        ([power("fan if timer > 1 else 0")], "1000"),
        ([power("(power + fan) / 1000")], "1000"),
        ([power("(timer > 1) * abs(-fan)")], "1000"),
        ([power("power * exp(-timer / lag)")], "argument of exp.*60"),
        ([power("power * exp(-timer * longest_run)")], "argument of exp.*another kind"),
        ([power("power * floor(timer / lag)")], "argument of floor.*60"),
        ([power("power * (timer % lag < 1)")], "60"),
        ([power("(power * fan)**0.5")], "31.62"),
        ([power("power * sin(a)"), added('a = { unit = "deg", default = 9 }')], "57.3"),
        ([('power_kw = "power"', 'stored_kwh = "power"')], "another kind"),
    ],
)
def test_a_wrong_load_opens_and_does_not_run(edits, told):
    load = tank(*edits)
    with pytest.raises(ha.InputError, match=told):
        ha.solve(ha.define_scenario(load=load, **RUN))


@pytest.mark.parametrize(
    "edits",
    [
        [],
        [WATTS, ("- room)", "- room) / 1000")],
        [KILOJOULES, ("/ capacity", "* 3600 / capacity")],
        [MINUTES, ("/ capacity", "/ capacity / 60")],
        [FAHRENHEIT, ("- room)", "- (room - 32) / 1.8)")],
        [KELVIN, ("- room)", "- room + 273.15)")],
        [KELVIN, ("- room)", "- room + zero)"), added('zero = { unit = "K", default = 273.15 }')],
        [('"delta_degC"', '"K"')],
        [('"delta_degC"', '"degC"')],
        [('ua = { unit = "kW/K", ', "ua = { ")],
        [('"kWh/K"', '"kJ/K"'), ('"kW', '"kJ/s'), ('time_unit = "h"', 'time_unit = "s"')],
        [('"kW", default = 3', '"kW_th", default = 3')],
        [("-loss / capacity", "room - temperature - loss / capacity")],
        [leaving('after = "lag"')],
        [leaving('after = "5 min"')],
        [leaving('after = "pause"'), ("[modes.off]", 'pause = "lag"\n[modes.off]')],
        [leaving('rate = "share / longest_run"')],
        [power("share")],
        [power("power * tanh(setpoint - temperature)")],
        [power("1 * timer")],
        [power("timer * 60 / 60")],
        [power("one * timer"), ("[modes.off]", "one = 1\n[modes.off]")],
        [power("power * efficiency / 100 + 0")],
        [power("fan * k"), added('k = { unit = "kW/W", default = 0.001 }')],
        [power("power * n"), added('n = { unit = "units", default = 2 }')],
        [power("v * i"), added('v = {unit = "kV", default = 1}\ni = {unit = "A", default = 1}')],
        [power("ua * deadband**1.3")],
        [power("power * (log(timer + 1) - log(longest_run))")],
        [power("power * sign(temperature - room) * exp(-timer / longest_run)")],
        [power("power**2 * power**-1")],
        [power("+".join(["power"] * 300))],
    ],
)
def test_a_load_that_may_be_right_is_not_refused(edits):
    assert tank(*edits).mismatches == ()


def test_sympy_expressions_are_judged_and_a_pickle_keeps_the_verdict():
    fan, rated = sympy.symbols("fan power")
    loads = []
    for output in (rated - fan / 1000, sympy.Piecewise((rated - fan, fan > 0), (0, True))):
        tables = tomllib.loads(TANK)
        tables["modes"]["on"]["outputs"]["power_kw"] = output
        loads.append(pickle.loads(pickle.dumps(ha.define_load(**tables))))
    assert [len(load.mismatches) for load in loads] == [0, 1]


@pytest.mark.parametrize(
    "tables",
    [
        {"arrivals": {"rate": 1, "values": {"temperature": 50, "timer": 0}}},
        {"populations": {"a": {"population": {"count": 1}}}},
    ],
)
def test_arrivals_and_members_of_a_portfolio_are_refused_too(tables):
    (tables.get("populations", {}).get("a") or tables)["load"] = tank(WATTS)
    with pytest.raises(ha.InputError, match="a factor of 1000"):
        ha.solve(ha.define_scenario(duration="1 h", output_step="1 h", **tables))


@pytest.mark.parametrize("name", ["tank.load.toml", "run.toml"])
def test_check_lists_every_mismatch(name, tmp_path, capsys):
    (tmp_path / "tank.load.toml").write_text(edited(MINUTES, FAHRENHEIT, power("fan"), LAG))
    scenario = (
        'load = "tank.load.toml"\nduration = "1 h"\noutput_step = "1 h"\npopulation.count = 1'
    )
    (tmp_path / "run.toml").write_text(scenario)
    assert main(["check", str(tmp_path / name)]) == 2
    told = capsys.readouterr().err
    for place in ("definitions.loss", "on.flow.temperature", "power_kw", "transitions[2].when"):
        assert f"{place}: '" in told


def test_no_bundled_load_disagrees_or_needs_pint():
    code = (
        "import pathlib, sys, hybridagg as ha, hybridagg.problems as p;"
        "files = list(pathlib.Path(p.__path__[0]).rglob('*.load.toml'));"
        "sys.exit(not files or any(ha.read_load(f).mismatches for f in files)"
        " or 'pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
