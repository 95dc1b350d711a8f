"""View a formula as a rational function, with everything else hidden behind symbols."""

import math

import sympy as sp

MAX_TERMS = 600
MAX_DEGREE = 24


class Masks:
    """`x^(a - 1)` becomes `m/x` and `x^(2*a)` becomes `m^2`, with `m` standing for `x^a`."""

    def __init__(self, *, hide_sums: bool = False) -> None:
        self.hide_sums = hide_sums
        self.hidden: dict[sp.Symbol, sp.Expr] = {}
        self._symbols: dict[sp.Expr, sp.Symbol] = {}

    def hide(self, expr: sp.Expr) -> sp.Expr:
        if expr.is_Symbol or expr.is_Rational:
            return expr
        if expr.is_Add or expr.is_Mul:
            return expr.func(*map(self.hide, expr.args))
        if expr.is_Pow or isinstance(expr, sp.exp):
            return self._hide_power(*expr.as_base_exp())
        return self._mask(expr)

    def reveal(self, expr: sp.Expr) -> sp.Expr:
        return expr.xreplace(self.hidden)

    def _hide_power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if base.is_number and exponent.is_number:
            return self._mask(base**exponent)
        whole = self._mask(base) if self.hide_sums and base.is_Add else None
        product = sp.S.One
        for term in sp.Add.make_args(exponent if base is sp.E else sp.expand_mul(exponent)):
            coefficient, rest = term.as_coeff_Mul()
            if rest == 1:
                integer = coefficient.p // coefficient.q
                product *= (whole or self.hide(base)) ** integer if integer else 1
                coefficient -= integer
            if coefficient:
                product *= self._mask(base ** (rest / coefficient.q)) ** coefficient.p
        return product

    def _mask(self, expr: sp.Expr) -> sp.Symbol:
        if expr not in self._symbols:
            # Numbered, not Dummy: the order of terms must be the same on every run.
            self._symbols[expr] = sp.Symbol(f"_m{len(self._symbols):03}")
            self.hidden[self._symbols[expr]] = expr
        return self._symbols[expr]


def is_small(rational: sp.Expr) -> bool:
    """Whether polynomial algebra on it is sure to be quick. Decided by size, never by a clock."""
    numerator, denominator, degree = _expanded_size(rational)
    return numerator + denominator <= MAX_TERMS and degree <= MAX_DEGREE


def _expanded_size(expr: sp.Expr) -> tuple[int, int, int]:
    """Bounds on the terms of the expanded numerator and denominator, and on the degree."""
    if expr.is_Pow and expr.exp.is_Integer:
        top, bottom, degree = _expanded_size(expr.base)
        n = min(abs(int(expr.exp)), MAX_DEGREE + 1)
        top, bottom = math.comb(top + n - 1, n), math.comb(bottom + n - 1, n)
        return (top, bottom, degree * n) if expr.exp > 0 else (bottom, top, degree * n)
    if not (expr.is_Add or expr.is_Mul):
        return 1, 1, int(not expr.is_Number)
    tops, bottoms, degrees = zip(*map(_expanded_size, expr.args), strict=True)
    bottom = math.prod(bottoms)
    if expr.is_Mul:
        return math.prod(tops), bottom, sum(degrees)
    return sum(t * bottom // b for t, b in zip(tops, bottoms, strict=True)), bottom, max(degrees)
