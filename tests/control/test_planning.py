from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

import hybridagg as ha
from hybridagg.cli import main
from hybridagg.control.stages import Stages
from hybridagg.control.trajectory import roll_out, sensitivities
from hybridagg.results.summary import summarise

EVENT = {"goal": "reduce", "start": "10 min", "stop": "40 min", "period": "1 min"}
STORED = 4000 * 3 / 16 / 2
"""In kWh: the tanks are half full."""


@pytest.fixture(scope="module")
def vehicles():
    """100 vehicles of 2 kW, which come at once and need 2 of their 6 hours."""
    values = {"charge_time": 2, "slack": 4, "charging_power": 2}
    arrivals = {"count": 100, "time": "1 h", "values": values}
    return ha.define_scenario(load="phev", duration="8 h", output_step="15 min", arrivals=arrivals)


def test_a_reduction_is_delivered_and_within_what_is_stored(tanks):
    plan = ha.plan(tanks("1 h"), **EVENT)
    assert 0.75 * STORED < plan.reduction * 0.5 < STORED
    assert plan.baseline - plan.power == pytest.approx(plan.reduction, rel=0.01)
    solution = plan.play(copies=4)
    assert solution.event.reductions["delivered"] == pytest.approx(plan.reduction, rel=0.05)
    assert "promised reduction" in summarise(solution)


def test_notice_deepens_a_reduction_and_a_cap_shallows_it(tanks):
    scenario = tanks("90 min")
    plain, prepared = ha.plan(scenario, **EVENT), ha.plan(scenario, **EVENT, notice="10 min")
    assert prepared.reduction > 1.2 * plain.reduction
    capped = ha.plan(scenario, **EVENT, ceiling="1.3 MW")
    assert 0.2 * plain.reduction < capped.reduction < 0.9 * plain.reduction
    # The model alone errs by about 5% here, which the particles correct.
    highest = np.nanmax(capped.play(copies=10)["metered_kw"])
    assert 0.9 * 1300 < highest < 1.03 * 1300 < np.nanmax(plain.play()["metered_kw"])


@pytest.mark.parametrize(
    ("count", "model", "cause"),
    [(20, {}, "leave a margin"), (4000, {"parameters": {"pace": 0.5}}, "not by chance")],
)
def test_units_that_pass_the_ceiling_are_told_why(tanks, count, model, cause):
    keys = EVENT | {"stop": "20 min", "ceiling": 0.3 * count, "model": model}
    plan = ha.plan(tanks("1 h", count=count), **keys)
    with pytest.warns(ha.ResultWarning, match=cause) as heard:
        played = plan.play()
    assert f"reach {np.nanmax(played['metered_kw']):,.5g}, against" in str(heard[0].message)


def test_a_dimmed_supply_cuts_all_but_for_a_comfort_limit(tanks):
    keys = EVENT | {"start": 0, "stop": "30 min", "levers": {"supply": 0}}
    assert ha.plan(tanks("30 min"), **keys).reduction == pytest.approx(1000, rel=0.02)
    plan = ha.plan(tanks("30 min"), **keys, comfort={"level": 0.2})
    assert plan.play().event.comfort_excursion["level"] == pytest.approx(-0.2, rel=0.1)
    # The grid's mean level errs by a third of a cell.
    plan = ha.plan(tanks("30 min"), **keys, comfort={"level": 0.2}, cell_size={"level": 0.01})
    assert plan.reduction * 0.5 == pytest.approx(0.2 * 2 * STORED, rel=0.03)


def test_vehicles_charge_in_the_cheapest_hours_that_the_ceiling_allows(vehicles):
    price = {"steps": [["0 h", 3], ["3 h", 1], ["5 h", 2]]}
    keys = {"goal": "cheapest", "price": price, "levers": {"start_slack": 0}, "stop": "8 h"}
    # Cells of 15 min blur the end of the job across the changes of price, which costs 37.5.
    assert ha.plan(vehicles, **keys).saving == pytest.approx(400 * (3 - 1), abs=40)
    plan = ha.plan(vehicles, **keys, ceiling=150)
    # At 128 kW the deviation is 9.6, and three of them reach the ceiling with its allowance.
    waiting = 400 - 2 * 128
    assert plan.saving == pytest.approx(800 - waiting, abs=40)
    solution = plan.play(copies=20)
    assert solution.event.costs["with control"] == pytest.approx(400 + waiting, rel=0.08)
    assert solution["units_complete"][-1] == pytest.approx(100)


def test_the_plan_is_a_scenario_that_can_be_read_again(tanks):
    scenario = tanks("20 min", control={"goal": "increase", "stop": "10 min"})
    plan = ha.plan(scenario)
    assert plan.reduction < -1000
    again = ha.solve(plan.scenario.replace({"name": "again"}), "units")
    assert again["power_kw"] == pytest.approx(ha.solve(scenario)["power_kw"])


def test_a_cap_that_cannot_be_kept_is_told(tanks):
    with pytest.warns(ha.ResultWarning, match="keeps the ceiling"):
        ha.plan(tanks("1 h"), **EVENT | {"period": "5 min"}, ceiling=100)


