"""What must hold for any hybrid system."""

import numpy as np
import pytest
from grid.systems import random_scenarios, units
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import hybridagg as ha
from hybridagg.grid.resolution import cohorts


def assert_stochastic(matrix):
    size = matrix.shape[0]
    assert np.abs(matrix.T @ np.ones(size) - 1).max() < 1e-12
    if not sparse.issparse(matrix):
        matrix = np.array([matrix @ (np.arange(size) == i) for i in range(0, size, size // 30 + 1)])
    assert matrix.min() >= 0


@settings(max_examples=4)
@given(st.data())
def test_the_matrices_are_stochastic(scheme, data):
    scenario = data.draw(random_scenarios(most_states=2 if scheme == "upwind" else 3))
    model = ha.assemble(scenario, scheme)

    assert model.start.sum() == pytest.approx(10, abs=1e-10)
    for time in (0, 0.2):
        inputs = scenario.inputs_at(time)
        assert_stochastic(model.matrices(inputs)[0])
        assert_stochastic(model.command("flip", inputs))


@settings(max_examples=4)
@given(st.data())
def test_the_units_present_are_those_of_the_start_and_those_that_arrived(scheme, data):
    # A rate scheme first finds every cell that could be reached, which is slow in several states.
    scenario = data.draw(
        random_scenarios(arrivals=True, most_states=1 if scheme == "upwind" else 3)
    )
    solution = ha.solve(scenario, scheme)

    arrived = [scenario.arrivals.expected(-1, time) for time in solution.time]
    assert arrived[-1] == pytest.approx(15)
    assert np.abs(units(solution) - 10 - arrived).max() < 1e-10
    assert all(solution[f"units_{mode}"].min() >= 0 for mode in ("up", "down", "aside"))


@settings(max_examples=2)
@given(random_scenarios(drive=0))
def test_the_count_holds_at_zero_velocity_while_the_guards_jump(scheme, scenario):
    assert np.abs(units(ha.solve(scenario, scheme)) - 10).max() < 1e-10


@pytest.mark.parametrize(
    ("scheme", "sampled_rows"), [("characteristic", 30), ("upwind", cohorts.SAMPLE_ROWS)]
)
@settings(max_examples=2)
@given(random_scenarios(most_states=1), st.permutations(range(80)).filter(lambda order: order[0]))
def test_the_order_of_the_rows_does_not_matter(scheme, sampled_rows, scenario, order):
    rows = {"pace": np.linspace(0.9, 1.3, 40).repeat(2), "count": 1 + np.arange(80) % 3}
    shuffled = {name: column[order] for name, column in rows.items()}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cohorts, "SAMPLE_ROWS", sampled_rows)
        one, other = (
            ha.solve(scenario.replace({"population.file": table}), scheme, clusters=3)
            for table in (rows, shuffled)
        )

    assert units(one) == pytest.approx(rows["count"].sum(), rel=1e-11)
    for name in one:
        assert other[name] == pytest.approx(one[name], rel=1e-9, abs=1e-9)
