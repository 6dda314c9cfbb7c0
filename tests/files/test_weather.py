from datetime import datetime, timedelta

import numpy as np
import pytest

from hybridagg.errors import InputError, ResultWarning
from hybridagg.files.dates import parse_start_time
from hybridagg.files.weather import Site, is_weather_file, read_weather

pytest.importorskip("pvlib")

JULY = datetime(2019, 7, 1)


def moments(first, count, minutes=60):
    return [first + timedelta(minutes=minutes * step) for step in range(count)]


def epw(path, starts, temperatures, per_hour=1):
    """At 60° N on the prime meridian, with a diffuse sky of 100 W/m² from 12:00 to 13:00."""
    lines = ["LOCATION,Here,-,X,Made up,0,60,0,0,0", "DESIGN CONDITIONS,0", *["COMMENTS,"] * 5]
    lines.append(f"DATA PERIODS,1,{per_hour},Data,Monday,1/1,12/31")
    for t, temperature in zip(starts, temperatures, strict=True):
        sky = 100 * (t.hour == 12)
        clock = f"{t.year},{t.month},{t.day},{t.hour + 1},{t.minute + 60 // per_hour}"
        lines.append(f"{clock},?,{temperature},5,50,1e5,0,0,0,{sky},0,{sky}" + ",3" * 19)
    path.write_text("\n".join(lines))
    return path


def nsrdb(path, instants, rows, metadata=""):
    lines = [f"{t:%Y,%m,%d,%H,%M},{row}" for t, row in zip(instants, rows, strict=True)]
    header = "Year,Month,Day,Hour,Minute,Temperature,Dew Point,GHI,DNI,DHI\n"
    path.write_text(metadata + header + "\n".join(lines))
    return path


def at(weather, name, hours):
    series = weather.series[name]
    if series.between == "hold":
        return series.values[np.searchsorted(series.hours, hours, "right") - 1].tolist()
    return np.interp(hours, series.hours, series.values).tolist()


def test_epw_hours_end_their_interval(tmp_path):
    path = epw(tmp_path / "a.txt", moments(JULY, 24), range(1, 25))
    weather = read_weather(path, None, 24)
    assert is_weather_file(path) and weather.start == JULY
    assert at(weather, "outdoor_temperature", [0, 1, 12.5, 24]) == [1, 1, 12.5, 24]
    assert at(weather, "ghi", [11.9, 12, 12.9, 13]) == [0, 100, 100, 0]
    assert at(weather, "relative_humidity", 3) == 0.5
    # A wall sees half the sky and half the ground.
    assert at(weather, "solar_irradiance", 12.5) == pytest.approx(100 / 2 + 0.2 * 100 / 2)


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,"])
def test_tmy3_hours_end_their_interval(tmp_path, delimiter, mark):
    lines = [
        '1,"Here",XX,-5.0,36.100,-79.950,273',
        "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C)",
        "02/28/1996,22:00,0,0.5",
        "02/28/1996,23:00,10,1.5",
        "02/28/1996,24:00,20,-9900",
        "03/01/1987,01:00,30,3.5",
    ]
    (path := tmp_path / "a.csv").write_text(
        "\n".join(lines).replace(",", delimiter).replace(".", mark)
    )
    weather = read_weather(path, datetime(2023, 2, 28, 23), 2)
    assert weather.site == Site(36.1, -79.95, -5)
    assert at(weather, "ghi", [0.5, 1.5]) == [20, 30]
    with pytest.warns(ResultWarning, match="missing at 1"):
        assert at(weather, "outdoor_temperature", [0, 1, 2]) == [1.5, 2.5, 3.5]


def test_tmy3_agrees_with_pvlib(shared):
    path = shared / "data/greensboro_tmy3.csv"
    frame, _ = pytest.importorskip("pvlib.iotools").read_tmy3(path, map_variables=True)
    series = read_weather(path, None, 8760).series
    assert series["outdoor_temperature"].values[1:].tolist() == frame["temp_air"].tolist()
    assert series["dni"].values[:-1].tolist() == frame["dni"].tolist()


def test_epw_with_quarter_hours(tmp_path):
    path = epw(tmp_path / "a.epw", moments(JULY, 96, 15), np.arange(1, 97) / 4, per_hour=4)
    assert at(read_weather(path, JULY, 24), "outdoor_temperature", [0.25, 7.5]) == [0.25, 7.5]


def test_files_keep_standard_time(tmp_path):
    path = epw(tmp_path / "a.epw", moments(JULY, 24), range(1, 25))
    start = parse_start_time("2019-07-01 06:00", "Europe/London")
    assert at(read_weather(path, start, 2), "outdoor_temperature", 0) == 5


