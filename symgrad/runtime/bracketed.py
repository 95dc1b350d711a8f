"""Newton's method inside a bracket. SciPy's solvers cost too much per call for a long recursion."""

import numpy as np

from symgrad.runtime.base import Array, Formula
from symgrad.runtime.roots import LARGEST, ordinal_midpoint


def bracketed_root(function: Formula, low: Array, high: Array) -> Array:
    """The zero of `function`, which returns a value and a slope. NaN where it keeps one sign."""
    low, high = np.maximum(low, -LARGEST), np.minimum(high, LARGEST)
    at_low, at_high = function(low)[0], function(high)[0]
    rising = np.where(np.isnan(at_low), at_high > 0, at_low < 0)
    x = np.where(at_low == 0, low, np.where(at_high == 0, high, low / 2 + high / 2))
    missing = (np.sign(at_low) * np.sign(at_high) > 0) | (np.isnan(at_low) & np.isnan(at_high))
    for count in range(200):
        value, slope = function(x)
        beyond = (value > 0) == rising
        low, high = np.where(beyond, low, x), np.where(beyond, x, high)
        guess = x - value / slope
        done = missing | (value == 0) | (high - low <= 1e-15 * np.abs(x))
        done |= (np.abs(guess - x) <= 1e-14 * np.abs(x)) & np.isfinite(slope)
        if np.all(done):
            break
        useful = (guess > low) & (guess < high) & (count < 20 or count % 3 == 0)
        # Halving the exponent too finds roots of any size.
        middle = ordinal_midpoint(low, high) if count > 8 and count % 2 else low / 2 + high / 2
        x = np.where(done, x, np.where(useful, guess, middle))
    return np.where(missing | np.isnan(value), np.nan, x)


def required_root(function: Formula, low: Array, high: Array) -> Array:
    found = bracketed_root(function, low, high)
    if np.any(np.isnan(found) & ~np.isnan(low + high)):
        raise ValueError("root: the formula does not change sign between its ends. Widen them.")
    return found
