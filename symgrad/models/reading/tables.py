"""From the tables of a spec to a model."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import sympy as sp

from symgrad.errors import InputError, located, unknown
from symgrad.families.combine.laws import read_law
from symgrad.families.declare.declaration import Declaration
from symgrad.families.declare.parameters import read_number
from symgrad.files.toml_files import known_keys, table
from symgrad.formula.algebra.dag import Substitution, holds, outermost, symbols_in, symbols_of_all
from symgrad.formula.switches import Switch
from symgrad.formula.syntax.names import canonical_name, declared_name
from symgrad.models.nodes import PythonFunction, python_call
from symgrad.models.reading.generators import check_generator
from symgrad.models.reading.inputs import Inputs
from symgrad.models.reading.process import ProcessReader
from symgrad.models.reading.scope import ModelBuilder, Scope, average, expect, scalars, total
from symgrad.models.records import GlrChoice, Model, Output, expectation_of, mean
from symgrad.runtime.laws.gradient import unescaped

_VALUE_TABLES = ("parameters", "constants")
MAX_INPUTS = 2000


def read_model(name: str, tables: Mapping[str, Any], declared: Mapping[str, Declaration]) -> Model:
    return _Reader(tables, declared).model(name)


def with_settings(tables: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """The tables with other values for some parameters or constants."""
    changed = {**tables, **{key: dict(_table(tables, key)) for key in _VALUE_TABLES}}
    places: dict[str, tuple[Any, Any]] = {}
    for entries in (changed[key] for key in _VALUE_TABLES):
        for key, value in entries.items():
            places[canonical_name(str(key))] = (entries, key)
            if isinstance(value, list):
                entries[key] = list(value)
                for k in range(len(value)):
                    places.setdefault(f"{canonical_name(key)}_{k + 1}", (entries[key], k))
    for key, value in settings.items():
        name = unescaped(canonical_name(str(key)))
        if name not in places:
            raise unknown("parameter or constant", name, places)
        container, index = places[name]
        container[index] = value
    return changed


def _table(tables: Mapping[str, Any], key: str) -> Mapping[Any, Any]:
    with located(key):
        return table(tables.get(key, {}))


class _Reader:
    def __init__(self, tables: Mapping[str, Any], declared: Mapping[str, Declaration]) -> None:
        self.tables, self.declared, self.scope = tables, declared, Scope()
        self.parameters: dict[sp.Symbol, float] = {}
        self.builder = ModelBuilder(self.scope)
        for name in self.declare("parameters", self.parameter):
            self.scope[name]
        self.inputs = Inputs(self.scope.fresh, self.parameters)
        self.draws = Inputs(self.scope.fresh, self.parameters)
        self.declare("constants", self.constant)
        self.declare("inputs", partial(self.law, self.inputs, "inputs"))
        self.declare("define", lambda formula, _: self.builder.read(formula))
        self.process = None
        if "process" in tables:
            draw = partial(self.law, self.draws, "process.draw")
            self.process = ProcessReader(tables["process"], self.scope, self.builder, draw)

    def declare(self, key: str, reader: Callable[[Any, str], Any]) -> list[str]:
        entries = _table(self.tables, key).items()
        return [self.scope.declare(name, key, partial(reader, value)) for name, value in entries]

    def parameter(self, value: Any, name: str) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, list | tuple):
            names = (self.scope.fresh(f"{name}_{k + 1}") for k in range(len(value)))
            return self.builder.sequence(list(map(self.parameter, value, names)))
        symbol = sp.Symbol(name, real=True)
        self.parameters[symbol] = read_number(value)
        return symbol

    def constant(self, value: Any, name: str) -> Any:
        found = self.builder.read(value)
        if symbols_of_all(scalars(name, found).values()):
            raise InputError("a constant may name other constants only. Move it to [define].")
        return found

    def law(self, inputs: Inputs, key: str, text: Any, name: str) -> Any:
        return inputs.add(name, read_law(text, self.scope, self.declared), f"{key}.{name}")

    def model(self, name: str) -> Model:
        named = {k: v for key in list(self.scope) for k, v in scalars(key, self.scope[key]).items()}
        if not self.inputs.variables and not self.process:
            raise InputError('inputs: there is no random input. Add one: X = "normal(0, 1)".')
        if len(self.inputs.variables) + len(self.draws.variables) > MAX_INPUTS:
            raise InputError(f"inputs: there are more than {MAX_INPUTS} scalars, the limit.")
        static = self.inputs.symbols | set(self.parameters)
        formulas = self.output_formulas()
        outputs, process = {}, None
        if self.process:
            formulas = self.process.with_totals(formulas, self.draws.symbols)
        for key, formula in formulas.items():
            with located(f"outputs.{key}"):
                outputs[key] = self.output(formula)
        if self.process:
            quantities = [q for output in outputs.values() for q in output.quantities]
            process = self.process.finish(self.inputs, self.draws, static, quantities)
        with located("glr"):
            glr = self.glr_choice()
        model = Model(
            name, self.parameters, tuple(self.inputs.variables), outputs, process, glr, named
        )
        for place, law, frailty in self.inputs.generators + self.draws.generators:
            with located(place):
                check_generator(model, law, frailty)
        return model

    def output_formulas(self) -> dict[str, sp.Expr]:
        entries, found = _table(self.tables, "outputs"), dict[str, sp.Expr]()
        if not entries:
            raise InputError('outputs: there is none. Add one under [outputs]: y = "X^2".')
        earlier: dict[str, Any] = {}
        for key, formula in entries.items():
            with located(f"outputs.{key}"):
                name = declared_name(key)
                if name in found:
                    raise InputError("it is declared twice. Rename one.")
                if callable(formula) and not isinstance(formula, sp.Basic):
                    value = self.python_output(name, formula, {})
                elif isinstance(formula, tuple) and len(formula) == 2 and callable(formula[0]):
                    value = self.python_output(name, *formula)
                else:
                    value = ModelBuilder(self.scope, earlier, output=True).read(formula)
            found |= scalars(name, value)
            earlier |= {} if name in self.scope else {name: value}
        return found

    def python_output(self, name: str, function: Callable[..., Any], partials: Any) -> sp.Expr:
        values = {
            key: self.scope[canonical_name(unescaped(key))] for key in self.keywords(function)
        }
        if callable(partials):
            if len(values) != 1:
                raise InputError("give its derivatives by name: (f, {'X': df_dX, 'Y': df_dY}).")
            partials = dict.fromkeys(values, partials)
        for key in table(partials).keys() - values.keys():
            raise unknown("argument", key, values)
        widths = {k: len(v) if isinstance(v, list) else None for k, v in values.items()}
        args = [item for key, value in values.items() for item in scalars(key, value).values()]
        return python_call(name, PythonFunction(function, widths, dict(partials)))(*args)

    def keywords(self, function: Callable[..., Any]) -> Iterable[str]:
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            arguments = []
        if not arguments or any(a.kind in (a.POSITIONAL_ONLY, a.VAR_POSITIONAL) for a in arguments):
            raise InputError("name the function's arguments after the inputs: lambda X, Y: ....")
        for argument in arguments:
            if argument.kind == argument.VAR_KEYWORD:
                yield from (canonical_name(key) for key in _table(self.tables, "inputs"))
            elif canonical_name(unescaped(argument.name)) in self.scope:
                yield argument.name
            elif argument.default is argument.empty:
                raise unknown("argument", argument.name, self.scope)

    def output(self, formula: sp.Expr) -> Output:
        if holds(formula, total, average):
            raise InputError("total and average need a [process]. For a vector, use sum or mean.")
        means = outermost(formula, lambda node: isinstance(node, expect))
        if not means:
            return expectation_of(formula)
        outer = Substitution({node: mean(k) for k, node in enumerate(means)})(formula)
        loose = symbols_in(outer) - set(self.parameters) - set(map(mean, range(len(means))))
        if loose or any(holds(node.args[0], expect) for node in means):
            raise InputError(
                "outside its expectations it may hold parameters and constants only, and they "
                "cannot nest. Put each random part in one expect(...), or in a steady state "
                "in one average(...)."
            )
        if outermost(outer, lambda node: isinstance(node, Switch) and node.jumps):
            raise InputError("a function of expectations must be smooth. Remove its comparisons.")
        return Output(tuple(node.args[0] for node in means), outer)

    def glr_choice(self) -> GlrChoice:
        fields = known_keys(self.tables.get("glr", {}), ("over", "g"))
        listed = {}
        for key, value in fields.items():
            with located(key):
                listed[key] = tuple(scalars(key, self.builder.read(value)).values())
        variables = self.inputs.variables + self.draws.variables
        allowed = {variable.symbol for variable in variables if variable.continuous}
        over = []
        for item in listed.get("over", ()):
            inner = symbols_in(item) & allowed - {v.symbol for v in variables if v.frailty}
            if item not in allowed and len(inner) != 1:
                raise InputError(f"over: {item} is not a continuous input. Name one that is.")
            over.append(item if item in allowed else next(iter(inner)))
        return GlrChoice(tuple(dict.fromkeys(over)), listed.get("g", ()))