def test_short_gaps_are_bridged_and_long_ones_refused(tmp_path):
    temperatures = [99.9 if 3 <= hour <= 5 or 15 <= hour <= 18 else hour for hour in range(1, 25)]
    path = epw(tmp_path / "a.epw", moments(JULY, 24), temperatures)
    with pytest.warns(ResultWarning, match="missing at 3"):
        assert at(read_weather(path, JULY, 10), "outdoor_temperature", 4) == 4
    with pytest.raises(InputError, match="4 h from 2019-07-01 15:00"):
        read_weather(path, JULY, 24).series["outdoor_temperature"]


@pytest.mark.parametrize(
    ("start", "hours"), [(JULY, 25), (JULY.replace(year=2020), 1), (JULY - timedelta(hours=1), 2)]
)
def test_a_real_year_must_cover_the_run(tmp_path, start, hours):
    with pytest.raises(InputError, match="covers 2019-07-01 00:00 to 2019-07-02 00:00"):
        read_weather(epw(tmp_path / "a.epw", moments(JULY, 24), [20] * 24), start, hours)


def test_a_typical_year_lies_on_any_year(tmp_path):
    year = [t.replace(year=1990 + t.month) for t in moments(datetime(2001, 1, 1, 0, 30), 8760)]
    path = nsrdb(tmp_path / "a.csv", year, [f"{t.month}.{t.day:02},0,0,0,0" for t in year])
    leap = read_weather(path, datetime(2024, 2, 28), 72)
    assert at(leap, "outdoor_temperature", [12, 36, 60]) == [2.28, 2.28, 3.01]
    wrapped = read_weather(path, datetime(2023, 12, 31), 9000)
    assert at(wrapped, "outdoor_temperature", [12, 36, 8820]) == [12.31, 1.01, 1.01]
    with pytest.raises(InputError, match="duration"):
        read_weather(path, None, 1e9)


def test_nsrdb_in_utc_and_the_beam_on_four_walls(tmp_path):
    metadata = "Source,Latitude,Longitude,Time Zone,Local Time Zone\nNSRDB,60,-90,0,-6\n"
    instants = moments(datetime(2019, 6, 21, 17), 3)
    path = nsrdb(tmp_path / "a.csv", instants, [f"{t.hour},10,0,800,0" for t in instants], metadata)
    weather = read_weather(path, datetime(2019, 6, 21, 12), 1)
    assert at(weather, "outdoor_temperature", 0) == 18
    # At noon on the solstice the beam strikes the south wall alone.
    south = 800 * np.sin(np.radians(60 - 23.44))
    assert at(weather, "solar_irradiance", 0) == pytest.approx(south / 4, rel=0.02)
    # Saturation pressures at 10 °C and 18 °C, in kPa.
    assert at(weather, "relative_humidity", 0) == pytest.approx(1.228 / 2.065, abs=0.002)


def test_a_site_is_needed_only_for_the_sun(tmp_path):
    path = nsrdb(tmp_path / "a.csv", moments(JULY.replace(hour=11), 3), ["20,10,500,0,500"] * 3)
    weather = read_weather(path, None, 2)
    assert "solar_irradiance" in weather.series and at(weather, "ghi", 1) == 500
    with pytest.raises(InputError, match="`latitude`, `longitude` and `utc_offset`"):
        weather.series["solar_irradiance"]
    with pytest.raises(InputError, match="below the horizon"):
        read_weather(path, None, 2, Site(40, 108, -7)).series["solar_irradiance"]
    with pytest.raises(InputError, match="latitude"):
        Site(latitude=108)


def test_other_and_damaged_files(tmp_path):
    (other := tmp_path / "a.epw").write_text("time_h,outdoor_temperature\n0,20\n")
    assert not is_weather_file(other) and not is_weather_file(tmp_path / "none")
    with pytest.raises(InputError, match="not an EPW"):
        read_weather(other, None, 1)
    with pytest.raises(InputError, match="damaged"):
        read_weather(epw(other, moments(JULY, 2), ["warm", 1]), None, 1)


@pytest.mark.parametrize(
    ("name", "hour", "celsius"),
    [("amsterdam.epw", 2, 4.6), ("greensboro_tmy3.csv", 1, 10), ("nsrdb_tmy.csv", 8759.5, -4)],
)
def test_published_files_give_a_whole_year(shared, name, hour, celsius):
    site = Site(40.53, -108.54, -7) if "nsrdb" in name else None
    weather = read_weather(shared / "data" / name, None, 8760, site)
    assert at(weather, "outdoor_temperature", hour) == celsius
    for series in weather.series.values():
        assert series.hours[0] <= 0 and series.hours[-1] >= 8760
        assert np.isfinite(series.values).all()


