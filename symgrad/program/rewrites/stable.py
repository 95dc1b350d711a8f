"""Rewrite a formula so that floating point keeps its digits. Every rule is an exact identity."""

from collections.abc import Callable
from itertools import permutations

import sympy as sp

from symgrad.formula import higher, special
from symgrad.formula.algebra.calculus import log_of
from symgrad.formula.algebra.tidy import factored
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Phi, Routine
from symgrad.formula.switches import Absolute, Equal, Where, is_condition
from symgrad.program.lowered import lowered, lowered_exp
from symgrad.program.rewrites.bessel import join_exponent, ratios_near_one
from symgrad.program.rewrites.dominant import (
    cancel_large_logs,
    complete_square,
    divide_by_hypot,
    roots_of_squares,
    scale_exponentials,
    with_leading_term,
)
from symgrad.program.rewrites.heavy_tails import by_conjugate, by_stirling, logs_of_neighbours

log1p, expm1, logaddexp = map(lowered, ("np.log1p", "np.expm1", "np.logaddexp"))
MAX_PAIRED_TERMS = 12


def stabilize(expr: sp.Expr, region: Region) -> sp.Expr:
    stabilizer = _Stabilizer(region)
    plain = stabilizer.rewrite(expr)
    far = ratios_near_one(expr, stabilizer.rewrite) if expr.has(sp.besseli) else None
    return Where(*far, plain) if far else plain


