"""The scheme `particles`: its answer, and what it says of its own error."""

import pickle
import subprocess
import sys
from math import log

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm
from scipy.stats import norm

import hybridagg as ha
from hybridagg.particles import replicates
from hybridagg.results.scores import relative_error
from hybridagg.scenario.timeline import run

DUTY = log(1.25) / log(2.5)
CHAIN = [("a", "b", {"rate": 60}), ("b", "a", {"rate": 30})]
SIZES = {"parameters": {"size": {"default": 1}}}
TIMER = {
    "a": {"flow": {"x": 1}, "outputs": {"power_kw": "size"}},
    "b": {"outputs": {"power_kw": 0}},
}
RUNS_OUT = [("a", "b", {"when": "x >= 1"})]


@pytest.fixture(scope="module")
def chain(scenario):
    case = scenario({"a": 0, "b": 0}, CHAIN, count=100, hours=2, step="1 min")
    return case, 100 * 2 / 3 * (1 - np.exp(-90 * case.times))


@pytest.mark.filterwarnings("ignore:.*grid's estimated error")  # It is coarse on purpose.
def test_particles_are_the_default_of_a_run_that_asks_for_no_grid(thermostat):
    case = thermostat()
    assert ha.solve(case).scheme == ha.solve(case, tolerance=0.1).scheme == "particles"
    for key, value in (("clusters", 1), ("cell_size", {"x": 0.1}), ("time_step", "1 min")):
        assert ha.solve(case, **{key: value}).scheme == "characteristic"
        assert ha.solve(case.replace({f"solver.{key}": value})).scheme == "characteristic"
    assert hasattr(ha.make_stepper(case), "q")
    with pytest.warns(ha.ResultWarning, match="do not use clusters"):
        ha.solve(case, "particles", clusters=3)
    with pytest.raises(ha.InputError, match="no matrices"):
        ha.assemble(case, "particles")


@pytest.mark.parametrize("tolerance", [None, 0.02, 0.002])
def test_the_tolerance_is_met_and_the_estimate_is_fair(chain, tolerance):
    solution = ha.solve(chain[0], tolerance=tolerance)
    error = relative_error(solution["power_kw"], chain[1])
    assert max(error, solution.estimated_error) <= (tolerance or 0.005)
    assert solution.estimated_error == approx(error, rel=0.3)
    assert {"clusters", "cells", "time_step", "seconds"} <= solution.details.keys()
    assert ("refinement" in solution.details) == bool(tolerance)


def test_the_limit_on_work_draws_a_warning_with_the_figure(chain, monkeypatch):
    monkeypatch.setattr(replicates, "MOST_WORK", 2e8)
    with pytest.warns(
        ha.ResultWarning, match=r"error is 1\.\d+%, above the tolerance of 0.5%.*limit"
    ):
        solution = ha.solve(chain[0])
    assert solution.estimated_error == approx(
        relative_error(solution["power_kw"], chain[1]), rel=0.3
    )


def test_the_result_depends_on_the_seed_and_not_on_the_threads(chain, monkeypatch):
    runs = []
    for threads in ("1", "3"):
        monkeypatch.setenv("HYBRIDAGG_THREADS", threads)
        runs.append(ha.solve(chain[0], tolerance=0.01))
    assert all(np.array_equal(runs[0][name], runs[1][name]) for name in runs[0])
    assert (
        runs[0].integrals
        == runs[1].integrals
        != ha.solve(chain[0], tolerance=0.01, seed=1).integrals
    )


def test_a_steady_start_has_its_duty_its_scatter_and_its_energy(thermostat):
    case = thermostat(x=None, count=400, hours=5, commands={"start": {"at": [[4, 1]]}})
    solution, before = ha.solve(case), case.times < 4
    assert solution["power_kw"][before] == approx(400 * DUTY, rel=2e-4)
    assert solution["power_kw_sd"][before] == approx((400 * DUTY * (1 - DUTY)) ** 0.5, rel=0.02)
    assert solution["power_kw"][40] == approx(400, rel=1e-4)  # The tolerance of a step.
    stepper = solution.restart()
    assert run(case, stepper)["power_kw"] == approx(solution["power_kw"], abs=0.2)
    assert stepper.integrals() == approx(solution.integrals, rel=1e-3)


