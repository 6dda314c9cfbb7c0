"""What a run says of itself: its estimated error, and the scatter of a finite population."""

import numpy as np
import pytest

import hybridagg as ha
from hybridagg.grid.search import choice
from hybridagg.results.scores import relative_error


def test_a_tolerance_is_met_and_the_estimate_is_fair(timers, exact):
    solution = ha.solve(timers, "characteristic", tolerance=0.002)
    error = relative_error(solution["power_kw"], exact["power_kw"])
    assert max(error, solution.estimated_error) <= 0.002
    assert solution.estimated_error == pytest.approx(error, abs=0.001)
    model = ha.assemble(timers, "exponential", tolerance=0.05)
    q, step, power = model.start, model.step(), []
    for _ in timers.times:
        power.append(model.output_matrix()[0] @ q)
        q = step @ q
    assert relative_error(np.array(power), exact["power_kw"]) <= 0.05


def test_a_tolerance_out_of_reach_gives_the_best_run_and_a_warning(timers, exact, monkeypatch):
    monkeypatch.setattr(choice, "USUAL_WORK", 1e7)
    with pytest.warns(ha.ResultWarning, match="above the tolerance.*limit"):
        solution = ha.solve(timers, "exponential", tolerance=1e-3)
    error = relative_error(solution["power_kw"], exact["power_kw"])
    assert solution.estimated_error == pytest.approx(error, rel=0.2)


def test_the_error_of_a_given_cell_size_is_not_overlooked(timers, exact):
    with pytest.warns(ha.ResultWarning, match="cell_size cannot be refined"):
        solution = ha.solve(timers, "characteristic", tolerance=0.01, cell_size={"progress": 0.2})
    error = relative_error(solution["power_kw"], exact["power_kw"])
    assert solution.estimated_error == pytest.approx(error, rel=0.3)


def test_the_scatter_is_binomial_and_is_drawn_as_a_band(timers, exact):
    solution, share = ha.solve(timers, "characteristic"), exact["power_kw"] / 100
    assert solution["power_kw_sd"] == pytest.approx(np.sqrt(100 * share * (1 - share)), abs=0.2)
    (band,) = solution.plot().axes[0].collections
    corners = band.get_paths()[0].vertices
    middle = corners[np.isclose(corners[:, 0], solution.time[7]), 1]
    reach = 2 * solution["power_kw_sd"][7] * np.array([-1, 1])
    assert np.unique(middle) == pytest.approx(solution["power_kw"][7] + reach)
