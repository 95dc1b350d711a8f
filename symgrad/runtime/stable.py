"""Elementary combinations that lose digits or overflow when computed as written."""

import numpy as np
from scipy import special

from symgrad.runtime.base import Array


def log1mexp(z: Array) -> Array:
    """log(1 - exp(z)) for z <= 0."""
    return np.where(z > -0.7, np.log(-np.expm1(z)), np.log1p(-np.exp(z)))


def softplus_from(z: Array, odds: Array) -> Array:
    """log(1 + odds), where `odds` is exp(z) and may have overflowed."""
    value = np.log1p(odds)
    return value if np.max(value) < np.inf else np.where(odds == np.inf, z, value)


def share_of_odds(odds: Array) -> Array:
    value = odds / (1 + odds)
    return value if np.max(value) <= 1 else np.where(odds == np.inf, 1.0, value)


def log_abs_expm1(z: Array) -> Array:
    return np.maximum(z, 0) + log1mexp(-np.abs(z))


def ndtr_difference(upper: Array, lower: Array) -> Array:
    """Phi(upper) - Phi(lower), from the tail in which both are small."""
    side = np.where(upper + lower > 0, -1.0, 1.0)
    return side * (special.ndtr(side * upper) - special.ndtr(side * lower))


def ndtri_of_tails(below: Array, above: Array) -> Array:
    """Phi_inv(below), where `above` is 1 - below."""
    return np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))


def polygamma(order: int, z: Array) -> Array:
    """Reflected below 0, where SciPy's adds a term for each unit of z and so may never end."""
    if not np.any(z < 0):
        return special.polygamma(order, z)
    fraction = np.where(z < 0, z - np.floor(z), z)
    passed = special.polygamma(order, np.abs(1 - fraction)) - special.polygamma(order, 1 + abs(z))
    return special.polygamma(order, fraction) - (-1) ** order * np.where(z < 0, passed, 0.0)


def stirling_remainder(w: Array) -> Array:
    square = 1 / (w * w)
    return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / w


def log_excess(z: Array, shift: Array) -> Array:
    """z*log(z + shift) - z*log|z|."""
    plain = special.xlogy(z, z + shift) - special.xlogy(z, np.abs(z))
    return np.where(z > 1, z * np.log1p(np.divide(shift, z)), plain)


def reduced_loggamma(z: Array, shift: Array) -> Array:
    """loggamma(z + shift) - z*log|z| + z, which grows only as log(z)."""
    w = z + shift + 0.0
    series = log_excess(z, shift) - shift + (shift - 0.5) * np.log(w) + stirling_remainder(w)
    plain = special.gammaln(w) - special.xlogy(z, np.abs(z)) + z
    return np.where(np.minimum(z, w) > 30, series + np.log(2 * np.pi) / 2, plain)


def log_gamma_ratio(z: Array, shift: Array) -> Array:
    """loggamma(z + shift) - loggamma(z), accurate when z is large."""
    series = (z - 0.5) * np.log1p(shift / z) + shift * (np.log(z + shift) - 1)
    series = series + (stirling_remainder(z + shift) - stirling_remainder(z))
    plain = special.gammaln(z + shift) - special.gammaln(z)
    return np.where(np.minimum(z, z + shift) > 30, series, plain)


def digamma_difference(z: Array, shift: Array) -> Array:
    """digamma(z + shift) - digamma(z), accurate when the shift is small beside z."""
    plain = special.digamma(z + shift) - special.digamma(z)
    delicate = (z > 0) & (np.abs(shift) < z / 100)
    if not np.any(delicate):
        return plain
    start, end = z + 16, z + 16 + shift
    recurrence = sum(shift / ((z + k) * (z + shift + k)) for k in range(16))
    log_ratio = np.log1p(shift / start)
    series = log_ratio + shift / (2 * start * end)
    for k, factor in enumerate((1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132), start=1):
        series = series - factor * start ** (-2.0 * k) * np.expm1(-2 * k * log_ratio)
    return np.where(delicate, recurrence + series, plain)


