"""Look for a point at which a formula is not zero. Finding none proves nothing.

Every kink and jump is replaced by an arbitrary smooth function, so that no rare branch is left out.
So is every node that mixes components, and one component stands for each array.
"""

import operator
from collections.abc import Iterator, Mapping
from functools import reduce

import numpy as np
import sympy as sp

from symgrad.formula.algebra.dag import nodes
from symgrad.formula.arrays.leaves import Data
from symgrad.formula.arrays.shapes import ArrayNode
from symgrad.formula.slack import PLAIN
from symgrad.formula.switches import Absolute, Extremum, Switch, Where
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.probes import Evaluator
from symgrad.models.analysis.surfaces import SurfaceSheet
from symgrad.models.conditions import value_args
from symgrad.models.nodes import FamilyCall, Random
from symgrad.runtime.base import Array
from symgrad.runtime.simulation.moments import generator

Points = Mapping[sp.Expr, Array]
_ENOUGH_POINTS = 3


class SmoothedEvaluator(Evaluator):
    """Evaluates formulas with a smooth function in place of each kink, jump and opaque node."""

    def compute(self, expr: sp.Expr) -> Array:
        if isinstance(expr, Data):
            return np.resize(generator(2).permutation(expr.values.ravel()[:4096]), self.size)
        return super().compute(expr)

    def with_slack(self, expr: sp.Expr) -> Array:
        return self.value(PLAIN[expr.func](*expr.args))

    def call(self, expr: sp.Expr, args: list[Array]) -> Array:
        if isinstance(expr, Where):
            return args[0] * args[1] + (1 - args[0]) * args[2]
        if isinstance(expr, Extremum):
            weights = [np.exp(np.sin(1.3 * arg)) for arg in args]
            return sum(w * arg for w, arg in zip(weights, args, strict=True)) / sum(weights)
        if isinstance(expr, Absolute):
            return args[0] ** 2 / np.sqrt(0.7 + args[0] ** 2)
        if isinstance(expr, Switch | FamilyCall | Random | ArrayNode):
            phase = sum(expr.func.__name__.encode())
            return 0.55 + 0.35 * np.sin(phase + sum((1.1 + k) * a for k, a in enumerate(args)))
        return super().call(expr, args)


def generic_points(facts: Facts) -> dict[sp.Expr, Array]:
    """The probes, perturbed so that no parameter, count or state has a special value."""
    probes, rng = facts.probes, generator(1)
    variables = facts.knowledge.variables
    values = {}
    for symbol, whole in probes.values.items():
        value = probes.one_component(whole)
        shake = rng.uniform(0.1, 0.4, probes.size)
        if symbol in facts.knowledge.model.parameters:
            values[symbol] = np.where(value != 0, value * (1 - shake / 4), shake / 4)
        elif symbol in variables and variables[symbol].continuous:
            values[symbol] = value
        else:
            values[symbol] = value + shake
    return values


def smoothed(facts: Facts, values: Mapping[sp.Expr, Array]) -> SmoothedEvaluator:
    return SmoothedEvaluator(values, facts.probes.size, facts.probes.rng)


def negligible(difference: Array, scale: Array) -> bool | None:
    """Whether the difference is only rounding at every point. None if too few are finite."""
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
                total = sum(sizes[arg] for arg in value_args(node))
                sizes[node] = (
                    total if node.is_Add or isinstance(node, Where) else np.minimum(total, 1)
                )
    return sizes[expr]


def points_on(sheet: SurfaceSheet, facts: Facts) -> Iterator[Points]:
    """The probes moved onto the sheet, if enough of them reach it."""
    values = generic_points(facts)
    there = smoothed(facts, {**values, sheet.unknown: smoothed(facts, values)(sheet.root)})
    real = np.abs(there(sheet.factor)) <= 1e-9 * (magnitude(sheet.factor, there) + 1e-3)
    kept = np.flatnonzero(np.broadcast_to(real, facts.probes.size))
    if kept.size >= _ENOUGH_POINTS:
        points = {
            k: v[np.resize(kept, v.size)] if np.ndim(v) else v for k, v in there.given.items()
        }
        # A root of the factor's rounding error would look like a jump.
        yield points | dict.fromkeys((sheet.factor, -sheet.factor), np.zeros(facts.probes.size))


def looks_zero(expr: sp.Expr, facts: Facts, values: Points | None = None) -> bool | None:
    """Whether `expr` is 0 but for rounding at the points. None if it cannot be evaluated."""
    at = smoothed(facts, generic_points(facts) if values is None else values)
    return negligible(at(expr), magnitude(expr, at))


def is_seen(expr: sp.Expr, facts: Facts, values: Points | None = None) -> bool:
    """Whether it is found to differ from zero."""
    return looks_zero(expr, facts, values) is False
