"""What a weather file holds, whatever its format."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.files.stamps import Clock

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
    stamped: float | None = None
    """The hours by which `clock` is ahead of UTC, if it need not be local standard time."""
    sun_lag_h: float = 0.0
    """From `clock` to the instant of the irradiance, or to the start of its interval."""
    sun_is_mean: bool = False
    """Whether irradiance is a mean over an interval, though the rest is read at `clock`."""
    typical: bool | None = False
    """Whether the file says that it is a typical year; None if its format leaves that open."""
    may_be_in_utc: bool = False
    """Whether its publisher is known to write UTC under the name of another zone."""
