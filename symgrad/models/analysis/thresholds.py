"""Find where formulas jump, kink or have a pole, from their form and before any sampling."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from symgrad.formula.algebra.dag import nodes, symbols_in
from symgrad.formula.arrays.nonlinear import Extreme, Sorted
from symgrad.formula.arrays.shapes import is_array_node, shape_of
from symgrad.formula.slack import PLAIN
from symgrad.formula.switches import (
    Absolute,
    Comparison,
    Equal,
    Extremum,
    Floor,
    Less,
    Sign,
    Switch,
    is_condition,
    jumps,
)
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.findings import jump_across, jump_at_wholes
from symgrad.models.analysis.knowledge import CLOSEST
from symgrad.models.analysis.surfaces import poles_of, roots_in
from symgrad.models.draws import support
from symgrad.models.estimators import Threshold
from symgrad.models.nodes import is_bound, root

_KINKS = (Extremum, Absolute, Extreme, Sorted)


def _outside_roots(exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The nodes of `exprs`, less the parts of an equation that hold its unknown."""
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
    kinked = (node for node in _outside_roots(exprs) if isinstance(node, _KINKS))
    return tuple(node for node in kinked if not is_condition(node))


def smooth_switches(
    exprs: Sequence[sp.Expr], thresholds: Sequence[Threshold], facts: Facts
) -> tuple[sp.Expr, ...]:
    """A comparison that is none of the `thresholds` is a kink, as in (S - K)*(S > K)."""
    switches = (n for n in _outside_roots(exprs) if isinstance(n, Comparison | Sign))
    gaps = dict.fromkeys(oriented(node.boundaries()[0])[0] for node in switches)
    jumping, ranges = {threshold.g for threshold in thresholds}, facts.knowledge.ranges(CLOSEST)
    kinks = (Absolute(g) for g in gaps if g not in jumping and not ranges(g).sign)
    return tuple(kink for kink in kinks if isinstance(kink, Absolute))


def mixes_pieces(g: sp.Expr) -> bool:
    """Whether it has both array nodes and kinks or jumps, so that it is not cut into pieces."""
    parts = nodes([g], lambda node: not jumps(node))
    return any(map(is_array_node, parts)) and any(isinstance(n, (Switch, *_KINKS)) for n in parts)


def may_have_plateau(g: sp.Expr, facts: Facts) -> bool:
    """Whether g may stay at 0 on one side of its surface, as sum(max(X, 0)) does."""
    return mixes_pieces(g) and not (facts.is_stepwise(g) or facts.never_zero(g))


def oriented(g: sp.Expr) -> tuple[sp.Expr, int]:
    """One of g and -g, the same for both, and which."""
    return (-g, -1) if g.could_extract_minus_sign() else (g, 1)


def find_thresholds(exprs: Sequence[sp.Expr], facts: Facts) -> tuple[Threshold, ...]:
    """The surfaces across which some of `exprs` are not proved to be continuous."""
    groups: dict[sp.Expr, dict[sp.Expr, int]] = {}
    found: list[Threshold] = []
    # A pole that is only compared is one more place where that comparison switches.
    exposed = set(nodes(exprs, lambda node: not isinstance(node, Comparison | Sign)))
    for node in _outside_roots(exprs):
        if isinstance(node, Floor):
            guard = None if facts.is_stepwise(node.args[0]) else jump_at_wholes(node, exprs, facts)
            text, slack = facts.describe(node), node.func in PLAIN
            found.append(Threshold(node.args[0], "lattice", text, guard=guard, has_slack=slack))
        elif jumps(node):
            g, side = oriented(node.boundaries()[0])
            groups.setdefault(g, {})[node] = side
        elif node in exposed:
            found += _poles(node, exprs, facts)
    for g, members in groups.items():
        if facts.is_stepwise(g) or not facts.sign(g):
            guard = None if facts.is_stepwise(g) else _jump(g, members, exprs, facts)
            switches = tuple((n, _value_on(n, k), _value_on(n, -k)) for n, k in members.items())
            text, slack = facts.describe(switches[0][0]), any(n.func in PLAIN for n in members)
            found.append(
                Threshold(g, "jump", text, switches=switches, guard=guard, has_slack=slack)
            )
    return tuple(dict.fromkeys(threshold for threshold in found if threshold.guard != 0))


def _value_on(node: sp.Expr, side: int) -> int:
    """The value of a comparison or a sign where its boundary formula has the sign `side`."""
    if isinstance(node, Sign):
        return side
    if isinstance(node, Equal):
        return int(side == 0)
    return int(side > 0 if isinstance(node, Less) else side >= 0)


def _jump(
    g: sp.Expr, members: Mapping[sp.Expr, int], exprs: Sequence[sp.Expr], facts: Facts
) -> sp.Expr | None:
    places = (1, -1) if facts.has_no_atoms(g) else (1, -1, 0)
    sides = [{n: sp.S(_value_on(n, way * side)) for n, way in members.items()} for side in places]
    if all(side == sides[0] for side in sides):
        return sp.S.Zero
    return jump_across(g, sides, exprs, facts)


def _poles(node: sp.Expr, exprs: Sequence[sp.Expr], facts: Facts) -> Iterator[Threshold]:
    for g in poles_of(node, facts):
        doubtful = _seems_regular(g, exprs, facts)
        yield Threshold(oriented(g)[0], "pole", facts.describe(node), doubtful=doubtful)


def _seems_regular(g: sp.Expr, exprs: Sequence[sp.Expr], facts: Facts) -> bool:
    """Whether no probe leads to a zero of g beside which the formulas jump or grow."""
    probes = facts.probes
    for symbol in sorted(symbols_in(g) & facts.knowledge.continuous, key=str)[:4]:
        roots = roots_in(g, symbol)
        if roots is None or shape_of(symbol) != shape_of(g):
            continue
        variable = facts.knowledge.variables.get(symbol)
        low, high = map(probes.at, support(variable) if variable else (-sp.oo, sp.oo))
        for place in map(probes.at, roots):
            inside = (place > low) & (place < high)
            if shape_of(g):  # A sum would take in the components that have no root.
                place = np.where(inside, place, probes.values[symbol])
                inside = np.any(inside.reshape(-1, inside.shape[-1]), axis=0)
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
