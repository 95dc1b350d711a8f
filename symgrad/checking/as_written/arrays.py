"""The language's functions of arrays, on lists and lists of rows."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np

from symgrad.checking.as_written import arithmetic as ar
from symgrad.checking.as_written.arithmetic import Number
from symgrad.checking.as_written.obstacles import OutsideDomain

Value = Any  # A number, or a list of values.
Vector = list[Number]


def lengths(value: Value) -> tuple[int, ...]:
    return (len(value), *lengths(value[0])) if isinstance(value, list) else ()


def flattened(value: Value) -> Vector:
    return [x for item in value for x in flattened(item)] if isinstance(value, list) else [value]


def filled(shape: Sequence[int], value: Value) -> Value:
    """The value, repeated as NumPy broadcasts it to that shape."""
    if not shape:
        return value
    if len(lengths(value)) < len(shape):
        return [filled(shape[1:], value)] * shape[0]
    return [filled(shape[1:], row) for row in value] * (shape[0] // len(value))


def aligned(values: Sequence[Value]) -> list[Value]:
    """The values, with the lists among them broadcast to their common shape."""
    shapes = set(map(lengths, values)) - {()}
    if len(shapes) < 2:
        return list(values)
    shape = np.broadcast_shapes(*shapes)
    return [filled(shape, value) if isinstance(value, list) else value for value in values]


def dense(value: Value) -> Number:
    """As one NumPy array, with the samples last."""
    numbers = np.broadcast_arrays(*map(ar.plain, flattened(value)))
    return np.reshape(numbers, lengths(value) + numbers[0].shape)


def as_lists(array: Number, axes: int) -> Value:
    return [as_lists(row, axes - 1) for row in array] if axes else array


def transpose(value: Value) -> Value:
    return list(map(list, zip(*value, strict=True))) if len(lengths(value)) == 2 else value


def matrix_product(first: Value, second: Value) -> Value:
    left, right = len(lengths(first)), len(lengths(second))
    a, b = dense(first), dense(second)
    if a.ndim == left:
        return as_lists(np.tensordot(a, b, 1), left + right - 2)
    rule = f"{'ij'[2 - left :]}...,{'jk'[:right]}...->{'i'[: left - 1]}{'k'[: right - 1]}..."
    return as_lists(np.einsum(rule, a, b), left + right - 2)


def indexed(array: Value, index: Value) -> Value:
    if isinstance(index, list):
        return [indexed(array, item) for item in index]
    place = ar.plain(index)
    if np.ndim(place) == 0 and place in range(1, len(array) + 1):
        return array[round(float(place)) - 1]
    if isinstance(array[0], list):
        return [indexed(column, index) for column in transpose(array)]
    found: Number = np.nan
    for number, item in enumerate(array, start=1):
        found = np.where(place == number, ar.plain(item), found)
    return found


def diagonal(value: Value) -> Value:
    if isinstance(value[0], list):
        return [row[k] for k, row in enumerate(value)]
    places = range(len(value))
    return [[value[i] if i == j else np.float64(0) for j in places] for i in places]


def cholesky(matrix: Value) -> Value:
    """The lower factor of the matrix's symmetric part."""
    factor: list[Vector] = [[np.float64(0)] * len(matrix) for _ in matrix]
    for i, row in enumerate(factor):
        for j in range(i + 1):
            entry = (ar.plain(matrix[i][j]) + ar.plain(matrix[j][i])) / 2
            rest = entry - sum(row[k] * factor[j][k] for k in range(j))
            if i == j and not np.all(rest > 0):
                raise OutsideDomain("a matrix is not positive definite")
            row[j] = np.sqrt(rest) if i == j else rest / factor[j][j]
    return factor


def _ranks(vector: Vector) -> Vector:
    table = dense(vector)
    ranks = 1.0 + np.argsort(np.argsort(table, axis=0, kind="stable"), axis=0)
    return list(np.where(np.isnan(table).any(axis=0), np.nan, ranks))


def _sorted(vector: Vector) -> Vector:
    table = dense(vector)
    return list(np.where(np.isnan(table).any(axis=0), np.nan, np.sort(table, axis=0)))


def _softmax(vector: Vector) -> Vector:
    whole = reduce(ar.add, map(ar.exp, vector))
    return [ar.product([ar.exp(x)], [whole]) for x in vector]


REDUCTIONS: dict[str, Callable[[Vector], Number]] = {
    "sum": lambda vector: reduce(ar.add, vector),
    "prod": ar.product,
    "mean": lambda vector: ar.product([reduce(ar.add, vector)], [np.float64(len(vector))]),
    "min": partial(ar.extremum, greatest=False),
    "max": partial(ar.extremum, greatest=True),
    "logsumexp": lambda vector: ar.log(reduce(ar.add, map(ar.exp, vector))),
}
REARRANGEMENTS: dict[str, Callable[[Vector], Vector]] = {
    "cumsum": lambda vector: list(accumulate(vector, ar.add)),
    "cumprod": lambda vector: list(accumulate(vector, lambda a, b: ar.product([a, b]))),
    "sort": _sorted,
    "softmax": _softmax,
    "rank": _ranks,
}


def along_axis(name: str, value: Value, axis: Number = None) -> Value:
    function: Any = REDUCTIONS.get(name) or REARRANGEMENTS[name]
    if len(lengths(value)) == 1:
        return function(value)
    if axis is None and name != "sort":
        found, width = function(flattened(value)), len(value[0])
        if name in REDUCTIONS:
            return found
        return [found[k : k + width] for k in range(0, len(found), width)]
    if axis is None or round(float(axis)) % 2:
        return list(map(function, value))
    return transpose(list(map(function, transpose(value))))


def _constant(number: float, *sizes: Value) -> Value:
    return filled([round(float(size)) for size in flattened(list(sizes))], np.float64(number))


ARRAY_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(along_axis, name) for name in REDUCTIONS | REARRANGEMENTS},
    "transpose": transpose,
    "diag": diagonal,
    "cholesky": cholesky,
    "zeros": partial(_constant, 0),
    "ones": partial(_constant, 1),
    "eye": lambda size: diagonal(_constant(1, size)),
}
