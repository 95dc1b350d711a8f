"""Solve equations by undoing one operation at a time. `sympy.solve` hangs and picks branches."""

from collections.abc import Callable
from typing import Any

import sympy as sp

from symgrad.formula import special
from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.masks import Masks, is_small
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.evaluate.region import Region
from symgrad.formula.switches import Absolute, Less, Where

Inverse = Callable[..., list[sp.Expr]]  # (target, *leading arguments) to the last argument

_ALL_BRANCHES: dict[Any, Inverse] = {
    sp.exp: lambda y: [sp.log(y)],
    sp.log: lambda y: [sp.exp(y)],
    sp.asin: lambda y: [sp.sin(y)],
    sp.acos: lambda y: [sp.cos(y)],
    sp.atan: lambda y: [sp.tan(y)],
    sp.sinh: lambda y: [sp.asinh(y)],
    sp.cosh: lambda y: [sp.acosh(y), -sp.acosh(y)],
    sp.tanh: lambda y: [sp.atanh(y)],
    sp.asinh: lambda y: [sp.sinh(y)],
    sp.acosh: lambda y: [sp.cosh(y)],
    sp.atanh: lambda y: [sp.tanh(y)],
    sp.erf: lambda y: [special.Phi_inv((1 + y) / 2) / sp.sqrt(2)],
    sp.erfc: lambda y: [-special.Phi_inv(y / 2) / sp.sqrt(2)],
    sp.erfinv: lambda y: [sp.erf(y)],
    sp.Abs: lambda y: [y, -y],
    Absolute: lambda y: [y, -y],
    special.Phi: lambda y: [special.Phi_inv(y)],
    special.Phi_inv: lambda y: [special.Phi(y)],
    special.gammainc: lambda y, a: [special.gammaincinv(a, y)],
    special.gammaincc: lambda y, a: [special.gammaincinv(a, 1 - y)],
    special.gammaincinv: lambda y, a: [special.gammainc(a, y)],
    special.betainc: lambda y, a, b: [special.betaincinv(a, b, y)],
    special.betaincinv: lambda y, a, b: [special.betainc(a, b, y)],
}
_SOME_BRANCHES: dict[Any, Inverse] = {
    sp.sin: lambda y: [sp.asin(y), sp.pi - sp.asin(y)],
    sp.cos: lambda y: [sp.acos(y), -sp.acos(y)],
    sp.tan: lambda y: [sp.atan(y), sp.atan(y) + sp.pi],
    sp.cot: lambda y: [sp.pi / 2 - sp.atan(y), -sp.pi / 2 - sp.atan(y)],
}


class _Stuck(Exception):
    """No rule undoes the outermost operation."""


def all_solutions(
    expr: sp.Expr, symbol: sp.Symbol, target: sp.Expr = 0, *, stable: bool = False
) -> list[sp.Expr] | None:
    """Formulas that include every real solution of `expr = target`, or None if it is too hard.

    Some may be spurious or complex. If `stable`, a quadratic's roots keep their digits, and hold
    where its leading term vanishes.
    """
    return _solutions(expr, symbol, sp.S(target), _ALL_BRANCHES, stable)


def inverse(expr: sp.Expr, symbol: sp.Symbol, value: sp.Symbol, region: Region) -> sp.Expr | None:
    """`symbol` as a formula in `value = expr`: the branch that holds all over `region`."""
    image = region.defining(value, expr)
    for candidate in _solutions(expr, symbol, value, _ALL_BRANCHES | _SOME_BRANCHES) or []:
        round_trip = candidate.xreplace({value: expr})
        if region.thinned(8).agree(round_trip, symbol) and region.agree(round_trip, symbol):
            return tidy(candidate, image)
    return None


