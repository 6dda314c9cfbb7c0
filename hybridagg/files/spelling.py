"""Units as people spell them, parsed into names and powers.

pint's own parser evaluates arithmetic, so it is only ever given single names from here.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import TypeAlias

from hybridagg.errors import InputError

MAX_UNIT_LENGTH = 80
MAX_POWER = 9

Powers: TypeAlias = tuple[tuple[str, float], ...]
"""A unit as a product of named units, each with its exponent; empty for a pure number."""

# Our name for a unit, and its other spellings in lower case.
_SPELLINGS = {
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
    "week": "wk week weeks",
    "degC": "c degc celsius centigrade",
    "degF": "f degf fahrenheit",
    "delta_degC": "delta_c delta_degc δdegc δc",
    "delta_degF": "delta_f delta_degf δdegf δf",
    "K": "k degk kelvin",
    "percent": "% pct percent",
    "W": "w watt watts",
    "kW": "kw",
    "Wh": "wh",
    "kWh": "kwh",
    "Btu": "btu btus",
    "kBtu": "kbtu kbtus",
    "MMBtu": "mmbtu mmbtus",
    "m": "m metre metres meter meters",
    "ft": "ft foot feet",
    "gal": "gal gallon gallons",
    "L": "l litre litres liter liters",
    "lb": "lb lbs lbm",
    "refrigeration_ton": "ton tons",
}
_NAMES = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_SHORTHANDS = {
    "sqft": "ft^2",
    "sf": "ft^2",
    "sqm": "m^2",
    "btuh": "Btu/h",
    "gpm": "gal/min",
    "lpm": "L/min",
    "cfm": "ft^3/min",
    "ach": "1/h",
    # pint would read a cycle as 2π.
    **dict.fromkeys(("cycle", "cycles", "fraction", "dimensionless", "count", "pu"), "1"),
}
_SIGNS = str.maketrans(
    {"℃": "°C", "℉": "°F", "º": "°", "˚": "°", "−": "-", "⁻": "-", "⋅": "·", "×": "*", "∆": "Δ"}
    | dict(zip("¹²³⁴", "1234", strict=True))
)
_REWRITES = (
    (r"(?:°|deg(?:rees?)?)[ ._]*(c|f|k)(?:elsius|ahrenheit|elvin)?\b", r"deg\1"),
    (r"\bdelta[ _]+", "delta_"),
    (r"\b(?:sq|square)[ ._]+([a-z]+)\.?", r"\1^2"),
    (r"\b(?:cu|cubic)[ ._]+([a-z]+)\.?", r"\1^3"),
    (r"\bper\b", "/"),
    (r"\b(?-i:M)wh\b", "MWh"),
    (r"\bmp/h\b", "mph"),
    (r"% ?rh\b", "%"),
    (r"\*\*", "^"),
    (r"^\s*/", "1/"),
    (r"^\s*-?\s*$", "1"),
)
_NAME = re.compile(r"(?:[^\W\d]|[%$€£¥¢#°])+")
_POWER = re.compile(r"\s*\^\s*(\()?([-+]?[0-9](?:\.[0-9]+)?)(?(1)\))(?![0-9])|(-?[1-4])(?![0-9])")
_JOINT = re.compile(r"\s*[-·.]?\s*(?=[^\W\d]|[%$€£¥¢#°(])")
_OPERATOR = re.compile(r"\s*([*/])\s*")


@lru_cache(maxsize=1024)
def parse_unit(unit: str) -> Powers:
    """The factors of a unit. Names side by side bind tighter than `/`, as in `W/m2 K`."""
    if len(unit) > MAX_UNIT_LENGTH:
        cause = f"the unit '{unit[:20]}...' is longer than {MAX_UNIT_LENGTH} characters"
        raise InputError(cause, "Write it with symbols, such as 'W/(m^2*K)'")
    text = unit.translate(_SIGNS)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    parser = _Parser(text.strip(), unit)
    factors = parser.quotient()
    if len(factors) > 1 or any(power != 1 for _, power in factors):
        factors = collect((as_difference(name), power) for name, power in factors)
    if parser.rest or any(abs(power) > MAX_POWER for _, power in factors):
        raise parser.error()
    return factors


def collect(factors: Iterable[tuple[str, float]]) -> Powers:
    """A product with each name once, and without those that cancel."""
    totals: dict[str, float] = {}
    for name, power in factors:
        totals[name] = totals.get(name, 0) + power
    return tuple((name, power) for name, power in totals.items() if power)


def as_difference(name: str) -> str:
    return f"delta_{name}" if name in ("degC", "degF") else name


def format_unit(powers: Powers) -> str:
    def product(sign: int) -> list[str]:
        chosen = [(name, sign * power) for name, power in powers if sign * power > 0]
        return [name if power == 1 else f"{name}^{power:g}" for name, power in chosen]

    above, below = "*".join(product(1)) or "1", product(-1)
    if len(below) > 1:
        return f"{above}/({'*'.join(below)})"
    return "/".join([above, *below])


class _Parser:
    def __init__(self, text: str, written: str) -> None:
        self.rest, self.written = text, written

    def error(self) -> InputError:
        fix = f"Write it like 'kW', 'm^2' or 'Btu/(h*degF)', with powers of at most {MAX_POWER}"
        return InputError(f"'{self.written}' is not a unit", fix)

    def take(self, pattern: re.Pattern[str] | str) -> re.Match[str] | None:
        if match := re.match(pattern, self.rest):
            self.rest = self.rest[match.end() :]
        return match

    def quotient(self) -> Powers:
        factors = self.product()
        while operator := self.take(_OPERATOR):
            factors += _raised(self.product(), -1 if operator[1] == "/" else 1)
        return factors

    def product(self) -> Powers:
        factors = self.factor()
        while self.take(_JOINT):
            factors += self.factor()
        return factors

    def factor(self) -> Powers:
        if self.take(r"1(?![0-9.])"):
            return ()
        if self.take(r"\(\s*"):
            factors = self.quotient()
            if not self.take(r"\s*\)"):
                raise self.error()
        elif name := self.take(_NAME):
            word = name[0].lower()
            shorthand = _SHORTHANDS.get(word)
            factors = parse_unit(shorthand) if shorthand else ((_NAMES.get(word, name[0]), 1),)
        else:
            raise self.error()
        power = self.take(_POWER)
        return _raised(factors, float(power[2] or power[3])) if power else factors


def _raised(factors: Powers, exponent: float) -> Powers:
    return tuple((name, power * exponent) for name, power in factors)
