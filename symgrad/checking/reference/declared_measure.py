"""The measure of a declared family, from its declaration as written.

Tails that were not declared come from quadrature. The compiler's closed form stands in for it,
which is faster and allows proofs, only once it has matched that quadrature.
"""

from dataclasses import replace
from functools import lru_cache

import sympy as sp

from symgrad.checking.reference.arithmetic import (
    DIGITS,
    QUADRATURE_TOLERANCE,
    Unsettled,
    close,
    numerical,
)
from symgrad.checking.reference.chart import Chart
from symgrad.checking.reference.comparison import Finding, compare
from symgrad.checking.reference.landmarks import landmarks, solved
from symgrad.checking.reference.measure import ONE, ZERO, Measure, at, atom, lattice, less, spread
from symgrad.checking.reference.points import spanning_points
from symgrad.checking.reference.transform import transformed
from symgrad.families.complete.completion import complete
from symgrad.families.declare.declaration import Declaration, U, X
from symgrad.families.family import Family, Kind
from symgrad.formula.algebra.calculus import derivative
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp
from symgrad.formula.special import Routine
from symgrad.formula.switches import LessEqual


@lru_cache(maxsize=256)
def declared_measure(declaration: Declaration) -> Measure:
    forms, family = declaration.forms, complete(declaration)
    if forms.keys() == {"quantile"}:
        if not forms["quantile"].has(U):
            return atom(forms["quantile"])
        uniform = spread(Chart(ONE, ZERO, ONE), ONE, X, 1 - X)
        ends = {ZERO: family.shape.low, ONE: family.shape.high}
        return transformed(
            uniform, forms["quantile"].xreplace({U: X}), declaration.parameters, ends
        )
    if family.kind not in (Kind.CONTINUOUS, Kind.DISCRETE):
        raise Unsettled(
            f"{declaration.name} has atoms in its CDF. Write it as a mixture with dirac"
        )
    low, high = declaration.support or (family.shape.low, family.shape.high)
    chart = Chart(_kernel(forms), low, high, declaration.discrete)
    nonempty = LessEqual(low, high) if declaration.discrete else less(low, high)
    if "cdf" in forms and not declaration.discrete and not declaration.normalize:
        formulas = (chart.kernel, forms["cdf"], 1 - forms["cdf"])
    else:
        formulas = _compiled(family, chart)
        if not _confirmed(formulas, chart, family, nonempty):
            formulas = _by_quadrature(chart, declaration.normalize)
    measure = (lattice if declaration.discrete else spread)(chart, *formulas)
    kinks = [place for kink in landmarks(chart.kernel).kinks for place in solved(kink, X) or ()]
    return replace(measure, edges=(*measure.edges, *kinks), valid=nonempty)


def _kernel(forms: dict[str, sp.Expr]) -> sp.Expr:
    for form in ("pmf", "pdf"):
        if form in forms:
            return forms[form]
    return sp.exp(forms["logpdf"]) if "logpdf" in forms else derivative(forms["cdf"], X)


def _compiled(family: Family, chart: Chart) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The compiler's formulas, which may hold on less than the declared support."""
    formulas = (family.pdf.expr, family.cdf.expr, family.sf.expr)
    low, high = family.shape.low, family.shape.high
    if (low, high) != (chart.low, chart.high) and not chart.discrete:
        narrow = spread(replace(chart, low=low, high=high), *formulas)
        formulas = (narrow.density, narrow.cdf, narrow.sf)
    return formulas if family.declaration.normalize else (chart.kernel, *formulas[1:])


def _by_quadrature(chart: Chart, normalize: bool) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The density, the CDF and the survival function."""

    def share(side: Real, x: Real, *values: Real) -> Real:
        """The tail below x (`side` -1) or above it (1), or the whole mass (0)."""
        profile = chart.at(dict(zip(chart.symbols, values, strict=True)))
        if not side:
            return profile.total
        if normalize:
            return profile.tail(x, int(side)) / profile.total
        # A mass other than 1 shows that the quadrature missed a part.
        is_whole = close(profile.total, 1, QUADRATURE_TOLERANCE)
        return profile.tail(x, int(side)) if is_whole else mp.nan

    node = numerical(share)
    density = chart.kernel / node(0, 0, *chart.symbols) if normalize else chart.kernel
    return density, node(-1, X, *chart.symbols), node(1, X, *chart.symbols)


def _confirmed(
    formulas: tuple[sp.Expr, sp.Expr, sp.Expr], chart: Chart, family: Family, keep: sp.Expr
) -> bool:
    """Whether these tails match quadrature at a typical point, and the density at all points."""
    if any(formula.has(Routine) for formula in formulas):
        return False
    density, cdf, sf = formulas
    points = spanning_points(family.declaration.parameters, keep)
    if chart.discrete:
        slopes = [cdf - at(cdf, X - 1), at(sf, X - 1) - sf]
    else:
        slopes = [derivative(cdf, X), -derivative(sf, X)]
    by_quadrature = _by_quadrature(chart, family.declaration.normalize)
    with mp.workdps(DIGITS):
        for site in _sites(chart, points[0]):
            pairs = zip(formulas, by_quadrature, strict=True)
            values = ((evaluate(a, site), evaluate(b, site)) for a, b in pairs)
            if not all(close(a, b, QUADRATURE_TOLERANCE) for a, b in values):
                return False
        return not any(
            compare(slope, density, site)[0] == Finding.DIFFER
            for point in points
            for site in _sites(chart, point)
            for slope in slopes
            if not (chart.discrete and site[X] == chart.at(point).low)
        )


def _sites(chart: Chart, point: Point) -> list[Point]:
    """About one in each stretch between kinks, and one on each side of the bulk."""
    profile = chart.at(point)
    return [{**point, X: x} for x in profile.marks[: len(profile.cuts) + 1]]
