"""What a formula's part may be as it is built: a scalar, a list of values, or a whole array."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symgrad.errors import InputError
from symgrad.formula.arrays.linear import stacked, taken
from symgrad.formula.arrays.shapes import Shape, can_broadcast, described

MAX_COMPONENTS = 10_000_000
MAX_LISTED = 2000  # Components that are taken apart, each as a formula of its own.


class NeedsScalars(InputError):
    """It can be read only with the arrays written out. The text is for when they are too large."""


@dataclass(frozen=True)
class Whole:
    """An array that stays one formula. `expr` broadcasts to the `shape`, and may be a scalar."""

    expr: sp.Expr
    shape: Shape


def value_of(expr: sp.Expr, shape: Shape) -> Any:
    return Whole(expr, checked_shape(shape)) if shape else expr


def checked_shape(shape: Shape) -> Shape:
    if len(shape) > 2:
        raise NeedsScalars(f"an array has at most two axes, and this has the shape {shape}.")
    if math.prod(shape) > MAX_COMPONENTS:
        raise InputError(
            f"an array of the shape {described(shape)} is over the limit of {MAX_COMPONENTS:,} "
            "components. Make it smaller."
        )
    return shape


def shape_written(value: Any) -> Shape:
    if not isinstance(value, list):
        return getattr(value, "shape", ())
    first, *others = shapes = list(dict.fromkeys(map(shape_written, value)))
    if others:
        listed = " and ".join(map(described, shapes[:2]))
        raise NeedsScalars(f"a list's items have the shapes {listed}. Make them equal.")
    return (len(value), *first)


def expr_of(value: Any) -> sp.Expr:
    if isinstance(value, list):
        return stacked(list(map(expr_of, value)), shape_written(value)[1:])
    return value.expr if isinstance(value, Whole) else value


def check_listable(shape: Shape) -> None:
    if math.prod(shape) > MAX_LISTED:
        raise InputError(
            f"here an array is taken apart, and its shape {described(shape)} is over the "
            f"limit of {MAX_LISTED:,} components for that. Reduce it, or take some by index."
        )


def listed(value: Any) -> Any:
    """The value, with a whole array taken apart into nested lists."""
    if not isinstance(value, Whole):
        return value
    check_listable(value.shape)
    rows = (taken(value.expr, value.shape, sp.Integer(k + 1)) for k in range(value.shape[0]))
    return [listed(value_of(row, value.shape[1:])) for row in rows]


def common_shape(shapes: list[Shape]) -> Shape:
    if not can_broadcast(shapes):
        distinct = [shape for shape in dict.fromkeys(shapes) if shape]
        raise InputError(
            f"arrays of the shapes {' and '.join(map(described, distinct))} cannot combine. Their "
            "lengths must be equal, or 1, counting from the last axis."
        )
    return checked_shape(np.broadcast_shapes(*shapes))


def as_objects(value: Any) -> Any:
    """Lists as a NumPy array of their items, which gives them NumPy's rules."""
    array = np.empty(shape_written(value), dtype=object)
    array[...] = value
    return array
