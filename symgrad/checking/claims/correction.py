"""The right formula for a wrong claim. Each candidate must pass the trial that the claim failed."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import sympy as sp

from symgrad.checking.claims.glr import by_calculus
from symgrad.checking.claims.moments import closed_moment
from symgrad.checking.claims.reading.table import MOMENT_KINDS, Claim
from symgrad.checking.claims.trial import holds, region_of
from symgrad.checking.reference.arithmetic import Numerical
from symgrad.checking.reference.laws import arguments_of, measure_of
from symgrad.checking.reference.measure import unguarded, weight_of
from symgrad.checking.reference.points import needed_parameters
from symgrad.families.combine.laws import VARIATE, LawExpression, Named, Transformed, Truncated
from symgrad.families.complete.completion import complete
from symgrad.families.declare.declaration import Declaration, U, X
from symgrad.families.derive.family import Derivatives, derive_family
from symgrad.families.derive.records import Refusal
from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.calculus import derivative, is_closed, log_of
from symgrad.formula.algebra.isolate import all_solutions, inverse
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Routine
from symgrad.formula.switches import Comparison, Floor

STEP_SECONDS = 15  # For each step of correcting or explaining a wrong claim.


def corrected(claim: Claim, region: Region) -> Claim | None:
    """The claim with a right formula, in its own variables where possible, or None."""
    if claim.g:
        *r, d = by_calculus(claim.g, claim.over, claim.wrt)
        formulas = tuple(tidy(formula, region) for formula in (r if claim.kind == "r" else [d]))
        right = replace(claim, formulas=formulas)
        return right if all(map(_is_formula, formulas)) and holds(right) else None
    for source in (_by_definition, _by_compiler):
        found: list[sp.Expr] | None = attempt(
            partial(list, filter(_is_formula, source(claim, region))), STEP_SECONDS
        )
        forms = [form for raw in found or () for form in (tidy(raw, region), raw)]
        wanted = claim.formulas[0].has(U)
        for form in sorted(dict.fromkeys(forms), key=lambda f: (f.has(U) != wanted, length(f))):
            if holds(right := replace(claim, formulas=(form,))):
                return right
    return None


def _is_formula(expr: sp.Expr | None) -> bool:
    return expr is not None and is_closed(expr) and not expr.has(Routine, Numerical)


def inside(expr: sp.Expr, region: Region) -> sp.Expr:
    """`expr` without the conditions that never change over the region."""

    def settle(condition: sp.Expr) -> sp.Expr:
        values = set(region.values(condition)) if region.covers(condition) else set()
        return sp.Integer(int(values.pop())) if values in ({0}, {1}) else condition

    return unguarded(expr.replace(lambda node: isinstance(node, Comparison), settle))


def _by_definition(claim: Claim, region: Region) -> Iterator[sp.Expr | None]:
    assert claim.law is not None
    law = measure_of(claim.law, claim.symbols)
    weight = inside(weight_of(law), region)
    if claim.kind in MOMENT_KINDS:
        closed = closed_moment(claim.kind, claim.law, claim.fisher_pair)
        yield closed and closed.value
    elif claim.kind == "pdf":
        yield weight
    elif claim.kind == "cdf":
        yield inside(law.cdf, region)
    elif claim.kind == "score":
        yield derivative(log_of(weight, region), claim.wrt)
        yield derivative(weight, claim.wrt) / weight
    elif claim.kind == "density_derivative":
        yield derivative(weight, claim.wrt)
    elif claim.kind == "quantile":
        yield from _quantiles(claim.law, claim)
        cdf = inside(law.cdf, region)
        if law.spreads:
            yield inverse(cdf, X, U, region)
        else:
            yield from (-Floor(-x) for x in all_solutions(cdf.xreplace({Floor(X): X}), X, U) or ())
    else:
        cdf = inside(law.cdf, region)
        if law.spreads:
            density = weight if cdf.has(Numerical) else derivative(cdf, X)
            yield -derivative(cdf, claim.wrt) / density
        yield from _through_transform(claim)
        yield from (derivative(quantile, claim.wrt) for quantile in _quantiles(claim.law, claim))


def _quantiles(law: LawExpression, claim: Claim) -> list[sp.Expr]:
    """Candidates for the quantile function: a transform may rise or fall."""
    if isinstance(law, Named):
        values = arguments_of(law)
        return [complete(law.declaration).quantile.expr.xreplace(values)]
    if isinstance(law, Transformed):
        inner = [q.xreplace({U: u}) for q in _quantiles(law.law, claim) for u in (U, 1 - U)]
        return [law.formula.xreplace({VARIATE: quantile}) for quantile in inner]
    if isinstance(law, Truncated):
        whole, part = (measure_of(each, claim.symbols) for each in (law.law, law))
        cdf = inside(whole.cdf, region_of(replace(claim, law=law)))
        first = 0 if part.low == whole.low else cdf.xreplace({X: law.low})
        last = 1 if part.high == whole.high else cdf.xreplace({X: law.high})
        return [q.xreplace({U: first + U * (last - first)}) for q in _quantiles(law.law, claim)]
    return []


def _through_transform(claim: Claim) -> Iterator[sp.Expr]:
    """Pathwise derivatives that are right if only the transform holds the parameter."""
    if isinstance(claim.law, Transformed):
        speed = derivative(claim.law.formula, claim.wrt)
        for back in all_solutions(claim.law.formula, VARIATE, X) or ():
            yield speed.xreplace({VARIATE: back})


def _by_compiler(claim: Claim, region: Region) -> Iterator[sp.Expr]:
    if claim.kind == "pathwise":
        derivatives, factor, values = compiler_derivatives(claim, region)
        if not isinstance(derivatives.pathwise, Refusal):
            yield factor * derivatives.pathwise.in_x.expr.xreplace(values)


def compiler_derivatives(
    claim: Claim, region: Region
) -> tuple[Derivatives, sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """What `derive` makes of the law, the chain rule's factor, and the family's arguments."""
    assert claim.law is not None
    assert claim.wrt is not None
    if isinstance(claim.law, Named):
        values = arguments_of(claim.law)
        moving = [symbol for symbol, arg in values.items() if arg.has(claim.wrt)]
        if len(moving) == 1:
            derivatives = derive_family(claim.law.declaration).by_name[moving[0].name]
            return derivatives, derivative(values[moving[0]], claim.wrt), values
    law = measure_of(claim.law, claim.symbols)
    form, weight = ("pdf", law.density) if law.spreads else ("pmf", law.mass)
    formula, ends = inside(weight, region), (inside(law.low, region), inside(law.high, region))
    parameters = needed_parameters(claim.symbols, sp.Tuple(formula, *ends).free_symbols)
    declaration = Declaration("law", parameters, ends, ((form, formula),))
    return derive_family(declaration).by_name[claim.wrt.name], sp.S.One, {}
