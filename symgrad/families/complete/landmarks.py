"""Where a density kinks, jumps or may peak, and the probe points that cover those places."""

from collections.abc import Sequence
from itertools import pairwise

import sympy as sp

from symgrad.errors import InputError
from symgrad.families.declare.declaration import U, X
from symgrad.families.declare.parameters import Parameter
from symgrad.formula.algebra.calculus import subexpressions
from symgrad.formula.algebra.identities import is_zero
from symgrad.formula.algebra.isolate import all_solutions
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.evaluate.region import DIGITS, Region, between
from symgrad.formula.precision import mp
from symgrad.formula.switches import Less, LessEqual, Switch, Where
from symgrad.formula.syntax.text import as_text

POSITIONS = (0.003, 0.09, 0.31, 0.57, 0.79, 0.965)
MAX_CENTRES = 16


def find_breaks(
    expr: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr, domain: Region
) -> tuple[sp.Expr, ...]:
    """Places inside the support at which `expr` switches branch."""
    places = []
    for node in subexpressions(expr):
        if not (isinstance(node, Switch) and node.has(variable)):
            continue
        for boundary in node.boundaries():
            roots = all_solutions(boundary, variable)
            # Quadrature copes with an unlocated kink or fixed jump, but a moving jump has mass.
            if roots is None and node.jumps and boundary.free_symbols - {variable}:
                raise InputError(
                    f"cannot locate the jumps of {as_text(node)}, which move with a parameter. "
                    f"Write the condition as {variable} < (a formula in the parameters)."
                )
            places += [tidy(root, domain) for root in roots or []]
    return _sometimes_inside(places, low, high, domain)


def find_centres(expr: sp.Expr, low: sp.Expr, high: sp.Expr, domain: Region) -> tuple[sp.Expr, ...]:
    """Zeros of the squared or linear parts of `expr`, around which mass may gather."""
    places = []
    for node in subexpressions(expr):
        if node.is_Pow and node.exp.is_even and node.exp > 0 and node.has(X):
            places += all_solutions(node.base, X) or []
        elif not (node.is_Add or node.is_Mul or isinstance(node, Switch)):
            sums = [f for arg in node.args for f in sp.Mul.make_args(arg) if f.is_Add and f.has(X)]
            for total in sums:
                if total.is_polynomial(X) and not total.diff(X).has(X):
                    places += all_solutions(total, X) or []
    return _sometimes_inside([tidy(p, domain) for p in places], low, high, domain)[:MAX_CENTRES]


def _sometimes_inside(
    places: Sequence[sp.Expr], low: sp.Expr, high: sp.Expr, domain: Region
) -> tuple[sp.Expr, ...]:
    def may_be_inside(place: sp.Expr) -> bool:
        gaps = [gap for gap in (place - low, high - place) if not gap.has(sp.oo)]
        proven_outside = any(gap.is_nonpositive or is_zero(gap) for gap in gaps)
        return not proven_outside and any(map(mp.isfinite, domain.values(place)))

    return tuple(filter(may_be_inside, dict.fromkeys(places)))


def in_order(
    places: Sequence[sp.Expr], low: sp.Expr, high: sp.Expr, domain: Region
) -> list[sp.Expr] | None:
    """The ends with the `places` that lie between them, if their order is the same everywhere."""
    rows = zip(*(domain.values(place) for place in (low, high, *places)), strict=True)
    orders = {
        tuple(sorted((k for k, v in enumerate(row) if a < v < b), key=row.__getitem__))
        for a, b, *row in rows
    }
    return [low, *(places[k] for k in orders.pop()), high] if len(orders) == 1 else None


def span(
    low: sp.Expr,
    high: sp.Expr,
    domain: Region,
    breaks: Sequence[sp.Expr] = (),
    symbol: sp.Symbol = X,
) -> Region:
    """Probes across the support, with some in every piece between `breaks`."""
    key = (low, high, tuple(breaks), symbol)
    if key in domain.derived:
        return domain.derived[key]
    points = list(domain.spanning(symbol, low, high, POSITIONS).points)
    rows = zip(*(domain.values(place) for place in (low, high, *breaks)), strict=True)
    with mp.workdps(DIGITS):
        for point, (a, b, *inner) in zip(domain.points, rows, strict=True):
            cuts = sorted({a, b, *(value for value in inner if a < value < b)})
            pieces = pairwise(cuts) if len(cuts) > 2 else ()
            points += [{**point, symbol: between(*piece, 0.43)} for piece in pieces]
    return domain.derived.setdefault(key, Region(tuple(points)))


def span_levels(domain: Region) -> Region:
    """Probes of the parameters and of u, from 0 to 1."""
    return span(sp.S.Zero, sp.S.One, domain, symbol=U)


def span_integers(low: sp.Expr, high: sp.Expr, domain: Region) -> Region:
    points = []
    for point, a, b in zip(domain.points, domain.values(low), domain.values(high), strict=True):
        if mp.isfinite(a):
            places = [a + step for step in (0, 1, 2, 5, 12)]
        else:
            places = [min(b, 6) - step for step in (0, 3, 5, 6, 13)]
        points += [{**point, X: mp.mpf(k)} for k in sorted({min(k, b) for k in places})]
    return Region(tuple(points))


def drop_between(left: sp.Expr, right: sp.Expr, domain: Region) -> sp.Expr:
    """The fall of a density across a point. A pole on both sides counts as an infinite one."""
    pairs = zip(domain.values(left), domain.values(right), strict=True)
    if any(mp.isinf(a) and mp.isinf(b) for a, b in pairs):
        return Where(Less(left + right, sp.oo), left - right, sp.oo)
    return sp.S.Zero if is_zero(left - right) else tidy(left - right, domain)


def without_idle_tests(
    expr: sp.Expr, low: sp.Expr, high: sp.Expr, parameters: Sequence[Parameter]
) -> sp.Expr:
    """Drops the inequalities, linear in x, that are proved to hold from `low` to `high`."""
    # Written as its floor plus something positive, a parameter lets SymPy prove a sign.
    raised = {
        p.symbol: p.low + (1 + sp.Dummy(nonnegative=True) if p.count else sp.Dummy(positive=True))
        for p in parameters
        if p.low.is_Number and p.low.is_finite and (p.low.is_Integer or not p.count)
    }

    def holds_throughout(test: sp.Expr) -> bool:
        margin = sp.expand(test.args[1] - test.args[0])
        slope = margin.coeff(X)
        if not slope.is_Number or (margin - slope * X).has(X):
            return False
        least = margin.xreplace({X: low if slope > 0 else high}).xreplace(raised)
        return bool(least.is_positive if isinstance(test, Less) else least.is_nonnegative)

    idle = filter(holds_throughout, expr.atoms(Less, LessEqual))
    return expr.xreplace(dict.fromkeys(idle, sp.S.One))
