"""Sampling by inversion, from any cumulative function.

The inverse is interpolated piece by piece until its error in probability is below
`INVERSE_TOLERANCE`. Unlike SciPy's NumericalInversePolynomial, this allows poles, gaps and atoms.
"""

from typing import Any

import numpy as np

from symgrad.runtime.base import Array, Formula, Values, are_scalars
from symgrad.runtime.doubts import warn_inaccurate
from symgrad.runtime.roots import LARGEST, from_ordinal, solve_increasing, to_ordinal
from symgrad.runtime.tables.cache import TableCache
from symgrad.runtime.tables.polynomials import interpolating, on_pieces

INVERSE_TOLERANCE = 1e-11
INVERSE_NODES = (1 - np.cos(np.pi * np.arange(6) / 5)) / 2
GUIDE_SIZE = 1 << 14
WORTH_A_TABLE = 1 << 14  # Points at one set of parameter values.


class InverseTable:
    """`cumulative` rises from 0 at the first of the `knots` to 1 at the last."""

    def __init__(self, cumulative: Formula, knots: Array, most: int = 20_000) -> None:
        knots = np.unique(np.clip(knots, -LARGEST, LARGEST))
        left, right = knots[:-1], knots[1:]
        accepted, tolerance = [], INVERSE_TOLERANCE
        while left.size:
            if left.size > most:  # Rounding noise in `cumulative` exceeds the tolerance.
                tolerance *= 10
            levels, coefficients, good = fit_inverse(cumulative, left, right, tolerance)
            accepted.append(np.vstack([left, levels[0], coefficients])[:, good])
            left, right = split_evenly(left[~good], right[~good])
        if tolerance > 1e-8:
            warn_inaccurate(f"the sampler is accurate to only {tolerance:.0e} in probability")
        pieces = np.hstack(accepted)
        pieces = pieces[:, np.argsort(pieces[0])]
        self.starts, self.coefficients = pieces[1], np.ascontiguousarray(pieces[2:])
        self.lefts, self.rights = pieces[0], np.append(pieces[0, 1:], knots[-1])
        self.ends = np.append(np.maximum.accumulate(self.starts[1:]), np.inf)
        self.guide = np.searchsorted(self.ends, np.arange(GUIDE_SIZE + 1) / GUIDE_SIZE, "right")

    def __call__(self, u: Array) -> Array:
        flat = np.ravel(u)
        piece = self.guide[(flat * GUIDE_SIZE).astype(np.intp)]
        further = np.flatnonzero(flat >= self.ends[piece])
        piece[further] = np.searchsorted(self.ends, flat[further], "right")
        x = on_pieces(self.coefficients, piece, flat - self.starts[piece])
        return np.clip(x, self.lefts[piece], self.rights[piece]).reshape(np.shape(u))


def fit_inverse(
    cumulative: Formula, left: Array, right: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """The levels at the nodes, x as a polynomial in the level, and which pieces are good enough."""
    x = left + (right - left) * INVERSE_NODES[:, None]
    x[-1] = right
    levels = cumulative(x)
    # A formula that overflows does so far out, where no mass is left to gain or lose.
    levels = np.where(np.isnan(levels), np.where(np.abs(x) > 1, x > 0, left < 0), levels)
    coefficients = interpolating(levels, x)
    tests = (levels[1:] + levels[:-1]) / 2
    guess = np.polynomial.polynomial.polyval(tests - levels[0], coefficients[::-1], tensor=False)
    mass = levels[-1] - levels[0]
    resolution = np.maximum(np.spacing(np.maximum(np.abs(left), np.abs(right))), 1 / LARGEST)
    point = (right - left <= 16 * resolution) | ~(mass > tolerance)
    good = ~point & ((guess > x[:-1]) & (guess < x[1:])).all(axis=0)
    if good.any():
        error = np.abs(cumulative(guess[:, good]) - tests[:, good]).max(axis=0)
        good[good] = error <= tolerance + (4 * mass * resolution / (right - left))[good]
    coefficients[:, point] = 0.0
    coefficients[-1, point] = np.where(np.abs(right) < LARGEST, right, left)[point]
    return levels, coefficients, good | point


def split_evenly(left: Array, right: Array) -> tuple[Array, Array]:
    """Quarter each interval in the order of floats: by exponent first, then by value."""
    a, b = to_ordinal(left), to_ordinal(right)
    quarter = (b >> 2) - (a >> 2)
    cuts = np.array([left, *(from_ordinal(a + k * quarter) for k in (1, 2, 3)), right])
    return cuts[:-1].ravel(), cuts[1:].ravel()


class Inversion:
    """The quantile function and a sampler, from the distribution and survival functions.

    `batches` is the family's rule for batches, if it has one.
    """

    def __init__(self, log_odds: Formula, support: Formula, batches: Any = None) -> None:
        self.log_odds, self.support, self.batches = log_odds, support, batches
        self.tables = TableCache(self.build_table)

    def quantile(self, u: Array, *values: Array) -> Array:
        if self.batches:
            return self.batches.quantile(self.search, u, *values)
        return self.search(u, *values)

    def search(self, u: Array, *values: Array) -> Array:
        low, high = self.support(*values)
        return solve_increasing(self.log_odds, np.log(u) - np.log1p(-u), low, high, values)

    def draw(self, u: Array, *values: Array) -> Array:
        """The quantile function to the accuracy that sampling needs."""
        found = self.tables.read(InverseTable.__call__, u, values)
        return self.draw_once(u, *values) if found is None else found

    def draw_once(self, u: Array, *values: Array) -> Array:
        """For parameters that will not come again, so that no table would pay."""
        if are_scalars(values) and np.size(u) >= WORTH_A_TABLE:
            return self.tables.table(*map(float, values))(u)
        if self.batches:
            return self.batches.draw(self.search, u, *values)
        return self.search(u, *values)

    def build_table(self, *floats: float) -> InverseTable:
        values: Values = list(np.array(floats))
        low, high = self.support(*values)

        def cumulative(x: Array) -> Array:
            level = 1 / (1 + np.exp(-self.log_odds(x, *values)))
            return np.where(x <= low, 0.0, np.where(x >= high, 1.0, level))

        sizes = np.array([1e-30, 1e-8, 1e-2, 1, 1e2, 1e8, 1e30, np.inf])
        return InverseTable(cumulative, np.clip([*-sizes, 0, *sizes], low, high))
