"""Comparisons and floors whose sides can be equal with positive probability.

To algebra they are the plain ones. In numbers they allow for rounding, which would otherwise decide
those ties: 0.1 + 0.2 exceeds 0.3, and D*(1/D) may fall short of 1.
"""

from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from symgrad.formula.algebra.dag import nodes
from symgrad.formula.arrays.linear import MatrixProduct, RunningTotal, Taken, Total
from symgrad.formula.arrays.nonlinear import Extreme, OtherExtreme, OtherTerms, along
from symgrad.formula.switches import (
    Absolute,
    Equal,
    Extremum,
    Floor,
    Less,
    LessEqual,
    Maximum,
    Minimum,
    Where,
    jumps,
)

ROUNDING = sp.Rational(1, 2**43)  # Of the size of the terms. It covers a sum of thousands.
_CHOOSING = Extreme | OtherExtreme | Taken
_LARGEST = sp.Integer(10) ** 300  # An infinite term must not make the slack undefined.


class SlackLess(Less):
    pass


class SlackLessEqual(LessEqual):
    pass


class SlackEqual(Equal):
    pass


class SlackFloor(Floor):
    pass


WITH_SLACK = {Less: SlackLess, LessEqual: SlackLessEqual, Equal: SlackEqual, Floor: SlackFloor}
PLAIN = {slack: plain for plain, slack in WITH_SLACK.items()}


def spelled_out(node: sp.Expr, varies: Callable[[sp.Expr], bool]) -> sp.Expr:
    """A node with slack, written in plain nodes.

    The slack joins the side that does not vary, so against a constant it costs nothing per sample.
    """
    if isinstance(node, Floor):
        return Floor(node.args[0] + _slack(size_that_may_cancel(node.args[0])))
    left, right = node.args
    if set(sp.Add.make_args(left)) & set(sp.Add.make_args(right)) - {0}:
        left, right = sp.S.Zero, right - left
    terms = [term for side in (left, right) for term in _terms(side)]
    # At a tie, any one term is no larger than the others together.
    spared = [term for term in terms if varies(term) and not _holds_cancellation(term)]
    slack = _slack(
        sp.Add(*(size_that_may_cancel(term) for term in terms if term not in spared[:1]))
    )

    def exceeds(first: sp.Expr, second: sp.Expr, kind: type, margin: sp.Expr) -> sp.Expr:
        return kind(second + margin, first) if varies(first) else kind(second, first - margin)

    if isinstance(node, Less):
        return exceeds(right, left, Less, slack)
    at_most = exceeds(right, left, LessEqual, -slack)
    return at_most * exceeds(left, right, LessEqual, -slack) if isinstance(node, Equal) else at_most


def may_cancel(node: sp.Expr) -> bool:
    """Whether it can come out as a rounding error where it should be 0."""
    if isinstance(node, sp.log):  # log(1 + x) keeps the digits of a small x.
        return not node.args[0].is_Add
    sums = node.is_Add or isinstance(node, Total | RunningTotal | OtherTerms | MatrixProduct)
    return sums and not is_whole(node)


def keeps_zero(node: sp.Expr) -> bool:
    """Whether a part that should be 0 may decide its sign, as C - 0.3 does in max(C - 0.3, 0)."""
    if node.is_Pow:
        return bool(node.exp.is_Number and node.exp >= 1)
    return bool(node.is_Mul) or isinstance(node, Extremum | Absolute | Where | _CHOOSING)


@lru_cache(maxsize=50_000)
def is_whole(node: sp.Expr) -> bool:
    """Whether its form shows it to be a whole number. Sums and products of those are exact."""
    if node.is_Add or node.is_Mul or isinstance(node, Total | RunningTotal | OtherTerms):
        return all(map(is_whole, node.args))
    return jumps(node) or bool(node.is_Atom and node.is_integer)


def _terms(side: sp.Expr) -> tuple[sp.Expr, ...]:
    return (side,) if is_whole(side) else sp.Add.make_args(side)


def _slack(size: sp.Expr) -> sp.Expr:
    return ROUNDING * Minimum(size, _LARGEST)


def _holds_cancellation(node: sp.Expr) -> bool:
    return any(map(may_cancel, nodes([node], keeps_zero)))


@lru_cache(maxsize=50_000)
def size_that_may_cancel(node: sp.Expr) -> sp.Expr:
    """The size of the terms that may cancel in `node`. Its rounding error is in proportion."""
    if not _holds_cancellation(node):
        return Absolute(node)
    if isinstance(node, sp.log):
        return 1 + Absolute(node)
    if node.is_Mul:
        return sp.Add(
            *(
                size_that_may_cancel(factor)
                * Absolute(sp.Mul(*(f for f in node.args if f != factor)))
                for factor in filter(_holds_cancellation, node.args)
            )
        )
    if node.is_Pow:
        return size_that_may_cancel(node.base) * Absolute(node.base) ** (node.exp - 1)
    if isinstance(node, Extremum):  # Only the side that it takes.
        return Maximum(*(Equal(side, node) * size_that_may_cancel(side) for side in node.args))
    if isinstance(node, Extreme):
        return node.tangent((size_that_may_cancel(node.args[0]),))
    if isinstance(node, OtherExtreme):
        return along(OtherExtreme, node.inner, upper=True)(size_that_may_cancel(node.args[0]))
    if isinstance(node, Where | Taken):
        return node.func(node.args[0], *map(size_that_may_cancel, node.args[1:]))
    return node.func(*map(size_that_may_cancel, node.args))
