"""The numbers in a table's cells, written with a decimal point or a decimal comma."""

import math
import re
import unicodedata
from collections.abc import Iterable

_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_TYPOGRAPHY = str.maketrans("−–‐‑’", "----'")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = (
        rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?P<gap>[{thousands} '])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*)"
    )
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def cleaned(cell: str) -> str:
    """Without the spaces, invisible marks and typography that come with pasting."""
    if cell.isascii():
        return cell.strip()
    plain = unicodedata.normalize("NFC", cell).translate(_TYPOGRAPHY)
    plain = "".join(" " if c.isspace() else c for c in plain if unicodedata.category(c) != "Cf")
    return plain.strip()


def number_in(cell: str, decimal: str) -> float | None:
    """None if it is not one finite number under that decimal mark."""
    match = _PATTERNS[decimal].fullmatch(cell)
    if match is None:
        return None
    value = float((cell.replace(match["gap"], "") if match["gap"] else cell).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return any(number_in(cell, decimal) is not None for decimal in _PATTERNS)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that is a number under one mark only, as 1,234 is not."""
    for cell in cells:
        marks = [mark for mark in _PATTERNS if number_in(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None
