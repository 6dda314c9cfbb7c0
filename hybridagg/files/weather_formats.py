"""The formats of weather files, each with its own clock and its own codes for what is missing."""

import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from os import PathLike

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.files.extras import require
from hybridagg.files.numerals import is_bare_number
from hybridagg.files.quantities import convert
from hybridagg.files.stamps import HOUR, Clock, as_timedelta
from hybridagg.files.tables import Table, TableOptions, read_table
from hybridagg.files.text import decode, read_opening, read_text
from hybridagg.files.weather_record import MEASUREMENTS, Record, Site

MAX_WEATHER_BYTES = 100_000_000

_EPW_NAMES = {"outdoor_temperature": "temp_air", "dew_point": "temp_dew"}
_TMY3_NAMES = {"outdoor_temperature": "dry-bulb", "relative_humidity": "rhum", "wind_speed": "wspd"}
_NSRDB_NAMES = {"outdoor_temperature": "temperature"}
_PVGIS_NAMES = {"outdoor_temperature": "T2m", "relative_humidity": "RH", "wind_speed": "WS10m"}
_PVGIS_NAMES |= {"ghi": "G(h)", "dni": "Gb(n)", "dhi": "Gd(h)"}
_OPEN_METEO_NAMES = {
    "outdoor_temperature": "temperature_2m",
    "dew_point": "dew_point_2m",
    "relative_humidity": "relative_humidity_2m",
    "wind_speed": "wind_speed_10m",
}
_OPEN_METEO_SUN = {
    "ghi": "shortwave_radiation",
    "dni": "direct_normal_irradiance",
    "dhi": "diffuse_radiation",
}
_SUN_OFFSET = re.compile(r"irradiance time offset \(h\): *([-+.\d]+)", re.IGNORECASE)
_TYPICAL = re.compile(
    r"(?<![a-z])(?:t[mgd]yx?|iwec|cwec|try|typical (?:met\w* )?year)(?![a-z])", re.I
)
_NSRDB_CLOCK = ("year", "month", "day", "hour", "minute")
_OPENING = 16_384


def is_weather_file(path: str | PathLike[str]) -> bool:
    """Whether the file begins as an EPW, TMY3 or NSRDB file does, which no plain table does."""
    try:
        top = _top_rows(decode(read_opening(path, _OPENING), str(path)))
    except InputError:
        return False
    return _is_epw(top) or any(_is_tmy3(row) or _is_nsrdb(row) for row in top)


def read_record(path: str | PathLike[str]) -> Record:
    text = read_text(path, MAX_WEATHER_BYTES)
    top = _top_rows(text)
    try:
        if _is_epw(top):
            return _read_epw(text)
        for (index, row), (is_header, read) in product(enumerate(top), _TABLE_FORMS):
            if is_header(row):
                # Spreadsheets resave these in every dialect, so the table reader reads them.
                options = TableOptions(header=index + 1)
                with warnings.catch_warnings():
                    if read is _read_pvgis:  # Its legend follows the data.
                        warnings.filterwarnings("ignore", ".*left out as a total or a note")
                    return read(read_table(path, options), top[:index])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        reason = str(error).strip().partition("\n")[0][:120].rstrip(".")
        cause = f"the weather file is damaged ({reason})"
        raise InputError(cause, "Use the file as its publisher saved it") from error
    fix = "Read any other table as an input, with { file = ..., column = ... }"
    raise InputError("this is not an EPW file, or a CSV of TMY3, NSRDB, PVGIS or Open-Meteo", fix)


def _top_rows(text: str) -> list[list[str]]:
    """The first lines as cells in lower case."""
    lines = unicodedata.normalize("NFKC", text[:_OPENING]).lower().split("\n")[:40]
    # Decimal commas can be as many as the delimiters, but never twice as many.
    opening = "".join(lines)
    delimiter = next((each for each in "\t;" if 2 * opening.count(each) > opening.count(",")), ",")
    rows = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines)
    return [[cell.strip() for cell in row] for row in rows]


def _is_epw(top: list[list[str]]) -> bool:
    return [row[0] for row in top if any(row)][:2] == ["location", "design conditions"]


def _is_tmy3(row: list[str]) -> bool:
    return {"date (mm/dd/yyyy)", "time (hh:mm)"} <= set(row)


def _is_nsrdb(row: list[str]) -> bool:
    return set(_NSRDB_CLOCK) <= set(row) and bool({"ghi", "dni", "dhi", "temperature"} & set(row))


def _is_pvgis(row: list[str]) -> bool:
    return bool({"time(utc)", "time"} & set(row)) and "t2m" in row


def _is_open_meteo(row: list[str]) -> bool:
    names = {re.sub(r"_|instant| *\(.*", "", cell) for cell in row}
    known = (*_OPEN_METEO_NAMES.values(), *_OPEN_METEO_SUN.values())
    return "time" in row and any(name.replace("_", "") in names for name in known)


def _read_epw(text: str) -> Record:
    read_epw = require("pvlib.iotools", "reading an EPW file").read_epw
    # A spreadsheet pads the file with empty cells and rows.
    lines = [line for padded in text.split("\n") if (line := padded.rstrip(", "))]
    with warnings.catch_warnings(action="ignore"):  # pandas warns of columns with mixed types.
        frame, about = read_epw(io.StringIO("\n".join(lines)))

    def column(name: str) -> Floats:
        return np.asarray(frame[_EPW_NAMES.get(name, name)], dtype=np.float64)

    hours = column("hour") - 1
    per_hour = int(lines[7].split(",")[2])
    if per_hour > 1:  # The minute, like the hour, is that at which the interval ends.
        hours += np.where(column("minute") == 0, 60, column("minute")) / 60 - 1 / per_hour
    clock = _dates(column("year"), column("month"), column("day")) + as_timedelta(hours)
    values = {name: _screened(name, column(name)) for name in MEASUREMENTS}
    site = Site(about["latitude"], about["longitude"], about["TZ"])
    notes = " ".join([lines[0], *lines[5:7]])
    if offset := _SUN_OFFSET.search(notes):
        # PVGIS writes its readings for 00:00 UTC under hour 1, whatever zone the file names.
        return Record(clock, False, values, site, 0.0, 1 + _lag(offset[1]), typical=True)
    is_old_pvgis = "ECMWF/ERA" in lines[0] and bool(site.utc_offset)
    typical = bool(_TYPICAL.search(notes)) or None
    return Record(clock, True, values, site, typical=typical, may_be_in_utc=is_old_pvgis)


