"""Gaps in a series, rows that summarise a table, and the choice of a column."""

import numpy as np
import pytest
from pytest import approx

from hybridagg.errors import InputError, ResultWarning

AREAS = [2775, 2455, 2266, 1540, 1616, 1082, 1150, 1033]  # Their sum is 13,917.
HOUSES = "id,floor_area\n" + "".join(f"{i},{area}\n" for i, area in enumerate(AREAS))
NAMED = "id,floor_area,stories\n" + "".join(f"H{i},{a},{1 + i % 2}\n" for i, a in enumerate(AREAS))
BARE = "floor_area\n" + "".join(f"{area}\n" for area in AREAS)


@pytest.fixture
def signal(make):
    def read(file, duration="120 h", **keys):
        inputs = {"trips": {"file": file, **keys}}
        return make(inputs=inputs, duration=duration, output_step="1 h").inputs["trips"]

    return read


def hourly(first, last, hours=120, blank=False):
    """A series that equals its time, with no values from the hour `first` to `last`."""
    times = np.arange(hours + 1.0)
    kept = (times < first) | (times > last)
    if blank:
        return {"time_h": times, "x": np.where(kept, times, np.nan)}
    return {"time_h": times[kept], "x": times[kept]}


@pytest.mark.parametrize("between", ["linear", "hold"])
@pytest.mark.parametrize("blank", [False, True])
@pytest.mark.parametrize("last", [13, 98])
def test_a_long_gap_is_refused_until_it_is_accepted(signal, between, blank, last):
    file = hourly(4, last, blank=blank)
    with pytest.raises(InputError, match=f'for {last - 3} h from 4 h.*max_gap = "{last - 3} h"'):
        signal(file, between=between)
    accepted = signal(file, between=between, max_gap=f"{last - 3} h")
    assert accepted.at(10.0) == (10 if between == "linear" else 3)


def test_a_gap_of_hours_is_bridged_in_a_long_run_and_one_of_days_is_not(signal):
    with pytest.warns(ResultWarning, match="11 h from 4 h"):
        assert signal(hourly(4, 14, 2400), "2400 h").at(10.0) == 10
    with pytest.raises(InputError, match="max_gap"):
        signal(hourly(4, 51, 2400), "2400 h")


def test_a_gap_after_the_run_does_no_harm(signal):
    assert signal(hourly(24, 98), "24 h", between="hold").at(23.5) == 23


def test_a_gap_is_found_between_uneven_readings_and_between_rounds(signal):
    times = np.cumsum(np.random.default_rng(0).uniform(0.1, 2, 200)) - 5
    times = times[(times < 20) | (times > 100)]
    with pytest.raises(InputError, match="max_gap"):
        signal({"time_h": times, "x": times + 5})
    assert signal({"time_h": times, "x": times + 5}, between="hold").at(50.0) < 25
    with pytest.raises(InputError, match="max_gap"):
        signal(hourly(48, 120), repeat="7 d")


def test_a_column_with_a_longer_step_has_no_gaps(signal):
    times = np.arange(121.0)
    assert signal({"time_h": times, "x": np.where(times % 6, np.nan, times)}).at(10.0) == 10


def test_a_logged_series_may_not_end_days_early(signal):
    with pytest.raises(InputError, match="extend = true"):
        signal(hourly(24, 120), between="hold")
    assert signal(hourly(24, 120), between="hold", extend=True).at(100.0) == 23


def areas(make, file, **keys):
    return sorted(make(population={"file": file, **keys}).population.columns["floor_area"])


@pytest.mark.parametrize(
    "text",
    [
        HOUSES + ",13917\n",
        HOUSES + ",1739.6\n",
        HOUSES + ",1740\n",
        HOUSES + ",13917\n,1739.625\n,2775\n",
        HOUSES + "Keskiarvo,1739.63\n",
        HOUSES.replace("0,", ",13917\n0,", 1),
        HOUSES.replace("3,1540", ",7496\n3,1540") + ",6421\n,13917\n",
        NAMED + "Average,1739.6,1.5\n",
        NAMED + "All homes,13917,1.4\n",
        NAMED + ",13917,\n",
        NAMED.replace("H3,", "North total,7496,4\nH3,") + "South total,6421,8\n",
    ],
)
def test_a_marked_summary_is_left_out(make, write, text):
    with pytest.warns(ResultWarning, match="left out as a total"):
        assert areas(make, write(text)) == sorted(AREAS)


