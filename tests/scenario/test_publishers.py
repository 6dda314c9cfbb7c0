"""Series and logs in the layouts that publishers use, with invented values."""

import json
from datetime import datetime, time, timedelta

import numpy as np
import pytest
from pytest import approx

import hybridagg as ha
from hybridagg.errors import InputError, ResultWarning

BERLIN, NEW_YORK, CHICAGO = "Europe/Berlin", "America/New_York", "America/Chicago"
METEO = (
    "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    "50.0,10.0,100.0,0,GMT,GMT\n\ntime,x\n"
)


def rows(form, first=14, count=3):
    """Lines for the hours `h` from `first`, which end at `e` and have the values `x` from 1."""
    hours = range(first, first + count)
    return "".join(form.format(h=h, e=h + 1, x=h - first + 1) + "\n" for h in hours)


@pytest.fixture(scope="module")
def echo():
    return ha.define_load(
        name="echo",
        time_unit="h",
        states={"y": {"typical": 0}},
        inputs={"x": {"default": 0}, "price": {"unit": "EUR/kWh", "default": 0}},
        modes={"only": {"flow": {"y": "-y"}, "outputs": {"seen": "x + price"}}},
    )


@pytest.fixture
def seen(echo, write):
    """The values in the middle of each hour of a run, by default from 14:00 on 20 July 2025."""

    def read(table, start="2025-07-20 14:00", zone=None, hours=3, name="x", **keys):
        file = write(table) if isinstance(table, str) else table
        calendar = {
            key: value for key, value in (("start_time", start), ("time_zone", zone)) if value
        }
        scenario = ha.define_scenario(
            load=echo,
            duration=f"{hours} h",
            output_step="1 h",
            population={"count": 1},
            inputs={name: {"file": file, "between": "hold", **keys}},
            **calendar,
        )
        return scenario.inputs[name].at(np.arange(hours) + 0.5).tolist()

    return read


