"""Sunlight on a building's windows, by pvlib."""

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.files.extras import require
from hybridagg.files.stamps import Clock, as_timedelta

GROUND_ALBEDO = 0.2

_COMPASS = (0.0, 90.0, 180.0, 270.0)
_SAMPLES_PER_HOUR = 6


def sun_positions(
    utc: Clock, interval_h: float, latitude: float, longitude: float
) -> tuple[Floats, Floats]:
    """Zenith and azimuth in degrees: a row per interval from `utc`, a column per sample of it."""
    pvlib = require("pvlib", "the position of the sun")
    pandas = require("pandas", "the position of the sun")
    count = max(1, round(_SAMPLES_PER_HOUR * interval_h))
    times = utc[:, None] + as_timedelta((np.arange(count) + 0.5) / count * interval_h)
    index = pandas.DatetimeIndex(times.ravel(), tz="UTC")
    position = pvlib.solarposition.get_solarposition(index, latitude, longitude)
    zenith, azimuth = (position[name].to_numpy() for name in ("apparent_zenith", "azimuth"))
    return zenith.reshape(times.shape), azimuth.reshape(times.shape)


def window_irradiance(
    zenith: Floats, azimuth: Floats, ghi: Floats, dni: Floats, dhi: Floats
) -> Floats:
    """The mean over four vertical faces and over each interval, under an isotropic sky."""
    transpose = require("pvlib", "sunlight on windows").irradiance.get_total_irradiance
    is_up = zenith < 90
    # In the hour of sunrise or sunset, all the beam came while the sun was up.
    beam = dni[:, None] * is_up / np.maximum(is_up.mean(axis=1, keepdims=True), 1e-9)
    sky = (beam, ghi[:, None], dhi[:, None])
    faces = [
        transpose(90.0, facing, zenith, azimuth, *sky, albedo=GROUND_ALBEDO)["poa_global"]
        for facing in _COMPASS
    ]
    return np.asarray(np.mean(faces, axis=(0, 2)), dtype=np.float64)
