"""Derivatives and logarithms of real formulas."""

from collections.abc import Iterator

import sympy as sp

from symgrad.formula.algebra.dag import nodes
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import NoClosedForm
from symgrad.formula.switches import (
    Absolute,
    Extremum,
    Less,
    LessEqual,
    Maximum,
    Sign,
    Where,
    is_condition,
)


def derivative(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The derivative between the kinks and jumps of `expr`."""
    real = expr.replace(sp.Abs, Absolute).replace(sp.sign, Sign)
    slope = real.diff(symbol).replace(sp.Derivative, lambda inner, *_: NoClosedForm(inner, 0))
    if not slope.has(Sign):
        return slope
    return slope.replace(lambda node: node.is_Mul or node.is_Pow, _cancel_signs)


def _cancel_signs(product: sp.Expr) -> sp.Expr:
    """Away from z = 0, sign(z)^2 is 1 and sign(z)/abs(z) is 1/z."""
    if product.is_Pow and isinstance(product.base, Sign) and product.exp.is_Integer:
        return product.base ** (product.exp % 2)
    for sign in [factor for factor in product.args if isinstance(factor, Sign)]:
        size = Absolute(sign.args[0])
        if 1 / size in product.args:
            product = product * size / (sign * sign.args[0])
    return product


def is_closed(expr: sp.Expr) -> bool:
    """Whether it is a closed form: nothing in it is unevaluated or undefined."""
    return not expr.has(NoClosedForm, sp.Subs, sp.Integral, sp.nan, sp.zoo)


def subexpressions(expr: sp.Expr) -> Iterator[sp.Expr]:
    """Each distinct node once, inner ones first, in an order that is the same on every run."""
    return iter(nodes([expr]))


def cases(expr: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """The conditions and values of the branches of an outermost `if`, `min` or `max`."""
    if isinstance(expr, Extremum):
        first, rest = expr.args[0], expr.func(*expr.args[1:])
        pair = (rest, first) if isinstance(expr, Maximum) else (first, rest)
        branches = [(LessEqual(*pair), first), (Less(*pair[::-1]), rest)]
    elif isinstance(expr, Where):
        branches = [(expr.args[0], expr.args[1]), (1 - expr.args[0], expr.args[2])]
    else:
        return [(sp.S.One, expr)]
    return [(test * inner, value) for test, branch in branches for inner, value in cases(branch)]


def as_gammas(expr: sp.Expr) -> sp.Expr:
    """Write factorials, binomials and beta functions through the gamma function."""
    gamma = sp.gamma
    return (
        expr.replace(sp.factorial, lambda n: gamma(n + 1))
        .replace(sp.binomial, lambda n, k: gamma(n + 1) / (gamma(k + 1) * gamma(n - k + 1)))
        .replace(sp.beta, lambda a, b: gamma(a) * gamma(b) / gamma(a + b))
    )


def reduce_gammas(expr: sp.Expr) -> sp.Expr:
    """Write gamma(z + n) through gamma(z) for small n, so that ratios cancel."""

    def reduced(z: sp.Expr) -> sp.Expr:
        shift, rest = z.as_coeff_Add()
        steps = int(sp.floor(shift))
        if rest == 0 or abs(steps) > 6:
            return sp.gamma(z)
        return sp.gamma(z - steps) * sp.rf(z - steps, steps)

    return as_gammas(expr).replace(sp.gamma, reduced)


def log_of(expr: sp.Expr, region: Region, *, split_bases: bool = False) -> sp.Expr:
    """log|expr| as a sum, so that it neither overflows nor underflows.

    The base of a power stays whole, as in `log(x/lambda)`, unless `split_bases` is set.
    """

    def log(part: sp.Expr, within: Region = region) -> sp.Expr:
        return log_of(part, within, split_bases=split_bases)

    if expr == 0:
        return -sp.oo
    if isinstance(expr, sp.factorial | sp.binomial | sp.beta):
        return log(as_gammas(expr))
    if is_condition(expr):
        return Where(expr, 0, -sp.oo)
    if isinstance(expr, Where):
        test, then, otherwise = expr.args
        return Where(test, log(then, region.where(test)), log(otherwise, region.where(1 - test)))
    if expr.is_Mul:
        guard = sp.Mul(*filter(is_condition, expr.args))
        rest = [factor for factor in expr.args if not is_condition(factor)]
        inside = region if guard == 1 else region.where(guard)
        return Where(guard, sp.Add(*(log(factor, inside) for factor in rest)), -sp.oo)
    if isinstance(expr, sp.exp):
        return expr.args[0]
    if expr.is_Pow:
        base, exponent = expr.args
        if base.is_Mul and not split_bases and not base.has(sp.exp) and not exponent.is_Number:
            return exponent * sp.log(base)
        if base.is_Add and not exponent.is_integer:  # A real power has a positive base.
            return exponent * sp.log(base)
        return exponent * log(base)
    sign = region.sign(expr)
    if isinstance(expr, sp.gamma) and region.sign(expr.args[0]) == 1:
        return sp.loggamma(expr.args[0])
    if isinstance(expr, Absolute) and region.sign(expr.args[0]):
        return log(expr.args[0])
    return sp.log(sign * expr if sign else Absolute(expr))


def denest(expr: sp.Expr, region: Region) -> sp.Expr:
    """Undo powers of powers, logs of powers and absolute values, where signs allow."""
    if not expr.args:
        return expr
    if isinstance(expr, Where):
        test, then, otherwise = expr.args
        return Where(
            test, denest(then, region.where(test)), denest(otherwise, region.where(1 - test))
        )
    expr = expr.func(*(denest(arg, region) for arg in expr.args))
    if isinstance(expr, Absolute | sp.Abs | Sign) and (sign := region.sign(expr.args[0])):
        if isinstance(inner := expr.args[0], Where) and not isinstance(expr, Sign):
            return Where(inner.args[0], sign * inner.args[1], sign * inner.args[2])
        return sp.Integer(sign) if isinstance(expr, Sign) else sign * expr.args[0]
    if isinstance(expr, sp.log) and _holds_power(expr.args[0], region):
        return log_of(expr.args[0], region)
    if isinstance(expr, sp.exp):
        logs = [factor for factor in sp.Mul.make_args(expr.args[0]) if isinstance(factor, sp.log)]
        if (
            len(logs) == 1
            and logs[0].args[0].is_Symbol
            and expr.args[0].count(logs[0].args[0]) == 1
        ):
            return logs[0].args[0] ** (expr.args[0] / logs[0])
    if expr.is_Pow and not expr.exp.is_Integer and _holds_power(expr.base, region):
        factors = [factor.as_base_exp() for factor in sp.Mul.make_args(expr.base)]
        return sp.Mul(*(base ** (power * expr.exp) for base, power in factors))
    return expr


def _holds_power(expr: sp.Expr, region: Region) -> bool:
    """Whether `expr` is a product of powers of positive bases, not all of them plain."""
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(expr)]
    plain = all(power in (1, -1) or (base.is_number and power.is_number) for base, power in factors)
    lone_reciprocal = len(factors) == 1 and factors[0][1] == -1
    return (lone_reciprocal or not plain) and all(region.sign(base) == 1 for base, _ in factors)
