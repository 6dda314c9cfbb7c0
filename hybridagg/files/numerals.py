"""Numbers as the cells of a table spell them, in any locale."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.files.quantities import MAX_QUANTITY_LENGTH, convert, is_known_unit

_MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--", "---", "–")
)
# These may also be names or units, so they are missing only where a number is needed.
_NO_NUMBER = re.compile(
    r"MM?|(?i:n/e|n\.?d\.?|k\.a\.|nil|missing|unknown|unavailable|no ?data|\.+)"
)
_CURRENCY = re.compile(r"^([-+(]?)[$€£¥] ?| ?[$€£¥](?=\)?$)")
_WORDS = {"true": 1.0, "false": 0.0}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_NUMERAL = re.compile(
    r"(?P<sign>[-+(]?)(?P<digits>[.,]?[0-9](?:[0-9.,']| (?=[0-9]{3}))*|inf(?:inity)?)"
    r"(?P<exponent>e[-+]?[0-9]+)?(?P<end>[-)]?) ?(?P<unit>(?:[^\W\d]|[%°]).*)?",
    re.IGNORECASE,
)
# With either decimal mark: plain digits, groups of three, or India's groups of two and three.
_FORMS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{other} '])(?:[0-9]{{3}}\1)*[0-9]{{3}}"
        rf"|[1-9][0-9]?(?:{re.escape(other)}[0-9]{{2}})+{re.escape(other)}[0-9]{{3}})"
        rf"(?:{re.escape(mark)}[0-9]*)?"
    )
    for mark, other in (".,", ",.")
}


class CellError(Exception):
    """A fault in one cell. The table knows the file, the line and the column."""

    def __init__(self, row: int, cause: str, fix: str) -> None:
        self.row, self.cause, self.fix = row, cause, fix


class AmbiguousCellError(CellError):
    """A cell that has two readings."""


class Numeral(NamedTuple):
    readings: dict[str, float]
    """The value under each decimal mark that the text allows."""
    unit: str | None


def is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower() in _MISSING
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def lacks_number(cell: object) -> bool:
    return is_missing(cell) or (isinstance(cell, str) and bool(_NO_NUMBER.fullmatch(cell.strip())))


def first_present(cells: Iterable[object]) -> object:
    return next((cell for cell in cells if not lacks_number(cell)), None)


def is_bare_number(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, numbers.Number)
    numeral = read_numeral(cell)
    return numeral is not None and not numeral.unit


def read_numeral(text: str) -> Numeral | None:
    if len(text) > MAX_QUANTITY_LENGTH:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("º", "°")).translate(_SIGNS)
    text = _CURRENCY.sub(r"\1", text.strip())
    if text.lower() in _WORDS:
        return Numeral(dict.fromkeys(_FORMS, _WORDS[text.lower()]), None)
    if not (match := _NUMERAL.fullmatch(text)):
        return None
    signs, digits = match["sign"] + match["end"], match["digits"]
    if signs not in ("", "+", "-", "()"):
        return None
    sign = 1 if signs in ("", "+") else -1
    if digits.isalpha():
        is_word = digits.isascii() and not match["unit"] and not match["exponent"]
        return Numeral(dict.fromkeys(_FORMS, sign * math.inf), None) if is_word else None
    readings = {}
    for mark, form in _FORMS.items():
        if form.fullmatch(digits):
            plain = re.sub(rf"[^0-9{mark}]", "", digits).replace(",", ".")
            readings[mark] = sign * float(plain + (match["exponent"] or ""))
    if match["exponent"] and len(readings) == 2 and len(set(readings.values())) == 2:
        del readings["." if "," in digits else ","]  # Nobody groups thousands before an exponent.
    return Numeral(readings, match["unit"]) if readings else None


def shown_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks of the cells that can be read in one way only."""
    numerals = (read_numeral(cell) for cell in cells if isinstance(cell, str))
    return {next(iter(n.readings)) for n in numerals if n and len(n.readings) == 1 and not n.unit}


