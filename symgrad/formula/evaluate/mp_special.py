"""Distribution functions and their inverses at mpmath's working precision."""

from collections.abc import Callable
from typing import Any

from scipy import special

from symgrad.formula.precision import mp

Real = Any  # mpmath has no type hints.
Function = Callable[[Real], Real]

# mpmath builds exp(exp(1e20)) digit by digit. Beyond this size an argument counts as infinite.
HUGE = 1e15


def exp(z: Real) -> Real:
    return mp.exp(z if abs(z) < HUGE else z * mp.inf)


def erfc(z: Real) -> Real:
    return mp.erfc(z if abs(z) < 1e7 else z * mp.inf)


def normal_cdf(z: Real) -> Real:
    return erfc(-z / mp.sqrt(2)) / 2


def gamma_cdf(shape: Real, z: Real) -> Real:
    if z < 0:
        return mp.nan
    if z > shape + 50:
        return 1 - gamma_sf(shape, z)
    return mp.gammainc(shape, 0, z, regularized=True)


def gamma_sf(shape: Real, z: Real) -> Real:
    if z < min(shape, 1):
        return 1 - gamma_cdf(shape, z)
    return mp.gammainc(shape, z, mp.inf, regularized=True) if z < HUGE else mp.mpf(0)


def beta_cdf(a: Real, b: Real, z: Real) -> Real:
    if b == 0 or a == 0:
        return mp.mpf(a == 0)
    if z > (a + 1) / (a + b + 2):
        return 1 - mp.betainc(b, a, 0, 1 - z, regularized=True)
    return mp.betainc(a, b, 0, z, regularized=True)


def by_newton(function: Function, slope: Function, target: Real, start: float) -> Real:
    """Where `function` reaches `target`, from a `start` that is good to double precision."""
    root = mp.mpf(float(start))
    for _ in range(12):
        step = (function(root) - target) / slope(root)
        root -= step
        if abs(step) <= mp.sqrt(mp.eps) * abs(root) / 1e3:
            return root
    return mp.nan


def _polish(cdf: Function, pdf: Function, u: Real, start: float) -> Real:
    return mp.mpf(float(start)) if u in (0, 1) else by_newton(cdf, pdf, u, start)


def normal_quantile(u: Real) -> Real:
    if u > 0.5:
        return -normal_quantile(1 - u)
    return _polish(normal_cdf, mp.npdf, u, special.ndtri_exp(float(mp.log(u))))


def gamma_quantile(shape: Real, u: Real) -> Real:
    def density(z: Real) -> Real:
        return mp.exp((shape - 1) * mp.log(z) - z - mp.loggamma(shape))

    if u > 0.5:
        start = special.gammainccinv(float(shape), float(1 - u))
    else:
        start = special.gammaincinv(float(shape), float(u))
    return _polish(lambda z: gamma_cdf(shape, z), density, u, start)


def beta_quantile(a: Real, b: Real, u: Real) -> Real:
    def density(z: Real) -> Real:
        return z ** (a - 1) * (1 - z) ** (b - 1) / mp.beta(a, b)

    if u > 0.5:
        return 1 - beta_quantile(b, a, 1 - u)
    start = special.betaincinv(float(a), float(b), float(u))
    return _polish(lambda z: beta_cdf(a, b, z), density, u, start)
