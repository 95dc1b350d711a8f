"""Draws of counts of any size, as floats."""

from typing import Any

import numpy as np

from symgrad.runtime.base import Array, Formula, Size

# Beyond this rate the normal errs by under 1e-6 in probability. Rounding costs the usual samplers
# more than that, and at 1e19 their integers overflow.
NORMAL_POISSON = 1e11
MOST_TRIALS = 1e12  # With more, the usual binomial samplers are biased by rounding.


def poisson_counts(rng: Any, rate: Array, size: Size) -> Array:
    large = rate > NORMAL_POISSON
    if not np.any(large):
        return 1.0 * rng.poisson(rate, size)
    counts = rng.poisson(np.where(large, 0.0, rate)[()], size)
    return np.where(large, np.rint(rate + np.sqrt(rate) * rng.standard_normal(size)), counts)


def binomial_counts(rng: Any, trials: Array, chance: Array, size: Size) -> Array:
    """Of many trials, the rarer outcome's count is a Poisson draw, narrowed to its variance."""
    many = trials > MOST_TRIALS
    counts = 1.0 * rng.binomial(np.where(many, 0, trials).astype(np.int64), chance, size)
    if not np.any(many):
        return counts
    rarer = np.minimum(chance, 1 - chance)
    mean = trials * rarer
    rare = np.rint(mean + (poisson_counts(rng, mean, size) - mean) * np.sqrt(1 - rarer))
    return np.where(many, np.where(chance > 0.5, trials - rare, rare), counts)


def negative_binomial_counts(rng: Any, successes: Array, chance: Array, size: Size) -> Array:
    return poisson_counts(rng, rng.standard_gamma(successes, size) * (1 - chance) / chance, size)


# By the method of NumPy's Generator that each stands for.
COUNT_SAMPLERS: dict[str, Formula] = {
    "poisson": poisson_counts,
    "binomial": binomial_counts,
    "negative_binomial": negative_binomial_counts,
}
