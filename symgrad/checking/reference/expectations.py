"""Means, variances and the Fisher information of a law as written, by quadrature or summation."""

from dataclasses import replace
from functools import lru_cache

import sympy as sp

from symgrad.checking.reference.arithmetic import Unsettled, difference, numerical
from symgrad.checking.reference.chart import Chart
from symgrad.checking.reference.laws import Alias, arguments_of, measure_of
from symgrad.checking.reference.measure import at, narrowed, unguarded, weight_of
from symgrad.families.combine.laws import VARIATE, LawExpression, Mixture, Transformed, Truncated
from symgrad.families.declare.declaration import X
from symgrad.families.declare.parameters import Parameter
from symgrad.formula.algebra.calculus import derivative, is_closed
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.switches import Equal, Floor, LessEqual

Symbols = tuple[Parameter, ...]
_EVERYWHERE = (-sp.oo, sp.oo)


@lru_cache(maxsize=512)
def moment(
    kind: str, law: LawExpression, symbols: Symbols, wrt: tuple[sp.Symbol, ...] = ()
) -> tuple[sp.Expr, sp.Expr]:
    """The mean, variance or fisher, and a size that is infinite where that does not exist."""
    if kind == "mean":
        if measure_of(law, symbols).low.is_nonnegative:
            return (mean_of(X, law, symbols),) * 2
        # Quadrature takes positive integrands. These two are smooth, and differ by x.
        upper, lower = (mean_of(sp.exp(side * sp.asinh(X)) / 2, law, symbols) for side in (1, -1))
        return upper - lower, upper + lower
    if kind == "variance":
        square = mean_of(X**2, law, symbols)
        return square - moment("mean", law, symbols)[0] ** 2, square
    first, second = (_score(law, symbols, symbol) for symbol in (wrt[0], wrt[-1]))
    if first == second:
        return (mean_of(first**2, law, symbols) if first != 0 else first,) * 2
    # The 1 keeps each integrand from being 0 throughout.
    upper, lower = (mean_of(1 + (first + side * second) ** 2, law, symbols) for side in (1, -1))
    return (upper - lower) / 4, upper + lower


def _score(law: LawExpression, symbols: Symbols, wrt: sp.Symbol) -> sp.Expr:
    measure = measure_of(law, symbols)
    weight = weight_of(measure)
    # A long sum ends in an integral, which needs the formula between the integers too.
    plain = unguarded(weight).xreplace({} if measure.spreads else {Equal(X, Floor(X)): sp.S.One})
    exact = derivative(plain, wrt)
    return exact / plain if is_closed(exact) else difference(weight, wrt) / weight


def mean_of(
    g: sp.Expr, law: LawExpression, symbols: Symbols, ends: tuple[sp.Expr, sp.Expr] = _EVERYWHERE
) -> sp.Expr:
    """The mean of a formula in x that is not negative, counted only between the `ends`."""
    if isinstance(law, Mixture):
        pairs = zip(law.weights, law.laws, strict=True)
        return sp.Add(*(weight * mean_of(g, part, symbols, ends) for weight, part in pairs))
    if isinstance(law, Truncated):
        own = (law.low, law.high)
        kept = mean_of(g * _between(ends), law.law, symbols, own)
        return kept / mean_of(sp.S.One, law.law, symbols, own)
    if isinstance(law, Transformed):
        return mean_of(at(g * _between(ends), law.formula.xreplace({VARIATE: X})), law.law, symbols)
    if isinstance(law, Alias):
        # Its own parameters may have the names of the symbols in g.
        hidden = {s: sp.Symbol(f"_outer_{s}", real=True) for s in law.declaration.symbols}
        inner = mean_of(
            (g * _between(ends)).xreplace(hidden), law.meaning, law.declaration.parameters
        )
        values = arguments_of(law)
        return inner.xreplace(values | {new: old for old, new in hidden.items()})
    charts = measure_of(law, symbols).charts
    if len(charts) != 1:
        raise Unsettled("the moments of this kind of law cannot be found")
    (chart,) = charts
    if chart.discrete and chart.low == chart.high:
        return at(g * _between(ends), chart.place)
    g = g if chart.place == X else at(g * _between(ends), chart.place)
    return _total(replace(narrowed(chart, *ends), kernel=chart.kernel * g)) / _total(chart)


def _between(ends: tuple[sp.Expr, sp.Expr]) -> sp.Expr:
    pairs = ((ends[0], X), (X, ends[1]))
    return sp.Mul(*(LessEqual(a, b) for a, b in pairs if not (a.is_infinite or b.is_infinite)))


@lru_cache(maxsize=1024)
def _total(chart: Chart) -> sp.Expr:
    def total(*values: Real) -> Real:
        return chart.at(dict(zip(chart.symbols, values, strict=False))).total

    return numerical(total)(*(chart.symbols or [sp.S.Half]))  # A node needs some argument.