class _Stabilizer:
    """Rules look at a node as written, and rewrite the parts that they keep."""

    def __init__(self, region: Region) -> None:
        self.region = region
        self.done: dict[sp.Expr, sp.Expr] = {}

    def rewrite(self, expr: sp.Expr) -> sp.Expr:
        if not expr.args or not expr.free_symbols or (is_condition(expr) and expr.is_Add):
            return expr
        if expr not in self.done:
            rule = _RULES.get(expr.func)
            result = rule(self, expr) if rule else None
            if result is None:
                args = tuple(map(self.rewrite, expr.args))
                result = _over_its_zero(expr if args == expr.args else expr.func(*args))
            self.done[expr] = result
        return self.done[expr]

    def call(self, target: str, *args: sp.Expr) -> sp.Expr:
        return lowered(target)(*map(self.rewrite, args))

    def positive(self, expr: sp.Expr) -> bool:
        return bool(expr.is_positive) or self.region.sign(expr) == 1

    def exponent_of(self, expr: sp.Expr) -> sp.Expr | None:
        """z such that `expr` is exp(z), if it is built of exponentials or real powers."""
        factors = [factor.as_base_exp() for factor in sp.Mul.make_args(expr)]
        exponential = any(not power.is_Number for _, power in factors)
        near_one = len(factors) == 1 and _after_one(factors[0][0]) is not None and expr.is_Pow
        if not (exponential or near_one) or any(is_condition(base) for base, _ in factors):
            return None
        if all(self.positive(base) or not power.is_Number for base, power in factors):
            return sp.Add(*(power * sp.log(base) for base, power in factors))
        return None

    def one_plus(self, z: sp.Expr) -> sp.Expr | None:
        """1 + z without cancellation, where a rule knows how."""
        if isinstance(z, sp.erf):
            return self.call("special.erfc", -z.args[0])
        if isinstance(z, sp.tanh):
            return 2 * self.call("special.expit", 2 * z.args[0])
        if isinstance(z, sp.cos):
            return 2 * self.rewrite(sp.cos(z.args[0] / 2)) ** 2
        coefficient, rest = z.as_coeff_Mul()
        angle = rest * sp.pi
        if abs(coefficient) == 2 and isinstance(angle, sp.atan):
            return 2 / sp.pi * self.call("np.arctan2", sp.S.One, -coefficient / 2 * angle.args[0])
        return self.one_minus(-z) if z.could_extract_minus_sign() else None

    def one_minus(self, z: sp.Expr) -> sp.Expr | None:
        if isinstance(z, Routine) and z.complement:
            return z.complement(*z.args)
        if z.func in _COMPLEMENTS:
            return self.rewrite(_COMPLEMENTS[z.func](*z.args))
        if isinstance(z, special.betainc):
            return self.incomplete_beta(z, upper=True)
        if isinstance(z, sp.erf):
            return self.call("special.erfc", z.args[0])
        if isinstance(2 * z, sp.erfc):  # SymPy writes erfc(-z) as 2 - erfc(z).
            return self.call("special.erfc", -(2 * z).args[0]) / 2
        top, bottom = sp.fraction(z)
        if isinstance(top, sp.log) and isinstance(bottom, sp.log):
            ratio = bottom.args[0] / top.args[0]
            if all(part.is_Symbol for part in sp.fraction(ratio)):
                return self.rewrite(sp.log(ratio) / bottom)
        if z.is_Pow and z.exp == 2 and z.base.is_Symbol:
            return (1 - z.base) * (1 + z.base)
        exponent = self.exponent_of(z)
        if exponent is None:
            return None
        stable = -expm1(self.rewrite(exponent))
        if z.is_Pow and z.exp.is_Integer and not z.base.is_positive:  # The base may be negative.
            base = self.rewrite(z.base)
            return Where(lowered("np.greater")(base, 0), stable, 1 - base**z.exp)
        return stable

    def pair(self, first: sp.Expr, second: sp.Expr) -> sp.Expr | None:
        """first + second as one term."""
        (a, f), (b, g) = (_last_function(term) for term in (first, second))
        if f is not None and g is not None and f.func == g.func and a + b == 0:
            if isinstance(f, Phi):
                return self.rewrite(a) * self.call("ndtr_difference", f.args[0], g.args[0])
            shift = sp.expand(f.args[0] - g.args[0])
            if isinstance(f, sp.loggamma) and _is_shift(shift, f):
                return self.rewrite(a) * self.call("log_gamma_ratio", g.args[0], shift)
        (a, f), (b, g) = (_digamma_part(term) for term in (first, second))
        if f is not None and g is not None and a + b == 0:
            shift = sp.expand(f - g)
            if _is_shift(shift, f + g):
                return self.rewrite(a) * self.call("digamma_difference", g, shift)
        if set(sp.Mul.make_args(first.as_coeff_Mul()[1])) - {1} <= set(sp.Mul.make_args(second)):
            rest = self.one_plus(second / first)
            if rest is not None:
                return self.rewrite(first) * rest
        (a, f), (b, g) = (_exponential_part(term) for term in (first, second))
        if a + b == 0 and f != 1 and g != 1:
            exponents = [self.exponent_of(f), self.exponent_of(g)]
            if None not in exponents:
                gap = self.rewrite(exponents[0] - exponents[1])  # type: ignore[operator]
                # The exponents' own difference needs care, as in (x + 1)^b - x^b.
                if gap.has(Where):
                    larger = lowered_exp(self.call("np.maximum", *exponents))
                    return self.rewrite(a) * larger * lowered("scaled_difference")(gap)
                return self.rewrite(a) * self.call("exp_difference", *exponents)
        return None

    def total(self, expr: sp.Expr) -> sp.Expr | None:
        for rule in _SUM_RULES:
            if (cancelled := rule(expr, self.rewrite, self.positive)) is not None:
                return cancelled
        terms = list(expr.args)
        pairs = permutations(terms if len(terms) <= MAX_PAIRED_TERMS else (), 2)
        for first, second in sorted(pairs, key=_distance):
            merged = self.pair(first, second)
            if merged is not None:
                return merged + self.rewrite(
                    sp.Add(*(t for t in terms if t not in (first, second)))
                )
        if all(term.has(sp.besseli, sp.besselk, higher.hyp1f1) for term in terms):
            return sp.factor_terms(sp.Add(*map(self.rewrite, terms)))
        return None

    def logarithm(self, expr: sp.Expr) -> sp.Expr | None:
        (inner,) = expr.args
        if isinstance(inner, Absolute) and isinstance(inner.args[0], _ALWAYS_POSITIVE):
            inner = inner.args[0]
        if isinstance(inner, Absolute) and inner.args[0].is_Add:
            for sign in (1, -1):
                if isinstance(power := sign * inner.args[0] + 1, sp.exp):
                    return self.call("log_abs_expm1", power.args[0])
        if isinstance(inner, Phi):
            return self.call("special.log_ndtr", inner.args[0])
        if isinstance(inner, sp.erfc):
            return sp.log(2) + self.call("special.log_ndtr", -sp.sqrt(2) * inner.args[0])
        if isinstance(inner, sp.gamma | sp.factorial):
            z = self.rewrite(inner.args[0] + int(isinstance(inner, sp.factorial)))
            # For a whole number, SymPy would turn loggamma back into a logarithm that overflows.
            return lowered("special.gammaln")(z) if z.is_integer else sp.loggamma(z)
        if isinstance(inner, higher.hyp1f1):
            scaled, exponent = self.scaled_kummer(inner)
            return sp.log(scaled) + exponent
        if isinstance(inner, sp.cosh):
            return self.call("log_cosh", inner.args[0])
        if isinstance(inner, sp.besseli | sp.besselk):
            scaled, exponent = self.scaled_bessel(inner)
            return sp.log(scaled) + exponent
        if inner.is_Add:
            return self.log_of_sum(inner)
        top, bottom = sp.fraction(inner)
        if top.is_Symbol and bottom.is_Symbol and self.positive(top):
            # A ratio that stays on one side of 1 may come close to it, as at an end of a support.
            side = self.region.sign(top - bottom)
            if side:
                return side * log1p(side * (top - bottom) / (bottom if side > 0 else top))
        if inner.is_Pow or (inner.has(sp.exp) and inner.is_Mul):
            expanded = log_of(inner, self.region)
            return None if expanded.has(expr) else self.rewrite(expanded)
        return None

    def log_of_sum(self, total: sp.Expr) -> sp.Expr | None:
        z = _after_one(total)
        if roots := roots_of_squares(total, self.positive):
            if roots[0] == 1:
                return self.call("log1p_square", roots[1])
            return 2 * sp.log(self.call("np.hypot", *roots))
        if z is not None and z.could_extract_minus_sign():
            if (-z).func in _COMPLEMENTS and not isinstance(-z, sp.cos | sp.tanh):
                return self.rewrite(sp.log(_COMPLEMENTS[(-z).func](*(-z).args)))
            if isinstance(-z, Routine):
                return None
            if (exponent := self.exponent_of(-z)) is not None and not _integer_power(-z):
                return self.call("log1mexp", exponent)
            if (-z).is_Pow and (-z).exp == 2 and (-z).base.is_Symbol:
                return log1p((-z).base) + log1p(-(-z).base)
        if isinstance(z, sp.erf) or isinstance(2 - total, sp.erfc):
            (inner,) = (z or 2 - total).args
            return sp.log(2) + self.call("special.log_ndtr", sp.sqrt(2) * inner)
        for upper, lower in permutations(total.args, 2) if len(total.args) == 2 else ():
            if isinstance(upper, Phi) and isinstance(-lower, Phi):
                return self.call("log_ndtr_difference", upper.args[0], (-lower).args[0])
        if any(map(_decays, total.args)) and all(map(self.positive, total.args)):
            logs = [self.rewrite(log_of(term, self.region)) for term in total.args]
            result = logs[0]
            for term in logs[1:]:
                result = logaddexp(result, term)
            return result
        for larger, smaller in permutations(total.args, 2) if len(total.args) == 2 else ():
            above = self.exponent_of(larger)
            below = sp.S.Zero if smaller == -1 else self.exponent_of(-smaller)
            if above is not None and below is not None and not _integer_power(larger):
                return self.rewrite(above) + self.call("log1mexp", below - above)
        if z is not None and self.rewrite(total) == 1 + self.rewrite(z):
            return log1p(self.rewrite(z))
        return None

    def power(self, expr: sp.Expr) -> sp.Expr | None:
        base, exponent = expr.args
        if exponent.is_Rational and (roots := roots_of_squares(base, self.positive)):
            return self.call("np.hypot", *roots) ** (2 * exponent)
        if base.is_Add and not exponent.is_Number:
            log = self.log_of_sum(base)
            return (
                None if log is None else lowered_exp(_over_its_zero(self.rewrite(exponent) * log))
            )
        return None

    def product(self, expr: sp.Expr) -> sp.Expr | None:
        """Factors that overflow on their own are multiplied as a sum of logarithms."""
        for base in (f.base for f in expr.args if f.is_Pow and sp.log(f.base) in expr.args):
            # 0^a * log(0) is 0 in the limit.
            if base.is_Symbol and self.region.covers(base) and 0 in self.region.values(base):
                return Where(Equal(base, 0), 0, sp.Mul(*map(self.rewrite, expr.args)))
        wild = [f for f in expr.args if f.free_symbols and self.leaves_range(*f.as_base_exp())]
        if not wild or not all(map(self.positive, wild)):
            scaled = scale_exponentials(expr, self.rewrite, self.positive)
            return divide_by_hypot(expr, self.rewrite, self.positive) if scaled is None else scaled
        rest = [f for f in expr.args if f not in wild]
        sums = [f for f in rest if f.is_Add and all(map(_decays, f.args))]
        for signed in (f for f in sums if not all(map(self.positive, f.args))):
            if len(sums) > 1 or not self.positive(signed):
                return sp.Add(*(self.rewrite(term * (expr / signed)) for term in signed.args))
        wild += [f for f in rest if _decays(f) or f in sums]
        if len(wild) < 2:
            return None
        tame = sp.Mul(*(self.rewrite(f) for f in expr.args if f not in wild))
        return tame * lowered_exp(self.rewrite(log_of(sp.Mul(*wild), self.region)))

    def leaves_range(self, base: sp.Expr, power: sp.Expr) -> bool:
        """Whether the factor may overflow, or be a divisor that underflows."""
        if isinstance(base, sp.gamma | sp.factorial | sp.binomial | sp.beta):
            return True
        if base.is_Add and power.is_negative:
            return all(_decays(term) and self.positive(term) for term in base.args)
        return isinstance(base, Phi | sp.erfc) and bool(power.is_negative)

    def scaled_bessel(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        order, z = expr.args
        if isinstance(expr, sp.besseli):
            return self.call("scaled_besseli", order, z), self.rewrite(Absolute(z))
        return self.call("scaled_besselk", order, z), -self.rewrite(z)

    def bessel(self, expr: sp.Expr) -> sp.Expr:
        scaled, exponent = self.scaled_bessel(expr)
        return scaled * sp.exp(exponent)  # In a ratio, SymPy cancels the exponentials.

    def scaled_kummer(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        z = expr.args[-1]
        exponent = self.call("np.maximum", z, sp.S.Zero)
        return self.call("scaled_hyp1f1", *expr.args), exponent

    def kummer(self, expr: sp.Expr) -> sp.Expr:
        scaled, exponent = self.scaled_kummer(expr)
        return scaled * sp.exp(exponent)

    def incomplete_beta(self, expr: sp.Expr, upper: bool = False) -> sp.Expr:
        a, b, z = expr.args
        rest = factored(1 - z, self.region)
        if rest.is_Add:
            value = self.call("special.betaincc" if upper else "special.betainc", a, b, z)
        else:
            value = self.call("betainc_of_tails", *((b, a, rest, z) if upper else (a, b, z, rest)))
        return self.near_zero(value, a, z, sp.log(a) + lowered("special.betaln")(a, b), upper)

    def incomplete_gamma(self, expr: sp.Expr) -> sp.Expr:
        a, z = expr.args
        value = expr.func(*map(self.rewrite, expr.args))
        return self.near_zero(value, a, z, sp.loggamma(a + 1), isinstance(expr, special.gammaincc))

    def near_zero(
        self, value: sp.Expr, a: sp.Expr, z: sp.Expr, log_constant: sp.Expr, upper: bool
    ) -> sp.Expr:
        def leading() -> sp.Expr:
            exponent = self.rewrite(a * log_of(z, self.region)) - log_constant
            return -expm1(exponent) if upper else lowered_exp(exponent)

        return with_leading_term(value, z, leading, self.rewrite)

    def inverse_of_complement(self, expr: sp.Expr) -> sp.Expr | None:
        *shapes, level = expr.args
        if isinstance(expr, special.Phi_inv) and isinstance(level, Routine) and level.complement:
            return self.call("ndtri_of_tails", level, 1 - level)
        rest = _after_one(level)
        if rest is None or not rest.could_extract_minus_sign():
            is_beta = isinstance(expr, special.betaincinv)
            return self.call("beta_quantile", *expr.args) if is_beta else None
        if isinstance(expr, special.Phi_inv):
            return -self.call("special.ndtri", -rest)
        if isinstance(expr, special.betaincinv):
            return self.call("beta_upper_quantile", *shapes, -rest)
        name = expr.func.__name__.replace("inv", "cinv")
        return self.call(f"special.{name}", *shapes, -rest)


def _over_its_zero(product: sp.Expr) -> sp.Expr:
    """Write expm1(s*w)/s and log1p(s*w)/s so that they hold at s = 0 too."""
    for factor in product.args if product.is_Mul else ():
        if factor.func in _RATIOS:
            (z,) = factor.args
            divisors = [f for f in sp.Mul.make_args(z) if 1 / f in product.args and f.is_Symbol]
            if any(not divisor.is_positive for divisor in divisors):
                return product / factor * z * _RATIOS[factor.func](z)
    return product


def _after_one(expr: sp.Expr) -> sp.Expr | None:
    return expr - 1 if expr.is_Add and expr.args[0] == 1 else None


def _integer_power(expr: sp.Expr) -> bool:
    return bool(expr.is_Pow and expr.exp.is_Integer)


def _decays(term: sp.Expr) -> bool:
    """Whether it has a factor that underflows in a tail."""
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(term)]
    return any(not power.is_Number or isinstance(b, Phi | sp.erfc) for b, power in factors)


def _exponential_part(term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    part = sp.Mul(*(f for f in sp.Mul.make_args(term) if not f.as_base_exp()[1].is_Number))
    return term / part, part


def _is_shift(difference: sp.Expr, whole: sp.Expr) -> bool:
    """Whether two arguments differ by something simpler than they are, taken as positive."""
    simpler = difference.free_symbols < whole.free_symbols
    return simpler and not difference.could_extract_minus_sign()


def _distance(pair: tuple[sp.Expr, ...]) -> int:
    """Digammas pair first with those that differ from them by no parameter."""
    first, second = (_digamma_part(term)[1] for term in pair)
    symbols = () if first is None or second is None else (first - second).free_symbols
    return sum(not symbol.is_integer and symbol.name != "x" for symbol in symbols)


def _digamma_part(term: sp.Expr) -> tuple[sp.Expr, sp.Expr | None]:
    found = [f for f in sp.Mul.make_args(term) if isinstance(f, sp.polygamma) and f.args[0] == 0]
    return (term / found[-1], found[-1].args[1]) if found else (term, None)


def _last_function(term: sp.Expr) -> tuple[sp.Expr, sp.Expr | None]:
    found = [f for f in sp.Mul.make_args(term) if isinstance(f, Phi | sp.loggamma)]
    return (term / found[-1], found[-1]) if found else (term, None)


_SUM_RULES = (
    by_stirling,
    cancel_large_logs,
    join_exponent,
    complete_square,
    by_conjugate,
    logs_of_neighbours,
)
_RATIOS = {expm1: lowered("special.exprel"), log1p: lowered("log1p_ratio")}
_ALWAYS_POSITIVE = (Phi, sp.erfc, sp.cosh, sp.besselk)
_COMPLEMENTS: dict[type, Callable[..., sp.Expr]] = {
    Phi: lambda z: Phi(-z),
    special.gammainc: special.gammaincc,
    special.gammaincc: special.gammainc,
    sp.erfc: sp.erf,
    sp.cos: lambda z: 2 * sp.sin(z / 2) ** 2,
    sp.tanh: lambda z: 2 / (1 + sp.exp(2 * z)),
}
_RULES: dict[type, Callable[[_Stabilizer, sp.Expr], sp.Expr | None]] = {
    sp.Add: _Stabilizer.total,
    sp.Mul: _Stabilizer.product,
    sp.Pow: _Stabilizer.power,
    sp.log: _Stabilizer.logarithm,
    sp.besseli: _Stabilizer.bessel,
    higher.hyp1f1: _Stabilizer.kummer,
    sp.besselk: _Stabilizer.bessel,
    special.gammainc: _Stabilizer.incomplete_gamma,
    special.gammaincc: _Stabilizer.incomplete_gamma,
    special.betainc: _Stabilizer.incomplete_beta,
    special.Phi_inv: _Stabilizer.inverse_of_complement,
    special.gammaincinv: _Stabilizer.inverse_of_complement,
    special.betaincinv: _Stabilizer.inverse_of_complement,
}
