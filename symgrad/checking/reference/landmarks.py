"""Where a formula changes branch or character, so that points are tried on both sides."""

from collections.abc import Iterable
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from symgrad.checking.reference.arithmetic import MpmathNode
from symgrad.checking.reference.axis import Axis, roots
from symgrad.formula.algebra.calculus import subexpressions
from symgrad.formula.algebra.isolate import all_solutions
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp
from symgrad.formula.special import Special
from symgrad.formula.switches import Absolute, Equal, Extremum, Floor, Switch

_BESIDE = 1e-9


class Landmarks(NamedTuple):
    """Formulas whose zeros matter."""

    kinks: tuple[sp.Expr, ...] = ()
    centres: tuple[sp.Expr, ...] = ()  # A smooth bump or step may hide around these.
    equalities: tuple[sp.Expr, ...] = ()  # Kinks with a branch for the zero itself.


@lru_cache(maxsize=1024)
def landmarks(*formulas: sp.Expr) -> Landmarks:
    kinks, centres = [], []
    equalities: list[sp.Expr] = []
    for node in subexpressions(sp.Tuple(*formulas)):
        if isinstance(node, Floor):
            kinks += [node.args[0] - step for step in (-1, 0, 1, 2)]
        elif isinstance(node, Switch):
            kinks += node.boundaries()
            equalities += node.boundaries() if isinstance(node, Equal) else ()
        elif isinstance(node, sp.Abs | sp.sign):
            kinks.append(node.args[0])
        elif node.is_Pow or node.is_Function:
            centres += [f for arg in node.args for f in sp.Mul.make_args(arg) if f.is_Add]
    kinks = [kink for kink in kinks if kink.free_symbols and not kink.has(sp.oo, -sp.oo)]
    return Landmarks(*(tuple(dict.fromkeys(group)) for group in (kinks, centres, equalities)))


@lru_cache(maxsize=4096)
def solved(formula: sp.Expr, symbol: sp.Symbol) -> list[sp.Expr] | None:
    hidden = any(node.has(symbol) for node in formula.atoms(MpmathNode))
    return None if hidden else all_solutions(formula, symbol)


@lru_cache(maxsize=4096)
def _searched(found: Landmarks, symbol: sp.Symbol) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The zeros that have a formula, and the kinks that need a scan."""
    kinks = [kink for kink in found.kinks if kink.has(symbol)]
    centres = [c for c in found.centres if c.has(symbol) and c.is_polynomial(symbol)]
    places = [place for formula in kinks + centres for place in solved(formula, symbol) or ()]
    return list(dict.fromkeys(places)), [kink for kink in kinks if solved(kink, symbol) is None]


def crossings(
    found: Landmarks, symbol: sp.Symbol, point: Point, axis: Axis, *, exact: bool = False
) -> list[Real]:
    """The values of `symbol` on the axis at which a landmark is zero.

    Unless they must be `exact`, those that take a costly scan are only good to a float.
    """

    def height(kink: sp.Expr, value: Real) -> Real:
        return evaluate(kink, {**point, symbol: value})

    places, unsolved = _searched(found, symbol)
    values = [evaluate(place, point) for place in places]
    for kink in unsolved:
        values += roots(partial(height, kink), axis, coarse=not exact and kink.has(Special))
    return sorted({value for value in values if axis.low < value < axis.high})


def around(cuts: Iterable[Real], axis: Axis) -> list[Real]:
    """A value inside every stretch between the cuts, then one just either side of each cut."""
    inner = sorted({cut for cut in cuts if axis.low < cut < axis.high})
    if not inner:
        return []
    middles, sides = [], []
    for a, b in pairwise([axis.low, *inner, axis.high]):
        finite = [abs(end) for end in (a, b) if mp.isfinite(end)]
        span = b - a if mp.isfinite(b - a) else 1 + finite[0]
        middles.append(a + 0.43 * span if mp.isfinite(a) else b - 0.43 * span)
        for end, side in ((a, 1), (b, -1)):
            if end in inner:
                sides.append(end + side * min(_BESIDE * (abs(end) or span), span / 4))
    floats = (mp.mpf(float(value)) for value in middles + sides)
    return [value for value in floats if axis.low < value < axis.high and value not in inner]


def on_branch(expr: sp.Expr, symbol: sp.Symbol, point: Point) -> sp.Expr:
    """`expr` with every switch in `symbol` set as it is at `point`."""

    def settle(node: sp.Expr) -> sp.Expr:
        value = evaluate(node, point)
        if mp.isnan(value):
            return node
        if isinstance(node, Extremum):
            return next(arg for arg in node.args if evaluate(arg, point) == value)
        if isinstance(node, Absolute | sp.Abs):
            return node.args[0] * (1 if evaluate(node.args[0], point) > 0 else -1)
        return sp.Integer(int(value)) if node.jumps and mp.isfinite(value) else node

    return expr.replace(lambda n: isinstance(n, Switch | sp.Abs) and n.has(symbol), settle)
