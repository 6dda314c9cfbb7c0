from math import log

import numpy as np
import pytest
from pytest import approx
from scipy.stats import kstest

from hybridagg import solve
from hybridagg.errors import InputError
from hybridagg.particles.units import Simulator
from hybridagg.scenario.timeline import run

GUARDS = [("off", "on", {"when": "x >= 1"}), ("on", "off", {"when": "x <= 0"})]


@pytest.mark.parametrize("speed", [0.01, 1, 100])
def test_identical_units_are_spread_evenly_over_their_cycle(scenario, speed):
    modes = {"off": f"{speed} * (2 - x)", "on": f"{speed} * (-4 - x)"}
    simulator = Simulator(scenario(modes, GUARDS, x=None, count=5000))
    (x,), on = simulator.snapshot().centre, simulator.snapshot().mode == 1
    phase = np.where(on, log(2) + np.log(5 / (4 + x)), np.log(2 / (2 - x))) / log(2.5)
    assert kstest(phase, "uniform").pvalue > 0.001
    assert (simulator.switches, simulator.integrals()) == (0, {"power_kw": 0})


def test_a_slow_state_behind_a_quick_cycle_settles_and_a_tally_does_not_run(scenario):
    def mode(speed):
        return {"flow": {"x": speed, "mass": "(x - mass) / 5", "meter": 1}}

    states = {"x": {"typical": 0}, "mass": {"typical": 10}, "meter": {"typical": 0}}
    case = scenario(
        {"off": mode(2), "on": mode(-6)}, GUARDS, x=None, count=50, load={"states": states}
    )
    row = Simulator(case).read()
    assert (row["mean_mass"], row["mean_meter"]) == (approx(0.5, abs=0.005), 0)


def test_a_cycle_of_many_switches_is_covered_whole(scenario):
    # Every fifth run is followed by a defrost that lasts as long as the five cycles together.
    def mode(speed):
        return {"flow": {"x": speed, "runs": 0}}

    transitions = [
        ("off", "defrost", {"when": "runs >= 5"}),
        ("defrost", "off", {"when": "x >= 1", "reset": {"x": 0, "runs": 0}}),
        ("off", "on", {"when": "x >= 1"}),
        ("on", "off", {"when": "x <= 0", "reset": {"runs": "runs + 1"}}),
    ]
    modes = {"off": mode(1), "on": mode(-1), "defrost": mode(0.1)}
    load = {"states": {"x": {"typical": 0}, "runs": {"typical": 0}}}
    case = scenario(modes, transitions, x=None, count=2000, load=load)
    assert Simulator(case).read()["units_defrost"] == approx(1000, abs=90)


@pytest.mark.parametrize("hours", [0.001, 1, 200])
def test_a_unit_that_never_switches_comes_to_rest(scenario, hours):
    case = scenario({"a": f"(7 - x) / {hours}"}, x=None)
    assert Simulator(case).read()["mean_x"] == approx(7, abs=1e-4)


def test_the_steady_state_includes_the_locks(thermostat):
    simulator = Simulator(thermostat(lock=1, x=None, count=4000))
    on = log((6 - 2 / np.e) / 4)
    assert simulator.locked() / 4000 == approx(1 / (1 + on), abs=0.03)
    assert simulator.read()["units_off"] == simulator.locked()


@pytest.mark.parametrize("rate", [0.002, 20])
def test_markov_chain_starts_in_its_stationary_law(scenario, rate):
    chain = [("a", "b", {"rate": 3 * rate}), ("b", "a", {"rate": rate})]
    case = scenario({"a": 0, "b": 0}, chain, x=None, count=4000)
    assert Simulator(case).read()["units_b"] == approx(3000, abs=110)


def test_a_nearly_regular_random_load_does_not_ring(scenario):
    rare_kick = ("off", "off", {"rate": 0.5, "reset": {"x": "x + 0.001"}})
    case = scenario({"off": 2, "on": -2}, [*GUARDS, rare_kick], x=None, count=5000)
    assert run(case, Simulator(case))["units_on"] == approx(2500, abs=140)


def test_shot_noise_starts_with_its_stationary_mean_even_for_one_unit(scenario):
    shots = [("a", "a", {"rate": 0.5, "reset": {"x": "x + 1"}})]
    case = scenario({"a": "-x / 20"}, shots, x=None)
    assert Simulator(case, copies=2000).read()["mean_x"] == approx(10, abs=0.2)
    assert np.mean([Simulator(case, seed).read()["mean_x"] for seed in range(4)]) > 6


def test_a_load_without_a_steady_state_is_refused(scenario):
    case = scenario({"a": "1 / (1 + x)"}, x=None, count=20)
    with pytest.raises(InputError, match=r"no steady state.*\[start\]"):
        Simulator(case)


@pytest.mark.parametrize("scheme", ["particles", "units"])
@pytest.mark.parametrize("bounds", [{}, {"bounds": [0, np.inf]}])
def test_the_warm_up_leaves_what_only_counts_at_its_typical_value(scenario, scheme, bounds):
    """Each cycle lasts an hour, is on for half of it, and has one start."""
    counts = ("hours", "starts", "area")
    outputs = {"worn": "1 if hours > 5 or starts > 5 or area > 5 else 0"}
    modes = {
        "off": {"flow": {"x": 2, "area": "hours"}, "outputs": outputs},
        "on": {"flow": {"x": -2, "area": "hours", "hours": 1}, "outputs": outputs},
    }
    guards = [("off", "on", {"when": "x >= 1", "reset": {"starts": "starts + 1"}}), GUARDS[1]]
    states = {"x": {"typical": 0.5}} | {name: {"typical": 0, **bounds} for name in counts}
    case = scenario(modes, guards, x=None, count=500, hours=2, step="1 h", load={"states": states})
    solution = solve(case, scheme)
    assert solution["mean_hours"] == approx([0, 0.5, 1], abs=1e-6)
    assert solution["mean_starts"] == approx([0, 1, 2], abs=1e-6)
    assert (solution["mean_area"][0], solution["worn"].max()) == approx((0, 0))


def test_a_queue_against_a_wall_has_a_steady_state(scenario):
    """It grows at 1 for the half hour off, and is worked off at 2."""
    modes = {
        "off": {"flow": {"x": 2, "queue": 1}},
        "on": {"flow": {"x": -2, "queue": -2}},
    }
    states = {"x": {"typical": 0.5}, "queue": {"typical": 0, "bounds": [0, np.inf]}}
    solution = solve(scenario(modes, GUARDS, x=None, count=100, load={"states": states}))
    assert solution["mean_queue"] == approx(0.5 * 0.75 / 2, rel=1e-3)


def test_a_state_needs_a_typical_value_or_a_start(scenario):
    with pytest.raises(InputError, match=r"typical.*\[start\]|\[start\].*typical"):
        Simulator(scenario({"a": "-x"}, x=None, load={"states": {"x": {}}}))


def test_a_drawn_reset_at_a_guard_starts_without_ringing(scenario):
    back = {"when": "x <= 0", "reset": {"x": {"uniform": [-0.5, 0.5]}}}
    case = scenario({"off": 1, "on": -1}, [GUARDS[0], ("on", "off", back)], x=None, count=8000)
    # Both stays last an hour on average.
    assert run(case, Simulator(case))["units_on"] == approx(4000, rel=0.04)
