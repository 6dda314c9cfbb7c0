"""Events on units whose shed and rebound have closed forms."""

from pathlib import Path

import numpy as np
import pytest

import hybridagg as ha
from hybridagg.cli import main
from hybridagg.scenario.writer import scenario_text


@pytest.fixture(scope="module")
def usual():
    """A unit takes 1 kW, and makes up what it missed with a time constant of an hour."""
    power = "supply * (1 + owed)"
    load = ha.define_load(
        name="store",
        time_unit="h",
        states={"owed": {"typical": 0}},
        inputs={"supply": {"default": 1}},
        modes={
            "on": {"flow": {"owed": f"1 - {power}"}, "outputs": {"power_kw": power}},
            "paused": {"flow": {"owed": 1}},
        },
        transitions=[
            {"from": "on", "to": "paused", "command": "pause"},
            {"from": "paused", "to": "on", "when": "owed >= 1.5"},
        ],
    )
    rows = {"start_time": "2025-01-06 00:00", "duration": "24 h", "output_step": "30 min"}
    return ha.define_scenario(load=load, population={"count": 100}, **rows)


def expected(start, hours, until):
    owed = 100 * hours
    back = owed * (1 - np.exp(start + hours - until))
    return pytest.approx(
        (start, start + hours, 100, owed, owed * 2 * (1 - np.exp(-0.5)), back), 2e-3
    )


def test_each_event_has_its_shed_and_rebound(usual):
    steps = [["0 h", 1], ["2 h", 0], ["4 h", 1], ["20 h", 0], ["21 h", 1]]
    found = ha.impact(usual.replace({"inputs.supply.steps": steps}), usual)
    assert list(found.events) == [expected(2, 2, 20), expected(20, 1, 24)]
    assert "2025-01-06 20:00  1 h" in str(found)
    assert found.plot().axes[0].lines[1].get_ydata()[:-1] == pytest.approx(
        found.solution["power_kw"]
    )


def test_a_command_lasts_until_the_power_is_back(usual):
    found = ha.impact(usual.replace({"commands.pause.at": [["3 h", 1]]}), usual)
    assert list(found.events) == [expected(3, 1.5, 24)]


def test_preheating_does_not_thin_the_shed(usual):
    steps = [["0 h", 1], ["2 h", 2], ["4 h", 0], ["6 h", 1]]
    found = ha.impact(usual.replace({"inputs.supply.steps": steps}), usual)
    assert found.events[0][:4] == pytest.approx((4, 6, 100, 200))
    # The window has the preheating too.
    extra = (found.solution["power_kw"][4:8] - 100).sum() / 2
    assert found.windows == (pytest.approx((2, 6, (200 - extra) / 4)),)
    assert "whole event of 4 h from 2025-01-06 02:00" in str(found)


def test_there_is_no_rebound_without_a_shed_or_before_its_end(usual):
    more = ha.impact(usual.replace({"inputs.supply.steps": [["0 h", 1], ["22 h", 2]]}), usual)
    assert more.events[0] == pytest.approx((22, 24, 0, 0, np.nan, np.nan), nan_ok=True)
    assert str(more).split()[-4:] == ["0", "0", "-", "-"]
    late = ha.impact(usual.replace({"inputs.supply.steps": [["0 h", 1], ["22 h", 0]]}), usual)
    assert late.events[0][:5] == pytest.approx((22, 24, 100, 200, np.nan), nan_ok=True)


@pytest.mark.parametrize("scheme", ["particles", "units"])
@pytest.mark.parametrize("tables", [{}, {"background": {"power_kw": 10}}])
def test_a_portfolio_sheds_the_means_of_its_rows_and_shares_its_draws(usual, scheme, tables):
    stores = {"load": usual.load, "population": {"count": 100}}
    fridges = {"load": "refrigerator", "population": {"count": 20}}
    populations = {"stores": stores, "fridges": fridges}
    times = {"duration": "24 h", "output_step": "30 min"}
    baseline = ha.define_scenario(
        **times, populations=dict(reversed(populations.items())), **tables
    )
    event = ha.define_scenario(**times, populations=populations, **tables).replace(
        {"populations.stores.inputs.supply.steps": [["0 h", 1], ["15 min", 0], ["2 h", 1]]}
    )

    (shed,) = ha.impact(event, baseline, scheme=scheme).events

    assert shed == pytest.approx((0, 2, 87.5, 175, 350 * (1 - np.exp(-0.5)), 175), 2e-3)


def test_a_change_of_the_background_is_an_event(usual):
    steps = {"background.power_kw.steps": [["0 h", 9], ["2 h", 0], ["3 h", 9], ["8 h", 5]]}
    found = ha.impact(usual.replace(steps), usual.replace({"background.power_kw": 9}))
    assert [event[:4] for event in found.events] == pytest.approx(
        np.array([(2, 3, 9, 9), (8, 24, 4, 64)])
    )


@pytest.mark.parametrize("kind", ["steps", "ramp"])
def test_an_event_at_time_0_meets_the_steady_state_of_the_baseline(usual, kind):
    knots = [["0 h", 0], ["2 h", 1]] if kind == "steps" else [[0, 0], [2, 0], [2.000001, 1]]
    with pytest.warns(ha.ResultWarning, match="'supply' differs at the start.*event at time 0"):
        found = ha.impact(usual.replace({f"inputs.supply.{kind}": knots}), usual)
    assert list(found.events) == [expected(0, 2, 24)]


def test_a_baseline_that_is_the_same_or_has_other_rows_is_noticed(usual):
    with pytest.warns(ha.ResultWarning, match="same power"):
        assert ha.impact(usual, usual).events == ()
    with pytest.raises(ha.InputError, match="other rows"):
        ha.impact(usual, usual.replace({"output_step": "1 h"}))


def test_the_command_takes_an_event_away(usual, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    steps = [["0 h", 1], ["2 h", 0], ["4 h", 1]]
    Path("a.toml").write_text(scenario_text(usual.replace({"inputs.supply.steps": steps})))
    assert main(["impact", "a.toml"]) == 2
    assert main(["impact", "a.toml", "--without", "inputs.supply=", "--out", "-"]) == 0
    _, (stamp, *figures) = (line.split(",") for line in capsys.readouterr().out.splitlines())
    assert (stamp, tuple(map(float, figures))) == ("2025-01-06 02:00:00", expected(2, 2, 24))
