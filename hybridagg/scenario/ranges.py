"""Values against their plausible ranges: an unusual one is warned of, and a wrong share refused."""

import math
from typing import Any

from hybridagg.errors import InputError, warn
from hybridagg.load.system import Input, Parameter

UNIT_FIX = "If it is in another unit, write that unit with it, as in '50 %'"
_LARGEST_SHARE = 1.5
"""What has no unit, and a plausible range that stays within this, is taken for a share."""
_SHARE_SLACK = 0.1 + 1e-9
"""Weather files allow a humidity of up to 110%."""


def implausible(declared: Parameter | Input, values: Any) -> Any:
    """For a number or an array. An infinite value means "no limit", and passes."""
    low, high = declared.plausible or (-math.inf, math.inf)
    slack = 1e-9 * max(abs(low), abs(high), 1) if math.isfinite(high - low) else 0
    return (abs(values) < math.inf) & ((values < low - slack) | (values > high + slack))


def is_no_share(declared: Parameter | Input, values: Any) -> Any:
    """Where a share is declared, and the value cannot be one, as a humidity of 23 cannot."""
    low, high = declared.plausible or (-math.inf, math.inf)
    is_share = declared.unit in (None, "1") and max(-low, high) <= _LARGEST_SHARE
    is_outside = (values < min(low, 0) - _SHARE_SLACK) | (values > max(high, 1) + _SHARE_SLACK)
    return is_share & is_outside & implausible(declared, values)


def no_share(declared: Parameter | Input, value: float, when: str = "") -> InputError:
    cause = f"{declared.name} is {value:g}{when}, but it is a share from {_span(declared)}"
    return InputError(cause, f"{UNIT_FIX}, or widen `plausible` in the load")


def warn_implausible(
    place: str, declared: Parameter | Input, value: float | None = None, extent: str = ""
) -> None:
    unit = f" {declared.unit}" if declared.unit else ""
    shown = "" if value is None else f"{value:g}{unit}{extent}, "
    advice = " If it is in another unit, write that unit with it." * bool(unit)
    warn(
        f"{place}{declared.name} is {shown}outside its plausible range of "
        f"{_span(declared)}{unit}.{advice}"
    )


def _span(declared: Parameter | Input) -> str:
    return " to ".join(f"{end:g}" for end in declared.plausible or ())
