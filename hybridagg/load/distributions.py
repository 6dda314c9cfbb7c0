"""Distributions, each given by its quantile function so that callers choose how to sample."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, suggest
from hybridagg.files.quantities import to_number
from hybridagg.files.spelling import as_difference, format_unit, parse_unit
from hybridagg.load.system import Distribution

MAX_CHOICE_NESTING = 8

_KINDS = ("uniform", "normal", "lognormal", "choice")
_Range = tuple[float, float]
_EVERYWHERE = (-math.inf, math.inf)
_EDGE = 2.0**-53  # Keeps a share of exactly 0 or 1 from giving an infinite value.


@dataclass(frozen=True)
class Uniform:
    """Also a single value, when both ends are the same."""

    low: float
    high: float

    def quantile(self, share: Floats) -> Floats:
        return self.low + (self.high - self.low) * np.asarray(share, dtype=np.float64)


@dataclass(frozen=True)
class Normal:
    mean: float
    deviation: float
    within: _Range = _EVERYWHERE

    def tails(self) -> tuple[float, float, float]:
        """A sign and the shares at both ends, mirrored so that a far tail keeps its digits."""
        low, high = ((end - self.mean) / self.deviation for end in self.within)
        sign = -1.0 if low > 0 else 1.0
        first, last = (math.erfc(-sign * end / math.sqrt(2)) / 2 for end in (low, high))
        return sign, first, last

    @property
    def kept(self) -> float:
        """The share of the whole distribution that lies within the range."""
        _, first, last = self.tails()
        return abs(last - first)

    def quantile(self, share: Floats) -> Floats:
        from scipy.special import ndtri

        sign, first, last = self.tails()
        inside = first + (last - first) * np.clip(share, _EDGE, 1 - _EDGE)
        score = sign * ndtri(np.minimum(inside, 1 - _EDGE))
        values: Floats = np.clip(self.mean + self.deviation * score, *self.within)
        return values


@dataclass(frozen=True)
class Lognormal:
    logarithm: Normal

    def quantile(self, share: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self.logarithm.quantile(share))


@dataclass(frozen=True)
class Choice:
    """A mixture. Each item takes a stretch of the shares as long as its weight."""

    items: tuple[Distribution, ...]
    weights: tuple[float, ...]
    """Positive, and summing to 1."""

    def quantile(self, share: Floats) -> Floats:
        shares = np.asarray(share, dtype=np.float64).ravel()
        starts = np.cumsum((0.0, *self.weights[:-1]))
        chosen = np.searchsorted(starts[1:], shares, side="right")
        order = np.argsort(chosen, kind="stable")
        groups = np.split(order, np.searchsorted(chosen[order], range(1, len(starts))))
        values = np.empty_like(shares)
        for item, start, weight, rows in zip(self.items, starts, self.weights, groups, strict=True):
            values[rows] = item.quantile(np.minimum((shares[rows] - start) / weight, 1.0))
        return values.reshape(np.shape(share))


def leaves_of(
    law: Distribution, start: float = 0.0, width: float = 1.0
) -> Iterator[tuple[float, float, Distribution]]:
    """The items of a choice, however nested, each with the start and width of its shares."""
    if not isinstance(law, Choice):
        yield start, width, law
        return
    for item, weight in zip(law.items, law.weights, strict=True):
        yield from leaves_of(item, start, width * weight)
        start += width * weight


def is_distribution(value: Any) -> bool:
    """Whether a value is meant as a distribution. Any table is, so that a misspelling is named."""
    return isinstance(value, Mapping)


def parse_distribution(value: Any, unit: str | None) -> Distribution:
    distribution, _ = _parse(value, unit, _EVERYWHERE, 0)
    if distribution is None:
        raise InputError("No value of the distribution lies 'within' the range", "Widen the range")
    return distribution


_Cut = tuple[Distribution | None, float]
"""What is left of a distribution within a range, and which share of it that is."""


def _parse(value: Any, unit: str | None, within: _Range, depth: int) -> _Cut:
    if not is_distribution(value):
        return _point(_finite(value, unit), within)
    kind = _kind(value)
    if "within" in value:
        low, high = (to_number(end, unit) for end in _pair(value, "within", "[low, high]"))
        if not low <= high:
            raise InputError("The ends of 'within' are out of order", "Write within = [low, high]")
        within = max(low, within[0]), min(high, within[1])
    if kind == "choice":
        return _choice(value, unit, within, depth)
    return {"uniform": _uniform, "normal": _normal, "lognormal": _lognormal}[kind](
        value, unit, within
    )


def _kind(table: Mapping[str, Any]) -> str:
    known = (*_KINDS, "within", "weights")
    for key in table:
        if key not in known:
            name = str(key)[:100]
            raise InputError(f"A distribution has no key '{name}'", suggest(name, known))
    kinds = [kind for kind in _KINDS if kind in table]
    if len(kinds) != 1:
        raise InputError(
            f"The distribution has {len(kinds)} kinds", f"Give exactly one of: {', '.join(_KINDS)}"
        )
    if "weights" in table and kinds != ["choice"]:
        raise InputError("Only a choice has weights", "Remove them")
    return kinds[0]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _pair(table: Mapping[str, Any], key: str, form: str) -> Any:
    if not _is_list(table[key]) or len(table[key]) != 2:
        raise InputError(f"'{key}' needs two values", f"Write {key} = {form}")
    return table[key]


def _finite(value: Any, unit: str | None) -> float:
    if not math.isfinite(number := to_number(value, unit)):
        raise InputError(f"The distribution holds the value {number}", "Give finite numbers")
    return number


def _point(value: float, within: _Range) -> _Cut:
    return (Uniform(value, value), 1.0) if within[0] <= value <= within[1] else (None, 0.0)


def _uniform(table: Mapping[str, Any], unit: str | None, within: _Range) -> _Cut:
    low, high = (_finite(end, unit) for end in _pair(table, "uniform", "[low, high]"))
    if low > high:
        raise InputError("The ends of 'uniform' are out of order", "Write uniform = [low, high]")
    if low == high:
        return _point(low, within)
    first, last = max(low, within[0]), min(high, within[1])
    width = _finite(high - low, None)
    return (Uniform(first, last), (last - first) / width) if first < last else (None, 0.0)


def _normal(table: Mapping[str, Any], unit: str | None, within: _Range) -> _Cut:
    centre, spread = _pair(table, "normal", "[mean, standard deviation]")
    mean, deviation = _finite(centre, unit), _deviation(spread, unit)
    if deviation == 0:
        return _point(mean, within)
    normal = Normal(mean, deviation, within)
    return (normal, normal.kept) if within[0] < within[1] and normal.kept else (None, 0.0)


def _lognormal(table: Mapping[str, Any], unit: str | None, within: _Range) -> _Cut:
    centre, spread = _pair(table, "lognormal", "[median, standard deviation of the logarithm]")
    median, deviation = _finite(centre, unit), _deviation(spread, None)
    if median <= 0:
        raise InputError(f"The median of a lognormal is {median:g}", "Give a positive one")
    if deviation == 0:
        return _point(median, within)
    low, high = (math.log(end) if end > 0 else -math.inf for end in within)
    normal = Normal(math.log(median), deviation, (low, high))
    return (Lognormal(normal), normal.kept) if low < high and normal.kept else (None, 0.0)


def _deviation(value: Any, unit: str | None) -> float:
    if unit and isinstance(value, str):
        # A spread of "1 degC" is 1.8 °F, not 33.8.
        unit = as_difference(format_unit(parse_unit(unit)))
    if (deviation := _finite(value, unit)) < 0:
        raise InputError("A standard deviation is negative", "Give zero or more")
    return deviation


def _choice(table: Mapping[str, Any], unit: str | None, within: _Range, depth: int) -> _Cut:
    if depth >= MAX_CHOICE_NESTING:
        raise InputError(f"Choices are nested more than {MAX_CHOICE_NESTING} deep", "Flatten them")
    items = table["choice"]
    if not _is_list(items) or len(items) == 0:
        raise InputError("'choice' needs a list of values", "Write choice = [a, b, ...]")
    given = table.get("weights", [1] * len(items))
    if not _is_list(given) or len(given) != len(items):
        raise InputError("The weights do not match the choices", "Give one weight for each choice")
    weights = [_finite(weight, None) for weight in given]
    if min(weights) < 0 or not 0 < (total := sum(weights)) < math.inf:
        raise InputError("The weights are negative or all zero", "Give positive weights")
    cuts = [_parse(item, unit, within, depth + 1) for item in items]
    shares = [weight / total * kept for weight, (_, kept) in zip(weights, cuts, strict=True)]
    left = [(item, share) for (item, _), share in zip(cuts, shares, strict=True) if item and share]
    if not left:
        return None, 0.0
    kept = sum(shares)
    return Choice(tuple(item for item, _ in left), tuple(s / kept for _, s in left)), kept
