"""A table as books print it: a row for each law and parameter, a column for each kind."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy as sp

from symgrad.checking.claims.table import LAW_KINDS, ClaimEntry, ClaimReader, ClaimTable, one_line
from symgrad.checking.claims.verdicts import Cell, Layout, PrintedRow
from symgrad.checking.reference.laws import families_in
from symgrad.errors import InputError, located, unknown
from symgrad.families.combine.laws import LawExpression, Mixture, read_law
from symgrad.families.declare.parameters import read_parameters
from symgrad.files.cells import number_in
from symgrad.files.csv_rows import column_key, require_even_rows, rows_with_header
from symgrad.files.text import decoded, read_bytes
from symgrad.formula.syntax.latex.tokens import is_latex
from symgrad.formula.syntax.names import canonical_name
from symgrad.formula.syntax.text import as_text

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
_NOT_SYMBOLS = {"pi", "oo", "inf", "x", "u", "if", "else", "and", "or", "not"}


def read_printed(path: Path) -> ClaimTable:
    text = decoded(read_bytes(path, MAX_TABLE_BYTES), legacy=True)
    above, header, body, _ = split = rows_with_header(
        text, ("distribution", "law", "wrt", "parameter", *_KINDS)
    )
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
            domains = _domains(law)
        with located("symbols"):
            reader = ClaimReader(
                read_parameters(domains | _declared(fields.get("symbols", ""))), {}
            )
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


def _declared(cell: str) -> dict[str, Any]:
    """From text such as: alpha = 2:oo; sigma = positive."""
    found: dict[str, Any] = {}
    for part in filter(str.strip, re.split("[;,]", cell)):
        name, equals, domain = map(str.strip, part.partition("="))
        if not equals:
            raise InputError(f"expected NAME=DOMAIN, such as a=positive or a=2:oo, not {name!r}.")
        found[canonical_name(name)] = domain.split(":") if ":" in domain else domain
    return found


def _domains(text: str) -> dict[str, Any]:
    """Each symbol of a law, with the domain of the argument that it fills. Any other is real."""
    if not text:
        raise InputError("the cell is empty. Name the law.")
    symbols = {name: sp.Symbol(name, real=True) for name in _names_in(text)}
    law, found = read_law(text, symbols, {}), dict[str, Any]()
    if not isinstance(law, LawExpression):
        return dict.fromkeys(symbols, "real")
    used: set[sp.Expr] = set()
    for family in families_in(law):
        values = dict(zip(family.declaration.symbols, family.args, strict=True))
        for parameter, arg in zip(family.declaration.parameters, family.args, strict=True):
            ends = [end.xreplace(values) for end in (parameter.low, parameter.high)]
            known = all(symbol.name in found for end in ends for symbol in end.free_symbols)
            for name in (s.name for s in sp.ordered(arg.free_symbols)):
                if found.get(name, "real") != "real" or (symbols[name] in used and arg.args):
                    continue
                if arg.is_Symbol and known:
                    found[name] = "count" if parameter.count else _named(*ends)
                else:  # As in 1/theta, or sqrt(v).
                    found[name] = "positive" if ends[0].is_nonnegative else "real"
            used |= arg.free_symbols
    weights = (w for w in getattr(law, "weights", ()) if isinstance(law, Mixture) and w.is_Symbol)
    found |= {weight.name: "unit" for weight in weights}
    return found | {name: "real" for name in symbols if name not in found}


def _named(low: sp.Expr, high: sp.Expr) -> Any:
    names = {(-sp.oo, sp.oo): "real", (0, sp.oo): "positive", (0, 1): "unit"}
    return names.get((low, high), [as_text(low), as_text(high)])


def _names_in(text: str) -> list[str]:
    """Those that are not called, and are no keywords."""
    if is_latex(text):
        text = re.sub(r"\\(text|mathrm|operatorname)\s*\{[^}]*\}|\\(left|right)", " ", text)
        text = re.sub(r"_\{(\w+)\}", r"_\1", text)
        text = re.sub(r"\\([A-Za-z]+)", lambda m: f" {m[1]}" if _is_greek(m[1]) else " ", text)
    words = re.findall(r"(?<![\w.])[^\W\d]\w*\b(?!\s*(?:\(|=(?!=)))", text)
    return [name for name in dict.fromkeys(map(canonical_name, words)) if name not in _NOT_SYMBOLS]


def _is_greek(word: str) -> bool:
    with suppress(KeyError):
        return bool(unicodedata.lookup(f"GREEK SMALL LETTER {word.replace('lambda', 'lamda')}"))
    return False
