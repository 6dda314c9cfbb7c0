"""Calendar time: from timestamps to the hours of a run, and back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.files.numerals import AmbiguousCellError, CellError
from hybridagg.files.stamps import EPOCH, HOUR, Clock, as_timedelta, read_stamps
from hybridagg.files.zones import ONE_HOUR, parse_time_zone, utc_offset

FIRST_YEAR, LAST_YEAR = 1800, 2500


def _row_number(row: int) -> str:
    return f"row {row + 1}"


@dataclass(frozen=True, eq=False)
class Timestamps:
    """A column of calendar times."""

    clock: Clock
    """What the wall clock read, as datetime64[us]; NaT where the cell is empty."""
    offset: Floats | None = None
    """Hours ahead of UTC, if the file gives them."""
    dated: bool = True
    """False for bare times of day, which are laid on 1 January 1970."""
    file: str = ""
    place: Callable[[int], str] = _row_number
    zone: tzinfo | None = None
    """The file's own, for times without an offset. A run with no zone takes them as written."""
    day_hours: Floats | None = None
    """The hour of the day as written, where 24:00 is not 00:00."""
    later: Floats | None = None
    """Hours still to be added, for rows that count from an earlier one."""

    def __post_init__(self) -> None:
        years = self.clock.astype("datetime64[Y]").astype(np.int64) + 1970
        if (wrong := ~np.isnat(self.clock) & ((years < FIRST_YEAR) | (years > LAST_YEAR))).any():
            row = int(wrong.argmax())
            cause = f"the year {years[row]} is outside {FIRST_YEAR} to {LAST_YEAR}"
            raise InputError(cause, "Correct the date", self.file, self.place(row))


def parse_start_time(value: object, time_zone: str | None = None) -> datetime:
    """A scenario's start. It is aware if it has an offset or a `time_zone` is given."""
    zone = None if time_zone is None else parse_time_zone(time_zone)
    fix = 'Write it year first, like "2024-07-31 18:30"'
    try:
        clock, offset, dated, *_ = read_stamps([value], None, zone)
    except AmbiguousCellError as error:
        raise InputError(error.cause, fix) from None
    except CellError:
        dated = False
    if not dated or np.isnat(clock[0]):
        raise InputError(f"'{value!s:.40}' is not a date", fix)
    stamps = Timestamps(clock, place=lambda _: "")
    start: datetime = clock[0].item()
    if offset is not None:
        start = start.replace(tzinfo=timezone(timedelta(hours=offset[0])))
        return start.astimezone(zone) if zone else start
    if zone:
        _zone_offsets(stamps, zone)
    return start.replace(tzinfo=zone)


def with_offsets(stamps: Timestamps) -> Timestamps:
    """The stamps with the UTC offsets that their own zone gives them, if they have one."""
    if stamps.zone is None or stamps.offset is not None:
        return stamps
    return replace(stamps, offset=_zone_offsets(stamps, stamps.zone))


def has_time_of_day(stamps: Timestamps) -> bool:
    return bool((stamps.clock > stamps.clock.astype("datetime64[D]")).any())


def on_day(stamps: Timestamps, start: datetime) -> Timestamps:
    """Bare times of day, laid on the day of `start`."""
    day = np.datetime64(start.date(), "us")
    return (
        stamps if stamps.dated else replace(stamps, clock=day + (stamps.clock - EPOCH), dated=True)
    )


def hours_since(stamps: Timestamps, start: datetime) -> Floats:
    """Elapsed hours, nan where a stamp is missing. Stamps with no zone are in start's zone."""
    origin = np.datetime64(start.replace(tzinfo=None), "us")
    stamps = on_day(stamps, start)
    elapsed = stamps.clock - origin
    if start.tzinfo is not None:
        zone = stamps.zone or start.tzinfo
        offsets = _zone_offsets(stamps, zone) if stamps.offset is None else stamps.offset
        elapsed = elapsed - as_timedelta(offsets - utc_offset(start))
    elif stamps.offset is not None:
        cause = "the file's times have UTC offsets, but `start_time` has no time zone"
        raise InputError(cause, 'Set `time_zone`, such as "Europe/Oslo" or "UTC"', stamps.file)
    return np.asarray(elapsed / HOUR, dtype=np.float64)


def clock_hours(stamps: Timestamps, zone: tzinfo | None = None) -> Floats:
    """Wall-clock hours since midnight of the earliest day, so that every day has 24.

    Stamps with UTC offsets are read as written, or on the clocks of `zone` if it is given.
    """
    clock = stamps.clock.copy()
    known = ~np.isnat(clock)
    if not known.any():
        return np.full(len(clock), np.nan)
    if zone is not None and stamps.offset is not None and stamps.dated:
        instants = (clock - as_timedelta(stamps.offset))[known].tolist()
        local = (moment.replace(tzinfo=UTC).astimezone(zone) for moment in instants)
        clock[known] = [moment.replace(tzinfo=None) for moment in local]
    midnight = clock[known].min().astype("datetime64[D]")
    return np.asarray((clock - midnight) / HOUR, dtype=np.float64)


def _zone_offsets(stamps: Timestamps, zone: tzinfo) -> Floats:
    """The UTC offset of each wall-clock time. Only days of a change are looked at row by row."""
    offsets = np.full(len(stamps.clock), np.nan)
    known = np.flatnonzero(~np.isnat(stamps.clock))
    days, day_of = np.unique(stamps.clock[known].astype("datetime64[D]"), return_inverse=True)
    midnights = [day.replace(tzinfo=zone) for day in days.astype("datetime64[us]").tolist()]
    before = np.array([utc_offset(midnight - ONE_HOUR) for midnight in midnights])
    after = np.array([utc_offset(midnight + 26 * ONE_HOUR) for midnight in midnights])
    offsets[known] = before[day_of]
    newest_first = known.size > 1 and stamps.clock[known[0]] > stamps.clock[known[-1]]
    for day in np.flatnonzero(before != after):
        repeated = []
        for row in known[day_of == day][:: -1 if newest_first else 1]:
            moment = stamps.clock[row].item().replace(tzinfo=zone)
            offsets[row], second = utc_offset(moment), utc_offset(moment.replace(fold=1))
            if second > offsets[row]:
                cause = f"{moment:%Y-%m-%d %H:%M} does not exist in {zone}: the clocks skip it"
                fix = (
                    "Correct it, or, if the times ignore daylight saving, "
                    f'set time_zone = "{timezone(offsets[row] * ONE_HOUR)}"'
                    + " beside the file"
                    * bool(stamps.file)
                )
                raise InputError(cause, fix, stamps.file, stamps.place(int(row)))
            if second < offsets[row]:
                repeated.append((row, second))
        for row, second in repeated[_second_pass(stamps.clock[[row for row, _ in repeated]]) :]:
            offsets[row] = second
    return offsets


def _second_pass(clock: Clock) -> int:
    """Where the repeated hour begins again: at the first step back, or else the first repeat."""
    steps = np.diff(clock) / HOUR
    for turns in (steps < 0, steps == 0):
        if turns.any():
            return int(turns.argmax()) + 1
    return len(clock)
