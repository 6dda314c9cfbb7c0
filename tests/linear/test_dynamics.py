"""Steady states, eigenvalues and linear responses against closed forms."""

import numpy as np
import pytest
from scipy import signal

import hybridagg as ha
from hybridagg.linear import spectrum

BOUNDS = {"setpoint": (3, 5), "room": (18, 22)}


def stays(setpoint=4, room=20, lag=2):
    """A cooler's hours off and on."""
    low, high = setpoint - 2, setpoint + 2
    off, on = (room - low) / (room - high), (high - room + 40) / (low - room + 40)
    return lag * np.log(off), lag * np.log(on)


def steady_power(setpoint=4, room=20):
    off, on = stays(setpoint, room)
    return 100 * on / (on + off) * np.exp((room - 20) / 200)


def step_response(system, steps):
    return signal.dlsim(system, np.ones(steps))[1][:, 0]


def gain(system):
    return (
        system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B) + system.D
    ).item()


@pytest.fixture(scope="module")
def model(coolers):
    return ha.assemble(coolers(), bounds=BOUNDS)


def test_the_steady_state_is_a_fixed_point_with_the_exact_duty(model):
    inputs = {"setpoint": 4.73, "room": 21}
    (matrix, readout), q = model.matrices(inputs), model.steady_state(inputs)
    assert matrix.sum(axis=0) == pytest.approx(1, abs=1e-12)
    assert matrix @ q == pytest.approx(q, abs=1e-5)
    assert readout[0] @ q == pytest.approx(steady_power(**inputs), rel=2e-3)


def test_an_input_beyond_the_cells_is_refused(model):
    with pytest.raises(ha.InputError, match=r"from 3 to 5, not 9.*bounds"):
        model.matrices({"setpoint": 9})


def test_two_modes_at_random_relax_at_the_sum_of_their_rates(lamps):
    assert ha.assemble(lamps).eigenvalues() == pytest.approx([-4], rel=1e-3)


def test_each_cluster_rings_at_the_period_of_its_cycle(coolers):
    population = {"count": 100, "parameters": {"lag": {"choice": [2, 3]}}}
    values = ha.assemble(coolers(population=population, cell=0.02)).eigenvalues(12)
    assert (values.real < 0).all()
    assert (np.diff(values.real) < 1e-9).all()
    for lag in (2, 3):
        exact = 2 * np.pi / sum(stays(lag=lag))
        assert np.abs(values.imag / exact - 1).min() < 0.005


@pytest.mark.parametrize("scheme", ["characteristic", "implicit"])
def test_the_iteration_finds_what_a_dense_solver_finds(scheme, coolers, monkeypatch):
    population = {"count": 100, "parameters": {"lag": {"choice": [2, 3]}}}
    model = ha.assemble(coolers(population=population, door=True), scheme)
    monkeypatch.setattr(spectrum, "MOST_DENSE", 10)
    every = np.linalg.eigvals(model.matrices()[0] @ np.eye(len(model.start)))
    slowest = every[np.argsort(-np.abs(every))][2:8]  # Each cluster has its steady state.
    found = np.exp(model.eigenvalues(6) / 30)
    assert np.sort_complex(found.round(9)) == pytest.approx(np.sort_complex(slowest.round(9)))


def test_a_rate_acts_through_a_first_order_lag(lamps):
    system = ha.assemble(lamps, bounds={"use": (0.5, 1.5)}).linear_response("use")
    assert isinstance(system, signal.StateSpace)
    assert system.A.shape == (1, 1)
    assert system.dt == pytest.approx(1 / 60)
    exact = 100 * 3 / 4**2 * (1 - np.exp(-4 * np.arange(90) / 60))
    assert step_response(system, 90) == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize("setpoint", [4, 4.43])
def test_a_setpoint_first_holds_back_the_units_at_both_guards(setpoint, model):
    system = model.linear_response("setpoint", inputs={"setpoint": setpoint})
    slowness = 2 / (20 - (setpoint + 2)) + 2 / (setpoint - 2 + 20)  # Hours a degree, at each guard.
    exact = -100 / sum(stays(setpoint)) * slowness
    assert step_response(system, 7)[2:] == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize(("name", "value"), [("setpoint", 4), ("room", 20)])
