"""Vectorized root finding over the whole range of floats."""

import numpy as np

from symgrad.runtime.base import Array, Formula, Values, flatten, pick

LARGEST = 1e300
SEARCHED_ONE_IN = 64


def to_ordinal(x: Array) -> Array:
    """Number the floats in order. Halving in these numbers finds an exponent in a few steps."""
    bits = np.abs(np.asarray(x, dtype=float)).view(np.int64)
    return np.where(np.asarray(x) < 0, -bits, bits)


def from_ordinal(ordinal: Array) -> Array:
    return np.sign(ordinal) * np.abs(ordinal).view(np.float64)


def ordinal_midpoint(low: Array, high: Array) -> Array:
    a, b = to_ordinal(low), to_ordinal(high)
    return from_ordinal((a >> 1) + (b >> 1) + (a & b & 1))


def solve_increasing(
    function: Formula, target: Array, low: Array, high: Array, values: Values
) -> Array:
    """The x in [low, high] at which the increasing `function(x, *values)` reaches `target`."""
    from scipy.optimize import elementwise  # It is slow to import, and seldom needed.

    shape, target, (low, high, *values) = flatten(target, (low, high, *values))
    low, high = np.broadcast_to(low, target.shape), np.broadcast_to(high, target.shape)
    first, last = np.maximum(low, -LARGEST), np.minimum(high, LARGEST)

    def excess(x: Array, index: Array) -> Array:
        value = function(x, *pick(values, index)) - target[index]
        # A formula overflows to NaN far out, where the nearer end tells the sign.
        far_out = np.where(x > ordinal_midpoint(first[index], last[index]), 1.0, -1.0)
        value = np.where(np.isnan(value), far_out * LARGEST, value)
        value = np.where(x <= first[index], -LARGEST, np.where(x >= last[index], LARGEST, value))
        return np.clip(value, -LARGEST, LARGEST)

    index, left, right = np.arange(target.size), first, last
    for _ in range(13):
        middle = ordinal_midpoint(left, right)
        reached = excess(middle, index) >= 0
        left, right = np.where(reached, left, middle), np.where(reached, middle, right)
    found = elementwise.find_root(
        excess, (left, right), args=(index,), tolerances={"fatol": 0.0}, maxiter=120
    )
    # Rounding can move a root just past its bracket, whose nearer end is then the answer.
    nearer = np.where(np.abs(found.f_bracket[0]) < np.abs(found.f_bracket[1]), *found.bracket)
    root = np.where(np.isnan(found.x), nearer, found.x)
    root = np.where(np.abs(root) < 1 / LARGEST, np.clip(0.0, low, high), root)
    root = np.where(np.abs(root) > 0.99 * LARGEST, root * np.inf, root)
    root = np.where(target == -np.inf, low, np.where(target == np.inf, high, root))
    return np.where(np.isnan(target), np.nan, root).reshape(shape)


def first_integer_where(holds: Formula, low: Array, high: Array) -> Array:
    """For each index, the least integer in [low, high] at which `holds(k, index)` turns true."""
    below, above = np.maximum(low, -LARGEST) - 1.0, np.minimum(high, LARGEST) + 0.0
    index = np.flatnonzero(above > below + 1)
    while True:
        left, right = below[index], above[index]
        middle = np.clip(np.floor(ordinal_midpoint(left + 0.5, right)), left + 1, right - 1)
        undecided = (middle > left) & (middle < right)
        if not undecided.any():
            break
        index, middle = index[undecided], middle[undecided]
        reached = holds(middle, index)
        above[index[reached]], below[index[~reached]] = middle[reached], middle[~reached]
    return np.where(above >= LARGEST, np.inf, above)


def integer_quantile(cdf: Formula, sf: Formula, u: Array, ends: Values, values: Values) -> Array:
    """Sorted by parameters and level, a few samples are searched in full and bracket the rest."""
    shape, u, (low, high, *values) = flatten(u, (*ends, *values))
    arrays = [value for value in values if np.ndim(value)]
    order = np.lexsort([u, *arrays]) if arrays else np.argsort(u)

    def search(samples: Array, low: Array, high: Array) -> Array:
        def reached(k: Array, index: Array) -> Array:
            level, own = u[samples[index]], pick(values, samples[index])
            found = np.empty(k.size, bool)
            # The slack keeps quantile(cdf(k)) at k despite rounding.
            if (down := level < 0.5).any():
                found[down] = cdf(k[down], *pick(own, down)) >= level[down] * (1 - 1e-14)
            if (up := ~down).any():
                found[up] = sf(k[up], *pick(own, up)) <= (1 - level[up]) * (1 + 1e-14) + 2e-16
            return found

        return first_integer_where(reached, low, high)

    in_full = np.arange(u.size) % SEARCHED_ONE_IN == 0
    in_full[-1:] = True
    for value in arrays:
        changes = np.flatnonzero(np.diff(value[order]) != 0)
        in_full[changes] = in_full[changes + 1] = True
    first, rest, before = order[in_full], order[~in_full], np.cumsum(in_full)[~in_full] - 1
    k = np.empty(u.size)
    k[first] = known = search(first, (low + 0 * u)[first], np.broadcast_to(high, u.shape)[first])
    k[rest] = search(rest, known[before], known[before + 1])
    return k.reshape(shape)
