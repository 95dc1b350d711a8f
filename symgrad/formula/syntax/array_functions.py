"""The functions of arrays. Each takes a whole array or a list, and most keep a list a list."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from symgrad.errors import InputError
from symgrad.formula.arrays import linear, nonlinear
from symgrad.formula.arrays.leaves import identity, positions
from symgrad.formula.arrays.shapes import Shape, described
from symgrad.formula.switches import Equal, Less
from symgrad.formula.syntax.array_values import (
    Whole,
    as_objects,
    expr_of,
    shape_written,
    value_of,
)
from symgrad.formula.syntax.vectors import OF_VECTOR

Axis = int | None
Reducer = Callable[[sp.Expr, Shape, Axis], sp.Expr]
MAX_RANKED_WHOLE = 1000


def _reducer(kind: type) -> Reducer:
    return lambda expr, shape, axis: linear.reduction(kind, shape, axis)(expr)


_REDUCERS: dict[str, Reducer] = {
    "sum": linear.total,
    "mean": lambda x, shape, axis: linear.total(x, shape, axis) / linear.count_along(shape, axis),
    "prod": _reducer(nonlinear.Product),
    "min": partial(nonlinear.extreme, upper=False),
    "max": partial(nonlinear.extreme, upper=True),
    "logsumexp": _reducer(nonlinear.LogSumExp),
}
_OF_LIST = OF_VECTOR | {"logsumexp": lambda values: sp.log(sp.Add(*map(sp.exp, values)))}
_SCANS = {"cumsum": linear.RunningTotal, "cumprod": nonlinear.RunningProduct}


def reduced(name: str, value: Any, axis: Axis) -> Any:
    shape = shape_written(value)
    if isinstance(value, Whole):
        return value_of(_REDUCERS[name](value.expr, shape, axis), linear.without_axis(shape, axis))
    if axis is None or len(shape) == 1:
        return _OF_LIST[name](list(as_objects(value).flat))
    return [_OF_LIST[name](list(lane)) for lane in np.moveaxis(as_objects(value), axis, -1)]


def scanned(name: str, value: Any, axis: Axis) -> Any:
    shape = shape_written(value)
    if axis is None and len(shape) > 1:
        raise InputError(f"{name} of a matrix needs an axis: axis=0 runs down its columns.")
    if isinstance(value, Whole):
        return Whole(nonlinear.along(_SCANS[name], shape, axis)(value.expr), shape)
    return getattr(np, name)(as_objects(value), axis=axis).tolist()


def sorted_array(value: Any, axis: Axis) -> Any:
    shape = shape_written(value)
    axis = len(shape) - 1 if axis is None else axis
    return Whole(nonlinear.along(nonlinear.Sorted, shape, axis)(expr_of(value)), shape)


def softmax(value: Any, axis: Axis) -> Any:
    shape, expr = shape_written(value), expr_of(value)
    if isinstance(value, list) and len(shape) == 1:
        return [sp.exp(item) / sp.Add(*map(sp.exp, value)) for item in value]
    level = linear.with_axis_kept(_REDUCERS["logsumexp"](expr, shape, axis), shape, axis)
    return Whole(sp.exp(expr - level), shape)


def ranks(value: Any) -> Any:
    """From 1 for the least. Of equal values the earlier ranks lower."""
    shape = shape_written(value)
    if len(shape) != 1 or shape[0] > MAX_RANKED_WHOLE:
        raise InputError(f"rank takes one vector, of at most {MAX_RANKED_WHOLE:,} values.")
    if isinstance(value, list):
        return OF_VECTOR["rank"](value)
    own, place = (linear.as_column(expr, shape) for expr in (value.expr, positions(shape)))
    lower = Less(value.expr, own) + Equal(value.expr, own) * Less(positions(shape), place)
    return Whole(1 + linear.total(lower, shape * 2, 1), shape)


def transposed(value: Any) -> Any:
    if isinstance(value, list):
        return as_objects(value).T.tolist()
    return Whole(linear.transposed(value.expr, value.shape), value.shape[::-1])


def square_size(value: Any, subject: str) -> int:
    shape = shape_written(value)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"{subject} must be a square matrix, and has the shape {described(shape)}."
        )
    return shape[0]


def cholesky(value: Any) -> Any:
    shape = (square_size(value, "the argument of cholesky"),) * 2
    return Whole(nonlinear.along(nonlinear.Cholesky, shape)(expr_of(value)), shape)


def diagonal(value: Any) -> Any:
    """The matrix with a vector on its diagonal, or the diagonal of a matrix."""
    shape = shape_written(value)
    size = shape[0] if len(shape) == 1 else square_size(value, "the argument of diag")
    if isinstance(value, list):
        return np.vectorize(sp.S, otypes=[object])(np.diag(as_objects(value))).tolist()
    masked = identity(size) * value.expr
    if len(shape) == 1:
        return value_of(masked, (size, size))
    return Whole(linear.total(masked, shape, 0), (size,))


def matrix_product(first: Any, second: Any) -> Any:
    left, right = shape_written(first), shape_written(second)
    if not left or not right:
        raise InputError("@ takes vectors and matrices. Multiply by a scalar with *.")
    if left[-1] != right[0]:
        raise InputError(
            f"@ cannot multiply the shapes {described(left)} and {described(right)}: the last "
            "length of the first must be the first of the second. Is a transpose missing?"
        )
    if isinstance(first, list) and isinstance(second, list):
        return np.asarray(as_objects(first) @ as_objects(second)).tolist()
    product = linear.matrix_product(expr_of(first), left, expr_of(second), right)
    return value_of(product, left[:-1] + right[1:])


WITH_AXIS: dict[str, Callable[[Any, Axis], Any]] = {
    **{name: partial(reduced, name) for name in _REDUCERS},
    **{name: partial(scanned, name) for name in _SCANS},
    "sort": sorted_array,
    "softmax": softmax,
}
WITHOUT_AXIS = {"rank": ranks, "transpose": transposed, "cholesky": cholesky, "diag": diagonal}