@pytest.mark.parametrize(
    "text",
    [
        BARE + "13917\n",
        BARE + "1739.625\n",
        BARE + "13917\n1739.6\n",
        BARE.replace("\n", "\n13917\n", 1),
        HOUSES + "8,13917\n",
        NAMED + "Keskiarvo,1739.6,1.5\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*plausible")
def test_an_unmarked_summary_is_refused_until_a_key_settles_it(make, write, text):
    with pytest.raises(InputError, match=r"line \d+.*totals = true"):
        areas(make, write(text))
    assert areas(make, write(text), totals=True) == sorted(AREAS)
    assert len(areas(make, write(text), totals=False)) == text.count("\n") - 1


def test_a_summary_is_found_in_a_table_from_python(make):
    table = {"id": [*"abcdefgh", "Total"], "floor_area": np.array([*AREAS, 13917])}
    with pytest.warns(ResultWarning, match="row 9"):
        assert areas(make, table) == sorted(AREAS)


@pytest.mark.parametrize(
    "text",
    [
        "kind,floor_area\nPoor,1000\nAverage,2000\nGood,3000\n",
        "owner,floor_area\nAda,1000\nBo,3000\nCy,1500\nMax,3000\n",
        "floor_area\n1000\n2000\n3000\n",
        "floor_area\n1000\n3000\n1500\n2500\n2000\n",
        "note,floor_area\nx,900\nx,900\nx,900\n,900\n",
        "floor_area,count\n900,50\n1200,20\n1400,10\n1700,10\n2100,10\n",
    ],
)
def test_rows_that_only_resemble_a_summary_are_units(make, write, text):
    assert len(areas(make, write(text))) == text.count("\n") - 1


@pytest.mark.parametrize("last", [",13917", "Mean,1739.6", ",1739.6"])
def test_a_summary_is_no_arrival_and_no_value_of_a_series(make, write, signal, last):
    rows = "".join(f"2025-07-01 0{hour}:00,{area}\n" for hour, area in enumerate(AREAS))
    file = write(f"time,floor_area\n{rows}{last}\n")
    log = {"file": file, "time": "time", "values": {"temperature": 80}}
    with pytest.warns(ResultWarning, match="left out as a total"):
        assert make(arrivals=log, duration="8 h").arrivals.expected(-1, 8) == 8
    with pytest.warns(ResultWarning, match="left out as a total"):
        assert signal(file, "7 h").values.tolist() == AREAS


def test_a_series_without_times_may_end_in_its_sum(write, signal):
    with pytest.raises(InputError, match="totals = true"):
        signal(write(BARE + "13917\n"), "7 h", step="1 h")
    wave = 85 + 10 * np.sin(np.arange(25) * np.pi / 12)  # It ends at its mean.
    assert signal({"x": wave.round(6)}, "24 h", step="1 h").at(24.0) == approx(85)


@pytest.mark.parametrize(
    "others",
    [
        {"note": ["checked", "2 visits", ""]},
        {"unit": ["1/h"] * 3, "Comment": [None] * 3},
        {"end": ["2025-07-01 01:00"] * 3, "ignored": [7, 8, 9]},
    ],
)
def test_the_only_numeric_column_holds_the_values(signal, others):
    table = {"time_h": [0, 1, 2], **others, "x": [4, 5, 6]}
    ignore = [name for name in others if name in ("ignored", "end")]
    assert signal(table, "2 h", ignore=ignore).values.tolist() == [4, 5, 6]


@pytest.mark.parametrize(
    "columns",
    [
        {"x": [4, "error", 6], "y": [1, 2, 3]},
        {"x": [None] * 3, "y": [1, 2, 3]},
        {"x": ["on", "off", "on"], "meter_id": [7, 7, 7]},
    ],
)
def test_a_numeric_column_is_not_taken_for_a_faulty_one(signal, columns):
    with pytest.raises(InputError, match="which column"):
        signal({"time_h": [0, 1, 2], **columns}, "2 h")


def test_a_code_for_a_missing_value_is_no_parameter(make):
    with pytest.warns(ResultWarning, match="-9999"), pytest.raises(InputError, match="no value"):
        areas(make, {"floor_area": [900, -9999, 1200]})


def test_a_key_says_whether_a_clock_time_is_a_duration(make):
    def temperature(**keys):
        log = {"file": {"t": [1], "need": ["14:30"]}, "time": "t", "values": {"temperature": "_x"}}
        log["columns"] = {"_x": {"column": "need", **keys}}
        return make(arrivals=log, start_time="2025-07-01 12:00").arrivals.sample(1).states[0, 0]

    with pytest.raises(InputError, match="duration = true"):
        temperature()
    assert (temperature(duration=True), temperature(duration=False)) == approx((14.5, 2.5))


def test_seconds_of_the_day_are_not_taken_for_dates(make):
    log = {"file": {"t": [28_800, 61_200]}, "time": "t", "values": {"temperature": 80}}
    with pytest.raises(InputError, match="time_unit"):
        make(arrivals=log)


def test_files_in_two_zones_need_a_start_with_a_zone(make, write):
    inputs = {
        name: {"file": write(f"time ({zone}),x\n2025-01-06 00:00,70\n2025-01-06 06:00,70\n", name)}
        for name, zone in (("trips", "CET"), ("setpoint", "EST"))
    }
    with pytest.raises(InputError, match="time_zone"):
        make(inputs=inputs, start_time="2025-01-06 00:00")
