"""The virtual house, and the strategies that stand on it."""

import numpy as np
import pytest
from hybridagg.problems import hvac

import hybridagg as ha

CUT = ("18:30", "19:00")
DURING, AFTER = slice(90, 120), slice(120, None)


def power(scenario):
    return ha.solve(scenario, "units")["power_kw"]


@pytest.fixture(scope="module")
def usual():
    return ha.read_scenario("two-stage").replace({"inputs.heating_setpoint": 75})


@pytest.fixture(scope="module")
def baseline(usual):
    return power(usual).mean()


def test_identical_houses_are_followed_exactly_in_sun_and_changing_weather(usual):
    changes = {
        "population": {"count": 20},
        "inputs.solar_irradiance": 30,
        "inputs.outdoor_temperature": {"steps": [["0 h", 45], ["2 h", 35]]},
        "output_step": "10 s",
    }
    actual, virtual = hvac.follow_virtual_house(usual.replace(changes))
    assert np.ptp(actual) > 0.3
    assert virtual == pytest.approx(actual, abs=2e-3)


def test_the_most_mixed_of_the_papers_populations_is_followed():
    scenarios = list(hvac.floor_area_scenarios().values())
    actual, virtual = hvac.follow_virtual_house(scenarios[-1])
    assert len(scenarios) == 12
    assert actual[-1] - actual[0] == pytest.approx(2, abs=0.4)
    assert 0.001 < np.abs(virtual - actual).max() < 0.1


def test_the_bundled_ramps_make_the_cut_with_less_rebound_than_a_setback(usual, baseline):
    ramped, stepped = power(ha.read_scenario("two-stage")), power(hvac.setback(usual, 0.7, *CUT))
    assert ramped[DURING].mean() / baseline == pytest.approx(0.5, abs=0.05)
    assert stepped[DURING].mean() / baseline == pytest.approx(0.5, abs=0.1)
    assert ramped[AFTER].max() < 0.6 * stepped[AFTER].max()


def test_a_cut_is_planned_for_cooling_too():
    changes = {"duration": "1 h", "population.count": 3000, "inputs.cooling_setpoint": 74}
    usual = ha.read_scenario("setback").replace(changes)
    planned = hvac.two_stage(usual, 0.3, "10 min", "30 min", "1 h")
    setpoint = planned.inputs["cooling_setpoint"]
    assert setpoint.times[1:] * 60 == pytest.approx(np.arange(10, 61, 5))
    assert setpoint.at(0.45) > setpoint.at(0.75) > setpoint.at(1.0) == 74
    assert power(planned)[10:30].mean() / power(usual).mean() == pytest.approx(0.7, abs=0.05)


def test_a_lower_limit_on_the_rebound_makes_the_recovery_longer(usual):
    slow, quick = (
        hvac.two_stage(usual, 0.5, *CUT, rebound=limit, rehearse=False).inputs["heating_setpoint"]
        for limit in (0.2, 0.5)
    )
    assert 2 < quick.times[-1] < slow.times[-1] <= 4
    with pytest.raises(ha.InputError, match="cannot recover"):
        hvac.two_stage(usual, 0.5, *CUT, rebound=0.01, rehearse=False)


def test_the_queue_holds_off_its_share_and_lets_all_go(usual, baseline):
    queued = ha.solve(hvac.queuing(usual, 0.3, *CUT, "20:00"), "units")
    assert queued["power_kw"][DURING].mean() / baseline == pytest.approx(0.7, abs=0.05)
    air = queued["mean_air_temperature"]
    assert air[-30:].mean() == pytest.approx(air[:90].mean(), abs=0.1)


def test_taking_turns_spares_the_coldest_houses(usual):
    few = usual.replace({"population": {"count": 200}})
    coldest = [
        ha.solve(hvac.queuing(few, 0.5, *CUT, "20:00", turn=turn), "units")
        .density("18:59")["off"]
        .centre[0]
        .min()
        for turn in (None, "3 min")
    ]
    assert coldest[1] > coldest[0] + 0.5


def test_the_rebound_grows_until_a_step_of_one_deadband_starts_every_house(usual):
    same = usual.replace({"population": {"count": 300}})
    at_once, highest = hvac.rebound_peaks(same, [0, 0.5, 1, 2.01, 3], within="6 min")
    assert (np.diff(at_once[:4]) > 0).all()
    assert (highest >= at_once).all()
    first = ha.make_stepper(same, "units").read()
    assert at_once[3:] == pytest.approx(300 * first["power_kw"] / first["units_heating"])


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda s: hvac.two_stage(s, 50, *CUT, "20:00"), "between 0 and 1"),
        (lambda s: hvac.two_stage(s, 0.5, "19:00", "18:30", "20:00"), "not possible"),
        (lambda s: hvac.two_stage(s, 0.5, *CUT, "18:45"), "ends before"),
        (lambda s: hvac.two_stage(s, 0.5, *CUT), "recovered"),
        (lambda s: hvac.queuing(s, 0.55, *CUT, "20:00"), "whole number"),
        (lambda s: hvac.setback(ha.read_scenario("two-stage"), 1, *CUT), "changes during"),
        (lambda s: hvac.setback(s.replace({"inputs.heating_setpoint": 40}), 1, *CUT), "neither"),
        (lambda s: hvac.VirtualHouse.of(ha.read_scenario("phev")), "population of houses"),
        (lambda s: hvac.rebound_peaks(s, []), "not steps"),
    ],
)
def test_bad_input_is_refused(usual, call, said):
    with pytest.raises(ha.InputError, match=said):
        call(usual)


def test_every_public_name_is_there():
    assert all(hasattr(hvac, name) for name in hvac.__all__)
    assert dir(hvac) == sorted(hvac.__all__)
