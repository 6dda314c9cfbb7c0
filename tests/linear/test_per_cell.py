"""A model beside a plant: the plant's density, a probability for each cell, and pickles."""

import pickle

import numpy as np
import pytest

import hybridagg as ha
from hybridagg.plugins import load_scheme

TWO_KINDS = {"count": 20_000, "parameters": {"lag": {"choice": [1, 3], "weights": [1, 3]}}}
COARSER = {"cell_size": {"temperature": 0.4}}


@pytest.fixture(scope="module")
def model(coolers):
    return ha.assemble(coolers(population=TWO_KINDS, cell=0.2), bounds={"setpoint": (3, 5)})


def plant_of(model, kind):
    if kind == "its own":
        return model.stepper()
    return ha.make_stepper(model.scenario, **COARSER if kind == "a grid" else {"scheme": kind})


def test_the_cells_give_each_clusters_parameters_and_weight(model):
    cells, order = model.cells, model.cells.parameters["lag"].argsort()
    assert cells.parameters["lag"][order] == pytest.approx([1, 3])
    assert cells.weight[order] == pytest.approx([5000, 15_000], rel=0.03)
    assert np.bincount(cells.cluster, model.start) == pytest.approx(cells.weight)


def test_each_simulated_unit_counts_in_the_cell_that_holds_it(model):
    plant, cells = plant_of(model, "units"), model.cells
    plant.advance("7 min")
    units, q = plant.snapshot(), model.density(plant)
    alike = cells.parameters["lag"][cells.cluster][:, None].round() == units.parameters["lag"]
    inside = np.abs(units.centre - cells.centre.T) < cells.width.T / 2
    assert q == pytest.approx((alike & inside & (cells.mode[:, None] == units.mode)).sum(axis=1))


@pytest.mark.parametrize("kind", ["its own", "a grid", "particles", "units"])
def test_a_broadcast_with_a_probability_for_each_cell(kind, model):
    plant, cells = plant_of(model, kind), model.cells
    slow = cells.parameters["lag"][cells.cluster] > 2
    p = np.where(slow & (cells.centre[0] > 4.4), 0.8, 0.1)
    q = model.density(plant)
    assert q.sum() == pytest.approx(20_000)
    assert np.abs(q - model.start).sum() < 0.1 * 20_000

    plant.apply(commands={"start": model.per_cell(p)})
    expected = q + model.command("start") @ (p * q) - p * q
    assert plant.read()["units_on"] == pytest.approx(expected[cells.mode == 1].sum(), rel=0.015)
    # Of the units that are off, 43% are above 4.4 degrees and 77% above 3, where they can start.
    started = 0.75 * (0.8 * 0.43 + 0.1 * 0.34) + 0.25 * 0.1 * 0.77
    assert plant.read()["units_on"] / 20_000 == pytest.approx(0.4 + 0.6 * started, abs=0.01)


def test_locked_and_arrived_units_find_their_cells():
    scenario = ha.define_scenario(
        load="refrigerator",
        duration="1 h",
        output_step="1 min",
        population={"count": 3000, "parameters": {"min_off_time": "10 min"}},
        arrivals={"count": 1000, "time": "5 min", "values": {"temperature": 4}},
        solver={"cell_size": {"temperature": 0.2}, "time_step": "1 min", "check": False},
    )
    model, plant = ha.assemble(scenario), ha.make_stepper(scenario, "units")
    plant.apply(commands={"switch_off": 1})
    plant.advance("6 min")
    q, cells = model.density(plant), model.cells
    assert q[cells.locked].sum() == pytest.approx(plant.locked())
    assert np.bincount(cells.cluster, q) == pytest.approx([3000, 1000])
    assert cells.weight == pytest.approx([3000, 1000])


def test_a_rival_without_parameters_takes_a_probability_for_each_cell():
    scenario = ha.read_scenario("setback").replace({"commands.switch_off": {"at": [[0, 0.5]]}})
    coarse = dict.fromkeys(["air_temperature", "mass_temperature"], 1)
    model = ha.assemble(scenario, clusters=2, cell_size=coarse, time_step="1 min", check=False)
    chain = ha.make_stepper(scenario, type(load_scheme("markov-chain"))(units=200, bins=4))
    same = chain.copy()
    chain.apply(commands={"switch_off": model.per_cell(np.full(len(model.start), 0.3))})
    same.apply(commands={"switch_off": 0.3})
    assert chain.read() == pytest.approx(same.read())
    assert model.density(chain).sum() == pytest.approx(5000)


@pytest.mark.parametrize(
    ("p", "message"),
    [([0.5, 0.5], r"shape \(2,\).*each of the model's"), (1.01, "is 1.01"), ("all", "not numbers")],
)
def test_what_is_no_probability_for_each_cell_is_refused(p, message, model):
    with pytest.raises(ha.InputError, match=message):
        model.per_cell(p)


def test_a_stepper_of_another_load_is_refused(model):
    with pytest.raises(ha.InputError, match="not of the model's load, 'cooler'"):
        model.density(ha.make_stepper("phev", "units"))


@pytest.mark.parametrize("kind", ["its own", "particles", "units"])
def test_numbers_may_come_from_numpy_and_carry_round_off(kind, model):
    plain, rough = plant_of(model, kind), plant_of(model, kind)
    plain.apply({"setpoint": 4.5}, {"start": 1, "stop": 0})
    plain.advance(30 / 3600)
    rough.apply({"setpoint": np.array(4.5)}, {"start": np.float32(1) + 1e-7, "stop": -1e-9})
    rough.advance("30 s")
    assert rough.read() == plain.read()
    with pytest.raises(ha.InputError, match=r"array of 2 numbers.*per_cell"):
        rough.apply(commands={"start": np.zeros(2)})


def test_an_input_may_pass_its_bound_by_round_off(model):
    G, rough = (model.matrices({"setpoint": u})[0] for u in (5, np.array(5 + 1e-8)))
    assert abs(G - rough).max() == 0


def test_a_model_pickles_whole(model):
    plant, inputs = plant_of(model, "units"), {"setpoint": 3.3}
    G, q = model.matrices(inputs)[0], model.density(plant)
    again = pickle.loads(pickle.dumps(model))
    assert abs(again.matrices(inputs)[0] - G).max() == 0
    assert np.array_equal(again.start, model.start)
    assert np.array_equal(again.density(plant), q)
