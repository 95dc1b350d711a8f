"""Searches on whole arrays: the first float at which a test holds, and the zero of a function."""

from collections.abc import Callable

import numpy as np

from symgrad.checking.as_written.arithmetic import Number

_SIGN_BIT = np.int64(-(2**63))
_LARGEST = np.finfo(float).max


def _mirrored(bits: Number) -> Number:
    """Between a float's bits and its rank among all floats, in either direction."""
    return np.where(bits < 0, _SIGN_BIT - bits, bits)


def first_where(holds: Callable[[Number], Number], low: Number, high: Number) -> Number:
    """The least x in [low, high] from which on `holds` is true. It is exact at any scale."""
    below, above = (_mirrored(np.asarray(end, dtype=float).view(np.int64)) for end in (low, high))
    below = below - 1
    for _ in range(65):
        middle = (below >> 1) + (above >> 1) + ((below | above) & 1)
        found = holds(_mirrored(middle).view(float))
        below, above = np.where(found, below, middle), np.where(found, middle, above)
        if np.all(below + 1 >= above):
            break
    return _mirrored(above).view(float)


def zero_between(function: Callable[[Number], Number], low: Number, high: Number) -> Number:
    """By the Illinois method, and bisection if that is slow. NaN where there is no sign change."""
    low, high = np.maximum(low, -_LARGEST), np.minimum(high, _LARGEST)
    at_low, at_high = function(low), function(high)
    missing = (np.sign(at_low) * np.sign(at_high) > 0) | (np.isnan(at_low) & np.isnan(at_high))
    a, at_a, b, at_b = low, at_low, high, at_high
    for _ in range(30):
        done = missing | (at_b == 0) | (np.abs(b - a) <= 1e-13 * np.abs(b))
        if np.all(done):
            return np.where(missing, np.nan, b)
        x = np.where(done, b, np.where(at_a == 0, a, b - at_b * (b - a) / (at_b - at_a)))
        at_x = function(x)
        crossed = np.sign(at_x) != np.sign(at_b)
        a, at_a = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2)
        b, at_b = x, at_x
    direction = np.where(np.isnan(at_low), np.sign(at_high), -np.sign(at_low))
    found = first_where(lambda x: direction * function(x) >= 0, low, high)
    return np.where(missing, np.nan, found)
