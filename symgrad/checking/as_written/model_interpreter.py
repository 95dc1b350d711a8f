"""The values of a model's names on a set of paths."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from symgrad.checking.as_written import arithmetic as ar
from symgrad.checking.as_written.arithmetic import Number
from symgrad.checking.as_written.arrays import Value
from symgrad.checking.as_written.formulas import Interpreter, components
from symgrad.checking.as_written.laws.law_reading import draw, unescaped
from symgrad.checking.as_written.model_text import ModelText
from symgrad.checking.as_written.noise import levels_for
from symgrad.checking.as_written.tally import Tally
from symgrad.errors import calling_output
from symgrad.formula.syntax.names import canonical_name
from symgrad.formula.syntax.parser import Node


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
        keywords = {key: self.array(meant) for key, meant in self.keywords_of(output).items()}
        with calling_output(name):
            return np.asarray(output(**keywords), dtype=float)

    def keywords_of(self, function: Callable[..., Any]) -> dict[str, str]:
        """The name in the model that each of the function's keywords stands for."""
        text, keys = self.text, dict[str, str]()
        known = {*self.values, *text.laws, *text.formulas, *text.start, *text.data}
        for argument in inspect.signature(function).parameters.values():
            if argument.kind == argument.VAR_KEYWORD:
                keys |= {name: canonical_name(name) for name in text.inputs}
            elif (name := unescaped(canonical_name(argument.name), known)) in known:
                keys[argument.name] = name
        return keys

    def array(self, name: str) -> Number:
        """A name's value as a Python function gets it: with a row for each sample."""
        value = self.name(name)
        columns = [x + np.zeros(len(self.paths)) for x in components("", value).values()]
        return np.stack(columns, axis=-1) if isinstance(value, list) else columns[0]
