"""The score, d log f / d theta inside the support.

Weighting a payoff by it is unbiased unless the derivative of the law also has atoms, which a
moving end or a moving jump of the density adds.
"""

import sympy as sp

from symgrad.families.declare.declaration import U, X
from symgrad.families.derive.records import Atom, Refusal
from symgrad.families.family import Family, Formula, Kind, Route
from symgrad.formula.algebra.calculus import derivative, is_closed
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.special import Routine, routine
from symgrad.formula.syntax.text import as_text


def derive_score(family: Family, symbol: sp.Symbol) -> Formula | Refusal:
    if family.kind == Kind.POINT:
        return Refusal("a point mass has no density, and so no score. Use ipa.")
    raw = derivative(family.logpdf.expr, symbol)
    if not is_closed(raw):
        call = routine(f"score_{symbol}")(X, *family.symbols)
        return Formula(call, Route.NUMERICAL, "an eighth-order difference of logpdf")
    if family.oracle is None:
        level = family.cdf.expr
        in_u = raw.xreplace({level: U})
        in_u = in_u if in_u.has(Routine) else tidy(in_u, family.shape.region)
        if not in_u.has(U):
            return Formula(in_u, Route.DERIVED)
        return Formula(in_u.xreplace({U: level}), Route.NUMERICAL, family.pdf.note)
    note = f"mean_score_{symbol} is the mean of the other terms, by quadrature"
    return Formula.derived(tidy(raw, family.shape.region), note)


def derive_atoms(family: Family, symbol: sp.Symbol) -> tuple[Atom, ...]:
    """An edge at speed v, across which the density drops by d, is an atom of mass v*d."""
    atoms = []
    for edge in family.edges:
        speed = derivative(edge.place, symbol)
        if speed != 0 and edge.drop != 0:
            mass = None if edge.drop is None else tidy(speed * edge.drop, family.shape.domain)
            atoms.append(Atom(edge.place, mass))
    return tuple(atoms)


def score_objection(atoms: tuple[Atom, ...], symbol: sp.Symbol) -> str:
    """Why the plain score estimator is biased, or nothing if it is not."""
    if not atoms:
        return ""
    places = " and ".join(f"x = {as_text(atom.place)}" for atom in atoms)
    return (
        f"the support or a jump of the density moves with {symbol} at {places}, so the plain score "
        "estimator is biased unless the density vanishes there. Use ipa or mvd."
    )
