import sys
import warnings
from contextlib import suppress
from datetime import datetime
from math import nan

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from hybridagg.errors import InputError, ResultWarning
from hybridagg.files import delimited, layout
from hybridagg.files.table_options import table_options
from hybridagg.files.tables import read_table


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(text, **keys):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_table(path, table_options(keys))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "area,gain\n1234.5,-2\n80,0.25\n",
        "area,gain\r1234.5,-2\r80,0.25",
        "area\tgain\r\n1234.5\t-2\r\n80\t0.25\r\n".encode("utf-16"),
        "\ufeff AREA , Gain \n1234.5, -2\n\n  \n80, .25\n\n",
        "area;gain\n1234,5;-2\n80;0,25\n",
        "area;gain\n1.234,5;−2\n80;0,25\n",
        "area;gain\n1\u00a0234,5;2-\n80;2,5E-1\n",
        "area|gain\n1'234.5|-2\n80|0.25\n",
        'area,gain\n"1,234.5",(2)\n80,0.25\n',
        'area,gain\n"1234,5",-2\n80,"0,25"\n',
        "sep=;\narea;gain\n1234.5;-2\n80;0.25\n",
        "# area gain\n1234.5   -2\n  80 0.25\n",
        "Houses, spring survey\n\narea,gain\n1234.5,-2\n80,0.25\n",
        "Site,Oslo\nRows,2\n\narea,gain\n1234.5,-2\n80,0.25\n",
        "Size,Heat\narea,gain\n1234.5,-2\n80,0.25\n",
        "area,gain\nm2,kW\n1234.5,-2\n80,0.25\n",
        "area,gain\n-,-\n1234.5,-2\n80,0.25\n",
        "area,gain,\n1234.5,-2,\n,,\n80,0.25,\n,,\n,,\n",
        ",area,gain\n0,1234.5,-2\n1,80,0.25\n",
        'note,area,gain\n"two\nlines; a, b",1234.5,-2\naverage,80,0.25\n',
        "area [m2],gain\n1234.5 m²,-2\n80,0.25\n",
        "```csv\narea,gain\n1234.5,-2\n80,0.25\n```\n",
    ],
)
def test_ordinary_files_read_as_the_clean_one(read, text):
    table = read(text)
    assert table.numbers("area").tolist() == [1234.5, 80]
    assert table.numbers("gain").tolist() == [-2, 0.25]


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("x\n1,5\n2\n", {}, [1.5, 2]),
        ('"x"\n1,5\nNA\n2,5\n', {}, [1.5, nan, 2.5]),
        ("x\n1 234\n2 500\n", {}, [1234, 2500]),
        ("x;y\n1,234;0,5\n", {}, [1.234]),
        ("x;y\n1.234;0,5\n", {}, [1234]),
        ("x;y\n1,234;1\n", {"decimal": ","}, [1.234]),
        ("x;y\n1,234;1\n", {"thousands": ","}, [1234]),
        ("x;y\n1,234;1\n", {"thousands": ""}, [1.234]),
        ("x,y\n1.234,1\n", {}, [1.234]),
        ("x,y\n1.234,1\n", {"decimal": ","}, [1234]),
        ("x,y\nNA,1\n,2\n#N/A,3\ninf,4\n", {}, [nan, nan, nan, np.inf]),
        ("id,x\nA,\nB,2\n", {}, [nan, 2]),
        ("x,2023,2024\n1,2,3\n", {}, [1]),
        ("a,b\n1,2\nx,y\n3,4\n", {"header": 3}, [3]),
        ("x,y\n,\n,\n1,\n,\n,\n,\n,2\n,\n", {}, [nan, nan, 1, nan, nan, nan, nan, nan]),
        ("x\n1\n\n\n\n2\n", {}, [1, nan, nan, nan, 2]),
    ],
)
def test_rules(read, text, keys, expected):
    assert_array_equal(read(text, **keys).numbers("x"), expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x;y\n1,234;1\n", "line 2, column 'x'.*1234 or 1.234.*decimal"),
        ("x;y\n1.234;1\n", "decimal"),
        ("x;y\n1,5;1\n2.5;1\n", "line 3.*decimal mark"),
        ("x,y\n1,1\n\nabout 3,1\n", "line 4, column 'x': 'about 3' is not a number"),
        ("id,x\na,1\nb,oops\nc,3\n", "line 3.*oops"),
        ("id,x\nb,oops\nc,3\n", "line 2.*oops"),
        ("x,y\n1_0,1\n", "not a number"),
        ("x,y\n20 C,1\n68,1\n", "line 3.*unit"),
        ("x,y\n1,2\n1,5,2\n3,4\n", "line 3.*3 cells"),
        ('x,y\n1,"a\n2,b\n3,c\n', "line 2.*quote"),
        ("x,x\n1,2\n", "matches the columns"),
        ("xx,y\n1,2\n", "Did you mean 'xx'"),
        ("1,2\n3,4\n", "No header"),
        ("x,y\n", "no rows"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0\0", r"\.xls"),
    ],
)
def test_refusals(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text).numbers("x")


