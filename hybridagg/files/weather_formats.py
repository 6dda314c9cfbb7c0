"""EPW, TMY3 and NSRDB files, each with its own clock and its own codes for what is missing."""

import csv
import io
import math
import numbers
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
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

MAX_WEATHER_BYTES = 100_000_000

# Each measurement's unit and possible range. Every format's missing-value codes lie outside it.
MEASUREMENTS = {
    "outdoor_temperature": ("degC", -90.0, 70.0),
    "dew_point": ("degC", -90.0, 70.0),
    "relative_humidity": ("%", 0.0, 110.0),
    "ghi": ("W/m^2", 0.0, 2000.0),
    "dni": ("W/m^2", 0.0, 2000.0),
    "dhi": ("W/m^2", 0.0, 2000.0),
    "wind_speed": ("m/s", 0.0, 90.0),
}
_EPW_NAMES = {"outdoor_temperature": "temp_air", "dew_point": "temp_dew"}
_TMY3_NAMES = {"outdoor_temperature": "dry-bulb", "relative_humidity": "rhum", "wind_speed": "wspd"}
_NSRDB_NAMES = {"outdoor_temperature": "temperature"}
_NSRDB_CLOCK = ("year", "month", "day", "hour", "minute")
_OPENING = 16_384
_SITE_RANGES = {"latitude": (-90, 90), "longitude": (-180, 180), "utc_offset": (-12, 14)}


@dataclass(frozen=True)
class Site:
    """Degrees north and east, and the hours by which the file's clock is ahead of UTC."""

    latitude: float | None = None
    longitude: float | None = None
    utc_offset: float | None = None

    def __post_init__(self) -> None:
        for key, (low, high) in _SITE_RANGES.items():
            value = getattr(self, key)
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if value is not None and not (is_number and low <= value <= high):
                fix = f"Give a number from {low} to {high}; south and west are negative"
                raise InputError(f"`{key}` cannot be {value!r:.40}", fix)

    def completed_by(self, other: "Site") -> "Site":
        pairs = ((getattr(self, key.name), getattr(other, key.name)) for key in fields(self))
        return Site(*(theirs if ours is None else ours for ours, theirs in pairs))


@dataclass(frozen=True)
class Record:
    """A weather file's rows."""

    clock: Clock
    """The start of each row's interval if `interval_ending`, and else the row's instant."""
    interval_ending: bool
    """Whether irradiance is a mean over the interval, and the rest is read at its end."""
    measurements: Mapping[str, Floats]
    """In the units of `MEASUREMENTS`, with nan for what is missing."""
    site: Site
    ahead_h: float = 0.0
    """How far `clock` is ahead of local standard time, in a file that is stamped in UTC."""


def is_weather_file(path: str | PathLike[str]) -> bool:
    """Whether the file begins as an EPW, TMY3 or NSRDB file does."""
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
        for index, row in enumerate(top):
            if _is_tmy3(row) or _is_nsrdb(row):
                # Spreadsheets resave these two in every dialect, so the table reader reads them.
                table = read_table(path, TableOptions(header=index + 1, date_order="mdy"))
                return (_read_tmy3 if _is_tmy3(row) else _read_nsrdb)(table, top[:index])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        reason = str(error).strip().partition("\n")[0][:120].rstrip(".")
        cause = f"the weather file is damaged ({reason})"
        raise InputError(cause, "Use the file as its publisher saved it") from error
    fix = "Read any other table as an input, with { file = ..., column = ... }"
    raise InputError("this is not an EPW, TMY3 or NSRDB weather file", fix)


def _top_rows(text: str) -> list[list[str]]:
    """The first lines as cells in lower case."""
    lines = unicodedata.normalize("NFKC", text[:_OPENING]).lower().split("\n")[:12]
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
    return Record(clock, True, values, Site(about["latitude"], about["longitude"], about["TZ"]))


def _read_tmy3(table: Table, above: list[list[str]]) -> Record:
    site = Site()
    for station in (row for row in above if len(row) > 5 and all(map(is_bare_number, row[3:6]))):
        utc_offset, latitude, longitude = map(_number, station[3:6])
        site = Site(latitude, longitude, utc_offset)
    ends = table.times("date").clock
    if np.isnat(ends).any():
        raise ValueError("a row has no date or no time")
    return Record(ends - HOUR, True, _measurements(table, _TMY3_NAMES), site)


def _read_nsrdb(table: Table, above: list[list[str]]) -> Record:
    year, month, day, hour, minute = map(table.numbers, _NSRDB_CLOCK)
    if not ((hour >= 0) & (hour <= 24) & (minute >= 0) & (minute < 60)).all():
        raise ValueError("an hour or a minute is missing or impossible")
    clock = _dates(year, month, day) + as_timedelta(hour + minute / 60)
    values = _measurements(table, _NSRDB_NAMES)
    for keys, facts in pairwise(above):
        if {"latitude", "longitude", "time zone"} <= set(keys):
            about = dict(zip(keys, facts, strict=False))
            stamped = _number(about["time zone"])
            if not abs(stamped) <= 14:
                raise ValueError(f"its time zone is {stamped:g}")
            local = _number(about.get("local time zone", about["time zone"]))
            site = Site(_number(about["latitude"]), _number(about["longitude"]), local)
            return Record(clock, False, values, site, stamped - local)
    return Record(clock, False, values, Site())


def _measurements(table: Table, names: Mapping[str, str]) -> dict[str, Floats]:
    return {
        name: _screened(name, convert(table.numbers(column), table.unit(column), unit))
        for name, (unit, _, _) in MEASUREMENTS.items()
        if (column := table.find(names.get(name, name)))
    }


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _dates(year: Floats, month: Floats, day: Floats) -> Clock:
    triples = zip(year.tolist(), month.tolist(), day.tolist(), strict=True)
    return np.array([f"{y:04.0f}-{m:02.0f}-{d:02.0f}" for y, m, d in triples], "datetime64[us]")


def _screened(name: str, values: Floats) -> Floats:
    _, low, high = MEASUREMENTS[name]
    return np.where((low <= values) & (values <= high), values, math.nan)
