import io
import pickle

import numpy as np
import pytest

import hybridagg as ha
from hybridagg import solving


def test_columns_and_integrals(solution):
    assert solution.time.tolist() == [0, 0.5, 1, 1.5, 2]
    assert solution["power_kw"] == pytest.approx([20, 20, 20, 2, 2])
    assert solution.integrals == pytest.approx({"power_kw": 9 * 2 * 1.2 + 2 * 2})
    assert list(solution.to_pandas()) == list(solution.columns)
    with pytest.raises(ha.InputError, match="Did you mean 'power_kw'"):
        solution["power"]


def test_si_converts_once(solution):
    si = solution.in_si().in_si()
    assert si["mean_heat"][:3] == pytest.approx([10, 12.5, 15])
    assert (si.unit("mean_heat"), solution.unit("mean_heat")) == ("degC", "degF")
    assert si["power_kw"] == pytest.approx(solution["power_kw"])
    assert si.density(1)["on"].centre[0] == pytest.approx(15)


def test_timestamps_follow_a_change_of_the_clocks(scenario):
    dated = scenario.replace({"start_time": "2024-03-31 01:00", "time_zone": "Europe/Oslo"})
    solution, text = ha.solve(dated), io.StringIO()
    solution.to_csv(text)
    lines = text.getvalue().splitlines()
    assert lines[0].startswith("time_h,timestamp,power_kw")
    assert lines[3].startswith("1,2024-03-31 03:00:00+02:00,")
    assert set(solution.to_pandas()["timestamp"].diff().dt.total_seconds()[1:]) == {1800}


def test_a_pickled_solution_finds_the_same_density(solution):
    density = pickle.loads(pickle.dumps(solution)).density("90 min")
    ages = np.concatenate([density[mode].centre[1] for mode in density])
    assert [density[mode].units.sum() for mode in density] == [1, 9]
    assert ages.mean() == pytest.approx(solution["mean_age"][3])


def test_a_density_between_rows_is_in_hours(solution):
    assert solution.density(0.2)["on"].centre[0] == pytest.approx(51.8)
    with pytest.raises(ha.InputError, match="outside the run"):
        solution.density(2.1)


def test_arguments_override_the_scenario(scenario, monkeypatch):
    monkeypatch.setattr(solving, "solve_once", lambda scenario, scheme: (scenario.solver, scheme))
    given = scenario.replace({"solver.clusters": 3, "solver.cell_size": {"heat": 1, "age": 2}})
    options, scheme = ha.solve(given, "upwind", cell_size={"heat": "1 degC"}, time_step=0.01)
    assert (scheme.name, options.clusters, options.time_step) == ("upwind", 3, 0.01)
    assert options.cell_size == pytest.approx({"heat": 1.8, "age": 2})


def test_a_seed_repeats_a_run(scenario):
    one, same, other = (ha.make_stepper(scenario, seed=seed).read() for seed in (1, 1, 2))
    assert one == same != other


def test_options_that_cannot_apply_are_not_passed_over(scenario):
    with pytest.warns(ha.ResultWarning, match="does not use clusters"):
        ha.solve(scenario, clusters=3)
    with pytest.raises(ha.InputError, match="has no matrices"):
        ha.assemble(scenario)
    with pytest.raises(ha.InputError, match="not a scheme"):
        ha.solve(scenario, 3)


def test_every_public_name_exists():
    assert [getattr(ha, name).__name__ for name in ha.__all__] == ha.__all__
    assert not hasattr(ha, "slove")
