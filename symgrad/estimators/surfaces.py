"""Identities on the surface g = 0, tested at points of it.

Every kink and jump beside the surface is replaced by an arbitrary smooth function. What is left is
analytic, so vanishing at scattered points means vanishing everywhere, however rare a branch is.
"""

import operator
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce

import numpy as np
import sympy as sp

from symgrad.estimators.facts import SAME_SIDE_OF_ONE, Facts
from symgrad.formula.dag import Substitution, nodes, outermost, symbols_in, written_size
from symgrad.formula.isolate import all_solutions
from symgrad.formula.switches import Absolute, Extremum, Switch, Where
from symgrad.models.draws import support
from symgrad.models.nodes import FamilyCall, Opaque, Random
from symgrad.models.probes import Evaluator
from symgrad.numerics.base import Array
from symgrad.numerics.moments import generator

Points = Mapping[sp.Expr, Array]
_ENOUGH_POINTS, _MOST_UNKNOWNS = 3, 12
_UNKNOWN = sp.Symbol("_unknown", real=True)


class Blurred(Evaluator):
    def call(self, expr: sp.Expr, args: list[Array]) -> Array:
        if isinstance(expr, Where):
            return args[0] * args[1] + (1 - args[0]) * args[2]
        if isinstance(expr, Extremum):
            weights = [np.exp(np.sin(1.3 * arg)) for arg in args]
            return sum(w * arg for w, arg in zip(weights, args, strict=True)) / sum(weights)
        if isinstance(expr, Absolute):
            return args[0] ** 2 / np.sqrt(0.7 + args[0] ** 2)
        if isinstance(expr, Switch | FamilyCall | Random):
            phase = sum(expr.func.__name__.encode())
            return 0.55 + 0.35 * np.sin(phase + sum((1.1 + k) * a for k, a in enumerate(args)))
        return super().call(expr, args)


def scattered(facts: Facts) -> dict[sp.Expr, Array]:
    """The probes, shaken so that no parameter, count or state has a special value."""
    probes, rng = facts.probes, generator(1)
    variables = facts.knowledge.variables
    values = {}
    for symbol, value in probes.values.items():
        shake = rng.uniform(0.1, 0.4, probes.size)
        if symbol in facts.knowledge.ladders:
            values[symbol] = value * (1 - shake / 4) if value else shake / 4
        elif symbol in variables and variables[symbol].continuous:
            values[symbol] = value
        else:
            values[symbol] = value + shake
    return values


def roots_in(g: sp.Expr, unknown: sp.Expr) -> list[sp.Expr] | None:
    """Formulas among which is every zero of g in `unknown`, a symbol or a node."""
    inside: set[sp.Expr] = set()
    for node in nodes([g], lambda node: node != unknown):
        if node == unknown or inside.intersection(node.args):
            inside.add(node)
    hidden: dict[sp.Expr, sp.Symbol] = {}

    def hide(node: sp.Expr) -> sp.Expr:
        if node == unknown or node.is_Rational:
            return _UNKNOWN if node == unknown else node
        if node not in inside:
            return hidden.setdefault(node, sp.Symbol(f"_h{len(hidden)}", real=True))
        if node.is_Add or node.is_Mul:
            rest = node.func(*(arg for arg in node.args if arg not in inside))
            return node.func(hide(rest), *(hide(arg) for arg in node.args if arg in inside))
        return node.func(*map(hide, node.args))

    if len(inside) > 60 or any(isinstance(n, Switch | Opaque) for n in inside - {unknown}):
        return None
    found = _solved(hide(g))
    reveal = Substitution({symbol: node for node, symbol in hidden.items()})
    return None if found is None else [reveal(value) for value in found]


@lru_cache(maxsize=1024)
def _solved(equation: sp.Expr) -> list[sp.Expr] | None:
    return all_solutions(equation, _UNKNOWN)


