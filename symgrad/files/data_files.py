"""Read columns of numbers from CSV, TSV and .npy files, as people save them."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from symgrad.errors import InputError, shortened, unknown
from symgrad.files.cells import decimal_mark, is_number, number_in
from symgrad.files.csv_rows import DELIMITERS, column_key, require_even_rows, rows_with_header
from symgrad.files.text import decoded, read_bytes

MAX_DATA_BYTES, MAX_CELLS = 100_000_000, 5_000_000
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average)\s*:?", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    """A choice of columns: those `names`, or every column if that is None.

    With `span`, it is all from the first name to the second.
    """

    names: tuple[str, ...] | None = None
    span: bool = False

    def places_in(self, header: Sequence[str]) -> list[int]:
        if self.names is None:
            return [place for place, name in enumerate(header) if name]
        places = [_place_of(name, header) for name in self.names]
        if self.span and places[0] > places[1]:
            raise InputError(f"{self.names[0]} comes after {self.names[1]}. Write them in order.")
        return list(range(places[0], places[1] + 1)) if self.span else places


def _place_of(name: str, header: Sequence[str]) -> int:
    exact = [place for place, cell in enumerate(header) if cell == name]
    places = exact or [
        place for place, cell in enumerate(header) if column_key(cell) == column_key(name)
    ]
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
    delimiters = max(content.count(mark.encode()) for mark in DELIMITERS)
    if delimiters + max(content.count(b"\n"), content.count(b"\r")) > MAX_CELLS:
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
    split = rows_with_header(text, columns.names or ())
    _, header, body, delimiter = split
    places = columns.places_in(header)
    if not body:
        raise InputError("it has no rows of numbers. Put them below the header.")
    require_even_rows(split)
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


def _numbers(
    table: list[list[str]], lines: list[int], names: list[str], decimal: str | None, doubtful: str
) -> Any:
    """`decimal` is the file's decimal mark. If that is unknown, `doubtful` marks are refused."""
    cells = [cell for row in table for cell in row]
    values = [number_in(cell, decimal or ".") for cell in cells]
    for index, (cell, value) in enumerate(zip(cells, values, strict=True)):
        unclear = not decimal and any(mark in cell for mark in doubtful)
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
                f"{place}: {cell} has another decimal mark than the {decimal!r} of earlier cells. "
                "Use one mark throughout, and nothing between thousands."
            )
        raise InputError(
            f"{place}: {shortened(cell, 30)!r} is not a finite number. Write one, with no unit or "
            "percent sign, or remove the row."
        )
    return np.array(values, dtype=float).reshape(len(table), len(names))
