"""The `[population]` table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hybridagg.arrays import Floats, Integers
from hybridagg.errors import InputError
from hybridagg.files.documents import Section
from hybridagg.files.tables import Table
from hybridagg.files.wording import counted
from hybridagg.load.system import Load
from hybridagg.scenario.checks import CHECKED_DRAWS, UnitCheck
from hybridagg.scenario.columns import UNIT_TABLE_KEYS
from hybridagg.scenario.context import Context
from hybridagg.scenario.keys import LARGEST_SEED, MOST_UNITS, flag, one_of, whole_number
from hybridagg.scenario.population import FEWEST_SAMPLED, FOR_START, Population, Start
from hybridagg.scenario.signals import Signal
from hybridagg.scenario.start_reader import read_start
from hybridagg.scenario.values import Rows, read_rows, require_values

MOST_SPLIT_ROWS = 1_000_000
"""How many rows may be added so that the units of a counted row get draws of their own."""


def read_population(
    document: Section,
    load: Load,
    context: Context,
    inputs: Mapping[str, Signal],
) -> tuple[Population, Start | None]:
    section = document.section("population")
    section.only("count", "expected", "seed", "parameters", *UNIT_TABLE_KEYS)
    if one_of(section, "count", "file") == "count":
        section.only("count", "expected", "seed", "parameters")
    elif "expected" in section.data:
        raise section.error("expected", "a table gives the units themselves", "Remove this key")
    seed = whole_number(section, "seed", 0, LARGEST_SEED) if "seed" in section.data else 0
    start, first = read_start(document, load, context)
    declared, states = {p.name: p.unit for p in load.parameters}, start.names if start else ()
    rows = read_rows(section, "parameters", load, declared, context, first.cells(), states)
    require_values(rows.keys, load, given := rows.given)
    rows = replace(
        rows,
        sources={**rows.sources, **{FOR_START + n: own for n, own in first.sources.items()}},
        columns={**rows.columns, **{FOR_START + n: own for n, own in first.columns.items()}},
    )
    if rows.table is None:
        count = whole_number(section, "count", 1, MOST_UNITS)
        origin = np.zeros(0, dtype=np.int64)
        draws = max(count, FEWEST_SAMPLED) if flag(section, "expected", False) else count
        population = Population(
            load, float(count), draws if rows.recipe.drawn else 1, rows.recipe, seed
        )
    else:
        origin, weight = _arrange(rows, rows.table)
        columns = {name: values[origin] for name, values in rows.columns.items()}
        total = float(weight.sum())
        if abs(total - round(total)) < 1e-12 * total:  # Splitting rows leaves a rounding error.
            total = float(round(total))
        population = Population(load, total, len(origin), rows.recipe, seed, columns, weight)
    in_rows = rows.locator(origin.__getitem__)

    def locate(name: str, row: int) -> tuple[str, str]:
        if name in first.columns and name not in first.recipe.steps:
            return in_rows(FOR_START + name, row)
        return (document.file, f"start.states.{name}") if name in states else in_rows(name, row)

    check = UnitCheck(
        load, inputs, [*given, *states], rows.recipe.random, locate, context.start, start
    )
    check.run(population.batches(CHECKED_DRAWS))
    return population, start


def _arrange(rows: Rows, table: Table) -> tuple[Integers, Floats]:
    """For each row of the population, its row in the table and its weight."""
    table.refuse_summaries(rows.cells())
    for column, values in rows.cells().items():
        if len(empty := np.flatnonzero(np.isnan(values))):
            more = f", nor in {counted(len(empty) - 1, 'later row')}" * (len(empty) > 1)
            cause = f"the column '{column}' has no value here{more}"
            fix = "Fill the cell, or delete the row"
            raise InputError(cause, fix, table.file, table.place(empty[0]))
    order = _canonical_order([*(rows.columns[name] for name in sorted(rows.columns)), rows.counts])
    order = order[rows.counts[order] > 0]
    if not len(order):
        raise InputError("the table has no units", "Give it a row with a count above 0", table.file)
    counts = rows.counts[order]
    if not rows.recipe.drawn:
        return order, counts
    copies = np.ceil(counts * min(1, MOST_SPLIT_ROWS / counts.sum())).astype(np.int64)
    return np.repeat(order, copies), np.repeat(counts / copies, copies)


def _canonical_order(columns: Sequence[Floats]) -> Integers:
    """An order of the rows that depends neither on the order they came in, nor on their units.

    Sorting one blend of the columns is many times faster than sorting by each in turn, and as
    good unless two different rows blend to the same number.
    """
    blend = np.zeros(len(columns[0]))
    with np.errstate(all="ignore"):
        for index, column in enumerate(columns):
            if len(column) and (span := np.ptp(column)) != 0:
                blend += (column - column.min()) / span * np.exp(-index / 7)
    order = np.argsort(blend)
    tied = np.flatnonzero(~(np.diff(blend[order]) > 0))
    first, second = order[tied], order[tied + 1]
    if all(np.array_equal(column[first], column[second]) for column in columns):
        return order
    return np.lexsort([*columns, blend])