def test_pvgis_epw_is_in_utc_with_its_irradiance_offset(tmp_path):
    path = epw(tmp_path / "a.epw", moments(JULY, 24), range(24))
    text = path.read_text().replace("60,0,0,0", "60,0,1,0")
    path.write_text(
        text.replace("COMMENTS,\nDATA", "COMMENTS 2,Irradiance Time Offset (h):-0.8333\nDATA")
    )
    weather = read_weather(path, parse_start_time("2019-07-01 11:10", "UTC"), 2)
    assert at(weather, "ghi", [0, 1, 2]) == pytest.approx([0, 100, 0], abs=1e-6)
    assert at(weather, "outdoor_temperature", 50 / 60) == pytest.approx(12)


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,"])
def test_pvgis_csv_agrees_with_pvlib(tmp_path, delimiter, mark):
    lines = ["Latitude (decimal degrees): 45.000", "Longitude (decimal degrees): 8.000"]
    lines += ["Elevation (m): 250.0", "Irradiance Time Offset (h): 0.25", "month,year"]
    lines += [f"{month},{2005 + month}" for month in range(1, 13)]
    lines.append("time(UTC),T2m,RH,G(h),Gb(n),Gd(h),IR(h),WS10m,WD10m,SP")
    for t in moments(datetime(2001, 1, 1), 8760):
        lines.append(f"{2005 + t.month}{t:%m%d:%H%M},{t.day}.5,50.0,{t.hour}.0,0.0,0.0,1,2,3,4")
    lines += ["", "T2m: 2-m air temperature (degree Celsius)", "", "PVGIS (c) A, 2001-2025"]
    (path := tmp_path / "a.csv").write_text(text := "\n".join(lines))
    frame, _ = pytest.importorskip("pvlib.iotools").read_pvgis_tmy(path)
    path.write_text(text.replace(",", delimiter).replace(".", mark))
    weather = read_weather(path, parse_start_time("2023-01-01 01:00", "Europe/Rome"), 8760)
    assert weather.site == Site(45, 8, 0)
    assert at(weather, "outdoor_temperature", np.arange(8760)) == frame["temp_air"].tolist()
    assert at(weather, "ghi", np.arange(8760) + 0.25) == frame["ghi"].tolist()
    with pytest.warns(ResultWarning, match="taken to be in UTC"):
        read_weather(path, JULY, 1)


@pytest.mark.parametrize(("ending", "sun"), [("", 300), ("_instant", 250)])
def test_open_meteo_csv(tmp_path, ending, sun):
    (path := tmp_path / "a.csv").write_text(
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "50.0,10.0,100.0,7200,Europe/Berlin,GMT+2\n\n"
        f"time,temperature_2m (°F),wind_speed_10m (km/h),shortwave_radiation{ending} (W/m²)\n"
        "2025-07-14T11:00,50,36,100\n2025-07-14T12:00,68,36,200\n2025-07-14T13:00,86,36,300\n",
        encoding="utf-8",
    )
    weather = read_weather(path, parse_start_time("2025-07-14 10:00", "UTC"), 1)
    assert weather.site == Site(50, 10, 2) and not is_weather_file(path)
    assert at(weather, "outdoor_temperature", [0, 1]) == pytest.approx([20, 30])
    assert at(weather, "wind_speed", 0) == pytest.approx(10)
    assert at(weather, "ghi", 0.5) == sun


def test_a_typical_year_with_one_year_on_every_row(tmp_path):
    year = moments(datetime(2017, 1, 1), 8760)
    path = epw(tmp_path / "a.epw", year, [t.month for t in year])
    with pytest.warns(ResultWarning, match="outside 2017"):
        assert at(read_weather(path, JULY, 24), "outdoor_temperature", 12) == 7
    path.write_text(path.read_text().replace("Made up", "TMYx"))
    weather = read_weather(path, datetime(2023, 12, 31), 48)
    assert at(weather, "outdoor_temperature", [12, 36]) == [12, 1]


def test_a_leap_year_without_29_february(tmp_path):
    days = [t for t in moments(datetime(2020, 2, 27), 96) if t.day != 29]
    path = nsrdb(tmp_path / "a.csv", days, [f"{t.day},0,0,0,0" for t in days])
    with pytest.warns(ResultWarning, match="no 29 February"):
        weather = read_weather(path, datetime(2020, 2, 28), 72)
    assert at(weather, "outdoor_temperature", [12, 36, 60]) == [28, 28, 1]
    assert at(read_weather(path, None, 24), "outdoor_temperature", 12) == 27


def test_a_header_with_a_bracket_too_many(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "0,Anytown,NA,-5,44.0,-73.0,40\n"
        "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),DNI (W/m^2)),DHI (W/m^2)\n"
        "07/01/2021,12:00,400,0,400\n07/01/2021,13:00,400,0,400\n"
    )
    assert at(read_weather(path, None, 2), "solar_irradiance", 0.5) == pytest.approx(240)


def test_an_older_epw_of_pvgis_needs_its_offset(tmp_path):
    path = epw(tmp_path / "a.epw", moments(JULY, 24), range(1, 25))
    path.write_text(path.read_text().replace("Made up,0,60,0,0", "ECMWF/ERA,0,60,0,1"))
    with pytest.raises(InputError, match=r"PVGIS.*utc_offset"):
        read_weather(path, JULY, 24)
    assert at(read_weather(path, JULY, 24, Site(utc_offset=0)), "outdoor_temperature", 5) == 5
