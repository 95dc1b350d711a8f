"""Prove by algebra that a formula is zero. A failure to prove it says nothing."""

import sympy as sp

from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.dag import nodes, written_size
from symgrad.formula.algebra.masks import Masks, is_small
from symgrad.formula.switches import Where

_MAX_NODES = 3000


def is_zero(expr: sp.Expr) -> bool:
    """Whether it cancels as a rational function of its other parts, each in a normal form."""
    if expr == 0:
        return True
    return written_size(expr) < _MAX_NODES and attempt(lambda: _normal_form(expr)) == 0


def _normal_form(expr: sp.Expr) -> sp.Expr:
    forms: dict[sp.Expr, sp.Expr] = {}
    for node in nodes([expr]):
        args = [forms[arg] for arg in node.args]
        if isinstance(node, Where):
            forms[node] = args[0] * args[1] + (1 - args[0]) * args[2]
        elif node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            forms[node] = node.func(*args)
        else:
            forms[node] = node.func(*map(_cancelled, args)) if args else node
    # Putting the parts back can merge them, as in sqrt(x)^2, and so allow more.
    return _cancelled(_cancelled(forms[expr]))


def _cancelled(expr: sp.Expr) -> sp.Expr:
    if expr.is_Atom:
        return expr
    for masks in (Masks(hide_sums=True), Masks()):
        rational = masks.hide(expr)
        if is_small(rational):
            expr = masks.reveal(sp.cancel(rational))
    return expr
