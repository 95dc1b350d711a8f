"""The names of a model, each read when first needed, and the calls that only models have."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import sympy as sp

from symgrad.errors import InputError, located
from symgrad.formula.algebra.dag import nodes, substitute, symbols_in
from symgrad.formula.arrays.shapes import is_array_node, shape_of
from symgrad.formula.opaque import Opaque
from symgrad.formula.switches import Absolute, Switch
from symgrad.formula.syntax.array_values import NeedsScalars, listed
from symgrad.formula.syntax.arrays import ARRAY_FUNCTIONS, ArrayBuilder, ArrayUse, Form
from symgrad.formula.syntax.names import declared_name, python_name
from symgrad.formula.syntax.parser import Node
from symgrad.models.nodes import bound_symbol, root


class total(Opaque):
    """Stands in an output until it is given a state of its own."""


class average(Opaque):
    """Stands in an output until it is written as a total over the number of steps."""


class expect(Opaque):
    """Stands in an output until the output is split into expectations."""


_OF_OUTPUTS = {kind.__name__: kind for kind in (total, average, expect)}


class Scope(Mapping[str, Any]):
    def __init__(self, form: Form) -> None:
        self.readers: dict[str, tuple[str, Callable[[], Any]]] = {}
        self.found: dict[str, Any] = {}
        self.taken: set[str] = set()
        self.reading: list[str] = []
        self.use, self.steady = ArrayUse(form), False

    def declare(self, key: object, table: str, reader: Callable[[str], Any]) -> str:
        with located(table):
            name = declared_name(key)
            if python_name(name) in self.taken:
                other = self.readers.get(name, ("another name",))[0]
                raise InputError(f"'{name}' is declared already, as {other}. Rename one.")
        self.taken.add(python_name(name))
        self.readers[name] = (f"{table}.{name}", lambda: reader(name))
        return name

    def fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def __getitem__(self, name: str) -> Any:
        if name not in self.found:
            place, reader = self.readers[name]
            if name in self.reading:
                raise InputError(f"'{name}' depends on itself. Use earlier names only.")
            self.reading.append(name)
            with located(place):
                self.found[name] = reader()
            self.reading.pop()
        return self.found[name]

    def __contains__(self, name: object) -> bool:
        return name in self.readers

    def __iter__(self) -> Iterator[str]:
        return iter(self.readers)

    def __len__(self) -> int:
        return len(self.readers)


class ModelBuilder(ArrayBuilder):
    """`local` names hide those of the scope."""

    other_functions = ("root", *_OF_OUTPUTS, *ARRAY_FUNCTIONS)

    def __init__(
        self, scope: Scope, local: Mapping[str, Any] | None = None, output: bool = False
    ) -> None:
        super().__init__(scope, scope.use)
        self.scope, self.local, self.output = scope, local or {}, output

    @property
    def known(self) -> Collection[str]:
        return {*self.local, *self.scope}

    def name(self, name: str) -> Any:
        return self.local[name] if name in self.local else super().name(name)

    def apply(self, function: Callable[..., sp.Expr], values: list[Any]) -> Any:
        def with_own_kinks(*scalars: sp.Expr) -> sp.Expr:
            """SymPy turns sqrt(x^2) into its own Abs, whose kink the analysis would not see."""
            result = function(*scalars)
            bases = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(result))
            made = {base: Absolute(*base.args) for base in bases if isinstance(base, sp.Abs)}
            return substitute(result, made) if made else result

        return super().apply(with_own_kinks, values)

    def call(self, node: Node) -> Any:
        if node.text == "root":
            return self.root(node)
        if node.text not in _OF_OUTPUTS:
            return super().call(node)
        if not self.output:
            raise InputError(f"{node.text}(...) can stand under [outputs] only. Move it there.")
        if len(node.children) != 1 or any(node.labels):
            raise InputError(f"{node.text} takes one formula.")
        value = self.build(node.children[0])
        # Each expectation is a quantity of its own, and so is each long-run average.
        apart = node.text == "expect" or self.scope.steady
        return self.apply(_OF_OUTPUTS[node.text], [listed(value) if apart else value])

    def root(self, node: Node) -> Any:
        if len(node.children) != 4 or any(node.labels) or node.children[1].kind != "name":
            raise InputError("expected root(f, s, low, high), where s names the unknown of f.")
        formula, name, *ends = node.children
        depth = sum(isinstance(v, sp.Symbol) and v.name[0] == "_" for v in self.local.values())
        unknown = bound_symbol(name.text + "_" * depth)
        inner = ModelBuilder(self.scope, {**self.local, name.text: unknown})

        def solved(f: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
            varying = [part for part in nodes([f]) if unknown in symbols_in(part)]
            if not varying or any(isinstance(part, Switch) and part.jumps for part in varying):
                raise InputError(
                    f"root's formula must depend on {name.text}, and without jumps. "
                    "Write kinks with min, max or abs."
                )
            if shape_of(f + low + high) and any(map(is_array_node, varying)):
                raise NeedsScalars(f"an array of roots needs a formula elementwise in {name.text}.")
            return root(f, unknown, low, high)

        return self.apply(solved, [inner.build(formula), *map(self.build, ends)])


def scalars(name: str, value: Any) -> dict[str, sp.Expr]:
    """A scalar under its name, or the components of a vector as name[1], name[2] and so on."""
    value = listed(value)
    if not isinstance(value, list):
        return {name: value}
    parts = (scalars(f"{name}[{k}]", item) for k, item in enumerate(value, 1))
    return {key: item for part in parts for key, item in part.items()}