LAYOUTS = {
    "PJM": (
        "Prices\nEPT Hour Ending,GMT Hour Ending,Subzone,x\n"
        + rows("07/20/2025 {e},07/20/2025 23,East,{x}"),
        {"zone": NEW_YORK, "time": "EPT Hour Ending"},
    ),
    "PJM from Chicago": (
        "datetime_beginning_ept,x\n" + rows("7/20/2025 {h}:00,{x}", 15),
        {"zone": CHICAGO},
    ),
    "Open-Meteo": (METEO + rows("2025-07-20T{h}:00,{x}", 12), {"zone": BERLIN}),
    "Open-Meteo, header given": (
        METEO + rows("2025-07-20T{h}:00,{x}", 12),
        {"zone": BERLIN, "header": 4},
    ),
    "DWD": (
        "STATIONS_ID;MESS_DATUM;QN_9;x;eor\n" + rows("   1;20250720{h};  3;  {x}.0;eor"),
        {"time": "MESS_DATUM", "extend": True},
    ),
    "DWD in UTC": (
        "MESS_DATUM;x\n" + rows("20250720{h}00;{x}", 12),
        {"zone": BERLIN, "time_zone": "UTC"},
    ),
    "ENTSO-E": (
        "MTU (CET/CEST),x,Currency\n" + rows("20.07.2025 {h}:00 - 20.07.2025 {e}:00,{x},EUR", 16),
        {"zone": "UTC", "time": "MTU"},
    ),
    "Green Button": (
        "Name,A Customer\nAccount Number,0\n\nTYPE,DATE,START TIME,END TIME,x,COST\n"
        + rows("Electric usage,2025-07-20,{h}:00,{h}:59,{x},$0.10"),
        {},
    ),
    "GridLAB-D player": ("2025-07-20 14:00:00,1\n+1h,2\n+60m,3\n", {"time": 1, "column": 2}),
    "GridLAB-D weather": (
        "#invented,,\n$state_name=Anystate,,\ntemperature,x,\n" + rows("07:20:{h}:00:00,70,{x}"),
        {},
    ),
    "GridLAB-D weather, unpadded": (
        "$state_name=Anystate\ntemperature,x\n" + rows("07:20:{h}:00:00,70.5,{x}"),
        {"step": "1 h"},
    ),
    "GridLAB-D weather, with units": (
        "temperature,x\n,degF,-\n" + rows("07:20:{h}:00:00,70,{x}"),
        {},
    ),
    "CAISO": (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE,LMP_TYPE,x\n"
        + rows("2025-07-20T{h}:00:00-00:00,2025-07-20T{e}:00:00-00:00,2025-07-20,15,A,MCC,9", 20)
        + rows("2025-07-20T{h}:00:00-00:00,2025-07-20T{e}:00:00-00:00,2025-07-20,15,A,LMP,{x}", 20),
        {"zone": "America/Denver", "time": "INTERVALENDTIME_GMT", "where": {"LMP_TYPE": "LMP"}},
    ),
    "ERCOT": (
        "DeliveryDate,HourEnding,SettlementPoint,x,DSTFlag\n" + rows("07/20/2025,{e}:00,HB,{x},N"),
        {"zone": CHICAGO},
    ),
    "NYISO": (
        '"Time Stamp","Time Zone","Name","PTID","x"\n'
        + rows('"07/20/2025 {h}:00:00","EDT","A",1,{x}\n"07/20/2025 {h}:00:00","EDT","B",2,7', 15),
        {"zone": CHICAGO, "where": {"PTID": 1}},
    ),
    "IESO": (
        "\\\\Hourly Demand Report,,\n\\\\Created at 2026-01-31 07:30:13,,\nDate,Hour,x\n"
        + "".join(f"2025-07-20,{hour},{hour - 13}\n" for hour in range(1, 25)),
        {"zone": "America/Toronto", "time": "Hour", "time_zone": "UTC-05:00"},
    ),
    "AEMO": (
        "REGION,SETTLEMENTDATE,x,PERIODTYPE\n" + rows("SA1,2025/07/20 {e}:00:00,{x},TRADE"),
        {},
    ),
    "Nord Pool": (
        "Delivery Start (CET);Delivery End (CET);x\n"
        + rows("20.07.2025 {h}:00:00;20.07.2025 {e}:00:00;{x}", 13),
        {"zone": "Europe/Helsinki"},
    ),
    "Nord Pool, older": (",Hours,x\n" + rows("20-07-2025,{h}\u00a0-\u00a0{e},{x}"), {}),
    "SMARD": (
        "Datum von;Datum bis;Land [€/MWh] Originalauflösungen\n"
        + rows("20.07.2025 {h}:00;20.07.2025 {e}:00;{x}.000,00"),
        {"name": "price", "column": 3},
    ),
    "Meteostat": ("year,month,day,hour,x,x_source\n" + rows("2025,7,20,{h},{x},metar"), {}),
    "Meteostat, no header": (rows("2025-07-20,{h},{x},50"), {"time": [1, 2], "column": 3}),
    "NOAA buoy": (
        "#YY  MM DD hh mm WSPD GST WVHT ATMP x\n#yr  mo dy hr mn m/s m/s m degC -\n"
        + rows("2025 07 20 {h} 00  5.1 MM MM 20.5 {x}"),
        {"time": "hh"},
    ),
    "NOAA LCD": (
        "STATION,DATE,REPORT_TYPE,x\n1,2025-07-20T13:59:00,SOD,\n"
        + rows("1,2025-07-20T{h}:00:00,FM-15,{x}"),
        {},
    ),
    "NASA POWER": (
        "-BEGIN HEADER-\nDates (month/day/year): 07/20/2025 through 07/20/2025 in UTC\n"
        "-END HEADER-\nYEAR,MO,DY,HR,x\n" + rows("2025,7,20,{h},{x}", 12),
        {"zone": BERLIN, "time": "HR"},
    ),
    "KNMI": (
        "# SOURCE: a station\n# STN,YYYYMMDD,   HH,    x\n\n"
        + rows("  260,20250720,   {h},   {x}"),
        {"time": "YYYYMMDD", "time_marks": "start"},
    ),
    "ecobee": (
        "#,Thermostat,identifier,1\n#,Start,date,2025-07-20\n\nDate,Time,Program Mode,x,Fan (sec)\n"
        + rows("2025-07-20,{h}:00:00,Home,{x},0,"),
        {},
    ),
    "a logger's offset": (
        '"Date Time, GMT-05:00",x\n' + rows("07/20/25 {h}:00,{x}", 13),
        {"zone": NEW_YORK},
    ),
    "a zone in a note": (
        "Time zone: Europe/London\nt,x\n" + rows("2025-07-20 {h}:00,{x}", 13),
        {"zone": BERLIN},
    ),
    "an export's own time": (
        "Export time: 10:00 UTC\nt,x\n" + rows("2025-07-20 {h}:00,{x}"),
        {"zone": BERLIN},
    ),
    "a zone in a sentence": (
        "All Hours-Ending are Eastern Standard Time (EST)\nDate,HE,x\n"
        + rows("2025-07-20,{e},{x}"),
        {"zone": "America/Denver", "start": "2025-07-20 13:00"},
    ),
    "a wing of a house": (
        "Times for the WEST wing\nt,x\n" + rows("2025-07-20 {h}:00,{x}"),
        {"zone": BERLIN},
    ),
    "dates above the header": (
        "Site,A\nFrom,2025-07-20\nTo,2025-07-21\n\nt,x\n" + rows("2025-07-20 {h}:00,{x}"),
        {},
    ),
    "lower case": ("mtu (cet/cest),x\n" + rows("2025-07-20 {h}:00,{x}", 16), {"zone": "UTC"}),
    "Arizona": ("t (MT),x\n" + rows("2025-07-20 {h}:00,{x}"), {"zone": "America/Phoenix"}),
    "BST": ("t,x\n" + rows("2025-07-20 {h}:00 BST,{x}"), {"zone": "Europe/London"}),
    "CST": ("t,x\n" + rows("2025-07-20 {h}:00 CST,{x}", 13), {"zone": CHICAGO}),
    "CST in China": ("t,x\n" + rows("2025-07-20 {h}:00 CST,{x}"), {"zone": "Asia/Shanghai"}),
    "HTTP": ("t;x\n" + rows("Sun, 20 Jul 2025 {h}:00:00 GMT;{x}", 12), {"zone": BERLIN}),
    "asctime": ("t,x\n" + rows("Sun Jul 20 {h}:00:00 2025,{x}"), {}),
    "compact": ("t,x\n" + rows("20250720:{h}00,{x}"), {}),
    "hhmm": ("Date,Hour,x\n" + rows("7/20/2025,{h}00,{x}"), {}),
    "day of the year": ("Year,DOY,Hour,x\n" + rows("2025,201,{h},{x}"), {}),
    "Unix milliseconds": (
        "time [ms],x\n1753020000000,1\n1753023600000,2\n1753027200000,3\n",
        {"zone": "UTC"},
    ),
    "ends that look like offsets": (
        "t,x\n" + rows("2025-07-20 0{h}:00-0{e}:00,{x}", 4),
        {"start": "2025-07-20 04:00"},
    ),
    "hours ending, no date": ("Hour Ending,x\n" + rows("{e},{x}"), {"time": 1}),
    "ends by the key": ("t,x\n" + rows("2025-07-20 {e}:00,{x}"), {"time_marks": "end"}),
    "elapsed": ("Elapsed,x\n" + rows("{h}:00:00,{x}", 0), {"time": 1}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_row_is_at_its_hour(seen, layout):
    text, keys = LAYOUTS[layout]
    assert seen(text, **keys) == approx([1, 2, 3])


@pytest.mark.parametrize("column", ["Start Date", "Start Time", ["Start Date", "Start Time"]])
def test_either_of_two_columns_gives_both(seen, column):
    text = "End Date,End Time,Start Date,Start Time,x\n"
    assert seen(text + rows("2025-07-21,01:00,2025-07-20,{h}:00,{x}"), time=column) == [1, 2, 3]


@pytest.mark.parametrize(
    ("day", "ends"), [("2025-03-09", [1, 2, 4, 5, 6]), ("2025-11-02", [1, 2, 2, 3, 4])]
)
def test_hours_ending_through_a_change_of_the_clocks(seen, day, ends):
    text = "Date,HE,x\n" + "".join(f"{day},{end},{x}\n" for x, end in enumerate(ends))
    assert seen(text, day, NEW_YORK, hours=5) == [0, 1, 2, 3, 4]


def test_relative_rows_count_elapsed_time(seen):
    text = "2025-03-09 00:00:00,1\n+1h,2\n+1h,3\n+1h,4\n"
    assert seen(text, "2025-03-09", NEW_YORK, hours=4, time=1, column=2) == [1, 2, 3, 4]


def test_a_daily_profile_numbered_to_24(seen):
    assert seen("Hour,x\n" + rows("{h},{x}", 1, 24), None, time=1, repeat="24 h") == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (METEO + rows("2025-07-20T{h}:00,{x}"), {}, "start is taken to be in UTC"),
        ("t (EST),x\n" + rows("2025-07-20 {h}:00,{x}", 13), {"zone": NEW_YORK}, "read as EST"),
        ("t,x\n" + rows("2025-07-21 {h}:00,{x}"), {"step": "1 h"}, "dates in 't' are not used"),
        ("y,x\n" + rows("2025-07-20 {h}:00,0.5,{x}"), {}, "one name too few"),
        ("time_h,x\n0,1\n1,2\n1.2,-999\n2,3\n3,3\n", {}, "-999 in 'x' is taken for a missing|gap"),
        ("time_h,x\n0,1\n0.5,unavailable\n1,2\n2,3\n3.5,3\n", {}, "1 gap"),
        ("time_h,x\n0,1\n0.5,off\n1,2\n2,3\n3.5,3\n", {"missing": "off"}, "1 gap"),
        ("time_h,x\n0,1\n0.5,99.0\n1,2\n2,3\n3.5,3\n", {"missing": [99]}, "1 gap"),
        (
            METEO + rows("2025-07-20T{h}:00,{x}") + "\ntime,most\n2025-07-20,9\n",
            {"zone": "UTC"},
            "line 9 and 1 more: left out as another table",
        ),
    ],
)
def test_a_doubt_is_spoken(seen, text, keys, words):
    with pytest.warns(ResultWarning, match=words):
        assert seen(text, **keys) == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "keys", "words", "settled"),
    [
        (
            "Date,Hour,x\n" + rows("2025-07-20,{h},{x}", 1),
            {"start": None},
            "may start or end",
            {"time_marks": "start"},
        ),
        (
            "Time zone,Ship\n\nt,x\n" + rows("2025-07-20 {h}:00,{x}"),
            {"zone": BERLIN},
            "'Ship' is not known",
            {"time_zone": BERLIN},
        ),
        ("time_h,x\n0,1\n1,2\n2,3\n3,3\n4,9999\n", {}, "may be a code", {"missing": [9999]}),
        ("x\n1\n2\n\n3\n3\n", {"step": "1 h"}, "line 4: the row is empty", {"missing": []}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*empty, and left out")
def test_a_doubt_that_changes_the_result_is_refused(seen, text, keys, words, settled):
    with pytest.raises(InputError, match=f"{words}.*{next(iter(settled))}"):
        seen(text, **keys)
    assert seen(text, **keys | settled) == [1, 2, 3]


def test_an_empty_row_may_be_a_missing_value(seen):
    with pytest.warns(ResultWarning, match="1 gap"):
        assert seen("x\n1\n\n3\n3\n", step="1 h", missing=[""]) == [1, 1, 3]


SENSORS = (
    "entity_id,x,last_changed\nsensor.out,30,2025-07-20T14:00Z\nsensor.out,32,2025-07-20T16:00Z\n"
    "sensor.in,22,2025-07-20T14:20Z\nsensor.in,23,2025-07-20T15:40Z\n"
)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (SENSORS, {"zone": "UTC"}, r"'entity_id' tells apart.*where = \{ entity_id"),
        (SENSORS.replace("entity_id", "what"), {"zone": "UTC"}, "'what' tells apart"),
        (SENSORS, {"where": {"entity_id": "sensor.ot"}}, "Did you mean 'sensor.out'"),
        ("time_h,room,x\n" + rows("{h},A,1\n{h}.5,B,2", 0), {}, "'room' tells apart"),
        (LAYOUTS["NYISO"][0], {}, "'Name' tells apart"),
        (LAYOUTS["CAISO"][0], {"zone": "UTC", "time": 1}, "'LMP_TYPE' tells apart"),
        (
            "DeliveryDate,DeliveryHour,DeliveryInterval,x\n"
            + rows("07/20/2025,{h},1,5\n07/20/2025,{h},2,6"),
            {"time": [1, 2, 3]},
            "'DeliveryInterval' is not a date, a time of day or a further part",
        ),
        ("Date,Hour,x\n" + rows("2025-11-02,{h},{x}", 23), {}, "line 4: the hour is past 24"),
        ("Year,Month,Day,x\n2025,2,30,1\n", {}, "line 2: this is not a date"),
        ("t,x\n" + rows("2025-07-20 {h}:00 CST,{x}"), {"zone": BERLIN}, "'CST' has several"),
        ("t,x\n" + rows("2025-07-20 {h}:00,{x}"), {"time_zone": "UTC"}, "`start_time` has none"),
        ("t,x\n" + rows("250720{h},{x}"), {"time": 1}, r"Check start_time(?!.*extend)"),
        ("t,x\n" + rows("2025-07-20 {h}:00,{x},5"), {}, "3 cells"),
        ("time_h,x\n0,1\n", {"where": "A"}, "`where` cannot be"),
        ('{"a": [{"x": 1}], "b": [{"x": 2}]}', {}, "several tables: 'a', 'b'.*`records`"),
        ('{"a": 1}', {}, "JSON, but it holds no list"),
        ('[{"x": 1},\n', {}, "line 2: the file begins as JSON"),
    ],
)
def test_refusals_name_their_cause(seen, text, keys, words):
    with pytest.raises(InputError, match=words):
        seen(text, **keys)


