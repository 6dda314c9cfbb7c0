"""Tables whose columns already have types: Parquet files, DataFrames and mappings of arrays."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hybridagg.errors import InputError
from hybridagg.files.extras import require
from hybridagg.files.layout import Cells, Grid, check_size

MAX_PARQUET_CELLS = 200_000_000

_TOP = 100


def read_parquet(path: Path) -> Grid:
    """Each column is read only when it is asked for."""
    parquet = require("pyarrow.parquet", "reading a Parquet file")
    arrow = require("pyarrow", "reading a Parquet file")
    faults = (arrow.ArrowException, OSError, OverflowError, ValueError)
    try:
        with parquet.ParquetFile(path) as file:
            rows, schema = file.metadata.num_rows, file.schema_arrow
    except faults as error:
        raise InputError("the file is not a readable Parquet file", "Export it again") from error
    check_size(rows, 1, MAX_PARQUET_CELLS)
    check_size(1, len(schema))
    path, taken = path.absolute(), set()

    def read(index: int, whole: bool) -> Cells:
        name, kind = schema.names[index], schema.types[index]
        # As a dictionary, a text that many rows share is held once.
        texts = [name] if kind in (arrow.string(), arrow.large_string()) else None
        with parquet.ParquetFile(path, read_dictionary=texts) as file:
            part = file.read([name]) if whole else next(file.iter_batches(_TOP, columns=[name]))
        values = part.column(name)
        if arrow.types.is_integer(kind) or arrow.types.is_floating(kind):
            return _column(name, values.to_numpy(zero_copy_only=False))
        cells = []
        for chunk in values.chunks if whole else [values]:
            if arrow.types.is_dictionary(chunk.type):
                words = chunk.dictionary.to_pylist()
                cells += [None if at is None else words[at] for at in chunk.indices.to_pylist()]
            else:
                cells += chunk.to_pylist()  # This keeps time zones.
        return cells

    def column(index: int) -> Cells:
        taken.add(index)
        check_size(rows, len(taken), MAX_PARQUET_CELLS)
        try:
            return read(index, whole=True)
        except faults as error:
            cause = f"the column '{schema.names[index]}' cannot be read ({error!s:.80})"
            raise InputError(cause, "Correct its values, or export the file again") from error

    def top(index: int) -> Cells:
        try:
            return read(index, whole=False)
        except faults:
            return ()

    return Grid(list(map(_header, schema.names)), rows, column, _row, top=top)


def read_frame(frame: Any) -> Grid:
    """A mapping of names to arrays, or a DataFrame with its index if that has a name or dates."""
    if isinstance(frame, Mapping):
        return _grid(frame.items())
    if not (hasattr(frame, "columns") and hasattr(frame, "reset_index")):
        fix = "Give a path, a pandas DataFrame, or a mapping from names to arrays"
        raise InputError(f"a {type(frame).__name__} is not a table", fix)
    name = frame.index.name or ("time" if frame.index.dtype.kind in "Mm" else None)
    pairs = [(name, frame.index.to_series())] if name and name not in frame.columns else []
    return _grid((name, _from_series(series)) for name, series in [*pairs, *frame.items()])


def _from_series(series: Any) -> Any:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return series.to_numpy()
    return series.astype(object).where(series.notna(), None).tolist()


def _grid(pairs: Iterable[tuple[Any, Any]]) -> Grid:
    headers, columns = [], []
    for name, values in pairs:
        headers.append(_header(name))
        columns.append(_column(name, values))
    if len({len(column) for column in columns}) > 1:
        raise InputError("the columns differ in length", "Give every column one value in each row")
    return Grid(headers, len(columns[0]) if columns else 0, columns.__getitem__, _row)


def _header(name: Any) -> str:
    return " ".join(str(name).split())


def _row(row: int) -> str:
    return f"row {row + 1}"


def _column(name: Any, values: Any) -> Cells:
    if isinstance(values, list | tuple):
        return values
    array = np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"the column '{name}' is not a list of values", "Give one value per row")
    if array.dtype.kind in "biuf":
        return np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
    if array.dtype.kind == "M":
        return array.astype("datetime64[us]")
    cells: list[Any] = (array.astype("m8[us]") if array.dtype.kind == "m" else array).tolist()
    return cells
