"""One cell as a date, a time of day or an interval, in the forms that programs write."""

import re
import unicodedata
from datetime import date, time, timedelta
from functools import lru_cache
from typing import NamedTuple

from hybridagg.files.zones import ABBREVIATIONS

_MAX_LENGTH = 120
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
_REWRITES = tuple(
    (re.compile(pattern, re.ASCII), replacement)
    for pattern, replacement in (
        # JavaScript, Java and Go name the zone after its offset.
        (r"(:\d\d.*[-+]\d\d:?\d\d) ?(?:\(.*\)|\[.*\]|[a-z]{3,5})$", r"\1"),
        # C's asctime, which HTTP allows, has the year last.
        (r"^([a-z]{3} [a-z]{3} \d\d?) (\d\d:.*) (\d{4})$", r"\1 \3 \2"),
    )
)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?:(\d{4})(\d\d)(\d\d)(?:$|[t:_-]|,? (?:at |- )?|(?=\d\d(?:$|:|\d\d)))"
    r"|(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?([-/. ]) ?(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/., ]{1,2}(\d{1,4})\.?(?:$|t|,? (?:at |- )?|_|(?<=\d{4}):)"
    r"|(\d\d?):(\d\d?):(?=\d\d?:\d\d:\d\d$))",  # GridLAB-D's month:day:hour:minute:second.
    re.ASCII,
)
_TIME = re.compile(
    r"(\d\d?)(?:([:.h]?)(\d\d)(?:\2(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.? ?m\.?)?"
    r" ?(?:\(?(z|[a-z]{3,5})\)?)? ?(?:([-+])(\d\d?)(?::?([0-5]\d))?)?",
    re.ASCII,
)
_DURATION = re.compile(r"(?:(\d{1,5}) days?,? )?(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_INTERVAL = re.compile(r"(.*?:\d\d.*?)(?: (?:-|to) |[-/] ?)(\d.*:\d\d.*)")
_HOUR_INTERVAL = re.compile(r"([0-2]\d) ?- ?([0-2]\d)")


class Stamp(NamedTuple):
    day: tuple[int, int, int] | None
    """The date's three numbers, in the order written."""
    order: str | None
    """That order, where the spelling shows it; "md" for a date with no year."""
    seconds: float
    offset: float | None = None
    """Hours ahead of UTC."""
    zone: str | None = None
    """An abbreviation, in place of the offset."""


def read_stamp(cell: object) -> Stamp | None:
    """A moment, a time with no date, or the start of an interval."""
    if isinstance(cell, timedelta):
        return Stamp(None, None, cell.total_seconds())
    text = _tidy(cell)
    return _moment(text) or read_interval(text)


def read_interval(cell: object) -> Stamp | None:
    """The start of an interval that is written with both its ends."""
    text = _tidy(cell)
    if hours := _HOUR_INTERVAL.fullmatch(text):
        is_hour = (int(hours[2]) - int(hours[1])) % 24 == 1
        return _moment(f"{hours[1]}:00") if is_hour else None
    ends = _INTERVAL.fullmatch(text)
    return _moment(ends[1]) if ends and _moment(ends[2]) else None


def lacks_year(cell: object) -> bool:
    stamp = read_stamp(cell)
    return stamp is not None and stamp.order == "md"


def _tidy(cell: object) -> str:
    text = cell.isoformat() if isinstance(cell, date | time) else cell
    if not isinstance(text, str) or len(text) > _MAX_LENGTH:
        return ""
    return " ".join(unicodedata.normalize("NFKC", text).lower().replace("–", "-").split())


def _moment(text: str) -> Stamp | None:
    if len(text) > 22:
        for pattern, replacement in _REWRITES:
            text = pattern.sub(replacement, text)
    day, order = None, None
    if match := _DATE.match(text):
        if not (found := _date_fields(match)):
            return None
        (day, order), text = found, text[match.end() :]
        if not text:
            return Stamp(day, order, 0.0)
    elif duration := _DURATION.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in duration.groups())
        return Stamp(None, None, 86400 * days + 3600 * hours + 60 * minutes + seconds)
    elif ":" not in text and not text.endswith("m"):
        return None
    if not (clock := _time_fields(text)):
        return None
    # Any word after a date and a time is taken for a zone; after a bare time, only a known one.
    is_stamp = clock[2] is None or clock[2] in ABBREVIATIONS or (day and ":" in text)
    return Stamp(day, order, *clock) if is_stamp else None


def _date_fields(match: re.Match[str]) -> tuple[tuple[int, int, int], str | None] | None:
    if match[1]:
        return (int(match[1]), int(match[2]), int(match[3])), "ymd"
    if match[8]:
        return (0, int(match[8]), int(match[9])), "md"
    first, separator, second, third = match.group(4, 5, 6, 7)
    order: str | None
    if first.isalpha():
        order = "mdy" if second.isdigit() else ""
    elif len(first) == 4:
        order = "ymd"
    elif second.isalpha():
        order = "dmy"
    elif separator == " ":
        order = ""
    else:
        order = "dotted" if separator == "." else None
    a, b, c = (
        int(part) if part.isdigit() else _MONTHS.get(part, 0) for part in (first, second, third)
    )
    is_date = order != "" and b and (order == "ymd" or len(third) in (2, 4))
    return ((a, b, c), order) if is_date else None


@lru_cache(maxsize=2048)  # The same times come round each day.
def _time_fields(text: str) -> tuple[float, float | None, str | None] | None:
    if not (match := _TIME.fullmatch(text)):
        return None
    hour, minute = int(match[1]), int(match[3] or 0)
    second = float((match[4] or "0").replace(",", "."))
    if match[5]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match[5] == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    offset, zone = (0.0, None) if match[6] in ("z", "utc", "gmt") else (None, match[6])
    if match[7]:
        offset, zone = int(match[7] + "1") * (int(match[8]) + int(match[9] or 0) / 60), None
    is_time = minute < 60 and second <= 60 and seconds <= 86400 and abs(offset or 0) <= 14
    return (seconds, offset, zone) if is_time else None