def _solutions(
    expr: sp.Expr,
    symbol: sp.Symbol,
    target: sp.Expr,
    inverses: dict[Any, Inverse],
    stable: bool = False,
) -> list[sp.Expr] | None:
    def solve(left: sp.Expr, right: sp.Expr, depth: int) -> list[sp.Expr]:
        if right.has(sp.nan, sp.zoo, sp.I, sp.oo, -sp.oo) or not left.has(symbol):
            return []
        if left == symbol:
            return [right]
        if depth > 30:
            raise _Stuck
        steps = _undo(left, right, symbol, inverses, stable)
        return [root for inner, value in steps for root in solve(inner, value, depth + 1)]

    return attempt(lambda: list(dict.fromkeys(solve(expr, target, 0))))


def _undo(
    left: sp.Expr, right: sp.Expr, symbol: sp.Symbol, inverses: dict[Any, Inverse], stable: bool
) -> list[tuple[sp.Expr, sp.Expr]]:
    """Simpler equations, one of which holds whenever `left = right` does."""
    moving = [arg for arg in left.args if arg.has(symbol)]
    if left.is_Add or left.is_Mul:
        fixed, rest = left.as_independent(symbol, as_Add=left.is_Add)
        if rest != left:
            return [(rest, right - fixed if left.is_Add else right / fixed)]
        if left.is_Mul and right == 0:
            return [(factor, right) for factor in moving]
        return _undo_repeated(left, right, symbol, stable)
    if len(moving) > 1:
        raise _Stuck
    if left.is_Pow:
        base, exponent = left.args
        if exponent.has(symbol):
            return [(exponent, sp.log(right) / sp.log(base))]
        if right == 0:
            return [] if exponent.is_negative else [(base, right)]
        root = right ** (1 / exponent)
        if exponent.is_odd and abs(exponent) > 1:
            return [(base, root), (base, -((-right) ** (1 / exponent)))]
        return [(base, root), (base, -root)] if exponent.is_even else [(base, root)]
    if left.func in inverses and moving[0] == left.args[-1]:
        return [(moving[0], value) for value in inverses[left.func](right, *left.args[:-1])]
    raise _Stuck


def _undo_repeated(
    left: sp.Expr, right: sp.Expr, symbol: sp.Symbol, stable: bool
) -> list[tuple[sp.Expr, ...]]:
    """The unknown occurs several times: look for one inner quantity, at most squared."""
    terms = [term.as_independent(symbol, as_Add=False) for term in left.args]
    if left.is_Add and all(isinstance(rest, sp.log) for _, rest in terms):
        unit = terms[0][0]
        product = sp.Mul(*(log.args[0] ** sp.cancel(c / unit) for c, log in terms))
        return [(product, sp.exp(right / unit))]
    powers = [factor.as_base_exp() for factor in left.args]
    if left.is_Mul and not (unit := powers[0][1]).is_Integer and not unit.has(symbol):
        ratios = [sp.cancel(power / unit) for _, power in powers]
        if all(ratio.is_Integer for ratio in ratios):
            product = sp.Mul(*(b**n for (b, _), n in zip(powers, ratios, strict=True)))
            return [(product, right ** (1 / unit))]
    for masks in (Masks(hide_sums=True), Masks()):
        rational = masks.hide(left - right)
        unknowns = [s for s in rational.free_symbols if masks.reveal(s).has(symbol)]
        if len(unknowns) == 1 and is_small(rational):
            numerator = sp.fraction(sp.cancel(rational))[0]
            roots = _polynomial_roots(numerator, unknowns[0], stable)
            return [(masks.reveal(unknowns[0]), masks.reveal(root)) for root in roots]
    raise _Stuck


def _polynomial_roots(polynomial: sp.Expr, unknown: sp.Symbol, stable: bool) -> list[sp.Expr]:
    roots = []
    for factor, _ in sp.factor_list(polynomial)[1]:
        match sp.Poly(factor, unknown).all_coeffs():
            case [_]:
                pass
            case [b, c]:
                roots.append(-c / b)
            case [a, b, c]:
                radical = sp.sqrt(sp.factor(b**2 - 4 * a * c))
                if stable and b != 0:
                    half = -(b + Where(Less(b, 0), -radical, radical)) / 2
                    roots += [half / a, c / half]
                else:
                    roots += [(-b + radical) / (2 * a), (-b - radical) / (2 * a)]
            case _:
                raise _Stuck
    return roots
