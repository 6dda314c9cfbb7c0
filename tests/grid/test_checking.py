"""A run on the grid states its error, and that is its true one."""

import numpy as np
import pytest
from grid.systems import declare, start, thermostat

import hybridagg as ha
from hybridagg.cli import main
from hybridagg.grid.assembly import lazy_matrix
from hybridagg.results.scores import relative_error


def spreading(**solver):
    """The units come on between 0.47 h and 0.69 h. Numerical diffusion rounds that ramp off."""
    return declare(
        {"off": "2 - x", "on": 0},
        ("off", "on", {"when": "x >= 1"}),
        start=start(x={"uniform": [0, 0.4]}),
        step=0.02,
        solver={"check": True, **solver},
    )


def true_error(solution):
    on = np.clip((np.exp(solution.time) - 1.6) / 0.4, 0, 1)
    return relative_error(solution["power_kw"], on)


def test_a_coarse_grid_warns_with_its_true_error(scheme):
    with pytest.warns(ha.ResultWarning, match="against particles.*given cell_size") as heard:
        solution = ha.solve(spreading(cell_size={"x": 0.05}), scheme)
    assert solution.estimated_error == pytest.approx(true_error(solution), rel=0.05)
    assert f"{100 * solution.estimated_error:.3g}%" in str(heard[0].message)


def test_a_fine_grid_states_its_error_without_a_warning():
    solution = ha.solve(spreading(), "characteristic")
    assert solution.estimated_error == pytest.approx(true_error(solution), abs=0.003)


def test_the_check_changes_nothing_and_can_be_turned_off():
    checked, plain = (ha.solve(spreading(), "characteristic", check=on) for on in (True, False))
    assert plain.estimated_error is None
    assert np.array_equal(checked["power_kw"], plain["power_kw"])


def test_a_model_warns_of_its_error_at_once_or_else_when_it_is_asked():
    scenario = spreading(cell_size={"x": 0.05})
    with pytest.warns(ha.ResultWarning, match="estimated error"):
        checked = ha.assemble(scenario)
    unchecked = ha.assemble(scenario, check=False)
    with pytest.warns(ha.ResultWarning, match="estimated error"):
        assert unchecked.estimated_error == checked.estimated_error
    truth = true_error(ha.solve(scenario, check=False))
    assert checked.estimated_error == pytest.approx(truth, rel=0.05)


def test_a_load_that_stays_off_has_no_error():
    scenario = declare({"a": -1, "b": 0}, ("a", "b", {"when": "x > 1"}), start=start(x=0))
    assert ha.solve(scenario, "characteristic", check=True).estimated_error < 1e-9


def test_check_says_that_a_load_has_too_many_states(tmp_path, capsys):
    (load := tmp_path / "wide.load.toml").write_text(
        'name = "wide"\ntime_unit = "h"\nmodes.run.outputs.power_kw = 1\n'
        + "".join(f"states.{name}.typical = 0\n" for name in "wxyz")
    )
    assert main(["check", str(load)]) == 0
    assert "Too many states for a grid: the load has 4" in capsys.readouterr().out


@pytest.mark.parametrize("scheme", ["characteristic", "upwind"])
def test_threads_change_no_result(scheme, monkeypatch):
    scenario = thermostat(
        "(2 - x) * pace",
        load={"parameters": {"pace": {"default": 1}}},
        population={"count": 100, "parameters": {"pace": {"uniform": [0.8, 1.2]}}},
        commands={"start": {"at": [[0.2, 0.5]]}},
        solver={"clusters": 5, "cell_size": {"x": 0.02}},
    )
    monkeypatch.setattr(lazy_matrix, "COLUMNS_PER_CALL", 100)
    powers = []
    for threads in "13":
        monkeypatch.setenv("HYBRIDAGG_THREADS", threads)
        powers.append(ha.solve(scenario, scheme)["power_kw"])
    assert np.array_equal(*powers)


def test_the_compiled_flow_is_that_of_numpy(monkeypatch):
    scenario = thermostat("2 - x + sin(3 * x) / 4", start=start(x=0.3))
    compiled = ha.solve(scenario, cell_size={"x": 0.02}, time_step=0.1)
    monkeypatch.setenv("HYBRIDAGG_KERNEL", "numpy")
    plain = ha.solve(scenario, cell_size={"x": 0.02}, time_step=0.1)
    assert compiled["mean_x"] == pytest.approx(plain["mean_x"], rel=1e-9)


@pytest.mark.filterwarnings("ignore:.*no unit arrives")
@pytest.mark.parametrize("name", ["characteristic", "upwind", "van-leer"])
def test_a_run_without_units_has_no_error(name):
    arrivals = {"rate": 0, "values": {"x": 0}}
    scenario = declare({"a": 0, "b": 0}, ("a", "b", {"after": 0.5}), arrivals=arrivals)
    solution = ha.solve(scenario, name, check=True)
    assert solution.estimated_error == 0 and not solution["power_kw"].any()


def test_a_power_that_should_be_zero_has_an_error():
    """x only comes near 1, but a cell of this size lies across it."""
    mode = {"flow": {"x": "0.999 - x"}, "outputs": {"power_kw": "1 if x > 1 else 0"}}
    scenario = declare({"a": mode}, start=start(x=0), hours=20, step=2)
    cells = {"x": {"range": [0, 1.2], "bins": 4}}
    with pytest.warns(ha.ResultWarning, match="estimated error"):
        solution = ha.solve(scenario, grid=cells, check=True)
    assert solution.estimated_error >= solution["power_kw"].mean() > 0.5


def test_a_small_model_of_a_noisy_load_does_not_warn_of_its_edge():
    noisy = {"noise": {"x": 0.02}}
    scenario = declare(
        {
            "off": noisy | {"flow": {"x": "(32 - x) / 20"}},
            "on": noisy | {"flow": {"x": "(4 - x) / 20"}},
        },
        ("off", "on", {"when": "x >= setpoint + 0.25"}),
        ("on", "off", {"when": "x <= setpoint - 0.25"}),
        load={"inputs": {"setpoint": {"default": 20}}, "states": {"x": {"typical": "setpoint"}}},
        inputs={"setpoint": {"steps": [[0, 20], [1, 20.1]]}},
        hours=5,
        step=1 / 60,
    )
    assert ha.assemble(scenario, max_cells=600, check=True).estimated_error < 0.01
    ha.make_stepper(scenario, max_cells=600).advance(5)
