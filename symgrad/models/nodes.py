"""Nodes that only models have. Each kind is made once for its key, so equal ones compare equal."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar

import sympy as sp

from symgrad.families.declare.declaration import Declaration
from symgrad.formula.arrays.shapes import Shape
from symgrad.formula.opaque import Opaque


class Carried(sp.Symbol):
    """A value that a process carries from step to step."""


class Random(Opaque):
    """An array from a method of NumPy's Generator.

    The model's own inputs come from the main stream. Any other noise has a stream to itself, so
    that no estimator's digits depend on which others run beside it.
    """

    label: ClassVar[str]
    method: ClassVar[str]
    main: ClassVar[bool]


@cache
def random(label: str, method: str, main: bool = False, shape: Shape = ()) -> type[Random]:
    fields = {"label": label, "method": method, "main": main}
    return type(label, (Random,), fields | ({"array_shape": shape} if shape else {}))


class FamilyCall(Opaque):
    """A call of one of a family's generated functions."""

    declaration: ClassVar[Declaration]
    function: ClassVar[str]


@cache
def family_call(declaration: Declaration, function: str) -> type[FamilyCall]:
    attributes = {"declaration": declaration, "function": function}
    return type(f"{declaration.name}_{function}", (FamilyCall,), attributes)


class root(Opaque):
    """`root(f, s, low, high)`: the zero of f in s, a symbol that users cannot write."""

    binds = (1,)


class root_if_any(root):
    """NaN, and no error, where f keeps one sign."""


class sign_change(Opaque):
    """`sign_change(g, x, knot, level, uniform)`: one place where g changes sign in x, at random.

    `knot` is the quantile of x at `level`, and both are bound. The `uniform` makes the choice.
    """

    binds = (1, 3)


class sign_change_or_plateau(sign_change):
    """The same, where 0 is a sign of its own."""


class Item(Opaque):
    """`Item(search, k)`: a point below the change, one above it, and 1 over the chance of them."""


def bound_symbol(name: str) -> sp.Symbol:
    return sp.Symbol(f"_{name}_", real=True)


def is_bound(symbol: sp.Symbol) -> bool:
    return symbol.name.startswith("_") and symbol.name.endswith("_")


@dataclass(frozen=True, eq=False)
class PythonFunction:
    """Takes keywords. `widths` has each vector's length, and None for a scalar."""

    call: Callable[..., Any]
    widths: dict[str, int | None]
    partials: dict[str, Callable[..., Any]] = field(default_factory=dict)


class PythonCall(Opaque):
    """A user's Python function, or with `wrt` its derivative in that flattened argument."""

    function: ClassVar[PythonFunction]
    label: ClassVar[str]
    wrt: ClassVar[int | None]


@cache
def python_call(label: str, function: PythonFunction, wrt: int | None = None) -> type[PythonCall]:
    name = label if wrt is None else f"d{wrt}_{label}"
    return type(name, (PythonCall,), {"function": function, "label": label, "wrt": wrt})
