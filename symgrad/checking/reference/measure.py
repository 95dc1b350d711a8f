"""A law as formulas that hold on the whole line, and the ways to cut, weigh and add laws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symgrad.checking.reference.arithmetic import Gap, Snapped, Whichever
from symgrad.checking.reference.chart import Chart
from symgrad.families.declare.declaration import X
from symgrad.formula.switches import (
    Equal,
    Floor,
    Less,
    LessEqual,
    Maximum,
    Minimum,
    Switch,
    Where,
    is_condition,
)

ZERO, ONE = sp.S.Zero, sp.S.One


@dataclass(frozen=True)
class Measure:
    """`mass` is that of an atom at x. `valid` holds where the arguments make this a law."""

    low: sp.Expr
    high: sp.Expr
    density: sp.Expr
    mass: sp.Expr
    cdf: sp.Expr
    sf: sp.Expr
    charts: tuple[Chart, ...]
    edges: tuple[sp.Expr, ...] = ()  # Where the formulas change, beside those the charts show.
    valid: sp.Expr = ONE

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "Measure":
        formulas = (self.low, self.high, self.density, self.mass, self.cdf, self.sf)
        low, high, density, mass, cdf, sf = map(change, formulas)
        charts = tuple(
            Chart(change(c.kernel), change(c.low), change(c.high), c.discrete, change(c.place))
            for c in self.charts
        )
        edges = tuple(map(change, self.edges))
        return Measure(low, high, density, mass, cdf, sf, charts, edges, change(self.valid))

    @property
    def lattices(self) -> tuple[Chart, ...]:
        """The parts made of atoms."""
        return tuple(chart for chart in self.charts if chart.discrete)

    @property
    def spreads(self) -> tuple[Chart, ...]:
        """The parts that have a density."""
        return tuple(chart for chart in self.charts if not chart.discrete)


def less(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    if a == -sp.oo or b == sp.oo or (b - a).is_extended_positive:
        return ONE
    return ZERO if (b - a).is_extended_nonpositive else Less(a, b)


def at_most(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """a <= b up to rounding, as two formulas may round the place of one atom differently."""
    if a == -sp.oo or b == sp.oo or (b - a).is_extended_nonnegative:
        return ONE
    return LessEqual(Gap(a, b), 0)


def at(formula: sp.Expr, place: sp.Expr) -> sp.Expr:
    return formula.xreplace({X: place})


def spread(chart: Chart, density: sp.Expr, cdf: sp.Expr, sf: sp.Expr) -> Measure:
    """A law with a density, from formulas that hold between the chart's ends."""
    started, unfinished = less(chart.low, X), less(X, chart.high)
    return Measure(
        chart.low,
        chart.high,
        Where(started * unfinished, density, 0),
        ZERO,
        Where(started, Where(unfinished, cdf, 1), 0),
        Where(started, Where(unfinished, sf, 0), 1),
        (chart,),
        (chart.low, chart.high),
    )


def lattice(chart: Chart, pmf: sp.Expr, cdf: sp.Expr, sf: sp.Expr) -> Measure:
    """A law on the integers, from formulas that hold on those between the chart's ends."""
    k = Snapped(X)
    started = ONE if chart.low.is_infinite else LessEqual(chart.low, k)
    within = ONE if chart.high.is_infinite else LessEqual(k, chart.high)
    unfinished = less(k, chart.high)
    return Measure(
        chart.low,
        chart.high,
        ZERO,
        Where(Equal(k, Floor(k)) * started * within, at(pmf, k), 0),
        Where(started, Where(unfinished, at(cdf, Floor(k)), 1), 0),
        Where(started, Where(unfinished, at(sf, Floor(k)), 0), 1),
        (chart,),
    )


def atom(place: sp.Expr) -> Measure:
    reached, chart = at_most(place, X), Chart(ONE, ZERO, ZERO, True, place)
    mass = Equal(Gap(X, place), 0)
    return Measure(place, place, ZERO, mass, reached, 1 - reached, (chart,), (place,))


