"""A weather file laid on the hours of a run."""

import calendar
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from os import PathLike
from typing import Literal

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError, warn
from hybridagg.files.dates import Timestamps
from hybridagg.files.stamps import HOUR, TYPICAL_YEAR, Clock, as_timedelta
from hybridagg.files.sun import sun_positions, window_irradiance
from hybridagg.files.weather_formats import is_weather_file, read_record
from hybridagg.files.weather_record import Record, Site
from hybridagg.files.wording import time_text

__all__ = ["Series", "Site", "Weather", "is_weather_file", "read_weather"]

MAX_GAP_H = 3.0
"""The most missing data in a row that is bridged."""
MAX_WEATHER_STEPS = 1_000_000

UNITS = {
    "outdoor_temperature": "degC",
    "relative_humidity": "fraction",
    "solar_irradiance": "W/m^2",
    "ghi": "W/m^2",
    "dni": "W/m^2",
    "dhi": "W/m^2",
    "wind_speed": "m/s",
}
_SLACK_H = 1e-6


@dataclass(frozen=True, eq=False)
class Series:
    """Values at hours of the run, from 0 or before to its end or after."""

    hours: Floats
    values: Floats
    unit: str
    between: Literal["linear", "hold"]


@dataclass(frozen=True, eq=False)
class Weather:
    series: Mapping[str, Series]
    """Each is worked out when it is first asked for, and only then can it be refused."""
    site: Site
    start: datetime
    """The run's start in local standard time, or in UTC if the file knows no other."""


def read_weather(
    path: str | PathLike[str], start: datetime | None, duration_h: float, site: Site | None = None
) -> Weather:
    """A weather file from `start`, or from its beginning. `site` overrides its own."""
    try:
        record = read_record(path)
        given = site or Site()
        if record.may_be_in_utc and given.utc_offset is None:
            raise InputError(
                "this seems to be an older EPW file of PVGIS, whose hours are in UTC whatever zone "
                "it names",
                "Download it again, or give its `utc_offset`: 0 if so, with a `time_zone` at the "
                "top of the scenario",
            )
        site = given.completed_by(record.site)
        run = _Run(record, site, start, duration_h, str(path))
    except InputError as error:
        raise error.at(str(path)) from error.__cause__
    origin = _as_datetime(run.origin)
    # A site that is put in UTC, as downloads are by default, does not show its local time.
    if record.stamped == 0 == site.utc_offset and given.utc_offset is None:
        origin = origin.replace(tzinfo=UTC)
        if start and not start.tzinfo and abs(site.longitude or 0) > 7.5:
            warn(
                f"{path}: the start is taken to be in UTC, as its times are. Set "
                "`time_zone` at the top of the scenario."
            )
    return Weather(run, site, origin)


