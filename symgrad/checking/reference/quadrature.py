"""Integrals and sums to about 24 digits, or 40 at a higher precision. NaN where they fail,
and infinite where an integral is seen to diverge.

No choice here depends on the last digits of the integrand, so a nudged parameter gets the same
nodes, and the error of the rule cancels in a difference.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from mpmath.calculus.quadrature import GaussLegendre

from symgrad.checking.reference.arithmetic import DIGITS, tiny
from symgrad.checking.reference.axis import Axis
from symgrad.formula.evaluate.mp_special import Function, Real
from symgrad.formula.precision import mp

_MAX_PANELS = 60
_MAX_TERMS = 3000
_FARTHEST = 700
_DIFFERENCES = 24


def _target() -> float:
    """The coarser of two rules must reach this. The finer then has twice the digits."""
    return 1e-13 if mp.dps <= DIGITS else 1e-21


@cache
def _rule(degree: int, precision: int) -> list[tuple[Real, Real]]:
    return GaussLegendre(mp).calc_nodes(degree, precision)


class WeightedPoint(NamedTuple):
    """A node of a rule, and its share of the integral."""

    x: Real
    mass: Real
    density: Real


_FAILED = [WeightedPoint(mp.nan, mp.nan, mp.nan)]
_DIVERGENT = [WeightedPoint(mp.nan, mp.inf, mp.nan)]


def total_mass(points: Iterable[WeightedPoint]) -> Real:
    return mp.fsum(point.mass for point in points)


def points_between(density: Function, axis: Axis, a: Real, b: Real) -> list[WeightedPoint]:
    """A rule for the stretch of x from a to b. Either may be an end of the axis."""
    if a == b:
        return []
    if a == axis.low and b == axis.high:
        return [*_tail(density, axis, mp.mpf(0), -1), *_tail(density, axis, mp.mpf(0), 1)]
    if a == axis.low or b == axis.high:
        inner, side = (b, -1) if a == axis.low else (a, 1)
        return _tail(density, axis, axis.coordinate(inner), side)
    return _panels(density, axis, axis.coordinate(a), axis.coordinate(b))


def _weighted(density: Function, axis: Axis, s: Real, weight: Real = 1) -> WeightedPoint:
    x, speed = axis.place_and_speed(s)
    height = density(x)
    return WeightedPoint(x, height * speed * weight, height)


def _along(density: Function, axis: Axis, s: Real) -> Real:
    return _weighted(density, axis, s).mass


def _panels(
    density: Function, axis: Axis, first: Real, last: Real, beside: Real = 0
) -> list[WeightedPoint]:
    """Between two values of s, by adaptive Gauss-Legendre rules. It is to be added to `beside`."""
    degree = 3 if mp.dps <= DIGITS else 4
    total, panels = mp.mpf(0), [(first, last)]
    accepted: list[WeightedPoint] = []
    for _ in range(_MAX_PANELS):
        a, b = panels.pop()
        middle, half = (a + b) / 2, (b - a) / 2
        coarse, fine = (
            [_weighted(density, axis, middle + half * z, abs(half) * w) for z, w in rule]
            for rule in (_rule(degree, mp.prec), _rule(degree + 1, mp.prec))
        )
        mass = total_mass(fine)
        if not mp.isfinite(mass):
            break
        if abs(mass - total_mass(coarse)) <= _target() * max(mass, _target() * (total + beside)):
            total += mass
            accepted += fine
        else:  # The heavier half first, so that the lighter one may be negligible beside it.
            halves = [(a, middle), (middle, b)]
            rising = _along(density, axis, a) < _along(density, axis, b)
            panels += halves if rising else halves[::-1]
        if not panels:
            return accepted
    return _FAILED


def _tail(density: Function, axis: Axis, start: Real, side: int) -> list[WeightedPoint]:
    """From s to an end. What lies too near the end to resolve is taken to be a power law."""
    end = axis.reach(tiny(0.45), _FARTHEST)[side > 0]
    total, s, height = mp.mpf(0), start, _along(density, axis, start)
    ahead = _along(density, axis, s + side * 1e-9)
    step = min(1, 4e-9 / abs(mp.log(ahead / height) or 1e-9)) if height > 0 < ahead else 1
    points: list[WeightedPoint] = []
    while side * (end - s) > 0 and mp.isfinite(total):
        following = s + side * min(step, abs(end - s))
        found = _panels(density, axis, s, following, total)
        points, total = points + found, total + total_mass(found)
        s, step, height = following, 3 * step, _along(density, axis, following)
        if height * step <= _target() ** 2.5 * total:
            return points
    heights = [height, *(_along(density, axis, s - side * back) for back in (1, 2))]
    if not all(0 < value < mp.inf for value in heights):
        return _FAILED
    rate, earlier = (mp.log(b / a) for a, b in pairwise(heights))
    if max(rate, earlier) < 1e-18:
        return _DIVERGENT
    rest = height / rate if rate > 0 else mp.nan
    if not abs(earlier / rate - 1) * rest < 1e-22 * (total + rest):
        return _FAILED
    return [*points, _weighted(density, axis, s, 1 / rate)]


def series(term: Function, start: Real, end: Real, side: int, marks: Sequence[Real]) -> Real:
    """The sum from `start` to `end`, which goes on while any of the `marks` ahead has mass."""
    total, k = mp.mpf(0), start
    for done in range(_MAX_TERMS):
        if side * (end - k) < 0 or not mp.isfinite(total):
            return total
        total, k = total + term(k), k + side
        if done % 8 == 7 and side * (end - k) > 8:
            ahead = [k + side * j for j in range(8)] + [m for m in marks if side * (m - k) > 0]
            if all(term(j) <= _target() ** 2.5 * total for j in ahead):
                return total
        if done >= 300 and done % 300 == 0 and mp.isinf(end):
            rest = _smooth_tail(term, k, side, marks)
            if mp.isfinite(rest):
                return total + rest
    return mp.nan


def _smooth_tail(term: Function, start: Real, side: int, marks: Sequence[Real]) -> Real:
    """Gregory's formula: the integral of a smooth, falling tail, corrected by its differences."""
    row, corrections = [term(start + side * j) for j in range(_DIFFERENCES)], []
    if any(term(mark) > row[0] for mark in marks if side * (mark - start) > 0):
        return mp.nan
    for weight in _gregory():
        corrections.append(row[0] * weight.numerator / weight.denominator)
        row = [b - a for a, b in pairwise(row)]
    if not abs(corrections[-1]) < 1e-25 * corrections[0]:
        return mp.nan
    beyond = _tail(lambda t: term(start + side * (t - 1)), Axis(0, mp.inf), mp.mpf(0), 1)
    return total_mass(beyond) + mp.fsum(corrections)


@cache
def _gregory() -> list[Fraction]:
    """The coefficients of z/log(1 + z), after the first."""
    weights = [Fraction(1)]
    for n in range(1, _DIFFERENCES + 1):
        terms = (weights[n - k] * Fraction((-1) ** k, k + 1) for k in range(1, n + 1))
        weights.append(-sum(terms, Fraction(0)))
    return weights[1:]
