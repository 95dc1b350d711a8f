"""Nodes that are linear in their last operand. Each is its own tangent, and has an adjoint."""

import math
from typing import ClassVar

import sympy as sp

from symgrad.formula.arrays.leaves import Positions
from symgrad.formula.arrays.shapes import ArrayNode, NoRule, Shape, shape_of, sized
from symgrad.formula.switches import Floor

ZERO = sp.S.Zero


class Linear(ArrayNode):
    """With `ordered`, the operands before the last only choose among components."""

    adjoint_routine: ClassVar[str]
    ordered: ClassVar[bool] = False

    @classmethod
    def eval(cls, *operands: sp.Expr) -> sp.Expr | None:
        last = operands[-1]
        return last if last == 0 or (cls.selects and not shape_of(last)) else None

    def tangent(self, speeds: tuple[sp.Expr, ...]) -> sp.Expr:
        if not self.ordered and any(speed != 0 for speed in speeds[:-1]):
            raise NoRule(self.word)
        return self.func(*self.args[:-1], speeds[-1])

    def adjoint(self, index: int, cotangent: sp.Expr) -> tuple[sp.Expr, Shape]:
        details = {"routine": self.adjoint_routine, "settings": self.literals()}
        return sized(Adjoint, self.inner, **details)(*self.args[:-1], cotangent), self.inner


class Adjoint(ArrayNode):
    """The transpose of a linear node, whose literals are the `settings`."""

    word = "adjoint"
    settings: ClassVar[tuple[object, ...]]

    def literals(self) -> tuple[object, ...]:
        return self.settings


class Total(Linear):
    routine, word = "sum_along", "sum"

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        """Scalars come out, so that algebra can reach them."""
        if not shape_of(value):
            return count_along(cls.inner, cls.axis) * value
        if value.is_Add or value.is_Mul:
            scalar, rest = split_scalars(value)
            if rest != value:
                return cls(scalar) + cls(rest) if value.is_Add else scalar * cls(rest)
        return None

    def adjoint(self, index: int, cotangent: sp.Expr) -> tuple[sp.Expr, Shape]:
        return with_axis_kept(cotangent, self.inner, self.axis), self.inner


class RunningTotal(Linear):
    routine, adjoint_routine, word = "cumulative_sum", "remaining_sum", "cumsum"


class Reshaped(Linear):
    routine, word, selects = "reshaped", "reshape", True

    def literals(self) -> tuple[object, ...]:
        return (self.inner, self.array_shape)

    def adjoint(self, index: int, cotangent: sp.Expr) -> tuple[sp.Expr, Shape]:
        return reshaped(cotangent, self.array_shape, self.inner), self.inner


class Transposed(Linear):
    routine, word, selects = "transposed", "transpose", True

    def literals(self) -> tuple[object, ...]:
        return (self.inner,)

    def adjoint(self, index: int, cotangent: sp.Expr) -> tuple[sp.Expr, Shape]:
        return transposed(cotangent, self.array_shape), self.inner


class Stacked(ArrayNode):
    """A list, whose items each have the shape `inner`."""

    routine, word, selects = "stacked", "list", True

    @classmethod
    def eval(cls, *items: sp.Expr) -> sp.Expr | None:
        return items[0] if len(set(items)) == 1 else None

    def literals(self) -> tuple[object, ...]:
        return (self.inner,)

    def tangent(self, speeds: tuple[sp.Expr, ...]) -> sp.Expr:
        return self.func(*speeds)

    def adjoint(self, index: int, cotangent: sp.Expr) -> tuple[sp.Expr, Shape]:
        return taken(cotangent, self.array_shape, sp.Integer(index + 1)), self.inner


class Taken(Linear):
    """`Taken(index, array)`. The index counts from 1, and may be a vector of the shape `chosen`."""

    routine, adjoint_routine, word = "taken", "scattered_into", "index"
    selects = ordered = True
    chosen: ClassVar[Shape]

    @classmethod
    def eval(cls, index: sp.Expr, array: sp.Expr) -> sp.Expr | None:
        """One index goes down to the arrays themselves, and leaves a formula in scalars."""
        shape = shape_of(array)
        if not shape or (len(shape) < len(cls.inner) and not cls.chosen):
            return array
        if cls.chosen or shape[0] != cls.inner[0]:
            return None
        if isinstance(array, Stacked) and index.is_Integer and 1 <= index <= shape[0]:
            return array.args[index - 1]
        if isinstance(array, Positions) and len(shape) == 1:
            return index
        if isinstance(array, MatrixProduct) and len(shape) == 1:
            return total(taken(array.args[0], array.left, index) * array.args[1], array.inner)
        if hasattr(array, "array_shape"):
            return None
        return array.func(*(taken(arg, cls.inner, index) for arg in array.args))

    def literals(self) -> tuple[object, ...]:
        return (self.inner, self.chosen)

    def operand_shape(self, index: int) -> Shape:
        return self.inner if index else self.chosen


