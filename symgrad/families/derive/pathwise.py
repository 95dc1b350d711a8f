"""The pathwise derivative dX/dtheta = -(dF/dtheta)/f, and the transport map that it generates.

It exists for a continuous law unless the parameter carries mass across a gap in the support.
"""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from symgrad.families.complete.antiderivative import integral_up_to_x
from symgrad.families.complete.landmarks import span_levels
from symgrad.families.declare.declaration import U, X
from symgrad.families.derive.records import Pathwise, Refusal
from symgrad.families.family import Family, Formula, Kind, Route
from symgrad.formula.algebra.calculus import derivative, is_closed, subexpressions
from symgrad.formula.algebra.isolate import inverse
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Routine, routine
from symgrad.formula.switches import Equal, Switch

MAX_INVARIANTS = 12


def derive_pathwise(family: Family, symbol: sp.Symbol) -> Pathwise | Refusal:
    if family.kind == Kind.DISCRETE:
        return Refusal(
            "a discrete law has no pathwise derivative: its values stand still while their "
            "probabilities move. Use score or mvd."
        )
    if _crosses_gap(family, symbol):
        return Refusal(
            f"{symbol} moves probability across a gap in the support, so draws jump and have no "
            "pathwise derivative. Use score or mvd."
        )
    in_u = _of_quantile(family, symbol)
    if family.oracle is None:
        if in_u is None:
            return Refusal(f"the quantile function has no derivative in {symbol} in closed form.")
        return _from_level(family, in_u)
    for velocity, invariant in _candidates(family, symbol):
        if family.oracle.confirms_pathwise(symbol, velocity):
            velocity = tidy(velocity, family.shape.region)
            return Pathwise(Formula(velocity, Route.DERIVED), in_u, _role(velocity), invariant)
    call = routine(f"pathwise_{symbol}")(X, *family.symbols)
    note = "-(integral of score*pdf up to x)/pdf(x), tabulated for each parameter value"
    return Pathwise(Formula(call, Route.NUMERICAL, note), in_u)


def _of_quantile(family: Family, symbol: sp.Symbol) -> Formula | None:
    slope = derivative(family.quantile.expr, symbol)
    if not is_closed(slope) or any(call.lender is None for call in slope.atoms(Routine)):
        return None
    if slope.has(Routine):
        return Formula(slope, Route.NUMERICAL) if family.oracle is None else None
    levels = span_levels(family.shape.domain)
    return Formula(tidy(slope, levels), Route.DERIVED)


def _from_level(family: Family, in_u: Formula) -> Pathwise:
    """Write a derivative in u as one in x, avoiding the root search where it is affine in x."""
    velocity = None if in_u.route == Route.NUMERICAL else _affine_in_x(in_u.expr, family)
    if velocity is None:
        in_x = in_u.expr.xreplace({U: family.cdf.expr})
        return Pathwise(Formula(in_x, Route.NUMERICAL, family.pdf.note), in_u)
    return Pathwise(Formula(velocity, Route.DERIVED), in_u, _role(velocity))


def _affine_in_x(in_u: sp.Expr, family: Family) -> sp.Expr | None:
    """A formula in u as shift + stretch*x, if it is of that form at x = quantile(u)."""
    if not in_u.has(U):
        return in_u
    quantile, levels = family.quantile.expr, family.shape.region
    stretch = tidy(derivative(in_u, U) / derivative(quantile, U), levels)
    shift = tidy(in_u - stretch * quantile, levels)
    return None if stretch.has(U) or shift.has(U) else tidy(shift + stretch * X)


