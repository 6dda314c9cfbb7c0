"""The default clusters tell units apart wherever a parameter stands in the equations."""

import numpy as np
import pytest
from grid.systems import declare, start
from scipy.integrate import quad

import hybridagg as ha

OWN = (np.arange(1000) + 0.5) / 1000
PRICES = {"steps": [[0, 0], [0.25, 0.13], [0.5, 0.8], [0.75, 0.37]]}


def _share(modes, *transitions, own=OWN, price=0, **tables):
    """The times, and the mean output of units that differ in the parameter `own` alone."""
    load = {"parameters": {"own": {"default": 0}}, "inputs": {"price": {"default": 0}}}
    population, inputs = {"file": {"own": own}}, {"price": price}
    solution = ha.solve(
        declare(modes, *transitions, load=load, population=population, inputs=inputs, **tables),
        "characteristic",
    )
    return solution.time, solution["power_kw"] / len(own)


def _giving(output, flow=0):
    return {"flow": {"x": flow}, "outputs": {"power_kw": output}}


@pytest.mark.parametrize(
    ("output", "mean"),
    [
        ("exp(3 * own * x)", quad(lambda own: np.expm1(3 * own) / (3 * own), 0, 1)[0]),
        ("max(x - own, 0)", 1 / 6),
        ("(x - own)**2", 1 / 6),
        ("3 if x > own else 1", 2),
    ],
)
def test_an_output_that_is_curved_in_a_parameter_has_its_mean(output, mean):
    _, share = _share({"a": _giving(output, 1)}, ("a", "a", {"when": "x >= 1", "reset": {"x": 0}}))
    assert share == pytest.approx(mean, rel=0.01)


def test_a_droop_with_its_own_onset_follows_a_ramp():
    time, share = _share(
        {"a": _giving("max(price - own, 0)")}, price={"ramp": [[0, 0], [1, 1]]}, start=start(x=0)
    )
    assert share == pytest.approx(time**2 / 2, abs=0.001)


def test_units_switch_at_their_own_prices():
    _, share = _share(
        {"running": 0, "shed": 0},
        ("running", "shed", {"when": "price > own"}),
        ("shed", "running", {"when": "price < own"}),
        price=PRICES,
        start=start(x=0),
        step=0.25,
    )
    assert share == pytest.approx([0, 0.13, 0.8, 0.37, 0.37], abs=1e-6)


def test_units_flow_at_their_own_prices():
    _, share = _share(
        {"a": _giving("x", "4 if price > own else 0")}, price=PRICES, start=start(x=0), step=0.25
    )
    assert share == pytest.approx(np.cumsum([0, 0, 0.13, 0.8, 0.37]), abs=0.002)


def test_each_of_several_inputs_finds_the_units_that_answer_it():
    gains = np.random.default_rng(0).uniform(0, 2, (3, 1000))
    pulses = [{"steps": [[0, 0], [1 + 2 * i, 1], [2 + 2 * i, 0]]} for i in range(3)]
    scenario = declare(
        {"calm": "a * u + b * v + c * w - 1 + (u + v + w == 0) * -9", "full": 0},
        ("calm", "full", {"when": "x >= 0.5"}),
        load={
            "states": {"x": {"bounds": [0, 1]}},
            "parameters": {name: {"default": 0} for name in "abc"},
            "inputs": {name: {"default": 0} for name in "uvw"},
        },
        population={"file": dict(zip("abc", gains, strict=True))},
        inputs=dict(zip("uvw", pulses, strict=True)),
        start=start(x=0),
        hours=6,
        step=2,
    )
    full = np.logical_or.accumulate(gains > 1.5).sum(axis=1)
    assert ha.solve(scenario, "characteristic")["units_full"][1:] == pytest.approx(full, rel=0.05)


def test_a_command_reaches_those_within_their_own_limits():
    _, share = _share(
        {"deaf": 0, "obeying": 0},
        ("deaf", "obeying", {"command": "go", "only_if": "x > own"}),
        start=start(x={"uniform": [0.1, 0.45]}),
        commands={"go": {"at": [[0, 1]]}},
    )
    assert share[-1] == pytest.approx(0.275, abs=0.005)


