"""The shapes of formulas, and the symbols and nodes that have one of their own."""

import math
from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import zip_longest
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from symgrad.formula.algebra.dag import Substitution, nodes, outermost, symbols_in
from symgrad.formula.opaque import Opaque

Shape = tuple[int, ...]


class NoRule(Exception):
    """An array node lacks a derivative that was asked for. The text names it."""


class ArrayNode(Opaque):
    """Mixes the components of its last operand, which is first broadcast to the shape `inner`.

    `routine` is the runtime's function for it, which takes the operands and then the `literals`.
    """

    array_shape: ClassVar[Shape]
    inner: ClassVar[Shape] = ()
    axis: ClassVar[int | None] = None  # None stands for all.
    routine: ClassVar[str]
    word: ClassVar[str]  # As users write it.
    selects: ClassVar[bool] = False  # Each of its components is one of the operand's.

    def literals(self) -> tuple[object, ...]:
        return (self.inner, self.axis)

    def tangent(self, speeds: tuple[sp.Expr, ...]) -> sp.Expr:
        """The node's derivative, given the derivative of each operand."""
        raise NoRule(self.word)

    def adjoint(self, index: int, cotangent: sp.Expr) -> tuple[sp.Expr, Shape]:
        """For a node that is linear in that operand: the operand's cotangent, with its shape."""
        raise NoRule(self.word)

    def operand_shape(self, index: int) -> Shape:
        return self.inner


@cache
def sized(kind: type, shape: Shape, **details: Any) -> Any:
    """The subclass of a symbol or node for one shape. Cached, so that equal nodes compare equal."""
    label = "_".join(map(str, (kind.__name__, *shape, *details.values())))
    name = "".join(c if c.isalnum() else "_" for c in label)
    return type(name, (kind,), {"array_shape": shape, **details})


def array_symbol(name: str, shape: Shape, kind: type = sp.Symbol, **facts: bool) -> sp.Symbol:
    return (sized(kind, shape) if shape else kind)(name, **(facts or {"real": True}))


@lru_cache(maxsize=200_000)
def shape_of(expr: sp.Expr) -> Shape:
    """The shape that its parts broadcast to. It may be smaller than written, as in X - X."""
    own = getattr(expr, "array_shape", None)
    if own is not None:
        return own
    shapes = set(map(shape_of, expr.args)) - {()}
    return np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ())


def can_broadcast(shapes: Iterable[Shape]) -> bool:
    lengths = zip_longest(*(shape[::-1] for shape in shapes), fillvalue=1)
    return all(len({1, *axis}) <= 2 for axis in lengths)


def width_of(expr: sp.Expr) -> int:
    return math.prod(shape_of(expr))


def is_array_node(node: sp.Expr) -> bool:
    return isinstance(node, ArrayNode)


def has_arrays(exprs: Iterable[sp.Expr]) -> bool:
    return any(hasattr(node, "array_shape") for node in nodes(exprs))


def is_elementwise_in(expr: sp.Expr, symbol: sp.Symbol) -> bool:
    """Whether each component of `expr` depends on the same component of `symbol`, and no other."""
    mixed = any(symbol in symbols_in(node) for node in outermost(expr, is_array_node))
    return not mixed and shape_of(expr) == shape_of(symbol)


def elementwise_parts(exprs: Iterable[sp.Expr]) -> list[sp.Expr]:
    """The formulas themselves, and the operands of all their array nodes."""
    exprs = list(exprs)
    operands = (arg for node in nodes(exprs) if is_array_node(node) for arg in node.args)
    return list(dict.fromkeys([*exprs, *operands]))


def in_one_component(exprs: Iterable[sp.Expr], changes: dict[sp.Expr, sp.Expr]) -> Substitution:
    """Makes changes that hold in one component only. What mixes it with others stays as it is."""
    if not any(shape_of(sp.S(part)) for part in (*changes, *changes.values())):
        return Substitution(changes)
    held = {node: node for node in nodes(exprs) if is_array_node(node)}
    return Substitution(held | changes)


def described(shape: Shape) -> str:
    """A shape as messages write it: (3) or (3, 2)."""
    return str(shape).replace(",)", ")")
