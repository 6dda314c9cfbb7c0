"""Time zones as scenarios name them, and as files state them in cells, headers and notes."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from hybridagg.errors import InputError

ONE_HOUR = timedelta(hours=1)

# Hours ahead of UTC. The scenario's zone settles an abbreviation that has several meanings.
ABBREVIATIONS: dict[str, tuple[float, ...]] = {
    name: offsets
    for names, offsets in {
        "z utc gmt wet": (0,),
        "cet mez west": (1,),
        "cest mesz eet": (2,),
        "eest": (3,),
        "awst": (8,),
        "jst": (9,),
        "acst": (9.5,),
        "aest": (10,),
        "acdt": (10.5,),
        "aedt": (11,),
        "nzst": (12,),
        "nzdt": (13,),
        "edt": (-4,),
        "est cdt": (-5,),
        "mdt": (-6,),
        "mst pdt": (-7,),
        "pst akdt": (-8,),
        "akst": (-9,),
        "hst": (-10,),
        "ast": (-4, 3),
        "bst": (1, 6),
        "cst": (-6, 8),
        "ist": (5.5, 1),
    }.items()
    for name in names.split()
}
# Names for a clock that follows daylight saving. Over a whole column, markets write CET for one.
_PREVAILING = {
    name: zone
    for zone, names in {
        "America/New_York": "et ept est/edt",
        "America/Chicago": "ct cpt cst/cdt",
        "America/Denver": "mt mpt mst/mdt",
        "America/Los_Angeles": "pt ppt pst/pdt",
        "Europe/London": "gmt/bst",
        "Europe/Lisbon": "wet wet/west",
        "Europe/Brussels": "cet cet/cest mez/mesz",
        "Europe/Helsinki": "eet eet/eest",
    }.items()
    for name in names.split()
}
_LOCAL_STANDARD = "lst"
ZONE_WORDS = frozenset((*ABBREVIATIONS, *_PREVAILING, _LOCAL_STANDARD, "local"))

_OFFSET = r"([-+])(1[0-4]|0?[0-9])(?::?([0-5][0-9]))?"
_FIXED_ZONE = re.compile(rf"(?:UTC|GMT)? ?(?:{_OFFSET})?", re.I)
_STATED_OFFSET = re.compile(rf"(?:(?:UTC|GMT) ?|^|[(\[]){_OFFSET}(?![\w.])", re.I)
_REGION = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US|Etc)/[\w/+-]+")
_SPELT_OUT = re.compile(
    r"\b(?:eastern|central|mountain|pacific)(?: european)?"
    r"(?: standard| daylight| summer| prevailing)? time\b",
    re.I,
)
_WORD = re.compile(r"\b(?i:[a-z]{2}[tz]/[a-z]{2,3}[tz])\b|[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_ZONE_KEY = re.compile(r"\W*(?:time[ _]?zone|tz|utc[ _]offset)\W*", re.I)
_ABOUT_TIMES = re.compile(
    r"(?!.*(?:created|generated|exported|downloaded|updated))"
    r".*?\b(?:times|time ?stamps?|hours|dates|time(?= is| in))\b(.*)",
    re.I,
)
_STATEMENT = re.compile(r"(?:^\W+|\b(?:in|are|is) )(?=(\S+(?: [-+A-Z]\S*)*))")


def parse_time_zone(name: object) -> tzinfo:
    """A zone such as "Europe/Oslo", or a fixed offset such as "UTC-08:00"."""
    if isinstance(name, str) and name.strip():
        if match := _FIXED_ZONE.fullmatch(name):
            return _fixed(match)
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(name)
    fix = 'Give a name such as "America/Los_Angeles", or an offset such as "UTC-08:00"'
    raise InputError(f"the time zone '{name!s:.40}' is not known", fix)


def utc_offset(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()) / ONE_HOUR


def seasons(zone: tzinfo | None) -> dict[str, float]:
    """The abbreviation and the offset of a zone's winter and of its summer."""
    moments = [datetime(2024, month, 15, tzinfo=zone) for month in (1, 7) if zone]
    return {str(moment.tzname()).lower(): utc_offset(moment) for moment in moments}


def abbreviated_offset(name: str, scenario_zone: tzinfo | None) -> float:
    """Hours ahead of UTC for an abbreviation in lower case."""
    own, meanings = seasons(scenario_zone), ABBREVIATIONS.get(name, ())
    if name in own:
        return own[name]
    for offset in meanings:
        if len(meanings) == 1 or (own and offset == min(own.values())):
            return offset
    cause = f"the zone '{name.upper()}' " + ("has several meanings" if meanings else "is not known")
    raise InputError(cause, 'Set `time_zone` beside the file, such as "America/Chicago"')


def zone_in(text: str, scenario_zone: tzinfo | None) -> tzinfo | None:
    """The zone that a header or a note names, for all the times below it."""
    if region := _REGION.search(text):
        return parse_time_zone(region[0])
    # A zone's full name outranks an offset beside it, which is only that of its winter.
    if spelt := _SPELT_OUT.search(text):
        text = "".join(word[0] for word in spelt[0].upper().split())
    if stated := _STATED_OFFSET.search(text):
        return _fixed(stated)
    words, own = _WORD.findall(text), seasons(scenario_zone)
    for word in words:
        name = word.lower()
        if name in ("utc", "gmt"):
            return UTC
        # Some are also words, so they count only in capitals, or at the end.
        is_word = len(name) < 3 or name in ("ist", "ast", "wet", "west")
        is_word |= name == "est" and word != words[-1]
        if len(name) < 2 or (is_word and not word.isupper()):
            continue
        if name in _PREVAILING:
            # A scenario with no summer time, as in Arizona, says that this clock has none.
            prevailing = ZoneInfo(_PREVAILING[name])
            is_own = [*own.values()] == [min(seasons(prevailing).values())]
            return scenario_zone if is_own and not re.search("/|.pt", name) else prevailing
        if name == _LOCAL_STANDARD and own:
            return timezone(min(own.values()) * ONE_HOUR)
        if name in own or len(ABBREVIATIONS.get(name, ())) == 1 or (own and name in ABBREVIATIONS):
            return timezone(abbreviated_offset(name, scenario_zone) * ONE_HOUR, name.upper())
    return None


def is_zone_key(name: str) -> bool:
    return bool(_ZONE_KEY.fullmatch(name))


def zone_in_notes(
    facts: dict[str, str], lines: Sequence[str], scenario_zone: tzinfo | None
) -> tzinfo | None:
    """The zone that is stated above a header. `facts` has its keys as plain words."""
    with suppress(KeyError, ValueError, OverflowError):
        # Open-Meteo keeps to this one offset, also beside the name of a zone with summer time.
        return timezone(timedelta(seconds=float(facts["utc offset seconds"].replace(",", "."))))
    for value in (value for key, value in facts.items() if is_zone_key(key)):
        with suppress(ValueError, OverflowError):
            return timezone(float(value.replace(",", ".")) * ONE_HOUR)
        if zone := zone_in(value, scenario_zone):
            return zone
    for about in filter(None, map(_ABOUT_TIMES.match, lines)):
        for said in _STATEMENT.findall(about[1]):
            if zone := zone_in(said, scenario_zone):
                return zone
    return UTC if "radiation database" in facts else None  # PVGIS says so only in its manual.


def _fixed(match: re.Match[str]) -> tzinfo:
    offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)
