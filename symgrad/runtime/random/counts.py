"""Poisson draws at any rate."""

from typing import Any

import numpy as np

from symgrad.runtime.base import Array, Size

# Beyond this rate the normal errs by under 1e-6 in probability. Rounding costs the usual samplers
# more than that, and at 1e19 their integers overflow.
NORMAL_POISSON = 1e11


def poisson_counts(rng: Any, rate: Array, size: Size) -> Array:
    large = rate > NORMAL_POISSON
    if not np.any(large):
        return rng.poisson(rate, size)
    counts = rng.poisson(np.where(large, 0.0, rate)[()], size)
    return np.where(large, np.rint(rate + np.sqrt(rate) * rng.standard_normal(size)), counts)
