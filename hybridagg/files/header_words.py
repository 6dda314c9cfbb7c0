"""What a column's header says: its name, its unit, and its words for time."""

import re
import unicodedata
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
_HEADER = re.compile(r"(.+?) ?(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_UNIT_WITHIN = re.compile(r" \[([^\[\] ]+/[kM]Wh|[kM]Wh?|°[CF])\] ")
_MAX_HEADER_LENGTH = 200
_DATE_PATTERN = re.compile(r"([dmy])\1*\W([dmy])\2*\W([dmy])", re.IGNORECASE)
_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_")
_RUN_TOGETHER = re.compile(r"\b(interval|period)?(start|end|stop)(date|time)")


@lru_cache(maxsize=1024)
def _words(header: str) -> tuple[str, ...]:
    text = _RUN_TOGETHER.sub(r"\1 \2 \3", _BOUNDARY.sub(" ", header[:_MAX_HEADER_LENGTH]).lower())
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


def split_header(header: str) -> tuple[str, str | None]:
    """The name and the unit in "Dry-bulb (C)" or "floor_area [m2]"."""
    plain = header.translate(str.maketrans("（）［］", "()[]"))
    if len(plain) > _MAX_HEADER_LENGTH:
        return header, None
    if plain.endswith("))") and plain.count(")") > plain.count("("):
        plain = plain[:-1]
    if not (match := _HEADER.fullmatch(plain)):
        within = _UNIT_WITHIN.search(plain)
        return header, within[1] if within else None
    unit = (match[2] or match[3] or "").strip()
    return match[1], None if unit in ("", "-") else unit


def name_key(name: str) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name).casefold())


def order_in(header: str) -> str | None:
    """The order in a header such as "Date (MM/DD/YYYY)"."""
    match = _DATE_PATTERN.search(header[:_MAX_HEADER_LENGTH])
    order = "".join(match.groups()).lower() if match else None
    return order if order in ("dmy", "mdy", "ymd") else None
