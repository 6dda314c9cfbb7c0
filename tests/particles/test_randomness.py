from math import exp, pi, sqrt

import numpy as np
import pytest
from grid.systems import declare, start
from pytest import approx
from scipy.special import i0e
from scipy.stats import invgauss, kstest, norm

from hybridagg import solve
from hybridagg.errors import InputError
from hybridagg.particles.units import Simulator
from hybridagg.scenario.timeline import run

N = 10_000
SHARE = 4 * 0.5 / sqrt(N)
"""Four standard errors of a share of N units, at most."""


def shares(case, mode):
    return run(case, Simulator(case))[f"units_{mode}"] / case.population.count


def noisy(flow, sigma):
    return {"flow": {"x": flow}, "noise": {"x": sigma}}


def test_two_state_markov_chain(scenario):
    chain = [("a", "b", {"rate": 3}), ("b", "a", {"rate": 1})]
    case = scenario({"a": 0, "b": 0}, chain, count=N)
    assert shares(case, "b") == approx(0.75 * (1 - np.exp(-4 * case.times)), abs=SHARE)


def test_competing_rates_that_depend_on_the_state_within_a_region(scenario):
    only = {"only_if": "x > 0.5"}
    rates = [
        ("a", "b", {"rate": "8 * (x - 0.5)", **only}),
        ("a", "c", {"rate": "24 * (x - 0.5)", **only}),
    ]
    case = scenario(dict.fromkeys("abc", 1), rates, count=N)
    gone = 1 - np.exp(-16 * np.maximum(case.times - 0.5, 0) ** 2)
    assert shares(case, "c") == approx(0.75 * gone, abs=SHARE)


def test_a_rate_follows_its_input_and_waits_for_its_lock(scenario):
    case = scenario(
        dict.fromkeys("abc", 0),
        [("a", "b", {"when": "x >= 0"}), ("b", "c", {"rate": "u", "min_dwell": 0.25})],
        count=N,
        load={"inputs": {"u": {"default": 1}}},
        inputs={"u": {"steps": [["0 h", 1], ["33 min", 5]]}},
    )
    hazard = np.interp(case.times, [0.25, 0.55, 1], [0, 0.3, 2.55])
    assert shares(case, "c") == approx(1 - np.exp(-hazard), abs=SHARE)


def test_a_rate_that_turns_negative_is_refused(scenario):
    case = scenario({"a": 1, "b": 0}, [("a", "b", {"rate": "0.001 * (0.5 - x)"})])
    with pytest.raises(InputError, match=r"transitions\[1\].rate: The rate is negative"):
        run(case, Simulator(case))


def test_jumps_with_drawn_sizes_make_a_compound_poisson_process(scenario):
    jump = {"rate": 4, "reset": {"_size": {"uniform": [0, 1]}, "x": "x + _size"}}
    simulator = Simulator(scenario({"a": 0}, [("a", "a", jump)], count=N))
    simulator.advance(1.5)
    x = simulator.snapshot().centre[0]
    assert (x.mean(), x.var(), simulator.switches) == (approx(3, abs=0.06), approx(2, rel=0.07), 0)


def test_first_passage_times_have_no_bias_from_the_step(scenario):
    # The noise of one step is a quarter of the distance: its ends alone would be far off.
    case = scenario({"a": noisy(2, 2), "b": 0}, [("a", "b", {"when": "x >= 1"})], count=N)
    assert shares(case, "b") == approx(invgauss.cdf(case.times, 2, scale=0.25), abs=SHARE)


def test_a_narrow_region_and_a_tilted_guard_are_met_by_noise(scenario):
    mode = {"flow": {"x": 0, "y": 0}, "noise": {"x": 0.6, "y": 0.4}}
    guard = [("a", "b", {"when": "0.5 < x + 2 * y < 0.501"})]
    load = {"states": {"x": {}, "y": {}}}
    case = scenario({"a": mode, "b": mode}, guard, x={"x": 0, "y": 0}, count=4000, load=load)
    assert shares(case, "b")[-1] == approx(2 * norm.sf(0.5), abs=0.03)


def test_noisy_thermostat_starts_in_its_closed_form_steady_density(scenario):
    guards = [("off", "on", {"when": "x >= 1"}), ("on", "off", {"when": "x <= 0"})]
    case = scenario({"off": noisy(6, 2), "on": noisy(-18, 2)}, guards, x=None, count=3000)
    simulator = Simulator(case)
    assert simulator.read()["units_on"] / 3000 == approx(0.25, abs=0.03)
    snapshot = simulator.snapshot()

    # Off, x is a uniform number less an exponential one of mean σ² / 2v = 1/3.
    def cumulative(x):
        return np.maximum(x, 0) + (np.exp(3 * np.minimum(x, 0)) - np.exp(3 * (x - 1))) / 3

    assert kstest(snapshot.centre[0, snapshot.mode == 0], cumulative).pvalue > 0.001
    simulator.advance(2)
    assert simulator.switches / 3000 == approx(2 * 2 / (1 / 6 + 1 / 18), rel=0.015)


