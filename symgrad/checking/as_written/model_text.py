"""A model's tables as syntax trees, and the values of its names on a set of paths."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symgrad.checking.as_written import arithmetic as ar
from symgrad.checking.as_written.arithmetic import Number
from symgrad.checking.as_written.arrays import as_lists
from symgrad.checking.as_written.formulas import Interpreter, Value, components
from symgrad.checking.as_written.laws.law_reading import Families, draw, unescaped
from symgrad.checking.as_written.noise import levels_for
from symgrad.checking.as_written.tally import Tally
from symgrad.checking.as_written.trees import calls_in, tree_of
from symgrad.errors import calling_output
from symgrad.formula.syntax.names import canonical_name, name_of
from symgrad.formula.syntax.parser import Node


class ModelText:
    def __init__(
        self, tables: Mapping[str, Any], families: Families, by_rows: bool = False
    ) -> None:
        self.families, self.by_rows = families, by_rows
        tables_of_data = {
            name: np.asarray(x, dtype=float) for name, x in _named(tables, "data").items()
        }
        self.data = {name: as_lists(array, array.ndim) for name, array in tables_of_data.items()}
        self.process = {str(k).strip().lower(): v for k, v in tables.get("process", {}).items()}
        self.steady = str(self.process.get("steps")).strip().lower() == "steady"
        self.parameters = {
            name: Interpreter({}).value(tree) for name, tree in _trees(tables, "parameters").items()
        }
        self.inputs = _named(tables, "inputs")
        self.laws = self.inputs | _named(self.process, "draw")
        names = [*self.parameters, *self.data, *self.laws, *_named(self.process, "start")]
        names += [*_named(tables, "constants"), *_named(tables, "define")]
        self.names = names = [*names, "step"] if self.process else names
        self.constants = _trees(tables, "constants", names)
        self.formulas = self.constants | _trees(tables, "define", names)
        self.start, self.next = (_trees(self.process, key, names) for key in ("start", "next"))
        self.until = tree_of(self.process["until"], names) if "until" in self.process else None
        self.outputs: dict[str, Node | Callable[..., Any]] = {}
        for name, entry in _named(tables, "outputs").items():
            self.outputs[name] = _output(entry, [*names, *self.outputs])
        trees = [output for output in self.outputs.values() if isinstance(output, Node)]
        self.sums = [call for tree in trees for call in calls_in(tree, "total", "average")]
        self.means = [call for tree in trees for call in calls_in(tree, "expect")]
        self.means += self.sums if self.steady else []

    @property
    def point(self) -> list[float]:
        """The parameters' values in their order, with vectors spread out."""
        return [float(x) for x in components("", list(self.parameters.values())).values()]

    def parameters_at(self, point: Sequence[float]) -> dict[str, Value]:
        left = iter(point)

        def refilled(old: Value) -> Value:
            return list(map(refilled, old)) if isinstance(old, list) else np.float64(next(left))

        return {name: refilled(value) for name, value in self.parameters.items()}


def _named(tables: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {name_of(name): entry for name, entry in tables.get(key, {}).items()}


def _trees(tables: Mapping[str, Any], key: str, names: Sequence[str] = ()) -> dict[str, Node]:
    return {name: tree_of(formula, names) for name, formula in _named(tables, key).items()}


def _output(entry: Any, names: Sequence[str]) -> Node | Callable[..., Any]:
    first = entry[0] if isinstance(entry, tuple) else entry
    return first if callable(first) and not isinstance(first, sp.Basic) else tree_of(entry, names)


class ModelInterpreter(Interpreter):
    """Finds each name when it is first needed. `calls` has the values of totals and means."""

    def __init__(
        self, text: ModelText, values: Mapping[str, Value], paths: Number, seed: int, tally: Tally
    ) -> None:
        super().__init__(values)
        self.text, self.paths, self.seed, self.tally = text, paths, seed, tally
        self.calls: dict[int, Value] = {}
        self.by_rows = text.by_rows

    @property
    def known(self) -> Sequence[str]:
        return self.text.names

    def on(self, values: Mapping[str, Value], paths: Number) -> "ModelInterpreter":
        return ModelInterpreter(self.text, values, paths, self.seed, self.tally)

    def name(self, name: str) -> Value:
        text = self.text
        if name in self.values:
            return self.values[name]
        if name in text.data:
            return text.data[name]
        if name in text.laws:
            step = 0 if name in text.inputs else int(self.values["step"])
            levels = levels_for(self.paths, self.seed, name, step)
            self.values[name] = draw(text.laws[name], self, text.families, levels)
            for label, drawn in components(name, self.values[name]).items():
                self.tally.add(label, drawn)
        elif name in text.formulas or name in text.start:
            self.values[name] = self.value(text.formulas.get(name) or text.start[name])
        elif name in text.outputs:
            return self.output(name)
        return super().name(name)

    def call(self, node: Node) -> Value:
        if id(node) in self.calls:
            return self.calls[id(node)]
        value = super().call(node)
        if node.text in ("floor", "ceil", "sign", "rank"):
            for step in components("", value).values():
                self.tally.add(id(node), step)
            if id(node) == self.tally.flipped:
                return self.elementwise(lambda step: step + 1, [value])
        return value

    def operate(self, node: Node, first: Number, *rest: Number) -> Number:
        value = super().operate(node, first, *rest)
        if node.kind not in ("compare", "and", "or"):
            return value
        self.tally.add(id(node), ar.plain(value))
        return ar.condition(1 - ar.plain(value)) if id(node) == self.tally.flipped else value

    def output(self, name: str) -> Value:
        output = self.text.outputs[name]
        if isinstance(output, Node):
            return self.value(output)
        self.tally.may_jump = True
        keywords = {key: self.array(name) for key, name in self.wanted(output).items()}
        with calling_output(name):
            return np.asarray(output(**keywords), dtype=float)

    def wanted(self, function: Callable[..., Any]) -> dict[str, str]:
        """The name that each of its keywords stands for."""
        text, keys = self.text, dict[str, str]()
        known = {*self.values, *text.laws, *text.formulas, *text.start, *text.data}
        for argument in inspect.signature(function).parameters.values():
            if argument.kind == argument.VAR_KEYWORD:
                keys |= {name: canonical_name(name) for name in text.inputs}
            elif (name := unescaped(canonical_name(argument.name), known)) in known:
                keys[argument.name] = name
        return keys

    def array(self, name: str) -> Number:
        """As a Python function gets it: with a row for each sample."""
        value = self.name(name)
        columns = [x + np.zeros(len(self.paths)) for x in components("", value).values()]
        return np.stack(columns, axis=-1) if isinstance(value, list) else columns[0]
