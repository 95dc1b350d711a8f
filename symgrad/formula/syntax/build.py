"""Syntax trees to SymPy, against a whitelist of names."""

import math
from collections.abc import Callable, Collection, Mapping
from numbers import Integral, Real
from typing import Any

import sympy as sp

from symgrad.errors import InputError, shortened, unknown
from symgrad.formula.algebra.budget import time_limit
from symgrad.formula.switches import Equal, Less, LessEqual, Maximum, Where, as_condition
from symgrad.formula.syntax import size
from symgrad.formula.syntax.convert import from_sympy
from symgrad.formula.syntax.parser import Node
from symgrad.formula.syntax.pasted import read_tree, refuse_foreign
from symgrad.formula.syntax.vocabulary import CONSTANTS, FUNCTIONS

READING_SECONDS = 5

_COMPARE: dict[str, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    "<": Less,
    "<=": LessEqual,
    ">": lambda a, b: Less(b, a),
    ">=": lambda a, b: LessEqual(b, a),
    "==": Equal,
    "!=": lambda a, b: 1 - Equal(a, b),
}


def parse(formula: object, names: Mapping[str, sp.Expr], variable: str = "") -> sp.Expr:
    """Read text, a number or a SymPy expression in which only `names` may appear.

    A left-hand side in LaTeX may call the `variable` by another letter.
    """
    return Builder(names, variable).read(formula)


class Builder:
    """Builds scalars. Subclasses add kinds of value through `apply`, `call` and `sequence`."""

    other_functions: tuple[str, ...] = ()  # A subclass's own, to suggest in messages.

    def __init__(self, names: Mapping[str, Any], variable: str = "") -> None:
        self.names, self.variable = names, variable

    @property
    def known(self) -> Collection[str]:
        """The names that a formula may use."""
        return self.names

    def tree(self, text: str) -> Node:
        return read_tree(text, self.known, self.variable)

    def read(self, formula: object) -> Any:
        with time_limit(READING_SECONDS, "reading the formula"):
            if isinstance(formula, str):
                try:
                    return self.build(self.tree(formula))
                except InputError:
                    refuse_foreign(formula, self.known)
                    raise
            if isinstance(formula, sp.Basic):
                return from_sympy(formula, self.name)
            return _number(formula)

    def build(self, node: Node) -> Any:
        if node.kind == "number":
            return size.exact_number(node.text)
        if node.kind == "name":
            return self.name(node.text)
        if node.kind == "call":
            return self.call(node)
        values = [self.build(child) for child in node.children]
        if node.kind == "list":
            return self.sequence(values)
        if node.kind == "index":
            return self.indexed(node, *values)
        if node.kind == "matmul":
            return self.matrix_product(*values)
        return self.apply(lambda *scalars: _operate(node, scalars), values)

    def name(self, name: str) -> Any:
        if name in self.names:
            return self.names[name]
        if name in CONSTANTS:
            return CONSTANTS[name]
        if name in ("e", "E"):
            raise InputError(f"unknown name '{name}'. Write exp(...) for a power of e.")
        if name in FUNCTIONS:
            raise InputError(f"unknown name '{name}'. Declare it, or call it: {name}(...).")
        if name.lower() in ("inf", "infinity", "infty"):
            raise InputError(f"unknown name '{name}'. Write infinity as oo or inf.")
        for cut in range(1, len(name)):
            if name[:cut] in self.names and name[cut:] in self.names:
                product = f"{name[:cut]}*{name[cut:]}"
                raise InputError(f"unknown name '{name}'. Declare it, or write {product}.")
        raise unknown("name", name, [*self.names, "pi", "oo"])

    def call(self, node: Node) -> Any:
        name = node.text
        if name.lower() in ("where", "ifelse", "piecewise"):
            raise InputError(f"there is no function {name}. Write: a if condition else b.")
        if name not in FUNCTIONS:
            if name in self.names:
                raise InputError(f"'{name}' is not a function. Write a product as {name}*(...).")
            raise unknown("function", name, [*FUNCTIONS, *self.other_functions])
        make, arity = FUNCTIONS[name]
        count = len(node.children)
        if any(node.labels) or (count != arity if arity else count < 2):
            wanted = "1 argument" if arity == 1 else f"{arity or 'two or more'} arguments"
            raise InputError(
                f"{name} takes {wanted}, without "
                f"keywords, and was given {count}. Decimals take a point, not a comma."
            )

        def call_checked(*args: sp.Expr) -> sp.Expr:
            size.check_call(name, args)
            return make(*args)

        return self.apply(call_checked, [self.build(child) for child in node.children])

    def apply(self, function: Callable[..., sp.Expr], values: list[Any]) -> Any:
        return size.checked(function(*values))

    def sequence(self, values: list[Any]) -> Any:
        raise InputError("a list [...] cannot stand here. Group terms with round brackets.")

    def matrix_product(self, first: Any, second: Any) -> Any:
        raise InputError("@ multiplies the arrays of a model. Write a product with '*'.")

    def indexed(self, node: Node, array: Any, index: Any) -> Any:
        if not isinstance(array, list):
            raise InputError("only a vector takes an index [...]. Group terms with round brackets.")
        if not (isinstance(index, sp.Integer) and 1 <= index <= len(array)):
            raise InputError(f"an index must be a whole number from 1 to {len(array)}.")
        return array[index - 1]


def _operate(node: Node, values: tuple[sp.Expr, ...]) -> sp.Expr:
    first, rest = values[0], zip(node.labels, values[1:], strict=False)
    match node.kind:
        case "sum":
            return sp.Add(first, *(value if sign == "+" else -value for sign, value in rest))
        case "product":
            return sp.Mul(first, *(value if sign == "*" else 1 / value for sign, value in rest))
        case "negate":
            return -first
        case "power":
            size.check_power(*values)
            return first ** values[1]
        case "compare":
            links = zip(node.labels, values, values[1:], strict=False)
            return sp.Mul(*(_COMPARE[sign](left, right) for sign, left, right in links))
        case "and":
            return sp.Mul(*map(as_condition, values))
        case "or":
            return Maximum(*map(as_condition, values))
        case "not":
            return 1 - as_condition(first)
    return Where(as_condition(first), *values[1:])


def _number(value: object) -> sp.Expr:
    if isinstance(value, bool) or not isinstance(value, Real) or value != value:
        raise InputError(f"expected a formula in quotes or a number, not {shortened(repr(value))}.")
    if isinstance(value, Integral):
        return size.checked(sp.Integer(int(value)))
    number = float(value)
    if math.isinf(number):
        return sp.oo if number > 0 else -sp.oo
    return sp.Rational(repr(number))
