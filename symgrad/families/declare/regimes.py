"""Probes for every regime of a declaration.

A formula is smooth in its parameters only until a switch flips, as in min(scale, 1000), or a break
passes another. What probes show in one regime says nothing about the next.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import sympy as sp

from symgrad.families.declare.parameters import Parameter, probe
from symgrad.formula.algebra.calculus import subexpressions
from symgrad.formula.algebra.isolate import all_solutions
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.evaluate.region import DIGITS, Region
from symgrad.formula.precision import mp
from symgrad.formula.switches import Floor, Switch

MAX_REGIMES = 16
_SHIFTS = (0.13, -0.13, 0.71, -0.41, 0.011, -0.011)  # Past a border, relative to its place.


def probe_regimes(
    parameters: Sequence[Parameter],
    keep: sp.Expr,
    formulas: Iterable[sp.Expr],
    ends: Sequence[sp.Expr] = (),
) -> Region:
    """Probes of the parameters where `keep` is true, with some in each regime of the `formulas`."""
    domain = probe(parameters, keep)
    borders = _borders([*formulas, *ends], ends, {parameter.symbol for parameter in parameters})

    def regime(point: Point) -> tuple[bool, ...]:
        return tuple(bool(evaluate(border, point) > 0) for border in borders)

    def allowed(point: Point) -> bool:
        return all(p.is_within_bounds(point) for p in parameters) and evaluate(keep, point) == 1

    with mp.workdps(DIGITS):
        known = {regime(point): point for point in reversed(domain.points)}
        pending, added = list(known.values()), dict[object, list[Point]]()
        while borders and pending and len(added) < MAX_REGIMES:
            for point in filter(allowed, _across(borders, pending.pop())):
                key = regime(point)
                if key not in known and len(added.setdefault(key, [])) < 2:
                    pending += [] if added[key] else [point]
                    added[key].append(point)
    more = tuple(point for points in added.values() for point in points)
    return Region(domain.points + more) if more else domain


def _borders(
    formulas: Sequence[sp.Expr], ends: Sequence[sp.Expr], symbols: set[sp.Symbol]
) -> list[sp.Expr]:
    """Formulas in the parameters whose signs decide the regime."""
    borders, places = [], [end for end in ends if not end.has(sp.oo, -sp.oo)]
    for node in subexpressions(sp.Tuple(*formulas)):
        for boundary in _boundaries(node):
            variables = boundary.free_symbols - symbols
            if not variables:
                borders.append(boundary)
            elif len(variables) == 1:
                places += all_solutions(boundary, *variables) or []
    borders += [a - b for a, b in combinations(dict.fromkeys(places), 2)]
    return [border for border in dict.fromkeys(borders) if border.free_symbols]


def _boundaries(node: sp.Expr) -> tuple[sp.Expr, ...]:
    if isinstance(node, Switch) and not isinstance(node, Floor):
        return node.boundaries()
    return node.args if isinstance(node, sp.Abs) else ()


def _across(borders: Sequence[sp.Expr], point: Point) -> Iterator[Point]:
    """The point, with one parameter moved to either side of one border."""
    for border in borders:
        for symbol in sp.ordered(border.free_symbols):
            for root in all_solutions(border, symbol) or ():
                place = float(evaluate(root, point))
                for shift in _SHIFTS if mp.isfinite(place) else ():
                    value = float(f"{place + shift * (abs(place) or 1):.4g}")
                    yield {**point, symbol: mp.mpf(round(value) if symbol.is_integer else value)}