@pytest.mark.parametrize("flow", ["1 if x < 0 else -1", "1 - 2 * min(max(floor(x) + 1, 0), 1)"])
def test_noise_across_a_jump_in_the_flow_has_laplaces_density(scenario, flow):
    simulator = Simulator(scenario({"a": noisy(flow, 0.4)}, x=None, count=20_000))
    assert abs(simulator.snapshot().centre).mean() == approx(0.4**2 / 2, rel=0.025)


def test_noise_across_a_jump_in_the_rate(scenario):
    """With the rate r on one side, e^(-rt/2) I₀(rt/2) are left, by Lévy's arcsine law."""
    leaving = [("a", "b", {"rate": "200 if x > 0 else 0"})]
    case = scenario({"a": noisy(0, 1), "b": 0}, leaving, count=100_000, hours=0.1)
    assert shares(case, "a")[-1] == approx(i0e(10), abs=0.01)


def test_noise_that_jumps_keeps_itos_mean(scenario):
    """A martingale that spreads three times as fast above 0 is there a quarter of the time."""
    simulator = Simulator(scenario({"a": noisy(0, "3 if x > 0 else 1")}, count=40_000))
    simulator.advance(0.05)
    assert (simulator.snapshot().centre > 0).mean() == approx(0.25, abs=0.012)


def test_a_mode_without_noise_has_no_jump_to_resolve(scenario):
    load = {"states": {"x": {"bounds": [0, np.inf]}}}
    case = scenario({"a": -0.1, "b": noisy(0, "0.1 * x")}, x=1, load=load)
    assert solve(case, tolerance=0.1).details["time_step"] > 0.5 / 60


def test_noise_reflects_at_a_wall(scenario):
    load = {"states": {"x": {"bounds": [0, np.inf]}}}
    case = scenario({"a": noisy(0, 1)}, count=N, hours=0.2, step="1 min", load=load)
    assert run(case, Simulator(case))["mean_x"] == approx(np.sqrt(2 * case.times / pi), rel=0.03)


def test_a_quick_noisy_state_has_its_variance_and_noise_is_ito(scenario):
    simulator = Simulator(scenario({"a": noisy("-100 * x", 10)}, count=N))
    simulator.advance(0.05)
    assert simulator.snapshot().centre.var() == approx(0.5, rel=0.05)
    simulator = Simulator(scenario({"a": noisy(0, "0.5 * x")}, x=1, count=N))
    simulator.advance(1)
    x = simulator.snapshot().centre
    assert (x.mean(), (x**2).mean()) == approx((1, exp(0.25)), rel=0.04)


def test_frequent_jumps_take_nothing_from_the_noise(scenario):
    simulator = Simulator(scenario({"a": noisy(0, 1)}, [("a", "a", {"rate": 120})], count=4000))
    simulator.advance(0.1)
    assert simulator.snapshot().centre.var() == approx(0.1, rel=0.08)


def test_each_unit_has_the_same_fate_whatever_the_output_step(scenario):
    transitions = [
        ("off", "on", {"when": "x >= 1"}),
        ("on", "off", {"when": "x <= 0"}),
        ("on", "off", {"rate": "2 * x**2", "reset": {"x": {"uniform": [0, 0.5]}}}),
    ]
    modes = {"off": "2 - x", "on": "-4 - x"}
    ends = []
    for step in ("2 min", "1 h"):
        case = scenario(modes, transitions, count=50, hours=2, step=step)
        run(case, simulator := Simulator(case, seed=3))
        ends.append(simulator.snapshot().centre)
    assert ends[0] == approx(ends[1], abs=1e-12)


@pytest.mark.parametrize("scheme", ["particles", "characteristic"])
def test_a_rate_may_ramp_to_zero(scheme):
    """The hazard is the area under the ramp: 1."""
    scenario = declare(
        {"a": 0, "b": 0},
        ("a", "b", {"rate": "1800 * (1 - shut)"}),
        load={"inputs": {"shut": {"default": 0}}},
        start=start("a", x=0),
        inputs={"shut": {"ramp": [["0 s", 0], ["4 s", 1]]}},
        hours=1 / 600,
        step=1 / 3600,
    )
    assert solve(scenario, scheme)["units_a"][-1] == approx(exp(-1), rel=0.02)


@pytest.mark.parametrize("felt", ["x + 0.1 * y**2", "x + 1e-5 * y"])
def test_a_guard_that_noise_hardly_moves_leaves_the_noisy_state_its_variance(felt):
    """y is a Wiener process in both modes, whenever the flow of x takes a unit over the guard."""
    mode = {"flow": {"x": "8 * (2 - x)"}, "noise": {"y": 0.3}, "outputs": {"power_kw": "y**2"}}
    scenario = declare(
        {"a": mode, "b": mode},
        ("a", "b", {"when": f"{felt} >= 1"}),
        states="xy",
        start=start("a", x={"uniform": [0, 0.5]}, y=0),
        population={"count": 20_000},
        hours=0.2,
    )
    solution = solve(scenario, "units")
    assert solution["units_b"][-1] == approx(20_000)
    assert solution["power_kw"][-1] / 20_000 == approx(0.3**2 * 0.2, rel=0.04)