def holds_on(g: sp.Expr, facts: Facts, claim: Callable[[Points], bool | None]) -> bool:
    """Whether `claim` is true all over the surface. It returns None where it cannot be evaluated.

    Solving for one input misses any sheet that runs along it, as X = 0 does along Y in X*Y = 0. So
    products are taken apart, and the solutions for every other input may refute the claim.
    """
    product = sp.factor_terms(g) if written_size(g) < 200 else g
    factors = [f for f in sp.Mul.make_args(product) if not facts.is_stepwise(f)]
    if product.is_Mul and factors and factors != [g]:
        return all(holds_on(factor, facts, claim) for factor in factors if not facts.sign(factor))
    values, confirmed = scattered(facts), False
    at = blurred(facts, values)
    switches = outermost(g, lambda node: isinstance(node, Switch | Opaque))
    unknowns = [*sorted(symbols_in(g), key=str), *switches]
    varying = [unknown for unknown in unknowns if not facts.is_stepwise(unknown)]
    for unknown in [*varying[:_MOST_UNKNOWNS], *(u for u in unknowns if u not in varying)][
        : 2 * _MOST_UNKNOWNS
    ]:
        if confirmed and unknown not in varying:
            break
        roots, verdicts = roots_in(g, unknown) or [], []
        for root in (root for root in roots if not _outside(unknown, root, facts)):
            there = blurred(facts, {**values, unknown: at(root)})
            real = np.abs(there(g)) <= 1e-9 * (magnitude(g, there) + 1e-3)
            kept = np.flatnonzero(np.broadcast_to(real, facts.probes.size))
            # Only those that lie on it, repeated to fill the arrays.
            points = (
                {
                    key: v[np.resize(kept, v.size)] if np.ndim(v) else v
                    for key, v in there.given.items()
                }
                if kept.size
                else {}
            )
            verdicts.append(claim(points) if kept.size >= _ENOUGH_POINTS else None)
        if False in verdicts:
            return False
        confirmed |= bool(roots) and all(verdicts)
    return confirmed


def _outside(unknown: sp.Expr, value: sp.Expr, facts: Facts) -> bool:
    if unknown not in facts.knowledge.variables:
        return False
    low, high = support(facts.knowledge.variables[unknown])
    gaps = [low - value] * (low != -sp.oo) + [value - high] * (high != sp.oo)
    return any(facts.proves(gap, lambda r: r.sign == 1, SAME_SIDE_OF_ONE) for gap in gaps)


def blurred(facts: Facts, values: Mapping[sp.Expr, Array]) -> Blurred:
    return Blurred(values, facts.probes.size, facts.probes.rng)


def negligible(difference: Array, scale: Array) -> bool | None:
    difference, scale = np.broadcast_arrays(np.atleast_1d(np.abs(difference)), scale)
    usable = np.isfinite(difference) & np.isfinite(scale)
    if usable.sum() < min(_ENOUGH_POINTS, usable.size):
        return None
    return bool(np.all(difference[usable] <= 1e-11 * scale[usable]))


def magnitude(expr: sp.Expr, at: Evaluator) -> Array:
    """The size of the terms that may cancel in `expr`, and so of its rounding error."""

    def opens(node: sp.Expr) -> bool:
        whole_power = node.is_Pow and node.exp.is_Integer and node.exp > 0
        kinds = Where | sp.sin | sp.tanh | sp.atan
        return bool(node.is_Add or node.is_Mul or whole_power or isinstance(node, kinds))

    sizes: dict[sp.Expr, Array] = {}
    with np.errstate(all="ignore"):
        for node in nodes([expr], lambda node: opens(node) and node not in at.given):
            if node in at.given or not opens(node):
                sizes[node] = np.abs(at(node)) + isinstance(node, sp.log)
            elif node.is_Mul or node.is_Pow:
                sizes[node] = reduce(
                    operator.mul if node.is_Mul else pow, [sizes[a] for a in node.args]
                )
            else:
                total = sum(sizes[arg] for arg in node.args[isinstance(node, Where) :])
                sizes[node] = (
                    total if node.is_Add or isinstance(node, Where) else np.minimum(total, 1)
                )
    return sizes[expr]


def vanishes(expr: sp.Expr, facts: Facts, on: sp.Expr | None = None) -> bool:
    """Whether `expr` is zero everywhere, or else all over the surface where `on` is."""

    def zero_at(values: Points) -> bool | None:
        at = blurred(facts, values)
        return negligible(at(expr), magnitude(expr, at))

    if expr == 0 or zero_at(scattered(facts)):
        return True
    return on is not None and holds_on(on, facts, zero_at)
