"""Splits of Poisson, binomial and negative binomial kernels, whose sides differ by added counts."""

from dataclasses import replace

import sympy as sp

from symgrad.families.complete.counting import Counting, geometric_draw
from symgrad.families.declare.declaration import X
from symgrad.families.derive.records import Part, Split
from symgrad.families.family import Draw, Family, Formula, Noises, Route, merged_noises
from symgrad.formula.algebra.calculus import derivative
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.switches import Equal, Less, Where


def derive_counting_split(family: Family, symbol: sp.Symbol) -> Split | None:
    law, domain = family.counting, family.shape.domain
    if law is None or law.size.has(symbol):
        return None
    speed = derivative(law.rate, symbol)
    sign = domain.sign(speed)
    if not sign:
        return None
    noises = Noises(family.symbols)
    lower, upper, mass = law, replace(law, start=law.start + 1), sp.S.One
    extra = Draw(sp.S.Zero)
    if law.kernel == "binomial":
        lower, upper = (replace(side, size=law.size - 1) for side in (lower, upper))
        mass = law.size
    elif law.kernel == "negative_binomial":
        upper, mass = replace(upper, size=law.size + 1), law.size / (1 - law.rate)
        extra = geometric_draw(law.rate, noises, "E1")
    base = lower.draw(noises)
    raised = Draw(base.expr + 1 + extra.expr, merged_noises([base, extra]))
    above, below = _part(upper, raised), _part(lower, base)
    plus, minus = (above, below) if sign > 0 else (below, above)
    return Split(Formula(tidy(sign * speed * mass, domain), Route.DERIVED), plus, minus)


def _part(law: Counting, draw: Draw) -> Part:
    high = law.start + law.size if law.kernel == "binomial" else sp.oo
    pmf, cdf = (Equal(X, law.start), sp.S.One) if law.size == 0 else (law.pmf(), law.tails()[0])
    return Part(pmf, law.start, high, (), Where(Less(X, law.start), 0, cdf), draw)