def unit_in_cells(cells: Iterable[object]) -> str | None:
    """The unit that is typed beside the first number, if any."""
    first = first_present(cells)
    numeral = read_numeral(first) if isinstance(first, str) else None
    return numeral.unit if numeral and numeral.unit and is_known_unit(numeral.unit) else None


def read_numbers(
    cells: Sequence[Any],
    stated_mark: str | None,
    usual_mark: Callable[[str], str | None],
    unit: str | None,
) -> Floats:
    """A column's numbers, in the header's `unit`, or else in that of its first cell.

    The decimal mark is the stated one, else the one that the column shows, else the one
    that `usual_mark` gives for a doubtful cell.
    """
    if (plain := _plain_numbers(cells, stated_mark, usual_mark)) is not None:
        return plain
    try:
        distinct = [cell for cell in dict.fromkeys(cells) if not lacks_number(cell)]
    except TypeError:
        raise CellError(0, "the column holds lists", "Give one number in each row") from None
    numerals = {cell: _numeral(cell, cells) for cell in distinct}
    mark = stated_mark or _column_mark(numerals, cells, usual_mark)
    target = unit or unit_in_cells(distinct)
    values = {}
    for cell, (readings, typed) in numerals.items():
        try:
            if mark not in readings:
                fix = "Use one decimal mark throughout the column, and check the key `decimal`"
                raise InputError(f"'{cell}' is not a number with the decimal mark '{mark}'", fix)
            if not unit and bool(typed) != bool(target):
                fix = "Put the unit in the header, as in 'area (m2)', and only numbers below it"
                raise InputError(
                    f"'{cell}' differs from the first row in having a unit or not", fix
                )
            values[cell] = (
                float(convert(readings[mark], typed, target)) if typed else readings[mark]
            )
        except InputError as error:
            raise CellError(cells.index(cell), error.cause, error.fix) from None
    return np.array([values.get(cell, math.nan) for cell in cells], dtype=np.float64)


def _plain_numbers(
    cells: Sequence[Any], stated_mark: str | None, usual_mark: Callable[[str], str | None]
) -> Floats | None:
    """The quick way, for text whose only mark is known to be the decimal one."""
    with suppress(TypeError, ValueError):
        text = "\n".join(cells)
        marks = "".join(mark for mark in _FORMS if mark in text)
        if marks:
            shown = {stated_mark} if stated_mark else shown_marks(cells[:50])
            if marks not in shown and (shown or usual_mark(marks) != marks):
                return None
        parts = text.replace(",", ".").split("\n")
        # Python reads 1_0 and -nan, which a table may not hold.
        if len(parts) == len(cells) and "_" not in text and not re.search("[-+][nN]", text):
            return np.array([part or "nan" for part in parts], dtype=np.float64)
    return None


def _numeral(cell: Any, cells: Sequence[Any]) -> Numeral:
    if isinstance(cell, numbers.Number | np.bool_):
        with suppress(TypeError, OverflowError):
            return Numeral(dict.fromkeys(_FORMS, float(cell)), None)  # type: ignore[arg-type]
    numeral = read_numeral(cell) if isinstance(cell, str) else None
    if numeral and (not numeral.unit or is_known_unit(numeral.unit)):
        return numeral
    row = next(row for row, other in enumerate(cells) if other is cell)
    fix = "Write a number there, or list it under the key `missing`"
    if row < 5:
        fix += "; or, if the column names are not on the line taken for them, set `header`"
    raise CellError(row, f"'{cell!s:.40}' is not a number", fix)


def _column_mark(
    numerals: dict[Any, Numeral], cells: Sequence[Any], usual_mark: Callable[[str], str | None]
) -> str:
    for readings, _ in numerals.values():
        if len(readings) == 1:
            return next(iter(readings))
    for cell, (readings, _) in numerals.items():
        if readings["."] != readings[","]:
            if mark := usual_mark(cell):
                return mark
            cause = f"'{cell.strip()}' may be {readings['.']:g} or {readings[',']:g}"
            fix = 'Set decimal = "." for the first, or decimal = "," for the second'
            raise AmbiguousCellError(cells.index(cell), cause, fix)
    return "."
