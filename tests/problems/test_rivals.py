"""The first-order houses and the Markov chain."""

import numpy as np
import pytest
from hybridagg.problems.four_state import FourState
from hybridagg.problems.hvac import IdentifiedHouse, LumpedHouse
from hybridagg.schemes.markov_chain import MarkovChain
from scipy.linalg import expm

import hybridagg as ha

HOUSE = {"ua": 500, "internal_gain": 2000, "air_heat_capacity": 1000, "mass_heat_capacity": 4000}


@pytest.fixture(scope="module")
def houses():
    changes = {"duration": "1 h", "population.count": 1000, "inputs.cooling_setpoint": 74}
    return ha.read_scenario("setback").replace(changes)


@pytest.mark.parametrize(("mass_share", "capacity"), [(1, 5000), (0, 1000)])
def test_a_lumped_house_coasts_with_one_time_constant(houses, mass_share, capacity):
    start = {"mode": "off", "states": {"air_temperature": 70, "mass_temperature": 60}}
    changes = {"population.parameters": HOUSE, "start": start, "inputs.cooling_setpoint": 100}
    solution = ha.solve(houses.replace(changes), LumpedHouse(units=3, mass_share=mass_share))
    exact = 89 - 19 * np.exp(-solution.time * 500 / capacity)
    assert solution["mean_air_temperature"] == pytest.approx(exact, abs=1e-3)
    assert solution["mean_mass_temperature"] == pytest.approx(exact, abs=1e-3)
    assert solution["units_off"] == pytest.approx(1000)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"population.parameters.min_off_time": "15 min"},
        {"inputs": {"outdoor_temperature": 40, "heating_setpoint": 70}},
    ],
)
def test_an_identified_house_keeps_the_period_and_the_energy(houses, changes):
    same = houses.replace({"population": {"count": 40}, "duration": "12 h", "output_step": "12 h"})
    same = same.replace(changes)
    true, fitted = ha.make_stepper(same, "units"), IdentifiedHouse(units=40).begin(same)
    true.advance(12), fitted.advance(12)
    assert fitted.switches == pytest.approx(true.switches, rel=0.02)
    assert fitted.integrals() == pytest.approx(true.integrals(), rel=0.02)


def test_houses_are_identified_when_they_cycle_and_it_is_said_if_they_never_do(houses):
    idle = houses.replace({"inputs.outdoor_temperature": 58})
    with pytest.warns(ha.ResultWarning, match="No house cycles"):
        ha.solve(idle, IdentifiedHouse(units=10))
    later = idle.replace({"inputs.outdoor_temperature": {"steps": [["0 h", 58], ["30 min", 95]]}})
    assert ha.solve(later, IdentifiedHouse(units=10))["power_kw"].max() > 0


@pytest.mark.parametrize("rival", [LumpedHouse(units=1000), MarkovChain(units=1000, bins=6)])
def test_a_population_of_any_size_has_the_right_mean_power(houses, rival):
    each = ha.solve(houses, "units").integrals["power_kw"] / 1000
    solution = ha.solve(houses.replace({"population.count": 50_000_000}), rival)
    assert solution.integrals["power_kw"] == pytest.approx(5e7 * each, rel=0.04)
    assert solution["units_off"] + solution["units_cooling"] == pytest.approx(5e7)
    assert solution.density("30.5 min")["off"].units.min() > 0


def test_the_chain_of_a_markov_process_is_that_process():
    changes = {"duration": "6 h", "inputs.curtailment": {"steps": [["0 h", 0], ["3 h", 2]]}}
    scenario = ha.read_scenario("four-state-water-heater").replace(changes)
    queue = FourState(0.74, 0.1, 0.1)
    exact = [
        expm(queue.generator(2) * max(t - 3, 0)) @ expm(queue.generator() * min(t, 3))[:, 0]
        for t in scenario.times
    ]
    solution = ha.solve(scenario, MarkovChain(step="6 min"))
    assert solution["power_kw"] == pytest.approx(4500 * np.array(exact)[:, 2:].sum(1), abs=90)


def test_the_chain_answers_commands_and_ramps_as_the_units_do(houses):
    changes = {
        "commands.switch_off": {"at": [["10 min", 0.5]]},
        "inputs.outdoor_temperature": {"ramp": [["20 min", 85], ["1 h", 95]]},
    }
    scenario = houses.replace(changes)
    chain = ha.solve(scenario, MarkovChain(units=2000))["power_kw"]
    assert chain[10] / chain[9] == pytest.approx(0.5, abs=0.05)
    units = ha.solve(scenario, "units", copies=2)["power_kw"]
    assert chain[-20:].mean() == pytest.approx(units[-20:].mean(), rel=0.05)
    assert chain[-20:].mean() > 1.2 * chain[:10].mean()


def test_the_chain_refuses_what_it_has_not_counted_and_a_copy_goes_its_own_way(houses):
    chain = ha.make_stepper(houses, MarkovChain(units=100, bins=4))
    before = chain.read()
    chain.copy().advance(0.1)
    for signals in ({"inputs": {"cooling_setpoint": 76}}, {"commands": {"switch_on": 1}}):
        with pytest.raises(ha.InputError, match="no counts"):
            chain.apply(**signals)
    assert chain.read() == before


@pytest.mark.parametrize(
    ("scenario", "name"),
    [("refrigerator", "first-order"), ("phev", "first-order-identified"), ("phev", "markov-chain")],
)
def test_a_rival_refuses_a_load_that_it_is_not_made_for(scenario, name):
    with pytest.raises(ha.InputError, match="does not apply"):
        ha.solve(scenario, name)


@pytest.mark.parametrize(
    ("make", "place"),
    [
        (lambda: LumpedHouse(mass_share=2), "mass_share"),
        (lambda: IdentifiedHouse(units=0), "units"),
        (lambda: MarkovChain(bins=1000), "bins"),
        (lambda: MarkovChain(step=0), "step"),
    ],
)
def test_bad_settings_are_refused(houses, make, place):
    with pytest.raises(ha.InputError, match=place):
        ha.solve(houses, make())
