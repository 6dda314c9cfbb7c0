"""Several populations and a background, with no network."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from grid.systems import thermostat

import hybridagg as ha
from hybridagg.cli import main
from hybridagg.results.portfolio import total_error
from hybridagg.results.summary import summarise

TIMES = {"duration": "2 h", "output_step": "15 min"}
FRIDGES = {"load": "refrigerator", "population": {"count": 1000}}
CARS = {
    "load": "phev",
    "arrivals": {"count": 50, "time": "30 min", "values": {"charge_time": 1, "slack": 3}},
}
BACKGROUND = {"power_kw": {"ramp": [["0 h", "0.1 MW"], ["2 h", 300]]}}


def portfolio(**tables):
    usual = {"populations": {"fridges": FRIDGES, "cars": CARS}, "background": BACKGROUND}
    return ha.define_scenario(**TIMES, **usual | tables)


@pytest.mark.parametrize("scheme", ["particles", "units"])
@pytest.mark.parametrize("rows", ["instant", "mean"])
def test_the_total_is_the_sum_of_the_parts_run_alone(scheme, rows):
    solution = ha.solve(portfolio(rows=rows), scheme)
    fridges, cars = (ha.solve(own, scheme) for own in portfolio(rows=rows).populations.values())

    background = 100 + 100 * (solution.time + 0.125 * (rows == "mean"))
    assert solution["background_kw"] == pytest.approx(background)
    assert solution["cars_power_kw"] == pytest.approx(cars["power_kw"])
    total = fridges["power_kw"] + cars["power_kw"] + background
    assert solution["power_kw"] == pytest.approx(total)
    energy = fridges.integrals["power_kw"] + 50 * 3.6 + 400
    assert solution.integrals["power_kw"] == pytest.approx(energy)


def flippers(name, **tables):
    """100 units of 1 kW that start off, and flip once an hour: 50 (1 - exp(-2t)) kW."""
    load = ha.define_load(
        name=name,
        time_unit="h",
        states={"x": {"typical": 0}},
        modes={"off": {"outputs": {"power_kw": 0}}, "on": {"outputs": {"power_kw": 1}}},
        transitions=[{"from": a, "to": b, "rate": 1} for a, b in (("off", "on"), ("on", "off"))],
    )
    return {"load": load, "population": {"count": 100}, "start": {"states": {"x": 0}}, **tables}


@pytest.mark.parametrize("solver", [{}, {"seed": 1}])
def test_populations_scatter_independently_and_the_total_states_its_error(solver):
    nine = {f"p{k}": flippers(f"load{k % 2}", solver=solver) for k in range(9)}
    scenario = ha.define_scenario(duration="200 h", output_step="2 h", populations=nine)
    exact = 450 * (1 - np.exp(-2 * scenario.times))

    assert np.std(ha.solve(scenario, "units")["power_kw"] - exact) == pytest.approx(15, rel=0.25)
    solution = ha.solve(scenario, tolerance=0.02)
    error = np.sqrt(np.mean((solution["power_kw"] - exact) ** 2)) / exact.mean()
    assert 0.5 < error / solution.estimated_error < 1.5


def test_biases_add_up_in_the_total_and_sampling_errors_in_squares():
    table, details = {"power_kw": np.ones(9)}, {"particles": 100, "bias": 0.03}
    part = ha.Solution(portfolio(), "particles", table, {}, details, estimated_error=0.05)
    assert total_error([part] * 4, np.full(9, 4.0)) == pytest.approx(np.hypot(0.03, 0.04 / 2))


def test_a_population_has_the_random_numbers_of_its_name_and_of_the_seed():
    def powers(names, **options):
        populations = dict.fromkeys(names, flippers("flip", solver={"seed": 5}))
        solution = ha.solve(portfolio(populations=populations), "units", **options)
        return {name: solution[f"{name}_power_kw"].tolist() for name in names}

    two, three = powers("ab"), powers("cba")
    assert two["a"] == three["a"] == powers("a")["a"] != two["b"] == three["b"]
    assert powers("ab", seed=1)["b"] != two["b"]


def test_populations_draw_their_own_units_unless_they_give_the_same_seed():
    def areas(population):
        (units,) = population.population.batches()
        return units.parameters["floor_area"].tolist()

    drawn = {"count": 5, "parameters": {"floor_area": {"uniform": [500, 5000]}}}
    houses, seeded = ({"load": "hvac", "population": drawn | more} for more in ({}, {"seed": 3}))
    found = portfolio(populations={"a": houses, "b": houses, "c": seeded}).populations

    assert not set(areas(found["a"])) & set(areas(found["b"]))
    assert areas(found["b"]) == areas(portfolio(populations={"b": houses}).populations["b"])
    assert areas(found["b"]) == areas(found["b"].replace({"duration": "1 h"}))
    assert areas(found["c"]) == areas(ha.define_scenario(**TIMES, **seeded))


def test_a_table_past_the_limit_is_refused_on_reading():
    many = {f"p{k}": FRIDGES for k in range(100)}
    with pytest.raises(ha.InputError, match=r"output_step.*limit of 200,000,000 values"):
        ha.define_scenario(duration="4000000 s", output_step="1 s", populations=many)


def test_a_background_beside_one_load_keeps_its_columns():
    alone = ha.solve(ha.define_scenario(**TIMES, **CARS))
    solution = ha.solve(ha.define_scenario(**TIMES, **CARS, background={"power_kw": 7}))

    assert set(solution.columns) == {*alone.columns, "background_kw"}
    assert solution["power_kw"] == pytest.approx(alone["power_kw"] + 7)
    assert solution["units_charging"] == pytest.approx(alone["units_charging"])
    assert summarise(solution).splitlines()[-1].split()[:2] == ["background_kw", "7"]


def test_options_go_to_the_populations_that_they_concern():
    populations = {"fridges": FRIDGES, "cars": CARS | {"solver": {"scheme": "units"}}}
    options = {"cell_size": {"temperature": 0.5}, "check": False}
    with pytest.raises(ha.InputError, match=r"cell_size.*'temprature'"):
        ha.solve(portfolio(), cell_size={"temprature": 0.5})

    solution = ha.solve(portfolio(populations=populations), **options)

    assert [own.scheme for own in solution.populations.values()] == ["characteristic", "units"]
    assert solution.populations["fridges"].scenario.solver.cell_size == {"temperature": 0.5}


def test_the_plot_stacks_up_to_the_total():
    solution = ha.solve(portfolio(rows="mean"))
    (ax,) = solution.plot().axes

    assert ax.lines[0].get_ydata()[:-1] == pytest.approx(solution["power_kw"])
    names = [text.get_text().strip() for text in ax.get_legend().get_texts()]
    assert names == ["background", "fridges", "cars", "total"]


def test_a_sweep_varies_one_population():
    with ThreadPoolExecutor(1) as pool:
        vary = {"populations.cars.arrivals.count": [50, 150]}
        energy = ha.sweep(portfolio(), vary, executor=pool).summary()["integral_power_kw"]
    assert np.diff(energy) == pytest.approx([100 * 3.6])


def test_the_envelope_adds_up_what_can_be_steered_and_counts_the_rest_in_its_baseline():
    heaters = {"load": thermostat().load, "population": {"count": 100}}
    keys = {"durations": ["15 min"], "start": "30 min", "period": "3 min"}
    one = ha.envelope(ha.define_scenario(**TIMES, **heaters), **keys)
    idle = ha.define_load(
        name="lamp",
        time_unit="h",
        states={"x": {"typical": 0}},
        modes={"on": {"outputs": {"power_kw": 2}}},
    )
    populations = {"a": heaters, "b": heaters, "lamps": {"load": idle, "population": {"count": 5}}}

    whole = ha.envelope(portfolio(populations=populations), **keys)

    assert [*whole.up, *whole.down] == pytest.approx(2 * np.r_[one.up, one.down], rel=0.02)
    assert whole.baseline == pytest.approx(2 * one.baseline + 10 + 162.5, rel=0.005)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"inputs": {"setpoint": 3}}, r"inputs.*\[populations.NAME.inputs\]"),
        ({"populations": {}}, "there is no population"),
        ({"populations": {"2nd": CARS}}, "populations.2nd"),
        ({"populations": {"a": CARS | {"buses": 1}}}, "populations.a.buses"),
        ({"populations": {"a": CARS | {"inputs": {"slak": 1}}}}, "populations.a.inputs.slak"),
        ({"background": {"power": 1}}, "background.power"),
        ({"background": {"power_kw": np.inf}}, "infinite"),
        ({"network": {"case": "x"}}, "needs its buses"),
        (FRIDGES | {"control": {"reference": 1}}, "steers one population"),
    ],
)
def test_a_bad_portfolio_is_refused_at_its_key(tables, message):
    with pytest.raises(ha.InputError, match=message):
        portfolio(**tables)


@pytest.mark.parametrize("function", [ha.assemble, ha.compare, ha.make_stepper, ha.plan])
def test_what_works_on_one_population_says_so(function):
    with pytest.raises(ha.InputError, match=r"scenario.populations\[NAME\]"):
        function(portfolio())


def test_the_commands_check_and_run_a_portfolio_without_pandapower(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    (file := tmp_path / "two.toml").write_text(
        'duration = "1 h"\noutput_step = "30 min"\n'
        'populations.a = { load = "refrigerator", population.count = 10 }\n'
        'populations.b = { load = "refrigerator", population.count = 20 }\n'
    )
    assert main(["check", str(file)]) == main(["run", str(file)]) == 0
    printed = capsys.readouterr().out
    assert "Scenario b" in printed
    assert "b_power_kw" in printed
