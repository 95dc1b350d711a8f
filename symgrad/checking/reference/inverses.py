"""Inverse incomplete gamma and beta functions by a bracketed search, which holds in far tails."""

from functools import partial

import scipy.special
import sympy as sp

from symgrad.checking.reference.arithmetic import MpmathNode
from symgrad.checking.reference.axis import Axis, root_between
from symgrad.formula import special
from symgrad.formula.evaluate import mp_special
from symgrad.formula.evaluate.mp_special import Function, Real
from symgrad.formula.precision import mp

_WIDTHS = (1e-7, 1e-2, 3, 30, 1e3, 1e5, 1e7)


def _is_ordinary(level: Real) -> bool:
    """Whether the quicker Newton's method keeps enough digits. It gives NaN if it fails."""
    return bool(1e-100 < level < 1 - 1e-6)


def _search(cdf: Function, sf: Function, level: Real, axis: Axis, guess: float) -> Real:
    if not 0 < level < 1:
        return {0: axis.low, 1: axis.high}.get(level, mp.nan)

    def excess(x: Real) -> Real:
        return mp.log(cdf(x) / level) if level < 0.5 else mp.log((1 - level) / sf(x))

    start = float(axis.coordinate(mp.mpf(guess))) if axis.low < guess < axis.high else 0.0
    last = min(axis.reach(1e3 * mp.eps, _WIDTHS[-1])[1], 30 if mp.isinf(axis.high) else mp.inf)
    for width in _WIDTHS:
        a, b = start - width, min(start + width, last)
        if excess(axis.place(b)) < 0:
            if b == last and mp.isfinite(axis.high):  # Nearer the end than the digits can tell.
                return axis.high
        elif excess(axis.place(a)) < 0:
            return root_between(excess, axis, a, b)
    return mp.nan


class _GammaQuantile(MpmathNode):
    rounds, domain = True, (0, 1)

    @staticmethod
    def precise(shape: Real, level: Real) -> Real:
        if _is_ordinary(level) and (x := mp_special.gamma_quantile(shape, level)) > 0:
            return x
        guess = scipy.special.gammainccinv(float(shape), float(1 - level))
        if level < 0.5:
            guess = scipy.special.gammaincinv(float(shape), float(level))
        cdf, sf = (partial(f, shape) for f in (mp_special.gamma_cdf, mp_special.gamma_sf))
        return _search(cdf, sf, level, Axis(mp.mpf(0), mp.inf), guess)


class _BetaQuantile(MpmathNode):
    rounds, domain = True, (0, 1)

    @staticmethod
    def precise(a: Real, b: Real, level: Real) -> Real:
        if _is_ordinary(level) and 0 < (x := mp_special.beta_quantile(a, b, level)) < 1:
            return x

        def sf(x: Real) -> Real:
            return 1 - cdf(x) if x < 1e-3 * a / (a + b) else mp_special.beta_cdf(b, a, 1 - x)

        cdf = partial(mp_special.beta_cdf, a, b)
        guess = scipy.special.betainccinv(float(a), float(b), float(1 - level))
        if level < 0.5:
            guess = scipy.special.betaincinv(float(a), float(b), float(level))
        return _search(cdf, sf, level, Axis(mp.mpf(0), mp.mpf(1)), guess)


def with_bracketed_inverses(expr: sp.Expr) -> sp.Expr:
    expr = expr.replace(special.gammaincinv, _GammaQuantile)
    return expr.replace(special.betaincinv, _BetaQuantile)
