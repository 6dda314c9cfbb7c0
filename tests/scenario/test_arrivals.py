from statistics import NormalDist

import numpy as np
import pytest
from pytest import approx

from hybridagg.errors import InputError, ResultWarning


@pytest.fixture
def arriving(make):
    def read(table, **tables):
        table = {"values": {"temperature": 80}, **table}
        return make(arrivals=table, population=None, **tables).arrivals

    return read


def test_a_rate_is_per_time_unit_of_the_load(arriving):
    assert arriving({"rate": 2}, time_unit="min").expected(-1, 1) == 120
    assert arriving({"rate": "2 / h"}, time_unit="min").expected(1, 3) == approx(4)


def test_a_ramped_rate_draws_its_triangle(arriving):
    arrivals = arriving({"rate": {"ramp": [[0, 0], [3, 20_000]]}, "repeat": "3 h"})
    time = arrivals.draw(np.random.default_rng(0)).time
    assert arrivals.expected(-1, 6) == approx(60_000)
    assert len(time) == approx(60_000, rel=0.015)
    assert np.all(np.diff(time) >= 0)
    assert np.mean(time % 3 < 1.5) == approx(0.25, abs=0.006)


def test_counted_arrivals_follow_their_distribution_in_every_round(arriving):
    arrivals = arriving({"count": 10_000, "time": {"normal": ["2 h", "20 min"]}, "repeat": "2 h"})
    cdf = NormalDist(2, 1 / 3).cdf
    assert arrivals.expected(2.1, 2.11) == approx(1e4 * (cdf(2.11) - cdf(2.1)), rel=1e-4)
    assert arrivals.expected(-1, 6) == approx(25_000, abs=0.5)
    assert len(arrivals.draw(np.random.default_rng(0))) == approx(25_000, abs=150)


def test_arrivals_at_fixed_times_count_at_those_times(arriving):
    arrivals = arriving({"count": 8, "time": {"choice": [0, "18 min"], "weights": [1, 3]}})
    steps = [(-1, 0), (0, 0.29), (0.29, 0.3 - 1e-12), (0.3, 6)]
    assert [arrivals.expected(*step) for step in steps] == [2, 0, 6, 0]


def test_clock_times_in_a_distribution_count_from_midnight(arriving):
    table = {"count": 8, "time": {"uniform": ["17:00", "19:00"]}}
    assert arriving(table, start_time="2024-01-01 16:00").expected(-1, 1.5) == approx(2)


def test_units_due_before_the_start_keep_their_times(arriving):
    arrivals = arriving({"count": 1000, "time": {"uniform": [-1, 3]}})
    assert (arrivals.expected(-1, 0), arrivals.expected(0, 6)) == approx((250, 750))
    time = arrivals.draw(np.random.default_rng(0)).time
    assert (len(time), time[0]) == approx((1000, -1), abs=0.03)


def test_a_sample_is_one_point_or_evenly_spread(arriving):
    assert arriving({"rate": 1}).sample(100).states.tolist() == [[80]]
    values = {"temperature": {"uniform": [70, 80]}, "floor_area": "10 * temperature"}
    sample = arriving({"rate": 1, "values": values}).sample(100)
    assert sample.weight @ sample.parameters["rated_power"] == approx(7.5)


LOG = """in;out;kWh
31.12.2023 01:10;31.12.2023 03:40;1,5
14.01.2024 00:00;14.01.2024 01:00;2,5
15.01.2024 00:20;15.01.2024 02:00;NA
"""


def test_a_log_is_folded_repeated_and_rid_of_incomplete_rows(arriving, write):
    table = {
        "file": write(LOG),
        "time": "in",
        "fold": "24 h",
        "repeat": "24 h",
        "columns": {"_plugged": "in"},
        "values": {"temperature": "out - _plugged", "rated_power": "kWh"},
    }
    with pytest.raises(InputError, match=r"line 4: 1 of 3 rows .* in 'kWh'.*skip_incomplete"):
        arriving(table, duration="25 h")
    arrivals = arriving({**table, "skip_incomplete": True}, duration="25 h")
    sample = arrivals.sample(100)
    assert sample.time == approx([0, 7 / 6, 24])
    assert sample.states[0] == approx([1, 2.5, 1])
    assert sample.parameters["rated_power"].tolist() == [2.5, 1.5, 2.5]
    assert (arrivals.expected(-1, 0), arrivals.expected(0, 70 * (1 / 60) - 1e-13)) == (1, 1)


