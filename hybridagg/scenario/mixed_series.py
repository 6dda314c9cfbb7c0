"""Files that hold several series, one for each sensor, zone or node, in the same columns."""

from collections.abc import Collection

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError
from hybridagg.files.header_words import header_words
from hybridagg.files.numerals import is_bare_number
from hybridagg.files.tables import Table
from hybridagg.files.time_columns import role

_SOURCES = {"entity", "sensor", "station", "stations", "stn", "node", "pnode", "ptid", "statistic"}
"""No series changes one of these."""
_GROUPS = {"zone", "subzone", "region", "area", "site", "location", "device", "meter", "channel"}
_GROUPS |= {"series", "variable", "parameter", "measurement", "field", "topic", "tag", "room"}
_GROUPS |= {"house", "household", "home", "building", "country", "city", "point", "thermostat"}
_NUMBERED = {"id", "no", "nr", "number", "code", "stn", "ptid", "station", "node"}
_NAMED = _NUMBERED | {"name"}
_KINDS = {"settlement", "price", "load", "bidding", "weather"}
_NOTABLE_SHARE = 0.1


def check_one_series(table: Table, times: Floats, values: Floats, used: Collection[str]) -> None:
    """Refuse rows that another column tells apart. `used` are the columns that cannot."""
    rows = np.flatnonzero(np.isfinite(times) & ~np.isnan(values))
    times, values = times[rows], values[rows]
    steps = np.diff(times)
    in_order = bool((steps > 0).all() or (steps < 0).all())
    clashes = 0 if in_order else _clashes(np.zeros(len(rows), np.int64), times, values)
    is_repeated = clashes > 0 and clashes >= _NOTABLE_SHARE * len(rows)
    found = []
    for column in table.columns:
        words = set(header_words(column))
        is_named = words <= _SOURCES | _GROUPS | _NAMED | _KINDS and not words <= _KINDS
        if column in used or (in_order and not is_named) or {"time", "zone"} <= words:
            continue
        if (first := table.first(column)) is None:
            continue
        is_text = not is_bare_number(first)
        is_named &= is_text or bool(words & _NUMBERED)
        if not (is_named or is_text or is_repeated) or role(table, column) in ("date", "clock"):
            continue
        texts, names = table.texts(column), dict[str, int]()
        labels = np.array([names.setdefault(texts[row], len(names)) for row in rows.tolist()])
        if not 1 < len(names) < len(rows):
            continue
        left = _clashes(labels, times, values) if is_repeated else 0
        if (
            (is_repeated and left < clashes and (is_named or np.bincount(labels).min() > 1))
            or (is_named and words & _SOURCES)
            or _overlap(labels, times, is_named)
        ):
            found.append((left, not is_named, not is_text, len(names), column, list(names)))
    if found:
        *_, column, labelled = min(found, key=lambda each: each[:4])
        shown = ", ".join(f"'{name:.40}'" for name in labelled[:5]) + ", ..." * (len(labelled) > 5)
        key = column if column.isascii() and column.isidentifier() else f'"{column}"'
        raise InputError(
            f"the file holds several series, which '{column}' tells apart: {shown}",
            f'Pick one with where = {{ {key} = "{labelled[0]:.100}" }} beside `file`; or, if they '
            f'are one series, add ignore = ["{column}"]',
            table.file,
            f"column '{column}'",
        )


def _clashes(labels: Integers, times: Floats, values: Floats) -> int:
    """How many rows have the label and the time of another, but not its value."""
    order = np.lexsort([times, labels])
    same = (np.diff(labels[order]) == 0) & (np.diff(times[order]) == 0)
    return int(np.count_nonzero(same & (values[order][1:] != values[order][:-1])))


def _overlap(labels: Integers, times: Floats, is_named: bool) -> bool:
    """Whether the labels' rows cover the same time, in a way that a mere status would not."""
    count = labels.max() + 1
    first, last = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(first, labels, times)
    np.maximum.at(last, labels, times)
    order = np.argsort(first)
    if not (first[order][1:] < np.maximum.accumulate(last[order])[:-1]).any():
        return False
    changes, steps = np.diff(labels) != 0, np.diff(times)
    within = steps[~changes]
    if changes.sum() == count - 1 and ((within >= 0).all() or (within <= 0).all()):
        return bool(is_named or np.bincount(labels).min() > 1)  # One after the other.
    # A tariff's zone also comes and goes, but in runs of evenly spaced rows.
    return is_named and bool(changes.mean() > 0.5 or np.ptp(steps) > 0.1 * np.abs(steps).min())
