"""Arrays of known numbers. Their values never enter SymPy."""

from typing import Any, ClassVar

import numpy as np
import sympy as sp

from symgrad.formula.arrays.shapes import ArrayNode, Shape, sized
from symgrad.formula.opaque import Opaque


class Data(Opaque):
    """A constant array. If it is `replaceable`, a run may be given others of its shape."""

    array_shape: ClassVar[Shape]
    label: ClassVar[str]
    values: ClassVar[Any]
    replaceable: ClassVar[bool]


def data(label: str, values: Any, *, replaceable: bool = False) -> sp.Expr:
    values = np.array(values, dtype=float)
    fields = {"array_shape": values.shape, "label": label, "values": values}
    return type(f"data_{label}", (Data,), {**fields, "replaceable": replaceable})()


class IdentityMatrix(ArrayNode):
    routine, word = "identity_matrix", "eye"

    def literals(self) -> tuple[object, ...]:
        return self.array_shape[:1]


class Positions(ArrayNode):
    """1, 2, 3 and so on, row after row."""

    routine = word = "positions"

    def literals(self) -> tuple[object, ...]:
        return (self.array_shape,)


def identity(size: int) -> sp.Expr:
    return sized(IdentityMatrix, (size, size))()


def positions(shape: Shape) -> sp.Expr:
    return sized(Positions, shape)()
