"""Bounds on a model's formulas, over ever narrower ranges of its parameters."""

import math
from functools import cached_property

import numpy as np
import sympy as sp

from symgrad.errors import shortened
from symgrad.formula.algebra.dag import (
    Substitution,
    nodes,
    symbols_in,
    symbols_of_all,
)
from symgrad.formula.arrays.bounds import array_bounds
from symgrad.formula.arrays.leaves import Data
from symgrad.formula.arrays.shapes import (
    ArrayNode,
    array_symbol,
    shape_of,
)
from symgrad.formula.evaluate.intervals import POSITIVE, REALS, Interval, Ranges, union
from symgrad.formula.switches import jumps
from symgrad.formula.syntax.text import abridged
from symgrad.models.analysis.probes import Probes
from symgrad.models.boundaries import collapsing_gaps
from symgrad.models.draws import support
from symgrad.models.nodes import root
from symgrad.models.records import STEP, ModelDeclaration
from symgrad.runtime.base import Array

# Ever narrower ranges around each parameter's value. A derivative needs some room on both sides.
ANY, SAME_SIGN, SAME_SIDE_OF_ONE, DOUBLED, NEARBY, CLOSEST = range(6)
_STEPS = Interval(1.0, math.inf, has_high=False)


def _nested_ranges(value: float) -> list[Interval]:
    """The ranges around a value, one for each level from `ANY` to `CLOSEST`."""
    size = abs(value)
    if not size:
        return [REALS, *(Interval(-w, w, False, False) for w in (1e3, 1, 0.5, 0.1, 1e-9))]
    low, high = (0.0, 1.0) if size < 1 else (1.0 if size > 1 else 0.0, math.inf)
    factors = (math.inf, 2, 1.1, 1 + 1e-6)
    near = [Interval(max(size / k, low), min(size * k, high), False, False) for k in factors]
    return [REALS, *(step if value > 0 else -step for step in (POSITIVE, *near))]


def _nested_ranges_of_all(values: Array) -> list[Interval]:
    least, most = _nested_ranges(float(np.min(values))), _nested_ranges(float(np.max(values)))
    return [union(*pair) for pair in zip(least, most, strict=True)]


def smooth_symbols(expr: sp.Expr) -> frozenset[sp.Symbol]:
    """The symbols that occur outside comparisons and floors."""
    return frozenset(n for n in nodes([expr], lambda node: not jumps(node)) if n.is_Symbol)


class Knowledge:
    """What all the estimators of a model share: its probes, and bounds on its formulas."""

    def __init__(self, model: ModelDeclaration) -> None:
        self.model, self.probes = model, Probes(model, model.parameters)
        self.variables = {variable.symbol: variable for variable in model.variables}
        self.states = {state.symbol: state for state in model.states}
        self.parameter_ranges = {
            symbol: _nested_ranges_of_all(value) for symbol, value in model.parameters.items()
        }
        self._ranges: dict[int, Ranges] = {}

    def ranges(self, level: int) -> Ranges:
        """Bounds on formulas at every step, with each parameter in its range at `level`."""
        if level not in self._ranges:
            moving = [s for s in self.states.values() if s.symbol not in self.variables]
            ranges = self._ranges_given(level, {})
            bounds = {state.symbol: ranges(state.start) for state in moving}
            while True:
                ranges = self._ranges_given(level, bounds)
                wider = {s.symbol: _widened(bounds[s.symbol], ranges(s.next)) for s in moving}
                if wider == bounds:
                    break
                bounds = wider
            self._ranges[level] = ranges
        return self._ranges[level]

    def _ranges_given(self, level: int, states: dict[sp.Symbol, Interval]) -> Ranges:
        def of_leaf(leaf: sp.Expr) -> Interval:
            if leaf in self.parameter_ranges:
                return self.parameter_ranges[leaf][level]
            if leaf in self.variables:
                variable = self.variables[leaf]
                whole = union(*map(ranges, support(variable)))
                gaps = collapsing_gaps(variable)
                spread = variable.continuous and all(ranges(gap).sign for gap in gaps)
                return Interval(whole.low, whole.high, False, False) if spread else whole
            if isinstance(leaf, ArrayNode | Data):
                return array_bounds(leaf, ranges)
            if isinstance(leaf, root):
                return union(*map(ranges, leaf.args[2:]))
            return _STEPS if leaf == STEP else states.get(leaf, REALS)

        ranges = Ranges(of_leaf)
        return ranges

    @cached_property
    def continuous(self) -> frozenset[sp.Symbol]:
        """The inputs and states that may vary smoothly from sample to sample."""
        found = {symbol for symbol, variable in self.variables.items() if variable.continuous}
        for _ in self.states:
            found |= {
                symbol
                for symbol, state in self.states.items()
                if found & (smooth_symbols(state.start) | smooth_symbols(state.next))
            }
        return frozenset(found)

    def parameters_behind(self, expr: sp.Expr) -> set[sp.Symbol]:
        """The parameters on which the range of `expr` may depend."""
        reached, pending = set(), list(symbols_in(expr))
        while pending:
            symbol = pending.pop()
            if symbol not in reached:
                reached.add(symbol)
                if symbol in self.variables:
                    variable = self.variables[symbol]
                    pending += symbols_of_all([*support(variable), *collapsing_gaps(variable)])
                elif symbol in self.states:
                    pending += symbols_of_all([self.states[symbol].start, self.states[symbol].next])
        return reached & self.parameter_ranges.keys()

    @cached_property
    def abbreviate(self) -> Substitution:
        """Writes definitions by their names."""
        named = self.model.named.items()
        return Substitution(
            {v: array_symbol(k, shape_of(v)) for k, v in named if symbols_in(v) and v.args}
        )

    def describe(self, expr: sp.Expr) -> str:
        return shortened(abridged(self.abbreviate(expr)), 100)


def _widened(old: Interval, new: Interval) -> Interval:
    """Ends that move go to 0, 1 or infinity, so that a recursion's range is found in few steps."""
    both = union(old, new)
    low = both.low if both.low == old.low else max(x for x in (0, -math.inf) if x <= both.low)
    high = (
        both.high if both.high == old.high else min(x for x in (0, 1, math.inf) if x >= both.high)
    )
    return Interval(
        low, high, both.has_low and low == both.low, both.has_high and high == both.high
    )
