"""What GLR weights must equal: r = inverse(J) dg/dtheta and d = -div r, by differences of g."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import sympy as sp

from symgrad.checking.claims.identities import Identity
from symgrad.checking.claims.reading.table import Claim
from symgrad.checking.reference.arithmetic import MpmathNode, central_difference, numerical, tiny
from symgrad.checking.reference.landmarks import landmarks
from symgrad.checking.reference.rounding_noise import with_noise
from symgrad.formula.algebra.calculus import derivative
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp


def map_identities(claim: Claim, *, exact: bool) -> list[Identity]:
    weights = (by_calculus if exact else _by_differences)(claim.g, claim.over, claim.wrt)
    found = landmarks(*claim.formulas, *claim.g)
    if claim.kind == "d":
        return [Identity(claim.formulas[0], weights[-1], "weight d", found)]
    rows = zip(claim.formulas, weights, claim.over, strict=False)
    return [Identity(r, true, f"weight r for {u}", found) for r, true, u in rows]


def by_calculus(g: Sequence[sp.Expr], over: Sequence[sp.Symbol], wrt: sp.Symbol) -> list[sp.Expr]:
    """The components of r, then d."""
    jacobian = sp.Matrix([[derivative(row, u) for u in over] for row in g])
    speeds = sp.Matrix([derivative(row, wrt) for row in g])
    r = list(jacobian.adjugate(method="berkowitz") * speeds / jacobian.det(method="berkowitz"))
    return [*r, -sp.Add(*map(derivative, r, over))]


@lru_cache(maxsize=64)
def _by_differences(
    g: tuple[sp.Expr, ...], over: tuple[sp.Symbol, ...], wrt: sp.Symbol
) -> list[sp.Expr]:
    symbols = list(sp.ordered(sp.Tuple(*g, *over, wrt).free_symbols))
    # Terms that are free of the symbol would only cost digits.
    moving = {
        s: [with_noise(row.as_independent(s, as_Add=True)[1]) for row in g] for s in (*over, wrt)
    }

    def slope(function: Callable[[Point], Real], point: Point, symbol: sp.Symbol) -> Real:
        value = point[symbol]
        step = tiny(1 / 4) * (min(value, 1 - value) if symbol in over else abs(value) or 1)
        return central_difference(lambda moved: function({**point, symbol: moved}), value, step)

    def slopes(point: Point, symbol: sp.Symbol) -> list[Real]:
        return [slope(partial(evaluate, row), point, symbol) for row in moving[symbol]]

    def r(point: Point) -> Real:
        columns = [slopes(point, u) for u in over]
        if len(over) == 1:
            return mp.matrix([slopes(point, wrt)[0] / columns[0][0]])
        return mp.lu_solve(mp.matrix(columns).T, slopes(point, wrt))

    @lru_cache(maxsize=1024)
    def weights(digits: int, divergence: bool, *values: Real) -> Real:
        point = dict(zip(symbols, values, strict=True))
        with mp.workdps(3 * digits // 2):  # d is a difference of differences.
            if not divergence:
                return r(point)
            return -mp.fsum(slope(r, point, u)[k] for k, u in enumerate(over))

    component = numerical(lambda k, *values: weights(mp.dps, False, *values)[int(k)], MpmathNode)
    d = numerical(lambda *values: weights(mp.dps, True, *values), MpmathNode)
    return [*(component(k, *symbols) for k in range(len(over))), d(*symbols)]
