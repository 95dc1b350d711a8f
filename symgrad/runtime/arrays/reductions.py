"""Reductions and scans along an axis, which is None for all, with their slopes and adjoints."""

import numpy as np

from symgrad.runtime.arrays.layout import (
    Shape,
    axis_back,
    axis_first,
    plain_if_fixed,
    spread_out,
)
from symgrad.runtime.base import Array
from symgrad.runtime.stable import softplus_from

LONG_ROW = 64  # From this length on, a loop over rows is quicker than NumPy's scan down columns.
LOG_LARGEST, FEWEST_FACTORS = 700, 4


def sum_along(x: Array, shape: Shape, axis: int | None) -> Array:
    return plain_if_fixed(np.add.reduce(axis_first(x, shape, axis)))


def sum_of_products(x: Array, y: Array, shape: Shape) -> Array:
    x, y = axis_first(x, shape, None), axis_first(y, shape, None)
    if x.shape != y.shape:
        return x[:, 0] @ y if x.shape[1] == 1 else y[:, 0] @ x
    return plain_if_fixed(np.einsum("ij,ij->j", x, y))


def sum_of_softplus(z: Array, odds: Array, shape: Shape) -> Array:
    """The sum of log(1 + odds), as the logarithms of a few products. `odds` is exp(z)."""
    factors = axis_first(1 + odds, shape, None)
    count = np.floor(LOG_LARGEST / np.log(factors.max(initial=2.0)))  # So many cannot overflow.
    if count >= FEWEST_FACTORS:
        groups = range(0, len(factors), int(count))
        found = sum(np.log(np.multiply.reduce(factors[k : k + int(count)])) for k in groups)
        if np.all(found > len(factors) / 100):  # Else adding 1 has cost digits.
            return plain_if_fixed(found)
    return sum_along(softplus_from(z, odds), shape, None)


def product_along(x: Array, shape: Shape, axis: int | None) -> Array:
    return plain_if_fixed(np.multiply.reduce(axis_first(x, shape, axis)))


def logsumexp_along(x: Array, shape: Shape, axis: int | None) -> Array:
    x = axis_first(x, shape, axis)
    top = np.maximum.reduce(x)
    top = np.where(np.isfinite(top), top, 0.0)
    return plain_if_fixed(np.log(np.add.reduce(np.exp(x - top))) + top)


def scanned(operation: np.ufunc, x: Array) -> Array:
    if x[0].size < LONG_ROW:
        return operation.accumulate(x)
    found = np.empty(x.shape)
    found[0] = x[0]
    for row in range(1, len(x)):
        operation(found[row - 1], x[row], out=found[row])
    return found


def scanned_before(operation: np.ufunc, x: Array, neutral: float) -> Array:
    return scanned(operation, np.concatenate([np.full_like(x[:1], neutral), x[:-1]]))


def of_the_others(operation: np.ufunc, x: Array, neutral: float) -> Array:
    after = scanned_before(operation, x[::-1], neutral)[::-1]
    return operation(scanned_before(operation, x, neutral), after)


def cumulative_sum(x: Array, shape: Shape, axis: int | None) -> Array:
    return axis_back(scanned(np.add, axis_first(x, shape, axis)), shape, axis)


def remaining_sum(x: Array, shape: Shape, axis: int | None) -> Array:
    return axis_back(scanned(np.add, axis_first(x, shape, axis)[::-1])[::-1], shape, axis)


def cumulative_product(x: Array, shape: Shape, axis: int | None) -> Array:
    return axis_back(scanned(np.multiply, axis_first(x, shape, axis)), shape, axis)


def other_terms(x: Array, shape: Shape, axis: int | None) -> Array:
    return axis_back(of_the_others(np.add, axis_first(x, shape, axis), 0.0), shape, axis)


def other_factors(x: Array, shape: Shape, axis: int | None) -> Array:
    return axis_back(of_the_others(np.multiply, axis_first(x, shape, axis), 1.0), shape, axis)


def cumprod_slope(x: Array, speed: Array, shape: Shape, axis: int | None) -> Array:
    x = axis_first(x, shape, axis)
    slope = scanned_before(np.multiply, x, 1.0) * axis_first(speed, shape, axis)
    for row in range(1, len(x)):
        slope[row] += slope[row - 1] * x[row]
    return axis_back(slope, shape, axis)


def cumprod_adjoint(x: Array, cotangent: Array, shape: Shape, axis: int | None) -> Array:
    x = axis_first(x, shape, axis)
    later = axis_first(cotangent, shape, axis) + np.zeros(x.shape)
    for row in range(len(x) - 1, 0, -1):
        later[row - 1] += later[row] * x[row]
    return axis_back(later * scanned_before(np.multiply, x, 1.0), shape, axis)


def extreme_along(x: Array, shape: Shape, axis: int | None, upper: bool) -> Array:
    return plain_if_fixed((np.maximum if upper else np.minimum).reduce(axis_first(x, shape, axis)))


def other_extreme(x: Array, shape: Shape, axis: int | None, upper: bool) -> Array:
    operation, neutral = (np.maximum, -np.inf) if upper else (np.minimum, np.inf)
    return axis_back(of_the_others(operation, axis_first(x, shape, axis), neutral), shape, axis)


def leading(keys: Array, upper: bool) -> Array:
    """True at the first extreme along the first axis."""
    found = keys == (np.maximum if upper else np.minimum).reduce(keys)
    if np.count_nonzero(found) > found[0].size or not found.any(axis=0).all():
        found[1:] &= ~np.logical_or.accumulate(found[:-1])
    return found


def at_extreme(keys: Array, x: Array, shape: Shape, axis: int | None, upper: bool) -> Array:
    chosen, x = leading(axis_first(keys, shape, axis), upper), axis_first(x, shape, axis)
    found = np.add.reduce(chosen * x)
    return plain_if_fixed(
        np.add.reduce(np.where(chosen, x, 0.0)) if np.isnan(found).any() else found
    )


def onto_extreme(keys: Array, x: Array, shape: Shape, axis: int | None, upper: bool) -> Array:
    chosen = leading(axis_first(keys, shape, axis), upper)
    return axis_back(np.where(chosen, spread_out(x, chosen.shape[1:-1]), 0.0), shape, axis)


def sorted_along(x: Array, shape: Shape, axis: int | None) -> Array:
    x = np.sort(axis_first(x, shape, axis), axis=0)
    # NumPy sorts a NaN to the end, where the other components would hide it.
    return axis_back(np.where(np.isnan(x[-1]), np.nan, x), shape, axis)


def order_and_values(keys: Array, x: Array, shape: Shape, axis: int | None) -> tuple[Array, ...]:
    order = np.argsort(axis_first(keys, shape, axis), axis=0, kind="stable")
    return tuple(np.broadcast_arrays(order, axis_first(x, shape, axis)))


def in_order(keys: Array, x: Array, shape: Shape, axis: int | None) -> Array:
    order, x = order_and_values(keys, x, shape, axis)
    return axis_back(np.take_along_axis(x, order, axis=0), shape, axis)


def out_of_order(keys: Array, x: Array, shape: Shape, axis: int | None) -> Array:
    order, x = order_and_values(keys, x, shape, axis)
    found = np.empty(x.shape)
    np.put_along_axis(found, order, x, axis=0)
    return axis_back(found, shape, axis)
