"""Limits on an expression as it is once written out, measured without writing it out."""

from dataclasses import dataclass

from hybridagg.errors import InputError
from hybridagg.load.system import Expression

MAX_NESTING = 60
MAX_EXPONENT = 1000
"""Of a constant exponent, or of the product of those that are nested."""
MAX_PARTS = 10_000
"""Names, numbers and operations, once definitions are substituted."""


def too_deep() -> InputError:
    return InputError(f"The expression is nested more than {MAX_NESTING} deep", "Simplify it")


def check_exponent(exponent: float) -> None:
    if abs(exponent) > MAX_EXPONENT:
        raise InputError(f"An exponent is larger than {MAX_EXPONENT}", "Use a smaller one")


@dataclass(frozen=True)
class _Size:
    node: Expression
    """Kept alive, so that its id stays its own."""
    parts: int
    nesting: int
    exponent: float


class SizeCheck:
    """Passes on expressions that are within the limits, and visits each node only once."""

    def __init__(self) -> None:
        # By identity, because comparing two equal nodes takes as long as writing them out.
        self._known: dict[int, _Size] = {}

    def __call__(self, node: Expression) -> Expression:
        self._measure(node, 0)
        return node

    def _measure(self, node: Expression, depth: int) -> _Size:
        if id(node) in self._known:
            return self._known[id(node)]
        if depth > MAX_NESTING:
            raise too_deep()
        inner = [self._measure(part, depth + 1) for part in node.args]
        power = abs(float(node.exp)) if node.is_Pow and node.exp.is_Number else 1.0
        size = self._known[id(node)] = _Size(
            node,
            parts=1 + sum(part.parts for part in inner),
            nesting=max((1 + part.nesting for part in inner), default=0),
            exponent=max(power, 1.0) * max((part.exponent for part in inner), default=1.0),
        )
        if size.parts > MAX_PARTS:
            raise InputError(
                f"With its definitions written out, the expression has over {MAX_PARTS:,} parts",
                "Simplify it, or make a part that reads only parameters a parameter's default",
            )
        if size.nesting > MAX_NESTING:
            raise too_deep()
        check_exponent(size.exponent)
        return size