def _read_tmy3(table: Table, above: list[list[str]]) -> Record:
    site = Site()
    for station in (row for row in above if len(row) > 5 and all(map(is_bare_number, row[3:6]))):
        utc_offset, latitude, longitude = map(_number, station[3:6])
        site = Site(latitude, longitude, utc_offset)
    ends = _complete(table.times(["date", "time"]).clock)
    return Record(
        ends - HOUR,
        True,
        _measurements(table, _TMY3_NAMES),
        site,
        typical=_says_typical(above) or None,
    )


def _read_nsrdb(table: Table, above: list[list[str]]) -> Record:
    clock = _complete(table.times(_NSRDB_CLOCK).clock)
    record = Record(
        clock, False, _measurements(table, _NSRDB_NAMES), Site(), typical=_says_typical(above)
    )
    about = table.facts
    if not {"latitude", "longitude", "time zone"} <= about.keys():
        return record
    stamped = _number(about["time zone"])
    if not abs(stamped) <= 14:
        raise ValueError(f"its time zone is {stamped:g}")
    local = _number(about.get("local time zone", about["time zone"]))
    site = Site(_number(about["latitude"]), _number(about["longitude"]), local)
    return replace(record, site=site, stamped=None if stamped == local else stamped)


def _read_pvgis(table: Table, above: list[list[str]]) -> Record:
    """pvlib's readers take only the file as it was saved, and a typical year's first 8,760 rows."""
    clock = _complete(table.times(["time"]).clock)
    values = {
        name: _screened(name, table.numbers(column))  # The h in G(h) is not a unit.
        for name, column in _PVGIS_NAMES.items()
        if table.find(column)
    }
    lag = _lag(table.facts.get("irradiance time offset (h)", "0"))
    return Record(
        clock,
        False,
        values,
        _stated_site(table, 0.0),
        0.0,
        lag,
        typical=any(row[:2] == ["month", "year"] for row in above),
    )


def _read_open_meteo(table: Table, above: list[list[str]]) -> Record:
    if table.find("location_id"):
        cause = "the file holds several places, which 'location_id' tells apart"
        raise InputError(cause, "Download one, or read it under [inputs] with the key `where`")
    stamps = table.times(["time"])
    if "utc offset seconds" not in table.facts:
        cause = "the lines above the header, with the site and the zone, are missing"
        raise InputError(cause, "Use the file as its publisher saved it")
    local = _number(table.facts["utc offset seconds"]) / 3600
    # Irradiance is the mean over the step before its time, unless it is called instant.
    is_mean = any(map(table.find, _OPEN_METEO_SUN.values()))
    sun = {name: column + "_instant" * (not is_mean) for name, column in _OPEN_METEO_SUN.items()}
    clock, values = _complete(stamps.clock), _measurements(table, _OPEN_METEO_NAMES | sun)
    lag = -float(np.median(np.diff(clock) / HOUR)) if is_mean and len(clock) > 1 else 0.0
    stamped = local if stamps.offset is None else 0.0
    return Record(clock, False, values, _stated_site(table, local), stamped, lag, is_mean)


_TABLE_FORMS = (
    (_is_tmy3, _read_tmy3),
    (_is_nsrdb, _read_nsrdb),
    (_is_pvgis, _read_pvgis),
    (_is_open_meteo, _read_open_meteo),
)
"""How to tell each format's header, and how to read the table under it."""


def _stated_site(table: Table, utc_offset: float) -> Site:
    facts = {key.partition(" ")[0]: value for key, value in table.facts.items()}
    place = (_number(facts[key]) if key in facts else None for key in ("latitude", "longitude"))
    return Site(next(place), next(place), utc_offset)


def _says_typical(above: list[list[str]]) -> bool:
    return any(_TYPICAL.search(cell) for row in above for cell in row)


def _complete(clock: Clock) -> Clock:
    if np.isnat(clock).any():
        raise ValueError("a row has no date or no time")
    return clock


def _measurements(table: Table, names: Mapping[str, str]) -> dict[str, Floats]:
    return {
        name: _screened(name, convert(table.numbers(column), table.unit(column), unit))
        for name, (unit, _, _) in MEASUREMENTS.items()
        if (column := table.find(names.get(name, name)))
    }


def _lag(text: str) -> float:
    """PVGIS's offset in hours, which it rounds to four decimals, at the whole second."""
    if not abs(hours := _number(text)) <= 1:
        raise ValueError(f"its irradiance time offset is {hours:g} h")
    return round(3600 * hours) / 3600


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _dates(year: Floats, month: Floats, day: Floats) -> Clock:
    triples = zip(year.tolist(), month.tolist(), day.tolist(), strict=True)
    return np.array([f"{y:04.0f}-{m:02.0f}-{d:02.0f}" for y, m, d in triples], "datetime64[us]")


def _screened(name: str, values: Floats) -> Floats:
    _, low, high = MEASUREMENTS[name]
    return np.where((low <= values) & (values <= high), values, math.nan)
