import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from hybridagg.errors import InputError, ResultWarning
from hybridagg.scenario.sampling import even_shares

DRAWN = {"time_constant": {"uniform": [1, 3]}}


def joined(population, name, most_rows=None):
    batches = list(population.batches(most_rows))
    values = [np.broadcast_to(units.parameters[name], len(units)) for units in batches]
    return np.concatenate(values), np.concatenate([units.weight for units in batches])


def test_identical_units_are_one_row(make):
    population = {"count": 10**12, "parameters": {"time_constant": "30 min"}}
    (units,) = make(population=population).population.batches()
    assert units.weight.tolist() == [1e12]
    assert units.parameters == {"time_constant": 0.5, "floor_area": 100, "rated_power": 1}


def test_draws_repeat_and_a_shorter_run_of_them_keeps_the_count(make):
    scenario = make(population={"count": 250_000, "parameters": DRAWN})
    values, weight = joined(scenario.population, "time_constant")
    assert len(set(values)) == weight.sum() == 250_000
    assert (values.mean(), values.var()) == approx((2, 1 / 3), rel=0.01)
    first, weight = joined(scenario.population, "time_constant", 120_000)
    assert np.array_equal(first, values[:120_000])
    assert weight.sum() == approx(250_000)
    other, _ = joined(scenario.replace({"population.seed": 1}).population, "time_constant", 9)
    assert not np.isin(other, values).any()


def test_values_hang_on_one_helper(make):
    parameters = {
        "_size": {"choice": ["60 min", "2 h"]},
        "floor_area": "100 * _size",
        "time_constant": "floor_area / 50",
    }
    (units,) = make(population={"count": 50, "parameters": parameters}).population.batches()
    pairs = zip(units.parameters["rated_power"], units.parameters["time_constant"], strict=True)
    assert set(pairs) == {(1, 2), (2, 4)}


@given(st.lists(st.tuples(st.integers(1, 3), st.integers(1, 3)), min_size=1), st.randoms())
def test_the_order_of_rows_does_not_matter(make, rows, random):
    def population(rows):
        table = {"floor_area": [100 * area for area, _ in rows], "count": [n for _, n in rows]}
        read = make(population={"file": table, "parameters": DRAWN}).population
        return [*joined(read, "floor_area"), *joined(read, "time_constant")]

    assert np.array_equal(population(rows), population(random.sample(rows, len(rows))))


def test_columns_are_mapped_converted_and_counted(make, write):
    file = write("Name,Area (m2),Tau,Rating,Homes\na,92.90304,30,3,7\nb,9.290304,90,5,0\n")
    population = {
        "file": file,
        "count_column": "homes",
        "columns": {"floor_area": "area", "time_constant": {"column": "tau", "unit": "min"}},
        "parameters": {"rated_power": "rating + floor_area / 1000"},
    }
    (units,) = make(population=population).population.batches()
    assert units.weight.tolist() == [7]
    assert np.concatenate(list(units.parameters.values())) == approx([0.5, 1000, 4])


def test_the_units_of_a_counted_row_draw_for_themselves(make):
    table = {"floor_area": [100, 200], "count": [3000, 1000]}
    population = make(population={"file": table, "parameters": DRAWN}).population
    values, weight = joined(population, "time_constant")
    assert population.count == weight.sum() == len(set(values)) == 4000
    assert np.average(joined(population, "floor_area")[0], weights=weight) == approx(125)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("floor_area,time_constnat\n100,2\n", "misspelt 'time_constant'"),
        ("floor_area,weight\n100,2\n", "count_column"),
        ("floor_area,time_constant\n100,2\n200,\n", "line 3: the column 'time_constant' has no"),
        ("floor_area,time_constant\n100,2\n200,slow\n", "line 3, column 'time_constant'"),
        ("a,b\n1,2\n", "none of the columns"),
        ("floor_area,count\n100,-2\n", "line 2: the count"),
        ("floor_area [kg]\n100\n", "cannot be converted"),
        (
            "floor_area,time_constant\n300,2\n100,0\n200,1\n",
            "line 3, column 'time_constant': time_constant = 0 makes the flow .* infinite",
        ),
    ],
)
def test_faulty_tables_are_named(make, write, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        make(population={"file": write(text)})


@pytest.mark.parametrize(
    ("column", "message"), [("area", "may be 'floor_area'"), ("setpoint", "is an input")]
)
def test_a_doubtful_column_is_refused_until_it_is_ignored(make, column, message):
    population = {"file": {"time_constant": [1], column: [70]}}
    with pytest.raises(InputError, match=f"{message}.*ignore"):
        make(population=population)
    assert make(population={**population, "ignore": [column]}).population.count == 1


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"time_constant": 0}, "parameters.time_constant: time_constant = 0 makes the flow"),
        ({"floor_area": 200, "time_constant": {"choice": [0, 1]}}, "time_constant = 0 .*within"),
        ({"_x": -1, "floor_area": "sqrt(_x)"}, "floor_area.*undefined"),
        ({"floor_aera": 1}, "Did you mean 'floor_area'"),
    ],
)
def test_faulty_parameters_are_named(make, parameters, message):
    with pytest.raises(InputError, match=message):
        make(population={"count": 100, "parameters": parameters})


def test_an_implausible_row_draws_a_warning(make, write):
    with pytest.warns(ResultWarning, match=r"line 3.*floor_area is 12 ft\^2 \(in 1 of 2 rows\)"):
        make(population={"file": write("floor_area\n100\n12\n")})


def test_start_states_read_draws_parameters_and_inputs(make):
    states = {"_u": {"uniform": [0, 4]}, "temperature": "setpoint + _u * time_constant"}
    start = make(start={"mode": "on", "states": states}).start
    assert (start.modes, start.dimension) == ((1,), 1)
    _, placed = start.place({"time_constant": 2.0}, {"setpoint": 70}, np.array([[0.25, 0.5]]))
    assert placed.tolist() == [[72, 74]]
    typical = make(start={"mode": "off"}).start
    assert typical.place({}, {"setpoint": 70}, np.empty((0, 2)))[1].tolist() == [[70, 70]]


@pytest.mark.parametrize("size", [1, 100, 1001])
def test_each_axis_of_even_shares_is_the_midpoint_rule(size):
    assert np.sort(even_shares(5, size)) == approx(np.tile((np.arange(size) + 0.5) / size, (5, 1)))


def test_even_shares_are_less_correlated_than_random_ones():
    correlations = np.corrcoef(even_shares(12, 4000)) - np.eye(12)
    assert np.abs(correlations).max() < 0.5 / np.sqrt(4000)


def test_an_expected_population_stands_for_its_distributions_whatever_its_count(make):
    parameters = {"floor_area": {"uniform": [100, 300]}}
    scenario = make(population={"count": 2, "expected": True, "parameters": parameters})
    (units,) = scenario.population.batches()
    assert units.weight.sum() == pytest.approx(2)
    assert units.weight @ units.parameters["floor_area"] == pytest.approx(400, rel=0.01)
    with pytest.raises(InputError, match="gives the units themselves"):
        make(population={"file": {"floor_area": [100]}, "expected": True})
