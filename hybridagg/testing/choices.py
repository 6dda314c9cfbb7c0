"""Random choices, made by a seeded generator or by hypothesis. The first option is the simplest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

_T = TypeVar("_T")
_LEVELS = 20


@dataclass(frozen=True)
class Choices:
    below: Callable[[int], int]
    """A whole number from 0 to one less than this."""

    def one(self, *options: _T) -> _T:
        return options[self.below(len(options))]

    def sometimes(self, one_in: int = 2) -> bool:
        return self.below(one_in) == one_in - 1

    def maybe(self, one_in: int = 2, /, **entries: Any) -> dict[str, Any]:
        """Each entry, or not."""
        return {key: value for key, value in entries.items() if self.sometimes(one_in)}

    def some(self, options: Sequence[_T], most: int) -> list[_T]:
        left = list(options)
        count = self.below(min(most, len(left)) + 1)
        return [left.pop(self.below(len(left))) for _ in range(count)]

    def between(self, low: float, high: float) -> float:
        """One of some even levels, with both ends among them."""
        return min(max(short(low + (high - low) * self.below(_LEVELS + 1) / _LEVELS), low), high)


def short(value: float, digits: int = 5) -> float:
    """With few digits, as a person would write it."""
    return float(f"{value:.{digits}g}")
