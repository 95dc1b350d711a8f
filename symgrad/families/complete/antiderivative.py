"""Elementary distribution functions. SymPy integrates only kinds on which it is quick."""

from collections import defaultdict

import sympy as sp

from symgrad.families.complete.kernels import Recognized
from symgrad.families.complete.landmarks import span
from symgrad.families.declare.declaration import X
from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.calculus import derivative, subexpressions
from symgrad.formula.algebra.limits import limit
from symgrad.formula.algebra.masks import Masks, is_small
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.evaluate.precise import has_rule
from symgrad.formula.evaluate.region import Region

MAX_TERMS = 12


def integrate(density: sp.Expr, low: sp.Expr, high: sp.Expr, domain: Region) -> Recognized | None:
    region = span(low, high, domain)
    primitive = attempt(lambda: _primitive(density, region))
    if primitive is None or _may_divide_by_zero(primitive, density, domain):
        return None
    if not region.thinned(24).agree(derivative(primitive, X), density):
        return None
    start, stop = limit(primitive, X, low, 1, domain), limit(primitive, X, high, -1, domain)
    if start is None or stop is None or start.is_infinite or stop.is_infinite:
        return None
    mass = sp.S.One if domain.agree(stop - start, sp.S.One) else tidy(stop - start, domain)
    below, above = (primitive - start) / mass, (stop - primitive) / mass
    return Recognized(mass, tidy(below, region), tidy(above, region))


def integral_up_to_x(term: sp.Expr, low: sp.Expr, domain: Region, region: Region) -> sp.Expr | None:
    """From `low`, if one substitution gives it."""
    primitive = _by_substitution(sp.powsimp(term, combine="exp"), region)
    if primitive is None or _may_divide_by_zero(primitive, term, domain):
        return None
    start = limit(primitive, X, low, 1, domain)
    return None if start is None or start.is_infinite else primitive - start


def terms_of(expr: sp.Expr) -> list[sp.Expr]:
    """The terms of `expr` multiplied out, leaving functions and powers of sums whole."""
    masks = Masks(hide_sums=True)
    rational = masks.hide(expr)
    terms = sp.Add.make_args(sp.expand(rational)) if is_small(rational) else ()
    coefficients: dict[sp.Expr, sp.Expr] = defaultdict(int)
    for term in terms:
        coefficient, varying = masks.reveal(term).as_independent(X, as_Add=False)
        coefficients[varying] += coefficient
    grouped = [sp.factor_terms(c) * varying for varying, c in coefficients.items()]
    return grouped if 0 < len(grouped) <= MAX_TERMS else [expr]


def _primitive(density: sp.Expr, region: Region) -> sp.Expr | None:
    whole = _by_substitution(density, region)
    if whole is not None:
        return whole
    parts = [_by_substitution(term, region) or _by_sympy(term) for term in terms_of(density)]
    return None if None in parts else sp.Add(*parts)


def _by_substitution(term: sp.Expr, region: Region) -> sp.Expr | None:
    """Find a guess whose derivative is a constant multiple of `term`."""
    if not term.has(X):
        return term * X
    for factor in sp.Mul.make_args(term):
        for guess in _guesses(factor, region) if factor.has(X) else ():
            ratio = term / derivative(guess, X)
            if region.thinned(6).agree(derivative(ratio, X), sp.S.Zero):
                ratio = tidy(ratio, region)
                if not ratio.has(X):
                    return ratio * guess
    return None


def _guesses(factor: sp.Expr, region: Region) -> list[sp.Expr]:
    base, power = factor.as_base_exp()
    if power.has(X):
        return [factor]
    if power == -1 and (sign := region.sign(base)):
        return [sp.log(sign * base)]
    return [base ** (power + 1)] if power != -1 else []


def _by_sympy(term: sp.Expr) -> sp.Expr | None:
    constant, rest = term.as_independent(X, as_Add=False)
    waves = [node for node in rest.atoms(sp.sin, sp.cos, sp.exp) if node.has(X)]
    linear = all(not derivative(wave.args[0], X).has(X) for wave in waves)
    plain = rest.xreplace(dict.fromkeys(waves, X))
    if length(rest) > 16 or not linear or not plain.is_rational_function(X):
        return None
    top, bottom = (sp.degree(part, X) for part in sp.fraction(sp.together(plain)))
    if top > 6 or bottom > (0 if waves else 2):
        return None
    result = sp.integrate(rest, X, conds="none")
    known = all(has_rule(node.func) for node in result.atoms(sp.Function))
    return constant * result if known and not result.has(sp.I, sp.Integral) else None


def _may_divide_by_zero(primitive: sp.Expr, density: sp.Expr, domain: Region) -> bool:
    """Whether integrating brought in a divisor that vanishes at some allowed parameter value."""
    return any(
        node.is_Pow
        and node.exp.is_negative
        and not node.has(X)
        and not density.has(node)
        and not domain.sign(node.base)
        for node in subexpressions(primitive)
    )