@pytest.mark.parametrize("order", [None, 2])
def test_the_gain_at_rest_is_the_slope_of_the_duty_cycle(name, value, order, model):
    system = model.linear_response(name, order=order)
    slope = (steady_power(**{name: value + 0.01}) - steady_power(**{name: value - 0.01})) / 0.02
    assert gain(system) == pytest.approx(slope, rel=0.03)
    assert np.abs(np.linalg.eigvals(system.A)).max() < 1
    assert len(system.A) == order or order is None


@pytest.mark.parametrize(("name", "size"), [("setpoint", 0.05), ("room", 0.2), ("stop", 0.002)])
def test_it_predicts_a_run_with_another_small_signal(name, size, coolers):
    levels = size * np.array([0, 1, 1, -1, 0, 0.5, -0.5, 0, 0, 0])
    levels = np.abs(levels) if name == "stop" else levels
    departures = levels.repeat(12)
    if name == "stop":
        tables = {"commands": {name: {"at": [[k / 30, p] for k, p in enumerate(departures)]}}}
    else:
        usual = {"setpoint": 4, "room": 20}[name]
        tables = {"inputs": {name: {"steps": [[k * 0.4, usual + v] for k, v in enumerate(levels)]}}}
    scenario = coolers(door=True, duration="238 min", **tables)
    power = ha.solve(scenario, "characteristic")["power_kw"]
    system = ha.assemble(scenario, bounds=BOUNDS).linear_response(name)
    missed = signal.dlsim(system, departures)[1][:, 0] - (power - power[0])
    assert len(system.A) < 30
    assert np.linalg.norm(missed) < 0.07 * np.linalg.norm(power - power[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"to": "used"}, "Did you mean 'use'"),
        ({"to": "use", "output": "power"}, "Did you mean 'power_kw'"),
        ({"to": "use", "order": 0}, "order"),
        ({"to": "use", "change": -1}, "positive"),
        ({"to": "use"}, "only at 1.*bounds"),
    ],
)
def test_a_response_that_cannot_be_given_is_refused(arguments, message, lamps):
    with pytest.raises(ha.InputError, match=message):
        ha.assemble(lamps).linear_response(**arguments)


def test_a_response_that_has_not_settled_says_so(lamps):
    model = ha.assemble(lamps, bounds={"use": (0.5, 1.5)})
    with pytest.warns(ha.ResultWarning, match="has not settled.*longer dt"):
        model.linear_response("use", dt="0.1 s")


def test_a_guard_with_less_than_a_cell_to_move_in_draws_a_warning(coolers):
    model = ha.assemble(coolers(door=True, cell=0.25), bounds={"setpoint": (4, 4.01)})
    with pytest.warns(ha.ResultWarning, match="less than a cell.*0.25 apart"):
        model.linear_response("setpoint", order=2)


def test_several_inputs_and_outputs_each_have_their_own_response(coolers):
    model = ha.assemble(coolers(door=True), bounds=BOUNDS)
    names, rows = ["setpoint", "stop", "room"], ["power_kw", "sum_temperature"]
    system = model.linear_response(names, rows, order=120, change={"room": 0.1})

    assert system.D.shape == (2, 3)
    for j, name in enumerate(names):
        together = signal.dlsim(system, np.eye(3)[[j] * 200])[1]
        for i, row in enumerate(rows):
            single = model.linear_response(name, row, change=0.1 if name == "room" else None)
            alone = step_response(single, 200)
            assert together[:, i] == pytest.approx(alone, abs=0.04 * np.abs(alone).max())


@pytest.mark.long
def test_three_clusters_of_houses_answer_a_slow_setpoint_as_particles_do():
    swing = 0.05 * np.sin(2 * np.pi * np.arange(181) / 30)
    scenario = ha.define_scenario(
        load="hvac",
        duration="3 h",
        output_step="1 min",
        population={"count": 2000, "parameters": {"floor_area": {"uniform": [1500, 3000]}}},
        inputs={
            "outdoor_temperature": 90,
            "cooling_setpoint": {"steps": [[k / 60, 75 + u] for k, u in enumerate(swing)]},
        },
    )
    model = ha.assemble(scenario, clusters=3, bounds={"cooling_setpoint": (74.5, 75.5)})
    predicted = signal.dlsim(model.linear_response("cooling_setpoint"), swing)[1][:, 0]
    power = ha.solve(scenario, tolerance=0.002)["power_kw"]
    assert np.std(power - predicted) < 0.15 * np.std(power)
