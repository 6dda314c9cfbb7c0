"""The numbers that a fit varies: `[fit.vary]`."""

import math
import re
from dataclasses import dataclass
from typing import Any

from hybridagg.errors import InputError, suggest
from hybridagg.files.documents import Section
from hybridagg.files.dotted_keys import flattened, value_at
from hybridagg.files.quantities import split_quantity, to_number
from hybridagg.scenario.scenario import Scenario

MOST_UNKNOWNS = 50
_TABLES = ("population", "start", "arrivals", "inputs", "commands", "background", "weather", "load")
_KEY = re.compile(r"(?:populations\.(\w+)\.)?(.*)", re.DOTALL)


@dataclass(frozen=True)
class Unknown:
    """The search sees it as a position, from 0 at its lower limit to 1 at its upper.

    The scale is logarithmic, so wide limits do no harm, and two values of which only the product
    matters trade off along a straight line.
    """

    key: str
    guess: float
    low: float
    high: float
    unit: str | None = None
    """If the scenario writes one beside the number."""
    is_clock_time: bool = False

    @property
    def is_count(self) -> bool:
        return _split(self.key)[1] in ("population.count", "arrivals.count")

    @property
    def extent(self) -> float:
        """From limit to limit, on its scale."""
        return self._scaled(self.high) - self._scaled(self.low)

    @property
    def _knee(self) -> float:
        """Where the limits are not both positive, the scale is linear up to about this size."""
        span = self.high - self.low
        return max(abs(self.guess), 1e-4 * span) if self.guess else span

    def _scaled(self, value: float) -> float:
        return math.log(value) if self.low > 0 else math.asinh(value / self._knee)

    def position(self, value: float) -> float:
        return (self._scaled(value) - self._scaled(self.low)) / self.extent

    def value(self, position: float) -> float:
        if not 0 < position < 1:
            return self.low if position <= 0 else self.high
        scaled = self._scaled(self.low) + position * self.extent
        return math.exp(scaled) if self.low > 0 else self._knee * math.sinh(scaled)

    def interval(self, position: float, reach: float) -> tuple[float, float]:
        """So far to either side, within the limits. That of a count is whole."""
        low, high = self.value(position - reach), self.value(position + reach)
        if self.is_count:
            return max(math.floor(low), self.number(0)), min(math.ceil(high), self.number(1))
        return low, high

    def relative_reach(self, position: float, reach: float) -> float:
        """As a share of the value; or of the limits' span, where 0 is no natural origin."""
        value = self.value(position)
        slope = self.extent * (value if self.low > 0 else math.hypot(value, self._knee))
        has_origin = not (self.is_clock_time or self.low < 0 < self.high)
        return reach * slope / ((abs(value) or 1e-300) if has_origin else self.high - self.low)

    def number(self, position: float) -> float:
        """The value that a scenario gets: whole for a count, and else without idle digits."""
        value = self.value(position)
        if self.is_count:
            return min(max(round(value), math.ceil(self.low)), math.floor(self.high))
        span = self.high - self.low
        size = min(span, value if self.low > 0 else max(abs(value), self._knee))
        return min(max(round(value, 6 - math.ceil(math.log10(size))), self.low), self.high)

    def written(self, position: float) -> float | str:
        """In the form of the first guess."""
        number = self.number(position)
        if self.is_clock_time:
            minutes, seconds = divmod(round(3600 * number), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        return f"{number!r} {self.unit}" if self.unit else number


def read_unknowns(section: Section, scenario: Scenario) -> tuple[Unknown, ...]:
    pairs = flattened(section.data)
    if not 0 < len(pairs) <= MOST_UNKNOWNS:
        fix = f'Give 1 to {MOST_UNKNOWNS} keys, such as "population.count" = [100, 5000]'
        raise section.error("", f"there are {len(pairs)} keys to vary", fix)
    found: dict[str, Unknown] = {}
    for key, limits in pairs:
        with section.at(key):
            if key in found:
                raise InputError("the key is given twice", "Keep one of them")
            found[key] = _unknown(key, _first_guess(scenario, key), limits)
    return tuple(found.values())


def _split(key: str) -> tuple[str | None, str]:
    """The name of a portfolio's population, if the key begins with one, and the rest."""
    match = _KEY.fullmatch(key)
    assert match
    return match[1], match[2]


def _first_guess(scenario: Scenario, key: str) -> Any:
    name, rest = _split(key)
    if name is not None and name not in scenario.populations:
        raise InputError(f"there is no population '{name}'", suggest(name, scenario.populations))
    own = scenario if name is None else scenario.populations[name]
    if "[" in rest:
        raise InputError("a key has no brackets", "Count a list's items from 0, as in normal.0")
    if rest.partition(".")[0] not in _TABLES or rest == "population.seed":
        fix = "Give the whole key of a number of the units, such as population.parameters.NAME"
        raise InputError("this key cannot be fitted", fix)
    if (value := value_at(scenario.document.data, key)) is not None:
        return value
    defaults = _defaults(own)
    if rest in defaults and defaults[rest] is not None:
        return defaults[rest]
    fix = "Add it to the scenario, as the first guess"
    known = {given for given, _ in flattened(own.document.data)} | set(defaults)
    if rest not in known and (nearest := suggest(rest, known)).startswith("Did"):
        fix += f". {nearest}"
    raise InputError("the scenario has no number at this key", fix)


def _defaults(scenario: Scenario) -> dict[str, float | None]:
    """By key, the load's default where it is a number, and no file takes its place."""
    load, population = scenario.load, scenario.population
    has_weather = "weather" in scenario.document.data
    found = {f"inputs.{i.name}": None if has_weather else i.default for i in load.inputs}
    if population:
        for p in load.parameters:
            default = None if p.name in population.columns else p.default
            number = float(default) if default is not None and default.is_number else None
            found[f"population.parameters.{p.name}"] = number
    return found


def _unknown(key: str, given: Any, limits: Any) -> Unknown:
    try:
        guess, unit = split_quantity(given)
    except InputError:
        raise _not_a_number(key, given) from None
    limits = limits.tolist() if hasattr(limits, "tolist") else limits
    if not (isinstance(limits, list | tuple) and len(limits) == 2):
        raise InputError("the limits are not a pair", "Write [lowest, highest]")
    if unit is None and any(split_quantity(limit)[1] for limit in limits):
        fix = "Write the first guess with its unit too, or the limits as plain numbers"
        raise InputError("the limits have a unit, but the first guess has none", fix)
    low, high = (to_number(limit, unit) for limit in limits)
    if not (max(-low, high) < 1e100 and high - low > 1e-9 * max(abs(low), abs(high), 1e-90)):
        cause = f"the limits {low:g} and {high:g} are not finite, or not in rising order"
        raise InputError(cause, "Write [lowest, highest]")
    if not low <= guess <= high:
        cause = f"the first guess, {guess:g}, is outside the limits of {low:g} and {high:g}"
        raise InputError(cause, "Widen the limits, or change the scenario's value")
    unknown = Unknown(key, guess, low, high, unit, isinstance(given, str) and ":" in given)
    if unknown.is_count and low < 1:
        return Unknown(key, guess, 1, max(high, 1.5))
    return unknown


def _not_a_number(key: str, given: Any) -> InputError:
    if isinstance(given, str):
        fix = "Vary a helper that it reads, whose name begins with _, or an input's `scale`"
        return InputError(f"the scenario has '{given[:60]}' at this key, not a number", fix)
    inner = key
    while isinstance(given, dict | list | tuple) and given:
        part = next(iter(given)) if isinstance(given, dict) else 0
        inner, given = f"{inner}.{part}", given[part]
    example = f", such as {inner[:200]}" * (isinstance(given, int | float) and inner != key)
    fix = f"Vary one of the numbers inside it{example}"
    return InputError("what the scenario has at this key is not a number", fix)
