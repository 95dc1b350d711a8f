"""Decide whether a term may be dropped: it is seen to be there, or proved zero, or guarded.

Each function returns None if the term is there, and else the condition under which a run must stop.
That is 0 where algebra has proved the term to be zero.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np
import sympy as sp

from symgrad.formula.algebra.dag import Substitution, nodes
from symgrad.formula.algebra.identities import is_zero
from symgrad.formula.arrays.shapes import elementwise_parts, is_array_node, shape_of
from symgrad.formula.switches import Absolute, Floor, LessEqual, Switch, jumps
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.refutation import (
    Points,
    generic_points,
    is_seen,
    looks_zero,
    magnitude,
    negligible,
    points_on,
    smoothed,
)
from symgrad.models.analysis.rounding import is_nonzero, size_of
from symgrad.models.analysis.surfaces import (
    SurfaceSheet,
    all_sheets,
    factors_of,
    poles_in,
    sheets_in,
    unknowns_of,
)
from symgrad.models.analysis.tangent import Tangent
from symgrad.models.conditions import any_of, within
from symgrad.models.draws import support

Side = Mapping[sp.Expr, sp.Expr]  # The values of some switches.
_UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I)


def jump_across(
    g: sp.Expr, sides: Sequence[Side], exprs: Sequence[sp.Expr], facts: Facts
) -> sp.Expr | None:
    """The difference in `exprs` between the `sides` of g = 0. In (S - K)*(S > K) there is none."""
    touched = _touched(exprs, sides[0].keys())

    def differences(sheet: SurfaceSheet) -> list[sp.Expr]:
        return _differences(touched, sides, {sheet.unknown: sheet.root})

    def apart(points: Points) -> bool:
        return _seen_apart(touched, sides, points, facts)

    return _on_surface(factors_of(g, facts), differences, apart, facts)


def jump_at_wholes(node: Floor, exprs: Sequence[sp.Expr], facts: Facts) -> sp.Expr | None:
    """The difference in `exprs` as a floor passes from its argument less 1 to its argument."""
    sides = [{node: node.args[0]}, {node: node.args[0] - 1}]
    touched = _touched(exprs, {node})
    if _seen_apart(touched, sides, generic_points(facts), facts):
        return None
    guard = _everywhere(_differences(touched, sides, {}), facts)
    # The guard looks between the whole numbers, where a switch such as floor(X) == 1 never shows.
    switches = [part for part in nodes(touched) if isinstance(part, Switch) and part != node]
    return None if guard != 0 and node in nodes(switches) else guard


def _touched(exprs: Sequence[sp.Expr], switches: Collection[sp.Expr]) -> list[sp.Expr]:
    """What has to be continuous. An array's components switch one at a time, so for those it is
    each elementwise formula that holds them, before any node mixes its components."""
    if not any(map(shape_of, switches)):
        return [expr for expr in exprs if not set(nodes([expr])).isdisjoint(switches)]
    parts = {
        part: nodes([part], lambda n: not is_array_node(n)) for part in elementwise_parts(exprs)
    }
    return [part for part, held in parts.items() if not set(held).isdisjoint(switches)]


def motion_of(g: sp.Expr, tangent: Tangent, facts: Facts, *, lattice: bool) -> sp.Expr | None:
    """The speed of the surface. That of g is no measure of it: at a multiple root it is 0."""
    anywhere = _everywhere([tangent(g)], facts)
    if anywhere is not None:
        # g may jump at a pole, as atan(1/X) does, however still it is on both sides.
        found = [motion_of(pole, tangent, facts, lattice=False) for pole in poles_in(g, facts)]
        return None if any(m is None for m in found) else any_of([anywhere, *found])
    if lattice:
        return None

    def speeds(sheet: SurfaceSheet) -> list[sp.Expr]:
        speed = tangent(sheet.unknown - sheet.root)
        return [_holding_jumps([speed], (), {sheet.unknown: sheet.root})(speed)]

    def moves(points: Points) -> bool:
        return is_seen(tangent(g), facts, points)

    moving = [factor for factor in factors_of(g, facts) if tangent(factor) != 0]
    # A speed too small to see is harmless only in an unknown that spreads, as a count does not.
    return _on_surface(moving, speeds, moves, facts, needs_spread=True)


def is_proved_zero(expr: sp.Expr, facts: Facts) -> bool:
    return expr == 0 or (not is_seen(expr, facts) and is_zero(expr))


def _on_surface(
    factors: Sequence[sp.Expr],
    residuals: Callable[[SurfaceSheet], list[sp.Expr]],
    refutes: Callable[[Points], bool],
    facts: Facts,
    *,
    needs_spread: bool = False,
) -> sp.Expr | None:
    """Decide whether the `residuals` vanish on the zeros of all the `factors`.

    `refutes` is a quick look for the term, before any algebra.
    """
    guards = []
    for factor in factors:
        found = []
        for unknown in unknowns_of(factor, facts):
            for sheet in sheets_in(factor, unknown, facts) or ():
                for points in points_on(sheet, facts):
                    if refutes(points):
                        return None
                    found.append((sheet, points))
        covering = all_sheets(factor, facts)
        if covering is not None and all(map(is_zero, _all(residuals, covering))):
            continue
        if needs_spread and all(facts.is_stepwise(sheet.unknown) for sheet, _ in found):
            return None
        looks = [looks_zero(r, facts, points) for sheet, points in found for r in residuals(sheet)]
        if False in looks or True not in looks:
            return None
        if any(map(_is_undefined, _all(residuals, (sheet for sheet, _ in found)))):
            return None
        guards += [_lies_on(sheet, facts) * _any_nonzero(residuals(sheet)) for sheet, _ in found]
        facts.guarded = True  # Even with no guard, since these sheets may not be all.
    return any_of(guards)


def _all(
    residuals: Callable[[SurfaceSheet], list[sp.Expr]], sheets: Iterable[SurfaceSheet]
) -> Iterable[sp.Expr]:
    return (residual for sheet in sheets for residual in residuals(sheet))


def _everywhere(residuals: Sequence[sp.Expr], facts: Facts) -> sp.Expr | None:
    """Decide whether the `residuals` vanish identically."""
    if not all(residual == 0 or looks_zero(residual, facts) for residual in residuals):
        return None
    return _any_nonzero(residuals)


def _any_nonzero(residuals: Iterable[sp.Expr]) -> sp.Expr:
    return any_of(is_nonzero(residual) for residual in residuals if not is_zero(residual))


def _is_undefined(expr: sp.Expr) -> bool:
    return any(node in _UNDEFINED for node in nodes([expr], lambda node: not jumps(node)))


def _differences(exprs: Sequence[sp.Expr], sides: Sequence[Side], place: Side) -> list[sp.Expr]:
    first, *others = (_holding_jumps(exprs, side, {**place, **side}) for side in sides)
    return [first(expr) - other(expr) for expr in exprs for other in others]


def _holding_jumps(
    exprs: Sequence[sp.Expr], switches: Iterable[sp.Expr], changes: Side
) -> Substitution:
    """Other jumps stay as they are, since one on the same surface may take either value there."""
    affected, held = set(switches), {}
    for node in nodes(exprs):
        if affected.intersection(node.args):
            affected.add(node)
        elif jumps(node):
            held[node] = node
    if any(map(shape_of, (*changes, *changes.values()))):
        held |= {node: node for node in nodes(exprs) if is_array_node(node)}
    return Substitution({**held, **changes})


def _seen_apart(
    exprs: Sequence[sp.Expr], sides: Sequence[Side], points: Points, facts: Facts
) -> bool:
    at = smoothed(facts, points)
    first, *others = (
        smoothed(facts, {**points, **{node: at(value) for node, value in side.items()}})
        for side in sides
    )
    with np.errstate(all="ignore"):
        return any(
            negligible(first(expr) - other(expr), magnitude(expr, first) + magnitude(expr, other))
            is False
            for expr in exprs
            for other in others
        )


def _lies_on(sheet: SurfaceSheet, facts: Facts) -> sp.Expr:
    """Whether the root is no spurious one, and a value that the unknown can take."""
    there = Substitution({sheet.unknown: sheet.root})
    size = there(size_of(sheet.factor)) + Absolute(sheet.factor)
    variable = facts.knowledge.variables.get(sheet.unknown)
    low, high = support(variable) if variable else (-sp.oo, sp.oo)
    return LessEqual(Absolute(there(sheet.factor)), size / 10**12) * within(low, sheet.root, high)
