"""Products, extremes, sorting and Cholesky's factor. The tangent of each is a linear node."""

from typing import ClassVar

import sympy as sp

from symgrad.formula.arrays.linear import (
    Linear,
    count_along,
    matrix_product,
    reduction,
    total,
    with_axis_kept,
)
from symgrad.formula.arrays.shapes import ArrayNode, Shape, shape_of, sized
from symgrad.formula.switches import Less


def along(kind: type, shape: Shape, axis: int | None = None, **details: object) -> type:
    """A node that keeps the shape of its operand."""
    return sized(kind, shape, inner=shape, axis=None if len(shape) == 1 else axis, **details)


class Product(ArrayNode):
    routine, word = "product_along", "prod"

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        return None if shape_of(value) else value ** count_along(cls.inner, cls.axis)

    def tangent(self, speeds: tuple[sp.Expr, ...]) -> sp.Expr:
        others = along(OtherFactors, self.inner, self.axis)(*self.args)
        return total(others * speeds[0], self.inner, self.axis)


class OtherFactors(ArrayNode):
    """For each component, the product of the others. It divides by none, since some may be 0."""

    routine = word = "other_factors"


class OtherTerms(Linear):
    """For each component, the sum of the others. It subtracts none: one may dwarf the rest."""

    routine = adjoint_routine = word = "other_terms"


class RunningProduct(ArrayNode):
    routine, word = "cumulative_product", "cumprod"

    def tangent(self, speeds: tuple[sp.Expr, ...]) -> sp.Expr:
        return along(RunningProductSlope, self.inner, self.axis)(*self.args, *speeds)


class RunningProductSlope(Linear):
    routine = word = "cumprod_slope"
    adjoint_routine = "cumprod_adjoint"


class LogSumExp(ArrayNode):
    routine, word = "logsumexp_along", "logsumexp"

    def tangent(self, speeds: tuple[sp.Expr, ...]) -> sp.Expr:
        shares = sp.exp(self.args[0] - with_axis_kept(self, self.inner, self.axis))
        return total(shares * speeds[0], self.inner, self.axis)


class ByExtreme(ArrayNode):
    """Concerns the greatest component if `upper`, and else the least."""

    upper: ClassVar[bool]
    selects = True

    def literals(self) -> tuple[object, ...]:
        return (self.inner, self.axis, self.upper)


class Extreme(ByExtreme):
    routine = "extreme_along"

    @property
    def word(self) -> str:  # type: ignore[override]
        return "max" if self.upper else "min"

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        return None if shape_of(value) else value

    def tangent(self, speeds: tuple[sp.Expr, ...]) -> sp.Expr:
        return reduction(AtExtreme, self.inner, self.axis, upper=self.upper)(*self.args, *speeds)


class AtExtreme(ByExtreme, Linear):
    """`AtExtreme(keys, values)`: the value at the place of the extreme key."""

    routine = word = "at_extreme"
    adjoint_routine, ordered = "onto_extreme", True


class OtherExtreme(ByExtreme):
    """For each component, the extreme of the others."""

    routine = word = "other_extreme"


class Sorted(ArrayNode):
    routine, word, selects = "sorted_along", "sort", True

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        return None if shape_of(value) else value

    def tangent(self, speeds: tuple[sp.Expr, ...]) -> sp.Expr:
        return along(InOrder, self.inner, self.axis)(*self.args, *speeds)


class InOrder(Linear):
    """`InOrder(keys, values)`: the values, in the order that sorts the keys."""

    routine = word = "in_order"
    adjoint_routine, ordered, selects = "out_of_order", True, True


class Cholesky(ArrayNode):
    """The lower factor of the symmetric part. NaN if that is not positive definite."""

    routine, word = "cholesky_factor", "cholesky"

    def literals(self) -> tuple[object, ...]:
        return (self.inner,)

    def tangent(self, speeds: tuple[sp.Expr, ...]) -> sp.Expr:
        return along(CholeskySlope, self.inner)(self, *speeds)


class CholeskySlope(Linear):
    """`CholeskySlope(factor, speed)`: how the factor moves with its matrix."""

    routine = word = "cholesky_slope"
    adjoint_routine = "cholesky_adjoint"

    def literals(self) -> tuple[object, ...]:
        return (self.inner,)


class Solved(Linear):
    """`Solved(matrix, vector)`: the inverse of the matrix, times the vector."""

    routine, adjoint_routine, word = "solved", "solved_transposed", "solve"

    def literals(self) -> tuple[object, ...]:
        return (self.inner,)

    def operand_shape(self, index: int) -> Shape:
        return self.inner if index else self.inner * 2

    def tangent(self, speeds: tuple[sp.Expr, ...]) -> sp.Expr:
        moved = matrix_product(speeds[0], self.inner * 2, self, self.inner)
        return self.func(self.args[0], speeds[1] - moved)


def extreme(value: sp.Expr, shape: Shape, axis: int | None = None, *, upper: bool) -> sp.Expr:
    return reduction(Extreme, shape, axis, upper=upper)(value) if shape else value


def anywhere(condition: sp.Expr) -> sp.Expr:
    """The condition that it holds in some component."""
    found = extreme(condition, shape_of(condition), upper=True)
    return found if found == condition else Less(0, found)
