"""One-sided limits: proposed by substitution or SymPy, and accepted only if numbers agree."""

from collections.abc import Iterator, Sequence

import sympy as sp

from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.calculus import is_closed
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate, has_rule
from symgrad.formula.evaluate.region import Region
from symgrad.formula.precision import mp
from symgrad.formula.switches import Comparison, Extremum, Less, Sign, Switch, Where
from symgrad.formula.syntax.convert import from_sympy

_DIGITS = 260
_GAP_DIGITS = (25, 50, 100)
_MIN_DISTANCE = 1e-12


def limit(
    expr: sp.Expr, symbol: sp.Symbol, place: sp.Expr, side: int, region: Region
) -> sp.Expr | None:
    """The limit as `symbol` goes to `place` from above (`side` 1) or below (-1), if found."""
    if not expr.has(symbol):
        return expr
    probes = _away_from_0_and_1(region.thinned(10), place)
    with mp.workdps(_DIGITS):
        paths = [_approach(symbol, place, side, point) for point in probes.points]
        sequences = [[evaluate(expr, step) for step in path] for path in paths]
        branch = branch_at(expr, symbol, [path[-1] for path in paths])
    for candidate in _candidates(branch, symbol, place, side, probes):
        if candidate is None or not is_closed(candidate) or candidate.has(sp.AccumBounds):
            continue
        targets = probes.values(candidate, _DIGITS)
        with mp.workdps(_DIGITS):
            if all(map(_converges, sequences, targets)):
                return candidate if candidate.is_Atom else tidy(candidate, region)
    return None


def _away_from_0_and_1(probes: Region, place: sp.Expr) -> Region:
    """The probes that keep `place` clear of 0 and 1, or all of them if most do not.

    Otherwise the approach to `place` could cross a singularity at 0 or 1.
    """
    pairs = zip(probes.points, probes.values(place, _DIGITS), strict=True)
    kept = tuple(p for p, end in pairs if min(abs(end), abs(end - 1)) > _MIN_DISTANCE)
    return Region(kept) if 2 * len(kept) >= len(probes.points) else probes


def _approach(symbol: sp.Symbol, place: sp.Expr, side: int, point: Point) -> list[Point]:
    """The `point`, with `symbol` ever closer to `place` on that `side`."""
    end = evaluate(place, point)
    gaps = [mp.mpf(10) ** -digits for digits in _GAP_DIGITS]
    return [{**point, symbol: end + side * g if mp.isfinite(end) else -side / g} for g in gaps]


def branch_at(expr: sp.Expr, symbol: sp.Symbol, points: Sequence[Point]) -> sp.Expr:
    """`expr` with each switch in `symbol` replaced by the branch that all the `points` take."""

    def settle(node: sp.Expr) -> sp.Expr:
        values = [evaluate(node, point) for point in points]
        if isinstance(node, Extremum):
            active = (a for a in node.args if [evaluate(a, p) for p in points] == values)
            return next(active, node)
        settled = len(set(values)) == 1 and mp.isfinite(values[0])
        return sp.Integer(int(values[0])) if settled else node

    kinds = Comparison | Sign | Extremum
    return expr.replace(lambda node: isinstance(node, kinds) and node.has(symbol), settle)


def _candidates(
    expr: sp.Expr, symbol: sp.Symbol, place: sp.Expr, side: int, region: Region
) -> Iterator[sp.Expr | None]:
    yield from (sp.S.Zero, sp.oo, -sp.oo, sp.S.One)
    yield attempt(lambda: _substituted(expr, symbol, place, region))
    if not expr.has(Switch):
        yield attempt(lambda: _sympy_limit(expr, symbol, place, side))


def _substituted(expr: sp.Expr, symbol: sp.Symbol, place: sp.Expr, region: Region) -> sp.Expr:
    """Substitute from the inside out, settling zeros and infinities by the signs in `region`."""
    if not expr.has(symbol):
        return expr
    if expr == symbol:
        return place
    args = [_substituted(arg, symbol, place, region) for arg in expr.args]
    if expr.func is sp.log and args[0] == 0:
        return -sp.oo
    if expr.is_Pow and args[0] in (0, sp.oo):
        decay = args[1] if args[0] == 0 else -args[1]
        by_sign = {1: sp.S.Zero, -1: sp.oo}
        return by_sign.get(
            region.sign(decay) or 0, Where(Less(0, decay), 0, Where(Less(decay, 0), sp.oo, 1))
        )
    value = expr.func(*args)
    if value.has(sp.oo, -sp.oo) and value.free_symbols:
        numbers = set(region.values(value))
        known = {mp.inf: sp.oo, -mp.inf: -sp.oo, mp.mpf(0): sp.S.Zero}
        return known.get(numbers.pop(), value) if len(numbers) == 1 else value
    return sp.S.Zero if expr.is_Add and region.sign(value) == 0 else value


def _sympy_limit(expr: sp.Expr, symbol: sp.Symbol, place: sp.Expr, side: int) -> sp.Expr | None:
    result = sp.limit(expr, symbol, place, "+" if side > 0 else "-")
    if not all(has_rule(node.func) for node in result.atoms(sp.Function)):
        return None
    return from_sympy(result, {s.name: s for s in result.free_symbols}.__getitem__)


def _converges(sequence: list[Real], target: Real) -> bool:
    """Whether the values, at gaps that square each time, are closing in on `target`."""
    if mp.isnan(target) or any(map(mp.isnan, sequence)):
        return False
    if mp.isinf(target):
        far, middle, near = (value * mp.sign(target) for value in sequence)
        return near == mp.inf or (near - middle > 0.9 * (middle - far) > 0 and near > 0)
    far, middle, near = (abs(value - target) for value in sequence)
    arrived = near <= 1e-50 * abs(target) or near < 1e-20 * min(middle, 1)
    return arrived or (near < 0.75 * middle and middle < 0.75 * far)
