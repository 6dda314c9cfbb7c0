"""What the schemes make of a time step, and the matrices that they give for it."""

import numpy as np
import pytest
from hybridagg.schemes.limited import Limited
from scipy import sparse
from scipy.linalg import expm

import hybridagg as ha
from hybridagg.errors import InputError
from hybridagg.plugins import load_scheme

CELLS = {"temperature": 0.125}
# The bundled refrigerator, with its door shut: the hours from one threshold to the other.
OFF, ON = 3 * np.log(17.5 / 14.5), 3 * np.log(35.5 / 32.5)


@pytest.fixture(scope="module")
def fridges(tmp_path_factory):
    """Identical ones. Unless they are steady, all begin off, spread over the deadband."""
    folder = tmp_path_factory.mktemp("fridges")

    def scenario(output_step="4 min", *, steady=False):
        start = 'start = { mode = "off", states = { temperature = { uniform = [2.5, 5.5] } } }'
        (folder / "fridges.toml").write_text(
            f'load = "refrigerator"\nduration = "32 min"\noutput_step = "{output_step}"\n'
            "solver.check = false\n"
            f"population.count = 10\ninputs.door_rate = 0\n{'' if steady else start}"
        )
        return ha.read_scenario(folder / "fridges.toml")

    return scenario


def exact_power(hours):
    """Of ten units of 0.1 kW. Those are on that began within a stretch of temperatures."""
    coldest, warmest = (20 - 14.5 * np.exp(np.maximum(t, 0) / 3) for t in (hours, hours - ON))
    return (warmest - coldest) / 3


def test_the_length_of_a_step_matters_less_than_the_error(scheme, fridges):
    long, short = (ha.solve(fridges(step), scheme, cell_size=CELLS) for step in ("4 min", "2 min"))
    truth, long, short = exact_power(long.time), long["power_kw"], short["power_kw"][::2]
    error = max(np.linalg.norm(power - truth) for power in (long, short))
    assert np.linalg.norm(long - short) <= error < 0.1 * np.linalg.norm(truth)

    # Units pass up to 50 cells in this step, which is far beyond any explicit limit.
    stepper = ha.make_stepper(fridges("32 min"), scheme, cell_size=CELLS, time_step="32 min")
    stepper.advance(32 / 60)
    assert stepper.details["time_step"] == pytest.approx(32 / 60)
    assert np.abs(stepper.q).sum() == pytest.approx(10, rel=0.02)
    if scheme.name != "implicit":  # It is stable without substeps, and so takes the step as it is.
        miss = abs(stepper.read()["power_kw"] - truth[-1])
        assert miss <= abs(short[-1] - truth[-1]) + 0.01 * truth[-1]


@pytest.mark.parametrize(
    ("name", "function", "seconds", "within"),
    [
        ("exponential", expm, 60, 1e-13),
        ("implicit", lambda a: np.linalg.inv(np.eye(len(a)) - a), 60, 1e-13),
        ("second-order", expm, 2, 2e-4),  # (2 dt × the fastest rate)³ / 6
    ],
)
def test_a_step_is_the_stated_function_of_the_generator(name, function, seconds, within, fridges):
    model = ha.assemble(fridges(), name, cell_size=CELLS, time_step="1 min")
    step, identity = model.step(dt=seconds / 3600), np.eye(len(model.start))
    truth = function(model.generator().toarray() * seconds / 3600)
    assert np.abs(step @ identity - truth).max() < within
    assert np.abs(step.T @ identity - truth.T).max() < within


def test_the_exponential_takes_a_step_of_thousands_of_cells(fridges):
    model = ha.assemble(fridges(), "exponential", cell_size=CELLS, time_step=30)
    truth = expm(30 * model.generator().toarray()) @ model.start
    assert model.step(dt=30) @ model.start == pytest.approx(truth, abs=1e-10)


def test_the_second_order_matrix_is_sparse_and_stable(fridges):
    matrix, _ = ha.assemble(fridges(), "second-order", cell_size=CELLS).matrices()
    assert sparse.issparse(matrix)
    assert np.abs(np.linalg.eigvals(matrix.toarray())).max() == pytest.approx(1, abs=1e-12)


def test_transit_times_give_the_exact_duty_cycle_on_three_cells(fridges):
    solution = ha.solve(fridges(steady=True), "transit-time", cell_size={"temperature": 1})
    assert solution["power_kw"] == pytest.approx(ON / (ON + OFF), rel=1e-6)


@pytest.mark.parametrize("name", ["minmod", "van-leer", "mc", "superbee"])
def test_a_limiter_names_the_schemes_that_have_a_matrix(name, fridges):
    model = ha.assemble(fridges(steady=True), name, cell_size={"temperature": 1})
    with pytest.raises(InputError, match=f"'{name}' is not linear") as refusal:
        model.matrices()
    advice = str(refusal.value).partition("Use one of")[2]
    assert all(able in advice for able in ("characteristic", "second-order", "upwind"))
    assert name not in advice


@pytest.mark.parametrize(
    ("name", "slopes"),
    [
        ("minmod", [0, 1, 1, 1]),
        ("van-leer", [0, 1, 1.2, 1.8]),
        ("mc", [0, 1, 1.25, 2]),
        ("superbee", [0, 1, 1.5, 2]),
    ],
)
def test_the_limiters_have_their_textbook_values(name, slopes):
    ratios, slope = np.array([0, 1, 1.5, 9]), load_scheme(name).slope
    assert slope(ratios, np.ones(4)) == pytest.approx(slopes)
    assert slope(np.ones(4), ratios) == pytest.approx(slopes)


def test_a_limiter_is_given_only_positive_differences(fridges):
    class VanAlbada(Limited):
        name = "van-albada"

        def slope(self, a, b):
            assert min(a.min(initial=1), b.min(initial=1)) > 0
            return a * b * (a + b) / (a * a + b * b)

    solution = ha.solve(fridges(), VanAlbada(), cell_size=CELLS)
    assert solution["power_kw"] == pytest.approx(exact_power(solution.time), abs=0.03)
