"""Several families side by side, as a book would print them: laws, scores, weak derivatives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

from symgrad.families.derive.family import Derivation, Derivatives
from symgrad.families.derive.records import Part, Refusal
from symgrad.families.family import Family, Formula, Kind, Route, merged_noises
from symgrad.formula.special import Routine
from symgrad.formula.syntax.text import as_text
from symgrad.sheets.family_sheet import describe_noises

Cell: TypeAlias = str | sp.Expr


@dataclass(frozen=True)
class Grid:
    """`widths` are shares of a page's width."""

    title: str
    caption: str
    headings: tuple[str, ...]
    widths: tuple[float, ...]
    rows: tuple[tuple[Cell, ...], ...]


def family_grids(derivations: Sequence[Derivation]) -> list[Grid]:
    each = [derivatives for d in derivations for derivatives in d.by_name.values()]
    return [
        Grid(
            "Laws",
            "The density is f and the CDF is F. For a discrete law f is the probability of x.",
            ("Family", "Parameters and support", "Density", "CDF", "Quantile"),
            (0.11, 0.17, 0.24, 0.2, 0.19),
            tuple(_law_row(derivation.family) for derivation in derivations),
        ),
        Grid(
            "Scores and pathwise derivatives",
            "The score is the derivative of log f in the parameter. The pathwise derivative is "
            "that of a draw x: minus the derivative of F, over f. An entry is numerical where no "
            "closed form was found.",
            ("Family", "In", "Score", "Pathwise derivative", "Conditions"),
            (0.11, 0.05, 0.29, 0.22, 0.24),
            tuple(map(_slope_row, each)),
        ),
        Grid(
            "Weak derivatives",
            "The derivative of the mean of h(X) is c times the mean of h(plus) - h(minus). "
            "Plus and minus share their noises, which are independent of each other.",
            ("Family", "In", "c", "Plus", "Minus", "Where"),
            (0.11, 0.05, 0.14, 0.21, 0.21, 0.17),
            tuple(map(_weak_row, each)),
        ),
    ]


def _cell(value: Formula | Refusal) -> Cell:
    if isinstance(value, Refusal):
        return "none"
    return "numerical" if value.route == Route.NUMERICAL or value.expr.has(Routine) else value.expr


def _law_row(family: Family) -> tuple[Cell, ...]:
    facts = [f"{p.name}: {p.description}" for p in family.declaration.parameters]
    facts.append(_support(family.shape.low, family.shape.high, family.kind))
    facts += [f"P(x = {as_text(place)}) = {as_text(mass)}" for place, mass in family.masses]
    return family.name, "; ".join(facts), *map(_cell, (family.pdf, family.cdf, family.quantile))


def _support(low: sp.Expr, high: sp.Expr, kind: Kind) -> str:
    if low == high:
        return f"x = {as_text(low)}"
    whole = "whole " if kind == Kind.DISCRETE else ""
    return f"{whole}x from {as_text(low)} to {as_text(high)}"


def _slope_row(derivatives: Derivatives) -> tuple[Cell, ...]:
    score, pathwise = derivatives.score, derivatives.pathwise
    velocity = pathwise if isinstance(pathwise, Refusal) else pathwise.in_x
    remarks = [value.reason for value in (score, velocity) if isinstance(value, Refusal)]
    shown = _cell(score)
    if isinstance(score, Formula) and score.expr.has(Routine) and score.expr.is_Add:
        shown, remarks = score.expr, [f"{score.note}.", *remarks]
    conditions = " ".join(filter(None, (derivatives.score_objection, *remarks)))
    return derivatives.family.name, derivatives.symbol, shown, _cell(velocity), conditions


def _weak_row(derivatives: Derivatives) -> tuple[Cell, ...]:
    head, split = (derivatives.family.name, derivatives.symbol), derivatives.weak
    if isinstance(split, Refusal):
        return *head, "none", "", "", split.reason
    parts = (split.plus, split.minus)
    if not any(part.draw.expr.has(Routine) for part in parts):
        noises = describe_noises(merged_noises(part.draw for part in parts))
        return *head, _cell(split.c), split.plus.draw.expr, split.minus.draw.expr, noises
    where = "; ".join(_densities(parts, derivatives.family.kind))
    if any(part.density.has(Routine) for part in parts):
        sides = [f"density max({sign}score, 0) f/c" for sign in ("", "-")]
        where = "the Hahn-Jordan split, in which c makes each side a law"
        where += "".join(
            f"; {side} also has an atom at {as_text(a.place)}"
            for side, part in zip(("plus", "minus"), parts, strict=True)
            for a in part.atoms
        )
        return *head, _cell(split.c), *sides, where
    return *head, _cell(split.c), split.plus.density, split.minus.density, where


def _densities(parts: Sequence[Part], kind: Kind) -> Iterator[str]:
    for side, part in zip(("plus", "minus"), parts, strict=True):
        atoms = [f", with mass {as_text(sp.S(a.mass))} at {as_text(a.place)}" for a in part.atoms]
        yield f"{side} is a density, for {_support(part.low, part.high, kind)}{''.join(atoms)}"
