"""From the tables of a spec to a model."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from symgrad.errors import InputError, located, unknown
from symgrad.families.declare.declaration import Declaration
from symgrad.families.declare.parameters import read_number
from symgrad.files.toml_files import known_keys, table
from symgrad.formula.algebra.dag import Substitution, holds, outermost, symbols_in, symbols_of_all
from symgrad.formula.arrays.leaves import data
from symgrad.formula.arrays.shapes import array_symbol, has_arrays
from symgrad.formula.switches import Switch
from symgrad.formula.syntax.array_values import (
    MAX_COMPONENTS,
    NeedsScalars,
    Whole,
    as_objects,
    checked_shape,
    listed,
)
from symgrad.formula.syntax.arrays import Form
from symgrad.formula.syntax.names import canonical_name, declared_name
from symgrad.models.nodes import PythonFunction, python_call
from symgrad.models.reading.array_laws import ArrayLawBuilder
from symgrad.models.reading.declared_values import as_lists, named_table, plain_numbers
from symgrad.models.reading.generators import check_generator
from symgrad.models.reading.inputs import Inputs
from symgrad.models.reading.limits import check_size
from symgrad.models.reading.process import ProcessReader
from symgrad.models.reading.scope import ModelBuilder, Scope, average, expect, scalars, total
from symgrad.models.reading.ties import with_sound_ties
from symgrad.models.records import GlrChoice, ModelDeclaration, Output, expectation_of, mean
from symgrad.runtime.arrays.components import by_component, finite_array
from symgrad.runtime.laws.gradient import unescaped

MAX_INPUTS = 2000  # Scalars or whole arrays.
MAX_PARAMETERS = 100_000  # Components.
_LONGEST_WRITTEN_OUT = 50_000


class TableReader:
    def __init__(
        self, tables: Mapping[str, Any], declared: Mapping[str, Declaration], scope: Scope
    ) -> None:
        self.tables, self.declared, self.scope, self.use = tables, declared, scope, scope.use
        self.parameters: dict[sp.Symbol, Any] = {}
        self.builder = ModelBuilder(self.scope)
        for name in self.declare("parameters", self.parameter):
            self.scope[name]
        self.require_component_names()
        self.inputs = Inputs(self.scope.fresh, self.parameters)
        self.draws = Inputs(self.scope.fresh, self.parameters)
        self.declare("constants", self.constant)
        self.declare("data", self.data)
        self.declare("inputs", partial(self.law, self.inputs, "inputs"))
        self.declare("define", lambda formula, _: self.builder.read(formula))
        self.process = None
        if "process" in tables:
            draw = partial(self.law, self.draws, "process.draw")
            self.process = ProcessReader(tables["process"], self.scope, self.builder, draw)

    def declare(self, key: str, reader: Callable[[Any, str], Any]) -> list[str]:
        entries = named_table(self.tables, key).items()
        return [self.scope.declare(name, key, partial(reader, value)) for name, value in entries]

    def lists(self, value: Any) -> Any:
        """A declared value, which may be an array, as a number or as lists."""
        limit = MAX_COMPONENTS if self.use.form is Form.WHOLE else _LONGEST_WRITTEN_OUT
        if isinstance(value, np.ndarray) and value.size > limit:
            raise InputError(f"it has {value.size:,} components, and the limit is {limit:,}.")
        return as_lists(value)

    def parameter(self, value: Any, name: str) -> Any:
        array = plain_numbers(value) if self.use.form is Form.WHOLE else None
        value = self.lists(value) if array is None else array
        if isinstance(value, list) and self.use.form is Form.WHOLE:
            array = np.vectorize(read_number, otypes=[float])(
                as_objects(self.builder.sequence(value))
            )
        if array is not None:
            symbol = array_symbol(name, checked_shape(array.shape))
            self.parameters[symbol] = array
            return Whole(symbol, array.shape)
        if isinstance(value, list):
            names = (self.scope.fresh(f"{name}_{k + 1}") for k in range(len(value)))
            return self.builder.sequence(list(map(self.parameter, value, names)))
        symbol = sp.Symbol(name, real=True)
        self.parameters[symbol] = read_number(value)
        return symbol

    def require_component_names(self) -> None:
        count = sum(map(np.size, self.parameters.values()))
        if count > MAX_PARAMETERS:
            raise InputError(
                f"parameters: they have {count:,} components, and the limit is {MAX_PARAMETERS:,}. "
                "Move some to [constants]."
            )
        names = by_component({symbol.name: value for symbol, value in self.parameters.items()})
        if len(names) < count:
            raise NeedsScalars("parameters: one has the name of another's component. Rename it.")

    def constant(self, value: Any, name: str) -> Any:
        array = plain_numbers(value) if self.use.form is Form.WHOLE else None
        if array is not None:
            return self.known_array(name, array, replaceable=False)
        found = self.builder.read(value if isinstance(value, str) else self.lists(value))
        if symbols_of_all(_formulas(name, found).values()):
            raise InputError("a constant may name other constants only. Move it to [define].")
        return found

    def data(self, value: Any, name: str) -> Any:
        try:
            array = finite_array(name, value)
        except ValueError as error:
            raise InputError(str(error)) from None
        if not array.size or not array.ndim:
            raise InputError(
                "expected a vector or a matrix. A single number goes under [constants]."
            )
        return self.known_array(name, array, replaceable=True)

    def known_array(self, name: str, array: Any, *, replaceable: bool) -> Whole:
        self.use.data.append(data(name, array, replaceable=replaceable))
        return Whole(self.use.data[-1], checked_shape(array.shape))

    def law(self, inputs: Inputs, key: str, text: Any, name: str) -> Any:
        law = ArrayLawBuilder(self.builder, self.declared).law(text)
        return inputs.add(name, law, f"{key}.{name}")

    def model(self, name: str) -> ModelDeclaration:
        named = {
            k: v for key in list(self.scope) for k, v in _formulas(key, self.scope[key]).items()
        }
        if not self.inputs.variables and not self.process:
            raise InputError('inputs: there is no random input. Add one: X = "normal(0, 1)".')
        if len(self.inputs.variables) + len(self.draws.variables) > MAX_INPUTS:
            raise InputError(f"inputs: there are more than {MAX_INPUTS} scalars, the limit.")
        formulas = self.output_formulas()
        outputs, process = {}, None
        if self.process:
            formulas = self.process.with_totals(formulas, self.draws.symbols)
        for key, formula in formulas.items():
            with located(f"outputs.{key}"):
                outputs[key] = self.output(formula)
        if self.process:
            quantities = [q for output in outputs.values() for q in output.quantities]
            process = self.process.finish(self.inputs, self.draws, quantities)
        with located("glr"):
            glr = self.glr_choice()
        inputs, known = tuple(self.inputs.variables), tuple(self.use.data)
        model = ModelDeclaration(
            name, self.parameters, inputs, outputs, process, glr, named, data=known
        )
        check_size(model)
        for place, law, frailty in self.inputs.generators + self.draws.generators:
            with located(place):
                check_generator(model, law, frailty)
        return with_sound_ties(model)

    def output_formulas(self) -> dict[str, sp.Expr]:
        entries, found = named_table(self.tables, "outputs"), dict[str, sp.Expr]()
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
            if name not in self.scope:
                earlier[name] = value
        return found

    def python_output(self, name: str, function: Callable[..., Any], partials: Any) -> sp.Expr:
        values = {key: self.scope[self.meant_by(key)] for key in self.keywords(function)}
        if callable(partials):
            if len(values) != 1:
                raise InputError("give its derivatives by name: (f, {'X': df_dX, 'Y': df_dY}).")
            partials = dict.fromkeys(values, partials)
        for key in table(partials).keys() - values.keys():
            raise unknown("argument", key, values)
        values = {key: listed(value) for key, value in values.items()}
        self.use.takes_apart = True
        widths = {k: len(v) if isinstance(v, list) else None for k, v in values.items()}
        components = {key: scalars(key, value) for key, value in values.items()}
        for key, width in widths.items():
            if len(components[key]) != (width or 1):
                raise InputError(
                    f"{key} is a matrix, and a Python function takes only numbers and vectors. "
                    f"Name what it needs of {key} in `define`, or write the output as a formula."
                )
        args = [item for own in components.values() for item in own.values()]
        return python_call(name, PythonFunction(function, widths, dict(partials)))(*args)

    def meant_by(self, keyword: str) -> str:
        return unescaped(canonical_name(keyword), self.scope)

    def keywords(self, function: Callable[..., Any]) -> Iterable[str]:
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            arguments = []
        if not arguments or any(a.kind in (a.POSITIONAL_ONLY, a.VAR_POSITIONAL) for a in arguments):
            raise InputError("name the function's arguments after the inputs: lambda X, Y: ....")
        for argument in arguments:
            if argument.kind == argument.VAR_KEYWORD:
                yield from (canonical_name(key) for key in named_table(self.tables, "inputs"))
            elif self.meant_by(argument.name) in self.scope:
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
        given = {}
        for key, value in fields.items():
            with located(key):
                given[key] = tuple(scalars(key, self.builder.read(value)).values())
            if has_arrays(given[key]):
                raise NeedsScalars("it takes scalars, and these arrays are too large to write out.")
        variables = self.inputs.variables + self.draws.variables
        allowed = {variable.symbol for variable in variables if variable.continuous}
        over = []
        for item in given.get("over", ()):
            inner = symbols_in(item) & allowed - {v.symbol for v in variables if v.frailty}
            if item not in allowed and len(inner) != 1:
                raise InputError(f"over: {item} is not a continuous input. Name one that is.")
            over.append(item if item in allowed else next(iter(inner)))
        return GlrChoice(tuple(dict.fromkeys(over)), given.get("g", ()))


def _formulas(name: str, value: Any) -> dict[str, sp.Expr]:
    return {name: value.expr} if isinstance(value, Whole) else scalars(name, value)