@pytest.mark.parametrize(
    ("text", "words", "expected"),
    [
        ("x,y\n1,2\n3,4\nTotal,6\n", "line 4.*total", [1, 3]),
        ("id,x\na,1\nSubtotal,1\nb,3\nSum,4\n\nSource: survey\n", "line 3 and 2 more", [1, 3]),
        ("x,y\n1,2\n3,4\nMean,3\n", "line 4", [1, 3]),
        ("x\n1\n\n3\n", "line 3: empty", [1, 3]),
        ("y,x\n1,2\n3\n5,6\n", "line 3: fewer", [2, nan, 6]),
    ],
)
def test_nothing_is_dropped_or_taken_in_silence(read, text, words, expected):
    with pytest.warns(ResultWarning, match=words):
        assert_array_equal(read(text).numbers("x"), expected)


def test_names_and_units(read):
    table = read("Floor Area [m2],T (C),T (F),UA (Btu/(h*F)),rh,id\n1,2,3,4,45%,a\n")
    assert table.columns == ("Floor Area", "T (C)", "T (F)", "UA", "rh", "id")
    assert table.find("floor_area") == table.find("floor-area [m2]") == "Floor Area"
    assert table.find("roof") is None
    assert list(map(table.unit, table.columns)) == ["m2", "C", "F", "Btu/(h*F)", "%", None]
    assert list(map(table.is_numeric, table.columns)) == [True] * 5 + [False]
    with pytest.raises(InputError, match="matches"):
        table.find("t")


def test_no_header(read):
    table = read("1,0.5\n\n2,-0.5\n")
    assert (table.columns, table.rows, table.place(1)) == (("1", "2"), 2, "line 3")
    assert read("a,1\nb,2\n").numbers("2").tolist() == [1, 2]
    assert read("1,5\n2,5\n", decimal=",").numbers("1").tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    "keys",
    [{"delimiter": ";;"}, {"decimal": 1}, {"encoding": "hex"}, {"sheet": 0}, {"header": "x"}],
)
def test_bad_options_name_their_key(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        table_options(keys)


def test_size_limits(read, monkeypatch):
    with pytest.raises(InputError, match="columns"):
        read("1," * layout.MAX_COLUMNS + "1\n")
    monkeypatch.setattr(delimited, "MAX_PLAIN_CELLS", 4)
    with pytest.raises(InputError, match="cells"):
        read("x,y\n1,2\n3,4\n5,6\n")


def test_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on the survey"])
    sheet = book.create_sheet("Data")
    rows = [["Title"], [], ["when", "rh (%)", "x"], [datetime(2024, 2, 1, 6), 0.45, "1,5"]]
    for row in [*rows, [], [datetime(2024, 2, 2), 50, 2]]:
        sheet.append([None, *row])
    sheet["C4"].number_format = "0%"
    book.save(path := tmp_path / "book.xlsx")
    table = read_table(path)
    assert table.numbers("rh").tolist() == [45, 50]
    assert table.numbers("x").tolist() == [1.5, 2]
    assert table.times("when").clock.tolist() == [datetime(2024, 2, 1, 6), datetime(2024, 2, 2)]
    assert table.place(1) == "row 6"
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="`sheet`"):
        read_table(path)
    assert read_table(path, table_options({"sheet": "data"})).rows == 2
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable"):
        read_table(path)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        read(b"PK\x03\x04")