def test_where_picks_one_series(seen):
    assert seen(SENSORS, zone="UTC", where={"entity_id": "sensor.out"}) == [30, 30, 32]


def test_two_inputs_pick_their_own_rows_of_one_file(make, write):
    file = write("time_h,sensor,x\n0,out,90\n6,out,90\n0,set,70\n6,set,70\n")
    picks = {"outdoor_temperature": "out", "setpoint": "set"}
    inputs = {n: {"file": file, "column": "x", "where": {"sensor": s}} for n, s in picks.items()}
    assert [make(inputs=inputs).inputs_at(1)[name] for name in picks] == [90, 70]


def test_a_status_is_not_a_second_series(seen):
    zones = ["low", "low", "high", "high", "low", "low"]
    table = {"time_h": range(6), "zone": zones, "mode": ["a", "b"] * 3, "x": range(6)}
    assert seen(table) == [0, 1, 2]


def test_the_end_of_an_event_is_an_instant(make):
    table = {"End time": ["01:00", "03:00"], "shed": [0.1, 0.2]}
    shed = make(commands={"shed": {"file": table, "time": 1}}).commands["shed"]
    assert shed.times.tolist() == [1, 3]


RECORDS = [{"at": f"2025-07-20T{13 + x}:00", "in": {"x": x}, "tags": [x]} for x in (1, 2, 3)]
COLUMNS = {"time": [f"2025-07-20T{hour}:00" for hour in (12, 13, 14)], "in.x": [100, 200, 300]}


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=2),
        json.dumps({"_meta": {"page": 1}, "_items": RECORDS}),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({"utc_offset_seconds": 0, "hourly_units": {"in.x": "%"}, "hourly": COLUMNS}),
    ],
)
def test_json(seen, text):
    assert seen(text, zone=BERLIN, column="in.x") == [1, 2, 3]