def test_a_state_that_counts_up_does_so_in_a_steady_start(scenario):
    load = {"states": {"x": {"typical": 0}, "meter": {"typical": 0}}}
    case = scenario({"a": {"flow": {"x": "-x", "meter": 2}}}, x=None, hours=5, load=load)
    assert ha.solve(case)["mean_meter"] == approx(2 * case.times)


@pytest.mark.parametrize("rows", [1, 40, 5000, 100_000])
def test_a_table_has_the_mean_and_the_scatter_of_its_own_units(scenario, rows):
    size = np.random.default_rng(0).uniform(0.5, 3, rows)
    population = {"file": {"size": size}}
    case = scenario(TIMER, RUNS_OUT, x={"normal": [0.5, 0.2]}, load=SIZES, population=population)
    solution, share = ha.solve(case), norm.cdf(1 - case.times, 0.5, 0.2)
    assert relative_error(solution["power_kw"], size.sum() * share) < 0.005
    deviation = np.sqrt(size @ size * share * (1 - share))
    assert solution["power_kw_sd"] == approx(deviation, abs=0.04 * deviation.max())
    assert solution["units_a"] + solution["units_b"] == approx(rows, rel=1e-12)


@pytest.mark.parametrize("budget", [1.5, 2.5])
def test_a_sample_of_rows_is_not_added_to_a_batch_of_all(scenario, monkeypatch, budget):
    size = np.random.default_rng(0).lognormal(0, 1, 20_000)
    population = {"file": {"size": size}}
    case = scenario(TIMER, RUNS_OUT, x={"uniform": [0, 1]}, load=SIZES, population=population)
    monkeypatch.setattr(replicates, "MOST_WORK", np.inf)
    monkeypatch.setattr(replicates, "MOST_PARTICLES", budget * 40_000)
    monkeypatch.setattr("hybridagg.particles.estimate.LEAST_MARGIN", 1e3)
    found = replicates.estimate(case)
    assert found.particles == 40_000 * int(budget)
    assert found.table["power_kw"][0] == approx(size.sum(), rel=1e-12)


def test_a_few_huge_units_in_a_long_table_are_not_missed(scenario):
    size = np.ones(300_000)
    size[:3] = 100_000
    case = scenario(TIMER, RUNS_OUT, load=SIZES, population={"file": {"size": size}}, hours=0.5)
    assert ha.solve(case)["power_kw"] == approx(size.sum(), rel=0.005)


def test_many_drawn_units_stand_for_their_distribution(scenario):
    population = {"count": 10**9, "parameters": {"size": {"uniform": [1, 3]}}}
    case = scenario(TIMER, RUNS_OUT, x={"uniform": [0, 1]}, load=SIZES, population=population)
    solution, share = ha.solve(case), 1 - case.times
    assert solution["power_kw"] == approx(2e9 * share, abs=1e6)
    assert solution["power_kw_sd"] == approx(
        np.sqrt(1e9 * (13 / 3 * share - 4 * share**2)), abs=200
    )


def test_units_that_leave_nothing_to_chance_have_no_error_and_no_scatter(thermostat):
    solution = ha.solve(thermostat(count=7))
    assert solution["power_kw"].tolist() == [0] * 7 + [7] * 3 + [0]
    assert (solution.estimated_error, solution["power_kw_sd"].max()) == (0, 0)


@pytest.mark.parametrize(
    "arrivals",
    [
        {"rate": {"ramp": [[0, 0], [2, 400]]}},
        {"count": 300, "time": {"normal": [0.7, 0.6]}},
        {"count": 300, "time": {"choice": [0.5, 1.23]}},
        {"count": 50, "time": {"uniform": [0, 0.9]}, "repeat": 0.5},
    ],
)
def test_every_row_has_exactly_the_units_that_are_expected_to_arrive(scenario, arrivals):
    arrivals = {**arrivals, "values": {"x": 0}}
    case = scenario(TIMER, RUNS_OUT, count=0, hours=2, load=SIZES, arrivals=arrivals)
    solution = ha.solve(case)
    arrived, left = ([case.arrivals.expected(-1, t - lag) for t in case.times] for lag in (0, 1))
    if "normal" in arrivals.get("time", ()):  # Some of these arrive before the start.
        left = 300 * norm.cdf(case.times - 1, 0.7, 0.6)
    assert solution["units_a"] + solution["units_b"] == approx(arrived, abs=1e-6)
    assert solution["units_b"] == approx(left, abs=0.05)
    if "rate" in arrivals:
        assert solution["power_kw_sd"] == approx(np.sqrt(solution["power_kw"]))


