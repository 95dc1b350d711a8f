"""Comparisons and floors whose sides can be equal with positive probability.

To algebra they are the plain ones. In numbers they allow for rounding, which would otherwise decide
those ties: 0.1 + 0.2 exceeds 0.3, and D*(1/D) may fall short of 1.
"""

from collections.abc import Callable

import sympy as sp

from symgrad.formula.switches import (
    Absolute,
    Equal,
    Extremum,
    Floor,
    Less,
    LessEqual,
    Minimum,
    Where,
)

ROUNDING = sp.Rational(1, 2**43)  # Of the size of the terms. It covers a sum of thousands.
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
    """In plain nodes. Against a constant, the slack costs nothing for each sample."""
    if isinstance(node, Floor):
        return Floor(node.args[0] + _slack(_size(node.args[0])))
    left, right = node.args
    if set(sp.Add.make_args(left)) & set(sp.Add.make_args(right)) - {0}:
        left, right = sp.S.Zero, right - left
    terms = [term for side in (left, right) for term in sp.Add.make_args(side) if term != 0]
    # At a tie, any one of several terms is no larger than the others together.
    spared = [term for term in terms if varies(term) and _size(term) == Absolute(term)]
    sizes = [_size(term) for term in terms if term not in spared[:1]]
    slack = _slack(sp.Add(*sizes) if len(terms) > 1 else _size_inside(sp.Add(*terms)))

    def exceeds(first: sp.Expr, second: sp.Expr, kind: type, margin: sp.Expr) -> sp.Expr:
        return kind(second + margin, first) if varies(first) else kind(second, first - margin)

    if isinstance(node, Less):
        return exceeds(right, left, Less, slack)
    at_most = exceeds(right, left, LessEqual, -slack)
    return at_most * exceeds(left, right, LessEqual, -slack) if isinstance(node, Equal) else at_most


def keeps_zero(node: sp.Expr) -> bool:
    """Whether a part that should be 0 may decide its sign, as C - 0.3 does in max(C - 0.3, 0)."""
    return bool(node.is_Mul or isinstance(node, Extremum | Absolute | Where))


def _slack(size: sp.Expr) -> sp.Expr:
    return ROUNDING * Minimum(size, _LARGEST)


def _size_inside(node: sp.Expr) -> sp.Expr:
    """That of what may cancel in a lone term."""
    if isinstance(node, sp.log):
        return sp.S.One
    if isinstance(node, Where):
        return Where(node.args[0], *map(_size_inside, node.args[1:]))
    if node.is_Mul or isinstance(node, Absolute):
        return sp.Mul(*map(_size_inside, node.args))
    if isinstance(node, Extremum):  # Only the side that it takes.
        return sp.Add(*(Equal(side, node) * _size_inside(side) for side in node.args))
    return _size(node)


def _size(node: sp.Expr) -> sp.Expr:
    """That of what may cancel in it."""
    if node.is_Add or (node.is_Mul and any(arg.is_Add for arg in node.args)):
        return node.func(*map(_size, node.args))
    return Absolute(node)
