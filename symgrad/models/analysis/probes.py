"""Evaluate a model's formulas at a fixed set of typical points, to inform the analysis."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
import sympy as sp

from symgrad.families.lower.input_families import family_function
from symgrad.formula.arrays.leaves import Data
from symgrad.formula.arrays.shapes import ArrayNode, shape_of
from symgrad.formula.evaluate.region import Region
from symgrad.formula.slack import PLAIN, spelled_out
from symgrad.formula.switches import Where, is_condition
from symgrad.models.draws import drawn
from symgrad.models.nodes import FamilyCall, PythonCall, Random, root
from symgrad.models.python_outputs import caller
from symgrad.models.records import HORIZON, STEP, WARM_UP, ModelDeclaration, Variable, after_step
from symgrad.program.loading import runtime_function, vectorized
from symgrad.runtime.arrays.components import as_argument
from symgrad.runtime.base import Array
from symgrad.runtime.bracketed import bracketed_root
from symgrad.runtime.doubts import Collecting
from symgrad.runtime.random.counts import COUNT_SAMPLERS
from symgrad.runtime.simulation.moments import generator

PROBES = 256
PROBED_STEPS = 4
_WIDEST, _FEWEST_PROBES = 128, 16  # Wider arrays get fewer probes.
_PROBE_STREAM = 9


@cache
def _function(kind: type, count: int) -> Callable[..., Array]:
    symbols = sp.symbols(f"a:{count}", real=True)
    return vectorized(kind(*symbols), symbols, Region(()))


class Evaluator:
    """`values` may also fix nodes. Symbols that it lacks, such as carried slopes, are noise."""

    def __init__(self, values: Mapping[sp.Expr, Array], size: int, rng: Any) -> None:
        self.given, self.known, self.size, self.rng = values, dict(values), size, rng

    def __call__(self, expr: sp.Expr) -> Array:
        with np.errstate(all="ignore"), Collecting():  # Probes need few digits.
            return self.value(expr)

    def value(self, expr: sp.Expr) -> Array:
        if expr not in self.known:
            self.known[expr] = self.compute(expr)
        return self.known[expr]

    def compute(self, expr: sp.Expr) -> Array:
        if expr.is_Symbol:
            return generator(0, _PROBE_STREAM, *expr.name.encode()).normal(1, 1, self.size)
        if expr.is_Atom:
            return np.float64(expr if expr.is_extended_real else np.nan)
        if isinstance(expr, Data):
            return expr.values[..., None]
        if isinstance(expr, root):
            return self.root(*expr.args)
        if expr.func in PLAIN:
            return self.with_slack(expr)
        args = [self.value(arg) for arg in expr.args]
        if expr.is_Add:
            return sum(args)
        if expr.is_Mul:
            product = reduce(np.multiply, args)
            for factor, value in zip(expr.args, args, strict=True):
                product = np.where(value == 0, 0.0, product) if is_condition(factor) else product
            return product
        if expr.is_Pow:
            return np.power(*args)
        return self.call(expr, args)

    def with_slack(self, expr: sp.Expr) -> Array:
        return self.value(spelled_out(expr, lambda part: not part.is_number))

    def call(self, expr: sp.Expr, args: list[Array]) -> Array:
        if isinstance(expr, Where):
            return np.where(args[0] != 0, args[1], args[2])
        if isinstance(expr, Random):
            size = (*shape_of(expr), self.size)
            if expr.method in COUNT_SAMPLERS:
                return COUNT_SAMPLERS[expr.method](self.rng, *args, size)
            return getattr(self.rng, expr.method)(*args, size)
        if isinstance(expr, ArrayNode):
            return runtime_function(expr.routine)(*args, *expr.literals())
        if isinstance(expr, FamilyCall):
            return family_function(expr.declaration, expr.function)(*args)
        if isinstance(expr, PythonCall):
            return caller(type(expr))(*args)
        return _function(expr.func, len(args))(*args)

    def root(self, f: sp.Expr, unknown: sp.Symbol, low: sp.Expr, high: sp.Expr) -> Array:
        def excess(s: Array) -> tuple[Array, Array]:
            return type(self)({**self.given, unknown: s}, self.size, self.rng)(f), np.nan

        return bracketed_root(excess, self.value(low), self.value(high))


class Probes:
    """For a process, each point has its states and draws at one of the first few steps."""

    def __init__(
        self, model: ModelDeclaration, parameters: Mapping[sp.Symbol, Array], size: int = PROBES
    ) -> None:
        self.model, self.parameters = model, parameters
        self.size = min(size, max(size * _WIDEST // model.width, _FEWEST_PROBES))
        self.rng = generator(0, _PROBE_STREAM)

    def evaluator(self, values: Mapping[sp.Expr, Array] | None = None) -> Evaluator:
        return Evaluator(self.values if values is None else values, self.size, self.rng)

    @cached_property
    def at(self) -> Evaluator:
        return self.evaluator()

    def at_each(self, expr: sp.Expr) -> Array:
        """One value for each probe, even of a formula that is constant."""
        return self.at(expr) + np.zeros(self.size)

    @cached_property
    def values(self) -> dict[sp.Expr, Array]:
        values: dict[sp.Expr, Array] = {p: as_argument(v) for p, v in self.parameters.items()}
        self.draw(self.model.inputs, values)
        process = self.model.process
        if process:
            values |= {HORIZON: np.float64(PROBED_STEPS), WARM_UP: np.float64(0)}
            start = self.evaluator(values)
            values |= {s.symbol: self.filled(start(s.start), s.symbol) for s in process.states}
            last = 1.0 + np.arange(self.size) % PROBED_STEPS
            stop = after_step(process.states)(process.stop)
            for step in range(1, PROBED_STEPS + 1):
                values[STEP] = np.minimum(step, last)
                self.draw(process.draws, values)
                old = self.evaluator(values)
                last = np.where(old(stop) != 0, np.minimum(step, last), last)
                for state in process.states:
                    values[state.symbol] = np.where(step < last, old(state.next), old(state.symbol))
        return values

    def filled(self, value: Array, symbol: sp.Symbol) -> Array:
        return value + np.zeros((*shape_of(symbol), self.size))

    def one_component(self, values: Array) -> Array:
        """Of an array's values at the probes, another component at each."""
        if np.ndim(values) < 2:
            return values
        rows = np.broadcast_to(values, (*values.shape[:-1], self.size)).reshape(-1, self.size)
        return rows[self.positions(len(rows)), np.arange(self.size)]

    def positions(self, width: int) -> Array:
        return generator(0, _PROBE_STREAM, 1).integers(width, size=self.size)

    def draw(
        self, variables: tuple[Variable, ...], values: dict[sp.Expr, Array], *, checked: bool = True
    ) -> None:
        evaluate = self.evaluator(values)
        for variable in variables:
            for check in variable.checks if checked else ():
                if check.outcome == "invalid" and np.any(evaluate(check.condition)):
                    raise ValueError(f"{check.message}.")
            value = self.filled(evaluate(drawn(variable)), variable.symbol)
            values[variable.symbol] = evaluate.known[variable.symbol] = value
