"""What the words in a column's name say of time."""

import re
from functools import lru_cache

PARTS = ("year", "month", "day", "yearday", "hour", "minute", "second")

_PART_WORDS = {
    word: part
    for part, words in {
        "date": "date dates dt datum dato fecha yyyymmdd yyyymmddhh datetime settlementdate",
        "time": "time timestamp stamp ts when moment zeit uhrzeit zeitstempel tijd tid hhmm",
        "year": "year yr yy yyyy jahr année año",
        "month": "month mo mm monat mois mes",
        "day": "day dy dd tag jour día",
        "yearday": "doy",
        "hour": "hour hr hh he hourending stunde heure hora uur",
        "minute": "minute mn min",
        "second": "second ss",
    }.items()
    for word in words.split()
}
_STARTS = {"start", "starting", "begin", "beginning", "from", "von", "début", "arrival", "plugin"}
_ENDINGS = {"ending", "he", "hourending", "settlementdate"}  # The last is the Australian market's.
_ENDS = {"end", "stop", "to", "until", "bis", "ende", "fin"}
_DEPARTURES = {"departure", "plugout", "unplug"}
_DURATIONS = {"duration", "elapsed", "length", "stay", "dwell", "dauer", "durée", "total", "idle"}
_DURATIONS |= {"charging", "charge", "connected", "parked", "parking"}
_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_")
_RUN_TOGETHER = re.compile(r"\b(interval|period)?(start|end|stop)(date|time)")


@lru_cache(maxsize=1024)
def _words(header: str) -> tuple[str, ...]:
    text = _RUN_TOGETHER.sub(r"\1 \2 \3", _BOUNDARY.sub(" ", header[:200]).lower())
    return tuple(re.findall(r"[^\W\d]+", re.sub(r"\bplug[ -](?=in|out)", "plug", text)))


def header_words(header: str) -> list[str]:
    """In lower case, also from StartTime and STARTTIME."""
    return list(_words(header))


def time_part(header: str) -> str | None:
    """What the first word for a time names: "date", "time", or one of `PARTS`."""
    words = _words(re.sub(r"(?<=.)[(\[].*", "", header))
    if words[-3:] == ("day", "of", "year"):
        return "yearday"
    # "min" and "second" are parts of a time only on their own.
    parts = (_PART_WORDS.get(w) for w in words if len(words) == 1 or w not in ("min", "second"))
    return next(filter(None, parts), None)


def side(header: str) -> str | None:
    """Whether the name speaks of a "start" or of an "end"."""
    words = set(_words(header))
    if words & _STARTS:
        return "start"
    return "end" if words & (_ENDINGS | _ENDS | _DEPARTURES) else None


def ends_interval(header: str, surely: bool = False) -> bool:
    """Whether the stamps end their intervals. A mere "end" may also be the time of an event."""
    words = set(_words(header))
    return not words & _STARTS and bool(words & (_ENDINGS if surely else _ENDINGS | _ENDS))


def is_duration(header: str) -> bool:
    return side(header) is None and not _DURATIONS.isdisjoint(_words(header))
