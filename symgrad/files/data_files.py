"""Read columns of numbers from CSV, TSV and .npy files, as people save them."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from symgrad.errors import InputError, shortened, unknown
from symgrad.files.cells import cleaned, decimal_mark, is_number, number_in
from symgrad.files.text import decoded, read_bytes

MAX_DATA_BYTES, MAX_CELLS = 100_000_000, 5_000_000
_DELIMITERS = ";\t,|"
_LINES_ABOVE_HEADER = 100
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average)\s*:?", re.IGNORECASE)
Row = tuple[int, list[str]]  # Its line in the file, and its cells.


@dataclass(frozen=True)
class Columns:
    """Those of these `names`, or with `span` all from the first to the second. None is all."""

    names: tuple[str, ...] | None = None
    span: bool = False

    def places_in(self, header: Sequence[str]) -> list[int]:
        if self.names is None:
            return [place for place, name in enumerate(header) if name]
        places = [_place_of(name, header) for name in self.names]
        if self.span and places[0] > places[1]:
            raise InputError(f"{self.names[0]} comes after {self.names[1]}. Write them in order.")
        return list(range(places[0], places[1] + 1)) if self.span else places


def _key(name: str) -> str:
    return " ".join(cleaned(name).casefold().split())


def _place_of(name: str, header: Sequence[str]) -> int:
    exact = [place for place, cell in enumerate(header) if cell == name]
    places = exact or [place for place, cell in enumerate(header) if _key(cell) == _key(name)]
    if not places:
        raise unknown("column", name, filter(None, header))
    if len(places) > 1:
        raise InputError(
            f"columns {places[0] + 1} and {places[1] + 1} are both {name}. Rename one."
        )
    return places[0]


def read_columns(path: Path, columns: Columns) -> Any:
    """A matrix, or without any choice of columns whatever a .npy file holds."""
    content = read_bytes(path, MAX_DATA_BYTES)
    if path.suffix.lower() == ".npy" or content.startswith(b"\x93NUMPY"):
        return _from_npy(content, columns)
    if content.startswith(b"\x80") or path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError("it is a pickle, which can run code when loaded. Save it as CSV or .npy.")
    between = max(content.count(mark.encode()) for mark in _DELIMITERS)
    if between + max(content.count(b"\n"), content.count(b"\r")) > MAX_CELLS:
        raise InputError(f"it is over the limit of {MAX_CELLS:,} cells of text. Save it as .npy.")
    return _from_text(decoded(content, legacy=True), columns)


def _from_npy(content: bytes, columns: Columns) -> Any:
    try:
        array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except (ValueError, MemoryError) as error:
        raise InputError(
            f"it is not a .npy file of plain numbers ({error}). Save it with numpy.save, as floats."
        ) from None
    if array.dtype.names:
        names = array.dtype.names
        return np.column_stack([array[names[place]] for place in columns.places_in(names)])
    if columns.names is None:
        return array
    if array.ndim != 2:
        raise InputError(f"it has the shape {array.shape}, and no columns. Leave the choice out.")
    return array[:, columns.places_in([str(k + 1) for k in range(array.shape[1])])]


def _from_text(text: str, columns: Columns) -> Any:
    delimiter = max(_DELIMITERS, key=lambda d: _fit(_rows(text, d, _LINES_ABOVE_HEADER), columns))
    rows = _rows(text, delimiter)
    if not rows:
        raise InputError("it is empty. Put a header in it, and the numbers below.")
    start = _header_place(rows, columns)
    if start < 0:
        header = [str(k + 1) for k in range(max((len(cells) for _, cells in rows), default=0))]
    else:
        header = rows[start][1]
    places, body = columns.places_in(header), rows[start + 1 :]
    if not body:
        raise InputError("it has no rows of numbers. Put them below the header.")
    for line, cells in body:
        if any(cells[len(header) :]):
            raise InputError(
                f"row {line} has {len(cells)} cells, and the header {len(header)}. Put a cell that "
                f"holds {delimiter!r} in quotes, or write decimals with a point."
            )
    line, last = body[-1]
    if any(_SUMMARY.fullmatch(cell) for cell in last):
        raise InputError(f"row {line} is a total or a mean, and not data. Remove it.")
    table = [[cells[k] if k < len(cells) else "" for k in places] for _, cells in body]
    everywhere = (cell for _, cells in body for cell in cells)
    marked = (cell for cell in chain(*table, everywhere) if "." in cell or "," in cell)
    # Where a semicolon is between the cells, a point may well be between thousands.
    doubtful = ",." if delimiter == ";" and len(header) > 1 else ","
    lines, names = [line for line, _ in body], [header[k] for k in places]
    return _numbers(table, lines, names, decimal_mark(marked), doubtful)


def _rows(text: str, delimiter: str, most: int | None = None) -> list[Row]:
    """Those that are not empty."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, list(map(cleaned, cells))) for cells in islice(reader, most)]
    except csv.Error as error:
        raise InputError(
            f"row {reader.line_num} cannot be read ({error}). Close its quotes."
        ) from None
    return [row for row in rows if any(row[1])]


def _names_in(cells: Sequence[str], columns: Columns) -> int:
    keys = set(map(_key, cells))
    return sum(_key(name) in keys for name in columns.names or ())


def _fit(rows: Sequence[Row], columns: Columns) -> tuple[int, int]:
    """How well a delimiter splits the header: by the names found in it, and then by its cells."""
    if not rows:
        return (0, 0)
    place = _header_place(rows, columns)
    cells = rows[max(place, 0)][1]
    return _names_in(cells, columns), len(cells) if place >= 0 else sum(map(is_number, cells))


def _header_place(rows: Sequence[Row], columns: Columns) -> int:
    """The row with the most names. Or else the last before any has a number, -1 if that is none."""
    top = [cells for _, cells in rows[:_LINES_ABOVE_HEADER]]
    numeric = [place for place, cells in enumerate(top) if any(map(is_number, cells))]
    counts = [_names_in(cells, columns) for cells in top]
    if any(counts) and not all(map(is_number, columns.names or ())):
        best = [place for place, count in enumerate(counts) if count == max(counts)]
        # A title may be the very name of a column.
        return next(place for place in best if place + 1 not in best)
    return numeric[0] - 1 if numeric else 0


def _numbers(
    table: list[list[str]], lines: list[int], names: list[str], telling: str | None, doubtful: str
) -> Any:
    """`telling` is the file's decimal mark. If that is unknown, `doubtful` marks are refused."""
    cells = [cell for row in table for cell in row]
    values = [number_in(cell, telling or ".") for cell in cells]
    for index, (cell, value) in enumerate(zip(cells, values, strict=True)):
        unclear = not telling and any(mark in cell for mark in doubtful)
        if value is not None and not unclear:
            continue
        place = f"row {lines[index // len(names)]}, column {names[index % len(names)]}"
        if not cell:
            raise InputError(f"{place}: the cell is empty. Fill it in, or remove the row.")
        if value is not None:
            raise InputError(
                f"{place}: in {cell} the mark may set off decimals or thousands, and no other cell "
                "tells which. Save the file with commas between cells and decimal points."
            )
        if is_number(cell):
            raise InputError(
                f"{place}: {cell} has another decimal mark than the {telling!r} of earlier cells. "
                "Use one mark throughout, and nothing between thousands."
            )
        raise InputError(
            f"{place}: {shortened(cell, 30)!r} is not a finite number. Write one, with no unit or "
            "percent sign, or remove the row."
        )
    return np.array(values, dtype=float).reshape(len(table), len(names))
