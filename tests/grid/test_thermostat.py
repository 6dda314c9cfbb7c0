"""One-state thermostats against their closed forms."""

import numpy as np
import pytest
from grid.systems import declare, start, thermostat

import hybridagg as ha

OFF_TIME, ON_TIME = np.log(2), np.log(1.25)
FINE = {"cell_size": {"x": 0.01}, "time_step": 0.02}


def share_below(boxes, x):
    """The units that lie below each x."""
    inside = (x[:, None] - boxes.centre[0]) / boxes.width[0] + 0.5
    return np.clip(inside, 0, 1) @ boxes.units


def test_the_steady_state_has_the_duty_cycle_and_the_density_of_the_closed_form(scheme):
    solution = ha.solve(thermostat(), scheme, **FINE)

    period, x = OFF_TIME + ON_TIME, np.linspace(0, 1, 11)
    assert solution["power_kw"] == pytest.approx(ON_TIME / period, rel=1e-3)
    assert np.ptp(solution["power_kw"]) < 1e-6
    density = solution.density(0)
    assert share_below(density["off"], x) == pytest.approx(np.log(2 / (2 - x)) / period, abs=8e-3)
    assert share_below(density["on"], x) == pytest.approx(np.log(1 + x / 4) / period, abs=8e-3)


def test_coarse_cells_keep_the_duty_cycle(scheme):
    solution = ha.solve(thermostat("1", "-3"), scheme, cell_size={"x": 0.125}, time_step=0.02)

    assert solution["power_kw"] == pytest.approx(0.25, rel=0.01)


def test_the_noisy_thermostat_has_its_steady_density(scheme):
    sigma, up, down = 0.6, 1, 2
    off, on = ({"flow": {"x": speed}, "noise": {"x": sigma}} for speed in (up, -down))
    scenario = thermostat(off, on, hours=0.1)
    solution = ha.solve(scenario, scheme, cell_size={"x": 0.02}, time_step=0.02)

    def below(x, speed):
        """In a mode entered at 0 and left at 1, from the flux: speed p - σ² p' / 2."""
        tail, flux = sigma**2 / (2 * speed), 1 / (1 / up + 1 / down)
        behind, ahead = np.exp(np.minimum(x, 0) / tail), np.exp((x - 1) / tail)
        return flux / speed * (np.maximum(x, 0) + tail * (behind - ahead))

    x, density, duty = np.linspace(-1, 1, 21), solution.density(0), up / (up + down)
    assert solution["power_kw"] == pytest.approx(duty, rel=5e-3)
    assert share_below(density["off"], x) == pytest.approx(below(x, up), abs=8e-3)
    assert duty - share_below(density["on"], 1 - x) == pytest.approx(below(x, down), abs=8e-3)


@pytest.mark.parametrize("lock", [0.3, 1, 1.13])
def test_a_lockout_stretches_the_cycle_only_if_it_outlasts_the_stay(scheme, lock):
    stepper = ha.make_stepper(thermostat(lock=lock), scheme, cell_size={"x": 0.02}, time_step=0.02)

    off_time = max(lock, OFF_TIME)
    on_time = np.log(1 + 2 * (1 - np.exp(-off_time)) / 4)
    assert stepper.read()["power_kw"] == pytest.approx(on_time / (on_time + off_time), rel=0.01)
    assert stepper.locked() == pytest.approx(lock / (on_time + off_time), rel=0.02)


def test_locked_units_hear_neither_guard_nor_command_until_their_time_is_up():
    commands = {"stop": {"at": [[0.1, 0.6]]}, "start": {"at": [[0.3, 1], [0.7, 0.5]]}}
    scenario = thermostat("0", "0", 0.5, start=start("on", x=0.5), commands=commands)

    assert ha.solve(scenario, "characteristic")["power_kw"] == pytest.approx(
        [1, *[0.4] * 6, *[0.7] * 4]
    )


def test_units_begin_unlocked_and_a_jump_does_not_restart_the_clock():
    scenario = declare(
        {"a": 0, "b": 0, "c": 0},
        ("a", "b", {"when": "x > -9", "min_dwell": 0.5}),
        ("b", "b", {"rate": 5, "reset": {"x": "1 - x"}}),
        ("b", "c", {"when": "x > -9", "min_dwell": 0.45}),
        start=start(x=0),
    )
    solution = ha.solve(scenario, "characteristic", cell_size={"x": 0.5}, time_step=0.02)

    assert solution["units_b"] == pytest.approx([1] * 5 + [0] * 6, abs=1e-6)


def test_each_transition_keeps_its_own_dwell_time():
    scenario = declare(
        {"first": 0, "waiting": 0, "early": 0, "late": 0},
        ("first", "waiting", {"when": "x > -9"}),
        ("waiting", "early", {"rate": 2, "min_dwell": 0.2}),
        ("waiting", "late", {"when": "x > -9", "min_dwell": 0.7}),
        start=start(x=0),
    )
    solution = ha.solve(scenario, "characteristic", cell_size={"x": 0.5}, time_step=0.01)

    early = 1 - np.exp(-2 * np.clip(solution.time - 0.2, 0, 0.5))
    assert solution["units_early"] == pytest.approx(early, abs=0.01)
    assert solution["units_late"] == pytest.approx((1 - early) * (solution.time > 0.65), abs=1e-4)


def test_a_mixed_population_starts_without_ringing(scheme):
    scenario = thermostat(
        "(2 - x) * pace",
        load={"parameters": {"pace": {"default": 1}}},
        population={"count": 1000, "parameters": {"pace": {"uniform": [0.8, 1.2]}}},
        hours=3,
    )
    power = ha.solve(scenario, scheme, clusters=4, cell_size={"x": 0.02})["power_kw"]

    pace = np.linspace(0.8, 1.2, 101)
    assert power == pytest.approx(1000 * np.mean(ON_TIME / (ON_TIME + OFF_TIME / pace)), rel=0.01)
    assert np.ptp(power) < 1e-4 * power.mean()
