"""A model holds wherever a controller takes it, and states its error there."""

import numpy as np
import pytest

import hybridagg as ha
from hybridagg.results.scores import relative_error

pytestmark = pytest.mark.filterwarnings("ignore:.*grid's estimated error")  # Small on purpose.

SETPOINT = "cooling_setpoint"


def looped(model, rows, inputs, commands=None):
    """The power of a plain loop over the matrices. The changes are given by their row."""
    q, power, dt = model.start, [], model.scenario.output_step
    for row in range(rows + 1):
        if row in inputs:
            G, C = model.matrices(u := inputs[row])
        if row in (commands or {}):
            q = model.switching(u) @ q
            q = q + commands[row][1] * (model.command(commands[row][0], u) @ q - q)
        power.append(C[0] @ q)
        q = G @ q + model.arrivals(row * dt, u)
    return np.array(power)


@pytest.fixture(scope="module")
def houses():
    scenario = ha.read_scenario("setback").replace({"duration": "3 h", f"inputs.{SETPOINT}": 73})
    return ha.assemble(scenario, bounds={SETPOINT: (72, 75)}, max_cells=20_000)


def test_houses_follow_a_path_of_the_setpoint_inside_its_bounds(houses):
    path = {0: 73, 10: 75, 40: 74, 100: 72.3}
    steps = [[row / 60, value] for row, value in path.items()]
    other = houses.scenario.replace({f"inputs.{SETPOINT}": {"steps": steps}})
    power = looped(houses, 180, {row: {SETPOINT: value} for row, value in path.items()})
    error = relative_error(power, ha.solve(other)["power_kw"])

    assert 0.9 * 20_000 < len(houses.start) <= 20_000
    assert houses.error_on(other) == pytest.approx(error, abs=0.003)
    assert houses.estimated_error / 3 < error < 2 * houses.estimated_error < 0.2


def test_houses_follow_a_broadcast_that_is_repeated_for_hours(houses):
    held = {"commands.switch_on": {"at": [[row / 60, 1] for row in range(120)]}}
    other = houses.scenario.replace({**held, f"inputs.{SETPOINT}": 72})
    power = looped(houses, 180, {0: {SETPOINT: 72}}, dict.fromkeys(range(120), ("switch_on", 1)))
    # The cold that the masses have stored by then shows in the hour after.
    assert power[120:].mean() == pytest.approx(ha.solve(other)["power_kw"][120:].mean(), rel=0.02)


@pytest.mark.parametrize("setpoint", [72, 73.3, 75])
def test_every_cell_leads_back_to_the_cycle(setpoint, houses):
    G, C = houses.matrices({SETPOINT: setpoint})
    q = np.ones(len(houses.start))
    for _ in range(1200):
        q = G @ q
    mean = C[houses.rows.index("sum_air_temperature")] @ q / q.sum()
    assert G.diagonal().max() < 0.999
    assert mean == pytest.approx(setpoint, abs=0.2)


@pytest.mark.parametrize("cells", [3000, None])
def test_the_gain_at_rest_of_houses_is_that_of_particles(cells, houses):
    if cells:  # Each mode has its own wide cells, and the steady power ripples with both.
        bounds = {SETPOINT: (72, 74)}
        houses = ha.assemble(houses.scenario, bounds=bounds, max_cells=cells, check=False)
    system = houses.linear_response(SETPOINT)
    gain = system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B) + system.D
    low, high = (
        ha.solve(houses.scenario.replace({f"inputs.{SETPOINT}": value}))["power_kw"].mean()
        for value in (72.5, 73.5)
    )
    assert gain.item() == pytest.approx(high - low, rel=0.1)


def test_a_linear_response_on_too_few_cells_warns(houses):
    model = ha.assemble(houses.scenario, bounds={SETPOINT: (72, 75)}, max_cells=400)
    with pytest.warns(ha.ResultWarning, match=f"linear response of power_kw to {SETPOINT}"):
        model.linear_response(SETPOINT, change=0.1)


def test_vehicles_can_be_paused_though_the_scenario_pauses_none():
    scenario = ha.read_scenario("phev").replace({"inputs.start_slack": 0, "output_step": "15 min"})
    model = ha.assemble(scenario, max_cells=2000, bounds={"start_slack": (0, 10)}, check=False)
    sent = {72: ("switch_on", 0.5), 76: ("switch_off", 0.5)}
    other = scenario.replace({f"commands.{n}": {"at": [[k / 4, p]]} for k, (n, p) in sent.items()})
    assert relative_error(looped(model, 192, {0: {}}, sent), ha.solve(other)["power_kw"]) < 0.05


def test_a_limit_on_cells_keeps_the_cold_tail_of_water_heaters():
    """The figure is that of particles."""
    held = {"duration": "1 h", "inputs.supply": 1, "inputs.draw_rate": 0.22}
    scenario = ha.read_scenario("water-heater").replace(held)
    model = ha.assemble(scenario, max_cells=500, bounds={"setpoint": (120, 130)}, check=False)
    assert model.output_matrix()[0] @ model.start == pytest.approx(1714, rel=0.01)
    assert model.cells.centre.min() < 90


def test_the_stated_error_is_that_of_other_inputs_where_the_scenario_shows_none(coolers):
    with pytest.warns(ha.ResultWarning, match="under random inputs and broadcasts"):
        model = ha.assemble(coolers(cell=0.5), bounds={"setpoint": (3, 5)}, check=True)
    assert model.error_on(model.scenario) < 0.01 < 0.1 < model.estimated_error


def test_another_scenario_may_begin_under_other_inputs(coolers):
    model = ha.assemble(coolers(), bounds={"room": (20, 30)})
    assert model.error_on(coolers(inputs={"room": 30})) < 0.01


def test_a_scenario_that_the_model_does_not_cover_is_refused(coolers, lamps):
    model = ha.assemble(coolers())
    with pytest.raises(ha.InputError, match="cover setpoint from 4 to 4, not 5"):
        model.error_on(coolers(inputs={"setpoint": {"steps": [[0, 4], [0.5, 5]]}}))
    with pytest.raises(ha.InputError, match="of the load 'cooler', and not of 'lamp'"):
        model.error_on(lamps)