def test_currency_signs(seen):
    assert seen("time_h,p\nh,€/MWH\n0,40\n1,50\n2,60\n", name="price") == [0.04, 0.05, 0.06]
    assert seen("time_h,Price (€/MWh)\n0,40\n1,€50\n2,60 €\n", name="price") == [0.04, 0.05, 0.06]


def test_a_workbook_with_merged_cells_per_cents_and_24_00(seen, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    sheet = book.active
    for row in [
        ["Readings"],
        ["Date", "Time", "x (%)"],
        [datetime(2025, 7, 20), time(22), 0.6],
        [None, time(23), None],
        [None, 1, 0.8],
    ]:
        sheet.append(row)
    for cells in ("A1:C1", "A3:A5", "C3:C4"):
        sheet.merge_cells(cells)
    sheet["B5"].number_format = "h:mm"
    sheet["C3"].number_format, sheet["C5"].number_format = "0.0%_)", "0%;[Red]\\-0%;\\-"
    book.save(path := tmp_path / "book.xlsx")
    assert seen(path, "2025-07-20 22:00", time="Date") == approx([0.6, 0.6, 0.8])


def test_unused_parquet_columns_are_not_read(seen, tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    never = arrow.array([2**62] * 3, arrow.timestamp("us"))
    table = arrow.table({"time_h": [0, 1, 2], "x": [1, 2, 3], "until": never, "note": ["a"] * 3})
    parquet.write_table(table, path := tmp_path / "table.parquet")
    assert seen(path, where={"note": "a"}) == [1, 2, 3]
    with pytest.raises(InputError, match="'until' cannot be read"):
        seen(path, time="until")


@pytest.fixture
def log(write):
    """The times, and the two states, of the vehicles that a log brings."""

    def read(table, values, calendar=(), **keys):
        file = write(table) if isinstance(table, str) else table
        arrivals = {"file": file, "values": values, **keys}
        found = ha.define_scenario(
            load="phev", duration="48 h", output_step="1 h", arrivals=arrivals, **dict(calendar)
        ).arrivals
        units = found.sample(1)
        return [units.time.tolist(), *units.states.tolist()]

    return read


@pytest.mark.parametrize("column", ["Start Date", "Start Time"])
def test_a_log_with_dates_and_times_apart(log, column):
    text = (
        "Start Date,Start Time,End Date,End Time\n"
        "2025-03-20T00:00:00,18:00,2025-03-20T00:00:00,21:00\n"
        "2025-03-21T00:00:00,18:00,2025-03-22T00:00:00,07:00\n"
    )
    by_hand = "end_date + end_time - start_date - start_time"
    for stay in ("end_time - start_time", "end_date - start_date", by_hand):
        assert log(text, {"charge_time": stay, "slack": 0}, time=column)[:2] == [[18, 42], [3, 13]]


def test_a_stay_that_passes_midnight_on_one_date(log):
    text = "Date,Arrival time,Departure time\n2025-03-20,18:00,07:00\n"
    values = {"charge_time": "departure_time - arrival_time", "slack": 0}
    assert log(text, values, time="Date")[:2] == [[18], [13]]


def test_a_folded_log_needs_no_order_of_day_and_month(log):
    text = "Start Date,Start Time\n01/02/2025,18:00\n"
    assert log(text, {"charge_time": 1, "slack": 0}, time=2, fold="24 h")[0] == [18]


@pytest.mark.parametrize("stay", ["26:15:00", "1 day, 2:15:00", timedelta(hours=26.25)])
def test_durations_do_not_count_from_the_start(log, stay):
    table = {"Start": ["2025-03-20 15:00"], "Total_Duration__hh_mm_ss_": [stay]}
    table |= {"Charging Time": ["1:30:00"], "slack (hh:mm:ss)": ["0:45:00"]}
    start = {"start_time": "2025-03-20 06:00"}
    values = {"charge_time": "Total_Duration__hh_mm_ss_ - charging_time"}
    assert log(table, values, start, time="Start") == [[9], [24.75], [0.75]]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Début", "Thu Mar 20 2025 18:00:00 GMT+0100 (heure normale d’Europe centrale)"),
        ("UTCTransactionStart", "2025-03-20 17:00:00"),
        ("connectionTime", "Thu, 20 Mar 2025 17:00:00 GMT"),
    ],
)
def test_a_folded_log_is_on_the_scenarios_clock(log, header, cell):
    values, zone = {"charge_time": 1, "slack": 0}, {"time_zone": BERLIN}
    assert log({header: [cell]}, values, zone, time=header, fold="24 h")[0] == [18]


def test_a_log_speaks_of_times_that_it_does_not_use(log):
    with pytest.raises(InputError, match="times of day in 'Plugged' are not used"):
        log("Date,Plugged\n2025-03-20,18:00\n", {"charge_time": 1, "slack": 0}, time="Date")
