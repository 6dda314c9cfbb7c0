"""Roots, logarithms and jumps, on grids whose cells reach beyond where the units are."""

import numpy as np
import pytest
from grid.systems import declare, start

import hybridagg as ha
from hybridagg.results.scores import relative_error

SCHEMES = ["characteristic", "upwind", "transit-time", "exponential", "second-order", "van-leer"]
SPREAD = {"uniform": [0.25, 1]}


def mode(flow, power=1, **more):
    return {"flow": {"x": flow}, "outputs": {"power_kw": power}, **more}


def leaving(flow, x, hours=2, **how):
    """The power is the share of the units that have not left yet."""
    modes = {"a": mode(flow), "b": mode(0, 0)}
    return declare(modes, ("a", "b", how), start=start("a", x=x), hours=hours, step=0.5)


def alone(flow, power, x, hours=2, **more):
    return declare({"a": mode(flow, power, **more)}, start=start(x=x), hours=hours, step=0.5)


def above(x):
    return np.clip((1 - x) / 0.75, 0, 1)


CASES = {
    "root in a rate": (lambda: leaving(1, 0, rate="1.5*sqrt(x)"), lambda t: np.exp(-(t**1.5))),
    "power in a rate": (lambda: leaving(1, 0, rate="2.5*x**1.5"), lambda t: np.exp(-(t**2.5))),
    "rate that runs out": (
        lambda: leaving(-1, 2.0001, rate="1.5*sqrt(x)"),
        lambda t: np.exp((2 - t) ** 1.5 - 2**1.5),
    ),
    "root in a flow": (
        lambda: leaving("-sqrt(x)", SPREAD, 3, when="x<=0"),
        lambda t: above(t**2 / 4),
    ),
    "cube root in a flow": (
        lambda: leaving("-x**(1/3)", SPREAD, when="x<=0"),
        lambda t: above((t / 1.5) ** 1.5),
    ),
    "root in a guard": (
        lambda: leaving(-0.5, SPREAD, when="sqrt(x)<=0.01"),
        lambda t: above(t / 2),
    ),
    "log in a guard": (lambda: leaving(-0.5, SPREAD, when="log(x)<=-9"), lambda t: above(t / 2)),
    "root in an output": (lambda: alone(1, "sqrt(x)", 0), np.sqrt),
    "log in an output": (lambda: alone("-x", "-x*log(x)", 1, 6), lambda t: t * np.exp(-t)),
    "asin in an output": (
        lambda: alone("1-x", "asin(x)", 0, 8),
        lambda t: np.arcsin(1 - np.exp(-t)),
    ),
    "root in the noise": (
        lambda: alone("1-x", "x", 0.05, noise={"x": "0.5*sqrt(x)"}),
        lambda t: 1 - 0.95 * np.exp(-t),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_an_expression_may_be_undefined_where_no_unit_is(scheme, case):
    build, exact = CASES[case]
    width = 0.0004 if "flow" in case else 0.01  # The last cell before a root empties slowly.
    solution = ha.solve(build(), scheme, cell_size={"x": width}, time_step=0.05)
    assert relative_error(solution["power_kw"], exact(solution.time)) < 0.03


@pytest.mark.parametrize("name", SCHEMES)
def test_a_weibull_lifetime_has_its_survival_curve(name):
    solution = ha.solve(CASES["root in a rate"][0](), name, cell_size={"x": 0.005}, time_step=0.05)
    assert solution["power_kw"] == pytest.approx(np.exp(-(solution.time**1.5)), abs=0.005)


def test_a_tank_that_empties_needs_no_options():
    power = ha.solve(CASES["root in a flow"][0](), "characteristic")["power_kw"]
    assert power == pytest.approx([1, 1, 1, 0.5833, 0, 0, 0], abs=0.012)


def test_a_spread_whose_median_is_whole_is_no_counter(scheme):
    power = ha.solve(alone(0, "x**2", {"uniform": [0, 2]}), scheme)["power_kw"]
    assert power == pytest.approx(4 / 3, rel=0.005)


def test_a_whole_exponent_that_is_a_parameter_keeps_its_negative_base(scheme):
    load = {"parameters": {"n": {"default": 3}}}
    scenario = declare({"a": mode(0, "x**n")}, load=load, start=start(x={"uniform": [-2, 0]}))
    assert ha.solve(scenario, scheme)["power_kw"] == pytest.approx(-2, rel=0.005)


def test_units_that_a_caller_drives_out_of_a_domain_are_refused(scheme):
    stepper = ha.make_stepper(alone(-1, "sqrt(x)", 1, 0.5), scheme, cell_size={"x": 0.02})
    stepper.advance(0.9)
    with pytest.raises(ha.InputError, match=r"modes.a: Most units are where .* is undefined"):
        stepper.advance(1)


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("width", [0.03, 0.011])
def test_units_that_slide_along_a_jump_draw_the_mean_of_both_sides(name, width):
    scenario = alone("-3 if x > 0.5 else 1", "0 if x > 0.5 else 1", {"uniform": [0, 1]})
    power = ha.solve(scenario, name, cell_size={"x": width}, time_step=0.5)["power_kw"]
    assert power[2:] == pytest.approx(0.75, abs=0.001)


def test_a_model_of_units_that_slide_may_have_very_narrow_cells():
    scenario = declare({"a": mode("-3 if x > 0.5 else 1", "0 if x > 0.5 else 1")})
    model = ha.assemble(scenario, max_cells=3000)
    G, C = model.matrices()
    assert C[0] @ G @ model.start == pytest.approx(0.75, abs=0.002)


def cubic():
    """y = (t - 1)(t - 2)(t - 3), which is in the millions a few days after the run."""
    flow = {"flow": {"s": 1, "y": "3*s**2 - 12*s + 11"}}
    return declare(
        {"negative": flow, "positive": flow},
        ("negative", "positive", {"when": "y > 0"}),
        ("positive", "negative", {"when": "y < 0"}),
        states="sy",
        start=start(s=0, y=-6),
        hours=4.2,
        step=0.6,
    )


def test_the_cells_of_a_run_fit_its_states_and_not_where_they_go_later():
    power = np.delete(ha.solve(cubic(), "characteristic")["power_kw"], 5)  # At 3 h, y is 0.
    assert power == pytest.approx([0, 0, 1, 1, 0, 1, 1], abs=0.01)


def test_a_scheme_of_rates_makes_no_cells_far_ahead_of_the_units():
    """There the flow is faster, and would shorten the stages without end."""
    solution = ha.solve(cubic(), "van-leer", cell_size={"s": 0.07, "y": 0.25}, time_step=0.6)
    assert solution.details["cells"] < 20_000
    assert solution["mean_s"] == pytest.approx(solution.time, abs=0.05)


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize(("flow", "when"), [("1 - x", "x >= 1"), ("-3 * x", "x <= 0")])
def test_a_guard_that_units_only_approach_never_fires(name, flow, when):
    scenario = leaving(flow, 0.5, 48, when=when)
    power = ha.solve(scenario, name, cell_size={"x": 0.03}, time_step=0.5)["power_kw"]
    assert power == pytest.approx(1, abs=1e-6)


def test_two_tanks_level_out_and_stay_so():
    flux = "sign(a - b) * sqrt(abs(a - b))"
    tanks = {"flow": {"a": f"-{flux}", "b": flux}, "outputs": {"power_kw": "a - b"}}
    scenario = declare({"m": tanks}, states="ab", start=start(a=2, b=1), hours=2, step=0.25)
    power = ha.solve(scenario, "characteristic")["power_kw"]
    assert power == pytest.approx(np.maximum(1 - scenario.times, 0) ** 2, abs=0.002)


def test_a_point_that_cells_smear_is_named_as_the_cause():
    """At 3 h, the cells have half of the units on either side of the guard."""
    with pytest.warns(ha.ResultWarning, match="All units move as one point"):
        ha.solve(cubic(), "characteristic", check=True)
