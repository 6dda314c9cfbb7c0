"""Rows that sum or average other rows of a table, recognised by their numbers."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.files.headers import is_name, is_stamp, is_value
from hybridagg.files.layout import Cells
from hybridagg.files.numerals import first_present, is_bare_number, is_missing

LABEL_COLUMNS = 4
"""How many columns, from the left, are searched for the mark of a summary."""
_MOST_MARKED, _MOST_AT_THE_END = 1000, 6
_LABEL = re.compile(
    r"\b(?:(?:sub)?tota+l[est]?|sum(?:me|a)?|somme|gesamt|overall|all|mean|average|avg|median"
    r"|mittel(?:wert)?|durchschnitt|moyenne|media|promedio|min(?:imum)?|max(?:imum)?|count|std)\b",
    re.IGNORECASE,
)
_SUM_TOLERANCE = 2e-3
"""A spreadsheet adds up its numbers before it rounds them."""
_RARE, _UNLIKELY = 0.005, 0.5
"""The chance of a coincidence that is accepted for a row with no mark, and for a marked one."""


class _Match(NamedTuple):
    """How a cell compares with the other cells of its column."""

    statistic: str
    """The one that it equals: "sum", "mean", "other", or "" for none."""
    chance: float = 1.0
    """Roughly how often a cell of data would equal that sum or mean as closely."""


def _match(value: float, others: Floats) -> _Match:
    others = others[np.isfinite(others)]
    if not (len(others) and np.isfinite(value)):
        return _Match("")
    with np.errstate(all="ignore"):
        count, total, spread = len(others), others.sum(), others.std()
        own, usual = _last_digit(np.array([value])), _last_digit(others[others != 0][-100:])
        digit = min(own, max(usual, 1))
        chance = min(0.4 * min(own, usual) / spread, 1.0)  # 0.4 is the peak of a normal density.
        if count > 1 and total and abs(value - total) <= _SUM_TOLERANCE * abs(total):
            is_large = abs(value) > 1.5 * np.abs(others).max() and count > 2 + (usual >= spread)
            return _Match("sum", 0.0 if is_large else min(chance, _UNLIKELY / 2))
        if count > 1 and abs(value - total / count) <= 0.5001 * digit:
            has_more_digits = own < usual and count > 2
            chance = 0.0 if has_more_digits else min(0.4 * digit / spread, 1.0) if spread else 1.0
            return _Match("mean", max(chance, _UNLIKELY / 2) if value in others else chance)
        sample = spread * math.sqrt(count / max(count - 1, 1))
        rest = np.array([np.median(others), others.min(), others.max(), count, spread, sample])
        return _Match("other" if (np.abs(rest - value) <= 0.5001 * digit).any() else "")


def _last_digit(values: Floats) -> float:
    """The largest power of ten of which all these are multiples."""
    powers = 10.0 ** np.arange(6, -10, -1)
    scaled = values / powers[:, None]
    whole = (np.abs(scaled - np.round(scaled)) <= 1e-12 * np.abs(scaled)).all(axis=1)
    return float(powers[whole.argmax()] if whole.any() else 1e-9)


def _chance(found: Sequence[_Match]) -> float:
    """That a row of data agrees so well. One cell is enough only if it is a rare sum."""
    if all(each.statistic for each in found):
        return math.prod(each.chance for each in found)
    return min((c for statistic, c in found if statistic == "sum" and c < _RARE), default=math.inf)


def marked_rows(cells: Cells) -> Iterator[tuple[Integers, bool]]:
    """The rows that a word labels in this column, with True; and those that lack an identifier."""
    if isinstance(cells, np.ndarray):
        labelled, blank = [], np.flatnonzero(cells != cells).tolist()
    else:
        # A table with subtotals has one near an end, so most long tables need no further search.
        ends = [*cells[:_MOST_MARKED], *cells[-_MOST_MARKED:]]
        has_label = any(_LABEL.search(cell) for cell in ends if isinstance(cell, str))
        texts = {cell for cell in cells if isinstance(cell, str)} if has_label else ()
        words = set(filter(_LABEL.search, texts))
        if is_value(first_present(cells)):  # Below numbers or dates, any word is a label.
            words |= set(filter(is_name, cells[-_MOST_AT_THE_END:]))
        labelled = _rows(cells, lambda cell: isinstance(cell, str) and cell in words, ends)
        blank = _rows(cells, is_missing, ends)
    most = min(_MOST_MARKED, len(cells) - 2)
    if 0 < len(labelled) <= most:
        yield np.array(labelled), True
    if 0 < len(blank) <= most and _are_identifiers(cells[:_MOST_MARKED]):
        yield np.array(blank), False


def _rows(cells: Cells, is_marked: Callable[[object], bool], ends: list[object]) -> list[int]:
    if not any(map(is_marked, ends)):
        return []
    return [row for row, cell in enumerate(cells) if is_marked(cell)]


def _are_identifiers(cells: Cells) -> bool:
    """Whether the filled cells are names or times that mostly differ, or ascending numbers."""
    texts = [str(cell).strip() for cell in cells if not is_missing(cell)]
    if texts and is_bare_number(texts[0]):
        return all((len(a), a) < (len(b), b) for a, b in pairwise(texts))
    return 2 * len(set(texts)) > len(texts)


def may_summarise(row: Sequence[object], has_label: bool) -> bool:
    """A row with a time of its own is data, and so is one with a name that is no label."""
    dated = (not np.isnat(c) if isinstance(c, np.datetime64) else is_stamp(c) for c in row)
    return not (any(dated) or (not has_label and any(map(is_name, row))))


def are_summaries(columns: Sequence[Floats], rows: Integers, has_label: bool) -> bool:
    """Whether each of these rows is a statistic of all other rows, or of the block next to it."""
    data = np.delete(np.arange(len(columns[0])), rows)
    cuts, chances = data.searchsorted(rows), []
    for row, cut in zip(rows, cuts, strict=True):
        above = data[cuts[cuts < cut].max(initial=0) : cut]
        below = data[cut : cuts[cuts > cut].min(initial=len(data))]
        filled = [column for column in columns if not np.isnan(column[row])]
        groups = [above, below] + [data] * (cut in (0, len(data)))
        trials = [[_match(column[row], column[group]) for column in filled] for group in groups]
        chances.append(min(map(_chance, trials)))
        if has_label and any(each.chance < _RARE for each in chain(*trials)):
            chances[-1] = 0.0  # Its other cells may be weighted means, which are not checked.
        if chances[-1] > 1:
            return False
    return min(chances) < _UNLIKELY


def unmarked_summaries(columns: Sequence[Floats], times: Sequence[Floats] = ()) -> Integers:
    """The last rows, or the first, if their numbers seem to summarise the rest.

    `times` can show that a row is data, but never that it is a summary.
    """
    count = len(columns[0]) if columns else 0
    cuts = range(max(count - _MOST_AT_THE_END, 2), count)
    ends = [(range(cut, count), slice(cut)) for cut in cuts] + [(range(1), slice(1, None))]
    for rows, rest in ends if count > 2 else ():
        chances = []
        for row in rows:
            found = [_match(column[row], column[rest]) for column in columns]
            found += [_Match(_match(column[row], column[rest]).statistic) for column in times]
            chances.append(_chance(found))
            # Where rows are sorted by size, the first is often as large as all the others.
            if chances[-1] > 1 or not (row or all(each.statistic for each in found)):
                break
        else:
            if chances[0] < _RARE:
                return np.array(rows)
    return np.zeros(0, np.int64)
