"""From a declaration to a whole family: choose the way in, by what was declared."""

import math
from functools import lru_cache

import sympy as sp

from symgrad.errors import InputError
from symgrad.families.complete.from_density import from_density
from symgrad.families.complete.from_quantile import from_quantile, point_mass
from symgrad.families.complete.landmarks import span
from symgrad.families.complete.with_atoms import with_atoms, without_jumps
from symgrad.families.declare import validation
from symgrad.families.declare.declaration import Declaration, U, X
from symgrad.families.declare.parameters import probe
from symgrad.families.declare.regimes import with_regimes
from symgrad.families.family import Family, Formula, Route
from symgrad.formula.algebra.budget import time_limit
from symgrad.formula.algebra.calculus import derivative
from symgrad.formula.algebra.isolate import inverse
from symgrad.formula.algebra.limits import limit
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Routine
from symgrad.formula.switches import Less, LessEqual

SYMBOLIC_SECONDS = 60


@lru_cache(maxsize=256)
def complete(declaration: Declaration) -> Family:
    with time_limit(SYMBOLIC_SECONDS, "completing the declaration"):
        forms = declaration.forms
        keep = sp.Mul(*(condition.holds for condition in declaration.conditions))
        if forms.keys() == {"quantile"} and not forms["quantile"].has(U):
            return point_mass(declaration, probe(declaration.parameters, keep))
        nonempty = LessEqual if declaration.discrete else Less
        keep *= nonempty(*declaration.support) if declaration.support else sp.S.One
        parameters, support = declaration.parameters, declaration.support or ()
        domain = with_regimes(probe(parameters, keep), parameters, keep, forms.values(), support)
        apart = declaration if declaration.atoms else without_jumps(declaration, domain)
        if apart:
            return with_atoms(declaration, apart, domain, complete)
        known = {form: Formula(expr, Route.DECLARED) for form, expr in forms.items()}
        if "quantile" not in forms or declaration.discrete:
            assert declaration.support is not None
            return from_density(declaration, known, declaration.support, domain)

        quantile, unit = forms["quantile"], (sp.S.Zero, sp.S.One)
        validation.check_nonnegative("quantile", derivative(quantile, U), declaration, unit, domain)
        combined = "sf" in forms or quantile.has(Routine)  # Then the support is known to be right.
        ends = (combined and declaration.support) or _range_of(quantile, declaration, domain)
        if len(known) == 1:
            cdf = inverse(quantile, U, X, span(*unit, domain, symbol=U))
            if cdf is None:
                return from_quantile(declaration, ends, domain)
            known["cdf"] = Formula(cdf, Route.DERIVED)
        return from_density(declaration, known, ends, domain)


def _range_of(quantile: sp.Expr, declaration: Declaration, domain: Region) -> tuple[sp.Expr, ...]:
    """The ends of the quantile function, which must be those of a declared support."""
    ends = []
    for level, declared in enumerate(declaration.support or (None, None)):
        end = limit(quantile, U, sp.Integer(level), 1 - 2 * level, domain)
        if declared is None and end is None:
            raise InputError("cannot find the ends of the quantile function. Declare the support.")
        for point in domain.points if declared is not None and end is not None else ():
            reached, stated = (float(evaluate(value, point)) for value in (end, declared))
            if not math.isclose(reached, stated, abs_tol=1e-12):
                raise validation.disagreement("quantile", "support", {U: level, **point})
        ends.append(end if declared is None else declared)
    return tuple(ends)
