"""A right triple for a wrong one: the compiler's split, restated for the claim's law."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

from symgrad.checking.claims.correction import compiler_derivatives
from symgrad.checking.claims.identities import split_identities
from symgrad.checking.claims.reading.table import Claim
from symgrad.checking.claims.trial import holds, points_of, try_claim
from symgrad.checking.reference.arithmetic import difference
from symgrad.checking.reference.laws import measure_of
from symgrad.checking.reference.measure import ZERO, Measure
from symgrad.families.combine.laws import VARIATE, LawExpression, Transformed, built_in_law
from symgrad.families.declare.declaration import X
from symgrad.families.derive.records import Part, Split
from symgrad.families.family import Draw
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Routine
from symgrad.formula.switches import Less, LessEqual, Where
from symgrad.formula.syntax.text import as_text

_NOISE_LAWS: dict[str, Callable[..., LawExpression]] = {
    "random": lambda: built_in_law("uniform", 0, 1),
    "standard_normal": lambda: built_in_law("normal", 0, 1),
    "poisson": lambda rate: built_in_law("poisson", rate),
    "binomial": lambda n, p: built_in_law("binomial", n, p),
}

Values = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Described:
    """A triple whose parts are no named laws, and so are told by their densities and atoms."""

    c: sp.Expr
    plus: str
    minus: str


def right_triple(claim: Claim, region: Region) -> Claim | Described | None:
    derivatives, factor, values = compiler_derivatives(claim, region)
    split = derivatives.weak
    if not isinstance(split, Split) or split.c.expr.has(Routine):
        return None
    parts = [split.plus, split.minus]
    if region.sign(factor) == -1:
        factor, parts = -factor, parts[::-1]
    c = tidy(factor * split.c.expr.xreplace(values), region)
    laws = tuple(filter(None, (_as_law(part, values, claim, region) for part in parts)))
    if len(laws) == 2 and holds(right := replace(claim, formulas=(c,), parts=laws)):
        return right
    assert claim.law is not None
    law = measure_of(claim.law, claim.symbols)
    plus, minus = (_as_measure(part, values, law) for part in parts)
    if any(part.cdf.has(Routine) for part in parts):
        return None
    identities = list(split_identities(law, c, plus, minus, lambda e: difference(e, claim.wrt)))
    if not try_claim(claim, identities, points_of(claim, identities)).holds:
        return None
    return Described(c, *(_described(part, values, law) for part in parts))


def _as_law(part: Part, values: Values, claim: Claim, region: Region) -> LawExpression | None:
    """A law that the claim already names if one fits, and else the transform of one noise."""
    assert claim.law is not None
    cdf = _as_measure(part, values, measure_of(claim.law, claim.symbols)).cdf
    for law in (claim.law, *claim.parts):
        if region.covers(cdf) and region.thinned(12).agree(measure_of(law, claim.symbols).cdf, cdf):
            return law
    return law_of_draw(part.draw, values)


def law_of_draw(draw: Draw, values: Values) -> LawExpression | None:
    noises = [noise for noise in draw.noises if draw.expr.has(noise.symbol)]
    if draw.expr.has(Routine):
        return None
    if not noises:
        return built_in_law("dirac", draw.expr.xreplace(values))
    first, *others = (noise.symbol for noise in noises)
    args = [[arg.xreplace(values) for arg in noise.args] for noise in noises]
    law: LawExpression
    if {noise.method for noise in noises} <= {"standard_exponential", "standard_gamma"}:
        # They may enter by their sum alone.
        law = built_in_law("gamma", sp.Add(*(shape[0] if shape else 1 for shape in args)), 1)
    elif not others and noises[0].method in _NOISE_LAWS:
        law = _NOISE_LAWS[noises[0].method](*args[0])
    else:
        return None
    formula = draw.expr.xreplace({**values, first: VARIATE - sp.Add(*others)})
    if formula.has(*others):
        return None
    return law if formula == VARIATE else Transformed(law, formula)


def _as_measure(part: Part, values: Values, law: Measure) -> Measure:
    """Enough of a measure to be tried at the law's own points."""
    within = LessEqual(part.low, X) * LessEqual(X, part.high)
    mass = ZERO if law.spreads else Where(within, part.density, 0)
    cdf = part.cdf if part.atoms else Where(Less(X, part.low), 0, Where(within, part.cdf, 1))
    edges = tuple(edge.xreplace(values) for edge in (part.low, part.high))
    cdf = cdf.xreplace(values)
    density = Where(within, part.density, 0).xreplace(values) if law.spreads else ZERO
    return replace(
        law, density=density, mass=mass.xreplace(values), cdf=cdf, sf=1 - cdf, edges=edges
    )


def _described(part: Part, values: Values, law: Measure) -> str:
    def text(expr: sp.Expr) -> str:
        return as_text(tidy(sp.S(expr).xreplace(values)))

    name = "density" if law.spreads else "pmf"
    spread = f"{name} {text(part.density)} from {text(part.low)} to {text(part.high)}"
    atoms = [f"an atom of mass {text(atom.mass)} at {text(atom.place)}" for atom in part.atoms]
    return " and ".join(([spread] if part.density != 0 else []) + atoms)
