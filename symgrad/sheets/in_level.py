"""A family that has only a quantile function is shown in u, the level of x."""

from dataclasses import replace

import sympy as sp

from symgrad.families.complete.from_quantile import quantile_density
from symgrad.families.declare.declaration import U
from symgrad.families.family import Family, Kind
from symgrad.formula.algebra.calculus import derivative, is_closed
from symgrad.formula.algebra.tidy import length
from symgrad.sheets.sheet import Row

_NOTE = "u is cdf(x), the root of quantile(u) = x"


def in_level(row: Row, family: Family) -> Row:
    """The row itself, for any other family or row."""
    level = family.cdf.expr
    implicit = family.oracle is None and family.kind == Kind.CONTINUOUS
    if not implicit or row.formula is None or row.key == ("cdf",) or not row.formula.has(level):
        return row
    forms = [row.formula.xreplace({level: U}), *_from_quantile(row, family)]
    note = "; ".join(filter(None, [_NOTE, row.note.replace(family.pdf.note, "").strip("; ")]))
    return replace(row, formula=min(filter(is_closed, forms), key=length), note=note)


def _from_quantile(row: Row, family: Family) -> list[sp.Expr]:
    quantile = family.quantile.expr
    slope = quantile_density(quantile)
    if row.key[-1] in ("pdf", "logpdf"):
        return [1 / slope if row.key[-1] == "pdf" else -sp.log(slope)]
    if row.key[0] != "derivatives" or row.key[2] != "score":
        return []
    symbol = next(symbol for symbol in family.symbols if symbol.name == row.key[1])
    moved, tilt = (sp.factor_terms(derivative(f, symbol)) for f in (quantile, slope))
    return [quantile_density(slope) * moved / slope**2 - tilt / slope]
