"""No plan is worse than a constant setting of its levers that keeps the same limits."""

import numpy as np
import pytest

import hybridagg as ha

COARSE = {"cell_size": {"level": 0.05}}


@pytest.fixture(scope="module")
def stores():
    """1,000 stores of 4 kW, spread evenly under their target, which drain at 1 kW in an hour."""
    load = ha.define_load(
        name="store",
        time_unit="h",
        states={"level": {"typical": 0.5}},
        inputs={"target": {"default": 1}, "supply": {"default": 1}, "heater": {"default": 0}},
        modes={
            "off": {"flow": {"level": -1}, "outputs": {"power_kw": "heater"}},
            "on": {
                "flow": {"level": "4 * supply - 1"},
                "outputs": {"power_kw": "4 * supply + heater"},
            },
        },
        transitions=[
            {"from": "off", "to": "on", "when": "level <= target - 1"},
            {"from": "on", "to": "off", "when": "level >= target"},
            {"from": "off", "to": "on", "command": "switch_on", "only_if": "level < target"},
        ],
    )
    population = {"count": 1000}
    return ha.define_scenario(
        load=load, duration="2 h", output_step="6 min", population=population, solver=COARSE
    )


def means(scenario):
    return ha.solve(scenario.replace({"rows": "mean"}), "particles")


def cars():
    values = {
        "charging_power": 7,
        "charge_time": {"uniform": [0.5, 3]},
        "slack": {"uniform": [0, 12]},
    }
    arrivals = {"count": 100, "time": {"uniform": ["0 h", "4 h"]}, "values": values}
    return ha.define_scenario(load="phev", duration="20 h", output_step="30 min", arrivals=arrivals)


def test_a_margin_for_chance_costs_no_more_than_charging_at_the_last_minute():
    # That draws 700 * 1.75 / 12 = 102 kW at most. Of a job c that arrives at a, the mean part
    # before 5 h is the integral of min(c, u) / 12 over u from 0 to 5 - a.
    job, left = np.meshgrid(np.linspace(0.5, 3, 500), np.linspace(1, 5, 500))
    early = 700 * (left**2 - np.maximum(left - job, 0) ** 2).mean() / 24
    least = 0.4 * early + 0.08 * (1225 - early)
    price = {"steps": [["0 h", 0.4], ["5 h", 0.08]]}
    keys = {"goal": "cheapest", "price": price, "ceiling": 105, "levers": {"start_slack": 0}}
    plan = ha.plan(cars(), **keys, max_cells=3000)
    costs = plan.play(copies=400).event.costs
    assert costs["as planned"] == pytest.approx(least, rel=0.005)
    assert costs["with control"] == pytest.approx(least, rel=0.02)


def test_a_held_lever_does_not_spend_the_store_during_the_notice(stores):
    # A target lower by 1.5 turns every store off for at least half an hour.
    keys = {"goal": "reduce", "start": "1 h", "stop": "1.5 h", "notice": "1 h"}
    plan = ha.plan(stores, **keys, levers={"target": -0.5})
    assert plan.reduction == pytest.approx(1000, rel=0.02)
    assert means(plan.scenario)["power_kw"][10:15].max() < 10


def test_a_lever_that_works_against_the_goal_is_left_alone(stores):
    keys = {"start": "1 h", "durations": ["30 min"]}
    found, plain = ha.envelope(stores, **keys, levers={"target": -0.5}), ha.envelope(stores, **keys)
    assert found.up == pytest.approx(plain.up, rel=0.1)
    assert found.up > 500
    assert found.down == pytest.approx(1000, rel=0.02)


def test_a_held_lever_goes_only_as_far_as_comfort_allows(stores):
    # Each store that ends 0.3 lower has drawn 0.3 kWh less.
    keys = {"goal": "cheapest", "price": 1, "stop": "2 h", "comfort": {"level": 0.3}}
    plan = ha.plan(stores, **keys, levers={"target": -1})
    played = means(plan.scenario)
    assert plan.saving == pytest.approx(300, rel=0.05)
    assert played["power_kw"].sum() * 0.1 == pytest.approx(2000 - plan.saving, rel=0.01)
    assert played["mean_level"].min() > 0.5 - 1.04 * 0.3


def test_of_two_dimmed_levers_only_the_useful_one_moves(stores):
    keys = {"goal": "reduce", "start": "1 h", "stop": "1.5 h"}
    plan = ha.plan(stores, **keys, levers={"supply": 0, "heater": 2})
    assert plan.reduction == pytest.approx(1000, rel=0.02)
    assert means(plan.scenario)["power_kw"][10:15].max() < 20


def test_an_infinite_lever_on_an_input_that_ramps_is_refused(stores):
    ramping = stores.replace({"inputs.target": {"ramp": [["0 h", 1], ["2 h", 2]]}})
    with pytest.raises(ha.InputError, match="infinite") as caught:
        ha.plan(ramping, goal="reduce", stop="1 h", levers={"target": -np.inf})
    assert caught.value.place == "levers.target"


def test_what_is_delivered_is_read_between_the_rows(stores):
    price = {"steps": [["0 h", 0], ["63 min", 1], ["81 min", 0]]}
    keys = {"goal": "reduce", "start": "63 min", "stop": "81 min", "price": price}
    event = ha.plan(stores, **keys, levers={"supply": 0}).play(copies=20).event
    assert event.reductions["delivered"] == pytest.approx(1000, rel=0.03)
    assert event.costs["with control"] == pytest.approx(0, abs=6)
