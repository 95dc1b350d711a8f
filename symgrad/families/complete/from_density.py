"""Complete a family that has a formula for its density or pmf, declared or derived."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from symgrad.families.complete import validation
from symgrad.families.complete.closed_forms import by_pieces, closed_form
from symgrad.families.complete.counting import recognize_counting
from symgrad.families.complete.far_tails import survives_far_tails
from symgrad.families.complete.inversion import by_inversion, by_routine, searched_quantile
from symgrad.families.complete.kernels import Recognized
from symgrad.families.complete.landmarks import (
    drop_between,
    find_breaks,
    find_centres,
    in_order,
    span,
    span_integers,
    without_idle_tests,
)
from symgrad.families.complete.oracle import Oracle
from symgrad.families.declare.declaration import Declaration, U, X
from symgrad.families.family import Draw, Edge, Family, Formula, Kind, Noises, Route, Shape
from symgrad.formula.algebra.calculus import cases, derivative, log_of
from symgrad.formula.algebra.isolate import inverse
from symgrad.formula.algebra.limits import limit
from symgrad.formula.algebra.tidy import factored, tidy
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Routine, routine
from symgrad.formula.switches import Comparison, Extremum, Less, Where


def from_density(
    declaration: Declaration,
    known: Mapping[str, Formula],
    ends: tuple[sp.Expr, sp.Expr],
    domain: Region,
) -> Family:
    """`known` holds the declared formulas, and the CDF if inverting the quantile gave it."""
    form = next(form for form in ("pmf", "pdf", "logpdf", "cdf") if form in known)
    blamed = form if form in declaration.forms else "quantile"
    shape, density = _shape(declaration, form, known[form].expr, ends, domain)
    oracle = Oracle(shape)
    validation.check_mass(blamed, oracle)
    _check_agreement(known, form, oracle)

    noises = Noises(declaration.symbols)
    counting, found = None, None
    if declaration.discrete:
        counting, found = recognize_counting(density, shape, noises) or (None, None)
    elif "sf" in known or density.has(Routine):
        pass  # A combination of laws brings whatever closed forms it has.
    elif not {"cdf", "quantile"} <= known.keys() or known["quantile"].expr.atoms(sp.Function):
        found = closed_form(density, shape, noises)
    if found and oracle.cdf_mismatch(found.cdf):
        counting, found = None, None
    if found and declaration.normalize and not survives_far_tails(found, oracle):
        counting, found = None, None

    pdf, logpdf = _normalized(density, shape, found, form if form in declaration.forms else "")
    if logpdf.route != Route.NUMERICAL:
        shape = replace(shape, log_kernel=logpdf.expr, normalized=True)
    cdf, sf = _tails(known.get("cdf"), found, shape)
    sf = known.get("sf", sf)
    quantile = known.get("quantile") or _quantile(cdf, found, shape)
    if found and declaration.normalize and quantile.route == Route.DERIVED:
        inverted = replace(found, quantile=quantile.expr)
        if not survives_far_tails(inverted, oracle):
            quantile = searched_quantile(declaration.symbols)
    draw = declaration.draw or _draw(found, quantile, shape, noises)
    if declaration.discrete:
        return Family(
            shape, Kind.DISCRETE, pdf, logpdf, cdf, sf, quantile, draw, (), counting, oracle
        )
    edges = _edges(density, pdf.expr / density, shape)
    return Family(shape, Kind.CONTINUOUS, pdf, logpdf, cdf, sf, quantile, draw, edges, None, oracle)


def _shape(
    declaration: Declaration,
    form: str,
    expr: sp.Expr,
    ends: tuple[sp.Expr, sp.Expr],
    domain: Region,
) -> tuple[Shape, sp.Expr]:
    """The shape and the density, from the formula `expr` for that `form`."""
    discrete = declaration.discrete
    expr = without_idle_tests(expr, *ends, declaration.parameters) if discrete else expr
    breaks = () if discrete else find_breaks(expr, X, *ends, domain)
    region = span_integers(*ends, domain) if discrete else span(*ends, domain, breaks)
    density = {"logpdf": sp.exp(expr), "cdf": derivative(expr, X)}.get(form, expr)
    validation.check_nonnegative(form, density, declaration, ends, domain)
    if form == "cdf":
        density = factored(density, region)
    # Of three sides of a min or max, two may cross where neither is taken.
    pieced = density.has(Comparison) or any(
        len(n.boundaries()) > 1 for n in density.atoms(Extremum)
    )
    cuts = in_order(breaks, *ends, domain) if form != "logpdf" and pieced else None
    if breaks and cuts and len(cuts) == len(breaks) + 2:
        density, cuts = by_pieces(density, cuts, domain)
        ends, breaks = (cuts[0], cuts[-1]), tuple(cuts[1:-1])
        region = span(*ends, domain, breaks)
    log_kernel = expr if form == "logpdf" else log_of(density, region)
    centres = () if discrete else find_centres(log_kernel, *ends, domain)
    normalized = not declaration.normalize
    shape = Shape(declaration, *ends, log_kernel, normalized, breaks, centres, domain, region)
    if discrete:
        validation.check_integer_support(shape)
    elif form == "cdf":
        validation.check_cdf_is_continuous(expr, shape)
    return shape, density


def _check_agreement(known: Mapping[str, Formula], form: str, oracle: Oracle) -> None:
    region = oracle.shape.region
    if "pdf" in known and "logpdf" in known:
        ratio = sp.exp(known["logpdf"].expr) / known["pdf"].expr
        log_ratio = known["logpdf"].expr - sp.log(known["pdf"].expr)
        constant = region.agree(derivative(log_ratio, X), sp.S.Zero)
        if not constant or (oracle.shape.normalized and not region.agree(sp.S.One, ratio)):
            raise validation.disagreement("pdf", "logpdf")
    if "cdf" in known and form != "cdf" and (point := oracle.cdf_mismatch(known["cdf"].expr)):
        raise validation.disagreement("cdf", form, point)
    if "quantile" in known:
        validation.check_quantile(known["quantile"].expr, form, oracle)


def _normalized(
    density: sp.Expr, shape: Shape, found: Recognized | None, declared: str
) -> tuple[Formula, Formula]:
    """The density and its logarithm."""
    if shape.normalized:
        routes = [declared in ("pdf", "pmf"), declared == "logpdf"]
        pdf, logpdf = (Route.DECLARED if given else Route.DERIVED for given in routes)
        return Formula(density, pdf), Formula(shape.log_kernel, logpdf)
    if found:
        logpdf_expr = shape.log_kernel - log_of(found.mass, shape.domain)
        return Formula(density / found.mass, Route.DERIVED), Formula(logpdf_expr, Route.DERIVED)
    symbols = shape.declaration.symbols
    slopes = [routine(f"mean_score_{symbol}") for symbol in symbols]
    log_mass = routine("log_normalizer", partial=lambda node, k: slopes[k](*node.args))(*symbols)
    total = "sum" if shape.declaration.discrete else "integral"
    note = f"log_normalizer is the log of the declared kernel's {total}"
    return (
        Formula(density * sp.exp(-log_mass), Route.NUMERICAL, note),
        Formula(shape.log_kernel - log_mass, Route.NUMERICAL, note),
    )


def _tails(cdf: Formula | None, found: Recognized | None, shape: Shape) -> tuple[Formula, Formula]:
    """The distribution and survival functions."""
    if cdf:
        sf = found.sf if found else tidy(1 - cdf.expr, shape.region)
        return cdf, Formula(sf, Route.DERIVED)
    if found:
        return Formula(found.cdf, Route.DERIVED), Formula(found.sf, Route.DERIVED)
    how = "the sum of the pmf" if shape.declaration.discrete else "quadrature of the density"
    below, above = (routine(name)(X, *shape.declaration.symbols) for name in ("cdf", "sf"))
    return (
        Formula(below, Route.NUMERICAL, f"{how} up to x"),
        Formula(above, Route.NUMERICAL, f"{how} beyond x"),
    )


def _quantile(cdf: Formula, found: Recognized | None, shape: Shape) -> Formula:
    expr = found.quantile if found else None
    if expr is None and cdf.route != Route.NUMERICAL and not shape.declaration.discrete:
        expr = inverse(cdf.expr, X, U, _bulk(cdf.expr, shape))
    if expr is not None:
        return Formula(expr, Route.DERIVED)
    return searched_quantile(shape.declaration.symbols)


def _bulk(cdf: sp.Expr, shape: Shape) -> Region:
    """The probes at which the CDF does not round to 0 or 1, so that an inverse can recover x."""
    margin = sp.Rational(1, 10**20)
    return shape.region.where(Less(margin, cdf) * Less(cdf, 1 - margin))


def _draw(found: Recognized | None, quantile: Formula, shape: Shape, noises: Noises) -> Draw:
    if found and found.draw:
        return found.draw
    if quantile.route != Route.NUMERICAL:
        return by_inversion(quantile.expr, noises)
    return by_routine("inverse", shape.declaration.symbols, noises)


def _edges(density: sp.Expr, factor: sp.Expr, shape: Shape) -> tuple[Edge, ...]:
    """The ends and breaks that move with a parameter, and the density's drop across each."""
    edges = []
    places = [(shape.low, (1,)), *((b, (-1, 1)) for b in shape.breaks), (shape.high, (-1,))]
    for whole, sides in places:
        if len(sides) == 2:  # A break counts only while it is inside the support.
            branches = [(Less(shape.low, whole) * Less(whole, shape.high), whole)]
        else:
            branches = cases(whole)
        for test, place in branches:
            if not place.free_symbols & set(shape.differentiable):
                continue
            domain = shape.domain.where_or_all(test)
            left, right = (
                limit(density, X, place, side, domain) if side in sides else sp.S.Zero
                for side in (-1, 1)
            )
            drop = None
            if left is not None and right is not None:
                drop = drop_between(left, right, domain) * factor
                if shape.domain.where(test) != shape.domain or place != whole:
                    drop = Where(test, drop, 0)
            edges.append(Edge(place, drop))
    return tuple(edges)
