"""Numbers with units: what a user wrote, in the unit that a load declares."""

import math
import numbers
import re
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.files.currencies import in_currency
from hybridagg.files.spelling import Powers, as_difference, collect, format_unit, parse_unit

__all__ = ["convert"]

MAX_QUANTITY_LENGTH = 200

_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "week": 604800.0}
# Kelvins per degree, and the reading at which water freezes.
_SCALES = {"degC": (1.0, 0.0), "degF": (5 / 9, 32.0), "K": (1.0, 273.15), "degR": (5 / 9, 491.67)}
_SIZES = {
    **{name: ("time", seconds) for name, seconds in _SECONDS.items()},
    **{as_difference(name): ("temperature", size) for name, (size, _) in _SCALES.items()},
    "percent": ("", 0.01),
}
# Their prefix means a thousand in the heating trade and a million in SI, or their case is lost.
_AMBIGUOUS = {"(?i:mbtu.*)": "'kBtu' or 'MMBtu'", "mw": "'MW'", "mwhs?": "'MWh'"}
_REVOLUTIONS = ("turn", "revolutions_per_minute", "revolutions_per_second")
_METRIC = {
    "degF": "degC",
    "delta_degF": "delta_degC",
    "degR": "K",
    "ft": "m",
    "in": "m",
    "inch": "m",
    "yd": "m",
    "mi": "km",
    "mile": "km",
    "miles": "km",
    "mph": "m/s",
    "gal": "L",
    "lb": "kg",
    "psi": "kPa",
    "Btu": "Wh",
    "kBtu": "kWh",
    "MMBtu": "MWh",
    "therm": "kWh",
    "hp": "kW",
    "refrigeration_ton": "kW",
}

_DIGITS = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_QUANTITY = re.compile(rf"([-+]?(?:{_DIGITS}(?:e[-+]?[0-9]+)?|inf(?:inity)?\b))\s*(.*)", re.I)
_CLOCK = re.compile(r"([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?(?: ?([ap])m)?", re.I)
_TERM = re.compile(rf"({_DIGITS}) ?([A-Za-z]+) ?")
_UNIT_START = re.compile(r"(?!(?:if|and|or|_\w*)\b)(?:[^\W\d]|[%$€£°˚℃℉]|1/|\()")


def is_quantity(text: object) -> bool:
    """Whether this is a number followed by a unit, or a clock time, and so not an expression."""
    if not isinstance(text, str) or len(text) > MAX_QUANTITY_LENGTH:
        return False
    text = _tidy(text)
    match = _QUANTITY.fullmatch(text)
    return bool(_CLOCK.fullmatch(text) or (match and _UNIT_START.match(match[2])))


def to_number(value: object, unit: str | None) -> float:
    """A value in `unit`. A bare number is taken to be in that unit already."""
    number, given = split_quantity(value)
    return number if given is None else float(convert(number, given, unit))


def to_hours(value: object, hours_per_unit: float | None = None) -> float:
    """A time such as "90 min", "1 h 30 min" or "18:30", in hours."""
    number, given = split_quantity(value)
    if given is not None:
        try:
            return float(convert(number, given, "h"))
        except InputError:
            fix = "Give it in s, min, h or d, such as '90 min'"
            raise InputError(f"'{value}' is not a time", fix) from None
    if hours_per_unit is None and number != 0:
        fix = f'Write it in quotes with its unit, such as "{number:g} h" or "{number:g} min"'
        raise InputError(f"the time {number:g} has no unit", fix)
    return number * (hours_per_unit or 1.0)


def split_quantity(value: object) -> tuple[float, str | None]:
    """The number in a value, and the unit written after it, if any."""
    shown = (
        f"'{value[:40]}'" if isinstance(value, str) else f"a value of type {type(value).__name__}"
    )
    fix = 'Write a number, or a number and its unit in quotes, such as "23 degC"'
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            raise InputError("the number is too large", "Write a smaller one") from None
        if math.isnan(number):
            raise InputError("nan is not a number", fix)
        return number, None
    if not isinstance(value, str) or len(value) > MAX_QUANTITY_LENGTH:
        raise InputError(f"{shown} is not a number", fix)
    text = _tidy(value)
    if (hours := _clock_time(text)) is not None or (hours := _sum_of_times(text)) is not None:
        return hours, "h"
    match = _QUANTITY.fullmatch(text)
    if match and re.match(",[0-9]", match[2]):
        fix = "Use a decimal point, and no separator between thousands"
    elif match and (not match[2] or match[2][0] == "/" or _UNIT_START.match(match[2])):
        if math.isinf(float(match[1])) and "i" not in match[1].lower():
            raise InputError(f"{shown} is too large", "Write a smaller number, or inf")
        return float(match[1]), match[2] or None
    raise InputError(f"{shown} is not a number", fix)


def convert(values: ArrayLike, from_unit: str | None, to_unit: str | None) -> Floats:
    """Values in another unit. Those that come with no unit are in `to_unit` already."""
    array = np.asarray(values, dtype=np.float64)
    if from_unit is None or from_unit == to_unit:
        return array
    zero, above, below, new_zero = _conversion(from_unit, to_unit or "")
    with np.errstate(over="ignore"):
        return (array - zero) * above / below + new_zero


def check_unit(unit: object) -> None:
    """Refuse what cannot be a unit. Names that pint does not know pass, as labels."""
    if not isinstance(unit, str):
        raise InputError("a unit must be text", 'Write it in quotes, such as "kW"')
    parse_unit(unit)


