"""Find where formulas jump, kink or have a pole, from their form and before any sampling."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from symgrad.estimators.facts import Facts, jumps
from symgrad.estimators.records import Threshold
from symgrad.estimators.surfaces import (
    blurred,
    holds_on,
    magnitude,
    negligible,
    roots_in,
    scattered,
)
from symgrad.formula.dag import nodes, symbols_in
from symgrad.formula.switches import Absolute, Equal, Extremum, Floor, Less, Sign, is_condition
from symgrad.models.draws import support
from symgrad.models.nodes import is_bound, root
from symgrad.numerics.base import Array


def _outside_roots(exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Leaves out the parts of an equation that hold its unknown."""
    found, inner = [], set[sp.Expr]()
    for node in nodes(exprs):
        if not isinstance(node, root) and (
            (node.is_Symbol and is_bound(node)) or inner.intersection(node.args)
        ):
            inner.add(node)
        else:
            found.append(node)
    return found


def find_kinks(exprs: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
    kinked = (node for node in _outside_roots(exprs) if isinstance(node, Extremum | Absolute))
    return tuple(node for node in kinked if not is_condition(node))


def oriented(g: sp.Expr) -> tuple[sp.Expr, int]:
    """One of g and -g, the same for both, and which."""
    return (-g, -1) if g.could_extract_minus_sign() else (g, 1)


def find_thresholds(exprs: Sequence[sp.Expr], facts: Facts) -> tuple[Threshold, ...]:
    """Those across which some of `exprs` may be discontinuous."""
    groups: dict[sp.Expr, dict[sp.Expr, int]] = {}
    found = []
    for node in _outside_roots(exprs):
        if isinstance(node, Floor):
            if facts.is_stepwise(node.args[0]) or not _smooth_across_floor(node, exprs, facts):
                found.append(Threshold(node.args[0], "lattice", facts.describe(node)))
        elif jumps(node):
            g, side = oriented(node.boundaries()[0])
            groups.setdefault(g, {})[node] = side
        else:
            found += _poles(node, exprs, facts)
    for g, members in groups.items():
        if facts.is_stepwise(g) or not (facts.sign(g) or _smooth_across(g, members, exprs, facts)):
            switches = tuple((n, _value_on(n, k), _value_on(n, -k)) for n, k in members.items())
            found.append(Threshold(g, "jump", facts.describe(switches[0][0]), switches=switches))
    return tuple(dict.fromkeys(found))


def _value_on(node: sp.Expr, side: int) -> int:
    if isinstance(node, Sign):
        return side
    return int(
        side == 0 if isinstance(node, Equal) else side > 0 if isinstance(node, Less) else side >= 0
    )


def _agree(
    exprs: Sequence[sp.Expr],
    facts: Facts,
    values: Mapping[sp.Expr, Array],
    sides: Sequence[Mapping[sp.Expr, Array]],
) -> bool | None:
    first, *others = (blurred(facts, {**values, **side}) for side in sides)
    touched = [expr for expr in exprs if set(nodes([expr])) & sides[0].keys()]
    with np.errstate(all="ignore"):
        verdicts = [
            negligible(first(expr) - other(expr), magnitude(expr, first) + magnitude(expr, other))
            for expr in touched
            for other in others
        ]
    return False if False in verdicts else None if None in verdicts else True


def _smooth_across(
    g: sp.Expr, members: Mapping[sp.Expr, int], exprs: Sequence[sp.Expr], facts: Facts
) -> bool:
    """Whether both sides meet on the surface, as in (S - K)*(S > K)."""
    places = (1, -1) if facts.has_no_atoms(g) else (1, -1, 0)
    sides = [
        {n: np.float64(_value_on(n, way * side)) for n, way in members.items()} for side in places
    ]
    if all(side == sides[0] for side in sides):
        return True
    return holds_on(g, facts, lambda points: _agree(exprs, facts, points, sides))


def _smooth_across_floor(node: sp.Expr, exprs: Sequence[sp.Expr], facts: Facts) -> bool:
    values = scattered(facts)
    whole = blurred(facts, values)(node.args[0])
    return bool(_agree(exprs, facts, values, [{node: whole}, {node: whole - 1}]))


def singular_where(node: sp.Expr, facts: Facts) -> sp.Expr | None:
    """The formula at whose zeros the node is infinite."""
    if node.is_Pow:
        return None if facts.nonnegative(node.exp) else node.base
    if isinstance(node, sp.log | sp.cot | sp.coth | sp.acot):
        return sp.sin(node.args[0]) if isinstance(node, sp.cot) else node.args[0]
    if isinstance(node, sp.tan):
        inside = facts.proves(node.args[0], lambda r: -np.pi / 2 <= r.low and r.high <= np.pi / 2)
        return None if inside else sp.cos(node.args[0])
    if isinstance(node, sp.gamma | sp.loggamma | sp.polygamma):
        return None if facts.sign(node.args[-1]) == 1 else sp.sin(sp.pi * node.args[-1])
    return None


def _poles(node: sp.Expr, exprs: Sequence[sp.Expr], facts: Facts) -> Iterator[Threshold]:
    if not symbols_in(node) & facts.knowledge.continuous:
        return
    whole = singular_where(node, facts)
    for g in () if whole is None else sp.Mul.make_args(whole):
        while isinstance(g, Absolute) or (g.is_Pow and g.exp.is_positive):
            g = g.args[0]
        if not facts.is_stepwise(g) and not facts.sign(g):
            doubtful = _seems_regular(g, exprs, facts)
            yield Threshold(oriented(g)[0], "pole", facts.describe(node), doubtful=doubtful)


def _seems_regular(g: sp.Expr, exprs: Sequence[sp.Expr], facts: Facts) -> bool:
    """Whether no probe leads to a zero of g beside which the formulas jump or grow."""
    probes = facts.probes
    for symbol in sorted(symbols_in(g) & facts.knowledge.continuous, key=str)[:4]:
        roots = roots_in(g, symbol)
        if roots is None:
            continue
        variable = facts.knowledge.variables.get(symbol)
        low, high = map(probes.at, support(variable) if variable else (-sp.oo, sp.oo))
        for place in map(probes.at, roots):
            inside = (place > low) & (place < high)
            beside = [
                probes.evaluator({**probes.values, symbol: place + gap * (1 + np.abs(place))})
                for gap in (1e-7, -1e-7, 1e-6)
            ]
            for expr in exprs:
                first, *others = (at(expr) for at in beside)
                with np.errstate(all="ignore"):
                    if any(
                        np.any(inside & ~(np.abs(v - first) < 1e-4 * (1 + np.abs(first))))
                        for v in others
                    ):
                        return False
        return True
    signs = np.sign(probes.at(g))
    return bool(np.all(signs > 0) or np.all(signs < 0))