def test_frames_and_parquet(tmp_path):
    pandas = pytest.importorskip("pandas")
    pytest.importorskip("pyarrow")
    index = pandas.date_range("2024-07-01", periods=2, freq="h", tz="Europe/Oslo", name="time")
    frame = pandas.DataFrame({"x [m2]": [1.5, nan], "n": pandas.array([None, 2], "Int64")}, index)
    frame.to_parquet(tmp_path / "table.parquet")
    for table in (read_table(frame), read_table(tmp_path / "table.parquet")):
        assert_array_equal([table.numbers("x"), table.numbers("n")], [[1.5, nan], [nan, 2]])
        assert table.times("time").clock[1] == np.datetime64("2024-07-01T01:00")
        assert table.times("time").offset.tolist() == [2, 2]


def test_mappings_are_left_writeable():
    values = np.array([1.0, 2.0])
    assert read_table({"x": values, "y": [1, None]}).numbers("x").tolist() == [1, 2]
    assert values.flags.writeable
    with pytest.raises(InputError, match="length"):
        read_table({"x": [1], "y": [1, 2]})


def test_published_files(shared):
    log = read_table(shared / "data/trondheim_charging.csv")
    assert (log.rows, np.isnan(log.numbers("Duration_hours")).sum()) == (6878, 34)
    assert log.times("Start_plugin").clock[0] == np.datetime64("2018-12-21T10:20")
    july = read_table(shared / "data/las_vegas_july.csv").times("Date/Time")
    assert july.clock[-1] == np.datetime64("2017-07-06")
    draws = read_table(shared / "data/hot_water_draws.csv")
    gallons = [np.nansum(draws.numbers(name)) for name in draws.columns]
    assert draws.rows == 365 * 1440
    assert np.dot(gallons, [4.486, 3.326, 4.911, 2.570, 7.572]) / 365 == pytest.approx(
        68.7, abs=0.1
    )


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.floats(allow_nan=False), st.floats(-1e6, 1e6)), min_size=1, max_size=3),
    st.sampled_from([",.", ";,", "\t.", "\t,", ";."]),
    st.booleans(),
)
def test_numbers_survive_any_dialect_on_either_path(read, rows, dialect, with_text):
    delimiter, mark = dialect
    rows = [(0.5, 0.5), *rows]
    cells = [["x", "y"], *([repr(value).replace(".", mark) for value in row] for row in rows)]
    table = read("\n".join(delimiter.join(row + ["note"] * with_text) for row in cells))
    assert list(zip(table.numbers("x"), table.numbers("y"), strict=True)) == rows


PIECES = [*',;\t\n\n" .-(%#', "1", "234", "x", "NA", "Total", "1/2/24", "24:00", "Z", "sep=", "e9"]


@settings(max_examples=500)
@given(st.binary() | st.text() | st.lists(st.sampled_from(PIECES), min_size=8).map("".join))
def test_any_file_gives_a_table_or_our_error(read, content):
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=ResultWarning):
        table = read(content)
        assert table.place(table.rows - 1).startswith("line")
        for name in table.columns:
            with suppress(InputError):
                assert len(table.numbers(name)) == table.rows
            with suppress(InputError):
                assert len(table.times(name).clock) == table.rows
