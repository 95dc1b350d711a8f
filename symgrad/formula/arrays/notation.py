"""Arrays as one component with an index, for reading: sum_j(X[i, j]*w[j])."""

from collections.abc import Sequence

import sympy as sp

from symgrad.formula.arrays.leaves import Data, IdentityMatrix
from symgrad.formula.arrays.linear import MatrixProduct, Reshaped, Taken, Total, Transposed
from symgrad.formula.arrays.nonlinear import Extreme, LogSumExp, Product
from symgrad.formula.arrays.shapes import ArrayNode, has_arrays, shape_of
from symgrad.formula.opaque import Opaque
from symgrad.formula.switches import Equal

_LETTERS = "ijklmnpqrs"
Indices = Sequence[sp.Expr]


class Subscripted(Opaque):
    """`Subscripted(array, i, j)`."""


class Over(Opaque):
    """`Over(operation, formula, i, j)`: a sum, product or extreme over those indices."""


def with_indices(expr: sp.Expr) -> sp.Expr:
    if not has_arrays([expr]):
        return expr
    rank = len(shape_of(expr))
    return _at(expr, _letters(0, rank), rank)


def _letters(used: int, count: int) -> list[sp.Expr]:
    return [sp.Symbol(_LETTERS[(used + k) % len(_LETTERS)]) for k in range(count)]


def _at(expr: sp.Expr, indices: Indices, used: int) -> sp.Expr:
    """The last of the `indices` are its own. `used` letters are taken."""
    shape = shape_of(expr)
    own = list(indices[len(indices) - len(shape) :])
    if not isinstance(expr, ArrayNode | Data | sp.Symbol):
        args = [_at(arg, own, used) for arg in expr.args]
        return expr if tuple(args) == expr.args else expr.func(*args)
    if isinstance(expr, IdentityMatrix):
        return Equal(*own)
    if isinstance(expr, Transposed):
        return _at(expr.args[0], own[::-1], used)
    if isinstance(expr, Reshaped) and [n for n in shape if n > 1] == list(expr.inner):
        return _at(expr.args[0], [i for i, n in zip(own, shape, strict=True) if n > 1], used)
    if isinstance(expr, Taken):
        row = _at(expr.args[0], own[: len(expr.chosen)], used)
        return _at(expr.args[1], [row, *own[len(expr.chosen) :]], used)
    if isinstance(expr, MatrixProduct):
        (k,) = _letters(used, 1)
        sides = zip(expr.args, ([own[0], k], [k, *own[1:]]), strict=True)
        return Over(sp.Symbol("sum"), sp.Mul(*(_at(x, at, used + 1) for x, at in sides)), k)
    if isinstance(expr, Total | Product | Extreme | LogSumExp):
        new = _letters(used, len(expr.inner) - len(shape))
        inner = [*own[: expr.axis or 0], *new, *own[expr.axis or 0 :]]
        return Over(sp.Symbol(expr.word), _at(expr.args[0], inner, used + len(new)), *new)
    return Subscripted(expr, *own) if own else expr
