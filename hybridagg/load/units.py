"""The algebra of declared units. Names cancel as symbols, so pint is loaded only if some remain."""

import math
from dataclasses import dataclass

from hybridagg.errors import InputError
from hybridagg.files.quantities import convert, is_known_unit
from hybridagg.files.spelling import Powers, collect, format_unit, parse_unit

_SAME_SIZE = 1e-3
"""Definitions of one unit, such as those of the calorie or the year, differ by less."""
_FACTORS: dict[str, Powers] = {
    **dict.fromkeys(("degC", "delta_degC"), (("K", 1),)),
    **dict.fromkeys(("degF", "degR"), (("delta_degF", 1),)),
    **{f"{power}h": ((power, 1), ("h", 1)) for power in ("W", "kW", "MW")},
}
# Users mean these as labels, but pint reads "units" as micronits and "EV" as exavolts.
_LABELS = {*"au ct ev evs na pc pcs pf point points r rh rs u unit units".split()}  # noqa: SIM905


@dataclass(frozen=True)
class Unit:
    powers: Powers = ()
    readings: tuple[int, int] | None = (0, 0)
    """In a sum, the net number of temperatures that count from the zero of degC or degF, and of
    those that count from absolute zero. None if an unjudged term may convert between the two."""
    is_plain: bool = False
    """Whether it is a pure number by declaration, and not because units have cancelled."""
    is_state: bool = False
    """Whether it is a state, or a sum with one, that nothing but plain numbers multiplies."""

    def __str__(self) -> str:
        return format_unit(self.powers)

    def __mul__(self, other: "Unit") -> "Unit":
        is_state = (self.is_state and other.is_plain) or (self.is_plain and other.is_state)
        powers = collect(self._factors() + other._factors())
        return Unit(powers, is_plain=self.is_plain and other.is_plain, is_state=is_state)

    def __pow__(self, exponent: float) -> "Unit":
        powers = collect((name, power * exponent) for name, power in self._factors())
        return Unit(powers, is_plain=self.is_plain)

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1

    def _factors(self) -> list[tuple[str, float]]:
        return [
            (part, power * exponent)
            for name, power in self.powers
            for part, exponent in _FACTORS.get(name, ((name, 1),))
        ]


def declared(text: str, usual_value: float = 0.0, is_state: bool = False) -> Unit:
    """K may be a temperature or a difference, and only its usual value tells which."""
    powers = parse_unit(text)
    name = format_unit(powers)
    is_absolute = name in ("K", "degR") and usual_value >= 200
    return Unit(powers, (int(name in ("degC", "degF")), int(is_absolute)), not powers, is_state)


def factor_between(one: Unit, other: Unit) -> float | None:
    """At least 1, and inf if their dimensions differ. None if they agree, or if a label may."""
    if not (ratio := (one / other).powers):
        return None
    above = format_unit(tuple((name, power) for name, power in ratio if power > 0))
    below = format_unit(tuple((name, -power) for name, power in ratio if power < 0))
    try:
        factor = float(convert(1.0, above, below))
    except InputError:
        has_label = any(name.lower() in _LABELS for name, _ in ratio)
        return math.inf if is_known_unit(format_unit(ratio)) and not has_label else None
    return None if abs(factor - 1) < _SAME_SIZE else max(factor, 1 / factor)
