"""Formulas over arrays, which broadcast as in NumPy."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np
import sympy as sp

from symgrad.errors import InputError
from symgrad.formula.algebra.dag import symbols_in
from symgrad.formula.arrays.leaves import Data, identity
from symgrad.formula.arrays.linear import taken
from symgrad.formula.arrays.shapes import Shape, described
from symgrad.formula.syntax import array_functions
from symgrad.formula.syntax.array_functions import WITH_AXIS, WITHOUT_AXIS
from symgrad.formula.syntax.array_values import (
    Whole,
    as_objects,
    check_listable,
    common_shape,
    expr_of,
    listed,
    shape_written,
    value_of,
)
from symgrad.formula.syntax.parser import Node
from symgrad.formula.syntax.vectors import OF_VECTOR, VectorBuilder

_FILLED = {"zeros": sp.S.Zero, "ones": sp.S.One}
_FEW_RANKED = 5  # Written out, each pair of them is a threshold.
ARRAY_FUNCTIONS = (*WITH_AXIS, *WITHOUT_AXIS, *_FILLED, "eye")


class Form(Enum):
    WHOLE = "arrays stay whole"
    SCALARS = "arrays are written out as lists of scalars"
    BY_ROWS = "the same, in the first release's language, which pairs a vector with a matrix's rows"


@dataclass
class ArrayUse:
    """How the formulas of one model are read, and what they were seen to do."""

    form: Form = Form.WHOLE
    takes_apart: bool = False  # They treat components one by one.
    mixes_ranks: bool = False  # A matrix met a vector elementwise.
    data: list[Data] = field(default_factory=list)


class ArrayBuilder(VectorBuilder):
    other_functions: tuple[str, ...] = ARRAY_FUNCTIONS

    def __init__(self, names: Mapping[str, Any], use: ArrayUse) -> None:
        super().__init__(names)
        self.use = use

    def made(self, value: Any, *operands: Any) -> Any:
        """A function's result, in the form that is being read."""
        whole = self.use.form is Form.WHOLE or any(isinstance(x, Whole) for x in operands)
        return value if whole else listed(value)

    def sequence(self, values: list[Any]) -> Any:
        values = super().sequence(values)
        whole = any(isinstance(value, Whole) for value in values)
        return value_of(expr_of(values), shape_written(values)) if whole else values

    def apply(self, function: Callable[..., sp.Expr], values: list[Any]) -> Any:
        if self.use.form is Form.BY_ROWS or not any(isinstance(v, list | Whole) for v in values):
            return super().apply(function, values)
        shape = self.joint_shape(values)
        if any(isinstance(value, Whole) for value in values):
            return Whole(self.apply(function, list(map(expr_of, values))), shape)
        broadcast = [np.broadcast_to(as_objects(value), shape).tolist() for value in values]
        return super().apply(function, broadcast)

    def joint_shape(self, values: list[Any]) -> Shape:
        shapes = list(map(shape_written, values))
        self.use.mixes_ranks |= {1, 2} <= set(map(len, shapes))
        return common_shape(shapes)

    def matrix_product(self, first: Any, second: Any) -> Any:
        if self.use.form is Form.BY_ROWS:
            return super().matrix_product(first, second)
        return array_functions.matrix_product(first, second)

    def indexed(self, node: Node, array: Any, index: Any) -> Any:
        plain = isinstance(array, list) and isinstance(index, sp.Expr) and index.is_number
        if plain or self.use.form is Form.BY_ROWS or not isinstance(array, list | Whole):
            return super().indexed(node, array, index)
        shape, chosen, place = shape_written(array), shape_written(index), expr_of(index)
        if len(chosen) > 1 or (chosen and node.text):
            raise InputError("an index is one number, or a vector of them if it stands alone.")
        for value in _known_values(index):
            if not (1 <= value <= shape[0] and value % 1 == 0):
                raise InputError(
                    f"an index must be a whole number from 1 to {shape[0]}, not {value:g}."
                )
        self.use.takes_apart |= place.is_number and bool(symbols_in(expr_of(array)))
        found = value_of(taken(expr_of(array), shape, place, chosen), chosen + shape[1:])
        return self.made(found, array, index)

    def call(self, node: Node) -> Any:
        name = node.text
        elementwise = name in ("min", "max") and node.labels[1:2] == ("",)
        if name not in ARRAY_FUNCTIONS or elementwise or self.use.form is Form.BY_ROWS:
            return super().call(node)
        values = [self.build(child) for child in node.children]
        if name in _FILLED or name == "eye":
            return self.made(self.filled(node, values))
        allowed = [("",), ("", "axis")] if name in WITH_AXIS else [("",)]
        if node.labels not in allowed or not isinstance(values[0], list | Whole):
            axis = ", and maybe axis=0 or axis=1" if name in WITH_AXIS else ""
            noun = "one vector" if name in OF_VECTOR else "one array"
            raise InputError(f"{name} takes {noun}, as in {name}([a, b]){axis}.")
        if name == "rank":
            self.use.takes_apart |= math.prod(shape_written(values[0])) <= _FEW_RANKED
        if name in WITHOUT_AXIS:
            return self.made(WITHOUT_AXIS[name](values[0]), values[0])
        axis_number = _axis(values[1], shape_written(values[0])) if values[1:] else None
        return self.made(WITH_AXIS[name](values[0], axis_number), values[0])

    def filled(self, node: Node, values: list[Any]) -> Any:
        shape = lengths_of(values[0] if len(values) == 1 else values, f"the length in {node.text}")
        if any(node.labels) or (node.text == "eye" and len(shape) > 1):
            raise InputError(f"{node.text} takes a length, as in {node.text}(3).")
        if node.text == "eye":
            whole = value_of(identity(shape[0]), shape * 2)
            if self.use.form is not Form.SCALARS:
                return whole
            check_listable(whole.shape)
            return sp.eye(shape[0]).tolist()
        return value_of(_FILLED[node.text], shape)


def lengths_of(value: Any, subject: str) -> Shape:
    """The shape that a number, or a list of one or two, stands for."""
    lengths = value if isinstance(value, list) else [value]
    if not 1 <= len(lengths) <= 2 or not all(isinstance(n, sp.Integer) and n > 0 for n in lengths):
        raise InputError(f"{subject} must be a constant whole number from 1 up, or two of them.")
    return tuple(map(int, lengths))


def _axis(value: Any, shape: Shape) -> int:
    if not (isinstance(value, sp.Integer) and -len(shape) <= value < len(shape)):
        raise InputError(
            f"an array of the shape {described(shape)} has no axis {value}. Axes count from 0."
        )
    return int(value) % len(shape)


def _known_values(index: Any) -> list[float]:
    """The values of an index that are known before a run."""
    if isinstance(index, list):
        return [value for item in index for value in _known_values(item)]
    expr = expr_of(index)
    if isinstance(expr, Data):
        return np.unique(expr.values).tolist()
    return [float(expr)] if expr.is_number else []
