"""From a declaration to a whole family, starting from whichever formulas were declared."""

import math
from functools import lru_cache

import sympy as sp

from symgrad.errors import InputError
from symgrad.families.complete import validation
from symgrad.families.complete.from_density import from_density
from symgrad.families.complete.from_quantile import from_quantile, point_mass
from symgrad.families.complete.landmarks import span_levels
from symgrad.families.complete.oracle import floats_at
from symgrad.families.complete.with_atoms import with_atoms, without_jumps
from symgrad.families.declare.declaration import Declaration, U, X, all_hold
from symgrad.families.declare.parameters import probe
from symgrad.families.declare.regimes import probe_regimes
from symgrad.families.family import Family, Formula, Route
from symgrad.formula.algebra.budget import time_limit
from symgrad.formula.algebra.calculus import derivative
from symgrad.formula.algebra.isolate import inverse
from symgrad.formula.algebra.limits import limit
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Routine
from symgrad.formula.switches import Less, LessEqual

SYMBOLIC_SECONDS = 60


@lru_cache(maxsize=256)
def complete(declaration: Declaration) -> Family:
    with time_limit(SYMBOLIC_SECONDS, "completing the declaration"):
        forms = declaration.forms
        keep = all_hold(declaration.conditions)
        if forms.keys() == {"quantile"} and not forms["quantile"].has(U):
            return point_mass(declaration, probe(declaration.parameters, keep))
        nonempty = LessEqual if declaration.discrete else Less
        keep *= nonempty(*declaration.support) if declaration.support else sp.S.One
        parameters, support = declaration.parameters, declaration.support or ()
        domain = probe_regimes(parameters, keep, forms.values(), support)
        separated = declaration if declaration.atoms else without_jumps(declaration, domain)
        if separated:
            return with_atoms(declaration, separated, domain, complete)
        known = {form: Formula(expr, Route.DECLARED) for form, expr in forms.items()}
        if "quantile" not in forms or declaration.discrete:
            assert declaration.support is not None
            return from_density(declaration, known, declaration.support, domain)

        quantile, unit = forms["quantile"], (sp.S.Zero, sp.S.One)
        validation.check_nonnegative("quantile", derivative(quantile, U), declaration, unit, domain)
        combined = "sf" in forms or quantile.has(Routine)  # Then the support is known to be right.
        ends = (combined and declaration.support) or _range_of(quantile, declaration, domain)
        if len(known) == 1:
            cdf = inverse(quantile, U, X, span_levels(domain))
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
            reached, stated = floats_at(point, end, declared)
            if not math.isclose(reached, stated, abs_tol=1e-12):
                raise validation.disagreement("quantile", "support", {U: level, **point})
        ends.append(end if declared is None else declared)
    return tuple(ends)