@pytest.mark.parametrize("scheme", ["characteristic", "upwind", "implicit", "exponential"])
def test_the_adjoint_gives_the_derivatives(tanks, scheme):
    scenario = tanks("4 min", solver={"clusters": 1, "cell_size": {"level": 0.1}})
    model = ha.assemble(scenario, scheme, bounds={"supply": (0, 1)}, check=False)
    maker = Stages(model, "power_kw", ["sum_level"])
    stages = maker.between(np.arange(5) / 60, scenario, {"supply": 0})
    schedule = np.array([[0.3, 0, 0.2], [0, 0.4, 0.55], [0.1, 0, 0.05]])
    weights = np.random.default_rng(0).normal(size=(4, 3, 2))
    weights[2:, :, 0] = 0
    slopes = sensitivities(stages, base := roll_out(stages, model.start, schedule), weights)
    for period, lever in np.argwhere(schedule):
        moved = schedule.copy()
        moved[period, lever] += 1e-3
        change = (roll_out(stages, model.start, moved).readings - base.readings) / 1e-3
        expected = np.einsum("pr,prs->s", change, weights)
        assert slopes[:, period, lever] == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_the_envelope_is_that_of_a_battery(tanks):
    found = ha.envelope(tanks("1 h"), ["1 h", "1 min", 0.5], period="30 s")
    assert found.durations == pytest.approx([1 / 60, 0.5, 1])
    assert (found.up[0], found.down[0]) == pytest.approx((3000, 1000), rel=0.06)
    for power in (found.up, found.down):
        assert ((power * found.durations)[1:] > 0.75 * STORED).all()
        assert (power * found.durations < 1.02 * STORED).all()
    assert found.to_pandas()["down_kw"].tolist() == found.down.tolist()
    (ax,) = found.plot().axes
    assert "(min)" in ax.get_xlabel()
    assert "(kW)" in ax.get_ylabel()


def test_the_command_writes_an_envelope(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("cars.toml").write_text(
        'load = "phev"\nduration = "4 h"\noutput_step = "15 min"\n[population]\ncount = 10\n'
        "[start.states]\ncharge_time = 3\nslack = 1\n"
    )
    line = ["envelope", "cars.toml", "--durations", "30 min,2 h", "--out", "e.csv"]
    assert main([*line, "--levers", "start_slak=0"]) == 2
    assert "--levers start_slak" in capsys.readouterr().err
    assert main([*line, "--clusters", "0"]) == 2
    assert "--clusters" in capsys.readouterr().err
    assert not Path("e.csv").exists()
    assert main([*line, "--levers", "start_slack=0", "--plot", "e.png"]) == 0
    down = np.genfromtxt("e.csv", delimiter=",", names=True)["down_kw"]
    assert down[0] == pytest.approx(36, rel=0.02)
    assert 0.35 * 36 < down[1] < 0.51 * 36  # Each can wait for one hour of the two.


def test_an_empty_envelope_is_explained(vehicles):
    with pytest.warns(ha.ResultWarning, match="levers"):
        ha.envelope(vehicles, ["1 h"], start="1 h")


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"goal": None}, "goal"),
        ({"goal": "shave"}, "goal"),
        ({"stop": None}, "stop"),
        ({"stop": "2 h"}, "stop"),
        ({"notice": "1 h"}, "notice"),
        ({"release": "20 min"}, "release"),
        ({"period": "1 s"}, "period"),
        ({"noise": 0.01}, "noise"),
        ({"goal": "cheapest", "price": float("inf")}, "price"),
        ({"levers": {"suply": 0}}, "levers.suply"),
        ({"levers": {"supply": float("inf")}}, "levers.supply"),
        ({"comfort": {"level": -1}}, "comfort.level"),
    ],
)
def test_bad_keys_are_named(tanks, keys, place):
    with pytest.raises(ha.InputError) as caught:
        ha.plan(tanks("1 h"), **EVENT | keys)
    assert caught.value.place == place


@pytest.mark.parametrize("durations", [[], ["2 h"], [-1], ["soon"]])
def test_bad_durations_are_refused(tanks, durations):
    with pytest.raises(ha.InputError) as caught:
        ha.envelope(tanks("1 h"), durations)
    assert caught.value.place == "durations"


def test_the_resolution_may_be_given_as_to_solve(tanks):
    scenario, sized = tanks("1 h"), {"clusters": 1, "cell_size": {"level": 0.1}}
    written = scenario.replace({"solver": sized})
    assert ha.plan(scenario, **sized, **EVENT).reduction == ha.plan(written, **EVENT).reduction
    assert ha.envelope(scenario, [0.1], **sized).down == ha.envelope(written, [0.1]).down
    assert ha.Controller(scenario, **sized).model.details["clusters"] == 1


def test_a_failure_of_the_solver_is_reported(tanks, monkeypatch):
    failure = OptimizeResult(success=False, message="Numerical difficulties.")
    monkeypatch.setattr("hybridagg.control.optimiser.linprog", lambda *_, **__: failure)
    with pytest.warns(ha.ResultWarning, match=r"failed \(Numerical difficulties\)"):
        ha.plan(tanks("1 h"), **EVENT)
