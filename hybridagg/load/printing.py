"""A sympy expression as the text of a load file."""

from typing import Any

from sympy.printing.str import StrPrinter

from hybridagg.load.system import Expression

_NAMES = {"Abs": "abs", "Max": "max", "Min": "min", "ceiling": "ceil"}
_JOINTS = {"And": " and ", "Or": " or ", "Equality": " == ", "Unequality": " != "}
_CONSTANTS = {"Infinity": "inf", "NegativeInfinity": "(-inf)", "Exp1": "exp(1)"}


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print(self, node: Any, **settings: Any) -> str:
        kind = type(node).__name__
        if kind in _NAMES:
            return f"{_NAMES[kind]}({', '.join(map(self._print, node.args))})"
        if kind in _JOINTS:
            return f"({_JOINTS[kind].join(map(self._print, node.args))})"
        if kind == "Not":
            return f"(not {self._print(node.args[0])})"
        if kind == "Piecewise":
            *first, (last, _) = [(self._print(value), self._print(on)) for value, on in node.args]
            return f"({''.join(f'{value} if {on} else ' for value, on in first)}{last})"
        return _CONSTANTS.get(kind) or str(super()._print(node, **settings))


def expression_text(expression: Expression) -> str:
    return str(_Printer().doprint(expression))
