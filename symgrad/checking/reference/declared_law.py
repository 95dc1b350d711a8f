"""A declared law in mpmath, by quadrature and differences of the declaration as written.

It uses the parser and the evaluator of formulas, and nothing that derives or generates.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import accumulate, pairwise

import sympy as sp

from symgrad.checking.reference.arithmetic import DIGITS, Unsettled, central_difference
from symgrad.checking.reference.axis import Axis, root_between, roots
from symgrad.checking.reference.quadrature import WeightedPoint, points_between, series, total_mass
from symgrad.families.declare.declaration import Declaration, U, X
from symgrad.formula.evaluate.mp_special import Function, Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp
from symgrad.formula.switches import Switch

FORMULA_DIGITS = 110  # For a declared formula, which may cancel. Quadrature rules need fewer.
_MOST_BREAKS = 200
_LONGEST_ODDS = 170


def _finite(value: Real) -> Real:
    return value if mp.isfinite(value) else mp.mpf(0)


def _settled(points: list[WeightedPoint]) -> list[WeightedPoint]:
    if not mp.isfinite(total_mass(points)):
        raise Unsettled("the reference's quadrature does not converge")
    return points


class Reference:
    """The law at one point, cut at the sorted `marks` into cells, one more than the marks."""

    variable = X

    def __init__(
        self,
        declaration: Declaration,
        ends: Sequence[sp.Expr],
        point: Point,
        marks: Sequence[Real],
    ) -> None:
        self.declaration, self.point, self.marks = declaration, point, marks
        self.low, self.high = (evaluate(end, point) for end in ends)
        forms = declaration.forms
        self.form = next(f for f in ("pmf", "pdf", "logpdf", "cdf", "quantile") if f in forms)
        self.formula = forms[self.form]
        self.raw_cell = cache(lambda index: _settled(self.points_in(index)))

    def value(self, x: Real) -> Real:
        return evaluate(self.formula, {**self.point, self.variable: x})

    def slope(self, x: Real, low: Real, high: Real) -> Real:
        step = min(x - low, high - x, 1 + abs(x), *(abs(x - b) or 1 for b in self.breaks)) / 10**14
        return central_difference(self.value, x, step)

    def kernel(self, x: Real) -> Real:
        if self.form == "cdf":
            return _finite(self.slope(x, self.low, self.high))
        return _finite(mp.exp(max(self.value(x), -1e9)) if self.form == "logpdf" else self.value(x))

    def density(self, x: Real) -> Real:
        return self.kernel(x) / self.total

    def density_beside(self, place: Real, side: int) -> Real:
        x = place + side * mp.mpf(10) ** -60
        return self.density(x) if self.low < x < self.high else mp.mpf(0)

    def fences(self) -> list[Real]:
        """The ends and the marks, as values of the formula's own variable."""
        return [self.low, *self.marks, self.high]

    @cached_property
    def breaks(self) -> list[Real]:
        """Where the formula changes branch, found by a scan for sign changes."""
        switches = [s for s in sp.ordered(self.formula.atoms(Switch)) if s.has(self.variable)]
        *inner, last = self.fences()
        fences = [*inner[::3], last]
        found: list[Real] = []
        for boundary in {b for switch in switches for b in switch.boundaries()}:

            def height(x: Real, boundary: sp.Expr = boundary) -> Real:
                return evaluate(boundary, {**self.point, self.variable: x})

            found += [fence for fence in fences[1:-1] if height(fence) == 0]
            found += [root for a, b in pairwise(fences) for root in roots(height, Axis(a, b))]
        found.sort()
        return [b for a, b in pairwise([-mp.inf, *found[:_MOST_BREAKS]]) if b - a > 1e-70]

    def edges(self) -> list[Real]:
        """The finite ends and the breaks, as values of x."""
        inner = self.breaks if self.variable == X else map(self.value, self.breaks)
        return [place for place in (self.low, *inner, self.high) if mp.isfinite(place)]

    def points_in(self, index: int) -> list[WeightedPoint]:
        return self.integrated(self.kernel, index)

    def integrated(self, density: Function, index: int) -> list[WeightedPoint]:
        fences = self.fences()
        low, high = fences[index : index + 2]
        # The formula may need all the digits. The rule does not, and is far cheaper without.
        precise = mp.workdps(FORMULA_DIGITS)(density)
        with mp.workdps(DIGITS):
            return [
                point
                for a, b in pairwise([fences[0], *self.breaks, fences[-1]])
                if max(a, low) < min(b, high)
                for point in points_between(precise, Axis(a, b), max(a, low), min(b, high))
            ]

    @cached_property
    def total(self) -> Real:
        if not self.declaration.normalize:
            return mp.mpf(1)
        return mp.fsum(total_mass(self.raw_cell(k)) for k in range(len(self.marks) + 1))

    def cell(self, index: int) -> list[WeightedPoint]:
        total = self.total
        return [WeightedPoint(x, p / total, f / total) for x, p, f in self.raw_cell(index)]

    def nodes(self) -> list[WeightedPoint]:
        """The nodes of all cells, which together integrate over the whole law."""
        return [node for index in range(len(self.marks) + 1) for node in self.cell(index)]

    @cached_property
    def masses(self) -> list[Real]:
        if self.form == "cdf":
            return [b - a for a, b in pairwise([0, *map(self.value, self.marks), 1])]
        return [total_mass(self.raw_cell(k)) / self.total for k in range(len(self.marks) + 1)]

    @cached_property
    def cdf(self) -> list[Real]:
        return list(accumulate(self.masses))[:-1]

    @cached_property
    def sf(self) -> list[Real]:
        return list(accumulate(self.masses[::-1]))[-2::-1]

    def expectation(self, payoff: Callable[[Real], Real]) -> Real:
        """The mean of a payoff that is constant before the first mark and after the last."""
        inner = (pair for index in range(1, len(self.marks)) for pair in self.weighted(index))
        before, after = payoff(self.marks[0]), payoff(self.marks[-1] + 1)
        outer = self.masses[0] * before + self.masses[-1] * after
        return outer + mp.fsum(mass * payoff(x) for x, mass in inner)

    def weighted(self, index: int) -> list[tuple[Real, Real]]:
        """The nodes of a cell, each with its probability."""
        return [(node.x, node.mass) for node in self.cell(index)]

    def quantile_shifts(self, moved: "Reference") -> list[Real]:
        """How far each mark moves at its own level in the law `moved`, by one Newton step."""
        rows = zip(self.marks, self.cdf, moved.cdf, self.sf, moved.sf, strict=True)
        return [
            (cdf - moved_cdf if cdf < 0.5 else moved_sf - sf) / moved.density(x)
            for x, cdf, moved_cdf, sf, moved_sf in rows
        ]


