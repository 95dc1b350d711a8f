"""The verdicts on a printed table, laid out as that table."""

from dataclasses import dataclass

import sympy as sp

from symgrad.checking.claims.verdicts import Layout, Statement, Verdict, Verdicts, texts_of
from symgrad.report.formats import csv_text, text_columns

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class VerdictGrid:
    """Stands among the sections of a sheet. `rows` has each row's law, parameter and verdicts."""

    headings: tuple[str, ...]
    rows: tuple[tuple[str, str, tuple[Verdict | None, ...]], ...]
    title: str = "The table"

    def cells(self) -> list[tuple[str | sp.Expr, ...]]:
        return [(law, wrt, *map(_word, claims)) for law, wrt, claims in self.rows]

    def lines(self) -> list[str]:
        return text_columns([self.headings, *self.cells()])


def verdict_grid(verdicts: Verdicts) -> VerdictGrid | None:
    if (layout := verdicts.layout) is None:
        return None
    rows = []
    for row in layout.rows:
        cells = (row.cells.get(kind) for kind in layout.kinds)
        claims = tuple(verdicts.claims[cell.claim] if cell else None for cell in cells)
        rows.append((row.distribution, row.wrt, claims))
    return VerdictGrid(("distribution", "wrt", *layout.kinds), tuple(rows))


def _word(claim: Verdict | None) -> str:
    if claim is None:
        return ""
    return "malformed" if claim.error else "WRONG" if claim.verdict == "wrong" else claim.verdict


def verdict_csv(verdicts: Verdicts) -> str:
    """A printed table keeps its shape, with a verdict beside each cell. Else a claim is a row."""
    if verdicts.layout:
        rows = _printed_rows(verdicts, verdicts.layout)
    else:
        rows = [["label", "about", "claimed", "verdict"]]
        rows += [[c.label, c.about, _stated(c.claimed), _finding(c)] for c in verdicts.claims]
    return csv_text(map(_as_text_cell, row) for row in rows)


def _printed_rows(verdicts: Verdicts, layout: Layout) -> list[list[str]]:
    rows = [["distribution", "wrt", *(h for k in layout.kinds for h in (k, f"{k} verdict"))]]
    for row in layout.rows:
        texts = [row.distribution, row.wrt]
        for cell in map(row.cells.get, layout.kinds):
            if cell is None:
                texts += ["", ""]
            else:
                claim = verdicts.claims[cell.claim]
                texts += [cell.text or _stated(claim.claimed), _finding(claim)]
        rows.append(texts)
    return rows


def _stated(statement: Statement | None) -> str:
    texts = texts_of(statement or {})
    return "; ".join(f"{name} = {text}" if len(texts) > 1 else text for name, text in texts.items())


def _finding(claim: Verdict) -> str:
    right = f"right is {_stated(claim.correct)}" if claim.correct else ""
    remarks = filter(None, (claim.error, claim.reason, claim.diagnosis, right, *claim.notes))
    return ": ".join(filter(None, (_word(claim).lower(), "; ".join(remarks))))


def _as_text_cell(cell: str) -> str:
    """A spreadsheet would run a cell such as -x/2 as a formula of its own."""
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_MARKS) else cell