def _candidates(family: Family, symbol: sp.Symbol) -> Iterator[tuple[sp.Expr, sp.Expr | None]]:
    """Velocities that satisfy the continuity equation, with the invariant that gave each."""
    shape = family.shape
    kernel, probes = shape.log_kernel, shape.region.thinned(16)
    change, slope = derivative(kernel, symbol), derivative(kernel, X)
    moving = [place for place in (shape.low, *shape.breaks, shape.high) if place.has(symbol)]
    for invariant in _invariants(family, symbol) if is_closed(change) else ():
        velocity = -derivative(invariant, symbol) / derivative(invariant, X)
        if velocity.has(sp.nan, sp.zoo) or not is_closed(velocity):
            continue
        residual = change + derivative(velocity, X) + velocity * slope
        balance = residual if shape.normalized else derivative(residual, X)
        ends_follow = all(
            shape.domain.agree(tidy(velocity).xreplace({X: place}), derivative(place, symbol))
            for place in moving
        )
        if probes.agree(balance + 1, sp.S.One) and ends_follow:
            yield velocity, invariant
    flow = derivative(family.cdf.expr, symbol)
    if family.cdf.route != Route.NUMERICAL and is_closed(flow):
        yield -flow / derivative(family.cdf.expr, X), None
    elif shape.low.is_infinite and not (shape.breaks or family.pdf.expr.has(Routine)):
        # The CDF may have no formula where its derivative has, as for a skew normal's shape.
        rise = derivative(family.pdf.expr, symbol)
        flow = (
            integral_up_to_x(rise, shape.low, shape.domain, shape.region) if rise.is_Mul else None
        )
        if flow is not None:
            yield -flow / family.pdf.expr, None


def _invariants(family: Family, symbol: sp.Symbol) -> list[sp.Expr]:
    """Guesses at a function of x and the parameter whose law does not change with it."""
    low, high = family.shape.low, family.shape.high
    guesses = [X, X - symbol, X / symbol, X * symbol, X**2 / symbol, X**2 * symbol]
    guesses += [
        (X - centre) / symbol for centre in (low, *family.shape.centres) if centre.is_finite
    ]
    if low.is_finite and high.is_finite:
        guesses.append((X - low) / (high - low))
    inner = [
        node
        for node in subexpressions(sp.Tuple(family.cdf.expr, family.shape.log_kernel))
        if node.is_Mul or node.is_Add or node.is_Pow
        if node.has(X) and node.has(symbol) and not node.has(Switch, Routine)
    ]
    return list(dict.fromkeys([*guesses, *sorted(inner, key=length)[:MAX_INVARIANTS]]))


def _role(velocity: sp.Expr) -> str:
    if not velocity.has(X):
        return "location" if velocity != 0 else ""
    affine = not velocity.has(Switch) and not sp.expand(derivative(velocity, X)).has(X)
    return "scale" if affine else ""


def empty_points(family: Family) -> Region:
    """The probes at which the density is zero."""
    if not family.shape.breaks:
        return Region(())
    return family.shape.region.where(Equal(family.shape.log_kernel, -sp.oo))


def _crosses_gap(family: Family, symbol: sp.Symbol) -> bool:
    for point in empty_points(family).points:
        parameters = {parameter: point[parameter] for parameter in family.symbols}
        assert family.oracle is not None
        if abs(family.oracle.cdf_derivative(symbol, np.float64(point[X]), parameters)) > 1e-9:
            return True
    return False


def derive_transport(
    family: Family, symbol: sp.Symbol, pathwise: Pathwise, start: sp.Symbol
) -> Formula:
    """Where a draw x at the value `start` of the parameter goes: quantile(cdf(x) at start)."""
    region = family.shape.region.defining(start, symbol * sp.Rational(101, 100))
    value, invariant = sp.Symbol("_value", real=True), pathwise.invariant
    back = None if invariant is None else inverse(invariant, X, value, family.shape.region)
    if back is not None and invariant is not None:
        moved = back.xreplace({value: invariant.xreplace({symbol: start})})
    else:
        moved = family.quantile.expr.xreplace({U: family.cdf.expr.xreplace({symbol: start})})
    if moved.has(Routine):
        return Formula(moved, Route.NUMERICAL)
    return Formula(moved if moved.has(Switch) else tidy(moved, region), Route.DERIVED)
