"""Complete a family whose quantile function has no inverse in closed form, or is constant."""

import sympy as sp

from symgrad.errors import InputError
from symgrad.families.complete.inversion import by_inversion, level_partial
from symgrad.families.complete.landmarks import drop_between, find_breaks, span
from symgrad.families.declare.declaration import Declaration, U, X
from symgrad.families.family import Draw, Edge, Family, Formula, Kind, Noises, Route, Shape
from symgrad.formula.algebra.calculus import derivative, log_of
from symgrad.formula.algebra.limits import limit
from symgrad.formula.algebra.tidy import factored
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import routine
from symgrad.formula.switches import Equal, Less, LessEqual
from symgrad.formula.syntax.text import as_text

_ZERO, _ONE = sp.S.Zero, sp.S.One


def from_quantile(
    declaration: Declaration, ends: tuple[sp.Expr, sp.Expr], domain: Region
) -> Family:
    """Formulas are derived in u, and u = cdf(x) is found by a root search."""
    quantile, symbols = declaration.forms["quantile"], declaration.symbols
    kinks = find_breaks(quantile, U, _ZERO, _ONE, domain)
    levels = span(_ZERO, _ONE, domain, kinks, U)
    slope = factored(derivative(quantile, U), levels)
    if 0 in levels.values(slope):
        raise InputError(
            "quantile: it is constant over part of (0, 1), which makes an atom. "
            "Declare it by its cdf or as a law, or by its pmf if it is on the integers."
        )

    above, partial = routine("sf"), level_partial(quantile, slope, symbols)
    level = routine("cdf", partial=partial, complement=above)(X, *symbols)
    log_density = -log_of(slope, levels).xreplace({U: level})
    shape = Shape(declaration, *ends, log_density, True, (), (), domain, levels)
    note = "cdf(x) is the root of quantile(u) = x"
    return Family(
        shape,
        Kind.CONTINUOUS,
        pdf=Formula(1 / slope.xreplace({U: level}), Route.NUMERICAL, note),
        logpdf=Formula(log_density, Route.NUMERICAL, note),
        cdf=Formula(level, Route.NUMERICAL, "the root of quantile(u) = x"),
        sf=Formula(above(X, *symbols), Route.NUMERICAL, "the root of quantile(1 - u) = x"),
        quantile=Formula(quantile, Route.DECLARED),
        draw=by_inversion(quantile, Noises(symbols)),
        edges=_edges(quantile, slope, kinks, shape),
    )


def _edges(
    quantile: sp.Expr, slope: sp.Expr, kinks: tuple[sp.Expr, ...], shape: Shape
) -> tuple[Edge, ...]:
    domain, edges = shape.domain, []
    for level in (_ZERO, *kinks, _ONE):
        place = {_ZERO: shape.low, _ONE: shape.high}.get(level)
        if place is None:
            place, other = (limit(quantile, U, level, side, domain) for side in (-1, 1))
            if place is None or other is None or not domain.agree(place, other):
                raise InputError(
                    f"quantile: it jumps at u = {as_text(level)}. "
                    "Declare a law with a gap in its support by its pdf."
                )
        if place.free_symbols & set(shape.differentiable):
            left = _ZERO if level == 0 else _density_beside(quantile, slope, level, -1, domain)
            right = _ZERO if level == 1 else _density_beside(quantile, slope, level, 1, domain)
            known = left is not None and right is not None
            edges.append(Edge(place, drop_between(left, right, domain) if known else None))
    return tuple(edges)


def _density_beside(
    quantile: sp.Expr, slope: sp.Expr, level: sp.Expr, side: int, domain: Region
) -> sp.Expr | None:
    """Term by term, a power such as u^(a - 1) has a limit for each a. Factored, it may be 0/0."""
    for form in (quantile_density(quantile), slope):
        if (found := limit(1 / form, U, level, side, domain)) is not None:
            return found
    return None


def quantile_density(quantile: sp.Expr) -> sp.Expr:
    """The slope in u, with each power as one factor."""
    return sp.factor_terms(sp.powsimp(derivative(quantile, U), deep=True))


def point_mass(declaration: Declaration, domain: Region) -> Family:
    place = declaration.forms["quantile"]
    mass = Equal(X, place)
    shape = Shape(declaration, place, place, log_of(mass, domain), True, (), (), domain, domain)
    derived = (mass, shape.log_kernel, LessEqual(place, X), Less(X, place))
    pdf, logpdf, cdf, sf = (Formula(expr, Route.DERIVED) for expr in derived)
    return Family(
        shape, Kind.POINT, pdf, logpdf, cdf, sf, Formula(place, Route.DECLARED), Draw(place)
    )