class _Run(Mapping[str, Series]):
    def __init__(
        self, record: Record, site: Site, start: datetime | None, duration_h: float, file: str
    ) -> None:
        self.record, self.site, self.duration_h, self.file = record, site, duration_h, file
        Timestamps(record.clock)  # Refuses impossible years.
        self.step = _step(record.clock)
        self._sun_interval = self.step * (record.interval_ending or record.sun_is_mean)
        if not 0 <= duration_h <= min(self.step, 1) * MAX_WEATHER_STEPS:
            cause = f"the run spans more than {MAX_WEATHER_STEPS:,} hours or rows of weather"
            raise InputError(cause, "Shorten `duration`")
        is_typical = _is_typical(record.clock)
        ahead_h = 0.0 if record.stamped is None else record.stamped - (site.utc_offset or 0)
        self.origin = _origin(record, is_typical, start, site, ahead_h)
        clock, self.rows = self._lay_out(
            is_typical, self.origin + np.timedelta64(round(3600 * ahead_h), "s")
        )
        self.hours: Floats = (clock - self.origin) / HOUR - ahead_h
        if (backwards := np.diff(self.hours) <= 0).any():
            cause = f"the row for {self._date(self.hours[backwards.argmax() + 1])} is out of order"
            raise InputError(cause, "Sort the rows by time, and remove any that are repeated")
        if not self._covers(self.hours):
            cause = (
                f"the file covers {self._date(self.hours[0])} to "
                f"{self._date(self.hours[-1] + self.step * record.interval_ending)}, "
                f"but the run needs {self._date(0)} to {self._date(duration_h)}"
            )
            raise InputError(cause, "Change `start_time` or `duration`, or use a typical year")
        self._made: dict[str, Series] = {}

    def _covers(self, hours: Floats) -> bool:
        first = hours[0] - (0 if self.record.interval_ending else self.step)
        return bool(first <= _SLACK_H and hours[-1] + self.step >= self.duration_h - _SLACK_H)

    def _lay_out(self, is_typical: bool, origin: np.datetime64) -> tuple[Clock, Integers]:
        """The times at which the rows serve, and the row for each."""
        clock, said = self.record.clock, self.record.typical
        year = clock[0].astype("datetime64[Y]")
        is_year = str(clock[0])[5:10] == "01-01" and str(clock[-1])[:10] == f"{year}-12-31"
        if not is_typical and is_year and said is not False:
            is_typical = not self._covers((clock - origin) / HOUR)
            if is_typical and not said:
                warn(
                    f"{self.file}: the run lies outside {year}, so that is taken as a typical year."
                )
        rows = np.arange(len(clock))
        if is_typical:
            clock, rows = _lay_on_years(clock, origin, self.duration_h)
        copied = _before_missing_leap_days(clock)
        hours = (clock[copied] - origin) / HOUR + 24
        if not (is_typical or said) and ((hours > -self.step) & (hours < self.duration_h)).any():
            warn(f"{self.file}: the file has no 29 February, so the 28th is repeated.")
        after = np.searchsorted(clock, clock[copied].astype("datetime64[D]") + 1)
        return np.insert(clock, after, clock[copied] + 24 * HOUR), np.insert(
            rows, after, rows[copied]
        )

    def __iter__(self) -> Iterator[str]:
        return iter(UNITS)

    def __len__(self) -> int:
        return len(UNITS)

    def __contains__(self, name: object) -> bool:
        return name in UNITS

    def __getitem__(self, name: str) -> Series:
        if name not in self._made:
            unit = UNITS[name]
            is_sun = unit == "W/m^2"
            is_mean = is_sun and self._sun_interval > 0
            lag = self.record.sun_lag_h if is_sun else self.step * self.record.interval_ending
            hours = self._steps(lag)
            if name == "solar_irradiance":
                values = self._on_windows(hours)
            elif name == "relative_humidity":
                values = self._bridged(name, self._humidity(), hours, lag)
            else:
                values = self._bridged(name, self.record.measurements.get(name), hours, lag)
            self._made[name] = Series(hours, values, unit, "hold" if is_mean else "linear")
        return self._made[name]

    def _steps(self, lag: float) -> Floats:
        """The times at which the file should have a row, just covering the run."""
        phase = self.hours[np.abs(self.hours).argmin()] + lag
        first = np.floor(-phase / self.step + _SLACK_H)
        last = max(np.ceil((self.duration_h - phase) / self.step - _SLACK_H), first + 1)
        hours: Floats = phase + self.step * np.arange(first, last + 1)
        hours[0], hours[-1] = min(hours[0], 0.0), max(hours[-1], self.duration_h)
        return hours

    def _bridged(self, name: str, column: Floats | None, hours: Floats, lag: float) -> Floats:
        """A column at those hours, with short gaps bridged by straight lines."""
        fix = f"Use another file or another period, or give `{name}` under [inputs]"
        if name in ("ghi", "dni", "dhi"):
            fix = "Use another file or another period, or give `solar_irradiance` under [inputs]"
        if column is None or np.isnan(column).all():
            raise InputError(f"the file has no values of {name}", fix, self.file)
        values, times = column[self.rows], self.hours + lag
        known = times[~np.isnan(values)]
        # One step beyond either end belongs to the file's first or last interval.
        inner = np.clip(hours, times[0], times[-1])
        bounds = np.concatenate([[times[0] - self.step], known, [times[-1] + self.step]])
        after = np.searchsorted(bounds, inner - _SLACK_H)
        is_missing = bounds[after] > inner + _SLACK_H
        gaps = np.where(is_missing, bounds[after] - bounds[after - 1] - self.step, 0.0)
        if gaps.max() > MAX_GAP_H + _SLACK_H:
            since = self._date(bounds[after[gaps.argmax()] - 1] + self.step)
            cause = f"{name} is missing for {time_text(gaps.max())} from {since}"
            raise InputError(f"{cause}, and at most {MAX_GAP_H:g} h are bridged", fix, self.file)
        if is_missing.any():
            warn(
                f"{self.file}: {name} is missing at {is_missing.sum():,} of the run's times, first "
                f"at {self._date(inner[is_missing][0])}. It was interpolated from its neighbours."
            )
        return np.interp(hours, known, values[~np.isnan(values)])

    def _humidity(self) -> Floats | None:
        given = self.record.measurements
        humidity = given.get("relative_humidity", np.full(len(self.record.clock), np.nan)) / 100
        if "dew_point" in given and "outdoor_temperature" in given:
            ratio = _vapour(given["dew_point"]) / _vapour(given["outdoor_temperature"])
            humidity = np.where(np.isnan(humidity), ratio, humidity)
        return np.minimum(humidity, 1.0)  # Rounded readings can put fog a little above saturation.

    def _on_windows(self, hours: Floats) -> Floats:
        site = self.site
        if site.latitude is None or site.longitude is None or site.utc_offset is None:
            cause = "the file does not say where it was measured, so the sun cannot be placed"
            fix = "Give the keys `latitude`, `longitude` and `utc_offset`"
            raise InputError(cause, fix, self.file)
        ghi, dni, dhi = (self[name].values for name in ("ghi", "dni", "dhi"))
        utc = self.origin + as_timedelta(hours - site.utc_offset)
        zenith, azimuth = sun_positions(utc, self._sun_interval, site.latitude, site.longitude)
        if ghi[zenith.min(axis=1) > 92].sum() > max(0.02 * ghi.sum(), 20):
            cause = "the file has sunshine while the sun is below the horizon"
            fix = "Correct `latitude`, `longitude` or `utc_offset`; south and west are negative"
            raise InputError(cause, fix, self.file)
        return window_irradiance(zenith, azimuth, ghi, dni, dhi)

    def _date(self, hours: float) -> str:
        return str((self.origin + as_timedelta(hours)).astype("datetime64[m]")).replace("T", " ")


