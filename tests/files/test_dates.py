from datetime import date, datetime
from math import nan

import pytest
from numpy.testing import assert_array_equal

from hybridagg.errors import InputError
from hybridagg.files.dates import clock_hours, hours_since, parse_start_time
from hybridagg.files.table_options import table_options
from hybridagg.files.tables import read_table


def stamps(*cells, header="t", **keys):
    return read_table({header: cells}, table_options(keys)).times(header)


@pytest.mark.parametrize(
    "cell",
    [
        "2024-07-31T18:00",
        "2024-07-31 18:00:00.000",
        "2024/7/31 18:00",
        "20240731T1800",
        "31.07.2024 18.00",
        "31/07/24 18:00",
        "7/31/2024 6:00:00 PM",
        "7/31/24, 6 p.m.",
        "31-Jul-24 18:00",
        "Wednesday, July 31st, 2024 at 6:00 PM",
        "31 July 2024 18h00",
        45504.75,
        datetime(2024, 7, 31, 18),
    ],
)
def test_spellings_of_one_moment(cell):
    assert_array_equal(hours_since(stamps(cell, "NA"), datetime(2024, 7, 31)), [18, nan])


def test_midnight_and_noon():
    found = stamps("12/31/23 24:00", "1/1/24 12:00 AM", "1/1/24 12:00 PM")
    assert hours_since(found, datetime(2024, 1, 1)).tolist() == [0, 0, 12]


def test_day_and_month_are_settled_or_asked_for():
    february, january = datetime(2024, 2, 1), datetime(2024, 1, 2)
    assert stamps("01/02/2024", "13/02/2024").clock[0] == february
    assert stamps("01.02.2024").clock[0] == february
    assert stamps("01/02/2024", date_order="mdy").clock[0] == january
    assert stamps("01/02/2024", header="t (MM/DD/YYYY)").clock[0] == january
    assert stamps("24/02/01", date_order="ymd").clock[0] == february
    series = ["1/2/24 22:00", "1/2/24 23:00", "1/3/24 0:00", "1/3/24 1:00"]
    assert stamps(*series).clock[0] == january.replace(hour=22)
    for cells in (["01/02/2024"], ["1/1/24", "1/2/24", "1/3/24", "1/4/24"], ["13/1/24", "1/13/24"]):
        with pytest.raises(InputError, match="date_order"):
            stamps(*cells)


@pytest.mark.parametrize("cell", ["2023-02-29", "2024-01-01 25:00", "soon", 17.5, "0001-01-01"])
def test_impossible_times_name_their_row(cell):
    with pytest.raises(InputError, match="row 1"):
        stamps(cell)


def test_date_and_time_columns_are_joined():
    table = read_table({"Date": ["2024-01-01", "2024-01-02"], "Time": ["18:30", "06:00"]})
    for name in table.columns:
        assert clock_hours(table.times(name)).tolist() == [18.5, 30]


def test_times_of_day_lie_on_the_first_day():
    assert hours_since(stamps("18:30"), datetime(2024, 5, 5, 6)).tolist() == [12.5]


def test_the_repeated_hour_follows_row_order():
    start = parse_start_time("2024-10-27", "Europe/Oslo")
    cells = [f"2024-10-27 0{time}" for time in ("1:30", "2:00", "2:30", "2:00", "2:30", "3:00")]
    expected = [1.5, 2, 2.5, 3, 3.5, 4]
    assert hours_since(stamps(*cells), start).tolist() == expected
    assert hours_since(stamps(*cells[::-1]), start).tolist() == expected[::-1]
    assert hours_since(stamps(*cells[1::2]), start).tolist() == [2, 3, 4]
    assert clock_hours(stamps(*cells)).tolist() == [1.5, 2, 2.5, 2, 2.5, 3]


def test_the_skipped_hour_is_refused():
    start = parse_start_time(date(2024, 3, 10), "America/Los_Angeles")
    assert hours_since(stamps("2024-03-10 03:00", "2024-03-11"), start).tolist() == [2, 23]
    with pytest.raises(InputError, match=r"row 2.*UTC-08:00"):
        hours_since(stamps("2024-03-10 01:30", "2024-03-10 02:30"), start)


def test_offsets():
    start = parse_start_time("2024-07-01 02:00", "Europe/Oslo")
    assert hours_since(stamps("2024-07-01T01:00Z", "2024-07-01 00:00-05:30"), start).tolist() == [
        1,
        5.5,
    ]
    assert hours_since(stamps("2024-07-01 01:00", header="time_utc"), start).tolist() == [1]
    assert hours_since(stamps(1719792000), start).tolist() == [0]
    assert clock_hours(stamps("2024-07-01T01:00Z"), start.tzinfo).tolist() == [3]
    with pytest.raises(InputError, match="time_zone"):
        hours_since(stamps("2024-07-01T01:00Z"), datetime(2024, 7, 1))


def test_start_times():
    assert parse_start_time("2024-07-01 6:00", None) == datetime(2024, 7, 1, 6)
    assert str(parse_start_time("2024-07-01T06:00Z", "UTC-8")) == "2024-06-30 22:00:00-08:00"
    bad = [("01/02/2024", None), ("18:00", None), (5, None), ("", None), ([], None)]
    zones = [("2024-01-01", "Mars"), ("2024-01-01", "Europe"), ("2024-03-31 02:30", "Europe/Oslo")]
    for value, zone in bad + zones:
        with pytest.raises(InputError):
            parse_start_time(value, zone)
