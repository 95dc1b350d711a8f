"""A table as books print it: a row for each law and parameter, a column for each kind."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from symgrad.checking.claims.reading.domains import declared_domains, inferred_domains
from symgrad.checking.claims.reading.table import (
    LAW_KINDS,
    ClaimEntry,
    ClaimReader,
    ClaimTable,
    one_line,
)
from symgrad.checking.claims.verdicts import Cell, Layout, PrintedRow
from symgrad.errors import InputError, located, unknown
from symgrad.families.declare.parameters import read_parameters
from symgrad.files.cells import number_in
from symgrad.files.csv_rows import column_key, require_even_rows, rows_with_header
from symgrad.files.text import decoded, read_bytes
from symgrad.formula.syntax.names import canonical_name

MAX_TABLE_BYTES = 1_000_000
_TRIPLE = ("c", "plus", "minus")
_KINDS = (*(kind for kind in LAW_KINDS if kind != "weak"), *_TRIPLE)
_COLUMNS = ("distribution", "wrt", "label", "note", "symbols", *_KINDS)
_OTHER_HEADINGS = {
    "law": "distribution",
    "parameter": "wrt",
    "notes": "note",
    "pmf": "pdf",
    "density": "pdf",
    "expectation": "mean",
    "var": "variance",
    "fisher_information": "fisher",
    "score_function": "score",
    "pathwise_derivative": "pathwise",
    **{f"weak_{part}": part for part in _TRIPLE},
}
_BLANK = re.compile(r"\$?(-+|—|n/?a)?\$?", re.IGNORECASE)


def read_printed(path: Path) -> ClaimTable:
    text = decoded(read_bytes(path, MAX_TABLE_BYTES), legacy=True)
    split = rows_with_header(text, ("distribution", "law", "wrt", "parameter", *_KINDS))
    above, header, body, _ = split
    if not body:
        raise InputError("it holds no claims. Put a row for each distribution below the header.")
    columns = _columns(header, body)
    require_even_rows(split)
    entries: list[ClaimEntry] = []
    rows: list[PrintedRow] = []
    for line, cells in body:
        fields = {key: cells[k] for key, k in columns.items() if k < len(cells)}
        fields = {key: text for key, text in fields.items() if not _BLANK.fullmatch(text)}
        # A law is printed once, beside the first of its parameters.
        law = fields.setdefault("distribution", rows[-1].distribution if rows else "")
        claims = {}
        for kind, entry in _claims(line, fields, columns):
            claims[kind] = Cell(fields.get(kind, ""), len(entries))
            entries.append(entry)
        rows.append(PrintedRow(one_line(law), one_line(fields.get("wrt", "")), claims))
    if not entries:
        raise InputError("it holds no claims: every cell beside the distributions is empty.")
    kinds = tuple(dict.fromkeys("weak" if k in _TRIPLE else k for k in columns if k in _KINDS))
    title = one_line(" ".join(above[0][1])) if above else path.name
    return ClaimTable(title, tuple(entries), Layout(kinds, tuple(rows)))


def _columns(header: Sequence[str], body: Sequence[tuple[int, list[str]]]) -> dict[str, int]:
    found: dict[str, int] = {}
    for place, heading in enumerate(header):
        if not heading and not any("".join(cells[place : place + 1]) for _, cells in body):
            continue
        key = column_key(heading).replace(" ", "_")
        key = _OTHER_HEADINGS.get(key, key)
        with located(f"column {place + 1}"):
            if key not in _COLUMNS:
                raise unknown("heading", heading, _COLUMNS)
            if found.setdefault(key, place) != place:
                raise InputError(f"it is {key}, and so is column {found[key] + 1}. Remove one.")
    if "distribution" not in found:
        raise InputError("no column is headed distribution. Add one, with the law of each row.")
    return found


def _claims(
    line: int, fields: Mapping[str, str], columns: Mapping[str, int]
) -> Iterator[tuple[str, ClaimEntry]]:
    stated: dict[str, Any] = {}
    for key in (key for key in columns if key in fields and key in _KINDS):
        if key in _TRIPLE:
            stated.setdefault("weak", {})[key] = _formula(fields[key])
        else:
            stated[key] = _formula(fields[key])
    law, reader, fault = fields["distribution"], None, ""
    try:
        with located("distribution"):
            domains = inferred_domains(law)
        with located("symbols"):
            domains |= declared_domains(fields.get("symbols", ""))
            reader = ClaimReader(read_parameters(domains), {})
    except InputError as error:
        fault = str(error)
    names = [name.strip(" $") for name in fields.get("wrt", "").split(",") if name.strip(" $")]
    names = names or ([*reader.law_names] if reader and len(reader.law_names) == 1 else [])
    for kind, formula in stated.items():
        claim = {"distribution": law, kind: formula, "note": fields.get("note", "")}
        subject = kind.replace("_", " ")
        if LAW_KINDS[kind].needs_wrt and names:
            claim["wrt"] = names if names[1:] else names[0]
            subject += f" in {' and '.join(map(canonical_name, names))}"
        claim["label"] = label = one_line(f"{fields.get('label', law)}: {subject}")
        entry = reader.entry(line, claim) if reader else ClaimEntry(label, None, fault)
        if entry.claim:
            yield kind, replace(entry, claim=replace(entry.claim, inferred_domains=True))
        else:
            yield kind, replace(entry, error=f"row {line}: {entry.error}")


def _formula(cell: str) -> str:
    """A lone number may have a decimal comma."""
    comma = cell.count(",") == 1 and number_in(cell, ".") is None and number_in(cell, ",")
    return cell.replace(",", ".") if comma else cell