def test_sixteen_states(scenario):
    names = ["x", *(f"x{k}" for k in range(1, 16))]
    flow = {
        name: f"6 * ({before} - {name})" for before, name in zip([0, *names], names, strict=False)
    }
    start = dict.fromkeys(names, 0) | {"x": {"uniform": [0, 2]}}
    case = scenario(
        {"a": {"flow": flow}}, x=start, hours=3, load={"states": {n: {} for n in names}}
    )
    exact = [expm(6 * t * (np.eye(16, k=-1) - np.eye(16)))[15, 0] for t in case.times]
    assert ha.solve(case)["mean_x15"] == approx(exact, abs=1e-4)


def test_a_small_motion_about_a_large_value_is_followed(scenario):
    case = scenario({"a": "5 * (100000 - x)"}, x=100_001, hours=2)
    assert ha.solve(case)["mean_x"] - 1e5 == approx(np.exp(-5 * case.times), abs=0.01)


def test_ramps_are_followed_exactly_in_a_run_of_many_rows(scenario):
    options = {
        "load": {"inputs": {"u": {"default": 0}}},
        "inputs": {"u": {"ramp": [[0, 0], [3, 3]]}},
    }
    case = scenario(
        {"a": "u", "b": 0}, [("a", "b", {"when": "u > 2"})], hours=3, step="3 s", **options
    )
    expected = np.minimum(case.times, 2) ** 2 / 2
    assert ha.solve(case)["mean_x"] == approx(expected, abs=1e-9)
    assert ha.solve(case).density(2.5)["b"].centre == approx(2)


def test_a_solution_and_a_stepper_survive_pickling(thermostat):
    solution = pickle.loads(pickle.dumps(ha.solve(thermostat(x=None, count=50))))
    stepper = solution.restart()
    stepper.advance(0.3)
    other = pickle.loads(pickle.dumps(stepper))
    for each in (stepper, other):
        each.advance(0.3)
    assert other.read() == stepper.read()
    assert other.read()["power_kw"] == approx(50 * DUTY, rel=1e-3)


@pytest.mark.parametrize(
    ("modes", "transitions", "message"),
    [
        ({"a": "-1e9 * x"}, [], "modes.a.flow"),
        ({"a": "1 + sqrt(0.9 - x)"}, [], "modes.a.flow.x: This is nan"),
        (
            {"a": {"flow": {"x": 1}, "noise": {"x": "sqrt(0.9 - x)"}}},
            [],
            "modes.a.noise.x: This is nan",
        ),
        ({"a": 1}, [("a", "a", {"when": "x >= 0.9", "reset": {"x": "log(-x)"}})], r"\[1\].reset.x"),
        ({"a": 1}, [("a", "a", {"rate": "0.9 - x"})], r"\[1\].rate: The rate is negative"),
        ({"a": 1}, [("a", "a", {"rate": 1e9})], r"endless.*transitions\[1\]"),
        (
            {"a": 1, "b": -1},
            [("a", "b", {"when": "x > 1"}), ("b", "a", {"when": "x < 1"})],
            "endless",
        ),
    ],
)
def test_what_cannot_be_followed_is_named(scenario, modes, transitions, message):
    with pytest.raises(ha.InputError, match=message):
        ha.solve(scenario(modes, transitions, x={"uniform": [0.1, 0.5]}, count=100))


def test_a_run_imports_nothing_that_only_the_grid_needs():
    check = "import sys, hybridagg as ha; ha.solve('setback', tolerance=0.05); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True).stdout
    assert "hybridagg.kernel.llvm" in modules
    assert not {"sklearn", "scipy.stats", "hybridagg.grid"} & set(modules.split())


@pytest.mark.parametrize(
    ("case", "allowed"),
    [
        *((f"hvac/{name}", 0.005) for name in ("setback", "lockout", "heating")),
        *((f"loads/{name}", 0.006) for name in ("display_case", "ev_price", "home_battery")),
        *((f"loads/{name}", 0.006) for name in ("staged_heat_pump", "storage_heater")),
        ("loads/stratified_tank", 0.006),
        ("custom/floor_heating", 0.006),
    ],
)
def test_a_reference_case_is_met_with_no_options(cases, case, allowed):
    expected = np.genfromtxt(cases / f"{case}.expected.csv", delimiter=",", names=True)
    solution = ha.solve(cases / f"{case}.toml")
    assert relative_error(solution["power_kw"], expected["power_kw"]) < allowed
