"""CSV and its kin: finding the delimiter, and the quick way through a file of plain numbers."""

import csv
import re
import warnings
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from hybridagg.errors import InputError
from hybridagg.files.headers import HEAD_ROWS, Row, find_header, is_value
from hybridagg.files.layout import Grid, check_size, lay_out
from hybridagg.files.numerals import is_bare_number, lacks_number, shown_marks
from hybridagg.files.table_options import TableOptions
from hybridagg.files.text import decode, read_text

MAX_TEXT_BYTES = 250_000_000
MAX_PLAIN_BYTES = 2_000_000_000
MAX_PLAIN_CELLS = 200_000_000
MAX_LINES = 20_000_000
HEAD_BYTES = 1 << 18

_DELIMITERS = "\t;|,"
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w"\n.])"?[^\w\n]*(?=\n)', re.IGNORECASE)
_MAX_SAMPLE = 1000
_LINE = re.compile(r".*\n|.+")
_FENCE = re.compile(r"```\w*")


def read_delimited(path: Path, opening: bytes, options: TableOptions) -> Grid:
    """The table in a text file, of which `opening` is the first `HEAD_BYTES`."""
    if plain := _read_plain(path, opening, options):
        return plain
    text = read_text(path, MAX_TEXT_BYTES, options.encoding)
    text, delimiter = _with_delimiter(text, options)
    line_count = text.count("\n")
    check_size(line_count + text.count(delimiter) * (delimiter != " "), 1)
    if line_count > MAX_LINES:
        raise InputError(f"the file has more than {MAX_LINES:,} lines", "Shorten it")
    rows, lines = _split(text, delimiter)
    grid = lay_out(rows, lines, options, str(path), "line")
    return replace(grid, point_is_usual=delimiter in ", ")


def _with_delimiter(text: str, options: TableOptions) -> tuple[str, str]:
    """The text without any `sep=` line or code fence, and its delimiter."""
    if text.startswith("```"):
        text = "\n".join("" if _FENCE.fullmatch(line) else line for line in text.split("\n"))
    if stated := _SEPARATOR_LINE.match(text):
        return text[stated.end() :], options.delimiter or stated[1]
    return text, options.delimiter or _find_delimiter(text[:HEAD_BYTES], options)


def _find_delimiter(text: str, options: TableOptions) -> str:
    """The delimiter that lays bare the most numbers and dates; of equals, the least common."""
    lines = [line for line in text.split("\n")[:HEAD_ROWS] if line.strip()]
    sample = lines[-12:]
    present = [each for each in _DELIMITERS if any(each in line for line in sample)]
    if "," in present and _is_one_column(lines, options):
        return ";"
    if len(present) == 1:
        return present[0]

    def score(delimiter: str) -> tuple[int, bool]:
        rows = [next(csv.reader([line[:_MAX_SAMPLE]], delimiter=delimiter)) for line in sample]
        splits_most = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        return sum(is_value(cell) for row in rows for cell in row), splits_most

    if present:
        return max(present, key=score)
    words = sample[-1].split() if sample else []
    is_spaced = sum(map(is_value, words[:HEAD_ROWS])) > 1 and all(
        is_value(w) or lacks_number(w) for w in words[:HEAD_ROWS]
    )
    # One value can hold spaces too: 1 234, or a date and a time.
    return " " if is_spaced and not all(map(is_value, sample[len(sample) // 2 :])) else ","


def _is_one_column(lines: list[str], options: TableOptions) -> bool:
    """Whether lines such as "1,5" are single numbers: they are, below a single name."""
    is_number = [is_bare_number(line.strip('"')) for line in lines]
    if not any(is_number):
        return False
    first = is_number.index(True)
    if any(
        not number and "," in line
        for number, line in zip(is_number[first:], lines[first:], strict=True)
    ):
        return False
    if first == 0:
        return "," in (options.decimal, options.thousands)
    return not any(each in lines[first - 1] for each in _DELIMITERS)


def _split(text: str, delimiter: str) -> tuple[list[Row], list[int]]:
    """The rows, and the line on which each begins."""
    source = (line[0] for line in _LINE.finditer(text))
    stream = (
        (line.strip().removeprefix("# ") + "\n" for line in source) if delimiter == " " else source
    )
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    lines = [1]
    try:
        for row in reader:
            if reader.line_num > lines[-1] and _swallows_rows(row, delimiter):
                raise csv.Error
            # Tuples of text cost the garbage collector nothing.
            rows.append(() if len(row) == 1 and row[0].isspace() else tuple(row))
            lines.append(reader.line_num + 1)
    except csv.Error:
        cause = "a quote is never closed, or a cell is far too long"
        fix = "Close the quote, or check that this is a CSV file"
        raise InputError(cause, fix, place=f"line {lines[-1]}") from None
    return rows, lines


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like whole rows."""
    inner = (line for cell in row for line in cell.split("\n")[1:] if line)
    return any(
        line.count(delimiter) >= len(row) - 1 and any(map(is_value, line.split(delimiter)))
        for line in inner
    )


def _read_plain(path: Path, opening: bytes, options: TableOptions) -> Grid | None:
    """The table by numpy's reader, if below its header there is nothing but plain numbers."""
    size = path.stat().st_size
    if size > MAX_PLAIN_BYTES or b"\0" in opening or options.decimal_mark == ",":
        return None
    if size > len(opening):
        opening = opening[: opening.rfind(b"\n") + 1]
    try:
        text, delimiter = _with_delimiter(decode(opening, "", options.encoding), options)
        head, lines = _split("\n".join(text.split("\n", HEAD_ROWS)[:HEAD_ROWS]), delimiter)
        check_size(len(head), max(map(len, head), default=0))
        names, first = find_header(head, options.header)
    except InputError:
        return None
    body = [row for row in head[first:] if row]
    width = len(body[0]) if body else 0
    if not width or (names and len(names) != width):
        return None
    is_point = delimiter in ", " or options.decimal_mark == "."
    if not is_point and shown_marks(cell for row in body for cell in row) != {"."}:
        return None
    line_count = _count_lines(path)
    check_size(line_count, width, MAX_PLAIN_CELLS)
    skipped = lines[first] - 1
    encoding = "latin-1" if skipped else "utf-8-sig"  # The rows that are read are ASCII.
    try:
        with warnings.catch_warnings(action="error"), path.open(encoding=encoding) as stream:
            separator = None if delimiter == " " else delimiter
            values = np.loadtxt(
                stream, delimiter=separator, skiprows=skipped, comments=None, ndmin=2
            )
    except (ValueError, Warning):
        return None
    has_blanks = len(values) != line_count - skipped
    if has_blanks and width == 1:
        return None

    def place(row: int) -> str:
        if not has_blanks:
            return f"line {skipped + row + 1}"
        with path.open(encoding=encoding) as stream:
            filled = (n for n, line in enumerate(stream, 1) if n > skipped and line.strip())
            return f"line {next(islice(filled, row, None))}"

    headers = [name or str(number) for number, name in enumerate(names or [""] * width, 1)]
    return Grid(
        headers, len(values), values.T.__getitem__, place, above=head[: first - bool(names)]
    )


def _count_lines(path: Path) -> int:
    count, last = 0, "\n"
    with path.open(encoding="latin-1") as stream:
        while block := stream.read(1 << 20):
            count, last = count + block.count("\n"), block[-1]
    return count + (last != "\n")