def is_known_unit(unit: str) -> bool:
    """Whether the text is a unit that can be converted, and not a remark or a label."""
    try:
        return all(
            name in _SIZES or name in _SCALES or _lookup(name) for name, _ in parse_unit(unit)
        )
    except InputError:
        return False


def si_unit(unit: str) -> str:
    """The metric counterpart of a US unit. Any other unit stays as it is."""
    powers = parse_unit(unit)
    if not any(name in _METRIC for name, _ in powers):
        return unit
    # Beside hours, a watt-hour is split so that they cancel.
    metric = {**_METRIC, "Btu": "W*h", "kBtu": "kW*h", "MMBtu": "MW*h"}
    metric = metric if "h" in dict(powers) else _METRIC
    if len(powers) > 1:
        metric = {**metric, "delta_degF": "K"}
    return format_unit(
        collect(
            (part, power * exponent)
            for name, power in powers
            for part, exponent in (parse_unit(metric[name]) if name in metric else ((name, 1),))
        )
    )


def _tidy(text: str) -> str:
    return " ".join(text.replace("−", "-").split())


def _clock_time(text: str) -> float | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour = float(match[1])
    if match[4]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match[4] in "pP" else 0)
    return hour + float(match[2]) / 60 + float(match[3] or 0) / 3600


def _sum_of_times(text: str) -> float | None:
    """Hours in "1 h 30 min": two or more terms, in falling units."""
    body = text.removeprefix("-")
    terms = _TERM.findall(body)
    if len(terms) < 2 or _TERM.sub("", body):
        return None
    sizes = []
    for _, word in terms:
        powers = parse_unit("min" if word == "m" else word)
        sizes.append(_SECONDS.get(powers[0][0], 0) if len(powers) == 1 else 0)
    if 0 in sizes or sizes != sorted(set(sizes), reverse=True):
        return None
    seconds = sum(float(number) * size for (number, _), size in zip(terms, sizes, strict=True))
    return seconds / (3600 if body == text else -3600)


@lru_cache(maxsize=256)
def _conversion(from_unit: str, to_unit: str) -> tuple[float, float, float, float]:
    """The constants of (x - zero) * above / below + new_zero."""
    source, target = parse_unit(from_unit), parse_unit(to_unit)
    old, new = format_unit(source), format_unit(target)
    if old == new:
        return 0, 1, 1, 0
    if old in _SCALES and new in _SCALES:
        return _SCALES[old][1], _SCALES[old][0], _SCALES[new][0], _SCALES[new][1]
    if new in ("degC", "degF"):
        kind = "a temperature difference, not" if old.startswith("delta_") else "not"
        raise InputError(f"'{from_unit}' is {kind} a temperature", "Give it in degC, degF or K")
    source, worth = in_currency(source, target)
    above = [(as_difference(name), power) for name, power in source]
    if ratio := _ratio(collect(above + [(name, -power) for name, power in target])):
        return 0, worth * ratio[0], ratio[1], 0
    if not to_unit:
        fix = "Give a plain number, or declare a `unit` for it in the load file"
        raise InputError(f"the value is in '{from_unit}', but no unit is declared for it", fix)
    fix = f"Give it in {to_unit}, or in another unit of the same kind"
    raise InputError(f"'{from_unit}' cannot be converted to '{to_unit}'", fix)


def _ratio(powers: Powers) -> tuple[float, float] | None:
    """A product of units as a fraction, or None if it is not a pure number."""
    plain = all(name in _SIZES for name, _ in powers)  # Spares the time that pint takes to load.
    above, below = 1.0, 1.0
    dimensions: dict[str, float] = {}
    for name, power in powers:
        if plain:
            kind, size = _SIZES[name]
            kinds = {kind: 1.0} if kind else {}
        elif base := _lookup(name):
            size, kinds = base
        else:
            fix = "Check its spelling and letter case, or give the value in the declared unit"
            if meant := _meant_by(name):
                fix = f"It has more than one meaning, so use {meant}"
            raise InputError(f"the unit '{name}' is not known", fix)
        for kind, exponent in kinds.items():
            dimensions[kind] = dimensions.get(kind, 0) + exponent * power
        with np.errstate(all="ignore"):
            factor = float(np.float64(size) ** abs(power))
        above, below = (above * factor, below) if power > 0 else (above, below * factor)
    # A cycle is a plain count, unless it is converted to or from an angle.
    cycles, angles = dimensions.pop("cycle", 0), dimensions.pop("angle", 0)
    above *= math.tau**cycles if cycles == -angles else 1
    usable = 0 < above < math.inf and 0 < below < math.inf and not any(dimensions.values())
    return (above, below) if usable else None


def _lookup(name: str) -> tuple[float, dict[str, float]] | None:
    """The size of a named unit in base units, and its dimensions."""
    import pint

    registry = _registry()
    try:
        known = registry.get_name(name)
        base = registry.Quantity(1.0, known).to_base_units()
        proportional = registry.Quantity(0.0, known).to_base_units().magnitude == 0
        dimensions = dict(registry.get_dimensionality(known))
    except (pint.PintError, ValueError, KeyError):
        return None
    size, angle = float(base.magnitude), dict(base.unit_items()).get("radian", 0)
    if known in _REVOLUTIONS or known.endswith("hertz"):
        size, dimensions["cycle"] = size / math.tau**angle, 1
    else:
        dimensions["angle"] = angle
    return (size, dimensions) if proportional and not _meant_by(name) else None


def _meant_by(name: str) -> str | None:
    """What to write in place of an ambiguous name."""
    return next((meant for form, meant in _AMBIGUOUS.items() if re.fullmatch(form, name)), None)


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("MMBtu = 1e6 * Btu")
    return registry
