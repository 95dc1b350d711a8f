"""The verdicts on a printed table, laid out as that table."""

import csv
import io
from dataclasses import dataclass

import sympy as sp

from symgrad.checking.claims.verdicts import Statement, Verdict, Verdicts
from symgrad.formula.syntax.text import as_text
from symgrad.report.formats import aligned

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
        return aligned([self.headings, *self.cells()])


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
    rows: list[list[str]] = []
    if layout := verdicts.layout:
        rows.append(
            ["distribution", "wrt", *(h for k in layout.kinds for h in (k, f"{k} verdict"))]
        )
        for row in layout.rows:
            rows.append([row.distribution, row.wrt])
            for cell in map(row.cells.get, layout.kinds):
                claim = verdicts.claims[cell.claim] if cell else None
                rows[-1] += (
                    [cell.text or _stated(claim.claimed), _finding(claim)]
                    if cell and claim
                    else ["", ""]
                )
    else:
        rows.append(["label", "about", "claimed", "verdict"])
        rows += [[c.label, c.about, _stated(c.claimed), _finding(c)] for c in verdicts.claims]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(_as_text_cell, row) for row in rows])
    return text.getvalue()


def _stated(statement: Statement | None) -> str:
    texts = {k: v if isinstance(v, str) else as_text(v) for k, v in (statement or {}).items()}
    return "; ".join(f"{name} = {text}" if len(texts) > 1 else text for name, text in texts.items())


def _finding(claim: Verdict) -> str:
    right = f"right is {_stated(claim.correct)}" if claim.correct else ""
    remarks = filter(None, (claim.error, claim.reason, claim.diagnosis, right, *claim.notes))
    return ": ".join(filter(None, (_word(claim).lower(), "; ".join(remarks))))


def _as_text_cell(cell: str) -> str:
    """A spreadsheet would run a cell such as -x/2 as a formula of its own."""
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_MARKS) else cell
