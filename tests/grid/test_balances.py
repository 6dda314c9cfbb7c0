"""Energy and deadlines of the bundled vehicles and water heaters."""

import numpy as np
import pytest

import hybridagg as ha

CELL = 1 / 24
VEHICLE_CELLS = {"charge_time": CELL, "slack": CELL}


def test_the_vehicles_get_the_energy_that_they_need():
    solution = ha.solve("phev", "characteristic", clusters=3, cell_size=VEHICLE_CELLS)

    from_empty = np.mean([1.65 * 2.1, 1.65 * 4.2, 2.2 * 4.8, 4.4 * 3.3])
    assert solution.integrals["power_kw"] == pytest.approx(3000 * 0.55 * from_empty, rel=2e-3)


@pytest.mark.filterwarnings("ignore:.*grid's estimated error")  # It is coarse on purpose.
def test_last_minute_charging_ends_within_a_cell_on_each_axis_of_the_deadline():
    times = np.random.default_rng(0).uniform(0.3, 3, (3, 20))
    log = dict(zip(["time_h", "charge_time", "slack"], times, strict=True))
    scenario = ha.define_scenario(
        load="phev",
        duration="10 h",
        output_step="5 min",
        arrivals={"file": log, "time": "time_h"},
        inputs={"start_slack": 0},
    )
    solution = ha.solve(scenario, "characteristic", cell_size=VEHICLE_CELLS, time_step="5 min")

    late, complete = solution.time[:, None] - times.sum(axis=0), solution["units_complete"]
    assert (complete >= (late >= 2 * CELL).sum(axis=1) - 1e-6).all()
    assert (complete >= (late >= CELL).sum(axis=1) - 0.15).all()
    assert (complete <= (late >= -2 * CELL).sum(axis=1) + 1e-6).all()


@pytest.mark.parametrize(
    ("load", "sizes"),
    [
        ("water_heater", {"temperature": 0.1}),
        ("water_heater_two_node", {"upper_temperature": 1, "lower_temperature": 0.2}),
    ],
)
def test_a_tank_takes_what_it_gives_loses_and_stores(load, sizes):
    scenario = ha.define_scenario(
        load=load,
        duration="3 h",
        output_step="2 min",
        population={"count": 100},
        start={"states": {name: {"uniform": [120, 130]} for name in sizes}},
        inputs={"draw_rate": 1.5, "supply": {"steps": [[0, 1], [1, 0], [2, 1]]}},
    )
    solution = ha.solve(scenario, "characteristic", cell_size=sizes, time_step="2 min", check=False)

    total, stored = solution.integrals, solution["stored_kwh"]
    used = total["draw_kw"] + total["loss_kw"] + stored[-1] - stored[0]
    assert total["power_kw"] == pytest.approx(used, rel=5e-3)


def test_tanks_that_start_steady_take_what_they_give_and_lose():
    scenario = ha.define_scenario(
        load="water_heater", duration="6 h", output_step="10 min", population={"count": 100}
    )
    solution = ha.solve(scenario, "characteristic")

    used = solution["draw_kw"] + solution["loss_kw"]
    assert solution["power_kw"] == pytest.approx(used, rel=0.01)
    assert np.ptp(solution["power_kw"]) < 2e-3 * used.mean()
