"""The [process] table."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import sympy as sp

from symgrad.errors import InputError, located, unknown
from symgrad.files.toml_files import known_keys, table
from symgrad.formula.algebra.dag import Substitution, holds, outermost, symbols_in, symbols_of_all
from symgrad.formula.arrays.shapes import array_symbol, described, shape_of
from symgrad.formula.switches import Less, Where, as_condition
from symgrad.formula.syntax.array_values import (
    NeedsScalars,
    Whole,
    expr_of,
    shape_written,
    value_of,
)
from symgrad.formula.syntax.names import canonical_name
from symgrad.models.nodes import Carried, is_bound
from symgrad.models.reading.inputs import Inputs
from symgrad.models.reading.scope import ModelBuilder, Scope, average, expect, scalars, total
from symgrad.models.records import HORIZON, STEP, WARM_UP, Process, State, law_arguments

MAX_FIXED_STEPS = 10**7


class ProcessReader:
    def __init__(
        self, entries: object, scope: Scope, builder: ModelBuilder, draw: Callable[[Any, str], Any]
    ) -> None:
        self.scope, self.builder = scope, builder
        with located("process"):
            keys = ("start", "draw", "next", "steps", "until", "regenerates")
            self.fields = known_keys(entries, keys)
            self.steady = str(self.fields.get("steps", "")).strip().lower() == "steady"
            if ("steps" in self.fields) == ("until" in self.fields):
                raise InputError(
                    'give one horizon: steps = 20, until = "condition" or steps = "steady". '
                    'To cap a stopping time, write until = "... or step >= 20".'
                )
            if "regenerates" in self.fields and not self.steady:
                raise InputError('regenerates goes with steps = "steady". Remove it.')
        scope.steady = self.steady
        self.starts: dict[sp.Symbol, sp.Expr] = {}
        self.totals: dict[sp.Expr, sp.Symbol] = {}
        scope.declare("step", "process", lambda _: STEP)
        self.names = [
            scope.declare(key, "process.start", partial(self.state, formula))
            for key, formula in self.table("start").items()
        ]
        for key, law in self.table("draw").items():
            scope.declare(key, "process.draw", partial(draw, law))

    def table(self, key: str) -> Mapping[Any, Any]:
        with located(f"process.{key}"):
            return table(self.fields.get(key, {}))

    def state(self, formula: Any, name: str) -> Any:
        def declared(label: str, value: Any) -> Any:
            if isinstance(value, list):
                return [
                    declared(self.scope.fresh(f"{label}_{k}"), v) for k, v in enumerate(value, 1)
                ]
            shape = shape_written(value)
            symbol = array_symbol(label, shape, Carried)
            self.starts[symbol] = Substitution(self.starts)(expr_of(value))
            return value_of(symbol, shape)

        return declared(name, self.builder.read(formula))

    def with_totals(
        self, outputs: Mapping[str, sp.Expr], draws: Collection[sp.Symbol]
    ) -> dict[str, sp.Expr]:
        found = {}
        for name, formula in outputs.items():
            with located(f"outputs.{name}"):
                _refuse(formula, draws, "is a draw. Keep it in a state, and name that")
                sums = outermost(formula, lambda node: isinstance(node, total | average))
                found[name] = Substitution({node: self.summed(node) for node in sums})(formula)
                if self.steady and (not sums or holds(formula, total, expect)):
                    raise InputError("a steady state has long-run means only. Write average(...).")
        return found

    def summed(self, node: sp.Expr) -> sp.Expr:
        (term,) = node.args
        if holds(term, total, average, expect):
            raise InputError("total, average and expect cannot stand inside a total or average.")
        if term not in self.totals:
            name = self.scope.fresh(f"total{len(self.totals) + 1}")
            self.totals[term] = array_symbol(name, shape_of(term))
        if self.steady:
            return expect(self.totals[term] / (HORIZON - WARM_UP))
        return self.totals[term] / (STEP if isinstance(node, average) else 1)

    def finish(self, inputs: Inputs, draws: Inputs, quantities: Sequence[sp.Expr]) -> Process:
        later = {STEP, *self.starts, *draws.symbols}
        for variable in inputs.variables:
            with located(variable.place):
                _refuse(sp.Tuple(*variable.args), later, "changes by step. Move the law to draw")
        for symbol, start in self.starts.items():
            with located(f"process.start.{symbol}"):
                _refuse(start, later, "has no value before step 1. Use inputs and parameters")
        updates = self.updates()
        states = [State(symbol, start, updates[symbol]) for symbol, start in self.starts.items()]
        for term, symbol in self.totals.items():
            counted = Where(
                Less(WARM_UP, STEP) if self.steady else 1, Substitution(updates)(term), 0
            )
            states.append(State(symbol, sp.S.Zero, symbol + counted))
        until, regenerates = (self.condition(key, draws) for key in ("until", "regenerates"))
        used = symbols_of_all(
            [
                *(state.next for state in states),
                *law_arguments(draws.variables),
                *(check.condition for draw in draws.variables for check in draw.checks),
                *(sp.S(condition or 0) for condition in (until, regenerates)),
                *quantities,
            ]
        )
        states += [
            State(v.symbol, v.symbol, v.symbol) for v in inputs.variables if v.symbol in used
        ]
        if self.steady and any(shape_of(state.symbol) for state in states):
            raise NeedsScalars("process: a steady state's arrays are too large to be written out.")
        return Process(tuple(states), tuple(draws.variables), self.steps(), until, regenerates)

    def updates(self) -> dict[sp.Symbol, sp.Expr]:
        found: dict[sp.Symbol, sp.Expr] = {}
        for key, formula in self.table("next").items():
            with located(f"process.next.{key}"):
                name = canonical_name(str(key))
                if name not in self.names:
                    raise InputError(f"{unknown('state', name, self.names)} Give it a start.")
                updates = _paired(self.scope[name], self.builder.read(formula))
                if found.keys() & updates:
                    raise InputError(f"'{name}' is given twice. Remove one.")
                found |= updates
        if not found:
            raise InputError('process.next: it is missing. Add it: next = { X = "X + A" }.')
        return {symbol: found.get(symbol, symbol) for symbol in self.starts}

    def condition(self, key: str, draws: Inputs) -> sp.Expr | None:
        if key not in self.fields:
            return None
        with located(f"process.{key}"):
            value = self.builder.read(self.fields[key])
            if isinstance(value, list | Whole) or not symbols_in(value):
                raise InputError('expected one condition on the state, such as "X > 5".')
            _refuse(value, draws.symbols, "is a draw. Keep it in a state, and test that")
            return as_condition(value)

    def steps(self) -> sp.Expr | None:
        if self.steady or "steps" not in self.fields:
            return HORIZON if self.steady else None
        with located("process.steps"):
            steps = self.builder.read(self.fields["steps"])
            if not (isinstance(steps, sp.Integer) and 1 <= steps <= MAX_FIXED_STEPS):
                raise InputError(
                    f'expected a whole number from 1 to {MAX_FIXED_STEPS:,}, or "steady". '
                    'For a random horizon, write until = "step >= N".'
                )
        return steps


def _paired(state: Any, value: Any) -> dict[sp.Symbol, sp.Expr]:
    """Each symbol of a state, with its next value."""
    if isinstance(state, Whole) and shape_written(value) == state.shape:
        return {state.expr: expr_of(value)}
    if not isinstance(state, Whole):
        old, new = scalars("", state), scalars("", value)
        if old.keys() == new.keys():
            return {old[index]: new[index] for index in old}
    shapes = [described(shape_written(x)) for x in (value, state)]
    raise InputError(
        f"its shape is {shapes[0]}, and that of its start {shapes[1]}. Make them equal, with a "
        "start such as zeros(3)."
    )


def _refuse(formula: sp.Expr, forbidden: Collection[sp.Symbol], complaint: str) -> None:
    for symbol in sorted(symbols_in(formula), key=str):
        if symbol in forbidden and not is_bound(symbol):
            raise InputError(f"'{symbol}' {complaint}.")
