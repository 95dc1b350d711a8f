"""A model's tables as syntax trees."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symgrad.checking.as_written.arrays import Value, as_lists
from symgrad.checking.as_written.formulas import Interpreter, components
from symgrad.checking.as_written.laws.law_reading import Families
from symgrad.checking.as_written.trees import calls_in, tree_of
from symgrad.formula.syntax.names import name_of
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
