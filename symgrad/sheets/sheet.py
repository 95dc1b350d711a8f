"""A derivation as titled rows, which every output format and the generated docstrings share."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from symgrad.formula.syntax.text import as_text


@dataclass(frozen=True)
class Row:
    """`key` is the row's place in JSON. A row with no formula is all `note`.

    `constant` is a part of the formula that people are shown as c, and JSON in full.
    """

    key: tuple[str, ...]
    label: str
    formula: sp.Expr | None = None
    route: str = ""
    note: str = ""
    applies: bool = True
    constant: sp.Expr | None = None

    @property
    def shown(self) -> sp.Expr | None:
        if self.formula is None or self.formula == self.constant:
            return None
        if self.constant is None:
            return self.formula
        return self.formula.xreplace({self.constant: sp.Symbol("c")})

    @property
    def remark(self) -> str:
        return "; ".join(part for part in (self.route, self.note) if part)

    def line(self) -> str:
        if self.shown is None:
            return f"{self.label}: {'' if self.applies else 'does not apply: '}{self.remark}"
        return f"{self.label} = {as_text(self.shown)}" + (
            f"  [{self.remark}]" if self.remark else ""
        )


@dataclass(frozen=True)
class Section:
    """Under two `headings` a row shows its formula or its note, and under three it shows both."""

    title: str
    rows: tuple[Row, ...]
    headings: tuple[str, ...] = ("Quantity", "Formula", "Route and conditions")

    def cells(self) -> list[tuple[str | sp.Expr, ...]]:
        def shown(row: Row, otherwise: str) -> str | sp.Expr:
            return otherwise if row.shown is None else row.shown

        if len(self.headings) == 2:
            return [(row.label, shown(row, row.remark)) for row in self.rows]
        return [
            (r.label, shown(r, "" if r.applies else "does not apply"), r.remark) for r in self.rows
        ]

    def lines(self) -> list[str]:
        return [row.line() for row in self.rows]


@dataclass(frozen=True)
class Sheet:
    name: str
    sections: tuple[Section, ...]
    summary: str = ""
    # A table that comes first, with the `headings`, `cells` and `lines` of a section.
    grid: Any = None

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = {}
        for row in (row for section in self.sections for row in section.rows):
            entry = document
            for key in row.key:
                entry = entry.setdefault(key, {})
            if row.formula is not None:
                entry["formula"] = as_text(row.formula)
            if row.route:
                entry["route"] = str(row.route)
            if not row.applies:
                entry |= {"applies": False, "reason": row.note}
            elif row.note:
                entry["note"] = row.note
        return document
