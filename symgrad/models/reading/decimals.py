"""Make comparisons of counts exact, where decimals weight them.

In floating point 0.1 + 0.2 exceeds 0.3, and `mean(B) >= 0.2` depends on the order of the sum. Such
a side is a whole multiple of 1/D, for a D that its form shows, and so it can be put right.
"""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import sympy as sp

from symgrad.formula.algebra.dag import nodes
from symgrad.formula.arrays.leaves import Data, IdentityMatrix, Positions
from symgrad.formula.arrays.linear import MatrixProduct, RunningTotal, Total
from symgrad.formula.arrays.shapes import ArrayNode
from symgrad.formula.switches import Absolute, Extremum, Floor, Where, jumps
from symgrad.models.analysis.knowledge import smooth_symbols
from symgrad.models.conditions import value_args
from symgrad.models.records import STEP, ModelDeclaration, rewritten

_FINEST = 10**9  # Beyond this, rounding may be as large as a step.
_MOST_VALUES = 10_000


def with_exact_decimals(model: ModelDeclaration) -> ModelDeclaration:
    denominators = Denominators(model)
    tests = [node for node in nodes(model.formulas) if jumps(node)]
    if all(denominators.exact(test) == test for test in tests):
        return model
    return rewritten(model, denominators.exact)


class Denominators:
    """For each formula, a whole number D such that its values are multiples of 1/D, if any."""

    def __init__(self, model: ModelDeclaration) -> None:
        self.parameters = model.parameters
        # An input is carried as a state that starts from itself, which would prove anything.
        inputs = {variable.symbol for variable in model.variables}
        self.states = [state for state in model.states if state.symbol not in inputs]
        self.known = {v.symbol: 1 for v in model.variables if v.declaration.discrete} | {STEP: 1}
        self.known |= {state.symbol: 1 for state in self.states}
        while True:  # Each round only multiplies a denominator, or gives it up.
            self.denominator = cache(self.find_denominator)
            found = {s.symbol: self.common(s.symbol, s.start, s.next) for s in self.states}
            if all(self.known[symbol] == value for symbol, value in found.items()):
                break
            self.known |= found
        self.exact = cache(self.with_exact_tests)

    def common(self, *parts: sp.Expr) -> int:
        found = math.lcm(*map(self.denominator, parts))
        return found if found <= _FINEST else 0

    def find_denominator(self, node: sp.Expr) -> int:
        """A whole number that makes its values whole, or 0 if none is known."""
        if node.is_Atom:
            return int(node.q) if node.is_Rational else self.known.get(node, 0)
        if isinstance(node, Data):
            return 0 if node.replaceable else _denominator_of(node.values)
        if jumps(node) or isinstance(node, IdentityMatrix | Positions):
            return 1
        if node.is_Add or isinstance(node, Extremum | Absolute | Total | RunningTotal | Where):
            return self.common(*value_args(node))
        if node.is_Mul or isinstance(node, MatrixProduct):
            found = math.prod(map(self.denominator, node.args))
        elif node.is_Pow and node.exp.is_Integer and node.exp > 0:
            found = self.denominator(node.base) ** int(node.exp)
        else:
            selects = isinstance(node, ArrayNode) and node.selects
            found = self.common(*node.args) if selects else 0
        return found if found <= _FINEST else 0

    def with_exact_tests(self, node: sp.Expr) -> sp.Expr:
        args = [self.exact(arg) for arg in node.args]
        if jumps(node) and all(map(self.is_stepwise, args)):
            args = [self.snapped(arg) for arg in args]
        return node if tuple(args) == node.args else node.func(*args)

    def is_stepwise(self, node: sp.Expr) -> bool:
        return all(self.known.get(s) or s in self.parameters for s in smooth_symbols(node))

    def snapped(self, node: sp.Expr) -> sp.Expr:
        """With each part that lies on a lattice rounded to it, as one division would round."""
        if jumps(node) or not (node.args or node.is_Symbol):
            return node
        if unit := self.denominator(node):
            # Halves and quarters are exact, and so is one count over a whole number.
            lone = node.as_coeff_Mul()[1]
            single = self.denominator(lone) == 1 and not isinstance(lone, Total)
            plain = single or unit.bit_count() == 1
            return node if plain else Floor(unit * node + sp.S.Half) / unit
        parts = list(node.args)
        counted = [part for part in parts if node.is_Add and self.denominator(part)]
        if len(counted) > 1 and self.common(*counted):
            parts = [sp.Add(*counted), *(part for part in parts if part not in counted)]
        new = [self.snapped(part) for part in parts]
        return node if new == parts else node.func(*new)


def _denominator_of(values: np.ndarray) -> int:
    """The common denominator of the shortest decimals that round to the values, or 0."""
    found, distinct = 1, np.unique(values)
    for value in distinct[:_MOST_VALUES].tolist():
        found = math.lcm(found, Fraction(repr(value)).denominator)
        if found > _FINEST:
            return 0
    return found if distinct.size <= _MOST_VALUES else 0
