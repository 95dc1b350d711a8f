"""Probe points that stand for a region, to test identities and signs in high precision."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import sympy as sp

from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp

DIGITS = 60
_AGREEMENT = 1e-25
_NEGLIGIBLE = 1e-45
_GOLDEN_STEP = 0.618034  # Its multiples, modulo 1, spread evenly.


def between(low: Real, high: Real, position: float) -> Real:
    """Map a position in (0, 1) into an interval: 0.5 is typical, and the ends are extreme."""
    odds = mp.mpf(position) / (1 - mp.mpf(position))
    if mp.isfinite(low) and mp.isfinite(high):
        return low + (high - low) * position
    if mp.isfinite(low):
        return low + odds
    return high - 1 / odds if mp.isfinite(high) else (odds - 1 / odds) / 2


@dataclass(frozen=True)
class Region:
    points: tuple[Point, ...] = ({},)
    _signs: dict[sp.Expr, int | None] = field(default_factory=dict, compare=False)
    # Regions made from this one, kept for the signs that they have already found.
    derived: dict[object, "Region"] = field(default_factory=dict, compare=False, repr=False)

    def values(self, expr: sp.Expr, digits: int = DIGITS) -> list[Real]:
        with mp.workdps(digits):
            return [evaluate(expr, point) for point in self.points]

    def covers(self, expr: sp.Expr) -> bool:
        """Whether the points give a value to each symbol of `expr`."""
        return bool(self.points) and expr.free_symbols <= self.points[0].keys()

    def sign(self, expr: sp.Expr) -> int | None:
        """1 or -1 if `expr` never takes the other sign, 0 if it vanishes, else None."""
        if expr.is_Number:
            return int(sp.sign(expr)) if expr is not sp.nan else None
        if expr not in self._signs:
            self._signs[expr] = self._probe_sign(expr) if self.covers(expr) else None
        return self._signs[expr]

    def _probe_sign(self, expr: sp.Expr) -> int | None:
        found, defined = 0, 0
        with mp.workdps(DIGITS):
            for point in self.points:
                value = float(evaluate(expr, point))
                defined += not math.isnan(value)
                if abs(value) > _NEGLIGIBLE:
                    if found * value < 0:
                        return None
                    found = 1 if value > 0 else -1
        return found if 2 * defined > len(self.points) else None

    def agree(self, candidate: sp.Expr, reference: sp.Expr) -> bool:
        """Whether `candidate` equals `reference` wherever that is finite: most of the region."""
        compared = 0
        for point in self.points:
            verdict = _equal_at(candidate, reference, point, DIGITS)
            if verdict is False:  # Cancellation, perhaps.
                verdict = _equal_at(candidate, reference, point, 4 * DIGITS)
            if verdict is False:
                return False
            compared += verdict is True
        return 2 * compared > len(self.points)

    def where(self, condition: sp.Expr) -> "Region":
        """The points at which `condition` holds."""
        if not self.covers(condition):
            return Region(())
        if condition not in self.derived:
            kept = zip(self.points, self.values(condition), strict=True)
            self.derived[condition] = Region(tuple(point for point, holds in kept if holds == 1))
        return self.derived[condition]

    def where_or_all(self, condition: sp.Expr) -> "Region":
        """The points at which `condition` holds, or all of them if it holds at none."""
        held = self.where(condition)
        return held if held.points else self

    def thinned(self, count: int) -> "Region":
        """About `count` of the points, for costly tests."""
        total = len(self.points)
        picks = sorted({int(total * (k * _GOLDEN_STEP % 1)) for k in range(count)})
        return self if total <= count else Region(tuple(self.points[k] for k in picks))

    def defining(self, symbol: sp.Symbol, expr: sp.Expr) -> "Region":
        """Each point at which `expr` is finite, with that value for `symbol` added."""
        if (symbol, expr) not in self.derived:
            pairs = zip(self.points, self.values(expr), strict=True)
            points = tuple({**point, symbol: v} for point, v in pairs if mp.isfinite(v))
            self.derived[symbol, expr] = Region(points)
        return self.derived[symbol, expr]

    def spanning(
        self, symbol: sp.Symbol, low: sp.Expr, high: sp.Expr, positions: Iterable[float]
    ) -> "Region":
        """Each point, with `symbol` at each of the `positions` between `low` and `high`."""
        ends = zip(self.points, self.values(low), self.values(high), strict=True)
        places = tuple(positions)
        with mp.workdps(DIGITS):
            return Region(
                tuple(
                    {**point, symbol: between(a, b, position)}
                    for point, a, b in ends
                    if a < b
                    for position in places
                )
            )


def _equal_at(candidate: sp.Expr, reference: sp.Expr, point: Point, digits: int) -> bool | None:
    """None if the comparison tells nothing, as where the reference is not finite."""
    with mp.workdps(digits):
        expected = evaluate(reference, point)
        if not mp.isfinite(expected):
            return None
        value = evaluate(candidate, point)
        if mp.isnan(value):
            return None if digits > DIGITS and abs(expected) < _NEGLIGIBLE else False
        return bool(abs(value - expected) <= _AGREEMENT * abs(expected) + _NEGLIGIBLE)
