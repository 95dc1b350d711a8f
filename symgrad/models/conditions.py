"""Conditions, which are formulas that are 1 or 0 in each sample, and choices made by them."""

from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from symgrad.formula.arrays.bounds import data_bounds
from symgrad.formula.arrays.leaves import Data
from symgrad.formula.arrays.nonlinear import anywhere
from symgrad.formula.arrays.shapes import ArrayNode, can_broadcast, shape_of
from symgrad.formula.switches import Equal, Less, LessEqual, Maximum, Switch, Where
from symgrad.models.nodes import Carried


def any_of(conditions: Iterable[sp.Expr]) -> sp.Expr:
    """The logical or: elementwise where the shapes broadcast, and else over all components."""
    possible = [condition for condition in conditions if condition != 0]
    if not can_broadcast(map(shape_of, possible)):
        possible = list(map(anywhere, possible))
    return sp.S.One if 1 in possible else Maximum(*possible) if possible else sp.S.Zero


def on_boundary(low: sp.Expr, arg: sp.Expr, high: sp.Expr) -> sp.Expr:
    return any_of(Equal(arg, end) for end in (low, high) if not end.is_infinite)


def within(low: sp.Expr, value: sp.Expr, high: sp.Expr, *, closed: bool = False) -> sp.Expr:
    below = LessEqual if closed else Less
    above_low = below(low, value) if low != -sp.oo else 1
    below_high = below(value, high) if high != sp.oo else 1
    return sp.Mul(above_low, below_high)


@lru_cache(maxsize=50_000)
def may_be_zero(expr: sp.Expr) -> bool:
    """Whether a count, a state or a switch lets it be exactly 0 in some samples."""
    if expr.is_Symbol:
        return not expr.is_positive and bool(expr.is_integer or isinstance(expr, Carried))
    if expr.is_Add:
        return all(map(may_be_zero, expr.args))
    if isinstance(expr, Data):
        return not data_bounds(expr).sign
    if isinstance(expr, ArrayNode):
        return not expr.args or any(map(may_be_zero, expr.args))
    if expr.is_Pow:
        return not expr.exp.is_negative and may_be_zero(expr.base)
    return any(map(may_be_zero, expr.args)) if expr.is_Mul else isinstance(expr, Switch)


def value_args(node: sp.Expr) -> tuple[sp.Expr, ...]:
    """The arguments that a node computes its value from: of a `Where`, all but the condition."""
    return node.args[1:] if isinstance(node, Where) else node.args


def weighted(weight: sp.Expr, value: sp.Expr) -> sp.Expr:
    """weight * value. Where a condition makes the weight 0, so is this, even for a NaN value."""
    if isinstance(weight, Where) and weight.args[2] == 0:
        return Where(weight.args[0], weight.args[1] * value, 0)
    return weight * value
