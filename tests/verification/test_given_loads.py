"""`verify` on a load or a scenario, its balances, its strategies and its command."""

import tomllib

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import hybridagg as ha
from hybridagg.cli import main
from hybridagg.plugins import bundled_loads
from hybridagg.scenario.writer import scenario_text
from hybridagg.testing import loads, scenarios, verify

IS_LONG = settings().max_examples > 25

BATTERY = """
name = "battery"
time_unit = "min"
states.charge = { unit = "kWh", typical = 5 }
parameters.power = { default = 3, plausible = [1, 10] }
modes.charging = { flow.charge = "0.9 * power / 60", outputs = { power_kw = "power" } }
modes.idle.flow.charge = -0.02
transitions = [
    { from = "charging", to = "idle", when = "charge >= 6" },
    { from = "idle", to = "charging", when = "charge <= 4" },
]
balances.energy = { stored = "charge", rate = "0.9 * power_kw / 60 if power_kw > 0 else -0.02" }
"""


def battery(folder, old="", new=""):
    (file := folder / "battery.load.toml").write_text(BATTERY.replace(old, new))
    return file


@pytest.mark.parametrize("name", bundled_loads())
def test_a_bundled_load_passes(name):
    report = verify(name) if IS_LONG else verify(name, "characteristic, particles", 1)

    able = report.schemes if len(ha.read_load(name).states) <= 3 else ["particles"]
    assert all(report.held[scheme, "conservation"] for scheme in able)
    unbalanced = "dryer", "four_state", "hvac", "refrigerator", "washer"
    assert report.held["particles", "balances"] or name in unbalanced


def test_no_units_enter_a_mode_beyond_its_guard_on_cells_wider_than_the_deadband():
    scenario = ha.define_scenario(
        load="water_heater_two_node",
        duration="1920 s",
        output_step="320 s",
        population={"file": {"usage": [3.5, 4.2], "count": [6, 4]}},
        start={"mode": "off", "states": {"lower_temperature": 124.96}},
        inputs={"room_temperature": {"steps": [["0 s", 68], ["1280 s", 106.8]]}},
    )
    assert verify(scenario, "characteristic", 0).held["characteristic", "guards and bounds"] == 1


def test_a_true_balance_holds_in_the_loads_own_time_unit(tmp_path):
    report = verify(battery(tmp_path), ["upwind", "particles"], 2)
    assert (report.held["upwind", "balances"], report.held["particles", "balances"]) == (1, 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.9 * power_kw", "power_kw", "The load's balance 'energy' is false. In 'charging'"),
        ('"charge >= 6"', '"charge >= 5.2", reset.charge = 5', "is false. Over the run"),
    ],
)
def test_a_false_balance_is_caught_and_the_printed_file_repeats_it(
    old, new, message, tmp_path, capsys
):
    arguments = ["--schemes", "particles", "--examples"]
    assert main(["verify", str(battery(tmp_path, old, new)), *arguments, "3"]) == 1

    printed = capsys.readouterr().out
    (file := tmp_path / "failure.toml").write_text(printed[printed.index("# ") :])
    assert message in printed
    assert ha.read_scenario(file).population.count == 1
    assert main(["verify", str(file), *arguments, "0"]) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('stored = "charge", ', "", "balances.energy.*stored"),
        ('stored = "charge"', 'stored = "chrage"', "balances.energy.stored.*charge"),
        ('stored = "charge"', 'kept = "charge"', "balances.energy.kept"),
    ],
)
def test_a_badly_written_balance_is_refused(old, new, message, tmp_path):
    with pytest.raises(ha.InputError, match=message):
        ha.read_load(battery(tmp_path, old, new))


def test_a_scheme_that_cannot_take_the_load_is_skipped_with_the_reason():
    states = {name: {"typical": 0} for name in "abcd"}
    flow = {name: f"1 - {name}" for name in states}
    mode = {"flow": flow, "outputs": {"power_kw": "a + b + c + d"}}
    load = ha.define_load(name="wide", time_unit="h", states=states, modes={"on": mode})

    report = verify(load, "upwind, units, particles", 1)

    assert report.held["particles", "consistency"] == 1
    assert "skipped upwind: The load has 4 states" in str(report)
    assert "skipped units: It runs on the kernel" in str(report)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["phev", "--examples", "0"], "--examples"),
        (["phev", "--examples", "many"], "--examples"),
        (["phev", "--seed", "-1"], "--seed"),
        (["phev", "--schemes", "upwnd"], "upwind"),
        (["phew"], "phev"),
    ],
)
def test_bad_arguments_get_one_message(arguments, message, capsys):
    assert main(["verify", *arguments]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out


@settings(max_examples=max(settings().max_examples // 5, 1))
@given(st.data())
def test_the_strategies_draw_scenarios_that_survive_being_written(tmp_path_factory, data):
    scenario = data.draw(loads(states=[1]).flatmap(scenarios))
    (file := tmp_path_factory.mktemp("drawn") / "s.toml").write_text(scenario_text(scenario))

    again = ha.read_scenario(file)

    assert len(again.load.states) == 1
    assert (again.load.modes, again.load.transitions) == (
        scenario.load.modes,
        scenario.load.transitions,
    )
    assert again.document.data | {"load": 0} == scenario.document.data | {"load": 0}


@given(scenarios("refrigerator"))
def test_drawn_inputs_keep_to_their_plausible_ranges(scenario):
    for item in scenario.load.inputs:
        low, high = item.plausible or (-np.inf, np.inf)
        assert (low <= scenario.inputs[item.name].values).all()
        assert (scenario.inputs[item.name].values <= high).all()


def test_sympy_expressions_are_written_as_a_load_file_has_them():
    x = sympy.Symbol("x")
    flow = sympy.Piecewise((sympy.Max(x, 1), (x > 0) & (x < 2)), (-sympy.Abs(x) / 3, True))
    mode = {"flow": {"x": flow}, "outputs": {"power_kw": 1}}
    load = ha.define_load(name="a", time_unit="h", states={"x": {"typical": 0}}, modes={"on": mode})
    times = {"duration": "1 h", "output_step": "1 h"}
    scenario = ha.define_scenario(load=load, population={"count": 1}, **times)

    again = ha.define_load(**tomllib.loads(scenario_text(scenario))["load"])

    (flow,) = again.modes[0].flow
    values = [float(flow.subs(*flow.free_symbols, x)) for x in (-3, 0.5, 1.5, 6)]
    assert values == [-1, 1, 1.5, -2]
