"""Elementary combinations that lose digits or overflow when computed as written."""

import numpy as np
from scipy import special

from symgrad.numerics.base import Array


def log1mexp(z: Array) -> Array:
    """log(1 - exp(z)) for z <= 0."""
    return np.where(z > -0.7, np.log(-np.expm1(z)), np.log1p(-np.exp(z)))


def ndtr_difference(upper: Array, lower: Array) -> Array:
    """Phi(upper) - Phi(lower), from the tail in which both are small."""
    side = np.where(upper + lower > 0, -1.0, 1.0)
    return side * (special.ndtr(side * upper) - special.ndtr(side * lower))


def ndtri_of_tails(below: Array, above: Array) -> Array:
    """Phi_inv(below), where `above` is 1 - below."""
    return np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))


def log_gamma_ratio(z: Array, shift: Array) -> Array:
    """loggamma(z + shift) - loggamma(z), accurate when z is large."""

    def stirling_remainder(w: Array) -> Array:
        square = 1 / (w * w)
        return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / w

    series = (z - 0.5) * np.log1p(shift / z) + shift * (np.log(z + shift) - 1)
    series = series + (stirling_remainder(z + shift) - stirling_remainder(z))
    plain = special.gammaln(z + shift) - special.gammaln(z)
    return np.where(np.minimum(z, z + shift) > 30, series, plain)


def log_cosh(z: Array) -> Array:
    return np.logaddexp(z, -z) - np.log(2)


def scaled_besseli(order: Array, z: Array) -> Array:
    """besseli(order, z) * exp(-|z|). SciPy's own is NaN beyond about 1e9."""
    series = (1 - (4 * order**2 - 1) / (8 * z)) / np.sqrt(2 * np.pi * z)
    return np.where(z > 1e8, series, special.ive(order, z))


def scaled_besselk(order: Array, z: Array) -> Array:
    """besselk(order, z) * exp(z). SciPy's own is NaN beyond about 1e9."""
    series = (1 + (4 * order**2 - 1) / (8 * z)) * np.sqrt(np.pi / (2 * z))
    return np.where(z > 1e8, series, special.kve(order, z))


def betainc_of_tails(a: Array, b: Array, z: Array, rest: Array) -> Array:
    """betainc(a, b, z), where `rest` is 1 - z."""
    return np.where(z < 0.5, special.betainc(a, b, z), special.betaincc(b, a, rest))


def exp_difference(a: Array, b: Array) -> Array:
    """exp(a) - exp(b)."""
    gap = np.where(a == b, 0.0, a - b)
    return -np.sign(gap) * np.exp(np.maximum(a, b)) * np.expm1(-np.abs(gap))


def log_ndtr_difference(upper: Array, lower: Array) -> Array:
    """log(Phi(upper) - Phi(lower))."""
    mirrored = upper + lower > 0
    larger = special.log_ndtr(np.where(mirrored, -lower, upper))
    return larger + log1mexp(special.log_ndtr(np.where(mirrored, -upper, lower)) - larger)
