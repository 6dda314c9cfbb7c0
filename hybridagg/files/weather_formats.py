"""EPW, TMY3 and NSRDB files, each with its own clock and its own codes for what is missing."""

import csv
import io
import math
import numbers
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.files.extras import require
from hybridagg.files.quantities import convert
from hybridagg.files.stamps import HOUR, Clock, as_timedelta
from hybridagg.files.tables import TableOptions, read_table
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
_PVLIB_NAMES = {"outdoor_temperature": "temp_air", "dew_point": "temp_dew"}
_NSRDB_NAMES = {"outdoor_temperature": "temperature"}
_NSRDB_CLOCK = ("year", "month", "day", "hour", "minute")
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
        return _reader(decode(read_opening(path, 8192), str(path))) is not None
    except InputError:
        return False


def read_record(path: str | PathLike[str]) -> Record:
    text = read_text(path, MAX_WEATHER_BYTES)
    if (reader := _reader(text[:8192])) is None:
        fix = "Read any other table as an input, with { file = ..., column = ... }"
        raise InputError("this is not an EPW, TMY3 or NSRDB weather file", fix)
    try:
        with warnings.catch_warnings(action="ignore"):  # pandas warns of columns with mixed types.
            return reader(text, path)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, csv.Error) as error:
        reason = str(error).strip().partition("\n")[0][:120].rstrip(".")
        cause = f"the weather file is damaged ({reason})"
        raise InputError(cause, "Use the file as its publisher saved it") from error


def _reader(opening: str) -> Callable[[str, str | PathLike[str]], Record] | None:
    lines = opening.lower().replace('"', "").split("\n")[:3]
    if lines[0].startswith("location,") and "".join(lines[1:]).startswith("design conditions"):
        return _read_epw
    if "".join(lines[1:]).startswith("date (mm/dd/yyyy),time (hh:mm),"):
        return _read_tmy3
    return _read_nsrdb if _nsrdb_header(lines) else None


def _nsrdb_header(lines: list[str]) -> int | None:
    for number, line in enumerate(lines, 1):
        names = {name.strip(' "') for name in re.split("[,;\t]", line.lower())}
        if names.issuperset(_NSRDB_CLOCK) and names & {"ghi", "dni", "dhi", "temperature"}:
            return number
    return None


def _read_epw(text: str, _: object) -> Record:
    frame, about = require("pvlib.iotools", "reading an EPW file").read_epw(_without_padding(text))
    per_hour = int(text.split("\n", 8)[7].split(",")[2])
    hours = frame["hour"].to_numpy(np.float64) - 1
    if per_hour > 1:  # The minute, like the hour, is that at which the interval ends.
        minutes = frame["minute"].to_numpy(np.float64)
        hours += np.where(minutes == 0, 60, minutes) / 60 - 1 / per_hour
    days = _dates(*(frame[name].to_numpy(np.float64) for name in ("year", "month", "day")))
    return _from_pvlib(days + as_timedelta(hours), frame, about)


def _read_tmy3(text: str, _: object) -> Record:
    read_tmy3 = require("pvlib.iotools", "reading a TMY3 file").read_tmy3
    frame, about = read_tmy3(_without_padding(text), map_variables=True)
    # pvlib's own index moves 24:00 on 28 February of a leap year by a day.
    written = {"date": frame["Date (MM/DD/YYYY)"].tolist(), "time": frame["Time (HH:MM)"].tolist()}
    ends = read_table(written, TableOptions(date_order="mdy")).times("date").clock
    return _from_pvlib(ends - HOUR, frame, about)


def _without_padding(text: str) -> io.StringIO:
    """The text without the empty cells and rows that a spreadsheet adds."""
    lines = (line.rstrip(", ") for line in text.split("\n"))
    return io.StringIO("\n".join(line for line in lines if line))


def _from_pvlib(clock: Clock, frame: Any, about: Mapping[str, Any]) -> Record:
    columns = {name: frame[_PVLIB_NAMES.get(name, name)] for name in MEASUREMENTS}
    values = {name: _screened(name, cells.to_numpy(np.float64)) for name, cells in columns.items()}
    return Record(clock, True, values, Site(about["latitude"], about["longitude"], about["TZ"]))


def _read_nsrdb(text: str, path: str | PathLike[str]) -> Record:
    lines = text[:8192].split("\n")[:3]
    header = _nsrdb_header(lines)
    table = read_table(path, TableOptions(header=header))
    year, month, day, hour, minute = map(table.numbers, _NSRDB_CLOCK)
    if not ((hour >= 0) & (hour <= 24) & (minute >= 0) & (minute < 60)).all():
        raise ValueError("an hour or a minute is missing or impossible")
    clock = _dates(year, month, day) + as_timedelta(hour + minute / 60)
    values = {
        name: _screened(name, convert(table.numbers(column), table.unit(column), unit))
        for name, (unit, _, _) in MEASUREMENTS.items()
        if (column := table.find(_NSRDB_NAMES.get(name, name)))
    }
    if header != 3:
        return Record(clock, False, values, Site())
    delimiter = max(",;\t", key=lines[0].count)
    about = dict(zip(*csv.reader(lines[:2], delimiter=delimiter), strict=False))
    about.setdefault("Local Time Zone", about["Time Zone"])
    latitude, longitude, stamped, local = (
        float(about[key].replace(",", "."))
        for key in ("Latitude", "Longitude", "Time Zone", "Local Time Zone")
    )
    site = Site(latitude, longitude, local)
    if not abs(stamped) <= 14:
        raise ValueError(f"its time zone is {stamped:g}")
    return Record(clock, False, values, site, stamped - local)


def _dates(year: Floats, month: Floats, day: Floats) -> Clock:
    triples = zip(year.tolist(), month.tolist(), day.tolist(), strict=True)
    return np.array([f"{y:04.0f}-{m:02.0f}-{d:02.0f}" for y, m, d in triples], "datetime64[us]")


def _screened(name: str, values: Floats) -> Floats:
    _, low, high = MEASUREMENTS[name]
    return np.where((low <= values) & (values <= high), values, math.nan)
