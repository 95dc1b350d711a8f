"""Higher transcendental functions that SciPy lacks, or gives in another form."""

import numpy as np
from scipy import special

from symgrad.runtime.base import Array

# The Bernoulli numbers B(2k), each over (2k)!.
EULER_MACLAURIN = special.bernoulli(14)[2::2] / special.factorial(np.arange(2, 15, 2))
FARTHEST_KUMMER = 1e9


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


def scaled_hyp1f1(a: Array, b: Array, z: Array) -> Array:
    """hyp1f1(a, b, z) * exp(-max(z, 0)), by Kummer's transformation.

    Far out it goes on as a power, since SciPy's may take time in proportion to z.
    """
    first, size = np.where(z > 0, b - a, a), np.abs(z)
    reach = np.minimum(size, FARTHEST_KUMMER)
    correction = np.log1p(first * (first - b + 1) * (1 / size - 1 / reach))
    growth = np.where(size > reach, correction - first * np.log(size / reach), 0.0)
    return special.hyp1f1(first, b, -reach) * np.exp(growth)


def kummer(a: Array, b: Array, z: Array) -> Array:
    return scaled_hyp1f1(a, b, z) * np.exp(np.maximum(z, 0))
