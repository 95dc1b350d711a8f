"""The law of a function of a variate, by a change of variables on each monotone stretch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import sympy as sp

from symgrad.checking.reference.arithmetic import DIGITS, Unsettled, Whichever, numerical
from symgrad.checking.reference.axis import Axis, root_between
from symgrad.checking.reference.chart import Chart
from symgrad.checking.reference.comparison import Finding, compare
from symgrad.checking.reference.landmarks import landmarks, on_branch, solved
from symgrad.checking.reference.measure import (
    ONE,
    Measure,
    at,
    at_most,
    atom,
    lattice,
    less,
    restricted,
    weighted,
)
from symgrad.checking.reference.points import needed_parameters, spanning_points
from symgrad.families.complete.landmarks import in_order
from symgrad.families.declare.declaration import X
from symgrad.families.declare.parameters import Parameter
from symgrad.formula.algebra.calculus import derivative, is_closed, subexpressions
from symgrad.formula.algebra.isolate import all_solutions
from symgrad.formula.algebra.limits import limit
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.evaluate.region import Region
from symgrad.formula.precision import mp
from symgrad.formula.switches import Absolute, Floor, Less, Where
from symgrad.formula.syntax.text import as_text

_IMAGE = sp.Symbol("_image", real=True)


def transformed(
    law: Measure,
    formula: sp.Expr,
    parameters: Sequence[Parameter],
    ends: Mapping[sp.Expr, sp.Expr] | None = None,
) -> Measure:
    """The law of `formula`, in which x has `law`. `ends` are its values at the ends, if known."""
    if formula == X:
        return law
    held = sp.Tuple(formula, law.cdf, law.valid, law.low, law.high).free_symbols
    region = Region(spanning_points(needed_parameters(parameters, held), law.valid))
    if not region.points:
        return law  # Never valid, which the caller reports.
    floors = [node for node in formula.atoms(Floor) if node.has(X)]
    if len(floors) == 1 and not formula.xreplace({floors[0]: _IMAGE}).has(X):
        steps = _floored(transformed(law, floors[0].args[0], parameters))
        return transformed(steps, formula.xreplace({floors[0]: X}), parameters)
    few = _few_atoms(law)
    if few:
        images = [atom(at(formula, place)) for place in few]
        return replace(weighted([at(law.mass, place) for place in few], images), valid=law.valid)
    cuts = in_order(_turning_points(formula), law.low, law.high, region)
    if cuts is None:
        raise Unsettled(f"the turning points of {as_text(formula)} change order")
    parts: list[Measure] = []
    whole = len(cuts) == 2
    for low, high in pairwise(cuts):
        part, mass = (law, ONE) if whole else restricted(law, low, high, with_low=not parts)
        parts.append(_Stretch(formula, low, high, region, ends or {}).image(part, mass))
    return parts[0] if len(parts) == 1 else weighted([ONE] * len(parts), parts)


def _floored(law: Measure) -> Measure:
    cdf, sf = at(law.cdf - law.mass, X + 1), at(law.sf + law.mass, X + 1)
    pmf = Whichever(Less(cdf, sp.S.Half), cdf - at(cdf, X - 1), at(sf, X - 1) - sf)
    chart = Chart(pmf, Floor(law.low), Floor(law.high), discrete=True)
    return replace(lattice(chart, pmf, cdf, sf), valid=law.valid)


def _few_atoms(law: Measure) -> list[sp.Expr]:
    """The places of a law on a few known integers, which any function may move."""
    if law.spreads or len(law.charts) > 1:
        return []
    chart = law.charts[0]
    if not (chart.low.is_Integer and chart.high.is_Integer and chart.high - chart.low < 6):
        return []
    return [at(chart.place, sp.Integer(k)) for k in range(chart.low, chart.high + 1)]


def _turning_points(formula: sp.Expr) -> list[sp.Expr]:
    powers = [node for node in subexpressions(formula) if node.is_Pow and node.has(X)]
    zeros = [node.base for node in powers if node.exp.is_Integer]
    zeros = [z for z in zeros if z.is_polynomial(X)] + list(landmarks(formula).kinks)
    if formula.is_polynomial(X):
        zeros.append(derivative(formula, X))
    return list(dict.fromkeys(place for zero in zeros for place in solved(zero, X) or ()))


class _Stretch:
    """An interval on which the formula is smooth, and monotone or constant."""

    def __init__(
        self,
        formula: sp.Expr,
        low: sp.Expr,
        high: sp.Expr,
        region: Region,
        known_ends: Mapping[sp.Expr, sp.Expr],
    ) -> None:
        self.whole, self.low, self.high, self.region = formula, low, high, region
        self.known_ends = known_ends
        with mp.workdps(DIGITS):
            self.sites = [self._sites(point) for point in region.points]
            self.formula = on_branch(formula, X, self.sites[0][0])
            self.slope = derivative(self.formula, X)
            for sites in self.sites:
                slopes = (evaluate(self.slope, site) for site in sites)
                signs = {mp.sign(slope) for slope in slopes if not mp.isnan(slope)}
                branches = (compare(self.formula, formula, site)[0] for site in sites)
                if {-1, 1} <= signs or (self.formula != formula and Finding.DIFFER in branches):
                    raise Unsettled(f"{as_text(formula)} turns or jumps where it cannot be cut")

    def _sites(self, point: Point) -> list[Point]:
        axis = Axis(evaluate(self.low, point), evaluate(self.high, point))
        return [{**point, X: axis.place(s)} for s in (0.1, -1.1, 1.2, -2.3, 2.5, -5, 5.3, -9, 9)]

    def image(self, law: Measure, total: sp.Expr) -> Measure:
        if not self.formula.has(X):
            return replace(weighted([total], [atom(self.formula)]), valid=law.valid)
        first, last = self._end(self.low, 1), self._end(self.high, -1)
        rising = less(first, last)
        low, high = Where(rising, first, last), Where(rising, last, first)
        back = self._inverse()
        below = at(Where(rising, law.cdf, law.sf + law.mass), back)
        above = at(Where(rising, law.sf, law.cdf - law.mass), back)
        started = at_most(low, X) if law.lattices else less(low, X)
        unfinished = 1 - at_most(high, X) if law.lattices and high != sp.oo else less(X, high)
        inside = less(low, X) * less(X, high)
        edges = [at(self.whole, edge) for edge in law.edges if edge not in (self.low, self.high)]
        return Measure(
            low,
            high,
            Where(inside, at(law.density / Absolute(self.slope), back), 0),
            Where(at_most(low, X) * at_most(X, high), at(law.mass, back), 0),
            Where(started, Where(unfinished, below, total), 0),
            Where(started, Where(unfinished, above, 0), total),
            tuple(replace(chart, place=at(self.whole, chart.place)) for chart in law.charts),
            (first, last, *(edge for edge in edges if is_closed(edge))),
            law.valid,
        )

    def _end(self, place: sp.Expr, side: int) -> sp.Expr:
        if place in self.known_ends:
            return self.known_ends[place]
        value = self._substituted(self.formula, place, side)
        plain = is_closed(value) and not value.has(sp.AccumBounds)
        if not plain or any(map(mp.isnan, self.region.values(value))):
            value = limit(self.formula, X, place, side, self.region)
        if value is None:
            raise Unsettled(f"{as_text(self.whole)} has no value at x = {as_text(place)}")
        values = set(self.region.values(value))
        return sp.oo if values == {mp.inf} else -sp.oo if values == {-mp.inf} else value

    def _substituted(self, node: sp.Expr, place: sp.Expr, side: int) -> sp.Expr:
        """The value at an end. A pole takes the sign that it has just inside."""
        if node == X or not node.has(X):
            return at(node, place)
        args = [self._substituted(arg, place, side) for arg in node.args]
        if args[0] == 0 and node.func is sp.log:
            return -sp.oo
        if args[0] == 0 and node.is_Pow and args[1].is_negative:
            with mp.workdps(DIGITS):
                signs = {
                    mp.sign(evaluate(node, sites[-2 if side > 0 else -1])) for sites in self.sites
                }
            return int(signs.pop()) * sp.oo if signs in ({1}, {-1}) else sp.nan
        return node.func(*args)

    def _inverse(self) -> sp.Expr:
        for candidate in all_solutions(self.formula, X, _IMAGE) or ():
            round_trip = candidate.xreplace({_IMAGE: self.formula})
            found = [compare(round_trip, X, site)[0] for row in self.sites for site in row[:3]]
            if Finding.DIFFER not in found and 2 * found.count(Finding.AGREE) > len(found):
                return candidate.xreplace({_IMAGE: X})
        return self._root()

    def _root(self) -> sp.Expr:
        symbols = list(sp.ordered(sp.Tuple(self.formula, self.low, self.high).free_symbols - {X}))

        @lru_cache(maxsize=4096)
        def search(precision: int, image: Real, *values: Real) -> Real:
            point = dict(zip(symbols, values, strict=True))
            axis = Axis(evaluate(self.low, point), evaluate(self.high, point))

            def excess(x: Real) -> Real:
                return evaluate(self.formula, {**point, X: x}) - image

            first, last = axis.reach(mp.sqrt(mp.eps), 700)
            for width in (2, 12, 70, 700):
                a, b = max(first, -width), min(last, width)
                if excess(axis.place(a)) * excess(axis.place(b)) < 0:
                    return root_between(excess, axis, a, b)
            return mp.nan

        return numerical(lambda *args: search(mp.prec, *args))(X, *symbols)