def log1p_ratio(z: Array) -> Array:
    """log(1 + z)/z, which is 1 at z = 0."""
    return np.where(z == 0, 1.0, np.log1p(z) / z)


def log1p_square(z: Array) -> Array:
    """log(1 + z^2), also where z^2 overflows."""
    value = np.log1p(z * z)
    return (
        np.where(value == np.inf, 2 * np.log(np.abs(z)), value)
        if np.any(np.isinf(value))
        else value
    )


def log_cosh(z: Array) -> Array:
    return np.logaddexp(z, -z) - np.log(2)


def scaled_besseli(order: Array, z: Array) -> Array:
    """besseli(order, z) * exp(-|z|). SciPy's own is NaN beyond about 1e9."""
    series = (1 - (4 * order**2 - 1) / (8 * z)) / np.sqrt(2 * np.pi * z)
    whole = np.ndim(order) == 0 and order in (0, 1)  # These have far quicker routines.
    plain = (special.i1e if order else special.i0e)(z) if whole else special.ive(order, z)
    return np.where(z > 1e8, series, plain)


def besseli_deficit(order: Array, other: Array, z: Array) -> Array:
    """1 - besseli(order, z)/besseli(other, z), by Hankel's expansion where z is large."""
    top = bottom = total = 1.0
    difference = 0.0
    for k in range(1, 14):
        top = top * ((2 * k - 1) ** 2 - 4 * order**2) / (8 * k * z)
        bottom = bottom * ((2 * k - 1) ** 2 - 4 * other**2) / (8 * k * z)
        difference, total = difference + (bottom - top), total + bottom
    plain = 1 - scaled_besseli(order, z) / scaled_besseli(other, z)
    return np.where(z > 50 + 2 * (order**2 + other**2), difference / total, plain)


def scaled_besselk(order: Array, z: Array) -> Array:
    """besselk(order, z) * exp(z). SciPy's own is NaN beyond about 1e9."""
    series = (1 + (4 * order**2 - 1) / (8 * z)) * np.sqrt(np.pi / (2 * z))
    return np.where(z > 1e8, series, special.kve(order, z))


def betainc_of_tails(a: Array, b: Array, z: Array, rest: Array) -> Array:
    """betainc(a, b, z), where `rest` is 1 - z."""
    lower = z < 0.5  # Each is slow, and is given 0 where the other serves.
    from_below = special.betainc(a, b, np.where(lower, z, 0.0))
    return np.where(lower, from_below, special.betaincc(b, a, np.where(lower, 0.0, rest)))


def exp_difference(a: Array, b: Array) -> Array:
    """exp(a) - exp(b)."""
    gap = np.where(a == b, 0.0, a - b)
    return -np.sign(gap) * np.exp(np.maximum(a, b)) * np.expm1(-np.abs(gap))


def scaled_difference(gap: Array) -> Array:
    """(exp(a) - exp(b)) / exp(max(a, b)), where `gap` is a - b."""
    return -np.sign(gap) * np.expm1(-np.abs(gap))


def beta_quantile(a: Array, b: Array, u: Array) -> Array:
    """SciPy's own stops at the least normal float, where it should underflow."""
    z = special.betaincinv(a, b, u)
    return np.where(z < 2.3e-308, 0.0, z)


def beta_upper_quantile(a: Array, b: Array, tail: Array) -> Array:
    z = special.betainccinv(a, b, tail)
    return np.where(z < 2.3e-308, 0.0, z)


def log_ndtr_difference(upper: Array, lower: Array) -> Array:
    """log(Phi(upper) - Phi(lower))."""
    mirrored = upper + lower > 0
    larger = special.log_ndtr(np.where(mirrored, -lower, upper))
    return larger + log1mexp(special.log_ndtr(np.where(mirrored, -upper, lower)) - larger)