def test_spreadsheet_days_are_dates_and_other_large_numbers_are_not(arriving):
    log = {"in": [45304.75], "out": [45305.25], "price": [30_000]}
    values = {"temperature": "out - _in", "rated_power": "price / 1000"}
    table = {"file": log, "time": "in", "fold": "24 h", "columns": {"_in": "in"}, "values": values}
    with pytest.warns(ResultWarning, match="spreadsheet's dates"):
        sample = arriving(table, duration="24 h").sample(1)
    assert (sample.time[0], sample.states[0, 0]) == approx((18, 12))
    assert sample.parameters["rated_power"].tolist() == [30]


def test_a_folded_log_keeps_its_clock_times_when_the_clocks_change(arriving, write):
    table = {"file": write("id,in\n1,2023-06-01 05:00\n2,\n"), "time": "in", "fold": "24 h"}
    table["skip_incomplete"] = True
    arrivals = arriving(table, start_time="2024-03-31 00:00", time_zone="Europe/Oslo")
    assert arrivals.sample(1).time.tolist() == [4]


def test_a_weekly_fold_keeps_the_weekday(arriving, write):
    table = {"file": write(LOG), "time": "in", "fold": "7 d"}
    arrivals = arriving(table, start_time="2024-06-01 12:00", duration="2 d")  # A Saturday.
    assert arrivals.sample(1).time == approx([12, 13 + 1 / 6, 36 + 1 / 3])


def test_a_log_that_begins_before_the_run_keeps_its_earlier_rows(arriving, write):
    arrivals = arriving({"file": write(LOG), "time": "in"}, start_time="2024-01-13 23:00")
    assert arrivals.sample(1).time == approx([-14 * 24 + 2 + 1 / 6, 1])


def test_a_rare_incomplete_row_is_left_out_and_one_after_the_run_does_not_count(arriving):
    log = {"t": [1] * 200 + [9] * 50, "rated_power": [None] + [1] * 199 + [None] * 50}
    with pytest.warns(ResultWarning, match="1 of 200 rows have no value in 'rated_power'"):
        assert arriving({"file": log, "time": "t"}).expected(-1, 6) == 199


def test_logged_rows_with_random_values_are_split(arriving):
    table = {"file": {"t": [2, 1], "count": [1, 3]}, "time": "t"}
    arrivals = arriving({**table, "values": {"temperature": {"uniform": [70, 80]}}})
    sample = arrivals.sample(1000)
    assert sample.weight[sample.time == 1].sum() == approx(3)
    assert sample.states[0, sample.time == 1].mean() == approx(75, abs=0.05)
    assert arrivals.draw(np.random.default_rng(0)).time.tolist() == [1, 1, 1, 2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"rate": -1}, "arrivals.rate: the rate is -1"),
        ({"rate": 1, "values": {}}, "lack the state 'temperature'"),
        ({"rate": 1, "count": 1}, "both"),
        ({"rate": 1e15}, "limit"),
        ({"count": 1, "time": {"uniform": [-1e90, 0]}, "repeat": "1 h"}, "repeats"),
        ({"file": {"t": [-2e6, 1]}, "time": "t"}, "before the start.*look_back"),
        ({"file": {"t": [1]}, "time": "t", "look_back": -1}, "look_back: the time is negative"),
        ({"rate": 1, "mode": "of"}, "Did you mean 'off'"),
        (
            {"file": {"t": [2, 1], "time_constant": [0, 1]}, "time": "t"},
            "row 1, column 'time_constant': time_constant = 0",
        ),
    ],
)
def test_faulty_arrivals_are_named(arriving, table, message):
    with pytest.raises(InputError, match=message):
        arriving(table)


def test_too_many_single_arrivals_are_refused(arriving):
    with pytest.raises(InputError, match="one by one"):
        arriving({"rate": 1e9}).draw(np.random.default_rng(0))