class QuantileReference(Reference):
    """Integrates over the level u."""

    variable = U

    def fences(self) -> list[Real]:
        return [mp.mpf(0), *self.mark_levels.values(), mp.mpf(1)]

    def level(self, x: Real) -> Real:
        def excess(u: Real) -> Real:
            return self.value(u) - x

        levels = Axis(mp.mpf(0), mp.mpf(1))
        ends = [levels.place(odds) for odds in (-_LONGEST_ODDS, _LONGEST_ODDS)]
        if not excess(ends[0]) * excess(ends[1]) < 0:
            return min(ends, key=lambda u: abs(excess(u)))
        return root_between(excess, levels, -_LONGEST_ODDS, _LONGEST_ODDS)

    @cached_property
    def mark_levels(self) -> dict[Real, Real]:
        return {x: self.level(x) for x in self.marks}

    def density_beside(self, place: Real, side: int) -> Real:
        u = 0 if place == self.low else 1 if place == self.high else self.level(place)
        u += side * mp.mpf(10) ** -60
        return 1 / (self.slope(u, 0, 1) or mp.inf) if 0 < u < 1 else mp.mpf(0)

    def kernel(self, x: Real) -> Real:
        return 1 / self.slope(self.mark_levels.get(x) or self.level(x), 0, 1)

    @cached_property
    def masses(self) -> list[Real]:
        return [b - a for a, b in pairwise([0, *self.mark_levels.values(), 1])]

    def points_in(self, index: int) -> list[WeightedPoint]:
        return [
            WeightedPoint(self.value(u), mass, 1 / (self.slope(u, 0, 1) or mp.nan))
            for u, mass, _ in self.integrated(lambda _: 1, index)
        ]

    def weighted(self, index: int) -> list[tuple[Real, Real]]:
        """Without the densities, which would triple the cost."""
        return [(self.value(u), mass) for u, mass, _ in self.integrated(lambda _: 1, index)]


class DiscreteReference(Reference):
    def points_in(self, index: int) -> list[WeightedPoint]:
        """A tail is summed into one point."""
        if 0 < index < len(self.marks):
            first, last = map(int, self.marks[index - 1 : index + 1])
            terms = ((k, self.kernel(k)) for k in map(mp.mpf, range(first + 1, last + 1)))
            return [WeightedPoint(k, term, term) for k, term in terms]
        side = 1 if index else -1
        start, end = (self.marks[-1] + 1, self.high) if index else (self.marks[0], self.low)
        return [WeightedPoint(start, series(cache(self.kernel), start, end, side, ()), mp.nan)]


def reference_type(declaration: Declaration) -> type[Reference]:
    if declaration.discrete:
        return DiscreteReference
    return QuantileReference if declaration.forms.keys() == {"quantile"} else Reference
