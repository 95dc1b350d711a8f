"""Special functions at mpmath's working precision, guarded where mpmath would take too long."""

from collections.abc import Callable
from itertools import count
from typing import Any

from scipy import special

from symgrad.formula.precision import mp

Real = Any  # mpmath has no type hints.
Function = Callable[[Real], Real]

# mpmath builds exp(exp(1e20)) digit by digit. Beyond this size an argument counts as infinite.
HUGE = 1e15


def saturated(z: Real, limit: float = HUGE) -> Real:
    """`z`, or the infinity of its sign from that size on."""
    return z if abs(z) < limit else z * mp.inf


def exp(z: Real) -> Real:
    return mp.exp(saturated(z))


def erfc(z: Real) -> Real:
    return mp.erfc(saturated(z, 1e7))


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
    if not 0 <= u <= 1:
        return mp.nan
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


def zeta(s: Real, q: Real, order: int = 0) -> Real:
    if not (1 < s < 1e5 and q > 0):
        return mp.nan
    with mp.extraprec(min(int(s * max(mp.log(q, 2), 1)), 5000)):  # Its error is absolute.
        return mp.zeta(s, q, order)


def zeta_slope(s: Real, q: Real) -> Real:
    return zeta(s, q, 1)


def lambertw(z: Real) -> Real:
    return mp.lambertw(z)


def owens_t(h: Real, a: Real) -> Real:
    """By Euler's series for the arctangent, each term weighted by a Poisson probability."""
    if abs(h) > 1e7:
        return mp.mpf(0)
    if abs(a) > 1:
        below, far = normal_cdf(-abs(h)), normal_cdf(-abs(a * h)) if h else mp.mpf(0.5)
        rest = owens_t(a * h, 1 / abs(a)) if mp.isfinite(a) else 0
        return mp.sign(a) * ((below + far) / 2 - below * far - rest)
    if (a * h) ** 2 > 2 * mp.prec:
        return mp.sign(a) * normal_cdf(-abs(h)) / 2
    share, rate = a * a / (1 + a * a), h * h * (1 + a * a) / 2
    weight = power = partial_sum = total = mp.mpf(1)
    for k in count(1):
        weight, power = weight * share * 2 * k / (2 * k + 1), power * rate / k
        partial_sum += power
        total += weight * partial_sum
        if weight * partial_sum <= mp.eps * total:
            break
    return a * exp(-rate) * total / (2 * mp.pi * (1 + a * a))


def expi(z: Real) -> Real:
    return mp.ei(z) if abs(z) < HUGE else exp(z)


def expn(order: Real, z: Real) -> Real:
    return mp.nan if z < 0 else mp.expint(order, z) if z < HUGE else mp.mpf(0)


def _bessel_is_feasible(order: Real, z: Real) -> bool:
    return abs(z) < HUGE and abs(order) < 1e5


def besselj(order: Real, z: Real) -> Real:
    return mp.besselj(order, z) if _bessel_is_feasible(order, z) else mp.nan


def besseli(order: Real, z: Real) -> Real:
    if not _bessel_is_feasible(order, z):
        return mp.nan
    return mp.besseli(abs(order) if mp.isint(order) else order, z)


def besselk(order: Real, z: Real) -> Real:
    """At a whole order mpmath takes a limit, which is slow until its asymptotic series serves."""
    if not _bessel_is_feasible(order, z):
        return mp.nan
    if not (mp.isint(order) and abs(order) < 50 and 0 < z < mp.prec):
        return mp.besselk(order, z)
    with mp.extraprec(20 + int(3 * z)):  # The series cancels by exp(2*z).
        term = i0 = i1 = mp.mpf(1)
        harmonic = weighted = mp.mpf(0)
        for k in count(1):
            term, harmonic = term * (z / 2 / k) ** 2, harmonic + mp.mpf(1) / k
            i0, i1, weighted = i0 + term, i1 + term / (k + 1), weighted + harmonic * term
            if term < mp.eps * i0:
                break
        lower = weighted - (mp.log(z / 2) + mp.euler) * i0
        upper = (1 / z - z / 2 * i1 * lower) / i0  # By the Wronskian.
        for n in range(1, int(abs(order)) + 1):
            lower, upper = upper, lower + 2 * n / z * upper
    return +lower


def hyp1f1(a: Real, b: Real, z: Real) -> Real:
    return mp.hyp1f1(a, b, z) if z < HUGE and max(abs(a), abs(b)) < 1e5 else mp.nan


def hyp2f1(a: Real, b: Real, c: Real, z: Real) -> Real:
    return mp.hyp2f1(a, b, c, z) if max(abs(a), abs(b), abs(c)) < 1e5 else mp.nan