@pytest.mark.parametrize(("reset", "flow"), [("own + 0.2", -1), (1, "-1 / (own + 0.2)")])
def test_what_a_command_starts_lasts_each_unit_its_own_time(reset, flow):
    time, share = _share(
        {"idle": 0, "running": flow},
        ("idle", "running", {"command": "go", "reset": {"x": reset}}),
        ("running", "idle", {"when": "x <= 0"}),
        start=start(x=0),
        commands={"go": {"at": [[0, 1]]}},
    )
    assert share == pytest.approx(np.clip(1.2 - time, 0, 1), abs=0.02)


def _ending(*ways, **tables):
    """The share in a last stay of 0.2 to 1.2 h, which units come to by these ways."""
    modes = {source: _giving(0) for source, _, _ in ways} | {"done": _giving(0)}
    modes["last"] = _giving(1, "1 / (own + 0.2)")
    ending = ("last", "done", {"when": "x >= 1"})
    return _share(modes, *ways, ending, start=start(x=0), hours=1.5, **tables)


def test_a_stay_behind_two_commands_has_its_lengths():
    time, share = _ending(
        ("idle", "armed", {"command": "arm"}),
        ("armed", "last", {"command": "go"}),
        commands={"arm": {"at": [[0, 1]]}, "go": {"at": [[0.1, 1]]}},
    )
    assert share[1:] == pytest.approx(np.clip(1.3 - time[1:], 0, 1), abs=0.02)


def test_a_stay_behind_a_sequence_of_inputs_has_its_lengths():
    time, share = _ending(
        ("idle", "armed", {"when": "price > 1"}),
        ("armed", "last", {"when": "price < 1"}),
        price={"steps": [[0, 0], [0.1, 2], [0.2, 0]]},
    )
    assert share[2:] == pytest.approx(np.clip(1.4 - time[2:], 0, 1), abs=0.02)


def test_a_pause_after_a_command_lasts_each_unit_its_own_time():
    time, share = _share(
        {"idle": 0, "paused": 0},
        ("idle", "paused", {"command": "go"}),
        ("paused", "idle", {"when": "x > -1", "min_dwell": "own + 0.2"}),
        start=start(x=0),
        commands={"go": {"at": [[0, 1]]}},
    )
    assert share == pytest.approx(np.clip(1.2 - time, 0, 1), abs=0.025)


def test_units_fill_up_to_their_own_bounds():
    scenario = declare(
        {"filling": _giving("x", 1)},
        load={"parameters": {"own": {"default": 1}}, "states": {"x": {"bounds": [-1, "own"]}}},
        population={"file": {"own": OWN}},
        start=start(x=0),
    )
    solution = ha.solve(scenario, "characteristic")
    filled = solution.time - solution.time**2 / 2
    assert solution["power_kw"] / len(OWN) == pytest.approx(filled, abs=0.002)


def test_each_unit_counts_to_its_own_whole_number():
    rng = np.random.default_rng(0)
    laps, pace = rng.integers(1, 4, 500), rng.uniform(0.8, 1.5, 500)
    scenario = declare(
        {"running": "pace", "done": 0},
        ("running", "done", {"when": "y >= laps"}),
        ("running", "running", {"when": "x >= 1", "reset": {"x": 0, "y": "y + 1"}}),
        states="xy",
        load={"parameters": {"laps": {"default": 1}, "pace": {"default": 1}}},
        population={"file": {"laps": laps, "pace": pace}},
        start=start(x={"uniform": [0, 1]}, y=0),
        hours=3,
        step=0.5,
    )
    solution = ha.solve(scenario, "characteristic")
    done = np.clip(np.outer(solution.time, pace) - laps + 1, 0, 1).sum(axis=1)
    assert solution["units_done"] == pytest.approx(done, abs=2)


def test_a_flow_need_only_be_defined_where_each_unit_enters_its_mode():
    time, share = _share(
        {"idle": _giving(0), "running": _giving(1, "sqrt(x - own + 0.04)"), "done": _giving(0)},
        ("idle", "running", {"command": "go"}),
        ("running", "done", {"when": "x >= own + 0.21"}),
        own=OWN / 2,
        start=start(x="own"),
        commands={"go": {"at": [[0, 1]]}},
        step=0.25,
    )
    assert share == pytest.approx(1.0 * (time < 2 * (0.25**0.5 - 0.04**0.5)), abs=0.02)
