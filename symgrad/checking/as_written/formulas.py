"""The value of a formula's syntax tree. A vector is a list of numbers."""

import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial, reduce

import numpy as np

from symgrad.checking.as_written import arithmetic as ar
from symgrad.checking.as_written import arrays
from symgrad.checking.as_written.arithmetic import Number
from symgrad.checking.as_written.arrays import Value
from symgrad.checking.as_written.functions import FUNCTIONS
from symgrad.checking.as_written.obstacles import BeyondReference
from symgrad.checking.as_written.search import zero_between
from symgrad.checking.as_written.trees import tree_of
from symgrad.formula.syntax.parser import Node

_CONSTANTS = {"pi": np.pi, "oo": np.inf, "inf": np.inf}
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class Interpreter:
    """Subclasses add names through `name`, and calls through `call`."""

    by_rows = False  # Whether a vector is paired with the rows of a matrix, and not its columns.

    def __init__(self, values: Mapping[str, Value]) -> None:
        self.values = dict(values)

    @property
    def known(self) -> Collection[str]:
        return self.values

    def read(self, formula: object) -> Value:
        return self.value(tree_of(formula, self.known))

    def value(self, node: Node) -> Value:
        if node.kind == "number":
            return np.float64(node.text)
        if node.kind == "name":
            return self.name(node.text)
        if node.kind == "call":
            return self.call(node)
        values = [self.value(child) for child in node.children]
        if node.kind == "list":
            return values
        if node.kind == "index":
            return arrays.indexed(*values)
        if node.kind == "matmul":
            return arrays.matrix_product(*values)
        return self.broadcast(partial(self.operate, node), values)

    def name(self, name: str) -> Value:
        if name in self.values:
            return self.values[name]
        if name in _CONSTANTS:
            return np.float64(_CONSTANTS[name])
        raise BeyondReference(f"it does not know the name {name}")

    def call(self, node: Node) -> Value:
        if node.text == "root":
            return self.root(*node.children)
        values = [self.value(child) for child in node.children]
        compares = node.text in ("min", "max") and node.labels[1:2] == ("",)
        if node.text in arrays.ARRAY_FUNCTIONS and not compares:
            return arrays.ARRAY_FUNCTIONS[node.text](*values)
        if node.text not in FUNCTIONS:
            raise BeyondReference(f"it does not know the function {node.text}")
        return self.broadcast(FUNCTIONS[node.text], values)

    def broadcast(self, function: Callable[..., Number], values: Sequence[Value]) -> Value:
        return self.elementwise(function, values if self.by_rows else arrays.aligned(values))

    def elementwise(self, function: Callable[..., Number], values: Sequence[Value]) -> Value:
        length = next((len(value) for value in values if isinstance(value, list)), None)
        if length is None:
            return self.apply(function, values)
        rows = ([v[k] if isinstance(v, list) else v for v in values] for k in range(length))
        return [self.elementwise(function, row) for row in rows]

    def apply(self, function: Callable[..., Number], scalars: Sequence[Number]) -> Number:
        return function(*scalars)

    def operate(self, node: Node, first: Number, *rest: Number) -> Number:
        labelled = list(zip(node.labels, rest, strict=False))
        match node.kind:
            case "sum":
                total = reduce(
                    ar.add, (x if s == "+" else ar.negate(x) for s, x in labelled), first
                )
                is_complement = node.labels == ("-",) and isinstance(rest[0], ar.Guarded)
                return ar.Guarded(total, ar.sign(total) == 0) if is_complement else total
            case "product":
                factors, divisors = ([x for s, x in labelled if s == sign] for sign in "*/")
                return ar.product([first, *factors], divisors)
            case "negate":
                return ar.negate(first)
            case "power":
                return ar.power(first, rest[0])
            case "compare":
                return ar.product(list(map(_compared, node.labels, (first, *rest), rest)))
            case "and":
                return ar.product([ar.condition(truth(x)) for x in (first, *rest)])
            case "or":
                neither = ar.product([ar.condition(1 - truth(x)) for x in (first, *rest)])
                return ar.condition(1 - ar.plain(neither))
            case "not":
                return ar.condition(1 - truth(first))
            case "if":
                test = truth(first)
                return ar.choose(test == 1, rest[0], ar.choose(test == 0, rest[1], test))
        raise BeyondReference(f"it does not know the operation {node.kind}")

    def root(self, formula: Node, unknown: Node, low: Node, high: Node) -> Value:
        def height(s: Number) -> Value:
            return self.binding(unknown.text, s).value(formula)

        def solved(index: int | None, low: Number, high: Number) -> Number:
            def component(s: Number) -> Number:
                return ar.plain(height(s) if index is None else height(s)[index])

            return zero_between(component, ar.plain(low), ar.plain(high))

        shape = height(np.float64(1))
        indices = list(range(len(shape))) if isinstance(shape, list) else None
        return self.elementwise(solved, [indices, self.value(low), self.value(high)])

    def binding(self, name: str, value: Value) -> "Interpreter":
        return _Binding(self, name, value)


class _Binding(Interpreter):
    """One more name, which hides any other of its spelling."""

    def __init__(self, outer: Interpreter, name: str, value: Value) -> None:
        super().__init__({name: value})
        self.outer, self.by_rows = outer, outer.by_rows

    def name(self, name: str) -> Value:
        return self.values[name] if name in self.values else self.outer.name(name)


def truth(x: Number) -> Number:
    """1, 0, or NaN for what is undefined."""
    return np.abs(ar.sign(x))


def components(name: str, value: Value) -> dict[str, Number]:
    """The plain numbers in a value, as name, or as name[1], name[2] and so on."""
    if not isinstance(value, list):
        return {name: ar.plain(value)}
    parts = (components(f"{name}[{k}]", item) for k, item in enumerate(value, 1))
    return {key: item for part in parts for key, item in part.items()}


def _compared(sign: str, a: Number, b: Number) -> Number:
    a, b = ar.comparable(a, b)
    a = ar.tied(a, b)
    return ar.condition(np.where(np.isnan(a) | np.isnan(b), np.nan, _COMPARISONS[sign](a, b)))
