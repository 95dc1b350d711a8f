"""Broadcasting, reshaping and indexing."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from symgrad.runtime.base import Array

Shape = tuple[int, ...]


def spread_out(x: Array, shape: Shape) -> Array:
    """With every axis of the shape, and that of the samples."""
    x = np.asarray(x)
    if x.ndim and x.shape[:-1] == shape:
        return x
    return np.broadcast_to(x, (*shape, x.shape[-1] if x.ndim else 1))


def plain_if_fixed(x: Array) -> Array:
    """A scalar that does not vary is a plain number."""
    return x[0] if x.shape == (1,) else x


def axis_first(x: Array, shape: Shape, axis: int | None) -> Array:
    x = spread_out(x, shape)
    return x.reshape(-1, x.shape[-1]) if axis is None else x.swapaxes(0, axis)


def axis_back(x: Array, shape: Shape, axis: int | None) -> Array:
    return x.reshape(*shape, -1) if axis is None else x.swapaxes(0, axis)


def reshaped(x: Array, shape: Shape, new: Shape) -> Array:
    return spread_out(x, shape).reshape(*new, -1)


def transposed(x: Array, shape: Shape) -> Array:
    return spread_out(x, shape).swapaxes(0, 1)


def stacked(*items_and_shape: Any) -> Array:
    *items, shape = items_and_shape
    return np.stack(np.broadcast_arrays(*(spread_out(item, shape) for item in items)))


def identity_matrix(size: int) -> Array:
    return np.eye(size)[..., None]


def positions(shape: Shape) -> Array:
    return np.arange(1.0, math.prod(shape) + 1).reshape(*shape, 1)


def rows_named(index: Array, count: int) -> tuple[Array, Array]:
    """Indices from 0, and whether each is one. Those that are not point to the first row."""
    valid = (index >= 1) & (index <= count) & (index == np.floor(index))
    return np.where(valid, index - 1, 0).astype(np.intp), valid


def taken(index: Array, x: Array, shape: Shape, chosen: Shape) -> Array:
    """NaN where there is no such component."""
    x = spread_out(x, shape)
    if not chosen and np.ndim(index) == 0:
        return (
            plain_if_fixed(x[int(index) - 1]) if 1 <= index <= len(x) and index % 1 == 0 else np.nan
        )
    rows, valid = rows_named(spread_out(index, chosen) if chosen else index, len(x))
    if len(shape) == 2:
        rows, valid = rows[..., None, :], valid[..., None, :]
    if x.shape[-1] > 1 and rows.shape[-1] == 1 and chosen:
        found = x[rows.ravel()]
    else:
        found = x[(rows, *other_axes(x))]
    return found if valid.all() else np.where(valid, found, np.nan)


def other_axes(x: Array) -> Sequence[Array]:
    """Indices that keep all axes but the first as they are."""
    return np.ix_(*map(np.arange, x.shape[1:]))


def scattered_into(index: Array, x: Array, shape: Shape, chosen: Shape) -> Array:
    """The transpose of `taken`."""
    samples = max(np.shape(index)[-1:] + np.shape(x)[-1:], default=1)
    total = np.zeros((*shape, samples))
    add_scattered(total, index, x, chosen)
    return total


def add_scattered(
    total: Array, index: Array, x: Array, chosen: Shape, samples: Array = None
) -> None:
    """`samples` has the places in the last axis of `total`, if x is not for all of them."""
    if np.ndim(index) == 0 and not chosen and samples is None:
        if 1 <= index <= len(total):
            total[int(index) - 1] += x
        return
    rows, valid = rows_named(spread_out(index, chosen), len(total))
    if total.ndim == 3:
        rows, valid = rows[..., None, :], valid[..., None, :]
    *columns, every = other_axes(total)
    place = (rows, *columns, every if samples is None else samples)
    np.add.at(total, place, x if valid.all() else np.where(valid, x, 0.0))
