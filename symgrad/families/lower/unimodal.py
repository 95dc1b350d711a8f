"""Prove that a density has one mode, so that a tail which has died away stays so."""

import sympy as sp

from symgrad.families.declare.declaration import X
from symgrad.families.family import Shape
from symgrad.formula.algebra.calculus import derivative
from symgrad.formula.algebra.dag import written_size
from symgrad.formula.special import Phi
from symgrad.formula.switches import Switch

_LARGEST = 120  # Nodes. Factoring a longer formula may take long.


def is_unimodal(shape: Shape) -> bool:
    """Whether it is log-concave once a log or logit has stretched its support over the line."""
    return not sp.Tuple(shape.low, shape.high).has(Switch) and _is_log_concave(
        shape, shape.low, shape.high
    )


def has_one_peak(shape: Shape) -> bool:
    """Whether it is a stretch of a log-concave density, as a truncated normal or gamma is."""
    starts = (-sp.oo, sp.S.Zero) if shape.low.is_nonnegative else (-sp.oo,)
    return any(_is_log_concave(shape, low, sp.oo) for low in starts)


def _is_log_concave(shape: Shape, low: sp.Expr, high: sp.Expr) -> bool:
    if shape.breaks:
        return False
    terms, odds = sp.Add.make_args(shape.log_kernel), sp.Dummy(positive=True)
    if low.is_infinite and high.is_infinite:
        terms = tuple(term for term in terms if not _is_log_of_normal_cdf(term))
        stretch, inside = sp.S.One, sp.Dummy(real=True)
    elif low.is_infinite or high.is_infinite:
        stretch, inside = (X - low, low + odds) if high.is_infinite else (high - X, high - odds)
    else:
        stretch, inside = (X - low) * (high - X), (low + high * odds) / (1 + odds)
    slope = stretch * derivative(sp.Add(*terms), X) + derivative(stretch, X)
    if written_size(slope) > _LARGEST or not slope.is_rational_function():
        return False
    return bool(sp.factor(derivative(slope, X).xreplace({X: inside})).is_nonpositive)


def _is_log_of_normal_cdf(term: sp.Expr) -> bool:
    """That is concave, if its argument is affine."""
    if not (isinstance(term, sp.log) and isinstance(term.args[0], Phi)):
        return False
    return not derivative(term.args[0].args[0], X).has(X)
