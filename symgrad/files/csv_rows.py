"""SplitRows a table saved as text into its header and rows, whatever its delimiter and title."""

import csv
import io
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from symgrad.errors import InputError
from symgrad.files.cells import cleaned, is_number

DELIMITERS = ";\t,|"
_LINES_ABOVE_HEADER = 100
Row = tuple[int, list[str]]  # Its line in the file, and its cells.


class SplitRows(NamedTuple):
    """A table's rows: any title above the header, the header, and the body below it."""

    above: list[Row]
    header: list[str]
    body: list[Row]
    delimiter: str


def column_key(name: str) -> str:
    """The form in which names of columns are compared: case and spacing do not count."""
    return " ".join(cleaned(name).casefold().split())


def rows_with_header(text: str, names: Sequence[str]) -> SplitRows:
    """`names` are looked for in the header. Without one, the columns are numbered."""
    delimiter = max(
        DELIMITERS, key=lambda d: _delimiter_score(_rows(text, d, _LINES_ABOVE_HEADER), names)
    )
    rows = _rows(text, delimiter)
    if not rows:
        raise InputError("it is empty. Put a header in it, and the rows below.")
    start = _header_place(rows, names)
    if start < 0:
        header = [str(k + 1) for k in range(max((len(cells) for _, cells in rows), default=0))]
    else:
        header = rows[start][1]
    return SplitRows(rows[: max(start, 0)], header, rows[start + 1 :], delimiter)


def require_even_rows(split: SplitRows) -> None:
    for line, cells in split.body:
        if any(cells[len(split.header) :]):
            raise InputError(
                f"row {line} has {len(cells)} cells, and the header {len(split.header)}. Put a "
                f"cell that holds {split.delimiter!r} in quotes, or write decimals with a point."
            )


def _rows(text: str, delimiter: str, most: int | None = None) -> list[Row]:
    """The rows that are not empty, among the first `most`."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, list(map(cleaned, cells))) for cells in islice(reader, most)]
    except csv.Error as error:
        raise InputError(
            f"row {reader.line_num} cannot be read ({error}). Close its quotes."
        ) from None
    return [row for row in rows if any(row[1])]


def _names_in(cells: Sequence[str], names: Sequence[str]) -> int:
    keys = set(map(column_key, cells))
    return sum(column_key(name) in keys for name in names)


def _delimiter_score(rows: Sequence[Row], names: Sequence[str]) -> tuple[int, int]:
    """How well a delimiter splits the header: by the names found in it, and then by its cells."""
    if not rows:
        return (0, 0)
    place = _header_place(rows, names)
    cells = rows[max(place, 0)][1]
    return _names_in(cells, names), len(cells) if place >= 0 else sum(map(is_number, cells))


def _header_place(rows: Sequence[Row], names: Sequence[str]) -> int:
    """The index of the header, or -1 if there is none.

    It is the row with the most `names`, or else the one before the first row with a number.
    """
    top = [cells for _, cells in rows[:_LINES_ABOVE_HEADER]]
    numeric = [place for place, cells in enumerate(top) if any(map(is_number, cells))]
    counts = [_names_in(cells, names) for cells in top]
    if any(counts) and not all(map(is_number, names)):
        best = [place for place, count in enumerate(counts) if count == max(counts)]
        # A title may be the very name of a column.
        return next(place for place in best if place + 1 not in best)
    return numeric[0] - 1 if numeric else 0
