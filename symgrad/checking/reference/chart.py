"""A declared density or pmf at given parameters: where its mass lies, and its two tails."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import pairwise

import sympy as sp

from symgrad.checking.reference.arithmetic import DIGITS
from symgrad.checking.reference.axis import Axis, all_rounded, marks
from symgrad.checking.reference.landmarks import crossings, landmarks
from symgrad.checking.reference.quadrature import points_between, series, total_mass
from symgrad.families.declare.declaration import X
from symgrad.formula.evaluate.mp_special import Function, Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp
from symgrad.formula.switches import is_condition

_MAX_INTEGER = 1e12


@dataclass(frozen=True)
class Chart:
    """A part of a law: `kernel` weighs each x from `low` to `high`, which stands for `place`."""

    kernel: sp.Expr
    low: sp.Expr
    high: sp.Expr
    discrete: bool = False
    place: sp.Expr = X

    @cached_property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        held = sp.Tuple(self.kernel, self.low, self.high).free_symbols - {X}
        return tuple(sp.ordered(held))

    def at(self, point: Point) -> "Profile":
        return _profile(self._unmapped, tuple(point[s] for s in self.symbols), mp.prec)

    @cached_property
    def _unmapped(self) -> "Chart":
        return replace(self, place=X)


@lru_cache(maxsize=2048)
def _profile(chart: Chart, values: tuple[Real, ...], precision: int) -> "Profile":
    return Profile(chart, values)


@lru_cache(maxsize=256)
def _folded(kernel: sp.Expr) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """The kernel with a symbol for each costly part that is free of x, and those parts."""
    parts: dict[sp.Expr, sp.Symbol] = {}

    def fold(node: sp.Expr) -> sp.Expr:
        if not node.args or is_condition(node):
            return node
        if not node.has(X):
            return parts.setdefault(node, sp.Symbol(f"_constant{len(parts)}", real=True))
        return node.func(*map(fold, node.args), evaluate=False)

    return fold(kernel), {symbol: part for part, symbol in parts.items()}


class Profile:
    """A chart at given parameter values, with its integrals or sums."""

    def __init__(self, chart: Chart, values: tuple[Real, ...]) -> None:
        self.chart, self.values = chart, values
        self.point = dict(zip(chart.symbols, values, strict=True))
        self.low, self.high = evaluate(chart.low, self.point), evaluate(chart.high, self.point)
        self.formula, parts = _folded(chart.kernel)
        self.point |= {symbol: evaluate(part, self.point) for symbol, part in parts.items()}
        self.term: Function = cache(self.kernel)

    def kernel(self, x: Real) -> Real:
        return evaluate(self.formula, {**self.point, X: x})

    @cached_property
    def cuts(self) -> list[Real]:
        """The ends, kinks and centres. Between two the kernel is smooth."""
        if not self.low <= self.high:
            return []
        if self.low == self.high:
            return [self.low, self.high]
        axis = Axis(self.low, self.high)
        inner = crossings(landmarks(self.chart.kernel), X, self.point, axis, exact=True)
        return [self.low, *inner, self.high]

    @cached_property
    def marks(self) -> list[Real]:
        """Values of x from the bulk to both tails.

        Nudged parameters share them, so that differences are smooth.
        """
        floats = tuple(mp.mpf(float(value)) for value in self.values)
        with mp.workdps(DIGITS):
            return _profile(self.chart, floats, mp.prec)._own_marks

    @cached_property
    def _own_marks(self) -> list[Real]:
        if not self.chart.discrete:
            axes = [Axis(a, b) for a, b in pairwise(self.cuts) if a < b]
            ranked = [(k, a.place(s)) for a in axes for k, s in enumerate(marks(self.kernel, a))]
            return all_rounded([x for _, x in sorted(ranked)], self.cuts)
        if not self.low <= self.high:
            return []
        axis = Axis(self.low - 0.5, self.high + 0.5)
        found = [mp.nint(axis.place(s)) for s in marks(self.term, axis, discrete=True)]
        found += [mp.nint(cut) + step for cut in self.cuts for step in (0, 1, -1, 2, -2, 3)]
        inside = (k for k in found if self.low <= k <= self.high and abs(k) < _MAX_INTEGER)
        return list(dict.fromkeys(inside))

    @cached_property
    def _cells(self) -> list[tuple[Axis, Real, Real]]:
        """The stretches between marks, each as its axis and its first and last x."""
        cells = []
        for a, b in pairwise(self.cuts):
            axis = Axis(a, b)
            inner = sorted({x for x in self.marks if a < x < b}) or [axis.place(0)]
            cells += [(axis, *pair) for pair in pairwise([a, *inner, b]) if a < b]
        return cells

    @cached_property
    def _masses(self) -> list[Real]:
        return [self._mass(*cell) for cell in self._cells]

    def _mass(self, axis: Axis, a: Real, b: Real) -> Real:
        return total_mass(points_between(self.kernel, axis, a, b))

    @cached_property
    def total(self) -> Real:
        if not self.marks:
            return mp.nan
        if self.chart.discrete:
            return self.tail(self.marks[0], -1) + self.tail(self.marks[0], 1)
        return mp.fsum(self._masses)

    def tail(self, x: Real, side: int) -> Real:
        """The mass up to and with x (`side` -1), or beyond it (1)."""
        if self.chart.discrete:
            end = self.high if side > 0 else self.low
            return series(self.term, x + (side > 0), end, side, self.marks)
        if not self.low < x < self.high:
            return self.total if (x <= self.low) == (side > 0) else mp.mpf(0)
        k = bisect_right([a for _, a, _ in self._cells], x) - 1
        axis, a, b = self._cells[k]
        if side < 0:
            return mp.fsum(self._masses[:k]) + self._mass(axis, a, x)
        rest = self._masses[k] if x == a else self._mass(axis, x, b)
        return rest + mp.fsum(self._masses[k + 1 :])