def _as_datetime(moment: np.datetime64) -> datetime:
    return datetime.fromisoformat(str(moment))


def _vapour(celsius: Floats) -> Floats:
    """Saturation pressure over water, up to a factor, by the Magnus formula."""
    return np.exp(17.625 * celsius / (243.04 + celsius))


def _step(clock: Clock) -> float:
    step = float(np.median(np.diff(clock) / HOUR)) if len(clock) > 1 else 0.0
    if not 0 < step <= 24:
        cause = "the file does not hold rows at even steps, in order of time"
        raise InputError(cause, "Use the file as its publisher saved it")
    return step


def _is_typical(clock: Clock) -> bool:
    """Whether its months come from different years: each next month is years away."""
    months = clock.astype("datetime64[M]").astype(np.int64)
    jumps = np.diff(months)
    return bool(((jumps != 1) & (jumps % 12 == 1)).any())


def _origin(
    record: Record, is_typical: bool, start: datetime | None, site: Site, ahead_h: float
) -> np.datetime64:
    if start is None:
        # The first row's hour, since instants such as 00:30 stand for the whole of it.
        start = record.clock[0].astype("datetime64[h]").item()
        if is_typical and (start.month, start.day) != (2, 29):
            start = start.replace(year=TYPICAL_YEAR)
        start -= timedelta(hours=ahead_h)
    elif start.tzinfo is not None and site.utc_offset is not None:
        start = start.astimezone(timezone(timedelta(hours=site.utc_offset)))
    elif start.tzinfo is not None:
        start -= start.dst() or timedelta()
    return np.datetime64(start.replace(tzinfo=None), "us")


def _lay_on_years(clock: Clock, origin: np.datetime64, duration_h: float) -> tuple[Clock, Integers]:
    """A typical year repeated over the run's years: the new times, and the row for each."""
    months = clock.astype("datetime64[M]")
    month, within = months.astype(np.int64) % 12, clock - months
    day = within // (24 * HOUR) + 1
    is_29th = (month == 1) & (day == 29)
    first, last = (
        (_as_datetime(origin) + timedelta(hours=h)).year for h in (-48.0, duration_h + 48.0)
    )
    clocks, rows = [], []
    for year in range(first, last + 1):
        laid = np.datetime64(f"{year:04}-01") + month.astype("timedelta64[M]") + within
        chosen = np.flatnonzero(~is_29th | calendar.isleap(year))
        clocks.append(laid[chosen])
        rows.append(chosen)
    order = np.argsort(np.concatenate(clocks), kind="stable")
    return np.concatenate(clocks)[order], np.concatenate(rows)[order]


def _before_missing_leap_days(clock: Clock) -> Integers:
    """The rows of each 28 February after which a leap year goes on with 1 March."""
    days = clock.astype("datetime64[D]")
    before = days[:-1][np.diff(days) == np.timedelta64(2, "D")]
    return np.flatnonzero(np.isin(days, [d for d in before if str(d + 1).endswith("02-29")]))
