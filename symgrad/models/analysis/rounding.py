"""Formulas for the scale of a rounding error, and conditions that allow for it in a run."""

import sympy as sp

from symgrad.formula.algebra.dag import nodes
from symgrad.formula.slack import is_whole
from symgrad.formula.switches import Absolute, Floor, Less, LessEqual, Where

SLACK = sp.Rational(1, 2**42)  # Two sides that are this close on a plateau count as equal.
_BESIDE = sp.Rational(1, 2**40)


def size_of(expr: sp.Expr) -> sp.Expr:
    """The size of the terms that may cancel in `expr`, which scales its rounding error."""
    sizes: dict[sp.Expr, sp.Expr] = {}
    for node in nodes([expr], lambda node: node.is_Add or node.is_Mul or isinstance(node, Where)):
        if isinstance(node, Where):
            sizes[node] = Where(node.args[0], *(sizes[arg] for arg in node.args[1:]))
        elif (node.is_Add and not is_whole(node)) or node.is_Mul:
            sizes[node] = node.func(*(sizes[arg] for arg in node.args))
        else:
            sizes[node] = Absolute(node) + int(isinstance(node, sp.log))
    return sizes[expr]


def size_of_terms(expr: sp.Expr) -> sp.Expr:
    """Cheaper than `size_of`, since it looks no deeper than the outermost sum."""
    return sp.Add(*map(Absolute, sp.Add.make_args(expr)))


def is_nonzero(expr: sp.Expr) -> sp.Expr:
    """The condition that `expr` exceeds the rounding error of its terms."""
    return Less(size_of(expr) / 10**10, Absolute(expr))


def is_within_slack(distance: sp.Expr, g: sp.Expr) -> sp.Expr:
    """The condition that a distance counts as 0, on the scale of the terms of g."""
    return LessEqual(distance, 2 * SLACK * size_of_terms(g))


def distance_to_whole(g: sp.Expr) -> sp.Expr:
    return Absolute(g - Floor(g + sp.S.Half))


def step_beside(place: sp.Expr, draw: sp.Symbol) -> sp.Expr:
    """A step off `place` that outlasts rounding. The draw sets its scale if the place is 0."""
    return _BESIDE * (Absolute(place) + Absolute(draw - place))
