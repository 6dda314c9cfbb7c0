"""Tables whose columns already have types: Parquet files, DataFrames and mappings of arrays."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridagg.errors import InputError
from hybridagg.files.extras import require
from hybridagg.files.layout import Grid, check_size

MAX_PARQUET_CELLS = 200_000_000


def read_parquet(path: Path) -> Grid:
    parquet = require("pyarrow.parquet", "reading a Parquet file")
    arrow = require("pyarrow", "reading a Parquet file")
    try:
        with parquet.ParquetFile(path) as file:
            check_size(file.metadata.num_rows, file.metadata.num_columns, MAX_PARQUET_CELLS)
            table = file.read()
    except (arrow.ArrowException, OSError) as error:
        raise InputError("the file is not a readable Parquet file", "Export it again") from error

    def content(column: Any) -> Any:
        if arrow.types.is_integer(column.type) or arrow.types.is_floating(column.type):
            return column.to_numpy()
        return column.to_pylist()  # This keeps time zones.

    return _grid(zip(table.column_names, map(content, table.columns), strict=True))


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
        headers.append(" ".join(str(name).split()))
        columns.append(_column(name, values))
    if len({len(column) for column in columns}) > 1:
        raise InputError("the columns differ in length", "Give every column one value in each row")
    return Grid(headers, columns, lambda row: f"row {row + 1}")


def _column(name: Any, values: Any) -> Sequence[Any] | NDArray[Any]:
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
