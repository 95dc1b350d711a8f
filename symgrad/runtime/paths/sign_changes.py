"""Find one of the places where a function of an input switches, at random, by bisection.

A cell whose ends agree may hide a pair of them. So it too is entered now and then, which gives
every place a known chance above zero, and makes the sum over all of them unbiased (Horvitz and
Thompson, "A Generalization of Sampling Without Replacement from a Finite Universe", 1952).
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from symgrad.runtime.base import Array, Formula

HALVINGS = 24
LONGEST_ODDS = 34.0  # No draw comes nearer to an end of its support.
KNOTS, SHARED_KNOTS = 24, 4096
# A cell's interest is 1 if it holds a switch, this if it looks as if it might, and else 0.
SUSPECT = 0.25
CURIOSITY = 0.03


def knot_levels(count: int, longest_odds: float) -> Array:
    """Close in the middle, and off round numbers such as the median, where thresholds often lie."""
    places = np.linspace(-1, 1, count)
    places[1:-1] += 0.5772156649 / count
    return special.expit(longest_odds * np.sinh(3 * places) / np.sinh(3))[:, None]


def random_switch(
    look: Formula,
    interest: Formula,
    levels: Array,
    knots: Array,
    seen: Sequence[Array],
    uniform: Array,
    halvings: int,
) -> tuple[Array, Array, Array]:
    """Points below and above a switch, and 1 over their chance, or 0 where none was found.

    `look(x)` gives a few arrays, and `seen` has them at the `knots`, which are the quantiles at
    `levels`. `interest(left, right)` judges a cell by those at its ends.
    """
    knots, *seen = np.broadcast_arrays(knots, *seen)
    tails = np.minimum(levels[1:], 1 - levels[:-1])
    weights = interest([part[:-1] for part in seen], [part[1:] for part in seen]) * np.sqrt(tails)
    weights = np.where(np.diff(knots, axis=0) > 0, weights + CURIOSITY * np.diff(levels, axis=0), 0)
    cell, chance, uniform = chosen_cell(weights, uniform)
    column = np.arange(uniform.size) % knots.shape[1]
    left, right = ([part[cell + k, column] for part in (knots, *seen)] for k in (0, 1))
    for depth in range(halvings):
        x = halfway(left[0], right[0])
        middle = [x, *look(x)]
        least = 10 * CURIOSITY / (depth + 2) ** 2
        lower, upper = interest(left[1:], middle[1:]), interest(middle[1:], right[1:])
        share = (lower + least) / (lower + upper + 2 * least)
        down = uniform < share
        taken = np.where(down, share, 1 - share)
        # A cell stays as it is once rounding is about to close it, or has eaten the function.
        wide = (right[0] - left[0] > 2.0**-42 * np.abs(x)) & (middle[1] != 0)
        uniform, chance = (uniform - share * ~down) / taken, np.where(wide, chance * taken, chance)
        left = [np.where(wide & ~down, new, old) for new, old in zip(middle, left, strict=True)]
        right = [np.where(wide & down, new, old) for new, old in zip(middle, right, strict=True)]
    found = (interest(left[1:], right[1:]) == 1) & (chance > 0)
    return left[0], right[0], np.where(found, 1 / chance, 0.0)


def chosen_cell(weights: Array, uniform: Array) -> tuple[Array, Array, Array]:
    """A row for each sample by the `weights`, its chance, and what is left of the uniform."""
    shares = weights / weights.sum(axis=0)
    sums = np.cumsum(shares, axis=0)
    shared = sums.shape[1] == 1
    cell = (
        np.searchsorted(sums[:, 0], uniform, "right") if shared else (sums <= uniform).sum(axis=0)
    )
    place = np.minimum(cell, len(sums) - 1), np.arange(uniform.size) % sums.shape[1]
    return place[0], shares[place], 1 - (sums[place] - uniform) / shares[place]


def halfway(low: Array, high: Array) -> Array:
    """In the logarithm, where the ends are of very different sizes."""
    ratio = high / low
    uneven = (ratio > 16) & (ratio < np.inf) | (ratio > 0) & (ratio < 1 / 16)
    return np.where(uneven, low * np.sqrt(ratio), low / 2 + high / 2)


def sign_interest(left: Sequence[Array], right: Sequence[Array]) -> Array:
    """From values and slopes. A pair of zeros needs a turn towards 0, a pole or an edge."""
    (first, first_slope), (last, last_slope) = left, right
    side, rise = np.sign(first), np.sign(last - first)
    dips = (side * first_slope < 0) & (side * last_slope > 0)
    leaps = (rise * first_slope < 0) & (rise * last_slope < 0)
    edge = np.isnan(first) != np.isnan(last)
    changes = ((first > 0) != (last > 0)) & ~edge
    return np.where(changes, 1.0, SUSPECT * (dips | leaps | edge))


def plateau_interest(left: Sequence[Array], right: Sequence[Array]) -> Array:
    """From signs plus 2, values and slopes."""
    return np.where(np.abs(left[0] - right[0]) > 0, 1.0, sign_interest(left[1:], right[1:]))


def random_sign_change(
    function: Formula, quantile: Formula, uniform: Array, plateaus: bool = False
) -> Sequence[Array]:
    """`function` returns a value and a slope. Poles count as changes.

    With `plateaus`, 0 is a sign of its own. Without, it stands for a sign that rounding hides.
    """

    def with_sign(x: Array) -> Sequence[Array]:
        value, slope = function(x)
        return np.sign(value) + 2, value, slope

    shared = not any(map(np.ndim, function(quantile(np.float64(0.5)))))
    levels = knot_levels(SHARED_KNOTS if shared else KNOTS, LONGEST_ODDS)
    knots = np.nan_to_num(quantile(levels), nan=np.nan)
    if plateaus:
        seen = with_sign(knots)
        return random_switch(with_sign, plateau_interest, levels, knots, seen, uniform, HALVINGS)
    knots, value, slope = np.broadcast_arrays(knots, *function(knots))
    if not value.all():  # A knot where rounding hides the sign gives way to the one before it.
        rows = np.maximum.accumulate(np.arange(len(knots))[:, None] * (value != 0), axis=0)
        knots, value, slope = (np.take_along_axis(a, rows, axis=0) for a in (knots, value, slope))
    return random_switch(function, sign_interest, levels, knots, (value, slope), uniform, HALVINGS)


def random_sign_change_in_arrays(
    function: Formula, quantile: Formula, uniform: Array, plateaus: bool = False
) -> Sequence[Array]:
    """For a function that holds arrays, and so takes one point for each sample at a time."""

    def by_row(x: Array) -> Array:
        rows = np.broadcast_to(x, (*np.shape(x)[:-1], uniform.size)).reshape(-1, uniform.size)
        found = np.array([np.broadcast_arrays(*function(row), uniform)[:2] for row in rows])
        return found[0] if np.ndim(x) < 2 else found.swapaxes(0, 1)

    return random_sign_change(by_row, quantile, uniform, plateaus)