class MatrixProduct(ArrayNode):
    """Of a matrix of the shape `left`, and a matrix or a vector."""

    routine, word = "matrix_product", "@"
    left: ClassVar[Shape]

    @classmethod
    def eval(cls, first: sp.Expr, second: sp.Expr) -> sp.Expr | None:
        if first == 0 or second == 0:
            return ZERO
        (a, matrix), (b, other) = (
            split_scalars(x) if x.is_Mul else (sp.S.One, x) for x in (first, second)
        )
        return None if a == b == 1 else a * b * cls(matrix, other)

    def literals(self) -> tuple[object, ...]:
        return (self.left, self.inner)

    def operand_shape(self, index: int) -> Shape:
        return self.inner if index else self.left

    def tangent(self, speeds: tuple[sp.Expr, ...]) -> sp.Expr:
        return self.func(speeds[0], self.args[1]) + self.func(self.args[0], speeds[1])

    def adjoint(self, index: int, cotangent: sp.Expr) -> tuple[sp.Expr, Shape]:
        (first, second), shape = self.args, self.array_shape
        if index:
            flipped = transposed(first, self.left)
            return matrix_product(flipped, self.left[::-1], cotangent, shape), self.inner
        if len(shape) == 1:
            return as_column(cotangent, shape) * second, self.left
        flipped = transposed(second, self.inner)
        return matrix_product(cotangent, shape, flipped, self.inner[::-1]), self.left


def split_scalars(node: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A sum's or a product's scalar operands, and the others."""
    arrays = [arg for arg in node.args if shape_of(arg)]
    return node.func(*(arg for arg in node.args if not shape_of(arg))), node.func(*arrays)


def count_along(shape: Shape, axis: int | None) -> int:
    return math.prod(shape) if axis is None else shape[axis]


def without_axis(shape: Shape, axis: int | None) -> Shape:
    return () if axis is None else shape[:axis] + shape[axis + 1 :]


def reduction(kind: type, shape: Shape, axis: int | None = None, **details: object) -> type:
    """The class of node that reduces an array of that shape along an axis, or along all."""
    axis = None if len(shape) == 1 else axis
    return sized(kind, without_axis(shape, axis), inner=shape, axis=axis, **details)


def total(value: sp.Expr, shape: Shape | None = None, axis: int | None = None) -> sp.Expr:
    shape = shape_of(value) if shape is None else shape
    return reduction(Total, shape, axis)(value) if shape else value


def with_axis_kept(reduced: sp.Expr, shape: Shape, axis: int | None) -> sp.Expr:
    """A reduction of an array of that shape, made to broadcast against it."""
    if not axis:
        return reduced
    return reshaped(reduced, without_axis(shape, axis), (*shape[:axis], 1, *shape[axis + 1 :]))


def summed_to(value: sp.Expr, shape: Shape, target: Shape) -> sp.Expr:
    """The transpose of broadcasting from `target` to `shape`."""
    if not target:
        return total(value, shape)
    while len(shape) > len(target):
        value, shape = total(value, shape, 0), shape[1:]
    for axis in (k for k, length in enumerate(target) if length < shape[k]):
        value = with_axis_kept(total(value, shape, axis), shape, axis)
        shape = (*shape[:axis], 1, *shape[axis + 1 :])
    return value


def reshaped(value: sp.Expr, shape: Shape, new: Shape) -> sp.Expr:
    return value if shape == new else sized(Reshaped, new, inner=shape)(value)


def as_column(vector: sp.Expr, shape: Shape) -> sp.Expr:
    return reshaped(vector, shape, (*shape, 1))


def transposed(value: sp.Expr, shape: Shape) -> sp.Expr:
    if isinstance(value, Transposed) and value.array_shape == shape:
        return value.args[0]
    return sized(Transposed, shape[::-1], inner=shape)(value) if len(shape) == 2 else value


def stacked(items: list[sp.Expr], shape: Shape) -> sp.Expr:
    return sized(Stacked, (len(items), *shape), inner=shape)(*items)


def taken(array: sp.Expr, shape: Shape, index: sp.Expr, chosen: Shape = ()) -> sp.Expr:
    return sized(Taken, chosen + shape[1:], inner=shape, chosen=chosen)(index, array)


def component(array: sp.Expr, shape: Shape, position: sp.Expr) -> sp.Expr:
    """The component at a `position`, counted row after row from 1."""
    if len(shape) == 2:
        row = Floor((position - sp.S.Half) / shape[1])
        return taken(taken(array, shape, row + 1), shape[1:], position - row * shape[1])
    return taken(array, shape, position) if shape else array


def matrix_product(first: sp.Expr, left: Shape, second: sp.Expr, right: Shape) -> sp.Expr:
    if len(left) == len(right) == 1:
        return total(first * second, left)
    if len(left) == 1:
        return matrix_product(transposed(second, right), right[::-1], first, left)
    return sized(MatrixProduct, left[:1] + right[1:], left=left, inner=right)(first, second)
