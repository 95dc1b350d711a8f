"""A family as typeset mathematics, for notebooks."""

from collections.abc import Iterable

import sympy as sp

from symgrad.families.family import Family, Kind
from symgrad.formula.special import Routine
from symgrad.formula.syntax.text import as_latex


def aligned(rows: Iterable[str]) -> str:
    return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"


def family_latex(family: Family) -> str:
    name = family.name.replace("_", r"\_")
    rows = [rf"X &\sim \operatorname{{{name}}}({', '.join(map(as_latex, family.symbols))})"]
    rows += [f"P(X = {as_latex(place)}) &= {as_latex(mass)}" for place, mass in family.masses]
    low, high = (as_latex(sp.S(end)) for end in (family.shape.low, family.shape.high))
    if family.kind == Kind.DISCRETE:
        rows.append(rf"P(X = x) &= {as_latex(family.pdf.expr)}, \quad x = {low}, \dots, {high}")
    elif family.kind != Kind.POINT and family.pdf.expr != 0:
        rows.append(rf"f(x) &= {as_latex(family.pdf.expr)}, \quad {low} < x < {high}")
    for label, formula in (("F(x)", family.cdf), ("F^{-1}(u)", family.quantile)):
        if not formula.expr.has(Routine):
            rows.append(f"{label} &= {as_latex(formula.expr)}")
    return aligned(rows)
