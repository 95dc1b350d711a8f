"""Expectations in closed form, through the moments of the noise that a family is drawn from.

A formula in the draw is multiplied out into terms such as G^a * log(G)^n * exp(b*G), whose means
are derivatives of a gamma or beta function, or of a moment generating function.
"""

from typing import NamedTuple

import sympy as sp

from symgrad.families.complete.counting import Counting
from symgrad.families.declare.declaration import X
from symgrad.families.family import Family, Noise
from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.calculus import as_gammas, denest, reduce_gammas
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.special import Routine
from symgrad.formula.switches import Less, Switch

_LONGEST = 150
_TILT, _OTHER_TILT = sp.symbols("_tilt _other_tilt", real=True)
_REST = sp.Symbol("_rest", positive=True)  # One minus a noise that lies between 0 and 1.


class Expectation(NamedTuple):
    """`value` is right where the condition `exists` holds."""

    value: sp.Expr
    exists: sp.Expr


class _NoRule(Exception):
    """A term is not of a form whose mean is known."""


def expectation(expr: sp.Expr, family: Family) -> Expectation | None:
    """Of a formula in x. Signs are assumed on the way, so the caller has to confirm the result."""
    if not expr.has(X):
        return Expectation(expr, sp.S.One)
    if expr.has(Routine, Switch) or length(expr) > _LONGEST:
        return None
    return attempt(lambda: _Moments(family).of(expr))


class _Moments:
    def __init__(self, family: Family) -> None:
        self.family, self.positive = family, list[sp.Expr]()

    def of(self, expr: sp.Expr) -> Expectation:
        family = self.family
        if family.counting:
            value = self.of_count(expr, family.counting)
        elif family.draw.expr.has(Routine, Switch):
            raise _NoRule
        else:
            value = denest(expr, family.shape.region).xreplace({X: family.draw.expr})
            for noise in family.draw.noises:
                value = self.over(noise, value)
        value = reduce_gammas(value)
        value = value.replace(lambda node: isinstance(node, sp.polygamma), sp.expand_func)
        forms = (tidy(form, family.shape.domain) for form in (value, sp.expand(value)))
        sizes = dict.fromkeys(map(sp.factor, self.positive))
        exists = sp.Mul(*(Less(0, size) for size in sizes if not size.is_positive))
        return Expectation(min(forms, key=length), exists)

    def of_count(self, expr: sp.Expr, law: Counting) -> sp.Expr:
        q, n, tilt = law.rate, law.size, sp.exp(_TILT)
        generating = {
            "poisson": sp.exp(q * (tilt - 1)),
            "binomial": (1 - q + q * tilt) ** n,
            "negative_binomial": ((1 - q) / (1 - q * tilt)) ** n,
        }[law.kernel]
        terms = sp.Poly(sp.expand(expr.xreplace({X: X + law.start})), X).terms()
        return sp.Add(*(c * generating.diff(_TILT, k).xreplace({_TILT: 0}) for (k,), c in terms))

    def over(self, noise: Noise, expr: sp.Expr) -> sp.Expr:
        symbol, total = noise.symbol, sp.S.Zero
        rules = {"random": self.of_beta, "beta": self.of_beta, "standard_normal": self.of_normal}
        rule = rules.get(noise.method, self.of_gamma)
        rest = {1 - symbol: _REST, symbol - 1: -_REST} if rule == self.of_beta else {}

        def with_factors(node: sp.Expr) -> sp.Expr:
            return node.func(sp.factor(node.args[0]).xreplace(rest), *node.args[1:])

        expr = expr.replace(lambda n: _splits_by_factors(n) and n.args[0].has(symbol), with_factors)
        for term in sp.Add.make_args(sp.expand(sp.powdenest(expr, force=True), force=True)):
            constant, varying = sp.factor_terms(term).as_independent(symbol, _REST, as_Add=False)
            total += constant * rule(noise, sp.powsimp(varying))
        return total

    def of_gamma(self, noise: Noise, term: sp.Expr) -> sp.Expr:
        if noise.method not in ("standard_gamma", "standard_exponential"):
            raise _NoRule
        shape, g = noise.args[0] if noise.args else sp.S.One, noise.symbol
        power, logs, growth = _exponents(term, [g, sp.log(g), sp.exp(g)])
        self.positive += [shape + power, 1 - growth]
        tilted = shape + power + _TILT
        moment = sp.gamma(tilted) / sp.gamma(shape) * (1 - growth) ** -tilted
        return _differentiated(moment, _TILT, logs)

    def of_beta(self, noise: Noise, term: sp.Expr) -> sp.Expr:
        (a, b), u = noise.args or (sp.S.One, sp.S.One), noise.symbol
        power, rest, logs, rest_logs = _exponents(term, [u, _REST, sp.log(u), sp.log(_REST)])
        self.positive += [a + power, b + rest]
        moment = as_gammas(sp.beta(a + power + _TILT, b + rest + _OTHER_TILT) / sp.beta(a, b))
        return _differentiated(_differentiated(moment, _TILT, logs), _OTHER_TILT, rest_logs)

    def of_normal(self, noise: Noise, term: sp.Expr) -> sp.Expr:
        power, growth = _exponents(term, [noise.symbol, sp.exp(noise.symbol)])
        return _differentiated(sp.exp((growth + _TILT) ** 2 / 2), _TILT, power)


def _splits_by_factors(node: sp.Expr) -> bool:
    """A logarithm, or a power that cannot be multiplied out."""
    return isinstance(node, sp.log) or (node.is_Pow and not (node.exp.is_Integer and node.exp > 0))


def _exponents(term: sp.Expr, bases: list[sp.Expr]) -> list[sp.Expr]:
    """Of each base, in a product of their powers. The first base is the noise itself."""
    found, noise = dict.fromkeys(bases, sp.S.Zero), bases[0]
    for factor in sp.Mul.make_args(term) if term != 1 else ():
        base, exponent = factor.as_base_exp()
        if isinstance(factor, sp.exp):
            base, exponent = sp.exp(noise), sp.expand(exponent / noise)
        if base not in found or exponent.has(noise, _REST):
            raise _NoRule
        found[base] += exponent
    return list(found.values())


def _differentiated(moment: sp.Expr, tilt: sp.Symbol, times: sp.Expr) -> sp.Expr:
    if not (times.is_Integer and times >= 0):
        raise _NoRule
    return moment.diff(tilt, times).xreplace({tilt: sp.S.Zero})