def weighted(weights: Sequence[sp.Expr], parts: Sequence[Measure]) -> Measure:
    def total(name: str) -> sp.Expr:
        return sp.Add(*(w * getattr(part, name) for w, part in zip(weights, parts, strict=True)))

    return Measure(
        Minimum(*(part.low for part in parts)),
        Maximum(*(part.high for part in parts)),
        total("density"),
        total("mass"),
        total("cdf"),
        total("sf"),
        tuple(dict.fromkeys(chart for part in parts for chart in part.charts)),
        tuple(dict.fromkeys(edge for part in parts for edge in part.edges)),
        sp.Mul(*{part.valid for part in parts}),
    )


def restricted(
    law: Measure, low: sp.Expr, high: sp.Expr, *, with_low: bool = True
) -> tuple[Measure, sp.Expr]:
    """The part of `law` from `low` to `high`, not normalized, and its mass."""

    def tails(place: sp.Expr, moved: sp.Expr = ZERO) -> tuple[sp.Expr, sp.Expr]:
        if place.is_infinite:
            return (ONE, ZERO) if place == sp.oo else (ZERO, ONE)
        return at(law.cdf - moved, place), at(law.sf + moved, place)

    def between(left: tuple[sp.Expr, sp.Expr], right: tuple[sp.Expr, sp.Expr]) -> sp.Expr:
        from_below = Less(left[0], right[1])
        return Whichever(from_below, right[0] - left[0], left[1] - right[1])

    first, here, last = tails(low, law.mass * int(with_low)), (law.cdf, law.sf), tails(high)
    total = between(first, last)
    started = at_most(low, X) if with_low else 1 - at_most(X, low)
    unfinished = less(X, high)
    start, end = _pick(Maximum, law.low, low), _pick(Minimum, law.high, high)
    part = Measure(
        start,
        end,
        Where(less(low, X) * unfinished, law.density, 0),
        Where(started * at_most(X, high), law.mass, 0),
        Where(started, Where(unfinished, between(first, here), total), 0),
        Where(started, Where(unfinished, between(here, last), 0), total),
        tuple(narrowed(chart, low, high) for chart in law.charts),
        (*law.edges, low, high),
        law.valid,
    )
    return part, total


def _pick(extremum: type[Switch], a: sp.Expr, b: sp.Expr) -> sp.Expr:
    for lesser, greater in ((a, b), (b, a)):
        if at_most(lesser, greater) == 1:
            return greater if extremum is Maximum else lesser
    return extremum(a, b)


def narrowed(chart: Chart, low: sp.Expr, high: sp.Expr) -> Chart:
    if chart.place != X:
        return chart
    if chart.discrete:
        low, high = -Floor(-low), Floor(high)
    return replace(chart, low=_pick(Maximum, chart.low, low), high=_pick(Minimum, chart.high, high))


def support_of(density: sp.Expr) -> sp.Expr:
    """0 where the form of `density` makes it 0. Its value cannot tell that from underflow."""
    if is_condition(density):
        return density
    if isinstance(density, Where) and not isinstance(density, Whichever):
        return Where(density.args[0], *map(support_of, density.args[1:]))
    if isinstance(density, Maximum) and 0 in density.args:
        return Less(0, density)
    if density.is_Mul or density.is_Add:
        parts = [support_of(arg) for arg in density.args]
        return sp.Mul(*parts) if density.is_Mul else ONE if 1 in parts else Maximum(*parts)
    return support_of(density.base) if density.is_Pow and density.exp.is_positive else ONE


def weight_of(law: Measure) -> sp.Expr:
    """The density, or at an atom its mass."""
    if law.lattices and law.spreads:
        return Where(support_of(law.mass), law.mass, law.density)
    return law.density if law.spreads else law.mass


def unguarded(expr: sp.Expr) -> sp.Expr:
    """Without the nodes that only guard against rounding."""
    expr = expr.replace(Whichever, lambda _, first, second: first)
    return expr.replace(Gap, lambda a, b: a - b).replace(Snapped, lambda value: value)
