"""Higher transcendental functions that SciPy lacks, or gives in another form."""

import numpy as np
from scipy import special

from symgrad.runtime.base import Array

# The Bernoulli numbers B(2k), each over (2k)!.
EULER_MACLAURIN = special.bernoulli(14)[2::2] / special.factorial(np.arange(2, 15, 2))


def real_lambertw(z: Array) -> Array:
    return np.where(z >= -np.exp(-1), special.lambertw(z).real, np.nan)


def hurwitz_slope(s: Array, q: Array) -> Array:
    """The derivative of zeta(s, q) in s: a complex step through the Euler-Maclaurin formula."""
    step, start = 1e-20, q + 16.0
    z = s + 1j * step
    tail, rising = start / (z - 1) + 0.5, z / start
    for k, factor in enumerate(EULER_MACLAURIN):
        tail = tail + factor * rising
        rising = rising * ((z + 2 * k + 1) / start) * ((z + 2 * k + 2) / start)
    head = sum(np.log(q + k) * np.power(q + k, -1.0 * s) for k in range(16))
    slope = (tail.imag / step - np.log(start) * tail.real) * np.power(start, -1.0 * s) - head
    return np.where(s > 1, slope, np.nan)


def log_hyp1f1(a: Array, b: Array, z: Array) -> Array:
    """By Kummer's transformation, where the function itself would overflow."""
    large = z > 300
    scaled = special.hyp1f1(np.where(large, b - a, a), b, np.where(large, -z, z))
    return np.log(scaled) + np.where(large, z, 0.0)
