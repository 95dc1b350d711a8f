"""Types, errors and array helpers that the other routines share."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any] | Any  # Checked as an array. A scalar that broadcasts may stand in.
Values = Sequence[Array]  # Parameter values, in the order declared.
Formula = Callable[..., Any]  # Gives an array, or several.
Size = int | tuple[int, ...]

# Errors beyond this relative size are reported.
TRUSTED_ERROR = 1e-7


class BiasedMethodError(ValueError):
    """The method asked for does not exist or would be biased."""


def are_scalars(values: Values) -> bool:
    return all(np.ndim(value) == 0 for value in values)


def pick(values: Values, index: Array) -> list[Array]:
    """Index the arrays among `values`, and leave the scalars."""
    return [value[index] if np.ndim(value) else value for value in values]


def flatten(x: Array, values: Values) -> tuple[tuple[int, ...], Array, list[Array]]:
    """The common shape, with `x` and the arrays among `values` spread over it and made flat."""
    shape = np.broadcast_shapes(np.shape(x), *map(np.shape, values))
    flat = [np.broadcast_to(v, shape).ravel() if np.ndim(v) else v for v in values]
    return shape, np.broadcast_to(np.asarray(x, dtype=float), shape).ravel(), flat


def by_parameters(function: Formula, x: Array, values: Values) -> Array:
    """Call `function(x, *floats)` once for each distinct set of parameter values."""
    shape, x, values = flatten(x, values)
    if are_scalars(values):
        result = np.asarray(function(x, *map(float, values)))
        return result.reshape(result.shape[:-1] + shape)
    rows = np.column_stack(np.broadcast_arrays(*values))
    distinct, group, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(group.ravel(), kind="stable")
    members = np.split(order, np.cumsum(counts)[:-1])
    parts = [function(x[m], *map(float, row)) for m, row in zip(members, distinct, strict=False)]
    result = np.concatenate(parts, axis=-1)[..., np.argsort(order)] if parts else np.empty(0)
    return result.reshape(result.shape[:-1] + shape)


def repair(value: Array, wrong: Array, exact: Formula, x: Array, *values: Array) -> Array:
    """Replace the entries of `value` marked `wrong` by `exact(x, *values)`."""
    if not np.any(wrong):
        return value
    shape, x, flat = flatten(x, values)
    mended = np.array(np.broadcast_to(value, shape), dtype=float).ravel()
    index = np.flatnonzero(np.broadcast_to(wrong, shape))
    mended[index] = exact(x[index], *pick(flat, index))
    return mended.reshape(shape)


def remembered(formula: Formula) -> Formula:
    """Keeps the latest results at scalar arguments."""
    kept = lru_cache(maxsize=64)(lambda *floats: formula(*np.array(floats)))
    return lambda *values: kept(*map(float, values)) if are_scalars(values) else formula(*values)


def filled(size: Array, value: Array) -> Array:
    return np.zeros(size) + value
