"""Recognise a pmf whose ratio of successive terms is (a*k + b)/(k + 1).

Those are the Poisson, binomial and negative binomial kernels, in any parametrization and shift.
"""

from dataclasses import dataclass

import sympy as sp

from symgrad.families.complete.kernels import Recognized
from symgrad.families.declare.declaration import U, X
from symgrad.families.family import Draw, Noises, Shape
from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.calculus import as_gammas, reduce_gammas
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.special import betainc, gammainc, gammaincc
from symgrad.formula.switches import Floor, Less, Maximum, Where


@dataclass(frozen=True)
class Counting:
    """The law of `start` plus a count. `rate` is its mean, or the chance that it goes up."""

    kernel: str  # poisson, binomial or negative_binomial
    start: sp.Expr
    rate: sp.Expr
    size: sp.Expr = sp.S.One

    def pmf(self) -> sp.Expr:
        k, q, n = X - self.start, self.rate, self.size
        if self.kernel == "poisson":
            return q**k * sp.exp(-q) / sp.factorial(k)
        if self.kernel == "binomial":
            return sp.binomial(n, k) * q**k * (1 - q) ** (n - k)
        return sp.binomial(k + n - 1, k) * q**k * (1 - q) ** n

    def tails(self) -> tuple[sp.Expr, sp.Expr]:
        """The distribution and survival functions, on the support."""
        k, q, n = X - self.start, self.rate, self.size
        if self.kernel == "poisson":
            return gammaincc(k + 1, q), gammainc(k + 1, q)
        if self.kernel == "negative_binomial":
            return 1 - betainc(k + 1, n, q), betainc(k + 1, n, q)
        sf = q if n == 1 else betainc(k + 1, n - k, q)
        return Where(Less(k, n), 1 - sf, 1), Where(Less(k, n), sf, 0)

    def quantile(self) -> sp.Expr | None:
        two_points = self.kernel == "binomial" and self.size == 1
        return self.start + Less(1 - self.rate, U) if two_points else None

    def draw(self, noises: Noises) -> Draw:
        q, n = self.rate, self.size
        if self.kernel == "poisson":
            count = noises("N", "poisson", q)
        elif n == 0:
            count = Draw(sp.S.Zero)
        elif n != 1:
            trials = n if n.is_nonnegative or self.kernel != "binomial" else Maximum(n, 0)
            count = noises("N", self.kernel, trials, q if self.kernel == "binomial" else 1 - q)
        elif self.kernel == "binomial":
            uniform = noises("U", "random")
            count = Draw(Less(uniform.expr, q), uniform.noises)
        else:
            count = geometric_draw(q, noises, "E")
        return Draw(self.start + count.expr, count.noises)


def geometric_draw(chance: sp.Expr, noises: Noises, letter: str) -> Draw:
    exponential = noises(letter, "standard_exponential")
    return Draw(Floor(-exponential.expr / sp.log(chance)), exponential.noises)


def recognize_counting(
    pmf: sp.Expr, shape: Shape, noises: Noises
) -> tuple[Counting, Recognized] | None:
    law = None if shape.low.is_infinite else attempt(lambda: _candidate(pmf, shape))
    if law is None or shape.domain.sign(law.rate) != 1:
        return None
    mass = sp.S.One
    if not shape.normalized:
        mass = tidy(reduce_gammas((pmf / law.pmf()).xreplace({X: shape.low})), shape.domain)
    if not shape.region.agree(mass * law.pmf(), pmf):
        return None
    cdf, sf = (tidy(tail, shape.region) for tail in law.tails())
    return law, Recognized(mass, cdf, sf, law.quantile(), law.draw(noises))


def _candidate(pmf: sp.Expr, shape: Shape) -> Counting:
    low, domain = shape.low, shape.domain

    def ratio(k: int) -> sp.Expr:
        terms = [as_gammas(pmf).xreplace({X: low + j}) for j in (k, k + 1)]
        return tidy(reduce_gammas(terms[1] / terms[0]), domain)

    first = ratio(0)
    if not shape.high.is_infinite:
        trials = shape.high - low
        return Counting("binomial", low, tidy(first / (trials + first), domain), trials)
    slope = tidy(2 * ratio(1) - first, domain)
    if domain.sign(slope) == 0:
        return Counting("poisson", low, first)
    return Counting("negative_binomial", low, slope, tidy(first / slope, domain))
