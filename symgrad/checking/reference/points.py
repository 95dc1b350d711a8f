"""Parameter values that span their domains, at which formulas are compared."""

import random
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import sympy as sp

from symgrad.checking.reference.arithmetic import DIGITS
from symgrad.checking.reference.axis import Axis, rounded
from symgrad.checking.reference.landmarks import Landmarks, around, crossings
from symgrad.families.declare.parameters import Parameter
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp

_JOINT = 6  # How many points move all symbols far from 1 at once.
_MAX_COUNT = 400

Setting = tuple[float, int]  # A power of ten, and a sign for a symbol that takes both.


def needed_parameters(
    parameters: Sequence[Parameter], symbols: Iterable[sp.Symbol]
) -> tuple[Parameter, ...]:
    """The parameters among `symbols`, and those that their domains name."""
    wanted = set(symbols)
    for parameter in reversed(parameters):
        if parameter.symbol in wanted:
            wanted |= parameter.low.free_symbols | parameter.high.free_symbols
    return tuple(parameter for parameter in parameters if parameter.symbol in wanted)


@lru_cache(maxsize=512)
def spanning_points(
    parameters: tuple[Parameter, ...], keep: sp.Expr, decades: int = 3
) -> tuple[Point, ...]:
    """Points at which `keep` holds: typical ones, then each symbol at its extremes, then all."""
    source = random.Random(0)

    def find(spread: float, fixed: Mapping[sp.Symbol, Setting], sign: int = 0) -> Point | None:
        for attempt in range(60):
            width = spread + max(attempt - 10, 0) / 15  # `keep` may hold only far from 1.
            signs = (sign,) if sign and attempt < 5 else (-1, 1)
            settings = {
                p.symbol: (source.uniform(-width, width), source.choice(signs)) for p in parameters
            }
            point = _point(parameters, settings | dict(fixed))
            if point is not None and evaluate(keep, point) == 1:
                return point
        return None

    with mp.workdps(DIGITS):
        found = [find(0.5, {}, sign) for sign in (1, -1, 0)]
        for parameter in parameters:
            signed = parameter.low.is_infinite and parameter.high.is_infinite
            for size in sorted({-decades, -min(decades, 3), min(decades, 3), decades}, key=abs):
                for sign in (1, -1) if signed and size > 0 else (source.choice((-1, 1)),):
                    setting = (size + source.uniform(0.02, 0.2), sign)
                    found.append(find(0.5, {parameter.symbol: setting}))
        found += [find(min(decades, 2), {}) for _ in range(_JOINT if decades > 2 else 1)]
    return distinct(point for point in found if point is not None)


def distinct(points: Iterable[Point]) -> tuple[Point, ...]:
    return tuple({tuple(point.values()): point for point in points}.values())


def _point(
    parameters: Sequence[Parameter],
    settings: Mapping[sp.Symbol, Setting],
    kept: Point | None = None,
) -> Point | None:
    """A value in each domain, or None. One in `kept` stays if its domain still holds it."""
    point: dict[sp.Symbol, Real] = {}
    for parameter in parameters:
        low, high = evaluate(parameter.low, point), evaluate(parameter.high, point)
        value = (kept or {}).get(parameter.symbol, mp.nan)
        if not low < value < high:
            power, sign = settings.get(parameter.symbol, (0.13, 1))
            size = mp.mpf(f"{10**power:.3g}")
            if parameter.count:
                value = min(
                    mp.ceil(min(4 * size, _MAX_COUNT)) + max(mp.ceil(low), 0), mp.ceil(high) - 1
                )
            elif mp.isinf(low) and mp.isinf(high):
                value = sign * size
            else:
                value = Axis(low, high).place(mp.log(size))
                value = rounded(value, min(value - low, high - value) / 200)
        if not low < value < high:
            return None
        point[parameter.symbol] = value
    return point


def beside_kinks(
    parameters: Sequence[Parameter], keep: sp.Expr, found: Landmarks, points: Sequence[Point]
) -> list[Point]:
    """More points, on both sides of each landmark that depends on the parameters alone."""
    symbols = {parameter.symbol for parameter in parameters}
    kinks, centres, equalities = (
        tuple(formula for formula in group if formula.free_symbols <= symbols) for group in found
    )
    own = Landmarks(kinks, tuple(c for c in centres if len(c.free_symbols) == 1), equalities)
    bases, added = list(points[:1]), []
    with mp.workdps(DIGITS):
        for parameter in parameters:
            moved = [
                point
                for base in bases
                for value in _beside(parameter, own, base)
                if (point := _point(parameters, {}, {**base, parameter.symbol: value}))
            ]
            added += [point for point in moved if evaluate(keep, point) == 1]
            # Conditions on different symbols may have to hold together.
            bases = list({branch_of(kinks, p): p for p in reversed([*bases, *moved])}.values())
    return list(distinct(added))


def _beside(parameter: Parameter, found: Landmarks, point: Point) -> list[Real]:
    axis = Axis(evaluate(parameter.low, point), evaluate(parameter.high, point))
    cuts = crossings(found, parameter.symbol, point, axis)
    if parameter.count:
        return [mp.floor(max(cut + step, 1)) for cut in cuts for step in (-1, 0, 1)]
    return around(cuts, axis) + crossings(
        Landmarks(found.equalities), parameter.symbol, point, axis
    )


def branch_of(kinks: Sequence[sp.Expr], point: Point) -> tuple[bool, ...]:
    """The side of each kink that the point lies on."""
    return tuple(bool(evaluate(kink, point) > 0) for kink in kinks)
