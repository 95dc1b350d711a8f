"""Laws whose arguments or draws are whole arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from symgrad.errors import InputError
from symgrad.families.combine.laws import (
    Archimedean,
    JointLaw,
    LawBuilder,
    LawExpression,
    Mixture,
    bound_arguments,
)
from symgrad.families.declare.declaration import Declaration
from symgrad.formula.algebra.dag import holds
from symgrad.formula.arrays.shapes import ArrayNode, Shape, described
from symgrad.formula.syntax.array_functions import square_size
from symgrad.formula.syntax.array_values import (
    NeedsScalars,
    Whole,
    common_shape,
    expr_of,
    listed,
    shape_written,
)
from symgrad.formula.syntax.arrays import ARRAY_FUNCTIONS, ArrayBuilder, Form, lengths_of
from symgrad.formula.syntax.parser import Node

MAX_NORMAL_VECTOR = 2000


@dataclass(frozen=True)
class ArrayLaw(LawExpression):
    """Independent components, whose arguments are arrays. Or a copula, of that shape."""

    law: LawExpression
    shape: Shape


@dataclass(frozen=True)
class NormalVector(JointLaw):
    mean: sp.Expr
    cov: sp.Expr
    size: int


@dataclass(frozen=True)
class DirichletVector(JointLaw):
    alpha: sp.Expr
    size: int


class ArrayLawBuilder(LawBuilder):
    """`plain` builds all that is not a law."""

    plain: ArrayBuilder

    def __init__(self, plain: ArrayBuilder, declared: Mapping[str, Declaration]) -> None:
        super().__init__(plain.names, declared)
        self.plain, self.form = plain, plain.use.form

    def build(self, node: Node) -> Any:
        of_arrays = node.kind == "call" and node.text in ARRAY_FUNCTIONS
        if node.kind == "matmul" or (of_arrays and node.text not in {"min", "max", *self.declared}):
            return self.plain.build(node)
        return super().build(node)

    def call(self, node: Node) -> Any:
        reduces = node.text in ("min", "max") and node.labels[1:2] != ("",)
        return self.plain.build(node) if reduces else super().call(node)

    def indexed(self, node: Node, array: Any, index: Any) -> Any:
        if isinstance(array, ArrayLaw):
            raise NeedsScalars("a law takes no index. Index the input under [define].")
        return self.plain.indexed(node, array, index)

    def sequence(self, values: list[Any]) -> Any:
        return values if _holds_law(values) else self.plain.sequence(values)

    def apply(self, function: Callable[..., sp.Expr], values: list[Any]) -> Any:
        if not _holds_law(values):
            return self.plain.apply(function, values)
        if not any(isinstance(value, Whole | ArrayLaw) for value in values):
            return super().apply(function, values)
        parts, shape = self.unwrapped(values)
        return ArrayLaw(super().apply(function, parts), shape)

    def unwrapped(self, values: list[Any]) -> tuple[list[Any], Shape]:
        """Each as a scalar law or one formula, and the shape that they have together."""
        if any(isinstance(value, list) and _holds_law(value) for value in values):
            raise NeedsScalars(
                "a list of laws cannot combine with an array. Use one law of arrays."
            )
        parts = [value.law if isinstance(value, ArrayLaw) else expr_of(value) for value in values]
        return parts, self.plain.joint_shape(values)

    def repeated(
        self, make: Callable[..., LawExpression], args: list[Any], size: Node | None
    ) -> Any:
        sizes = lengths_of(self.plain.build(size), "size") if size else ()
        whole = any(isinstance(arg, Whole | ArrayLaw) for arg in args)
        if not (whole or (sizes and self.form is Form.WHOLE)):
            return super().repeated(make, args, size)
        parts, shape = self.unwrapped(args)
        if sizes and common_shape([sizes, shape]) != sizes:
            raise InputError(
                f"its size is {described(sizes)}, and its arguments have the larger shape "
                f"{described(shape)}. Make them equal."
            )
        return ArrayLaw(make(*parts), sizes or shape)

    def size(self, node: Node) -> int:
        if self.form is not Form.WHOLE:
            return super().size(node)
        size, *others = lengths_of(self.plain.build(node), "size")
        if others:
            raise InputError("size must be one whole number here.")
        return size

    def scalar(self, node: Node) -> sp.Expr:
        if isinstance(self.plain.build(node), Whole):
            raise InputError("expected one number, and found a vector.")
        return super().scalar(node)

    def vector(self, node: Node) -> tuple[sp.Expr, ...]:
        value = self.plain.build(node)
        if isinstance(value, Whole) and len(value.shape) == 1:
            # Written out, each of softmax's k components would hold all k, and so would its slope.
            self.plain.use.takes_apart |= not holds(value.expr, ArrayNode)
            return tuple(listed(value))
        return super().vector(node)

    def mixed(self, weights: tuple[sp.Expr, ...], laws: list[Any], size: Node | None) -> Any:
        if not any(isinstance(law, ArrayLaw) for law in laws):
            return super().mixed(weights, laws, size)
        return self.repeated(
            lambda *parts: Mixture(weights, tuple(map(self.one_law, parts))), laws, size
        )

    def copula(self, law: Archimedean) -> LawExpression:
        return ArrayLaw(replace(law, size=1), (law.size,)) if self.form is Form.WHOLE else law

    def dirichlet(self, node: Node) -> LawExpression:
        alpha = self.plain.build(bound_arguments(node, ["alpha"])["alpha"])
        if isinstance(alpha, Whole) and len(alpha.shape) == 1:
            return DirichletVector(alpha.expr, alpha.shape[0])
        return super().dirichlet(node)

    def multivariate_normal(self, node: Node) -> LawExpression:
        given = bound_arguments(node, ["mean", "cov"])
        mean, cov = (self.plain.build(given[key]) for key in ("mean", "cov"))
        size = square_size(cov, "cov")
        if shape_written(mean) != (size,):
            raise InputError(
                f"the mean has the shape {described(shape_written(mean))}, and cov "
                f"{(size, size)}. It must be a symmetric matrix as wide as the mean."
            )
        if size > MAX_NORMAL_VECTOR:
            raise InputError(f"it has {size:,} components, and the limit is {MAX_NORMAL_VECTOR:,}.")
        scalars = isinstance(mean, list) and isinstance(cov, list)
        if scalars and (size <= 2 or self.form is not Form.WHOLE):
            return super().multivariate_normal(node)
        return NormalVector(expr_of(mean), expr_of(cov), size)


def _holds_law(value: Any) -> bool:
    return (
        any(map(_holds_law, value)) if isinstance(value, list) else isinstance(value, LawExpression)
    )
